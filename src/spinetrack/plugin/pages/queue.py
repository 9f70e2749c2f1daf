"""The reviewer's place in the review queue."""

from functools import partial

from qtpy.QtCore import QObject, Signal

from spinetrack.edits import review
from spinetrack.edits.review import Decision
from spinetrack.model.errors import SpinetrackError
from spinetrack.plugin.session import Session
from spinetrack.state.state import State

FILTERS = {
    "Everything": ("spine", "candidate", "link", "gap", "gain", "loss"),
    "Detections": ("spine", "candidate"),
    "Links": ("link",),
    "Gains": ("gain",),
    "Losses": ("loss",),
    "Gaps": ("gap",),
    "My edits": ("edit",),
}
FIELD_UM = 18.0
"""A question is shown with no more than this much of the image in view."""


class Queue(QObject):
    """`current` is the question on screen. An answer always goes to that one."""

    changed = Signal()

    def __init__(self, session: Session) -> None:
        super().__init__(session)
        self.session, self.filter = session, "Everything"
        self.current: Decision | None = None
        self._passed: set[tuple[str, int]] = set()
        self._known: tuple[State, list[Decision]] | None = None
        session.opened.connect(self._restart)

    @property
    def decisions(self) -> list[Decision]:
        if self._known is None or self._known[0] is not self.session.state:
            self._known = self.session.state, review.decisions(self.session.state)
        return [d for d in self._known[1] if d.kind in FILTERS[self.filter]]

    @property
    def waiting(self) -> list[Decision]:
        return [
            d for d in self.decisions if (d.kind == "edit" or not d.answered) and (d.kind, d.id) not in self._passed
        ]

    @property
    def asking(self) -> Decision | None:
        """The current question, unless an edit has made it void."""
        if not (self.current and self.session.is_open):
            return None
        key = (self.current.kind, self.current.id, self.current.other)
        return next((d for d in self.decisions if (d.kind, d.id, d.other) == key), None)

    def set_filter(self, name: str) -> None:
        self.filter = name
        self._restart()
        self.show(next(iter(self.waiting), None))

    def show(self, decision: Decision | None) -> None:
        self.current = decision
        if decision:
            camera = self.session.layers.camera
            camera.zoom = max(camera.zoom, min(self.session.viewer.canvas.size) / FIELD_UM)
            self.session.select(decision.id, go=True)
        self.changed.emit()

    def answer(self, yes: bool) -> None:
        if (decision := self.asking) is None:
            self.skip()
            raise SpinetrackError("No question was on screen. Now one is, if any is left.")
        name = f"{'yes' if yes else 'no'} to {decision.title(self.session.state)}"
        self.session.edit(name, partial(review.answer, decision=decision, yes=yes))
        if decision.kind == "edit":
            self._passed.add((decision.kind, decision.id))
        self.show(next(iter(self.waiting), None))

    def skip(self) -> None:
        if decision := self.asking:
            self._passed.add((decision.kind, decision.id))
        if not self.waiting:
            self._passed.clear()
        self.show(next(iter(self.waiting), None))

    def _restart(self) -> None:
        self.current, self._passed = None, set()
        self.changed.emit()
