"""Wording that messages share."""

import re
from collections.abc import Hashable, Mapping, Sequence
from itertools import groupby
from typing import TypeVar

Alike = TypeVar("Alike", bound=Hashable)
LONG_RUN = 4
"""This many time points in a row are given by their first and last."""


def number_of(count: int, noun: str) -> str:
    """Such as "1 spine", "0 gains" or "2 branches"."""
    return f"{count} {noun}{'' if count == 1 else 'es' if noun.endswith(('ch', 'ss')) else 's'}"


def in_words(items: Sequence[str]) -> str:
    """Such as "a, b and c"."""
    return " and ".join(filter(None, [", ".join(items[:-1]), *items[-1:]]))


def times_in_words(times: Sequence[int]) -> str:
    """Such as "t = 1, t = 3 and t = 6 to t = 20", or "" if there are none."""
    parts = []
    for _, numbered in groupby(enumerate(times), key=lambda entry: entry[1] - entry[0]):
        run = [f"t = {t}" for _, t in numbered]
        parts += [f"{run[0]} to {run[-1]}"] if len(run) >= LONG_RUN else run
    return in_words(parts)


def branches_in_words(ids: Sequence[int]) -> str:
    return f"{'branches' if len(ids) > 1 else 'branch'} {in_words(list(map(str, ids)))}"


def grouped(values: Mapping[int, Alike]) -> dict[Alike, list[int]]:
    """Each value with the keys that have it, in order."""
    groups: dict[Alike, list[int]] = {}
    for key in sorted(values):
        groups.setdefault(values[key], []).append(key)
    return groups


def of_each(reason: str, several: Sequence[int]) -> str:
    """A reason that speaks of "it", said of one or of several."""
    return reason if len(several) == 1 else re.sub(r"\bit\b", "each", reason, count=1)


TAUGHT = (
    "Learnt from {examples} candidates, of which {spines} are spines. "
    "On stretches that were held out, F1 goes from {f1_before:.3f} to {f1_after:.3f}."
)
AGREED = (
    "F1 of spines {spine_f1:.3f}, of links {link_f1:.3f}, of events {event_f1:.3f}. "
    "Turnover {turnover_a:.3f} against {turnover_b:.3f}."
)
