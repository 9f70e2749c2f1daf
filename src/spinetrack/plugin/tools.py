"""What clicks and keys do on the canvas."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from napari.layers import Labels
from qtpy.QtCore import QObject, QTimer, Signal

from spinetrack.edits import branches, links, masks, propagation
from spinetrack.model.detection import Detection
from spinetrack.model.errors import SpinetrackError
from spinetrack.plugin.session import Session
from spinetrack.state.state import State

PICK_UM = 0.9
DRAG_PIXELS = 4


@dataclass(frozen=True)
class Command:
    label: str
    key: str
    tip: str


COMMANDS = {
    "add": Command("Add", "A", "Click the head of a spine that was missed."),
    "link": Command("Link", "K", "Click the same spine at another time point."),
    "unlink": Command("Unlink", "U", "Click this spine at a time point where it is another one."),
    "swap": Command("Swap", "W", "Click the spine to exchange ids with, from this time point on."),
    "merge": Command("Merge", "G", "Click the mask that is part of this spine."),
    "split": Command("Split", "S", "Click the part of this mask that is another spine."),
    "remove": Command("Remove", "R", "Remove the spine at this time point."),
    "remove_all": Command("Remove all", "Shift-R", "Remove the spine at all time points."),
    "verify": Command("Verify", "V", "Lock the spine's detections, links and ends as they are."),
    "hide": Command(
        "Unobservable", "O", "The spine cannot be seen at this time point, so it is no loss. Again to revert."
    ),
    "backwards": Command("◀ Propagate", "Shift-B", "Carry this mask to earlier time points."),
    "forwards": Command("Propagate ▶", "Shift-F", "Carry this mask to later time points."),
    "associate": Command("Re-run association", "Shift-A", "Choose and link spines again under your corrections."),
    "trace": Command("Trace new", "", "Click one end of the branch, then the other."),
    "redraw": Command(
        "Redraw or extend", "", "Click two points. On the chosen branch they redraw it, beyond it they extend it."
    ),
    "cut": Command("Cut", "", "Click where the chosen branch should end at this time point. Its longer side stays."),
}
NEED_A_SPINE = ("link", "unlink", "swap", "merge", "split")
CLICK_TOOLS = ("add", *NEED_A_SPINE, "trace", "redraw", "cut")


class Tools(QObject):
    """A tool waits for a click. Without one, a click selects."""

    changed = Signal()

    def __init__(self, session: Session) -> None:
        super().__init__(session)
        self.session = session
        self.tool: str | None = None
        self.branch_id: int | None = None
        self._first_click: tuple[int, np.ndarray] | None = None
        session.viewer.mouse_drag_callbacks.append(self._mouse)
        self._soon = QTimer(self, singleShot=True, interval=0)  # layers must not change inside napari's events
        self._soon.timeout.connect(self._mark)
        session.viewer.dims.events.point.connect(self._moved)
        session.selection_changed.connect(self._mark)
        session.labels_made.connect(self._bind_keys)
        if session.is_open:
            self._bind_keys(session.layers.labels)

    @classmethod
    def of(cls, session: Session) -> "Tools":
        return session.findChild(cls) or cls(session)

    def do(self, name: str) -> None:
        session = self.session
        if name in CLICK_TOOLS:
            self._arm(None if self.tool == name else name)
        elif name == "associate":
            session.associate()
        elif name == "remove":
            session.edit("remove", partial(links.remove, detections=[self.here()]))
        elif name == "remove_all":
            session.edit("remove all", partial(links.remove, detections=session.state.chain(session.spine_id).values()))
        elif name == "verify":
            session.edit("verify", partial(links.verify, spine_ids=[session.spine_id]))
        elif name == "hide":
            self._toggle_observable()
        else:
            self._propagate(1 if name == "forwards" else -1)

    def here(self) -> Detection:
        """The selected spine at the time point in view."""
        return self.session.state.find((self.session.layers.t, self.session.spine_id))

    def _arm(self, tool: str | None) -> None:
        session = self.session
        try:
            if tool in NEED_A_SPINE:
                session.select(
                    self.here().id if session.layers.t in session.state.chain(session.spine_id) else session.selected
                )
            if tool in ("redraw", "cut") and self.branch_id is None:
                raise SpinetrackError("Choose a branch in the list first.")
            if tool:
                session.layers.labels.mode = "pan_zoom"
            self.tool, self._first_click = tool, None
            session.say(f"{COMMANDS[tool].tip} Esc cancels." if tool else "")
        finally:
            self.changed.emit()

    def _bind_keys(self, labels: Labels) -> None:
        keys: dict[str, Callable[[], None]] = {c.key: partial(self.do, name) for name, c in COMMANDS.items() if c.key}
        keys["Escape"] = partial(self._arm, None)
        for key, action in keys.items():
            labels.bind_key(key, lambda _, action=action: self.session.attempt(action), overwrite=True)

    def _mouse(self, viewer: Any, event: Any) -> Iterator[None]:
        start, world = np.array(event.pos), event.position
        if not self.session.is_open or event.button != 1 or viewer.dims.ndisplay != 2:
            return
        if getattr(viewer.layers.selection.active, "mode", "pan_zoom") != "pan_zoom":
            return
        yield
        while event.type == "mouse_move":
            yield
        if np.abs(event.pos - start).max() <= DRAG_PIXELS:
            layers = self.session.layers
            t, voxel = layers.voxel_at(world)
            self.session.attempt(lambda: self.click(t, layers.view.locate(voxel, t, self.session.state.layout)))

    def click(self, t: int, position: np.ndarray) -> None:
        """`position` is in µm, without z if it comes from a projection."""
        if self.tool == "add":
            self._create("add", lambda state: masks.add(state, t, position, self.session.history.image))
        elif self.tool == "split":
            detection = self.here()
            self._create("split", lambda state: masks.split(state, detection, position, self.session.history.image))
        elif self.tool in ("trace", "redraw", "cut"):
            self._click_branch(t, position)
        else:
            self.pick(_spine_near(self.session.state, t, position))

    def pick(self, detection: Detection | None, *, go: bool = False) -> None:
        """A detection was clicked: in the image or the table."""
        session, tool, first = self.session, self.tool, self.session.selection
        if tool not in ("link", "unlink", "swap", "merge") or first is None or first.id not in session.state.spine_of:
            session.select(detection.id if detection else None, go=go)
            session.say("" if detection else "There is no spine here. To add one, press A and click.")
            return
        if detection is None:
            raise SpinetrackError(f"There is no spine at this place. {COMMANDS[tool].tip}")
        edits: dict[str, Callable[..., State]] = {
            "link": partial(links.link, a=first, b=detection),
            "unlink": partial(links.unlink, a=first, b=detection),
            "swap": partial(
                links.swap, t=detection.t, first=session.spine_id, second=session.state.spine_of[detection.id]
            ),
            "merge": partial(masks.merge, kept=first, other=detection),
        }
        self._arm(None)
        session.edit(tool, edits[tool])
        session.select(first.id)

    def _create(self, name: str, edit: Callable[[State], tuple[State, int]]) -> None:
        state, id = edit(self.session.state)
        self._arm(None)
        self.session.edit(name, lambda _: state)
        self.session.select(id)

    def _click_branch(self, t: int, position: np.ndarray) -> None:
        session, state, tool, first = self.session, self.session.state, self.tool, self._first_click
        if tool == "cut":
            self._arm(None)
            session.edit("cut", partial(branches.cut, t=t, id=self.branch_id or 0, position=position))
        elif first is None or first[0] != t:
            self._first_click = t, position
            session.say("Now click the other end. Esc cancels.")
        else:
            self._arm(None)
            id, pixels = self.branch_id if tool == "redraw" else None, session.history.image

            def done(result: tuple[State, int]) -> None:
                self.branch_id = result[1]
                session.finish_edit(f"trace branch {result[1]}", result[0])

            # Without z, each end is put at its brightest depth, whichever slice is in view.
            session.tasks.start(
                "Tracing", lambda _: branches.trace(state, t, [first[1][-2:], position[-2:]], id, pixels), done
            )

    def follow_branch(self) -> None:
        session, state, t, id = self.session, self.session.state, self.session.layers.t, self.branch_id
        if id is None:
            raise SpinetrackError("Choose a branch in the list first.")

        def done(result: tuple[State, list[int]]) -> None:
            session.finish_edit(f"follow branch {id}", result[0])
            if result[1]:
                session.say(
                    f"Branch {id} was not found at t = {', '.join(map(str, result[1]))}. Trace it there.", failed=True
                )

        session.tasks.start("Following", lambda progress: branches.follow(state, t, id, progress), done)

    def _propagate(self, step: int) -> None:
        session, state, start = self.session, self.session.state, self.here()

        def done(result: tuple[State, str]) -> None:
            session.finish_edit("propagate", result[0])
            session.say(result[1])

        session.tasks.start("Propagating", lambda progress: propagation.propagate(state, start, step, progress), done)

    def _toggle_observable(self) -> None:
        session, t, spine_id = self.session, self.session.layers.t, self.session.spine_id
        chain = session.state.chain(spine_id)
        hidden = links.is_hidden(session.state, spine_id, t)
        session.edit(
            "observable" if hidden else "unobservable",
            partial(links.set_observable, spine_id=spine_id, t=t, observable=hidden),
        )
        session.select(next((d.id for d in chain.values() if d.t != t), session.selected))

    def _moved(self) -> None:
        if self.session.is_open and (self.session.selected or self.session.layers.view.projected):
            self._soon.start()

    def _mark(self) -> None:
        """Ring the selected spine, or its empty place, at the time point in view."""
        session = self.session
        if session.is_open:
            session.layers.stay_on_projection()
            state, t, selection = session.state, session.layers.t, session.selection
            place = None
            if selection and t < len(state.candidates):
                spine_id = state.spine_of.get(selection.id)
                place = (
                    state.place(spine_id, t) if spine_id else state.layout.move(selection.head[None], selection.t, t)[0]
                )
            session.layers.mark(t, place)


def _spine_near(state: State, t: int, position: np.ndarray) -> Detection | None:
    """The spine nearest to a click. Depth counts little, so that the right slice need not be in view."""
    weights = np.array([0.15, 1, 1])[-len(position) :]
    distances = {
        d: np.linalg.norm(
            (d.mask.voxels * state.voxel_size)[:, -len(position) :] * weights - position * weights, axis=1
        ).min()
        for d in state.at(t).values()
        if np.abs(d.head[1:] - position[-2:]).max() < 6
    }
    return min((d for d in distances if distances[d] <= PICK_UM), key=distances.__getitem__, default=None)
