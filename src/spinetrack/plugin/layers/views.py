"""The layers that show a project. They hold nothing of their own, so a deleted one is simply drawn again."""

from collections.abc import Callable
from itertools import cycle
from typing import Any, NamedTuple

import numpy as np
from matplotlib.colors import to_rgba
from napari.components import ViewerModel
from napari.layers import Image, Labels, Layer, Points, Tracks
from napari.utils import DirectLabelColormap

from spinetrack.model.series import Series
from spinetrack.plugin.layers.arrays import ImageArray, LabelArray, View, label_type
from spinetrack.plugin.layers.camera import camera_of, canvas_size_of
from spinetrack.plugin.layers.source import calibrate, placement_of
from spinetrack.project.history import History
from spinetrack.results.colours import PALETTE, colours
from spinetrack.state.state import State

T, Z, Y, X = range(4)
"""The columns of a point in a view. A layer of a 2D series leaves out Z."""
INCLUDED = np.array([0.1, 0.6, 1, 1])
CHOSEN = np.array([0.2, 0.9, 0.2, 1])
EXCLUDED = np.array([0.8, 0.3, 0.1, 1])
DOTS = {"canvas_size_limits": (2, 6), "antialiasing": 0, "border_width": 0}
DOT_UM = 0.2
RING = {"face_color": "transparent", "border_color": "yellow", "border_width": 0.04}
RING_UM = 2.4
OTHER_CHANNELS = ("magenta", "cyan", "yellow")
CONTRAST_PERCENTILES = (1, 99.5)
LEAST_CONTRAST_RANGE = 1e-6
GAMMA = 0.7
BRUSH_VOXELS = 4
CLOSE_UP_UM = 18.0
"""Zoomed in, the shorter side of the canvas shows no more than this."""
BACKBONE_DEPTH_UM = 1.5
"""A centre line shows in the slices this far above and below it."""
BACKBONE_STRIDE = 2
"""A centre line has a dot for so many of its points."""


