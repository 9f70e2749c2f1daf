"""Array routines that several stages share."""
