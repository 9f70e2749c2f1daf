"""A series' voxel size and times, from its files or from the user. Neither is ever guessed."""

from collections.abc import Sequence

import numpy as np

from spinetrack.io.stack import Stack
from spinetrack.io.units import SECONDS, Times, seconds_in
from spinetrack.model.errors import SpinetrackError, warn
from spinetrack.model.series import Series

RANGE_UM = (0.005, 20.0)
"""Outside this, a voxel size is a printer's resolution or in another unit."""
COARSEST_PIXEL_UM = 2.0
SAME_SIZE_SHARE = 0.01
"""Voxel sizes that differ by less than this share are the same."""
LEAST_GAP_SECONDS = 1
"""Files that follow each other more closely bear the dates of their export, not of their acquisition."""
LEAST_SPAN_DAYS = 2
"""The times of files that span less are given in minutes, not in days."""
TIME_DECIMALS = 6
Z, Y, X = range(3)
Sizes = tuple[float, float, float]


def voxel_size_of(stacks: list[Stack], given: Sequence[float] | None, is_3d: bool) -> Sizes:
    """(z, y, x) in µm, with a z of 1 in 2D. What is `given`, ([z,] y, x), overrides the files."""
    flag = "--voxel-size Z,Y,X" if is_3d else "--voxel-size Y,X"
    given_z, given_y, given_x = _padded_to_zyx(given)
    z = _size_along(Z, stacks, given_z, flag) if is_3d else 1.0
    y = _size_along(Y, stacks, given_y, flag)
    x = _size_along(X, stacks, given_x, flag)
    if max(y, x) > COARSEST_PIXEL_UM:
        warn(f"{stacks[0].name}: pixels of {max(y, x):g} µm cannot show spines. If that is wrong, give {flag}.")
    if given_x is not None:
        _warn_of_other_scales(stacks, is_3d)
    uses_own_size = given_z is None if is_3d else given_x is None
    if uses_own_size:
        for note in stacks[0].notes:
            warn(note)
    return z, y, x


def _padded_to_zyx(given: Sequence[float] | None) -> list[float | None]:
    if given is None:
        return [None, None, None]
    return [None, None, None, *given][-3:]


def _size_along(axis: int, stacks: list[Stack], given: float | None, flag: str) -> float:
    """The given size, or else the first file's, with which all others must agree."""
    first = stacks[0]
    if given is not None:
        _check_range(first.name, given, flag)
        return float(given)
    size = float(_own_size_along(axis, first, flag))
    for stack in stacks[1:]:
        own = _own_size_along(axis, stack, flag)
        if _differs(own, size):
            raise SpinetrackError(
                f"{stack.name}: its voxel size of {own:g} µm differs from {size:g} µm in {first.name}. "
                f"Resample it (in Fiji, Image > Scale), or give {flag} if the file is wrong."
            )
    return size


def _own_size_along(axis: int, stack: Stack, flag: str) -> float:
    size = stack.voxel_size[axis]
    if size is None:
        what = "slice distance" if axis == Z and stack.pixel_width else "voxel size"
        hint = ", or --axes TYX if the images are time points" if stack.axes == "ZYX" else ""
        cause = stack.lacks or f"it holds no {what}"
        raise SpinetrackError(f"{stack.name}: {cause}. Give {flag} in µm{hint}.")
    _check_range(stack.name, size, flag)
    return size


def _differs(value: float, reference: float) -> bool:
    return abs(value / reference - 1) > SAME_SIZE_SHARE


def _warn_of_other_scales(stacks: list[Stack], is_3d: bool) -> None:
    """A given voxel size overrides the files' own, but those still tell if the files differ from each other."""
    zooms = [stack.zoom for stack in stacks]
    pixels = [stack.pixel_width for stack in stacks]
    steps = [stack.slice_distance if is_3d and not stack.notes else None for stack in stacks]
    lateral = _describe_odd_one("zoom", stacks, zooms) or _describe_odd_one("pixel size", stacks, pixels)
    axial = _describe_odd_one("slice distance", stacks, steps)
    for remark in filter(None, (lateral, axial)):
        warn(f"{remark}, but one voxel size is used for all. Unless the file is wrong, resample it or leave it out.")


