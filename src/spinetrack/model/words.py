"""Wording that messages share."""

import re
from collections.abc import Hashable, Mapping, Sequence
from typing import TypeVar

Alike = TypeVar("Alike", bound=Hashable)
LONG_RUN = 4
"""This many time points in a row are given by their first and last."""


def number_of(count: int, noun: str) -> str:
    """Such as "1 spine", "0 gains" or "2 branches"."""
    if count == 1:
        return f"{count} {noun}"
    ending = "es" if noun.endswith(("ch", "ss")) else "s"
    return f"{count} {noun}{ending}"


def in_words(items: Sequence[str]) -> str:
    """Such as "a, b and c"."""
    all_but_last = ", ".join(items[:-1])
    return " and ".join(part for part in (all_but_last, *items[-1:]) if part)


def numbers_in_words(numbers: Sequence[int]) -> str:
    """Such as "1, 2 and 5"."""
    return in_words([str(number) for number in numbers])


def times_in_words(times: Sequence[int]) -> str:
    """Such as "t = 1, t = 3 and t = 6 to t = 20", or "" if there are none."""
    parts = []
    for run in _split_into_runs(times):
        if len(run) >= LONG_RUN:
            parts.append(f"t = {run[0]} to t = {run[-1]}")
        else:
            parts += [f"t = {t}" for t in run]
    return in_words(parts)


def _split_into_runs(times: Sequence[int]) -> list[list[int]]:
    """Cut wherever a time point is not the next after the one before it."""
    runs: list[list[int]] = []
    for t in times:
        if runs and t == runs[-1][-1] + 1:
            runs[-1].append(t)
        else:
            runs.append([t])
    return runs


def branches_in_words(ids: Sequence[int]) -> str:
    """Such as "branch 1" or "branches 1 and 4"."""
    noun = "branches" if len(ids) > 1 else "branch"
    return f"{noun} {numbers_in_words(ids)}"


def group_keys_by_value(values: Mapping[int, Alike]) -> dict[Alike, list[int]]:
    """Each value with the keys that have it, in order."""
    groups: dict[Alike, list[int]] = {}
    for key in sorted(values):
        groups.setdefault(values[key], []).append(key)
    return groups


def pluralise_reason(reason: str, several: Sequence[int]) -> str:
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
