"""What a click or a drag on the sheet does to the project. Each is one ordinary edit."""

from dataclasses import replace
from functools import partial

import numpy as np

from spinetrack.edits import links, masks, stretches
from spinetrack.model.detection import Detection
from spinetrack.model.errors import SpinetrackError
from spinetrack.plugin.session import Session
from spinetrack.plugin.sheet.pager import Pager
from spinetrack.plugin.sheet.rows import Spot
from spinetrack.plugin.tools import Extent, Tools
from spinetrack.results.sheet.marks import Mark
from spinetrack.state.state import State

SHORTEST_DRAG_UM = 1.5
"""A shorter drag along a row or the ruler marks no stretch."""


class Gestures:
    def __init__(self, session: Session) -> None:
        self.session = session
        self.pager = Pager.of(session)
        self.tools = Tools.of(session)

    def meant_at(self, spot: Spot, expected_depth: float | None = None) -> Mark:
        """On a projection, a place lies at the depth at which it stands out most from the shaft's haze."""
        sheet = self.pager.sheet
        depth = spot.depth
        if depth is None:
            views = self.pager.views.ready(sheet.page.branch_id, spot.t)
            depth = views.shaftless.depth_at(spot.along, spot.across, expected_depth) if views else 0.0
        return sheet.meant_at(spot.t, spot.along, spot.across, depth)

    def _position(self, spot: Spot, expected_depth: float | None = None) -> np.ndarray:
        self.pager.views(self.pager.sheet.page.branch_id, spot.t)  # its depth needs the pixels
        return self.pager.sheet.image_position(self.meant_at(spot, expected_depth))

    def click(self, spot: Spot, *, follow: bool = True) -> None:
        """Give a tool the click that it waits for. Without one, select a spine, or add one."""
        mark = self.meant_at(spot)
        tool = self.tools.tool
        if tool == "split":
            self.tools.click(spot.t, self._exact_position(spot))
        elif tool in ("link", "swap", "merge") or mark.detection:
            self.tools.pick(mark.detection)
        elif self.pager.sheet.page.checked and tool != "add":
            raise SpinetrackError("This page is checked, so a click adds nothing. Press A first, or uncheck the page.")
        elif tool != "add" and (owner := self._mask_owner_at(spot)):
            raise SpinetrackError(
                f"This is in the mask of spine {owner}. If it is a spine of its own, press A and click."
            )
        else:
            self._add(spot, mark.spine_id, follow=follow)

    def _mask_owner_at(self, spot: Spot) -> int:
        """The id of the spine whose mask covers a spot, or 0."""
        state = self.session.state
        there = masks.detection_at(state, spot.t, self._position(spot))
        return state.spine_of.get(there.id, 0) if there and there.id not in state.out_of_sight else 0

    def _add(self, spot: Spot, spine_id: int, *, follow: bool, expected_depth: float | None = None) -> None:
        branch_id = self.session.state.branch_of.get(spine_id, self.pager.sheet.page.branch_id)
        self.tools.add(spot.t, self._position(spot, expected_depth), spine_id, branch_id, follow=follow)

    def _exact_position(self, spot: Spot) -> np.ndarray:
        """Of the place itself, even if it is close to a head."""
        place = Mark("absent", spot.t, spot.along, spot.across, self.meant_at(spot).depth)
        return self.pager.sheet.image_position(place)

    def remove(self, spot: Spot, extent: Extent) -> None:
        mark = self.meant_at(spot)
        if not (mark.detection or (mark.spine_id and extent == "here")):
            raise SpinetrackError("There is no spine here to remove.")
        self.tools.remove((mark.t, mark.spine_id), extent)

    def drag(self, start: Spot, end: Spot) -> None:
        """From a spine: link it to another, or say where it is. From an empty place: a stretch of that row."""
        first, second = self.meant_at(start), self.meant_at(end)
        if first.detection and second.detection is first.detection:
            self.tools.add(end.t, self._exact_position(end), first.spine_id, follow=False)
        elif first.detection and second.detection:
            if start.t == end.t:
                self.session.edit("merge", partial(_merge_into, second.detection, first.detection))
            else:
                self.session.edit("link", partial(links.link, a=first.detection, b=second.detection))
        elif first.detection:
            self._add(end, first.spine_id, follow=False, expected_depth=first.depth)
        elif start.t == end.t and abs(end.along - start.along) >= SHORTEST_DRAG_UM:
            self._toggle_stretch(start.t, (start.along, end.along))
        else:
            raise SpinetrackError("To link, start on a spine. To mark a stretch unobservable, drag along one row.")

    def _toggle_stretch(self, t: int, span: stretches.Span) -> None:
        state = self.session.state
        id = self.pager.sheet.page.branch_id
        unseen = [stretch for stretch in state.review.unseen if stretch.t == t and stretch.branch_id == id]
        unseen_spans = [state.layout.span(stretch) for stretch in unseen]
        was_unseen = any(low <= np.mean(span) <= high for low, high in unseen_spans)
        edit = partial(stretches.set_observable, t=t, branch_id=id, span=span, observable=was_unseen)
        self.session.edit("observable stretch" if was_unseen else "unobservable stretch", edit)

    def set_bounds(self, start: float | None, end: float | None) -> None:
        """Set the ends of the stretch to analyse. One that is None stays; with both None, the branch is whole again."""
        id = self.pager.sheet.page.branch_id

        def edit(state: State) -> State:
            if start is None and end is None:
                return stretches.set_bounds(state, id, None)
            low, high = state.layout.span(state.review.bounds[id]) if id in state.review.bounds else (-np.inf, np.inf)
            span = (low if start is None else start, high if end is None else end)
            return stretches.set_bounds(state, id, span)

        self.session.edit("stretch to analyse", edit)

    def show_on_canvas(self, mark: Mark) -> None:
        if mark.detection:
            self.session.select(mark.detection.id)
        self.session.layers.zoom_in()
        self.session.layers.look_at(mark.t, self.pager.sheet.image_position(mark))


def _merge_into(target: Detection, dragged: Detection, state: State) -> State:
    """The head is where the drag ended, whichever of the two has the longer track."""
    state = masks.merge(state, target, dragged)
    return state.with_detections([replace(state.detections[target.id], head=target.head)])