def _describe_odd_one(what: str, stacks: list[Stack], values: list[float | None]) -> str:
    """In words, the first stack whose value differs from the first that is known. Empty if none does."""
    first = next(filter(None, values), None)
    for stack, value in zip(stacks, values, strict=True):
        if first and value and _differs(value, first):
            return f"{stack.name}: its {what} of {value:g} differs from the first file's {first:g}"
    return ""


def _check_range(name: str, value: float, flag: str) -> None:
    low, high = RANGE_UM
    if not low <= value <= high:
        raise SpinetrackError(
            f"{name}: a voxel size of {value:g} µm cannot show spines. Give {flag} in µm, from {low:g} to {high:g}."
        )


def check_calibration_form(name: str, voxel_size: Sequence[float] | None, times: Sequence[float] | None) -> None:
    if voxel_size is not None and np.shape(voxel_size) not in ((2,), (3,)):
        raise SpinetrackError(f"{name}: --voxel-size takes Y,X or Z,Y,X in µm, such as 1,0.12,0.12.")
    if times is not None and np.ndim(times) != 1:
        raise SpinetrackError(f"{name}: the times must be a list of numbers, such as [0, 4.1, 7].")


def corrected_voxel_size(series: Series, given: Sequence[float]) -> Sizes:
    """With (y, x) alone, the slice distance stays."""
    sizes = list(given[-series.ndim :])
    if len(sizes) == 2:
        sizes.insert(0, series.voxel_size[Z])
    z, y, x = map(float, sizes)
    for value in (z, y, x):
        _check_range(series.name, value, "--voxel-size")
    return z, y, x


def times_of(stacks: list[Stack], unit: str | None) -> Times:
    """The recorded times, in `unit` if that is given. Without any, the time points count as frames."""
    times = _times_within(stacks[0]) if len(stacks) == 1 else _times_across(stacks)
    if times is None:
        count = sum(stack.size("T") for stack in stacks)
        times = Times(list(range(count)), "frame")
    if unit is None or unit == times.unit:
        return times
    own_seconds, wanted_seconds = seconds_in(times.unit), seconds_in(unit)
    if not (own_seconds and wanted_seconds):
        raise SpinetrackError(f"{stacks[0].name}: --time-unit {unit} needs --times, one for each time point.")
    return Times([time * own_seconds / wanted_seconds for time in times.values], unit)


def _times_within(stack: Stack) -> Times | None:
    """Those that one file has recorded, or else those of its interval."""
    count, recorded = stack.size("T"), stack.times
    if recorded and count > 1 and len(recorded.values) == count and _is_rising(recorded.values):
        return recorded
    if not stack.interval:
        return None
    step, unit = stack.interval
    return Times([step * t for t in range(count)], unit)


def _times_across(stacks: list[Stack]) -> Times | None:
    """From the dates of the files, in days or in minutes."""
    beginning = stacks[0].acquired
    seconds: list[float] = []
    for stack in stacks:
        offsets, unit = _times_within(stack) or Times([0], "s")
        factor = seconds_in(unit)
        if not (stack.acquired and beginning and factor) or len(offsets) < stack.size("T"):
            return None
        start = (stack.acquired - beginning).total_seconds()
        own_seconds = [start + offset * factor for offset in offsets]
        if seconds and own_seconds[0] < seconds[-1] + LEAST_GAP_SECONDS:
            return None
        seconds += own_seconds
    unit = "d" if seconds[-1] >= LEAST_SPAN_DAYS * SECONDS["d"] else "min"
    times = [round(second / SECONDS[unit], TIME_DECIMALS) for second in seconds]
    return Times(times, unit) if _is_rising(times) else None


def _is_rising(times: list[float]) -> bool:
    return bool((np.diff(times) > 0).all())
