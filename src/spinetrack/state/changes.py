"""How the spines of two states differ, in words."""

import numpy as np

from spinetrack.model.words import in_words, number_of, times_in_words
from spinetrack.state.census import census
from spinetrack.state.state import State

MOST_NAMED = 3


def changes_in_words(old: State, new: State) -> str:
    """A sentence for each spine whose track differs, and then for each that only counts differently. Or ""."""
    retracked = {spine_id for _, spine_id in old.spine_of.items() ^ new.spine_of.items()}
    was, now = _events(old), _events(new)
    recounted = {id for id in was.keys() & now.keys() - retracked if was[id] != now[id]}
    differing = [*sorted(retracked), *sorted(recounted)]
    sentences = []
    for id in differing[:MOST_NAMED]:
        sentences.append(f"Spine {id} {_change(old, new, id) if id in retracked else _count(now[id])}.")
        if id in retracked and (excused := sorted(_absences(old, id) & _unobserved(new, id))):
            sentences.append(f"At {times_in_words(excused)} it is now not observable, and no longer absent.")
    if others := differing[MOST_NAMED:]:
        sentences.append(f"{number_of(len(others), 'more spine')} changed.")
    return " ".join(sentences)


def _events(state: State) -> dict[int, list[str]]:
    """Each spine's gains and losses."""
    counted = census(state)
    events: dict[int, list[str]] = {id: [] for id in counted.spine_ids.tolist()}
    for words, flags in (("gained at", counted.gained_here()), ("lost after", counted.lost_next())):
        for row, column in np.argwhere(flags):
            events[counted.spine_ids[row]].append(f"{words} t = {counted.t[column]}")
    return events


def _absences(state: State, spine_id: int) -> set[int]:
    counted = census(state)
    return set(counted.t[counted.absent[counted.spine_ids == spine_id].any(axis=0)].tolist())


def _unobserved(state: State, spine_id: int) -> set[int]:
    counted = census(state)
    return set(counted.t[(~counted.observable[counted.spine_ids == spine_id]).any(axis=0)].tolist())


def _count(events: list[str]) -> str:
    return f"now counts as {in_words(events) or 'neither gained nor lost'}"


def _change(old: State, new: State, spine_id: int) -> str:
    was, now = ({t: d.id for t, d in state.chains.get(spine_id, {}).items()} for state in (old, new))
    if not was:
        return f"is new, at {times_in_words(list(now))}"
    if not now:
        heirs = sorted({new.spine_of[id] for id in was.values() if id in new.spine_of})
        return f"is now part of spine {in_words(list(map(str, heirs)))}" if heirs else "is removed"
    differences = {
        "now also at": [t for t in now if t not in was],
        "no longer at": [t for t in was if t not in now],
        "moved to another head at": [t for t in now if was.get(t, now[t]) != now[t]],
    }
    return "is " + ", and ".join(f"{what} {times_in_words(times)}" for what, times in differences.items() if times)
