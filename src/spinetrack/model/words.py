"""Wording that messages share."""


def number_of(count: int, noun: str) -> str:
    """Such as "1 spine", "0 gains" or "2 branches"."""
    return f"{count} {noun}{'' if count == 1 else 'es' if noun.endswith(('ch', 'ss')) else 's'}"


TAUGHT = (
    "Learnt from {examples} candidates, of which {spines} are spines. "
    "On stretches that were held out, F1 goes from {f1_before:.3f} to {f1_after:.3f}."
)
AGREED = (
    "F1 of spines {spine_f1:.3f}, of links {link_f1:.3f}, of events {event_f1:.3f}. "
    "Turnover {turnover_a:.3f} against {turnover_b:.3f}."
)
