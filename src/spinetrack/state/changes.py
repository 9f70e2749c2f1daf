"""How the spines of two states differ, in words."""

import numpy as np

from spinetrack.model.words import in_words, number_of, numbers_in_words, times_in_words
from spinetrack.state.census import census
from spinetrack.state.state import State

MOST_NAMED_SPINES = 3
"""Further spines that changed are only counted."""


def changes_in_words(old: State, new: State) -> str:
    """A sentence for each spine whose track differs, and then for each that only counts differently. Or ""."""
    retracked = {spine_id for _, spine_id in old.spine_of.items() ^ new.spine_of.items()}
    old_events = _describe_events(old)
    new_events = _describe_events(new)
    same_track = (old_events.keys() & new_events.keys()) - retracked
    recounted = {id for id in same_track if old_events[id] != new_events[id]}
    differing = [*sorted(retracked), *sorted(recounted)]

    sentences = []
    for id in differing[:MOST_NAMED_SPINES]:
        if id in retracked:
            sentences.append(f"Spine {id} {_describe_track_change(old, new, id)}.")
            if excused := sorted(_absent_times(old, id) & _unobservable_times(new, id)):
                sentences.append(f"At {times_in_words(excused)} it is now not observable, and no longer absent.")
        else:
            counts_as = in_words(new_events[id]) or "neither gained nor lost"
            sentences.append(f"Spine {id} now counts as {counts_as}.")
    if others := differing[MOST_NAMED_SPINES:]:
        sentences.append(f"{number_of(len(others), 'more spine')} changed.")
    return " ".join(sentences)


def _describe_events(state: State) -> dict[int, list[str]]:
    """Each spine's gains and losses."""
    counted = census(state)
    events: dict[int, list[str]] = {id: [] for id in counted.spine_ids.tolist()}
    for words, flags in (("gained at", counted.gained_here()), ("lost after", counted.lost_next())):
        for row, column in np.argwhere(flags):
            events[counted.spine_ids[row]].append(f"{words} t = {counted.t[column]}")
    return events


def _absent_times(state: State, spine_id: int) -> set[int]:
    counted = census(state)
    absent = counted.absent[counted.spine_ids == spine_id]  # one row, or none
    return set(counted.t[absent.any(axis=0)].tolist())


def _unobservable_times(state: State, spine_id: int) -> set[int]:
    counted = census(state)
    unobservable = ~counted.observable[counted.spine_ids == spine_id]  # one row, or none
    return set(counted.t[unobservable.any(axis=0)].tolist())


def _describe_track_change(old: State, new: State, spine_id: int) -> str:
    was = _detection_ids_by_time(old, spine_id)
    now = _detection_ids_by_time(new, spine_id)
    if not was:
        return f"is new, at {times_in_words(list(now))}"
    if not now:
        heirs = sorted({new.spine_of[id] for id in was.values() if id in new.spine_of})
        return f"is now part of spine {numbers_in_words(heirs)}" if heirs else "is removed"
    differences = {
        "now also at": [t for t in now if t not in was],
        "no longer at": [t for t in was if t not in now],
        "moved to another head at": [t for t in now if t in was and was[t] != now[t]],
    }
    return "is " + ", and ".join(f"{what} {times_in_words(times)}" for what, times in differences.items() if times)


def _detection_ids_by_time(state: State, spine_id: int) -> dict[int, int]:
    """Empty if there is no such spine."""
    return {t: d.id for t, d in state.chains.get(spine_id, {}).items()}
