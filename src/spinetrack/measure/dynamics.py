"""Gains, losses and lifetimes, from which spines are present and which could have been seen."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from spinetrack.model.settings import Measuring

COUNTS = ["stable", "gained", "lost", "reappeared", "unobservable"]
CHECKED_COUNTS = ["stable", "gained", "lost"]
"""These are also counted for the places that a person has checked."""
NEVER = -1
"""In place of a column, for a spine that has not been observable yet."""


@dataclass(frozen=True)
class Census:
    """`present` and `observable` are (spines, time points). A spine that is present is observable.

    `t` numbers the time points, of which some may be left out, and `times` says when they were taken.
    """

    spine_ids: np.ndarray
    branch_ids: np.ndarray
    present: np.ndarray
    observable: np.ndarray
    times: np.ndarray
    t: np.ndarray

    @property
    def absent(self) -> np.ndarray:
        """Looked for, and not there."""
        return self.observable & ~self.present

    @property
    def last_observed(self) -> np.ndarray:
        """For each spine and time point, the latest column up to it at which the spine was observable, or −1."""
        columns = np.where(self.observable, np.arange(len(self.t)), NEVER)
        return np.maximum.accumulate(columns, axis=1)

    def events(self) -> dict[str, np.ndarray]:
        """For each of `COUNTS`, which spines it applies to in each interval.

        A spine's interval spans the time points at which it is unobservable, and counts where it ends.
        """
        rows = np.arange(len(self.present))[:, None]
        last_observed = self.last_observed[:, :-1]
        was_observed = last_observed != NEVER
        was_present = was_observed & self.present[rows, last_observed]
        was_absent = was_observed & ~was_present
        before, after = self.present[:, :-1], self.present[:, 1:]
        gained = was_absent & after
        was_ever_present = np.logical_or.accumulate(before, axis=1)
        leaves_view = before & ~self.observable[:, 1:]
        enters_view = after & ~was_observed
        return {
            "stable": was_present & after,
            "gained": gained,
            "lost": was_present & self.absent[:, 1:],
            "reappeared": gained & was_ever_present,
            "unobservable": leaves_view | enters_view,
        }

    def gained_here(self) -> np.ndarray:
        """(spines, time points): present, and absent when it was last observable."""
        return np.pad(self.events()["gained"], [(0, 0), (1, 0)])

    def lost_next(self) -> np.ndarray:
        """(spines, time points): present, and absent when it is next observable."""
        rows, intervals = np.nonzero(self.events()["lost"])
        flags = np.zeros_like(self.present)
        flags[rows, self.last_observed[rows, intervals]] = True
        return flags

    def survival(self, spines: np.ndarray) -> np.ndarray:
        """The Kaplan-Meier survival, at each time point, of these spines that are present when first any is seen.

        A spine dies when it is first absent. While it is unobservable it is not at risk, and where none is, the
        survival is unknown but goes on afterwards.
        """
        present, absent = self.present[spines], self.absent[spines]
        start = 0 if absent[:, 0].any() else int(present.any(axis=0).argmax())
        cohort = present[:, start]
        has_died = np.logical_or.accumulate(absent[cohort], axis=1)
        died_earlier = np.zeros_like(has_died)
        died_earlier[:, 1:] = has_died[:, :-1]
        at_risk = self.observable[spines][cohort] & ~died_earlier
        surviving_share = _ratio((at_risk & present[cohort]).sum(axis=0), at_risk.sum(axis=0))
        survival = np.nancumprod(surviving_share)
        is_unknown = np.isnan(surviving_share) & (survival > 0)
        return np.where(is_unknown, np.nan, survival)

    def longest_stays(self) -> np.ndarray:
        """For each spine, the longest time over which it was present and never seen to be absent."""
        longest = np.zeros(len(self.present))
        since = np.full(len(self.present), np.nan)  # when each spine's stay began
        for time, present, absent in zip(self.times, self.present.T, self.absent.T, strict=True):
            since[present] = np.fmin(since[present], time)
            since[absent] = np.nan
            longest = np.where(present, np.maximum(longest, time - since), longest)
        return longest


def _ratio(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """NaN where `b` is not above 0."""
    return np.divide(a, b, out=np.full(np.shape(a), np.nan), where=np.asarray(b) > 0)


def turnover(counts: pd.DataFrame) -> float:
    """(gained + lost) / (count before + count after), pooled over the rows of a dynamics table."""
    changed = counts.gained.sum() + counts.lost.sum()
    return float(_ratio(changed, changed + 2 * counts.stable.sum()))


def clear_turnover(counts: pd.DataFrame) -> float:
    """The same, with only the clear gains and losses above the line."""
    before_and_after = (counts.gained + counts.lost + 2 * counts.stable).sum()
    return float(_ratio(counts.clear.sum(skipna=False), before_and_after))


def tabulate_dynamics(
    census: Census, lengths: Mapping[int, np.ndarray], looked_at: np.ndarray, clear: np.ndarray
) -> pd.DataFrame:
    """A row for each branch and interval.

    Args:
        lengths: each branch's length in µm at each of the census's time points.
        looked_at: for each spine and each of the census's time points, whether a person has checked its place.
        clear: for each spine and interval, 1 if it has a clear gain or loss.
    """
    events = census.events()
    interval_starts = census.last_observed[:, :-1].clip(0)
    checked = np.take_along_axis(looked_at, interval_starts, axis=1) & looked_at[:, 1:]

    def tabulate_branch(id: int) -> pd.DataFrame:
        spines = census.branch_ids == id
        length = np.array(lengths[id]) if id in lengths else np.full(len(census.times), np.nan)
        present = census.present[spines].sum(axis=0)
        density = _ratio(present, length)
        counts = {name: events[name][spines].sum(axis=0) for name in COUNTS}
        checked_counts = {f"{name}_checked": (events[name] & checked)[spines].sum(axis=0) for name in CHECKED_COUNTS}
        clear_count = clear[spines].sum(axis=0)
        before = counts["stable"] + counts["lost"]
        changed = counts["gained"] + counts["lost"]
        before_and_after = changed + 2 * counts["stable"]
        turnover_ratio = _ratio(changed, before_and_after)
        return pd.DataFrame(
            {
                "branch_id": id,
                "t_from": census.t[:-1],
                "t_to": census.t[1:],
                "time_from": census.times[:-1],
                "time_to": census.times[1:],
                "length_from_um": length[:-1],
                "length_to_um": length[1:],
                "count_from": present[:-1],
                "count_to": present[1:],
                "density_from_per_um": density[:-1],
                "density_to_per_um": density[1:],
                **counts,
                "formation_ratio": _ratio(counts["gained"], before),
                "elimination_ratio": _ratio(counts["lost"], before),
                "turnover_ratio": turnover_ratio,
                "turnover_per_time": turnover_ratio / np.diff(census.times),
                "survival": census.survival(spines)[1:],
                **checked_counts,
                "clear": clear_count,
                "clear_turnover_ratio": _ratio(clear_count, before_and_after),
            }
        )

    ids = sorted({*lengths, *census.branch_ids.tolist()})
    if not ids:
        return tabulate_branch(0)[:0]  # only the columns
    return pd.concat([tabulate_branch(id) for id in ids], ignore_index=True)


def tabulate_tracks(census: Census, spines: pd.DataFrame, settings: Measuring) -> pd.DataFrame:
    """A row for each spine. `spines` has spine_id, t, shape_class, size_change and the reference position."""
    present, times = census.present, census.times
    rows, columns = np.arange(len(present)), np.arange(len(times))
    first = present.argmax(axis=1)
    last = len(times) - 1 - present[:, ::-1].argmax(axis=1)
    lifetime = times[last] - times[first]
    birth_seen = census.gained_here()[rows, first]
    death_seen = census.lost_next()[rows, last]
    is_seen_later = columns[1:] < last[:, None]  # by spine and interval

    persistent_after = settings.persistent_after or (times[-1] - times[0]) / 2
    is_persistent = (census.longest_stays() >= persistent_after) & (len(times) > 1)
    is_transient = birth_seen & death_seen

    by_spine = spines.sort_values("t").groupby("spine_id")
    steps_um = np.hypot(by_spine.ref_y_um.diff(), by_spine.ref_x_um.diff())
    path_um = steps_um.groupby(spines.spine_id).sum()
    return pd.DataFrame(
        {
            "spine_id": census.spine_ids,
            "branch_id": census.branch_ids,
            "first_t": census.t[first],
            "last_t": census.t[last],
            "first_time": times[first],
            "last_time": times[last],
            "lifetime": lifetime,
            "time_points": present.sum(axis=1),
            "gaps": (census.events()["lost"] & is_seen_later).sum(axis=1),
            "birth_seen": birth_seen,
            "death_seen": death_seen,
            "persistence": np.select([is_persistent, is_transient], ["persistent", "transient"], "undetermined"),
            "shape_class": by_spine.shape_class.agg(_most_frequent).to_numpy(),
            "size_change": by_spine.size_change.last().to_numpy(),
            "motility_um_per_time": _ratio(path_um.to_numpy(float), lifetime),
        }
    )


def _most_frequent(names: pd.Series) -> str:
    """Of those that are equally frequent, the first."""
    return max(names, key=list(names).count)
