"""Which page of the sheet is open, and the ways to go on from it."""

from collections.abc import Callable
from functools import partial

import numpy as np
from qtpy.QtCore import QObject, Signal

from spinetrack.edits import stretches
from spinetrack.model.errors import SpinetrackError
from spinetrack.plugin.session import Session
from spinetrack.results.sheet.cuttings import Cuttings, Views
from spinetrack.results.sheet.marks import EVENTS, STYLES, Mark, Sheet, time_label
from spinetrack.state import sampling
from spinetrack.state.doubts import doubt_by_page
from spinetrack.state.pages import Page, pages, places
from spinetrack.state.state import State

ACROSS = "Whole cohort"
ORDERS = {
    "In order": "Along each branch.",
    "Most doubtful first": "The unchecked page on which most mistakes are expected.",
    "At random": "Chance chooses, so that a few pages estimate what checking all would give.",
    ACROSS: "Chance chooses among all series, evenly over the animals. Checking a page saves it and brings the next.",
}
SOUGHT: dict[str, Callable[[Mark], bool]] = {
    "spine": lambda mark: True,
    "gain or loss": lambda mark: mark.kind in EVENTS,
    "doubt": lambda mark: mark.doubtful,
}


class Pager(QObject):
    """A page is remembered by a place on it, since edits cut the pages anew."""

    turned = Signal()

    def __init__(self, session: Session) -> None:
        super().__init__(session)
        self.session, self.order = session, "In order"
        self.channel: int | None = None
        self.in_front = False
        self.disagreements: list[tuple[str, int, np.ndarray]] = []  # what, t, where
        self.pointed: tuple[int, np.ndarray] | None = None  # the disagreement that is shown
        self._place = 0, 0.0
        self._sheet: Sheet | None = None
        self._views: tuple[object, Cuttings[Views]] | None = None
        session.opened.connect(self._restart)
        session.picked.connect(self._follow_selection)

    @classmethod
    def of(cls, session: Session) -> "Pager":
        return session.findChild(cls) or cls(session)

    @property
    def pages(self) -> list[Page]:
        if not (listed := pages(self.session.state)):
            raise SpinetrackError("There is no branch to show. Tick or trace one, under Proofread > Branches.")
        return listed

    @property
    def number(self) -> int:
        """From 0. If the place is on no page any more, the nearest."""
        id, along = self._place
        return int(np.argmin([1e6 * (p.branch_id != id) + max(p.start - along, along - p.end, 0) for p in self.pages]))

    @property
    def sheet(self) -> Sheet:
        state, page = self.session.state, self.pages[self.number]
        if self._sheet is None or self._sheet.state is not state or self._sheet.page != page:
            self._sheet = Sheet(state, page)
        return self._sheet

    @property
    def views(self) -> Cuttings[Views]:
        state = self.session.state
        key = state.layout, self.channel
        if self._views is None or self._views[0] != key:
            image = partial(self.session.history.image, channel=self.channel)
            self._views = key, Cuttings(state.layout, [page.branch_id for page in self.pages], image, Views.of)
        return self._views[1]

    def go(self, page: Page) -> None:
        self._place, self.pointed = (page.branch_id, (page.start + page.end) / 2), None
        self.turned.emit()

    def turn(self, step: int) -> None:
        if self.number + step not in range(len(self.pages)):
            raise SpinetrackError(f"This is the {'last' if step > 0 else 'first'} page.")
        self.go(self.pages[self.number + step])

    def set_channel(self, channel: int) -> None:
        self.channel = channel
        self.turned.emit()

    def set_order(self, order: str) -> None:
        before, self.order = self.order, order
        try:
            self._next_unchecked()
        except SpinetrackError:
            self.order = before
            self.turned.emit()
            raise

    def check(self) -> None:
        """Mark the page as checked, and go on."""
        session, page = self.session, self.sheet.page
        session.edit("check page", partial(self._checked, page), solve=False)
        if self.order != ACROSS and all(page.checked for page in self.pages):
            session.say("Every page is checked.")
        else:
            self._next_unchecked(skip=1)

    def uncheck(self) -> None:
        self.session.edit("uncheck page", partial(stretches.uncheck, page=self.sheet.page), solve=False)

    def _checked(self, page: Page, state: State) -> State:
        """The next random page is drawn in the same undo step."""
        state = stretches.check(state, page, blind=self.session.cohort.is_unknown)
        more = self.order == "At random" and not all(page.checked for page in pages(state))
        return sampling.offer_random(state, self.session.seed) if more else state

    def _next_unchecked(self, skip: int = 0) -> None:
        session = self.session
        if self.order == ACROSS:
            session.cohort.offer_random()
            if not session.tasks.job and session.is_open and (offered := sampling.offered_page(session.state)):
                self.go(offered)  # else another series is opening, and starts at its offer
            return
        listed, start = self.pages, self.number + skip
        if not (open_pages := [k for k, page in enumerate(listed) if not page.checked]):
            raise SpinetrackError("Every page is checked.")
        if self.order == "At random":
            if not sampling.offered_page(session.state):
                session.edit("random page", partial(sampling.offer_random, seed=session.seed), solve=False)
            self.go(sampling.offered_page(session.state) or listed[0])
        elif self.order == "In order":
            self.go(listed[next((k for k in open_pages if k >= start), open_pages[0])])
        else:
            self.go(listed[max(open_pages, key=doubt_by_page(session.state).__getitem__)])

    def seek(self, what: str, step: int = 1) -> None:
        """Select the next such mark along the branch, on this page or a later one."""
        state, selected = self.session.state, self.session.selection
        for page in self.pages[self.number :: step]:
            sheet = Sheet(state, page)
            marks = [mark for id in sheet.spine_ids for mark in sheet.tracks.get(id, ()) if mark.detection][::step]
            at = next((k for k, mark in enumerate(marks) if mark.detection is selected), -1)
            for mark in marks[at + 1 :]:
                same_spine = what == "spine" and at >= 0 and mark.spine_id == marks[at].spine_id
                if SOUGHT[what](mark) and mark.detection and not same_spine:
                    self.go(page)
                    self.session.select(mark.detection.id, go=True)
                    self.session.say(f"Spine {mark.spine_id} at {time_label(state, mark.t)}: {STYLES[mark.kind][1]}.")
                    return
        raise SpinetrackError(f"There is no {what} {'after' if step > 0 else 'before'} this one.")

    def next_disagreement(self) -> None:
        if not self.disagreements:
            raise SpinetrackError("There is no disagreement left to show. Press Compare, under Proofread, for some.")
        what, t, position = self.disagreements.pop(0)
        layout = self.session.state.layout
        if len(backbone := layout.backbone(t)):
            nearest = backbone.nearest(position)[1]
            self._place = backbone.ids[nearest], layout.along_axes[t][nearest]
        self.pointed = t, position
        self.turned.emit()
        self.session.say(f"{what} {len(self.disagreements)} more.")

    def _follow_selection(self) -> None:
        """A spine in the margin belongs to another page, but a click on it turns none."""
        state = self.session.state
        spine_id = state.spine_of.get(self.session.selected or 0, 0)
        on_screen = self.in_front and self._sheet and spine_id in self._sheet.tracks
        if spine_id in state.spines and state.branch_of[spine_id] and not on_screen:
            self._place = state.branch_of[spine_id], places(state)[spine_id]
            self.turned.emit()

    def _restart(self) -> None:
        self.channel, self.disagreements, self._views = None, [], None
        if listed := pages(self.session.state):
            offered = sampling.offered_page(self.session.state)
            self.go(offered or next((page for page in listed if not page.checked), listed[0]))
