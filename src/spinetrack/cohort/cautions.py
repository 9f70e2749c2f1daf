"""What besides their treatment could make groups differ."""

from collections.abc import Iterator
from itertools import combinations

import numpy as np
import pandas as pd

from spinetrack.cohort.animals import AUTOMATIC, CHECKED, are_estimated
from spinetrack.cohort.groups import FEWEST_ANIMALS, comparable
from spinetrack.model.words import in_words, number_of

SCHEDULE_RATIO = 1.25
"""The schedules of groups differ if their mean intervals do by more than this factor."""
BLUR_RATIO = 1.15
"""Their images differ in sharpness if their median blurs do by more than this factor."""
CONTRAST_RATIO = 1.5
"""The same for noise, by their median contrasts."""
UNEQUAL_SHARE = 0.02
"""Groups are checked unequally if the checked shares of their dendrites differ by more than this."""
UNEQUAL_SHARE_IF_ESTIMATED = 0.1
"""The same if it is their estimates that are tested."""


def caution_about_design(animals: pd.DataFrame) -> Iterator[str]:
    """Groups that are too small for a test, or that share only some of their animals."""
    names = {group: rows.animal.set_axis(rows.animal) for group, rows in animals.groupby("group")}
    for group, own in names.items():
        if len(own) < FEWEST_ANIMALS and len(names) > 1:
            few = number_of(len(own), "animal")
            yield f"the group {group} has {few}, too few for a test, which needs {FEWEST_ANIMALS}."
    for first, second in combinations(names, 2):
        used_of_first, used_of_second = comparable(names[first], names[second])
        unused = sorted({*names[first], *names[second]} - {*used_of_first, *used_of_second})
        if unused:
            yield (
                f"only some animals are in both {first} and {second}, so their test leaves out {in_words(unused)}. "
                "If animals that share a name are not the same, give each its own."
            )


def caution_about_checking(animals: pd.DataFrame) -> Iterator[str]:
    """Corrections shift a group's values, whatever its treatment."""
    groups = animals.assign(touched=animals["values"] != AUTOMATIC).groupby("group")
    if groups.ngroups < 2:
        return
    shares = (groups.checked_um.sum() / groups.length_um.sum()).fillna(0)
    how_much = ", ".join(f"{share:.0%} of {group}" for group, share in shares.items())
    if are_estimated(animals):
        if np.ptp(shares) > UNEQUAL_SHARE_IF_ESTIMATED:
            yield (
                f"more is checked of one group ({how_much}). The estimates allow for that, but survival, size and "
                "the clear events do not. Check more random pages of the other."
            )
        return
    lengths_differ = np.ptp(shares) > UNEQUAL_SHARE
    touched_animals_differ = np.ptp(groups.touched.mean()) > 0
    is_sampled = animals.random_pages > 0
    only_some_sampled = is_sampled.any() and not is_sampled.all()
    if lengths_differ or touched_animals_differ or only_some_sampled:
        lacking = number_of(int((animals.random_pages == 0).sum()), "animal")
        yield (
            f"checking is unequal ({how_much}), and that alone can make groups differ. "
            f"Check a random page of each of the {lacking} without one."
        )


def caution_about_imaging(facts: pd.DataFrame, dynamics: pd.DataFrame) -> Iterator[str]:
    """Different schedules, settings or models. `facts` has a row for each series."""
    days_per_unit = dynamics.series.map(facts.set_index("series").days_per_unit).astype(float)
    intervals = (dynamics.time_to - dynamics.time_from) * days_per_unit.fillna(1)
    if _differ_by(intervals.groupby(dynamics.group).mean(), SCHEDULE_RATIO):
        yield "the groups were imaged on different schedules. Compare their rates per day, and those with care."
    for what, column in (("settings", "changed"), ("taught models", "model")):
        used_by_groups = {frozenset(map(str, rows[column])) for _, rows in facts.groupby("group")}
        if len(used_by_groups) > 1:
            yield f"the groups were analysed with different {what}, which shifts turnover. Use the same for all."


def caution_about_quality(facts: pd.DataFrame, animals: pd.DataFrame) -> Iterator[str]:
    """Images that differ in sharpness or noise, unless all is checked."""
    if (animals["values"] == CHECKED).all():
        return
    if are_estimated(animals):
        effect = "the estimates allow for, but survival, size and the clear events do not."
    else:
        effect = "shifts turnover. Check random pages of each animal."
    for what, column, ratio in (("sharpness", "blur_um", BLUR_RATIO), ("noise", "contrast", CONTRAST_RATIO)):
        medians = facts[column].astype(float).groupby(facts.group).median()
        if _differ_by(medians, ratio):
            yield f"the groups' images differ in {what}, which {effect}"


def _differ_by(values: pd.Series, ratio: float) -> bool:
    return values.max() > ratio * values.min()
