"""Corrections. Each is a function from one state to the next."""
