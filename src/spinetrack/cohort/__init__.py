"""Many series: the table that lists them, running them, and pooling their results."""
