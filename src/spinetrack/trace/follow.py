"""Follow traced branches from one time point to the next (Gulyanon 2019)."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import ndimage
from scipy.spatial import KDTree

from spinetrack.imaging.bspline import Deformation
from spinetrack.imaging.correlation import likely_shifts
from spinetrack.imaging.filters import binned, sample, spread
from spinetrack.imaging.smoothing import smooth
from spinetrack.model.branch import STEP_UM, Branch, smooth_line
from spinetrack.model.mask import box_around, corner, nearest_voxels
from spinetrack.model.settings import Tracing
from spinetrack.trace.matching import Matcher
from spinetrack.trace.profile import centred
from spinetrack.trace.ridges import GRID_UM, compress
from spinetrack.trace.superpixels import frame_graph

SLAB_UM = 5.0
PATCH_UM = np.arange(-2.0, 2.1, 0.4)
FOUND_SHARE = 0.8
"""A branch is found if it stands out from its sides along this share of its length."""
DISTINCT_UM = 4.0
LEAST_MISMATCH = 0.01
FLAT = np.array([0, 1, 1])


@dataclass(frozen=True)
class _Binned:
    image: np.ndarray
    step: np.ndarray
    origin: np.ndarray

    @classmethod
    def of(cls, image: np.ndarray, voxel_size: np.ndarray) -> "_Binned":
        small, step, origin = binned(image, voxel_size, GRID_UM)
        return cls(smooth(small, [0.5, 0.2, 0.2], step), step, origin)

    def contains(self, points: np.ndarray) -> np.ndarray:
        return (
            np.abs((points - self.origin) / self.step - (np.array(self.image.shape) - 1) / 2)
            <= np.array(self.image.shape) / 2 + [1, 0, 0]
        ).all(axis=1)


@dataclass(frozen=True)
class _Picture:
    """The (1, Y, X) projection of the slab around a line, scaled so that the brightest lines are near 1."""

    image: np.ndarray
    step: np.ndarray
    origin: np.ndarray
    near: np.ndarray

    @classmethod
    def around(cls, small: _Binned, line: np.ndarray, reach: float) -> "_Picture":
        box = box_around(line - small.origin, [SLAB_UM, reach + 1, reach + 1], small.step, small.image.shape)
        block, origin = small.image[box], small.origin + corner(box) * small.step
        pixels = np.moveaxis(np.indices(block.shape[1:]), 0, -1) * small.step[1:] + origin[1:]
        distance, nearest = KDTree(line[::4, 1:]).query(pixels)
        depths = origin[0] + np.arange(len(block))[:, None, None] * small.step[0]
        image = np.where(np.abs(depths - line[::4, 0][nearest]) <= SLAB_UM, block, block.min()).max(axis=0)
        near = distance <= max(reach, distance.min())
        low, high = np.percentile(image[near], [30, 96])
        image = np.arcsinh(4 * (image - low) / max(high - low, 1e-20)) / np.arcsinh(4)
        return cls(image.clip(0, 1.1)[None].astype(np.float32), small.step, origin * FLAT, near)

    def at(self, points: np.ndarray) -> np.ndarray:
        return sample(self.image, points * FLAT - self.origin, self.step)


class Follower:
    """Carries branches, in µm, from one (Z, Y, X) image to the next (Gulyanon 2019, sections 4 to 7).

    Each is sought from where it was last found and, failing that, from where it was first.
    """

    def __init__(self, image: np.ndarray, voxel_size: np.ndarray, branches: Sequence[Branch], settings: Tracing):
        self._voxel_size, self._settings = voxel_size, settings
        small = _Binned.of(image, voxel_size)
        self._first = {branch.id: (small, branch) for branch in branches}
        self._last = dict(self._first)

    def __call__(self, image: np.ndarray) -> tuple[list[Branch], list[int]]:
        """The branches in the next image, and the ids of those that were not found."""
        small, found, lost = _Binned.of(image, self._voxel_size), [], []
        shifts: dict[int, list[np.ndarray]] = {}
        for key, last in self._last.items():
            for before, branch in (last,) if last is self._first[key] else (last, self._first[key]):
                if id(before) not in shifts:
                    shifts[id(before)] = _drifts(before, small)
                if (line := _follow(before, branch, small, shifts[id(before)], self._settings)) is not None:
                    break
            if line is None:
                lost.append(key)
                continue
            self._last[key] = small, Branch.through(key, line, 0.0)
            inside = np.flatnonzero(small.contains(line))
            found.append(centred(Branch.through(key, line[inside[0] : inside[-1] + 1], 0.0), image, self._voxel_size))
        return found, lost


def _drifts(before: _Binned, now: _Binned) -> list[np.ndarray]:
    """Shifts worth trying. A bend can make the best correlation a false one, so no shift at all is among them."""
    (a, step, _), (b, *_) = (binned(compress(s.image), s.step, (1, 0.5, 0.5)) for s in (now, before))
    drifts: list[np.ndarray] = []
    for shift in (*likely_shifts(a, b, 2) * step, np.zeros(3)):
        if all(np.linalg.norm(shift - other) > DISTINCT_UM for other in drifts):
            drifts.append(shift)
    return drifts


def _follow(
    before: _Binned, branch: Branch, now: _Binned, drifts: list[np.ndarray], settings: Tracing
) -> np.ndarray | None:
    if not (fits := [fit for drift in drifts for fit in _fits(before, branch, now, drift, settings)]):
        return None
    line = _in_depth(now, min(fits, key=lambda fit: fit[1])[0])
    return line if _stands_out(now, Branch(branch.id, line, branch.radii)) else None


def _fits(
    before: _Binned, branch: Branch, now: _Binned, drift: np.ndarray, settings: Tracing
) -> list[tuple[np.ndarray, float]]:
    """Lines that the branch may have become, each with a cost. A short stretch fits anywhere, so it costs more."""
    line = branch.points + drift
    seen = before.contains(branch.points) & now.contains(line)
    if seen.sum() < 8:
        return []
    template = _Picture.around(before, branch.points[seen], settings.search_radius)
    picture = _Picture.around(now, line[seen], settings.search_radius)
    template = _Picture(template.image, template.step, template.origin + drift * FLAT, template.near)
    starts = [line, *(_coarse(template, picture, line, seen, way, settings) for way in (1, -1))]
    patch = PATCH_UM[:, None, None] * branch.normals
    wanted = template.at(line + patch)[:, seen]
    fits = [_fine(picture, start, patch, seen, wanted) for start in starts]
    return [(fit, (mismatch + LEAST_MISMATCH) / seen.mean()) for fit, mismatch in fits]


def _coarse(
    template: _Picture, picture: _Picture, line: np.ndarray, seen: np.ndarray, way: int, settings: Tracing
) -> np.ndarray:
    """Section 4: move the line as the superpixels under it have moved, matching from one of its ends."""
    (old, nodes), (new, _) = (frame_graph(p.image[0], p.step, p.near) for p in (template, picture))
    old.centres[:] += template.origin[1:]
    new.centres[:] += picture.origin[1:]
    under = nodes[tuple(nearest_voxels(line[seen] * FLAT - template.origin, template.step, template.image.shape).T[1:])]
    chain = [node for node in dict.fromkeys(under[::way].tolist()) if node >= 0]
    mapping = Matcher(old, chain, new, settings.search_radius).search(settings.beam_width) if len(chain) > 2 else None
    if mapping is None:
        return line
    source, target = np.array([(old.group(m.old).centre, new.group(m.new).centre) for m in mapping.matches()]).swapaxes(
        0, 1
    )
    # Superpixels slide freely along a line, so each point goes to the nearest place on the matched path.
    path = Branch.through(0, np.column_stack([np.zeros(len(target)), smooth_line(target, 1.0)]), 0.0).points
    guess = line[:, 1:] + np.median(target - source, axis=0) / 2
    shift = path[KDTree(path[:, 1:]).query(guess)[1], 1:] - line[:, 1:]
    normals = Branch(0, line, np.zeros(len(line))).normals
    across = np.interp(np.arange(len(line)), np.flatnonzero(seen), (shift * normals[:, 1:]).sum(axis=1)[seen])
    return line + ndimage.gaussian_filter1d(across[:, None] * normals, 2 / STEP_UM, axis=0, mode="nearest")


def _fine(
    picture: _Picture, line: np.ndarray, patch: np.ndarray, seen: np.ndarray, wanted: np.ndarray
) -> tuple[np.ndarray, float]:
    """Section 7: deform the branch's patch onto the picture. Returns the line and what mismatch is left."""
    points, mismatch = ((line + patch)[:, seen] * FLAT).reshape(-1, 3), np.inf
    for spacing, blur in ((12.0, 0.6), (6.0, 0.0)):
        soft = smooth(picture.image, blur, picture.step)
        slopes = [np.gradient(soft, picture.step[axis], axis=axis) for axis in (1, 2)]

        def energy(moved: np.ndarray, fields: tuple[np.ndarray, ...] = (soft, *slopes)) -> tuple[float, np.ndarray]:
            value, dy, dx = (sample(field, moved * FLAT - picture.origin, picture.step) for field in fields)
            error = value.astype(float) - wanted.ravel()
            return float(np.mean(error**2)), 2 * np.column_stack([0 * dy, dy, dx]) * error[:, None] / len(error)

        lattice = Deformation(points, spacing, energy, 0.15).minimise(15)
        points, line = points + lattice.displacement(points), line + lattice.displacement(line * FLAT)
        mismatch = energy(points)[0]
    return line, mismatch


