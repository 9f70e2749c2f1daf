"""The edits that the sheet and the canvas share, and what a click on the canvas does."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, Literal, NamedTuple

import numpy as np
from napari.layers import Labels
from qtpy.QtCore import QObject, QTimer, Signal

from spinetrack.edits import branches, following, links, masks, propagation
from spinetrack.model.detection import Detection
from spinetrack.model.errors import SpinetrackError
from spinetrack.model.progress import Progress
from spinetrack.plugin.commands import COMMANDS
from spinetrack.plugin.session import Session
from spinetrack.state.census import counts_as_absent
from spinetrack.state.state import Ref, State

Extent = Literal["here", "onward", "whole"]

PICK_UM = 0.9
"""A click picks a spine whose mask comes this near."""
DEPTH_WEIGHT = 0.15
"""How much a distance in z counts in that, against one in y or x."""
HEAD_REACH_UM = 6
"""Only spines whose head is nearer than this to the click, in y and in x, are looked at."""
DRAG_PIXELS = 4
"""If the pointer moves further between press and release, it is a drag and no click."""
LEFT_BUTTON = 1
EARLIER, LATER = -1, 1
STIMULATED = "stimulated"
NEED_A_SECOND_SPINE = ("link", "swap", "merge")
NEED_A_SPINE = (*NEED_A_SECOND_SPINE, "split")
NEED_A_BRANCH = ("redraw", "cut")
BRANCH_TOOLS = ("trace", *NEED_A_BRANCH)
CLICK_TOOLS = ("add", *NEED_A_SPINE, *BRANCH_TOOLS)
CHOOSE_A_BRANCH = "Choose a branch in the list first."


class _Click(NamedTuple):
    t: int
    position: np.ndarray


class Tools(QObject):
    """A tool waits for a click. Without one, a click selects."""

    changed = Signal()

    def __init__(self, session: Session) -> None:
        super().__init__(session)
        self.session = session
        self.tool: str | None = None
        self.branch_id: int | None = None
        self._first_click: _Click | None = None
        session.viewer.mouse_drag_callbacks.append(self._follow_mouse)
        self._soon = QTimer(self, singleShot=True, interval=0)  # layers must not change inside napari's events
        self._soon.timeout.connect(self._ring_selection)
        session.viewer.dims.events.point.connect(self._moved)
        session.selection_changed.connect(self._ring_selection)
        session.labels_made.connect(self._bind_keys)
        if session.is_open:
            self._bind_keys(session.layers.labels)

    @classmethod
    def of(cls, session: Session) -> "Tools":
        return session.findChild(cls) or cls(session)

    def do(self, name: str, target: Callable[[], Ref] | None = None) -> None:
        """`target` says which spine is meant, and when. By default, the selected one at the canvas's time point."""
        target = target or self._on_canvas
        actions: dict[str, Callable[[Ref], None]] = {
            "unlink": self._unlink,
            "remove": self.remove,
            "remove_all": partial(self.remove, extent="whole"),
            "verify": self._verify,
            "hide": self._toggle_observable,
            "tag": self._toggle_tag,
            "backwards": partial(self._propagate, EARLIER),
            "forwards": partial(self._propagate, LATER),
        }
        if name in actions:
            actions[name](target())
        elif name == "associate":
            self.session.associate()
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
                session.select(nearest_in_time(session.state, spine_id, t).id)
            if tool in NEED_A_BRANCH and self.branch_id is None:
                raise SpinetrackError(CHOOSE_A_BRANCH)
            if tool:
                session.layers.labels.mode = "pan_zoom"
            self.tool = tool
            self._first_click = None
            session.say(f"{COMMANDS[tool].tip} Esc cancels." if tool else "")
        finally:
            self.changed.emit()

    def remove(self, ref: Ref, extent: Extent = "here") -> None:
        state = self.session.state
        t, spine_id = ref
        chain = state.chain(spine_id)
        if extent == "here" and t not in chain:
            self._rule_out(t, spine_id)
            return
        if extent == "here":
            name = "remove"
            gone = [state.find(ref)]
        elif extent == "onward":
            name = "remove from here on"
            gone = [d for d in chain.values() if d.t >= t]
        else:
            name = "remove the whole spine"
            gone = list(chain.values())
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
        before = self.session.state
        images = self.session.history.image
        state, id = following.point_out(before, t, position, images, spine_id, branch_id)
        name = "move" if t in before.chains.get(spine_id, ()) else "add"
        if follow:
            state = following.follow_light(state, state.detections[id], images)
        self._create(name, state, id)

    def _unlink(self, ref: Ref) -> None:
        state = self.session.state
        t, spine_id = ref
        earlier = [d for d in state.chain(spine_id).values() if d.t < t]
        if not earlier:
            raise SpinetrackError("This spine begins here. Choose it at the time point after the link to cut.")
        self.session.edit("unlink", partial(links.unlink, a=earlier[-1], b=state.find(ref)))

    def _verify(self, ref: Ref) -> None:
        _, spine_id = ref
        self.session.edit("verify", partial(links.verify, spine_ids=[spine_id]))

    def _toggle_tag(self, ref: Ref) -> None:
        _, spine_id = ref
        text = "" if self.session.state.tag_of(spine_id) else STIMULATED
        self.session.edit("tag" if text else "untag", partial(links.set_tag, spine_id=spine_id, text=text), solve=False)

    def _bind_keys(self, labels: Labels) -> None:
        def bind(key: str, action: Callable[[], None]) -> None:
            labels.bind_key(key, lambda _: self.session.attempt(action), overwrite=True)

        for name, command in COMMANDS.items():
            if command.key:
                bind(command.key, partial(self.do, name))
        bind("Escape", partial(self.arm, None))

    def _follow_mouse(self, viewer: Any, event: Any) -> Iterator[None]:
        """napari starts this at a press, and resumes it at each move and at the release, with `event` updated."""
        pressed_at = np.array(event.pos)
        world = event.position
        if not self.session.is_open or event.button != LEFT_BUTTON or viewer.dims.ndisplay != 2:
            return
        if getattr(viewer.layers.selection.active, "mode", "pan_zoom") != "pan_zoom":
            return
        yield
        while event.type == "mouse_move":
            yield
        if np.abs(event.pos - pressed_at).max() <= DRAG_PIXELS:
            layers = self.session.layers
            t, voxel = layers.voxel_at(world)
            self.session.attempt(lambda: self.click(t, layers.view.locate(voxel, t, self.session.state.layout)))

    def click(self, t: int, position: np.ndarray) -> None:
        """`position` is in µm, without z if it comes from a projection."""
        if self.tool == "add":
            self.add(t, position)
        elif self.tool == "split":
            self._split(t, position)
        elif self.tool in BRANCH_TOOLS:
            self._click_branch(t, position)
        else:
            self.pick(_find_spine_near(self.session.state, t, position))

    def pick(self, detection: Detection | None, *, go: bool = False) -> None:
        """A detection was clicked: in the image or the table."""
        session = self.session
        tool = self.tool
        first = session.selection
        if tool not in NEED_A_SECOND_SPINE or first is None or first.id not in session.state.spine_of:
            session.select(detection.id if detection else None, go=go)
            session.say("" if detection else "There is no spine here. To add one, press A and click.")
            return
        if detection is None:
            raise SpinetrackError(f"There is no spine at this place. {COMMANDS[tool].tip}")
        second_spine = session.state.spine_of[detection.id]
        edits: dict[str, Callable[..., State]] = {
            "link": partial(links.link, a=first, b=detection),
            "swap": partial(links.swap, t=detection.t, first=session.spine_id, second=second_spine),
            "merge": partial(masks.merge, kept=first, other=detection),
        }
        self.arm(None)
        session.edit(tool, edits[tool])
        session.select(first.id)

    def _split(self, t: int, position: np.ndarray) -> None:
        session = self.session
        whole = session.state.find((t, session.spine_id))
        state, id = masks.split(session.state, whole, position, session.history.image)
        self._create("split", state, id)

    def _create(self, name: str, state: State, id: int) -> None:
        """Finish an edit that has made the detection `id`, and select that."""
        self.arm(None)
        self.session.edit(name, lambda _: state)
        self.session.select(id)

    def _click_branch(self, t: int, position: np.ndarray) -> None:
        first = self._first_click
        if self.tool == "cut":
            self.arm(None)
            self.session.edit("cut", partial(branches.cut, t=t, id=self.branch_id or 0, position=position))
        elif first is None or first.t != t:
            self._first_click = _Click(t, position)
            self.session.say("Now click the other end. Esc cancels.")
        else:
            redrawn = self.branch_id if self.tool == "redraw" else None
            self.arm(None)
            # Without z, each end is put at its brightest depth, whichever slice is in view.
            self._trace(t, [first.position[-2:], position[-2:]], redrawn)

    def _trace(self, t: int, ends: list[np.ndarray], redrawn: int | None) -> None:
        """Trace a new branch between two ends, or the branch `redrawn`."""
        session = self.session
        state = session.state
        images = session.history.image

        def done(result: tuple[State, int]) -> None:
            traced, self.branch_id = result
            session.finish_edit(f"trace branch {self.branch_id}", traced)

        session.tasks.start("Tracing", lambda _: branches.trace(state, t, ends, redrawn, images), done)

    def follow_branch(self) -> None:
        session = self.session
        state = session.state
        t = session.layers.t
        id = self.branch_id
        if id is None:
            raise SpinetrackError(CHOOSE_A_BRANCH)

        def done(result: tuple[State, list[int]]) -> None:
            followed, missed = result
            session.finish_edit(f"follow branch {id}", followed)
            if missed:
                times = ", ".join(map(str, missed))
                session.say(f"Branch {id} was not found at t = {times}. Trace it there.", failed=True)

        session.tasks.start("Following", lambda progress: branches.follow(state, t, id, progress), done)

    def _propagate(self, step: int, ref: Ref) -> None:
        session = self.session
        state = session.state
        start = state.find(ref)

        def work(progress: Progress) -> tuple[State, str]:
            return propagation.propagate(state, start, step, progress)

        def done(result: tuple[State, str]) -> None:
            propagated, message = result
            session.finish_edit("propagate", propagated)
            session.say(message)

        session.tasks.start("Propagating", work, done)

    def _toggle_observable(self, ref: Ref) -> None:
        session = self.session
        t, spine_id = ref
        elsewhere = [d.id for d in session.state.chain(spine_id).values() if d.t != t]
        hidden = links.is_hidden(session.state, spine_id, t)
        session.edit(
            "observable" if hidden else "unobservable",
            partial(links.set_observable, spine_id=spine_id, t=t, observable=hidden),
        )
        session.select(elsewhere[0] if elsewhere else session.selected)

    def _moved(self) -> None:
        if self.session.is_open and (self.session.selected or self.session.layers.view.projected):
            self._soon.start()

    def _ring_selection(self) -> None:
        """Ring the selected spine, or its empty place, at the time point in view."""
        session = self.session
        if session.is_open and not session.canvas_hidden:
            session.layers.stay_on_projection()
            t = session.layers.t
            session.layers.mark(t, self._place_of_selection(t))

    def _place_of_selection(self, t: int) -> np.ndarray | None:
        state = self.session.state
        selection = self.session.selection
        if selection is None or t >= len(state.candidates):
            return None
        if spine_id := state.spine_of.get(selection.id):
            return state.place(spine_id, t)
        return self.session.head_at(selection, t)


def nearest_in_time(state: State, spine_id: int, t: int) -> Detection:
    """A spine's detection at time point `t`, or else the one nearest to that."""
    return min(state.chain(spine_id).values(), key=lambda detection: abs(detection.t - t))


def _find_spine_near(state: State, t: int, position: np.ndarray) -> Detection | None:
    """The spine nearest to a click. Depth counts little, so that the right slice need not be in view."""
    axes = slice(-len(position), None)  # a click on a projection has no z
    weights = np.array([DEPTH_WEIGHT, 1, 1])[axes]
    distances = {}
    for detection in state.at(t).values():
        if np.abs(detection.head[1:] - position[-2:]).max() < HEAD_REACH_UM:
            points = (detection.mask.voxels * state.voxel_size)[:, axes]
            distance = np.linalg.norm(points * weights - position * weights, axis=1).min()
            if distance <= PICK_UM:
                distances[detection] = distance
    return min(distances, key=distances.__getitem__, default=None)
