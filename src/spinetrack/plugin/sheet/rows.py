"""Where the rows of a page lie on the screen, and how much of them has been in view."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from qtpy.QtCore import QPointF, QRectF

from spinetrack.results.sheet.marks import Sheet
from spinetrack.results.sheet.strips import ACROSS_UM

GUTTER_PIXELS = 56
"""For the times, on the left of the rows."""
RULER_PIXELS = 16
GAP_PIXELS = 2
"""Between rows, and between the slices of a close-up."""
LEAST_PIXELS_PER_UM = 12.5
"""Rather than shrink below this, the rows scroll."""
SCROLLING_PIXELS_PER_UM = 21.0
"""Rows that scroll may as well be large."""
LEAST_REACH_UM = 2.8
"""A row shows at least this much on either side of the shaft's middle."""
PAST_HEAD_UM = 0.5
"""It reaches this far beyond its outermost head."""
CLOSE_UP_SHARE = 0.29
"""Of the width, in 3D."""
FLAT_CLOSE_UP_PIXELS = 215
"""In 2D the close-up has one slice of three, and room for its words."""
CUT_OFF_SHARE = 0.1
"""A row counts as in view if no more than this share of its height is cut off."""
COVERAGE_POINTS = 30
"""At so many places along each row, it is noted whether they have been in view."""
RULER_ROW = -1


@dataclass(frozen=True)
class Spot:
    """A place on the sheet, in µm. On the ruler, `t` is RULER_ROW. `depth` is None on a projection."""

    t: int
    along: float
    across: float
    depth: float | None = None

    @property
    def is_on_ruler(self) -> bool:
        return self.t < 0


class Edges(NamedTuple):
    """How far across a row's two edges lie, in µm. The upper one is negative."""

    upper: float
    lower: float


WHOLE_STRIP = Edges(-ACROSS_UM, ACROSS_UM)


def edges_of(sheet: Sheet) -> Edges:
    """From where to where across a strip must show, for every head to be in view."""
    heads = np.array([0, *(mark.across for mark in sheet.marks if mark.is_spine and mark.kind != "foreign")])
    furthest = np.array([-heads.min(), heads.max()])
    above, below = np.clip(PAST_HEAD_UM + furthest, LEAST_REACH_UM, ACROSS_UM).tolist()
    return Edges(-above, below)


@dataclass(frozen=True)
class Rows:
    """A page in a viewport of some pixels, scrolled by some. The first row stays in place while the others scroll."""

    sheet: Sheet
    edges: Edges
    zoom: float
    width: int
    height: int
    scrolled_x: int = 0
    scrolled_y: int = 0

    @property
    def _length_um(self) -> float:
        return self.sheet.end - self.sheet.start

    @property
    def _breadth_um(self) -> float:
        return self.edges.lower - self.edges.upper

    @property
    def _room(self) -> float:
        """The width that the close-up leaves."""
        flat = self.sheet.state.series.ndim == 2
        return self.width - GUTTER_PIXELS - (FLAT_CLOSE_UP_PIXELS if flat else CLOSE_UP_SHARE * self.width)

    @cached_property
    def scale(self) -> float:
        """Pixels per µm."""
        fits_height = ((self.height - RULER_PIXELS) / len(self.sheet.strips) - GAP_PIXELS) / self._breadth_um
        fits_width = self._room / self._length_um
        for_height = fits_height if fits_height >= LEAST_PIXELS_PER_UM else SCROLLING_PIXELS_PER_UM
        return max(min(fits_width, for_height), 1.0) * self.zoom

    @property
    def pitch(self) -> float:
        """From the top of one row to that of the next, in pixels."""
        return self._breadth_um * self.scale + GAP_PIXELS

    @property
    def right(self) -> float:
        """Where the rows end, and the close-up begins."""
        return GUTTER_PIXELS + min(self._length_um * self.scale, self._room)

    @property
    def overflow(self) -> tuple[int, int]:
        """How far the rows can scroll to the right, and down."""
        wide = GUTTER_PIXELS + self._length_um * self.scale - self.right
        high = RULER_PIXELS + len(self.sheet.strips) * self.pitch - self.height
        return max(int(wide), 0), max(int(high), 0)

    def top(self, t: int) -> float:
        return RULER_PIXELS + t * self.pitch - (self.scrolled_y if t else 0)

    def within(self, across: float, inset: float) -> float:
        """What lies further out than a row reaches stands `inset` pixels inside its edge."""
        inset_um = inset / self.scale
        return min(max(across, self.edges.upper + inset_um), self.edges.lower - inset_um)

    def point_of(self, t: int, along: float, across: float) -> QPointF:
        x = GUTTER_PIXELS + (along - self.sheet.start) * self.scale - self.scrolled_x
        return QPointF(x, self.top(t) + (across - self.edges.upper) * self.scale)

    def band(self, t: int, start: float, end: float, edges: Edges | None = None) -> QRectF:
        above, below = edges or self.edges
        return QRectF(self.point_of(t, start, above), self.point_of(t, end, below))

    def spot_at(self, point: QPointF, depth: float | None) -> Spot | None:
        y = point.y() - RULER_PIXELS
        if y >= self.pitch:  # below the first row
            y += self.scrolled_y
        t, below_top = divmod(y, self.pitch)
        if not (GUTTER_PIXELS <= point.x() <= self.right and t < len(self.sheet.strips)):
            return None
        across = below_top / self.scale + self.edges.upper
        return Spot(max(int(t), RULER_ROW), self.along_at(point.x()), across, depth)

    def along_at(self, x: float) -> float:
        return self.sheet.start + (x - GUTTER_PIXELS + self.scrolled_x) / self.scale

    def share_in_view(self, t: int) -> float:
        """Of a row's height."""
        top = self.top(t)
        hidden_above = RULER_PIXELS + self.pitch if t > 0 else RULER_PIXELS  # the others scroll under the first row
        shown = min(top + self.pitch, self.height) - max(top, hidden_above)
        return max(shown, 0) / self.pitch

    def scrolled_to(self, t: int) -> int:
        """The least change of `scrolled_y` that brings a row into view."""
        if t == 0:
            return self.scrolled_y
        at_bottom = RULER_PIXELS + (t + 1) * self.pitch - self.height
        under_first_row = (t - 1) * self.pitch
        return int(np.clip(self.scrolled_y, at_bottom, under_first_row))


class Coverage:
    """Which parts of a page's rows have been on screen with their marks."""

    def __init__(self, sheet: Sheet) -> None:
        self.along = np.linspace(sheet.page.start, sheet.page.end, COVERAGE_POINTS)
        self.seen = np.zeros((len(sheet.strips), len(self.along)), bool)

    def add(self, rows: Rows, t: int) -> None:
        none_could_fit = rows.pitch > (rows.height - RULER_PIXELS) / 2
        if rows.share_in_view(t) >= 1 - CUT_OFF_SHARE or none_could_fit:
            self.seen[t] |= (self.along >= rows.along_at(GUTTER_PIXELS)) & (self.along <= rows.along_at(rows.right))

    @property
    def first_unseen(self) -> tuple[int, float] | None:
        """A row, and a distance along it."""
        unseen = np.argwhere(~self.seen)
        if not len(unseen):
            return None
        t, place = unseen[0]
        return int(t), float(self.along[place])
