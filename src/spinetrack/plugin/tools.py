"""The edits that the sheet and the canvas share, and what a click on the canvas does."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, Literal

import numpy as np
from napari.layers import Labels
from qtpy.QtCore import QObject, QTimer, Signal

from spinetrack.edits import branches, following, links, masks, propagation
from spinetrack.model.detection import Detection
from spinetrack.model.errors import SpinetrackError
from spinetrack.plugin.commands import COMMANDS
from spinetrack.plugin.session import Session
from spinetrack.state.census import counts_as_absent
from spinetrack.state.state import Ref, State

Extent = Literal["here", "onward", "whole"]

PICK_UM = 0.9
DRAG_PIXELS = 4
STIMULATED = "stimulated"
NEED_A_SPINE = ("link", "swap", "merge", "split")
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

    def do(self, name: str, target: Callable[[], Ref] | None = None) -> None:
        """`target` says which spine is meant, and when. By default, the selected one at the canvas's time point."""
        session, target = self.session, target or self._on_canvas
        actions: dict[str, Callable[[Ref], None]] = {
            "unlink": self._unlink,
            "remove": self.remove,
            "remove_all": partial(self.remove, extent="whole"),
            "verify": self._verify,
            "hide": self._toggle_observable,
            "tag": self._toggle_tag,
            "backwards": partial(self._propagate, -1),
            "forwards": partial(self._propagate, 1),
        }
        if name in actions:
            actions[name](target())
        elif name == "associate":
            session.associate()
        else:
            self.arm(None if self.tool == name else name, target)

    def _on_canvas(self) -> Ref:
        return self.session.layers.t, self.session.spine_id

    def here(self) -> Detection:
        """The selected spine at the time point in view."""
        return self.session.state.find(self._on_canvas())

    def arm(self, tool: str | None, target: Callable[[], Ref] | None = None) -> None:
        """Wait for a click, or with None stop waiting."""
        session = self.session
        try:
            if target and tool in NEED_A_SPINE:
                t, spine_id = target()
                session.select(min(session.state.chain(spine_id).values(), key=lambda d: abs(d.t - t)).id)
            if tool in ("redraw", "cut") and self.branch_id is None:
                raise SpinetrackError("Choose a branch in the list first.")
            if tool:
                session.layers.labels.mode = "pan_zoom"
            self.tool, self._first_click = tool, None
            session.say(f"{COMMANDS[tool].tip} Esc cancels." if tool else "")
        finally:
            self.changed.emit()

    def remove(self, ref: Ref, extent: Extent = "here") -> None:
        state, (t, spine_id) = self.session.state, ref
        chain = state.chain(spine_id)
        if extent == "here" and t not in chain:
            self._rule_out(t, spine_id)
            return
        if extent == "here":
            name, gone = "remove", [state.find(ref)]
        elif extent == "onward":
            name, gone = "remove from here on", [d for d in chain.values() if d.t >= t]
        else:
            name, gone = "remove the whole spine", list(chain.values())
        self.session.edit(name, partial(links.remove, detections=gone))

    def _rule_out(self, t: int, spine_id: int) -> None:
        if counts_as_absent(self.session.state, spine_id, t):
            raise SpinetrackError(f"There is no spine here to remove. Spine {spine_id} counts as absent already.")
        state = masks.rule_out(self.session.state, spine_id, t, self.session.history.image)
        if not counts_as_absent(state, spine_id, t):
            raise SpinetrackError("This place is out of the image, or on a stretch that is not observable or traced.")
        self.session.edit(f"spine {spine_id} is absent at t = {t}", lambda _: state)

    def add(self, t: int, position: np.ndarray, spine_id: int = 0, branch_id: int = 0, *, follow: bool = True) -> None:
        """Unless told otherwise, it follows its light through time. `following.point_out` explains the rest."""
        before, images = self.session.state, self.session.history.image
        state, id = following.point_out(before, t, position, images, spine_id, branch_id)
        name = "move" if t in before.chains.get(spine_id, ()) else "add"
        self._create(name, following.follow_light(state, state.detections[id], images) if follow else state, id)

    def _unlink(self, ref: Ref) -> None:
        state, (t, spine_id) = self.session.state, ref
        if not (earlier := [d for d in state.chain(spine_id).values() if d.t < t]):
            raise SpinetrackError("This spine begins here. Choose it at the time point after the link to cut.")
        self.session.edit("unlink", partial(links.unlink, a=earlier[-1], b=state.find(ref)))

    def _verify(self, ref: Ref) -> None:
        self.session.edit("verify", partial(links.verify, spine_ids=[ref[1]]))

    def _toggle_tag(self, ref: Ref) -> None:
        text = "" if self.session.state.tag_of(ref[1]) else STIMULATED
        self.session.edit("tag" if text else "untag", partial(links.set_tag, spine_id=ref[1], text=text), solve=False)

    def _bind_keys(self, labels: Labels) -> None:
        keys: dict[str, Callable[[], None]] = {c.key: partial(self.do, name) for name, c in COMMANDS.items() if c.key}
        keys["Escape"] = partial(self.arm, None)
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
            self.add(t, position)
        elif self.tool == "split":
            state, images = self.session.state, self.session.history.image
            self._create("split", *masks.split(state, state.find((t, self.session.spine_id)), position, images))
        elif self.tool in ("trace", "redraw", "cut"):
            self._click_branch(t, position)
        else:
            self.pick(_spine_near(self.session.state, t, position))

    def pick(self, detection: Detection | None, *, go: bool = False) -> None:
        """A detection was clicked: in the image or the table."""
        session, tool, first = self.session, self.tool, self.session.selection
        if tool not in ("link", "swap", "merge") or first is None or first.id not in session.state.spine_of:
            session.select(detection.id if detection else None, go=go)
            session.say("" if detection else "There is no spine here. To add one, press A and click.")
            return
        if detection is None:
            raise SpinetrackError(f"There is no spine at this place. {COMMANDS[tool].tip}")
        edits: dict[str, Callable[..., State]] = {
            "link": partial(links.link, a=first, b=detection),
            "swap": partial(
                links.swap, t=detection.t, first=session.spine_id, second=session.state.spine_of[detection.id]
            ),
            "merge": partial(masks.merge, kept=first, other=detection),
        }
        self.arm(None)
        session.edit(tool, edits[tool])
        session.select(first.id)

    def _create(self, name: str, state: State, id: int) -> None:
        self.arm(None)
        self.session.edit(name, lambda _: state)
        self.session.select(id)

    def _click_branch(self, t: int, position: np.ndarray) -> None:
        session, state, tool, first = self.session, self.session.state, self.tool, self._first_click
        if tool == "cut":
            self.arm(None)
            session.edit("cut", partial(branches.cut, t=t, id=self.branch_id or 0, position=position))
        elif first is None or first[0] != t:
            self._first_click = t, position
            session.say("Now click the other end. Esc cancels.")
        else:
            self.arm(None)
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

    def _propagate(self, step: int, ref: Ref) -> None:
        session, state = self.session, self.session.state
        start = state.find(ref)

        def done(result: tuple[State, str]) -> None:
            session.finish_edit("propagate", result[0])
            session.say(result[1])

        session.tasks.start("Propagating", lambda progress: propagation.propagate(state, start, step, progress), done)

    def _toggle_observable(self, ref: Ref) -> None:
        session, (t, spine_id) = self.session, ref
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
        if session.is_open and not session.canvas_hidden:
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
