"""What a simulated tissue is like. Lengths are in µm."""

from dataclasses import dataclass
from typing import NamedTuple


class ShapeClass(NamedTuple):
    """The `share` of the spines that are of one class, and the ranges of their sizes."""

    share: float
    length: tuple[float, float]
    head_radius: tuple[float, float]
    neck_radius: tuple[float, float]


CLASSES = {
    "mushroom": ShapeClass(share=0.42, length=(1.0, 2.1), head_radius=(0.28, 0.46), neck_radius=(0.07, 0.13)),
    "thin": ShapeClass(share=0.30, length=(1.1, 2.3), head_radius=(0.17, 0.25), neck_radius=(0.06, 0.11)),
    "stubby": ShapeClass(share=0.22, length=(0.6, 0.9), head_radius=(0.27, 0.40), neck_radius=(0.25, 0.33)),
    "filopodium": ShapeClass(share=0.06, length=(2.4, 3.3), head_radius=(0.13, 0.16), neck_radius=(0.10, 0.13)),
}


@dataclass(frozen=True)
class Tissue:
    """What is imaged."""

    dendrites: int = 1
    side_branches: int = 1
    shaft_radius: float = 0.45
    varicosity: float = 0.12  # relative variation of the shaft's radius
    beads: float = 0.0  # marked swellings of the shaft per µm
    curvature: float = 0.05  # radians per µm
    density: float = 0.55  # spines per µm
    min_spacing: float = 0.9  # between heads
    elevation: float = 0.45  # the largest angle between a spine and the image plane, in radians
    spine_scale: float = 1.0
    giants: float = 0.0  # the share of mushroom spines whose head is about twice the usual width
    spine_brightness: float = 1.3
    neck_brightness: float = 1.0
    turnover: float = 0.12  # the share of spines lost, and gained, in each interval
    reappearance: float = 0.25  # the share of lost spines that return after one or two time points
    motility: float = 0.12  # of heads
    growth: float = 0.08  # relative variation of spine size
    stimulus: int = 0  # from this time point on, unless it is 0, one mushroom head has 1.5 times its volume
    drift: float = 1.2
    rotation: float = 0.015  # radians
    warp: float = 0.5
    fading: float = 0.0  # the chance that a branch is nearly dark at a time point
    clutter: float = 1.0  # bright specks per 100 µm² of the field
    axons: int = 0


STIMULATED = Tissue(side_branches=0, turnover=0, motility=0.04, growth=0.01, stimulus=2, drift=0.4, warp=0.15)
"""A slice that is imaged every few minutes."""
