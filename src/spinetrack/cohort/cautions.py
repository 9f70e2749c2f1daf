"""What besides their treatment could make groups differ."""

from collections.abc import Iterator
from itertools import combinations

import numpy as np
import pandas as pd

from spinetrack.cohort.animals import AUTOMATIC, CHECKED, are_estimated
from spinetrack.cohort.groups import FEWEST_ANIMALS, comparable
from spinetrack.model.words import in_words, number_of

SCHEDULE_RATIO, QUALITY_RATIO = 1.25, {"blur_um": 1.15, "contrast": 1.5}
"""Groups differ if their medians do by this factor."""
UNEQUAL, UNEQUAL_IF_ESTIMATED = 0.02, 0.1
"""They are checked unequally if the checked shares of their dendrites differ by this."""


def of_design(animals: pd.DataFrame) -> Iterator[str]:
    names = {group: rows.animal.set_axis(rows.animal) for group, rows in animals.groupby("group")}
    for group, own in names.items():
        if len(own) < FEWEST_ANIMALS and len(names) > 1:
            few = number_of(len(own), "animal")
            yield f"the group {group} has {few}, too few for a test, which needs {FEWEST_ANIMALS}."
    for first, second in combinations(names, 2):
        a, b = comparable(names[first], names[second])
        if unused := sorted({*names[first], *names[second]} - {*a, *b}):
            yield (
                f"only some animals are in both {first} and {second}, so their test leaves out {in_words(unused)}. "
                "If animals that share a name are not the same, give each its own."
            )


def of_checking(animals: pd.DataFrame) -> Iterator[str]:
    """Corrections shift a group's values, whatever its treatment."""
    groups = animals.assign(touched=animals["values"] != AUTOMATIC).groupby("group")
    if groups.ngroups < 2:
        return
    shares = (groups.checked_um.sum() / groups.length_um.sum()).fillna(0)
    how_much = ", ".join(f"{share:.0%} of {group}" for group, share in shares.items())
    if are_estimated(animals):
        if np.ptp(shares) > UNEQUAL_IF_ESTIMATED:
            yield (
                f"more is checked of one group ({how_much}). The estimates allow for that, but survival, size and "
                "the clear events do not. Check more random pages of the other."
            )
    elif np.ptp(shares) > UNEQUAL or np.ptp(groups.touched.mean()) or 0 < (animals.random_pages > 0).mean() < 1:
        lacking = number_of(int((animals.random_pages == 0).sum()), "animal")
        yield (
            f"checking is unequal ({how_much}), and that alone can make groups differ. "
            f"Check a random page of each of the {lacking} without one."
        )


def of_imaging(facts: pd.DataFrame, dynamics: pd.DataFrame) -> Iterator[str]:
    """`facts` has a row for each series."""
    groups = facts.groupby("group")
    scale = dynamics.series.map(facts.set_index("series").days_per_unit).astype(float).fillna(1)
    intervals = ((dynamics.time_to - dynamics.time_from) * scale).groupby(dynamics.group).mean()
    if intervals.max() > SCHEDULE_RATIO * intervals.min():
        yield "the groups were imaged on different schedules. Compare their rates per day, and those with care."
    for what, column in (("settings", "changed"), ("taught models", "model")):
        if len({frozenset(map(str, rows[column])) for _, rows in groups}) > 1:
            yield f"the groups were analysed with different {what}, which shifts turnover. Use the same for all."


def of_quality(facts: pd.DataFrame, animals: pd.DataFrame) -> Iterator[str]:
    if not are_estimated(animals):
        effect = "shifts turnover. Check random pages of each animal."
    else:
        effect = "the estimates allow for, but survival, size and the clear events do not."
    for column, ratio in QUALITY_RATIO.items():
        medians = facts[column].astype(float).groupby(facts.group).median()
        if medians.max() > ratio * medians.min() and (animals["values"] != CHECKED).any():
            yield f"the groups' images differ in {'sharpness' if column == 'blur_um' else 'noise'}, which {effect}"
