"""Try detection and segmentation on the region in view."""

from itertools import count
from typing import Any, NamedTuple

import numpy as np
from napari.components import ViewerModel
from napari.layers import Labels, Layer, Points, Vectors

from spinetrack.detect.ggvf import analyse_flow
from spinetrack.model.branch import Branch
from spinetrack.model.errors import SpinetrackError
from spinetrack.model.mask import Box, box_around, corner
from spinetrack.model.series import Series
from spinetrack.model.settings import Settings
from spinetrack.model.words import number_of
from spinetrack.pipeline.candidates import CandidateFinder, sharpen_if_asked
from spinetrack.pipeline.stages import make_initial_state
from spinetrack.plugin.layers.arrays import ImageArray, View
from spinetrack.plugin.layers.camera import camera_of, canvas_size_of
from spinetrack.plugin.layers.source import calibrate, placement_of
from spinetrack.plugin.session import Session
from spinetrack.project.pixels import Pixels
from spinetrack.state.state import State
from spinetrack.trace.linking import trace_branches

FLOW_LAYERS = {
    "foreground": "The voxels above the threshold.",
    "flow": "The gradient vector flow, which points to the middle of each object.",
    "feature points": "Where the flow ends: magenta in spines, cyan in dendrites.",
}
PREFIX = "preview: "
MARGIN_UM = 2.0
"""The region that is analysed reaches this far beyond the canvas."""
ARROW_SPACING_PIXELS = 2
FOREGROUND_STYLE = {"opacity": 0.3}
FLOW_STYLE = {"edge_width": 0.3, "length": 1.6, "edge_color": "yellow"}


class _Planned(NamedTuple):
    """A layer that is yet to be made, on the GUI thread. Its data have the axes T, (Z,) Y, X, with one time point."""

    kind: type[Layer]
    data: np.ndarray
    style: dict[str, Any]


def clear_preview(session: Session) -> None:
    for layer in [layer for layer in session.viewer.layers if layer.name.startswith(PREFIX)]:
        session.viewer.layers.remove(layer)


def start_preview(session: Session, steps: list[str]) -> None:
    """Add a layer of the spines that the settings find, and one for each of `steps`, which are keys of FLOW_LAYERS."""
    viewer = session.viewer
    settings = session.settings
    series, placement = _find_input(session)
    scale = np.array(placement["scale"], float)
    translate = np.array(placement["translate"], float)
    is_on_canvas = session.choice is None or session.choice.source is not None
    if is_on_canvas:
        t, box = _find_region_in_view(viewer, series, scale, translate)
    else:
        t = 0
        box = tuple(slice(0, size) for size in series.shapes[t])

    def done(planned: dict[str, _Planned]) -> None:
        clear_preview(session)
        if not is_on_canvas:
            image = ImageArray(Pixels(series), State.empty(series, settings), View())
            viewer.add_image(image, name=f"{PREFIX}image", rgb=False, **placement)
        first_voxel = np.r_[t, corner(box)[-series.ndim :]]
        where = {**placement, "translate": translate + first_voxel * scale}
        for name, layer in planned.items():
            viewer.add_layer(layer.kind(layer.data, name=PREFIX + name, **where, **layer.style))
        spines = number_of(planned["spines"].data.max(), "spine")
        session.say(f"The preview found {spines}. The project is unchanged.")

    session.tasks.start("Previewing", lambda _: _plan_layers(series, t, box, settings, steps), done)


def _find_input(session: Session) -> tuple[Series, dict[str, Any]]:
    """The series of the Open page or else of the project, and the keywords that place a layer on it."""
    choice = session.choice
    if choice is None:
        if session.layers.view != View():
            raise SpinetrackError("A preview lies on the raw image. Switch off Aligned view and Projection first.")
        return session.state.series, session.layers.placement
    if choice.source:
        return choice.series, calibrate(choice.source.layer, choice.series, choice.source.axes)
    return choice.series, placement_of(choice.series)


def _find_region_in_view(
    viewer: ViewerModel, series: Series, scale: np.ndarray, translate: np.ndarray
) -> tuple[int, Box]:
    """The time point and the voxels that the canvas shows, with a margin and at all depths."""
    sliders = np.r_[0, viewer.dims.point]  # the 0 stands in for the time of a viewer that has no such axis
    world_time = sliders[-len(scale)]
    frame = round((world_time - translate[0]) / scale[0])
    t = int(np.clip(frame, 0, len(series) - 1))

    camera = camera_of(viewer)
    centre_yx = np.array(camera.center[-2:]) - translate[-2:]
    reach_yx = np.array(canvas_size_of(viewer)) / camera.zoom / 2 + MARGIN_UM
    return t, box_around(np.r_[0, centre_yx], [np.inf, *reach_yx], series.voxel_size, series.shapes[t])


def _plan_layers(series: Series, t: int, box: Box, settings: Settings, steps: list[str]) -> dict[str, _Planned]:
    """The branches are traced in the whole image, and the spines are looked for in the box alone."""
    image = series.image(t)
    voxel_size = np.array(series.voxel_size)
    shift = -corner(box) * voxel_size
    branches = [branch.shifted(shift) for branch in trace_branches(image, voxel_size, settings.tracing)]
    image = image[box]

    model = make_initial_state(series, settings).model
    candidates = CandidateFinder(t, image, voxel_size, branches, settings, [], count(), model).detect()
    spines = [candidate for candidate in candidates if candidate.score >= settings.tracking.threshold]
    labels = np.zeros(image.shape, np.uint16)
    for label, spine in enumerate(spines, 1):
        labels[spine.mask.box][spine.mask.data] = label

    planned = {}
    if steps:
        flow_layers = _plan_flow_layers(image, voxel_size, branches, settings, series.ndim)
        planned = {name: flow_layers[name] for name in steps}
    planned["spines"] = _Planned(Labels, labels.reshape(1, *image.shape[-series.ndim :]), {})
    return planned


def _plan_flow_layers(
    image: np.ndarray, voxel_size: np.ndarray, branches: list[Branch], settings: Settings, ndim: int
) -> dict[str, _Planned]:
    """Each of FLOW_LAYERS."""
    flow = analyse_flow(sharpen_if_asked(image, voxel_size, settings.ggvf), voxel_size, branches, settings.ggvf)
    foreground = (flow.region.number >= 0).astype(np.uint8).reshape(1, *image.shape[-ndim:])
    voxels = _to_layer_axes(flow.region.voxels, ndim)

    directions = _to_layer_axes(flow.flow, ndim)
    if ndim == 3:
        directions[:, 1] = 0  # z: an arrow that leaves its slice is not drawn
    has_arrow = (voxels[:, -2:] % ARROW_SPACING_PIXELS == 0).all(axis=1)
    arrows = np.stack([voxels, directions], axis=1)[has_arrow]

    points = voxels[np.r_[flow.spine_points, flow.dendrite_points]]
    colours = ["magenta"] * len(flow.spine_points) + ["cyan"] * len(flow.dendrite_points)
    return {
        "foreground": _Planned(Labels, foreground, FOREGROUND_STYLE),
        "flow": _Planned(Vectors, arrows, FLOW_STYLE),
        "feature points": _Planned(Points, points, {"size": 1, "face_color": colours or "cyan", "border_width": 0}),
    }


def _to_layer_axes(zyx: np.ndarray, ndim: int) -> np.ndarray:
    """(N, 3) rows of z, y, x as new rows of t, (z,) y, x, where t is 0."""
    return np.pad(zyx[:, -ndim:], [(0, 0), (1, 0)])
