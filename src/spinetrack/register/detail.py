"""The fine pattern beside a dendrite, which tells it from every other: spines, swellings and specks.

Any two shafts can be warped onto each other, but no lattice is fine enough to fit this pattern. So it can judge a
registration. And it does not change when the image turns, so it can also find one.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from weakref import WeakKeyDictionary

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft, ndimage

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
ODDS_PER_UM = 1.0
"""The most log odds that a µm of pattern can give. A spine takes up a little more."""
_OWN_DETAIL: WeakKeyDictionary[Scene, list[tuple[Branch, np.ndarray]]] = WeakKeyDictionary()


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
        fisher = np.arctanh(np.clip(self.correlation, 0, 0.99)) * np.sqrt(self.length_um)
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


def _stiff(branch: Branch) -> Branch:
    return Branch(branch.id, smooth_line(branch.points, STIFF_UM / STEP_UM), branch.radii)


def _detail(scene: Scene, points: np.ndarray, normals: np.ndarray) -> np.ndarray:
    """(along, across, depth): what changes quickly along a line."""
    sections = scene.sections(points, normals, ACROSS_UM)
    return sections - ndimage.gaussian_filter1d(sections, COARSE_UM / STEP_UM, axis=0)


def _compressed(detail: np.ndarray) -> np.ndarray:
    """So that one bright spot cannot decide."""
    return np.arcsinh(detail / (np.abs(detail).mean() + 1e-12) / 2)


def _own_detail(scene: Scene) -> list[tuple[Branch, np.ndarray]]:
    """Each branch's smoothed line, and the detail along it. Every start is compared with the same."""
    if scene not in _OWN_DETAIL:
        lines = map(_stiff, scene.branches)
        _OWN_DETAIL[scene] = [(line, _detail(scene, line.points, line.normals)) for line in lines]
    return _OWN_DETAIL[scene]


def match_of(fixed: Scene, moving: Scene, transform: Transform) -> Match:
    """Compare the detail along the moving branches or, if those are much shorter, along the fixed ones."""
    if len(fixed.backbone) > 1.5 * len(moving.backbone):
        return _match(moving, fixed, transform.invert, transform.flips)
    return _match(fixed, moving, transform, transform.flips)


def _match(target: Scene, source: Scene, move: Callable[[np.ndarray], np.ndarray], flips: np.ndarray) -> Match:
    here, there = [], []
    depth_way, _, side = flips.astype(int)
    for branch, detail in _own_detail(source):
        landed = Branch(branch.id, move(branch.points), branch.radii)
        shared = target.contains(landed.points)
        if not shared.any():
            continue
        here.append(detail[shared])
        there.append(_detail(target, landed.points, side * landed.normals)[shared, :, ::depth_way])
    if sum(map(len, here)) < 2 * np.abs(SLIDES).min():
        return Match()
    patterned_um = min(_patterned_um(np.vstack(parts)) for parts in (here, there))
    a, b = (_compressed(np.vstack(parts)) for parts in (here, there))
    a, b = (detail / (np.linalg.norm(detail) + 1e-12) for detail in (a, b))
    slides = SLIDES[np.abs(SLIDES) <= len(a) / 2]
    others = [_correlation_by_slide(a, side)[slides] for side in (b, b[:, ::-1])]
    correlation = float(np.vdot(a, b))
    above_others = float((correlation - np.mean(others)) / (np.std(others) + 1e-6))
    return Match(correlation, above_others, len(a) * STEP_UM, patterned_um)


def _patterned_um(detail: np.ndarray) -> float:
    """The length over which the energy of the detail is spread: its participation ratio."""
    energy = (detail.astype(float) ** 2).sum(axis=(1, 2))
    return float(energy.sum() ** 2 / ((energy**2).sum() + 1e-60) * STEP_UM)


def _correlation_by_slide(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """The inner product of `a` with `b` rolled along its first axis by 0, 1, 2 and so on."""
    product = fft.rfft(a, axis=0) * fft.rfft(b, axis=0).conj()
    return fft.irfft(product.sum(axis=(1, 2)), len(a))


def placements(fixed: Scene, moving: Scene) -> Iterator[Transform]:
    """Rigid motions that lay a piece of a moving branch on a piece with the same detail, the likeliest first.

    Each piece is tried everywhere, either way round and either side up. That covers every turn, shift and mirror.
    """
    found = []
    targets, sources = ([(line, _compressed(d.mean(axis=2))) for line, d in _own_detail(s)] for s in (fixed, moving))
    for target, there in targets:
        for source, here in sources:
            width = min(WINDOW, len(there), len(here))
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
