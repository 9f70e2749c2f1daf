"""Which page of the sheet is open, and the ways to go on from it."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
from qtpy.QtCore import QObject, Signal

from spinetrack.edits import stretches
from spinetrack.model.detection import Detection
from spinetrack.model.errors import SpinetrackError
from spinetrack.plugin.session import Session
from spinetrack.plugin.sheet.symbols import meaning_of
from spinetrack.results.sheet.cuttings import Cuttings, Views
from spinetrack.results.sheet.marks import EVENTS, Mark, Sheet, time_label
from spinetrack.state import sampling
from spinetrack.state.doubts import doubt_by_page
from spinetrack.state.pages import Page, pages, spine_places_along
from spinetrack.state.state import State

IN_ORDER = "In order"
AT_RANDOM = "At random"
WHOLE_COHORT = "Whole cohort"
ORDERS = {
    IN_ORDER: "Along each branch.",
    "Most doubtful first": "The unchecked page on which most mistakes are expected.",
    AT_RANDOM: "Chance chooses, so that a few pages estimate what checking all would give.",
    WHOLE_COHORT: (
        "Chance chooses among all series, evenly over the animals. Checking a page saves it and brings the next."
    ),
}
SOUGHT: dict[str, Callable[[Mark], bool]] = {
    "spine": lambda mark: True,
    "gain or loss": lambda mark: mark.kind in EVENTS,
    "doubt": lambda mark: mark.doubtful,
}
OTHER_BRANCH_UM = 1e6
"""A page of another branch counts as this much further away, so that any of the same branch is nearer."""


class Place(NamedTuple):
    branch_id: int
    along: float

    def distance_to(self, page: Page) -> float:
        """In µm along the branch, and 0 on the page."""
        beyond = max(page.start - self.along, self.along - page.end, 0)
        return beyond if page.branch_id == self.branch_id else OTHER_BRANCH_UM + beyond


class Pager(QObject):
    """A page is remembered by a place on it, since edits cut the pages anew."""

    turned = Signal()

    def __init__(self, session: Session) -> None:
        super().__init__(session)
        self.session = session
        self.order = IN_ORDER
        self.channel: int | None = None
        self.in_front = False
        self.disagreements: list[tuple[str, int, np.ndarray]] = []  # what, t, where
        self.pointed: tuple[int, np.ndarray] | None = None  # the disagreement that is shown
        self._place = Place(branch_id=0, along=0.0)
        self._sheet: Sheet | None = None
        self._views: Cuttings[Views] | None = None
        self._views_key: object = None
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
        return int(np.argmin([self._place.distance_to(page) for page in self.pages]))

    @property
    def sheet(self) -> Sheet:
        state = self.session.state
        page = self.pages[self.number]
        if self._sheet is None or self._sheet.state is not state or self._sheet.page != page:
            self._sheet = Sheet(state, page)
        return self._sheet

    @property
    def views(self) -> Cuttings[Views]:
        state = self.session.state
        key = state.layout, self.channel
        if self._views is None or self._views_key != key:
            image = partial(self.session.history.image, channel=self.channel)
            self._views = Cuttings(state.layout, [page.branch_id for page in self.pages], image, Views.of)
            self._views_key = key
        return self._views

    def go(self, page: Page) -> None:
        self._place = Place(page.branch_id, (page.start + page.end) / 2)
        self.pointed = None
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
            self._go_to_unchecked()
        except SpinetrackError:
            self.order = before
            self.turned.emit()
            raise

    def check(self) -> None:
        """Mark the page as checked, and go on."""
        session = self.session
        page = self.sheet.page
        session.edit("check page", partial(self._check_and_offer, page), solve=False)
        if self.order != WHOLE_COHORT and all(page.checked for page in self.pages):
            session.say("Every page is checked.")
        else:
            self._go_to_unchecked(skip=1)

    def uncheck(self) -> None:
        self.session.edit("uncheck page", partial(stretches.uncheck, page=self.sheet.page), solve=False)

    def _check_and_offer(self, page: Page, state: State) -> State:
        """The next random page is drawn in the same undo step."""
        state = stretches.check(state, page, blind=self.session.cohort.is_unknown)
        more = self.order == AT_RANDOM and not all(page.checked for page in pages(state))
        return sampling.offer_random(state, self.session.seed) if more else state

    def _go_to_unchecked(self, skip: int = 0) -> None:
        if self.order == WHOLE_COHORT:
            self._go_to_cohort_offer()
            return
        session = self.session
        listed = self.pages
        start = self.number + skip
        unchecked = [k for k, page in enumerate(listed) if not page.checked]
        if not unchecked:
            raise SpinetrackError("Every page is checked.")
        if self.order == AT_RANDOM:
            if not sampling.offered_page(session.state):
                session.edit("random page", partial(sampling.offer_random, seed=session.seed), solve=False)
            self.go(sampling.offered_page(session.state) or listed[0])
        elif self.order == IN_ORDER:
            following = next((k for k in unchecked if k >= start), unchecked[0])
            self.go(listed[following])
        else:
            doubts = doubt_by_page(session.state)
            self.go(listed[max(unchecked, key=lambda k: doubts[k])])

    def _go_to_cohort_offer(self) -> None:
        session = self.session
        session.cohort.offer_random()
        if session.tasks.job or not session.is_open:
            return  # another series is opening, and starts at its offer
        if offered := sampling.offered_page(session.state):
            self.go(offered)

    def seek(self, what: str, step: int = 1) -> None:
        """Select the next such mark along the branch, on this page or a later one. With a `step` of −1, go back."""
        state = self.session.state
        selected = self.session.selection
        for page in self.pages[self.number :: step]:
            for mark in _marks_after(selected, Sheet(state, page), step, skip_its_spine=what == "spine"):
                if SOUGHT[what](mark) and mark.detection:
                    self.go(page)
                    self.session.select(mark.detection.id, go=True)
                    self.session.say(f"Spine {mark.spine_id} at {time_label(state, mark.t)}: {meaning_of(mark.kind)}.")
                    return
        raise SpinetrackError(f"There is no {what} {'after' if step > 0 else 'before'} this one.")

    def next_disagreement(self) -> None:
        if not self.disagreements:
            raise SpinetrackError("There is no disagreement left to show. Press Compare, under Proofread, for some.")
        what, t, position = self.disagreements.pop(0)
        layout = self.session.state.layout
        backbone = layout.backbone(t)
        if len(backbone):
            _, nearest = backbone.nearest(position)
            self._place = Place(backbone.ids[nearest], layout.along_axes[t][nearest])
        self.pointed = t, position
        self.turned.emit()
        self.session.say(f"{what} {len(self.disagreements)} more.")

    def _follow_selection(self) -> None:
        """A spine in the margin belongs to another page, but a click on it turns none."""
        state = self.session.state
        spine_id = state.spine_of.get(self.session.selected or 0, 0)
        on_screen = self.in_front and self._sheet and spine_id in self._sheet.tracks
        if spine_id in state.spines and state.branch_of[spine_id] and not on_screen:
            self._place = Place(state.branch_of[spine_id], spine_places_along(state)[spine_id])
            self.turned.emit()

    def _restart(self) -> None:
        self.channel = None
        self.disagreements = []
        self._views = self._views_key = None
        if listed := pages(self.session.state):
            offered = sampling.offered_page(self.session.state)
            self.go(offered or next((page for page in listed if not page.checked), listed[0]))


def _marks_after(selected: Detection | None, sheet: Sheet, step: int, *, skip_its_spine: bool) -> list[Mark]:
    """The page's spines, one after another and each through time. All of them if `selected` is not among them."""
    marks = [mark for id in sheet.spine_ids for mark in sheet.tracks.get(id, ()) if mark.detection]
    marks = marks[::step]
    at = next((k for k, mark in enumerate(marks) if mark.detection is selected), None)
    if at is None:
        return marks
    later = marks[at + 1 :]
    return [mark for mark in later if mark.spine_id != marks[at].spine_id] if skip_its_spine else later
