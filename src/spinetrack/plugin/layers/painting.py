"""napari's brush, eraser, fill and polygon, as edits of the project."""

from functools import partial

from napari.layers import Labels
from qtpy.QtCore import QTimer

from spinetrack.edits import masks
from spinetrack.plugin.workspace import Workspace
from spinetrack.state.state import State


def connect_painting(workspace: Workspace, layer: Labels) -> None:
    """napari's own history cannot be listened to, so its undo and redo are replaced by the project's."""
    layer.undo = partial(workspace.attempt, workspace.undo)
    layer.redo = partial(workspace.attempt, workspace.redo)
    layer.events.paint.connect(lambda: _apply_strokes(workspace))


def _apply_strokes(workspace: Workspace) -> None:
    layers = workspace.layers
    strokes = layers.labels.data.take_strokes()
    if not strokes:  # outside a drag, napari announces a stroke before it writes it
        QTimer.singleShot(0, lambda: _apply_strokes(workspace) if layers.labels.data.strokes else None)
        return

    def paint(state: State) -> State:
        for t, voxels, spine_id in strokes:
            if layers.view.projected:
                voxels = masks.lift_to_voxels(state, t, voxels[:, 1:], spine_id, workspace.history.image)
            state = masks.paint(state, t, voxels, spine_id)
        return state

    workspace.attempt(lambda: workspace.edit("paint", paint))
    if workspace.failed:
        layers.labels.refresh()
