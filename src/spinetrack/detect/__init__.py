"""Detectors. Each offers scored seeds, weak ones too; tracking decides which are spines."""
