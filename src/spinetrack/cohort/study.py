"""A cohort's pooled rows, and the statistics that follow from them."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from spinetrack.cohort import animals, cautions, curves, groups
from spinetrack.cohort.animals import KEYS
from spinetrack.cohort.clock import Clock, choose_clock
from spinetrack.model.errors import SpinetrackError
from spinetrack.model.words import in_words
from spinetrack.results import estimate


@dataclass(frozen=True)
class Plan:
    """When survival and size are tested, in the cohort's time unit. By default, as late and as long as possible."""

    survival_at: float | None = None
    size_window: tuple[float, ...] | None = None

    def __post_init__(self) -> None:
        if self.survival_at is not None and not self.survival_at > 0:
            raise SpinetrackError("--survival-at is the time since a series began. Give one above 0.")
        window = self.size_window
        if window is not None and (len(window) != 2 or window[1] < window[0]):
            raise SpinetrackError("--size-window has a start and an end. Give two times, the earlier first.")


@dataclass(frozen=True)
class Study:
    """`rows` holds each table of the series, with `series`, `animal` and `group`. `facts` has a row for each series."""

    rows: dict[str, pd.DataFrame]
    facts: pd.DataFrame
    plan: Plan

    @cached_property
    def animals(self) -> pd.DataFrame:
        return animals.tabulate_animals(self.rows["dynamics"], self.rows["branches"], self.rows["pages"], self.facts)

    @cached_property
    def _clock(self) -> Clock:
        return choose_clock(self.facts)

    @property
    def unit(self) -> str:
        """Of all pooled times."""
        return self._clock.unit

    @cached_property
    def survival(self) -> pd.DataFrame:
        return self._with_kind(curves.pool_survival(self.rows["dynamics"], self._clock.factors))

    @cached_property
    def sizes(self) -> pd.DataFrame:
        baseline_ends = self.facts.set_index("series").baseline_end
        return self._with_kind(curves.pool_sizes(self.rows["sizes"], self._clock.factors, baseline_ends))

    def _with_kind(self, table: pd.DataFrame) -> pd.DataFrame:
        """With a column that says what kind of `values` each row's animal has."""
        kinds = self.animals.set_index(KEYS)["values"]
        keys = zip(table.group, table.animal, strict=True)
        return table.assign(values=[kinds.get(key, animals.AUTOMATIC) for key in keys])

    @cached_property
    def survival_time(self) -> float:
        wanted = self.plan.survival_at
        return curves.last_shared_time(self.survival) if wanted is None else curves.nearest_time(self.survival, wanted)

    @cached_property
    def size_window(self) -> tuple[float, float]:
        later = self.sizes[~self.sizes.baseline.astype(bool)]
        start, end = self.plan.size_window or (later.time.min(), curves.last_shared_time(later))
        return float(start), float(end)

    @cached_property
    def tested(self) -> pd.DataFrame:
        """See `animals.list_tested_values`. `time_from` and `time_to` say when, for survival and size."""
        start, end = self.size_window
        survival = curves.survival_at(self.survival, self.survival_time)
        sizes = curves.sizes_within(self.sizes, start, end)
        parts = [animals.list_tested_values(self.animals).assign(time_from=np.nan, time_to=np.nan)]
        if len(survival):
            parts.append(survival.assign(time_from=0.0, time_to=self.survival_time))
        if len(sizes):
            parts.append(sizes.assign(time_from=start, time_to=end))
        return pd.concat(parts, ignore_index=True)

    @cached_property
    def tables(self) -> dict[str, pd.DataFrame]:
        """By the names of their files."""
        when = self.tested.groupby("measure")[["time_from", "time_to"]].first()
        start, end = self.size_window
        timed = {
            "groups": groups.by_group(self.tested).join(when, on="measure"),
            "differences": groups.compare_groups(self.tested).join(when, on="measure"),
            "size_tests": groups.compare_sizes(self.tested).assign(time_from=start, time_to=end),
            "survival": self.survival,
            "group_survival": curves.average_over_animals(self.survival, "survival"),
            "animal_sizes": self.sizes,
            "sizes": curves.average_over_animals(self.sizes, "mean", "role"),
        }
        return {
            **self.rows,
            **{name: table.assign(time_unit=self.unit) for name, table in timed.items()},
            "animals": self.animals,
            "estimates": self._estimate_groups(),
        }

    def _estimate_groups(self) -> pd.DataFrame:
        pages = self.rows["pages"]
        by_group = {group: estimate.estimates(rows) for group, rows in pages.groupby("group")}
        if not by_group:
            by_group = {"": estimate.estimates(pages).head(0)}  # for its columns
        return pd.concat(by_group, names=["group"]).reset_index("group")

    @cached_property
    def cautions(self) -> list[str]:
        return [
            *cautions.caution_about_design(self.animals),
            *cautions.caution_about_checking(self.animals),
            *cautions.caution_about_imaging(self.facts, self.rows["dynamics"]),
            *cautions.caution_about_quality(self.facts, self.animals),
            *self._caution_about_times(),
        ]

    def _caution_about_times(self) -> Iterator[str]:
        unit, factors = self._clock
        unconverted = factors.index[factors.isna()].tolist()
        if unconverted:
            yield (
                f"the times of {in_words(unconverted)} do not convert to {unit}, so survival and size leave them out. "
                "Give every series its times and their unit."
            )
        measures = set(self.tested.measure)
        if self.plan.survival_at is not None and "survival" not in measures:
            yield f"no series has an image at {self.plan.survival_at:g} {unit}. Choose a time of survival.csv."
        if self.plan.size_window and not measures & set(curves.SIZES.values()):
            yield "the window of size holds no time point after the baseline. Choose times of sizes.csv."
        seen = set(self.survival.animal[self.survival.time == self.survival_time])
        unseen = sorted(set(self.survival.animal) - seen)
        if seen and unseen:
            yield f"survival is tested at {self.survival_time:g} {unit}, which leaves out {in_words(unseen)}."
