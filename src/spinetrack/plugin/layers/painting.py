"""napari's brush, eraser, fill and polygon, as edits of the project."""

from functools import partial
from typing import TYPE_CHECKING

from napari.layers import Labels
from qtpy.QtCore import QTimer

from spinetrack.edits import masks
from spinetrack.state.state import State

if TYPE_CHECKING:
    from spinetrack.plugin.session import Session


def connect_painting(session: "Session", layer: Labels) -> None:
    """napari's own history cannot be listened to, so its undo and redo are replaced by the project's."""
    layer.undo, layer.redo = partial(session.attempt, session.undo), partial(session.attempt, session.redo)
    layer.events.paint.connect(lambda: _painted(session))
    layer.metadata["spinetrack"] = lambda: session


def _painted(session: "Session") -> None:
    layers = session.layers
    strokes = layers.labels.data.take_strokes()
    if not strokes:  # outside a drag, napari announces a stroke before it writes it
        QTimer.singleShot(0, lambda: _painted(session) if layers.labels.data.strokes else None)
        return

    def paint(state: State) -> State:
        for t, voxels, spine_id in strokes:
            if layers.view.projected:
                voxels = masks.lifted(state, t, voxels[:, 1:], spine_id, session.history.image)
            state = masks.paint(state, t, voxels, spine_id)
        return state

    session.attempt(lambda: session.edit("paint", paint))
    if session.failed:
        layers.labels.refresh()
