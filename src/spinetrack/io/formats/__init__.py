"""A module for each maker's format. Each gives a `Stack`, and `opening.py` chooses among them."""
