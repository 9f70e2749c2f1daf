"""The pipeline, edits and their history, the saved file, and exports."""
