"""The fine pattern beside a dendrite, which tells it from every other: spines, swellings and specks.

Any two shafts can be warped onto each other, but no lattice is fine enough to fit this pattern. So it can judge a
registration. And it does not change when the image turns, so it can also find one.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import product
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft, ndimage

from spinetrack.model.branch import STEP_UM, Branch, smooth_line
from spinetrack.model.transform import Transform
from spinetrack.register.rigid import fit_rigid, make_flips
from spinetrack.register.scene import Scene

ACROSS_UM = np.linspace(-2.7, 2.7, 19)
COARSE_UM = 1.2
"""What changes more slowly than this along a branch is shaft, and is taken out."""
STIFF_UM = 1.5
"""Centre lines are smoothed this much, so that their own wiggles make no pattern."""
COMPRESSION_KNEE = 2
"""Detail is compressed from about this many times its mean size on."""
SHORTEST_SLIDE_POINTS, LONGEST_SLIDE_POINTS = 7, 40
"""The other placements lie from 1.75 to 10 µm along the branch, either way and on both sides."""
SLIDES = np.r_[-LONGEST_SLIDE_POINTS : -SHORTEST_SLIDE_POINTS + 1, SHORTEST_SLIDE_POINTS : LONGEST_SLIDE_POINTS + 1]
MUCH_LONGER = 1.5
"""Detail is compared along the fixed branches if they are more than this many times as long as the moving ones."""
HIGHEST_CORRELATION = 0.99
"""Fisher's z-score is infinite at 1, so no correlation counts for more than this."""
WINDOW_UM = 16
"""The search matches pieces of this length: long enough to be distinct, too short to stretch much."""
STRIDE_UM = 6
"""A piece of a moving branch begins this far from the last."""
WINDOW_POINTS = round(WINDOW_UM / STEP_UM)
STRIDE_POINTS = round(STRIDE_UM / STEP_UM)
ODDS_PER_UM = 1.0
"""The most log odds that a µm of pattern can give. A spine takes up a little more."""


class _Strip(NamedTuple):
    """A branch's smoothed line, and the detail beside it, with a row for each point."""

    line: Branch
    detail: np.ndarray


class _Orientation(NamedTuple):
    """How a strip is laid on another: 1 keeps the order of its rows or columns, and −1 reverses it."""

    along: int
    across: int

    @property
    def mirrors(self) -> bool:
        return self.along != self.across


class _PieceMatch(NamedTuple):
    """The (N, 3) points of two pieces of branches, and how well their detail agrees."""

    score: float
    target: np.ndarray
    source: np.ndarray
    mirrored: bool


ORIENTATIONS = (
    _Orientation(along=1, across=1),
    _Orientation(along=-1, across=-1),
    _Orientation(along=1, across=-1),
    _Orientation(along=-1, across=1),
)
_STRIPS: WeakKeyDictionary[Scene, list[_Strip]] = WeakKeyDictionary()


@dataclass(frozen=True)
class Match:
    """The correlation of the detail, how many standard deviations that is above other placements, and over what.

    `patterned_um` is the part of that length in which the detail lies. `prior_cost` is the log odds against the
    placement, before its detail is looked at.
    """

    correlation: float = 0.0
    above_others: float = 0.0
    length_um: float = 0.0
    patterned_um: float = 0.0
    prior_cost: float = 0.0

    @property
    def likeness(self) -> float:
        """Log odds, from the geometric mean of two z-scores: that against other placements, and Fisher's with one
        sample a µm. The first alone trusts a weak likeness too much, and the second a pattern that repeats.
        """
        fisher = np.arctanh(np.clip(self.correlation, 0, HIGHEST_CORRELATION)) * np.sqrt(self.length_um)
        return float(fisher * max(self.above_others, 0) / 2)

    @property
    def log_odds(self) -> float:
        """For choosing among placements. One or two spines fit any others, so however well they do, it says little."""
        most = ODDS_PER_UM * self.patterned_um + 1e-9
        return float(most * np.tanh(self.likeness / most) - self.prior_cost)

    @property
    def evidence(self) -> float:
        """That the two show one dendrite, as a z-score."""
        return float(np.sqrt(2 * max(self.likeness - self.prior_cost, 0)))


def _stiffen(branch: Branch) -> Branch:
    return Branch(branch.id, smooth_line(branch.points, STIFF_UM / STEP_UM), branch.radii)


def _read_detail(scene: Scene, points: np.ndarray, normals: np.ndarray) -> np.ndarray:
    """(along, across, depth): what changes quickly along a line."""
    sections = scene.sections(points, normals, ACROSS_UM)
    return sections - ndimage.gaussian_filter1d(sections, COARSE_UM / STEP_UM, axis=0)


def _compress(detail: np.ndarray) -> np.ndarray:
    """So that one bright spot cannot decide."""
    mean_size = np.abs(detail).mean() + 1e-12
    return np.arcsinh(detail / mean_size / COMPRESSION_KNEE)


def _read_strips(scene: Scene) -> list[_Strip]:
    """One for each branch. They are kept, since every start is compared with the same."""
    if scene not in _STRIPS:
        lines = map(_stiffen, scene.branches)
        _STRIPS[scene] = [_Strip(line, _read_detail(scene, line.points, line.normals)) for line in lines]
    return _STRIPS[scene]


