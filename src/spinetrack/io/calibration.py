"""A series' voxel size and times, from its files or from the user. Neither is ever guessed."""

from collections.abc import Sequence

import numpy as np

from spinetrack.io.stack import SECONDS, Stack, seconds_in
from spinetrack.model.errors import SpinetrackError, warn
from spinetrack.model.series import Series

RANGE_UM = (0.005, 20.0)
"""Outside this, a voxel size is a printer's resolution or in another unit."""
COARSEST_PIXEL_UM = 2.0
SAME_SIZE = 0.01
"""Voxel sizes that differ by less than this share are the same."""
Sizes = tuple[float, float, float]


def voxel_size_of(stacks: list[Stack], given: Sequence[float] | None, deep: bool) -> Sizes:
    name, flag = stacks[0].name, "--voxel-size Z,Y,X" if deep else "--voxel-size Y,X"
    overrides = [None, None, None, *(given if given is not None else ())][-3:]
    sizes = [] if deep else [1.0]
    for k in range(len(sizes), 3):
        values = [stack.voxel_size[k] for stack in stacks] if overrides[k] is None else [overrides[k]]
        for stack, value in zip(stacks, values, strict=False):
            if value is None:
                what = "voxel size" if k or not stack.voxel_size[2] else "slice distance"
                hint = ", or --axes TYX if the images are time points" if stack.axes == "ZYX" else ""
                cause = stack.lacks or f"it holds no {what}"
                raise SpinetrackError(f"{stack.name}: {cause}. Give {flag} in µm{hint}.")
            _check_range(stack.name, value, flag)
            if k == len(sizes):
                sizes.append(float(value))
            if abs(value / sizes[k] - 1) > SAME_SIZE:
                raise SpinetrackError(
                    f"{stack.name}: its voxel size of {value:g} µm differs from {sizes[k]:g} µm in {name}. "
                    f"Resample it (in Fiji, Image > Scale), or give {flag} if the file is wrong."
                )
    if max(sizes[1:]) > COARSEST_PIXEL_UM:
        warn(f"{name}: pixels of {max(sizes[1:]):g} µm cannot show spines. If that is wrong, give {flag}.")
    if overrides[2] is not None:
        _warn_of_other_scales(stacks, deep)
    for note in stacks[0].notes if overrides[0 if deep else 2] is None else ():
        warn(note)
    return sizes[0], sizes[1], sizes[2]


def _warn_of_other_scales(stacks: list[Stack], deep: bool) -> None:
    """A given voxel size overrides the files' own, but those still tell if the files differ from each other."""
    zooms, pixels = [stack.zoom for stack in stacks], [stack.voxel_size[2] for stack in stacks]
    steps = [stack.voxel_size[0] if deep and not stack.notes else None for stack in stacks]
    lateral = _odd_one("zoom", stacks, zooms) or _odd_one("pixel size", stacks, pixels)
    for remark in filter(None, (lateral, _odd_one("slice distance", stacks, steps))):
        warn(f"{remark}, but one voxel size is used for all. Unless the file is wrong, resample it or leave it out.")


def _odd_one(what: str, stacks: list[Stack], values: list[float | None]) -> str:
    """In words, the first stack whose value differs from the first that is known. Empty if none does."""
    known = [(stack, value) for stack, value in zip(stacks, values, strict=True) if value]
    for stack, value in known:
        if abs(value / known[0][1] - 1) > SAME_SIZE:
            return f"{stack.name}: its {what} of {value:g} differs from the first file's {known[0][1]:g}"
    return ""


def _check_range(name: str, value: float, flag: str) -> None:
    low, high = RANGE_UM
    if not low <= value <= high:
        raise SpinetrackError(
            f"{name}: a voxel size of {value:g} µm cannot show spines. Give {flag} in µm, from {low:g} to {high:g}."
        )


def check_form(name: str, voxel_size: Sequence[float] | None, times: Sequence[float] | None) -> None:
    if voxel_size is not None and np.shape(voxel_size) not in ((2,), (3,)):
        raise SpinetrackError(f"{name}: --voxel-size takes Y,X or Z,Y,X in µm, such as 1,0.12,0.12.")
    if times is not None and np.ndim(times) != 1:
        raise SpinetrackError(f"{name}: the times must be a list of numbers, such as [0, 4.1, 7].")


def corrected_voxel_size(series: Series, given: Sequence[float]) -> Sizes:
    """With (y, x) alone, the slice distance stays."""
    z, y, x = map(float, [series.voxel_size[0], *given[-series.ndim :]][-3:])
    for value in (z, y, x):
        _check_range(series.name, value, "--voxel-size")
    return z, y, x


def times_of(stacks: list[Stack], unit: str | None) -> tuple[list[float], str]:
    """The recorded times, in `unit` if that is given. Without any, the time points count as frames."""
    count = sum(stack.size("T") for stack in stacks)
    times, own_unit = (_within(stacks[0]) if len(stacks) == 1 else _across(stacks)) or (list(range(count)), "frame")
    if unit in (None, own_unit):
        return times, own_unit
    if not ((own := seconds_in(own_unit)) and (wanted := seconds_in(unit))):
        raise SpinetrackError(f"{stacks[0].name}: --time-unit {unit} needs --times, one for each time point.")
    return [time * own / wanted for time in times], unit


def _within(stack: Stack) -> tuple[list[float], str] | None:
    count = stack.size("T")
    if stack.times and len(stack.times[0]) == count > 1 and (np.diff(stack.times[0]) > 0).all():
        return stack.times
    return stack.interval and ([stack.interval[0] * t for t in range(count)], stack.interval[1])


def _across(stacks: list[Stack]) -> tuple[list[float], str] | None:
    """From the dates of the files: in days or, if they span less than two, in minutes."""
    seconds: list[float] = []
    for stack in stacks:
        offsets, unit = _within(stack) or ([0], "s")
        factor = seconds_in(unit)
        if not (stack.acquired and stacks[0].acquired and factor) or len(offsets) < stack.size("T"):
            return None
        start = (stack.acquired - stacks[0].acquired).total_seconds()
        if seconds and start + offsets[0] * factor < seconds[-1] + 1:  # dates of export, not of acquisition
            return None
        seconds += [start + offset * factor for offset in offsets]
    unit = "d" if seconds[-1] >= 2 * SECONDS["d"] else "min"
    times = [round(second / SECONDS[unit], 6) for second in seconds]
    return (times, unit) if (np.diff(times) > 0).all() else None