class BackboneDots(NamedTuple):
    """(N, 4) points in the view, and for each the id of its branch and whether its stretch is analysed."""

    points: np.ndarray
    branch_ids: np.ndarray
    analysed: np.ndarray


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
        series = history.state.series
        self.viewer = viewer
        self.view = View()
        self.source = source
        self.chosen_branch: int | None = None
        self._history = history
        self._on_labels = on_labels
        self._named = named
        self._reader = series.reader
        self._layers: dict[str, Layer] = {}
        self._drawn_from: dict[str, tuple[Any, ...]] = {}
        self._colours: dict[int, str] | None = None
        self._columns = [T, Z, Y, X] if series.ndim == 3 else [T, Y, X]
        layer, axes = source or (None, "")
        self._source: Image | None = layer
        spatial_axes = "ZYX"[-series.ndim :]
        self._source_fits = axes in ("T" + spatial_axes, spatial_axes)
        self.placement = calibrate(layer, series, axes) if source else placement_of(series)

    def _state(self) -> State:
        return self._history.state

    @property
    def labels(self) -> Labels:
        return self._layers["spines"]

    @property
    def are_drawn(self) -> bool:
        return self._is_present("spines")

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
        state = self._state()
        view = self.view
        active = self.viewer.layers.selection.active
        count_before = len(self.viewer.layers)
        self._source_fits &= state.series.reader is self._reader
        alignment = state.layout if view.aligned else None
        self._update_image(state, alignment)
        if self._note_inputs("dendrites", state.sight, state.excluded, view, self.chosen_branch):
            self._update_backbones(state)
        if self._note_inputs("tracks", state.spines, view, alignment):
            self._update_tracks(state)
        if self._note_inputs("spines", state.series.reader, view, label_type(state)):
            data = LabelArray(self._state, view)
            if self.put("spines", data, Labels, opacity=0.9):
                self.labels.brush_size = BRUSH_VOXELS
                self.labels.contour = 1
                self._colours = None
                self._on_labels(self.labels)
                active = self.labels
        self._update_colours(state)
        self.labels.editable = not view.aligned
        self.labels.refresh(extent=False, thumbnail=False)
        if len(self.viewer.layers) != count_before and active in self.viewer.layers:
            self.viewer.layers.selection.active = active

    def mark(self, t: int, position: np.ndarray | None) -> None:
        """Draw a ring around a position, in every slice."""
        if not self._is_present("spines"):  # the user is clearing the viewer
            return
        state = self._state()
        rows = np.empty((0, 4))
        if position is not None:
            _, y, x = self._voxel_of(t, position)
            rows = np.array([(t, z, y, x) for z in range(self.view.shape(state.series)[0])])
        active = self.viewer.layers.selection.active
        if not (len(rows) or "selection" in self._layers):
            return
        if self.put("selection", rows[:, self._columns], Points, size=RING_UM / state.voxel_size[2], **RING):
            self._layers["selection"].editable = False
            self.viewer.layers.selection.active = active

    def look_at(self, t: int, position: np.ndarray, *, centre: bool = True) -> None:
        """Go to the time point and slice of a position, and centre it."""
        z, y, x = self._voxel_of(t, position)
        world = self.world_at(t, np.array([np.rint(z), y, x]))
        dims = self.viewer.dims
        sliders = range(dims.ndim - len(world), dims.ndim - 2)  # other layers may add dimensions in front
        dims.set_point(sliders, world[:-2])
        if centre:
            self.camera.center = world[-dims.ndisplay :]

    def _voxel_of(self, t: int, position: np.ndarray) -> np.ndarray:
        return self.view.show(position[None], np.array([t]), self._state().layout)[0]

    def zoom_in(self) -> None:
        self.camera.zoom = max(self.camera.zoom, min(canvas_size_of(self.viewer)) / CLOSE_UP_UM)

    def stay_on_projection(self) -> None:
        """A projection has one slice, but the user's own stack keeps a depth slider that leads off it."""
        dims = self.viewer.dims
        has_depth_slider = Z in self._columns and dims.ndim >= len(self._columns)
        if self.view.projected and has_depth_slider:
            dims.set_point(dims.ndim - len("ZYX"), self.placement["translate"][Z])

    def world_at(self, t: int, voxel: np.ndarray) -> np.ndarray:
        return np.r_[t, voxel][self._columns] * self.placement["scale"] + self.placement["translate"]

    @property
    def camera(self) -> Any:
        return camera_of(self.viewer)

    def voxel_at(self, world: Any) -> tuple[int, np.ndarray]:
        """The time point and the view's (z, y, x) voxel at a position of the canvas."""
        padded = np.r_[0, 0, 0, 0, world][-len(self._columns) :]
        t, *voxel = (padded - self.placement["translate"]) / self.placement["scale"]
        if Z not in self._columns:
            voxel.insert(0, 0)
        last = len(self._state().series) - 1
        return int(np.clip(round(t), 0, last)), np.array(voxel, float)

    @property
    def t(self) -> int:
        return self.voxel_at(self.viewer.dims.point)[0]

    def put(self, key: str, data: Any, kind: type[Layer], **options: Any) -> bool:
        """Give a layer new data, or make it. Returns whether it was made."""
        if self._is_present(key):
            self._layers[key].data = data
            return False
        self._layers[key] = self.viewer.add_layer(kind(data, **{"name": key, **self.placement, **options}))
        return True

    def _is_present(self, key: str) -> bool:
        return key in self._layers and self._layers[key] in self.viewer.layers

    def _drop(self, key: str) -> None:
        if self._is_present(key):
            self.viewer.layers.remove(self._layers.pop(key))

    def _note_inputs(self, key: str, *inputs: Any) -> bool:
        """Note what a layer is to be drawn from. Returns whether it must be drawn again."""
        before = self._drawn_from.get(key)
        self._drawn_from[key] = inputs
        if not (before and self._is_present(key)):
            return True
        return not all(old is new or old == new for old, new in zip(before, inputs, strict=True))

    def _update_colours(self, state: State) -> None:
        wanted = colours(state)
        if self._colours is None or not wanted.items() <= self._colours.items():
            self._colours = wanted
            rgba = {colour: np.array(to_rgba(colour), np.float32) for colour in PALETTE}
            by_id: dict[int | None, np.ndarray] = {id: rgba[colour] for id, colour in wanted.items()}
            self.labels.colormap = DirectLabelColormap(color_dict={None: rgba[PALETTE[0]], 0: np.zeros(4), **by_id})

    def _update_image(self, state: State, alignment: object) -> None:
        source = self._source if self._source in self.viewer.layers else None
        if source is not None and self._source_fits and self.view == View():
            source.visible = source.visible or self._is_present("image")
            self._drop("image")
        elif self._note_inputs("image", state.series.reader, self.view, alignment):
            self._put_channels(state.series)
            if source is not None:
                source.visible = False

    def _put_channels(self, series: Series) -> None:
        """The channel of the dendrites comes last, and so lies below the others."""
        title = series.name if self._named else "series"
        others = [channel for channel in range(series.n_channels) if channel != series.channel]
        for channel, colormap in zip(others, cycle(OTHER_CHANNELS)):
            name = f"{title} (channel {channel})"
            self._put_image(f"channel {channel}", channel, name=name, colormap=colormap, blending="additive")
        self._put_image("image", series.channel, name=f"{title} (image)")

    def _put_image(self, key: str, channel: int, **look: str) -> None:
        """A new one goes below all of spinetrack's other layers."""
        pixels = self._history.pixels
        low, high = np.percentile(pixels(0, channel).max(axis=0), CONTRAST_PERCENTILES).tolist()
        limits = min(low, 0), max(high, low + LEAST_CONTRAST_RANGE)
        data = ImageArray(pixels, self._state(), self.view, channel)
        if self.put(key, data, Image, rgb=False, contrast_limits=limits, gamma=GAMMA, **look):
            own = [self.viewer.layers.index(layer) for layer in self._layers.values() if layer in self.viewer.layers]
            self.viewer.layers.move(max(own), min(own))

    def _update_backbones(self, state: State) -> None:
        dots = _place_backbone_dots(state, self.view)
        self.put("dendrites", dots.points[:, self._columns], Points, size=DOT_UM / state.voxel_size[2], **DOTS)
        layer = self._layers["dendrites"]
        layer.editable = False
        if len(layer.data):
            is_excluded = np.isin(dots.branch_ids, list(state.excluded)) | ~dots.analysed
            is_chosen = dots.branch_ids == self.chosen_branch
            layer.face_color = np.select([is_excluded[:, None], is_chosen[:, None]], [EXCLUDED, CHOSEN], INCLUDED)

    def _update_tracks(self, state: State) -> None:
        rows = np.array([(id, t, *d.head) for id, chain in state.spines.items() for t, d in chain.items()])
        if not len(rows):  # napari has no empty Tracks layer
            self._drop("tracks")
            return
        spine_ids, times, heads = rows[:, 0], rows[:, 1], rows[:, 2:]
        last_voxel = np.array(self.view.shape(state.series)) - 1
        voxels = self.view.show(heads, times, state.layout).clip(0, last_voxel)
        points = np.column_stack([times, voxels])
        data = np.column_stack([spine_ids, points[:, self._columns]])
        # Unregistered, a track mostly shows the drift of the tissue, so it is hidden until the view is aligned.
        self.put("tracks", data, Tracks, tail_width=1.5, visible=self.view.aligned)

    def set_view(self, view: View) -> None:
        was_aligned, self.view = self.view.aligned, view
        self.update()
        if self._is_present("tracks") and view.aligned != was_aligned:
            self._layers["tracks"].visible = view.aligned


def _place_backbone_dots(state: State, view: View) -> BackboneDots:
    depth, _, _ = view.shape(state.series)
    reach = int(BACKBONE_DEPTH_UM / state.voxel_size[0])
    points, ids, analysed = [np.empty((0, 4))], [np.empty(0, int)], [np.empty(0, bool)]
    for t in range(len(state.layout)):
        backbone = state.layout.backbone(t)
        positions = backbone.points[::BACKBONE_STRIDE]
        times = np.full(len(positions), t)
        voxels = view.show(positions, times, state.layout)
        own_z, yx = np.rint(voxels[:, 0]), voxels[:, 1:]
        in_field = ((yx >= 0) & (yx < state.series.shape[1:])).all(axis=1)
        for dz in range(-reach, reach + 1):
            z = own_z + dz
            inside = in_field & (z >= 0) & (z < depth)
            points.append(np.column_stack([times, z, yx])[inside])
            ids.append(backbone.ids[::BACKBONE_STRIDE][inside])
            analysed.append(state.sight.analysed[t][::BACKBONE_STRIDE][inside])
    return BackboneDots(np.vstack(points), np.concatenate(ids), np.concatenate(analysed))
