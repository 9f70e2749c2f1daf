"""Association: which candidates are spines, and which of them are one spine over time."""