def compare_detail(fixed: Scene, moving: Scene, transform: Transform) -> Match:
    """Compare the detail along the moving branches or, if those are much shorter, along the fixed ones."""
    if len(fixed.backbone) > MUCH_LONGER * len(moving.backbone):
        here, there = _pair_detail(moving, fixed, transform.invert, transform.flips)
    else:
        here, there = _pair_detail(fixed, moving, transform, transform.flips)
    if sum(map(len, here)) < 2 * SHORTEST_SLIDE_POINTS:
        return Match()
    return _correlate(np.vstack(here), np.vstack(there))


def _pair_detail(
    target: Scene, source: Scene, move: Callable[[np.ndarray], np.ndarray], flips: np.ndarray
) -> tuple[list[np.ndarray], list[np.ndarray]]:
    """For each branch of the source that lands in the target: its own detail there, and the target's."""
    here, there = [], []
    z_sign, _, x_sign = flips.astype(int)
    for line, detail in _read_strips(source):
        landed = Branch(line.id, move(line.points), line.radii)
        shared = target.contains(landed.points)
        if not shared.any():
            continue
        landed_detail = _read_detail(target, landed.points, x_sign * landed.normals)
        here.append(detail[shared])
        there.append(landed_detail[shared, :, ::z_sign])
    return here, there


def _correlate(here: np.ndarray, there: np.ndarray) -> Match:
    """How well two (along, across, depth) details agree as they lie, against when they are slid or swap sides."""
    patterned_um = min(_patterned_um(here), _patterned_um(there))
    a, b = _scale_to_unit(_compress(here)), _scale_to_unit(_compress(there))
    correlation = float(np.vdot(a, b))
    slides = SLIDES[np.abs(SLIDES) <= len(a) / 2]
    sides_swapped = b[:, ::-1]
    others = [_correlation_by_slide(a, b)[slides], _correlation_by_slide(a, sides_swapped)[slides]]
    above_others = float((correlation - np.mean(others)) / (np.std(others) + 1e-6))
    return Match(correlation, above_others, len(a) * STEP_UM, patterned_um)


def _scale_to_unit(detail: np.ndarray) -> np.ndarray:
    return detail / (np.linalg.norm(detail) + 1e-12)


def _patterned_um(detail: np.ndarray) -> float:
    """The length over which the energy of the detail is spread: its participation ratio."""
    energy = (detail.astype(float) ** 2).sum(axis=(1, 2))
    return float(energy.sum() ** 2 / ((energy**2).sum() + 1e-60) * STEP_UM)


def _correlation_by_slide(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """The inner product of `a` with `b` rolled along its first axis by 0, 1, 2 and so on."""
    spectrum = fft.rfft(a, axis=0) * fft.rfft(b, axis=0).conj()
    return fft.irfft(spectrum.sum(axis=(1, 2)), len(a))


def find_placements(fixed: Scene, moving: Scene) -> Iterator[Transform]:
    """Rigid motions that lay a piece of a moving branch on a piece with the same detail, the likeliest first.

    Each piece is tried everywhere, either way round and either side up. That covers every turn, shift and mirror.
    """
    matches: list[_PieceMatch] = []
    for target, source in product(_flatten_strips(fixed), _flatten_strips(moving)):
        matches += _match_pieces(target, source)
    for match in sorted(matches, key=lambda match: -match.score):
        yield fit_rigid(match.target, match.source, flips=make_flips(mirrored=match.mirrored))
        if moving.is_stack:
            yield fit_rigid(match.target, match.source, flips=make_flips(mirrored=match.mirrored, reversed_z=True))


def _flatten_strips(scene: Scene) -> list[_Strip]:
    """With (along, across) detail: averaged over depth, and compressed."""
    return [_Strip(line, _compress(detail.mean(axis=2))) for line, detail in _read_strips(scene)]


def _match_pieces(target: _Strip, source: _Strip) -> Iterator[_PieceMatch]:
    """For each piece of the source in each orientation, the piece of the target that is most like it."""
    length = min(WINDOW_POINTS, len(target.detail), len(source.detail))
    target_windows = _unit_windows(target.detail, length)
    for orientation in ORIENTATIONS:
        points = source.line.points[:: orientation.along]
        detail = source.detail[:: orientation.along, :: orientation.across]
        windows = _unit_windows(detail, length)[::STRIDE_POINTS]
        scores = windows @ target_windows.T * np.sqrt(length)
        for k, best in enumerate(scores.argmax(axis=1)):
            first = k * STRIDE_POINTS
            yield _PieceMatch(
                score=scores[k, best],
                target=target.line.points[best : best + length],
                source=points[first : first + length],
                mirrored=orientation.mirrors,
            )


def _unit_windows(detail: np.ndarray, length: int) -> np.ndarray:
    """Each run of `length` rows, flattened to a unit vector."""
    windows = sliding_window_view(detail, length, axis=0).reshape(len(detail) - length + 1, -1)
    return windows / (np.linalg.norm(windows, axis=1, keepdims=True) + 1e-12)
