"""Distances and times as headers give them."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

EVEN_STEPS_SHARE = 0.25
"""A focus motor's steps differ from their mean by less than this share."""

_MICROMETRES = {
    **dict.fromkeys(("µm", "μm", "um", "\\u00b5m", "micron", "microns", "micrometer", "micrometre"), 1.0),
    **dict.fromkeys(("nm", "nanometer", "nanometre"), 1e-3),
    **dict.fromkeys(("mm", "millimeter", "millimetre"), 1e3),
    **dict.fromkeys(("cm", "centimeter", "centimetre"), 1e4),
    **dict.fromkeys(("m", "meter", "metre"), 1e6),
}
SECONDS = {
    **dict.fromkeys(("ms", "msec", "millisecond"), 1e-3),
    **dict.fromkeys(("s", "sec", "second"), 1.0),
    **dict.fromkeys(("min", "minute"), 60.0),
    **dict.fromkeys(("h", "hr", "hour"), 3600.0),
    **dict.fromkeys(("d", "day"), 86400.0),
    **dict.fromkeys(("w", "wk", "week"), 7 * 86400.0),
}


class Times(NamedTuple):
    """When each time point was taken."""

    values: list[float]
    unit: str


def micrometres(value: object, unit: object) -> float | None:
    """A distance in µm, or None if it is missing or 0, or its unit is not one of a microscope."""
    factor = _MICROMETRES.get(str(unit).strip().lower())
    if not factor:
        return None
    try:
        distance = abs(float(str(value))) * factor
    except ValueError:
        return None
    return float(f"{distance:.6g}") or None


def seconds_in(unit: str) -> float | None:
    return SECONDS.get(unit.lower()) or SECONDS.get(unit.lower().removesuffix("s"))


def step_between(depths: Sequence[float]) -> float | None:
    """The slice distance of planes at these depths in µm, or None if they are not evenly spaced."""
    steps = np.diff(depths)
    if not len(steps):
        return None
    mean = steps.mean()
    if np.abs(steps - mean).max() > EVEN_STEPS_SHARE * abs(mean):
        return None
    return micrometres(mean, "µm")


def since_first(stamps: Iterable[float], unit: str) -> Times:
    stamps = list(stamps)
    return Times([float(f"{stamp - stamps[0]:.9g}") for stamp in stamps], unit)
