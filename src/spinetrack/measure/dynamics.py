"""Gains, losses and lifetimes, from which spines are present and which could have been seen."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from spinetrack.model.settings import Measuring

COUNTS = ["stable", "gained", "lost", "reappeared", "unobservable"]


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
        return np.maximum.accumulate(np.where(self.observable, np.arange(len(self.t)), -1), axis=1)

    def events(self) -> dict[str, np.ndarray]:
        """For each of `COUNTS`, which spines it applies to in each interval.

        A spine's interval spans the time points at which it is unobservable, and counts where it ends.
        """
        rows, last = np.arange(len(self.present))[:, None], self.last_observed[:, :-1]
        was_present = (last >= 0) & self.present[rows, last]
        was_absent = (last >= 0) & ~was_present
        before, after = self.present[:, :-1], self.present[:, 1:]
        gained = was_absent & after
        return {
            "stable": was_present & after,
            "gained": gained,
            "lost": was_present & self.absent[:, 1:],
            "reappeared": gained & np.logical_or.accumulate(before, axis=1),
            "unobservable": (before & ~self.observable[:, 1:]) | (after & (last < 0)),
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
        start = int(present.any(axis=0).argmax()) if not absent[:, 0].any() else 0
        cohort = present[:, start]
        died_earlier = np.pad(np.logical_or.accumulate(absent[cohort], axis=1), [(0, 0), (1, 0)])[:, :-1]
        at_risk = self.observable[spines][cohort] & ~died_earlier
        steps = _ratio((at_risk & present[cohort]).sum(axis=0), at_risk.sum(axis=0))
        survival = np.nancumprod(steps)
        return np.where(np.isnan(steps) & (survival > 0), np.nan, survival)

    def longest_stays(self) -> np.ndarray:
        """For each spine, the longest time over which it was present and never seen to be absent."""
        longest, since = np.zeros(len(self.present)), np.full(len(self.present), np.nan)
        for time, present, absent in zip(self.times, self.present.T, self.absent.T, strict=True):
            since = np.where(absent, np.nan, np.where(present, np.fmin(since, time), since))
            longest = np.where(present, np.maximum(longest, time - since), longest)
        return longest


def _ratio(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    return np.divide(a, b, out=np.full(np.shape(a), np.nan), where=np.asarray(b) > 0)


def turnover(counts: pd.DataFrame) -> float:
    """(gained + lost) / (count before + count after), pooled over the rows of a dynamics table."""
    changed = counts.gained.sum() + counts.lost.sum()
    return float(_ratio(changed, changed + 2 * counts.stable.sum()))


def clear_turnover(counts: pd.DataFrame) -> float:
    """The same, with only the clear gains and losses above the line."""
    return float(_ratio(counts.clear.sum(skipna=False), (counts.gained + counts.lost + 2 * counts.stable).sum()))


def dynamics_table(
    census: Census, lengths: Mapping[int, np.ndarray], looked_at: np.ndarray, clear: np.ndarray
) -> pd.DataFrame:
    """A row for each branch and interval.

    Args:
        lengths: each branch's length in µm at each of the census's time points.
        looked_at: for each spine and each of the census's time points, whether a person has checked its place.
        clear: for each spine and interval, 1 if it has a clear gain or loss.
    """
    events, intervals = census.events(), np.diff(census.times)
    checked = np.take_along_axis(looked_at, census.last_observed[:, :-1].clip(0), axis=1) & looked_at[:, 1:]

    def rows(id: int, spines: np.ndarray, length: np.ndarray) -> pd.DataFrame:
        n, count = ({name: events[name][spines].sum(axis=0) for name in COUNTS}, census.present[spines].sum(axis=0))
        before, changed = n["stable"] + n["lost"], n["gained"] + n["lost"]
        return pd.DataFrame(
            {
                "branch_id": id,
                "t_from": census.t[:-1],
                "t_to": census.t[1:],
                "time_from": census.times[:-1],
                "time_to": census.times[1:],
                "length_from_um": length[:-1],
                "length_to_um": length[1:],
                "count_from": count[:-1],
                "count_to": count[1:],
                "density_from_per_um": _ratio(count, length)[:-1],
                "density_to_per_um": _ratio(count, length)[1:],
                **n,
                "formation_ratio": _ratio(n["gained"], before),
                "elimination_ratio": _ratio(n["lost"], before),
                "turnover_ratio": _ratio(changed, changed + 2 * n["stable"]),
                "turnover_per_time": _ratio(changed, changed + 2 * n["stable"]) / intervals,
                "survival": census.survival(spines)[1:],
                **{f"{name}_checked": (events[name] & checked)[spines].sum(axis=0) for name in COUNTS[:3]},
                "clear": clear[spines].sum(axis=0),
                "clear_turnover_ratio": _ratio(clear[spines].sum(axis=0), changed + 2 * n["stable"]),
            }
        )

    unknown = np.full(len(census.times), np.nan)
    ids = sorted({*lengths, *census.branch_ids.tolist()})
    tables = [rows(id, census.branch_ids == id, np.array(lengths.get(id, unknown))) for id in ids]
    return pd.concat(tables, ignore_index=True) if tables else rows(0, census.branch_ids == 0, unknown)[:0]


def tracks_table(census: Census, spines: pd.DataFrame, settings: Measuring) -> pd.DataFrame:
    """A row for each spine. `spines` has spine_id, t, shape_class, size_change and the reference position."""
    present, times, t = census.present, census.times, np.arange(len(census.times))
    first, last = present.argmax(axis=1), len(t) - 1 - present[:, ::-1].argmax(axis=1)
    rows = np.arange(len(first))
    birth_seen, death_seen = census.gained_here()[rows, first], census.lost_next()[rows, last]
    lifetime = times[last] - times[first]
    long_enough = census.longest_stays() >= (settings.persistent_after or (times[-1] - times[0]) / 2)
    by_spine = spines.sort_values("t").groupby("spine_id")
    steps = np.hypot(by_spine.ref_y_um.diff(), by_spine.ref_x_um.diff()).groupby(spines.spine_id).sum()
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
            "gaps": (census.events()["lost"] & (t[1:] < last[:, None])).sum(axis=1),
            "birth_seen": birth_seen,
            "death_seen": death_seen,
            "persistence": np.select(
                [long_enough & (len(t) > 1), birth_seen & death_seen], ["persistent", "transient"], "undetermined"
            ),
            "shape_class": by_spine.shape_class.agg(lambda names: max(names, key=list(names).count)).to_numpy(),
            "size_change": by_spine.size_change.last().to_numpy(),
            "motility_um_per_time": _ratio(steps.to_numpy(float), lifetime),
        }
    )
