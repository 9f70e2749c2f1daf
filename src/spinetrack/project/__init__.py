"""The public Project and its undo history: a thin face over edits, results and storage."""
