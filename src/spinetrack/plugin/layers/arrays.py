"""Arrays for napari that make only the part it asks for."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import dask.array
import numpy as np

from spinetrack.imaging.filters import whole
from spinetrack.imaging.warp import Warp
from spinetrack.model.layout import Layout
from spinetrack.model.mask import Box, corner, intersect, relative
from spinetrack.model.series import Series, Shape
from spinetrack.project.pixels import Pixels
from spinetrack.state.state import State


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
        return points / layout.voxel_size * [not self.projected, 1, 1]

    def locate(self, voxel: np.ndarray, t: int, layout: Layout) -> np.ndarray:
        """The position in µm under a voxel of the view. A projection gives only (y, x)."""
        point = voxel * layout.voxel_size
        if self.aligned and self.projected and len(reference := layout.reference_backbones[t].points):
            point[0] = reference[np.linalg.norm((reference - point)[:, 1:], axis=1).argmin(), 0]
        point = layout.move(point[None], 0, t)[0] if self.aligned else point
        return point[1:] if self.projected else point


class LazyArray:
    """T, (Z,) Y, X, indexed like NumPy. Subclasses make a box of one time point."""

    def __init__(self, series: Series, view: View, dtype: np.dtype) -> None:
        self.series, self.view, self.dtype = series, view, np.dtype(dtype)
        self.shape = (len(series), *view.shape(series)[-series.ndim :])
        self.ndim, self.size = len(self.shape), int(np.prod(self.shape, dtype=np.int64))

    def __len__(self) -> int:
        return self.shape[0]

    def __array__(self, dtype: Any = None, copy: Any = None) -> np.ndarray:
        return np.asarray(self[:], dtype)

    def __getitem__(self, key: Any) -> np.ndarray:
        bounds, inner = self._bounds(key)
        return self._block(bounds)[inner]

    def _box(self, t: int, box: Box) -> np.ndarray:
        raise NotImplementedError

    def _boxes(self, bounds: Box) -> Iterator[tuple[int, Box]]:
        for t in range(bounds[0].start, bounds[0].stop):
            yield t, (slice(0, 1), *bounds[1:])[-3:]

    def _block(self, bounds: Box) -> np.ndarray:
        volumes = [self._box(t, box) for t, box in self._boxes(bounds)]
        return np.array(volumes, self.dtype).reshape([side.stop - side.start for side in bounds])

    def _bounds(self, key: Any) -> tuple[Box, tuple[Any, ...]]:
        """The box that holds what a key asks for, and the key that takes it from that box."""
        key = list(key) if isinstance(key, tuple) else [key]
        at = next((k for k, part in enumerate(key) if part is Ellipsis), len(key))
        key[at : at + 1] = [slice(None)] * (self.ndim - len(key) + (at < len(key)))
        bounds, inner = [], []
        for part, size in zip(key, self.shape, strict=True):
            wanted = np.arange(size)[part]
            low, high = (int(wanted.min()), int(wanted.max()) + 1) if wanted.size else (0, 0)
            bounds.append(slice(low, high))
            inner.append(slice(None, None, part.step) if isinstance(part, slice) else wanted - low)
        return tuple(bounds), tuple(inner)


@lru_cache(maxsize=8)
def _warp(layout: Layout, t: int, shape: Shape) -> Warp:
    return Warp(layout, t, shape)


def _viewed(volume: np.ndarray, t: int, box: Box, view: View, state: State, order: int) -> np.ndarray:
    """A box of the view of a whole volume, or of its projection. Past its end the volume is padded."""
    if view.aligned:
        warp = _warp(state.layout, t, view.shape(state.series))
        return np.array([warp.slice(volume, z, order=order)[box[1:]] for z in range(box[0].start, box[0].stop)])
    out = np.zeros([side.stop - side.start for side in box], volume.dtype)
    if shared := intersect(box, whole(volume.shape)):
        out[relative(shared, box)] = volume[shared]
    return out


class ImageArray(LazyArray):
    def __init__(self, pixels: Pixels, state: State, view: View, channel: int | None = None) -> None:
        super().__init__(pixels.series, view, pixels(0, channel).dtype)
        self._pixels, self._state, self._channel = pixels, state, channel

    def _box(self, t: int, box: Box) -> np.ndarray:
        image = self._pixels(t, self._channel)
        return _viewed(
            image.max(axis=0, keepdims=True) if self.view.projected else image, t, box, self.view, self._state, 1
        )


def label_type(state: State) -> np.dtype:
    """napari colours 16 bits on the graphics card, and more pixel by pixel. Half of them are kept for new spines."""
    return np.dtype(np.uint16 if state.next_spine < 2**15 else np.uint32)


class LabelArray(LazyArray):
    """Drawn from the sparse masks. What napari paints waits in `strokes` until the gesture ends."""

    def __init__(self, state: Callable[[], State], view: View) -> None:
        super().__init__(state().series, view, label_type(state()))
        self.state = state
        self.strokes: list[tuple[int, np.ndarray, np.ndarray]] = []  # t, (N, 3) voxels, their new values

    def __getitem__(self, key: Any) -> Any:
        """A whole stack is given lazily, because napari asks for `data[0][0].dtype` at every step of the brush."""
        if isinstance(key, int) and self.ndim == 4:
            return dask.array.from_array(self, (1, -1, -1, -1), name=False, meta=np.empty(0, self.dtype))[key]
        return super().__getitem__(key)

    def _box(self, t: int, box: Box) -> np.ndarray:
        out = self._saved(t, box)
        for when, voxels, values in self.strokes:
            inside = ((voxels >= corner(box)) & (voxels < corner(box) + out.shape)).all(axis=1) & (when == t)
            out[tuple((voxels[inside] - corner(box)).T)] = values[inside]
        return out

    def _saved(self, t: int, box: Box) -> np.ndarray:
        state = self.state()
        if t >= len(state.candidates):
            return np.zeros([side.stop - side.start for side in box], self.dtype)
        if self.view.projected:
            volume = state.projected_labels(t)[None].astype(self.dtype)
        elif self.view.aligned:
            volume = state.labels(t, whole(state.series.shapes[t]), self.dtype)
        else:
            return state.labels(t, box, self.dtype)
        return _viewed(volume, t, box, self.view, state, 0)

    def __setitem__(self, key: Any, values: Any) -> None:
        bounds, inner = self._bounds(key)
        before = self._block(bounds)
        after = before.copy()
        after[inner] = values
        for (t, box), old, new in zip(self._boxes(bounds), before, after, strict=True):
            changed = (old != new).reshape((1, *old.shape)[-3:])
            self.strokes.append((t, np.argwhere(changed) + corner(box), new[old != new]))

    def take_strokes(self) -> list[tuple[int, np.ndarray, int]]:
        """The net effect of the gesture: for each time point and value, the voxels that got it."""
        strokes, self.strokes = self.strokes, []
        net = []
        for t in sorted({when for when, voxels, _ in strokes if len(voxels)}):
            voxels, values = (np.concatenate([stroke[k] for stroke in strokes if stroke[0] == t])[::-1] for k in (1, 2))
            voxels, last = np.unique(voxels, axis=0, return_index=True)
            box = tuple(map(slice, voxels.min(axis=0).tolist(), (voxels.max(axis=0) + 1).tolist()))
            changed = self._saved(t, box)[tuple((voxels - corner(box)).T)] != values[last]
            net += [(t, voxels[changed & (values[last] == v)], int(v)) for v in np.unique(values[last][changed])]
        return net
