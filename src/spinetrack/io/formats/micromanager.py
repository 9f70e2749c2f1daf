"""Micro-Manager: OME-TIFF with positions as a dimension of their own, or single planes with its JSON tag."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from spinetrack.io.stack import Stack, scene_index
from spinetrack.io.units import micrometres


def choose_position(stack: Stack, dimension: int, names: Sequence[str], scene: int | str | None) -> tuple[Stack, int]:
    """The stack at one of the positions along a dimension, and the index of that."""
    count = stack.shape[dimension]
    names = tuple(names if len(names) == count else map(str, range(count)))
    k = scene_index(Path(stack.name), names, scene)
    return replace(stack.at(dimension, k), scenes=names), k


def recognises(tiff: Any) -> bool:
    return "MicroManagerMetadata" in tiff.pages.first.tags


def apply_header(stack: Stack, tiff: Any) -> Stack:
    """Without a calibration it writes a pixel size of 0."""
    pixel = micrometres(tiff.pages.first.tags["MicroManagerMetadata"].value.get("PixelSizeUm"), "µm")
    return replace(stack, voxel_size=(stack.slice_distance, pixel, pixel))
