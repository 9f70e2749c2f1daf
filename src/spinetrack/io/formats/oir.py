"""Olympus OIR, through oirfile."""

import re
import sys
from datetime import datetime
from functools import cache
from pathlib import Path

import numpy as np

from spinetrack.io.damage import damaged, explained, logged_by
from spinetrack.io.stack import Stack
from spinetrack.io.units import micrometres, since_first
from spinetrack.model.errors import SpinetrackError, missing_extra

OLDEST_PYTHON = (3, 12)
_DAMAGE = re.compile("truncated|incomplete plane|companion")
"""oirfile logs these, and fills the gap with zeros."""


def open_oir(path: Path) -> Stack:
    try:
        from oirfile import OirFile
    except ImportError:
        if sys.version_info < OLDEST_PYTHON:
            raise SpinetrackError(
                f"{path}: reading OIR needs Python 3.12 or later, with the extra oir. Or export it as TIFF."
            ) from None
        raise missing_extra(path, "oir") from None

    @cache
    def read_pixels() -> np.ndarray:
        """oirfile reads only the whole, so that goes into a temporary file."""
        with explained(path), logged_by("oirfile") as messages, OirFile(path) as file:
            array = file.asarray(out="memmap")
        _check_intact(path, messages)
        return array

    with logged_by("oirfile") as messages, OirFile(path) as file:
        sizes = file.sizes
        steps = file.coord_scales
        stamps = file.timestamps
        created = file.datetime
    _check_intact(path, messages)
    if not {"Y", "X"} <= sizes.keys() or "L" in sizes:
        raise SpinetrackError(f"{path}: it holds a line scan, a scan of wavelengths or no image. Export one as TIFF.")
    starts = [] if stamps is None else stamps[:: sizes.get("Z", 1)]
    return Stack(
        str(path),
        "".join(sizes),
        tuple(sizes.values()),
        lambda index: np.array(read_pixels()[index]),
        tuple(micrometres(steps.get(axis), "µm") for axis in "ZYX"),
        files=frozenset([path.resolve()]),
        times=since_first(starts, "s"),
        acquired=datetime.fromisoformat(created).replace(tzinfo=None) if created else None,
    )


def _check_intact(path: Path, messages: list[str]) -> None:
    if any(map(_DAMAGE.search, messages)):
        raise damaged(path, "part of it, or a file that belongs to it, is missing")
