"""What a click, a drag or a key on the sheet does to the project. Each is one ordinary edit."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from spinetrack.edits import links, masks, stretches
from spinetrack.model.detection import Detection
from spinetrack.model.errors import SpinetrackError
from spinetrack.plugin.session import Session
from spinetrack.plugin.sheet.pager import Pager
from spinetrack.results.sheet.marks import Mark
from spinetrack.state.state import State

SHORTEST_DRAG_UM = 1.5
STIMULATED = "stimulated"


@dataclass(frozen=True)
class Spot:
    """A place on the sheet. `depth` is None on a projection."""

    t: int
    along: float
    across: float
    depth: float | None = None


class Gestures:
    def __init__(self, session: Session) -> None:
        self.session, self.pager = session, Pager.of(session)

    def mark_at(self, spot: Spot) -> Mark | None:
        return self.pager.sheet.spine_at(spot.t, spot.along, spot.across)

    def _position(self, spot: Spot) -> np.ndarray:
        sheet = self.pager.sheet
        return sheet.position(
            spot.t, spot.along, spot.across, self.pager.slabs(sheet.page.branch_id, spot.t), spot.depth
        )

    def click(self, spot: Spot) -> None:
        """Select a spine, or add one, which joins the track of its column."""
        if (mark := self.mark_at(spot)) and mark.detection:
            self.session.select(mark.detection.id, on_sheet=True)
        else:
            self._add(spot, self.pager.sheet.column_at(spot.t, spot.along, spot.across))

    def _add(self, spot: Spot, spine_id: int) -> None:
        session, position = self.session, self._position(spot)
        where = spot.t, position, session.history.image
        state, id = masks.add_to(session.state, spine_id, *where) if spine_id else masks.add(session.state, *where)
        if id in state.out_of_sight:
            raise SpinetrackError("This place is marked as not observable, or is outside the chosen stretch.")
        session.edit(f"add to spine {spine_id}" if spine_id else "add a spine", lambda _: state)
        session.select(id, on_sheet=True)

    def drag(self, start: Spot, end: Spot) -> None:
        """From a spine: link it to another, or say where it is. From an empty place: a stretch of that row."""
        first, second = self.mark_at(start), self.mark_at(end)
        if first and first.detection and second and second.detection:
            if start.t == end.t:
                self.session.edit("merge", partial(masks.merge, kept=second.detection, other=first.detection))
            else:
                self.session.edit("link", partial(links.link, a=first.detection, b=second.detection))
        elif first:
            self._add(end, first.spine_id)
        elif start.t == end.t and abs(end.along - start.along) >= SHORTEST_DRAG_UM:
            self._toggle_stretch(start.t, (start.along, end.along))
        else:
            raise SpinetrackError("To link, start on a spine. To mark a stretch unobservable, drag along one row.")

    def _toggle_stretch(self, t: int, span: stretches.Span) -> None:
        state, id = self.session.state, self.pager.sheet.page.branch_id
        said = [state.layout.span(s) for s in state.review.unseen if (s.t, s.branch_id) == (t, id)]
        again = any(low <= np.mean(span) <= high for low, high in said)
        edit = partial(stretches.set_observable, t=t, branch_id=id, span=span, observable=again)
        self.session.edit("observable stretch" if again else "unobservable stretch", edit)

    def remove(self, detection: Detection, extent: str = "here") -> None:
        """`extent` is "here", "onward" or "whole"."""
        chain = self.session.state.chain(self.session.state.spine_of[detection.id])
        times = {"here": [detection.t], "onward": [t for t in chain if t >= detection.t], "whole": list(chain)}[extent]
        name = {"here": "remove", "onward": "remove from here on", "whole": "remove the whole spine"}[extent]
        self.session.edit(name, partial(links.remove, detections=[chain[t] for t in times]))

    def cut(self, detection: Detection) -> None:
        """Cut the link to the row above."""
        state = self.session.state
        if not (earlier := [d for t, d in state.chain(state.spine_of[detection.id]).items() if t < detection.t]):
            raise SpinetrackError("This spine begins here. Point at it in the row below the link to cut.")
        self.session.edit("cut link", partial(links.unlink, a=earlier[-1], b=detection))

    def tag(self, detection: Detection) -> None:
        spine_id = self.session.state.spine_of[detection.id]
        text = "" if self.session.state.tag_of(spine_id) else STIMULATED
        self.session.edit("tag" if text else "untag", partial(links.set_tag, spine_id=spine_id, text=text), solve=False)

    def bound(self, start: float | None, end: float | None) -> None:
        """Set the ends of the stretch to analyse. One that is None stays; with both None, the branch is whole again."""
        id = self.pager.sheet.page.branch_id

        def edit(state: State) -> State:
            low, high = state.layout.span(state.review.bounds[id]) if id in state.review.bounds else (-np.inf, np.inf)
            span = low if start is None else start, high if end is None else end
            return stretches.set_bounds(state, id, None if start is None and end is None else span)

        self.session.edit("stretch to analyse", edit)

    def show_on_canvas(self, spot: Spot) -> None:
        mark = self.mark_at(spot)
        self.session.layers.zoom_in()
        self.session.layers.look_at(spot.t, mark.detection.head if mark and mark.detection else self._position(spot))
