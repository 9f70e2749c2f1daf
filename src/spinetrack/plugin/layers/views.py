"""The layers that show a project. They hold nothing of their own, so a deleted one is simply drawn again."""

from collections.abc import Callable
from typing import Any

import numpy as np
from matplotlib.colors import to_rgba
from napari.components import ViewerModel
from napari.layers import Image, Labels, Layer, Points, Tracks
from napari.utils import DirectLabelColormap

from spinetrack.plugin.layers.arrays import ImageArray, LabelArray, View, label_type
from spinetrack.plugin.layers.camera import camera_of, canvas_size_of
from spinetrack.plugin.layers.source import calibrate, placement_of
from spinetrack.project.history import History
from spinetrack.results.colours import PALETTE, colours
from spinetrack.state.state import State

INCLUDED, CHOSEN, EXCLUDED = np.array([(0.1, 0.6, 1, 1), (0.2, 0.9, 0.2, 1), (0.8, 0.3, 0.1, 1)])
DOTS = {"canvas_size_limits": (2, 6), "antialiasing": 0}
OTHER_CHANNELS = ("magenta", "cyan", "yellow")
CLOSE_UP_UM = 18.0
BACKBONE_DEPTH_UM = 1.5
"""A centre line shows in the slices this far above and below it."""


class Layers:
    """`on_labels` is called with each Labels layer that is made, to connect it. Unless `named`, none names the
    series.
    """

    def __init__(
        self,
        viewer: ViewerModel,
        history: History,
        on_labels: Callable[[Labels], None],
        source: tuple[Image, str] | None = None,
        *,
        named: bool = True,
    ) -> None:
        self.viewer, self._history, self._on_labels, series = viewer, history, on_labels, history.state.series
        self.view, self.source, self._named, self._reader = View(), source, named, series.reader
        self.chosen_branch: int | None = None
        self._layers: dict[str, Layer] = {}
        self._drawn: dict[str, tuple[Any, ...]] = {}
        self._source: Image | None = source[0] if source else None
        axes = source[1] if source else ""
        self._columns = [0, 1, 2, 3] if series.ndim == 3 else [0, 2, 3]
        own_axes = "T" + "ZYX"[-series.ndim :]
        self._source_fits = axes in (own_axes, own_axes[1:])
        self.placement = calibrate(source[0], series, axes) if source else placement_of(series)

    def _state(self) -> State:
        return self._history.state

    @property
    def labels(self) -> Labels:
        return self._layers["spines"]

    @property
    def are_drawn(self) -> bool:
        return self._present("spines")

    def shows(self, layer: Image | None) -> bool:
        return layer is not None and layer is self._source

    def remove(self) -> None:
        for layer in self._layers.values():
            if layer in self.viewer.layers:
                self.viewer.layers.remove(layer)
        if self._source is not None:
            self._source.visible = True

    def update(self) -> None:
        """Redraw what has changed since the last call."""
        state, view, active = self._state(), self.view, self.viewer.layers.selection.active
        added = len(self.viewer.layers)
        self._source_fits &= state.series.reader is self._reader
        moved = state.layout if view.aligned else None
        self._update_image(state, moved)
        if self._stale("dendrites", state.sight, state.excluded, view, self.chosen_branch):
            self._update_backbones(state)
        if self._stale("tracks", state.spines, view, moved):
            self._update_tracks(state)
        if self._stale("spines", state.series.reader, view, label_type(state)):
            data = LabelArray(self._state, view)
            if self.put("spines", data, Labels, opacity=0.9):
                self.labels.brush_size, self.labels.contour = 4, 1
                self._drawn.pop("colours", None)
                self._on_labels(self.labels)
                active = self.labels
        self._update_colours(state)
        self.labels.editable = not view.aligned
        self.labels.refresh(extent=False, thumbnail=False)
        if len(self.viewer.layers) != added and active in self.viewer.layers:
            self.viewer.layers.selection.active = active

    def mark(self, t: int, position: np.ndarray | None) -> None:
        """Draw a ring around a position, in every slice."""
        if not self._present("spines"):  # the user is clearing the viewer
            return
        state, rows = self._state(), np.empty((0, 4))
        if position is not None:
            _, y, x = self.view.show(position[None], np.array([t]), state.layout)[0]
            rows = np.array([(t, z, y, x) for z in range(self.view.shape(state.series)[0])])
        active = self.viewer.layers.selection.active
        ring = {
            "face_color": "transparent",
            "border_color": "yellow",
            "border_width": 0.04,
            "size": 2.4 / state.voxel_size[2],
        }
        if (len(rows) or "selection" in self._layers) and self.put("selection", rows[:, self._columns], Points, **ring):
            self._layers["selection"].editable = False
            self.viewer.layers.selection.active = active

    def look_at(self, t: int, position: np.ndarray, *, centre: bool = True) -> None:
        """Go to the time point and slice of a position, and centre it."""
        voxel = self.view.show(position[None], np.array([t]), self._state().layout)[0]
        world = self.world_at(t, np.r_[np.rint(voxel[0]), voxel[1:]])
        self.viewer.dims.set_point(range(self.viewer.dims.ndim - len(world), self.viewer.dims.ndim - 2), world[:-2])
        if centre:
            self.camera.center = world[-self.viewer.dims.ndisplay :]

    def zoom_in(self) -> None:
        self.camera.zoom = max(self.camera.zoom, min(canvas_size_of(self.viewer)) / CLOSE_UP_UM)

    def stay_on_projection(self) -> None:
        """A projection has one slice, but the user's own stack keeps a depth slider that leads off it."""
        if self.view.projected and self.viewer.dims.ndim >= len(self._columns) == 4:
            self.viewer.dims.set_point(self.viewer.dims.ndim - 3, self.placement["translate"][1])

    def world_at(self, t: int, voxel: np.ndarray) -> np.ndarray:
        return np.r_[t, voxel][self._columns] * self.placement["scale"] + self.placement["translate"]

    @property
    def camera(self) -> Any:
        return camera_of(self.viewer)

    def voxel_at(self, world: Any) -> tuple[int, np.ndarray]:
        """The time point and the view's (z, y, x) voxel at a position of the canvas."""
        padded = np.r_[0, 0, 0, 0, world][-len(self._columns) :]
        t, *voxel = (padded - self.placement["translate"]) / self.placement["scale"]
        return int(np.clip(round(t), 0, len(self._state().series) - 1)), np.array([0, *voxel][-3:], float)

    @property
    def t(self) -> int:
        return self.voxel_at(self.viewer.dims.point)[0]

    def put(self, key: str, data: Any, kind: type[Layer], **options: Any) -> bool:
        """Give a layer new data, or make it. Returns whether it was made."""
        if self._present(key):
            self._layers[key].data = data
            return False
        self._layers[key] = self.viewer.add_layer(kind(data, **{"name": key, **self.placement, **options}))
        return True

    def _present(self, key: str) -> bool:
        return key in self._layers and self._layers[key] in self.viewer.layers

    def _drop(self, key: str) -> None:
        if self._present(key):
            self.viewer.layers.remove(self._layers.pop(key))

    def _stale(self, key: str, *inputs: Any) -> bool:
        drawn, self._drawn[key] = self._drawn.get(key), inputs
        return not (drawn and self._present(key) and all(a is b or a == b for a, b in zip(drawn, inputs, strict=True)))

    def _update_colours(self, state: State) -> None:
        wanted = colours(state)
        (known,) = self._drawn.get("colours", (None,))
        if known is None or not wanted.items() <= known.items():
            self._drawn["colours"] = (wanted,)
            rgba = {colour: np.array(to_rgba(colour), np.float32) for colour in PALETTE}
            by_id: dict[int | None, np.ndarray] = {id: rgba[colour] for id, colour in wanted.items()}
            self.labels.colormap = DirectLabelColormap(color_dict={None: rgba[PALETTE[0]], 0: np.zeros(4), **by_id})

    def _update_image(self, state: State, moved: object) -> None:
        source, series = self._source if self._source in self.viewer.layers else None, state.series
        if source is not None and self._source_fits and self.view == View():
            source.visible = source.visible or self._present("image")
            self._drop("image")
        elif self._stale("image", series.reader, self.view, moved):
            title = series.name if self._named else "series"
            for k, channel in enumerate(sorted(range(series.n_channels), key=lambda c: c == series.channel)):
                if channel == series.channel:
                    self._put_image("image", channel, name=f"{title} (image)")
                else:
                    look = {"colormap": OTHER_CHANNELS[k % len(OTHER_CHANNELS)], "blending": "additive"}
                    self._put_image(f"channel {channel}", channel, name=f"{title} (channel {channel})", **look)
            if source is not None:
                source.visible = False

    def _put_image(self, key: str, channel: int, **look: str) -> None:
        """A new one goes below all of spinetrack's other layers."""
        pixels = self._history.pixels
        low, high = np.percentile(pixels(0, channel).max(axis=0), [1, 99.5]).tolist()
        data, limits = ImageArray(pixels, self._state(), self.view, channel), (min(low, 0), max(high, low + 1e-6))
        if self.put(key, data, Image, rgb=False, contrast_limits=limits, gamma=0.7, **look):
            own = [self.viewer.layers.index(layer) for layer in self._layers.values() if layer in self.viewer.layers]
            self.viewer.layers.move(max(own), min(own))

    def _update_backbones(self, state: State) -> None:
        depth = self.view.shape(state.series)[0]
        reach = int(BACKBONE_DEPTH_UM / state.voxel_size[0])
        rows, ids, analysed = [np.empty((0, 4))], [np.empty(0, int)], [np.empty(0, bool)]
        for t in range(len(state.layout)):
            backbone = state.layout.backbone(t)
            voxels = self.view.show(backbone.points[::2], np.full(len(backbone.points[::2]), t), state.layout)
            for dz in range(-reach, reach + 1):
                z = np.rint(voxels[:, 0]) + dz
                inside = (z >= 0) & (z < depth) & ((voxels >= 0) & (voxels < state.series.shape))[:, 1:].all(axis=1)
                rows.append(np.column_stack([np.full(len(z), t), z, voxels[:, 1:]])[inside])
                ids.append(backbone.ids[::2][inside])
                analysed.append(state.sight.analysed[t][::2][inside])
        self.put(
            "dendrites",
            np.vstack(rows)[:, self._columns],
            Points,
            size=0.2 / state.voxel_size[2],
            border_width=0,
            **DOTS,
        )
        layer = self._layers["dendrites"]
        layer.editable = False
        if len(layer.data):
            owners = np.concatenate(ids)[:, None]
            kinds = [
                np.isin(owners, list(state.excluded)) | ~np.concatenate(analysed)[:, None],
                owners == self.chosen_branch,
            ]
            layer.face_color = np.select(kinds, [EXCLUDED, CHOSEN], INCLUDED)

    def _update_tracks(self, state: State) -> None:
        rows = np.array([(id, t, *d.head) for id, chain in state.spines.items() for t, d in chain.items()])
        if not len(rows):  # napari has no empty Tracks layer
            self._drop("tracks")
            return
        rows[:, 2:] = self.view.show(rows[:, 2:], rows[:, 1], state.layout).clip(
            0, np.array(self.view.shape(state.series)) - 1
        )
        # Unregistered, a track mostly shows the drift of the tissue, so it is hidden until the view is aligned.
        self.put("tracks", rows[:, [0, *np.add(self._columns, 1)]], Tracks, tail_width=1.5, visible=self.view.aligned)

    def set_view(self, view: View) -> None:
        was_aligned, self.view = self.view.aligned, view
        self.update()
        if self._present("tracks") and view.aligned != was_aligned:
            self._layers["tracks"].visible = view.aligned
