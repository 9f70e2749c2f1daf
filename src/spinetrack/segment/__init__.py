"""Masks: grown from seeds, attached to branches, and carried through time."""
