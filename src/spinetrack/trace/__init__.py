"""Dendrites: found, drawn between two clicks, or followed through time."""