def _in_depth(now: _Binned, line: np.ndarray) -> np.ndarray:
    """Move the line to the nearby depth at which it is brightest."""
    if len(now.image) == 1:
        return line
    offsets = np.arange(-SLAB_UM, SLAB_UM + 0.1, 0.25)
    columns = line[:, None] + offsets[:, None] * [1, 0, 0]
    brightness = sample(now.image, columns - now.origin, now.step) * now.contains(columns.reshape(-1, 3)).reshape(
        len(line), -1
    )
    brightness = ndimage.gaussian_filter(brightness, (1 / STEP_UM, 2)) * np.exp(-0.5 * (offsets / SLAB_UM) ** 2)
    best = ndimage.median_filter(offsets[brightness.argmax(axis=1)], int(5 / STEP_UM) | 1, mode="mirror")
    depth = smooth_line((line[:, 0] + best)[:, None], 1 / STEP_UM).clip(
        0, now.origin[0] + (len(now.image) - 1) * now.step[0]
    )
    return np.hstack([depth, line[:, 1:]])


def _stands_out(now: _Binned, branch: Branch) -> bool:
    inside = now.contains(branch.points)
    if inside.sum() < 8:
        return False
    places = branch.points[inside] + np.array([0, -2, 2])[:, None, None] * branch.normals[inside] - now.origin
    centre, left, right = ndimage.gaussian_filter1d(sample(now.image, places, now.step), 0.75 / STEP_UM, axis=1)
    contrast = centre - np.minimum(left, right)  # one side may be a spine, or the branch it leaves
    return bool(np.mean(contrast > max(2.5 * spread(now.image), 0.08 * np.median(contrast), 1e-20)) >= FOUND_SHARE)
