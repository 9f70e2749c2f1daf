"""The immutable state of an analysis, and what follows from it without reading pixels."""
