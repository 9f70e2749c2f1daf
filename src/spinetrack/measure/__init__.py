"""Numbers for each spine and each branch. docs/measurements.md gives every formula."""
