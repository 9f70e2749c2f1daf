"""The fine pattern beside a dendrite, which tells it from every other: spines, swellings and specks.

Any two shafts can be warped onto each other, but no lattice is fine enough to fit this pattern. So it can judge a
registration. And it does not change when the image turns, so it can also find one.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import ndimage

from spinetrack.model.branch import STEP_UM, Branch, smooth_line
from spinetrack.model.transform import Transform
from spinetrack.register.rigid import fit_rigid
from spinetrack.register.scene import Scene

ACROSS_UM = np.linspace(-2.7, 2.7, 19)
COARSE_UM = 1.2
"""What changes more slowly than this along a branch is shaft, and is taken out."""
STIFF_UM = 1.5
"""Centre lines are smoothed this much, so that their own wiggles make no pattern."""
SLIDES = np.r_[-40:-6, 7:41]
"""The other placements, in points along the branch: from 1.75 to 10 µm either way, on both sides."""
WINDOW, STRIDE = round(16 / STEP_UM), round(6 / STEP_UM)
"""The search matches pieces of this many points: long enough to be distinct, too short to stretch much."""


@dataclass(frozen=True)
class Match:
    """The correlation of the detail, how many standard deviations that is above other placements, and over what."""

    correlation: float = 0.0
    above_others: float = 0.0
    length_um: float = 0.0

    @property
    def evidence(self) -> float:
        """The geometric mean of two z-scores: that against other placements, and Fisher's with one sample a µm.

        The first alone trusts a weak likeness too much, and the second a pattern that repeats.
        """
        fisher = np.arctanh(np.clip(self.correlation, 0, 0.99)) * np.sqrt(self.length_um)
        return float(np.sqrt(fisher * max(self.above_others, 0)))


def _stiff(branch: Branch) -> Branch:
    return Branch(branch.id, smooth_line(branch.points, STIFF_UM / STEP_UM), branch.radii)


def _detail(scene: Scene, points: np.ndarray, normals: np.ndarray) -> np.ndarray:
    """(along, across). Its range is compressed, so that one bright spot cannot decide."""
    sections = scene.sections(points, normals, ACROSS_UM)
    sections -= ndimage.gaussian_filter1d(sections, COARSE_UM / STEP_UM, axis=0)
    return np.arcsinh(sections / (np.abs(sections).mean() + 1e-12) / 2)


def match_of(fixed: Scene, moving: Scene, move: Callable[[np.ndarray], np.ndarray], mirrors: bool) -> Match:
    """Compare the detail along the moving branches, where `move` puts them in view."""
    here, there = [], []
    for branch in map(_stiff, moving.branches):
        landed = Branch(branch.id, move(branch.points), branch.radii)
        shared = fixed.contains(landed.points)
        normals = -landed.normals if mirrors else landed.normals
        here.append(_detail(moving, branch.points, branch.normals)[shared])
        there.append(_detail(fixed, landed.points, normals)[shared])
    if sum(map(len, here)) < 2 * np.abs(SLIDES).min():
        return Match()
    a, b = (np.vstack(parts) / (np.linalg.norm(np.vstack(parts)) + 1e-12) for parts in (here, there))
    slides = SLIDES[np.abs(SLIDES) <= len(a) / 2]
    others = [np.vdot(a, np.roll(side, slide, axis=0)) for side in (b, b[:, ::-1]) for slide in slides]
    correlation = float(np.vdot(a, b))
    return Match(correlation, float((correlation - np.mean(others)) / (np.std(others) + 1e-6)), len(a) * STEP_UM)


def placements(fixed: Scene, moving: Scene) -> Iterator[Transform]:
    """Rigid motions that lay a piece of a moving branch on a piece with the same detail, the likeliest first.

    Each piece is tried everywhere, either way round and either side up. That covers every turn, shift and mirror.
    """
    found = []
    for target in map(_stiff, fixed.branches):
        there = _detail(fixed, target.points, target.normals)
        for source in map(_stiff, moving.branches):
            here, width = _detail(moving, source.points, source.normals), min(WINDOW, len(there), len(source.points))
            windows = _unit_windows(there, width)
            for way, side in ((1, 1), (-1, -1), (1, -1), (-1, 1)):
                scores = _unit_windows(here[::way, ::side], width)[::STRIDE] @ windows.T * np.sqrt(width)
                for k, best in enumerate(scores.argmax(axis=1)):
                    pieces = target.points[best:][:width], source.points[::way][k * STRIDE :][:width]
                    found.append((scores[k, best], *pieces, way != side))
    for _, target_points, source_points, mirrored in sorted(found, key=lambda entry: -entry[0]):
        for z_sign in (1, -1) if len(moving.image) > 1 else (1,):
            flips = [z_sign, 1, -1 if mirrored else 1]
            yield fit_rigid(target_points, source_points, np.ones(len(target_points)), flips)


def _unit_windows(detail: np.ndarray, width: int) -> np.ndarray:
    windows = sliding_window_view(detail, width, axis=0).reshape(len(detail) - width + 1, -1)
    return windows / (np.linalg.norm(windows, axis=1, keepdims=True) + 1e-12)
