"""Wording that messages share."""


def number_of(count: int, noun: str) -> str:
    """Such as "1 spine", "0 gains" or "2 branches"."""
    return f"{count} {noun}{'' if count == 1 else 'es' if noun.endswith(('ch', 'ss')) else 's'}"
