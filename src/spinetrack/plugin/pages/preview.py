"""Try detection and segmentation on the region in view."""

from itertools import count
from typing import Any

import numpy as np
from napari.layers import Labels, Layer, Points, Vectors

from spinetrack.detect.ggvf import analyse_flow
from spinetrack.model.branch import Branch
from spinetrack.model.errors import SpinetrackError
from spinetrack.model.mask import Box, box_around, corner
from spinetrack.model.series import Series
from spinetrack.model.settings import Settings
from spinetrack.model.words import number_of
from spinetrack.pipeline.candidates import CandidateFinder, sharpened
from spinetrack.pipeline.stages import started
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
Made = dict[str, tuple[type[Layer], np.ndarray, dict[str, Any]]]


def clear_preview(session: Session) -> None:
    for layer in [layer for layer in session.viewer.layers if layer.name.startswith(PREFIX)]:
        session.viewer.layers.remove(layer)


def preview(session: Session, steps: list[str]) -> None:
    viewer, choice, settings = session.viewer, session.choice, session.settings
    if choice is None:
        series, placement = session.state.series, session.layers.placement
        if session.layers.view != View():
            raise SpinetrackError("A preview lies on the raw image. Switch off Aligned view and Projection first.")
    else:
        series = choice.series
        placement = calibrate(choice.source[0], series, choice.source[1]) if choice.source else placement_of(series)
    scale, translate = (np.array(placement[name], float) for name in ("scale", "translate"))
    camera = camera_of(viewer)
    centre = np.array(camera.center[-2:])
    half = np.array(canvas_size_of(viewer)) / camera.zoom / 2
    t, box = 0, tuple(slice(0, n) for n in series.shapes[0])
    if shown := choice is None or choice.source is not None:
        t = int(
            np.clip(round((np.r_[0, viewer.dims.point][-len(scale)] - translate[0]) / scale[0]), 0, len(series) - 1)
        )
        box = box_around(
            np.r_[0, centre - translate[-2:]], [np.inf, *half + MARGIN_UM], series.voxel_size, series.shapes[t]
        )

    def done(made: Made) -> None:
        clear_preview(session)
        if not shown:  # nothing of these files is on the canvas yet
            image = ImageArray(Pixels(series), State.empty(series, settings), View())
            viewer.add_image(image, name=f"{PREFIX}image", rgb=False, **placement)
        where = {**placement, "translate": translate + np.r_[t, corner(box)[-series.ndim :]] * scale}
        for name, (kind, data, options) in made.items():
            viewer.add_layer(kind(data, name=PREFIX + name, **where, **options))
        session.say(f"The preview found {number_of(made['spines'][1].max(), 'spine')}. The project is unchanged.")

    session.tasks.start("Previewing", lambda _: _compute(series, t, box, settings, steps), done)


def _compute(series: Series, t: int, box: Box, settings: Settings, steps: list[str]) -> Made:
    image, voxel_size, axes = series.image(t), np.array(series.voxel_size), slice(-series.ndim, None)
    branches: list[Branch] = [
        b.shifted(-corner(box) * voxel_size) for b in trace_branches(image, voxel_size, settings.tracing)
    ]
    image = image[box]
    made: Made = {}
    labels = np.zeros(image.shape, np.uint16)
    found = CandidateFinder(
        t, image, voxel_size, branches, settings, [], count(), started(series, settings).model
    ).detect()
    for value, detection in enumerate((d for d in found if d.score >= settings.tracking.threshold), 1):
        labels[detection.mask.box][detection.mask.data] = value
    if steps:
        flow = analyse_flow(sharpened(image, voxel_size, settings.ggvf), voxel_size, branches, settings.ggvf)
        voxels = np.pad(flow.region.voxels[:, axes], [(0, 0), (1, 0)])
        arrows = np.stack([voxels, np.pad(flow.flow[:, axes], [(0, 0), (1, 0)])], axis=1)[
            (voxels[:, -2:] % 2 == 0).all(axis=1)
        ]
        arrows[:, 1, 1:-2] = 0  # an arrow that leaves its slice is not drawn
        colours = ["magenta"] * len(flow.spine_points) + ["cyan"] * len(flow.dendrite_points) or "cyan"
        made = {
            "foreground": (
                Labels,
                (flow.region.number >= 0).astype(np.uint8).reshape(1, *image.shape[axes]),
                {"opacity": 0.3},
            ),
            "flow": (Vectors, arrows, {"edge_width": 0.3, "length": 1.6, "edge_color": "yellow"}),
            "feature points": (
                Points,
                voxels[np.r_[flow.spine_points, flow.dendrite_points]],
                {"size": 1, "face_color": colours, "border_width": 0},
            ),
        }
    return {**{name: made[name] for name in steps}, "spines": (Labels, labels.reshape(1, *image.shape[axes]), {})}
