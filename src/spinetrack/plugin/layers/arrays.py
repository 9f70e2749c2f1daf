"""Arrays for napari that make only the part it asks for."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, NamedTuple

import dask.array
import numpy as np

from spinetrack.imaging.filters import whole_box
from spinetrack.imaging.warp import Warp
from spinetrack.model.layout import Layout
from spinetrack.model.mask import Box, corner, intersect, relative
from spinetrack.model.series import Series, Shape
from spinetrack.project.pixels import Pixels
from spinetrack.state.state import State

NEAREST = 0
LINEAR = 1
"""Orders of interpolation."""
MOST_16_BIT_SPINES = 2**15
"""Half of what 16 bits hold. The rest is kept for new spines."""


@dataclass(frozen=True)
class View:
    """How the series is shown: with the dendrite standing still, and as a maximum projection."""

    aligned: bool = False
    projected: bool = False

    def shape(self, series: Series) -> Shape:
        depth, height, width = series.shape
        return 1 if self.projected else depth, height, width

    def show(self, points: np.ndarray, times: np.ndarray, layout: Layout) -> np.ndarray:
        """Positions in µm as voxel coordinates of the view."""
        points = layout.to_reference(points, times) if self.aligned else points
        voxels = points / layout.voxel_size
        if self.projected:
            voxels[..., 0] *= 0
        return voxels

    def locate(self, voxel: np.ndarray, t: int, layout: Layout) -> np.ndarray:
        """The position in µm under a voxel of the view. A projection gives only (y, x)."""
        point = voxel * layout.voxel_size
        if self.aligned and self.projected:  # it is moved at the depth of the nearest shaft
            shafts = layout.reference_backbones[t].points
            if len(shafts):
                nearest = np.linalg.norm((shafts - point)[:, 1:], axis=1).argmin()
                point[0] = shafts[nearest, 0]
        if self.aligned:
            point = layout.move(point[None], 0, t)[0]
        return point[1:] if self.projected else point


class LazyArray:
    """T, (Z,) Y, X, indexed like NumPy. Subclasses make a box of one time point."""

    def __init__(self, series: Series, view: View, dtype: np.dtype) -> None:
        self.series = series
        self.view = view
        self.dtype = np.dtype(dtype)
        self.shape = (len(series), *view.shape(series)[-series.ndim :])
        self.ndim = len(self.shape)
        self.size = int(np.prod(self.shape, dtype=np.int64))

    def __len__(self) -> int:
        return self.shape[0]

    def __array__(self, dtype: Any = None, copy: Any = None) -> np.ndarray:
        return np.asarray(self[:], dtype)

    def __getitem__(self, key: Any) -> np.ndarray:
        bounds, inner = self._split_key(key)
        return self._make_block(bounds)[inner]

    def _make_box(self, t: int, box: Box) -> np.ndarray:
        raise NotImplementedError

    def _boxes(self, bounds: Box) -> Iterator[tuple[int, Box]]:
        """Each time point within the bounds, with its (z, y, x) box."""
        times, *sides = bounds
        if self.series.ndim == 2:
            sides.insert(0, slice(0, 1))
        for t in range(times.start, times.stop):
            yield t, tuple(sides)

    def _make_block(self, bounds: Box) -> np.ndarray:
        volumes = [self._make_box(t, box) for t, box in self._boxes(bounds)]
        return np.array(volumes, self.dtype).reshape(_shape_of(bounds))

    def _split_key(self, key: Any) -> tuple[Box, tuple[Any, ...]]:
        """The box that holds what a key asks for, and the key that takes it from that box."""
        bounds, inner = [], []
        for part, size in zip(_expand_key(key, self.ndim), self.shape, strict=True):
            wanted = np.arange(size)[part]
            low, high = (int(wanted.min()), int(wanted.max()) + 1) if wanted.size else (0, 0)
            bounds.append(slice(low, high))
            inner.append(slice(None, None, part.step) if isinstance(part, slice) else wanted - low)
        return tuple(bounds), tuple(inner)


def _expand_key(key: Any, ndim: int) -> list[Any]:
    """A part for each dimension. Whole slices stand for an ellipsis, or else for what is left out at the end."""
    parts = list(key) if isinstance(key, tuple) else [key]
    at = next((k for k, part in enumerate(parts) if part is Ellipsis), len(parts))
    before, after = parts[:at], parts[at + 1 :]
    left_out = ndim - len(before) - len(after)
    return before + [slice(None)] * left_out + after


def _shape_of(box: Box) -> list[int]:
    return [side.stop - side.start for side in box]


@lru_cache(maxsize=8)
def _warp(layout: Layout, t: int, shape: Shape) -> Warp:
    return Warp(layout, t, shape)


def _cut_from_view(volume: np.ndarray, t: int, box: Box, view: View, state: State, order: int) -> np.ndarray:
    """A box of the view of a whole volume, or of its projection. Past its end the volume is padded."""
    if view.aligned:
        warp = _warp(state.layout, t, view.shape(state.series))
        depths, in_plane = box[0], box[1:]
        return np.array([warp.slice(volume, z, order=order)[in_plane] for z in range(depths.start, depths.stop)])
    out = np.zeros(_shape_of(box), volume.dtype)
    if shared := intersect(box, whole_box(volume.shape)):
        out[relative(shared, box)] = volume[shared]
    return out


class ImageArray(LazyArray):
    def __init__(self, pixels: Pixels, state: State, view: View, channel: int | None = None) -> None:
        super().__init__(pixels.series, view, pixels(0, channel).dtype)
        self._pixels = pixels
        self._state = state
        self._channel = channel

    def _make_box(self, t: int, box: Box) -> np.ndarray:
        image = self._pixels(t, self._channel)
        if self.view.projected:
            image = image.max(axis=0, keepdims=True)
        return _cut_from_view(image, t, box, self.view, self._state, LINEAR)


def label_type(state: State) -> np.dtype:
    """napari colours 16 bits on the graphics card, and more pixel by pixel."""
    return np.dtype(np.uint16 if state.next_spine < MOST_16_BIT_SPINES else np.uint32)


class Stroke(NamedTuple):
    """The (N, 3) voxels that napari has painted in one time point, and their (N,) new values."""

    t: int
    voxels: np.ndarray
    values: np.ndarray


class LabelArray(LazyArray):
    """Drawn from the sparse masks. What napari paints waits in `strokes` until the gesture ends."""

    def __init__(self, state: Callable[[], State], view: View) -> None:
        super().__init__(state().series, view, label_type(state()))
        self.state = state
        self.strokes: list[Stroke] = []

    def __getitem__(self, key: Any) -> Any:
        """A whole stack is given lazily, because napari asks for `data[0][0].dtype` at every step of the brush."""
        if isinstance(key, int) and self.ndim == 4:
            return dask.array.from_array(self, (1, -1, -1, -1), name=False, meta=np.empty(0, self.dtype))[key]
        return super().__getitem__(key)

    def _make_box(self, t: int, box: Box) -> np.ndarray:
        out = self._draw_saved(t, box)
        for stroke in self.strokes:
            if stroke.t == t:
                in_box = stroke.voxels - corner(box)
                inside = ((in_box >= 0) & (in_box < out.shape)).all(axis=1)
                out[tuple(in_box[inside].T)] = stroke.values[inside]
        return out

    def _draw_saved(self, t: int, box: Box) -> np.ndarray:
        state = self.state()
        if t >= len(state.candidates):
            return np.zeros(_shape_of(box), self.dtype)
        if self.view.projected:
            volume = state.projected_labels(t)[None].astype(self.dtype)
        elif self.view.aligned:
            volume = state.labels(t, whole_box(state.series.shapes[t]), self.dtype)
        else:
            return state.labels(t, box, self.dtype)
        return _cut_from_view(volume, t, box, self.view, state, NEAREST)

    def __setitem__(self, key: Any, values: Any) -> None:
        bounds, inner = self._split_key(key)
        before = self._make_block(bounds)
        after = before.copy()
        after[inner] = values
        for (t, box), old, new in zip(self._boxes(bounds), before, after, strict=True):
            changed = old != new
            voxels = np.argwhere(changed.reshape(_shape_of(box))) + corner(box)
            self.strokes.append(Stroke(t, voxels, new[changed]))

    def take_strokes(self) -> list[tuple[int, np.ndarray, int]]:
        """The net effect of the gesture: for each time point and value, the voxels that got it."""
        strokes, self.strokes = self.strokes, []
        net = []
        for t in sorted({stroke.t for stroke in strokes if len(stroke.voxels)}):
            _, voxels, values = _merge_strokes(t, strokes)
            box = tuple(map(slice, voxels.min(axis=0).tolist(), (voxels.max(axis=0) + 1).tolist()))
            in_box = voxels - corner(box)
            changed = self._draw_saved(t, box)[tuple(in_box.T)] != values
            for value in np.unique(values[changed]):
                net.append((t, voxels[changed & (values == value)], int(value)))
        return net


def _merge_strokes(t: int, strokes: list[Stroke]) -> Stroke:
    """Those of one time point as one, in which each voxel has the value that it got last."""
    own = [stroke for stroke in strokes if stroke.t == t]
    latest_voxels_first = np.concatenate([stroke.voxels for stroke in own])[::-1]
    latest_values_first = np.concatenate([stroke.values for stroke in own])[::-1]
    voxels, latest = np.unique(latest_voxels_first, axis=0, return_index=True)
    return Stroke(t, voxels, latest_values_first[latest])
