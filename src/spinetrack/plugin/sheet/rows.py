"""Where the rows of a page lie on the screen, and how much of them has been in view."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from qtpy.QtCore import QPointF, QRectF

from spinetrack.results.sheet.marks import Sheet
from spinetrack.results.sheet.strips import ACROSS_UM

GUTTER, RULER, GAP = 56, 16, 2
"""In pixels: for the times on the left, the ruler above, and between rows."""
LEAST_SCALE, SCROLLING_SCALE = 12.5, 21.0
"""Pixels per µm. Rather than shrink below the first, the rows scroll, and then they may as well be large."""
LEAST_REACH_UM, PAST_HEAD_UM = 2.8, 0.5
CLOSE_UP_SHARE = 0.29
"""Of the width, in 3D. In 2D it has one slice of three, and room for its words."""
FLAT_CLOSE_UP_PIXELS = 215
SLACK = 0.1
"""A row counts as in view if no more than this share of its height is cut off."""


@dataclass(frozen=True)
class Spot:
    """A place on the sheet. On the ruler, `t` is −1. `depth` is None on a projection."""

    t: int
    along: float
    across: float
    depth: float | None = None


def edges_of(sheet: Sheet) -> tuple[float, float]:
    """From where to where across a strip must show, for every head to be in view."""
    heads = np.array([0, *(mark.across for mark in sheet.marks if mark.is_spine and mark.kind != "foreign")])
    above, below = np.clip(PAST_HEAD_UM + np.array([-heads.min(), heads.max()]), LEAST_REACH_UM, ACROSS_UM).tolist()
    return -above, below


@dataclass(frozen=True)
class Rows:
    """A page in a viewport of some pixels, scrolled by some. The first row stays in place while the others scroll."""

    sheet: Sheet
    edges: tuple[float, float]
    zoom: float
    width: int
    height: int
    scrolled_x: int = 0
    scrolled_y: int = 0

    @property
    def _room(self) -> float:
        """The width that the close-up leaves."""
        flat = self.sheet.state.series.ndim == 2
        return self.width - GUTTER - (FLAT_CLOSE_UP_PIXELS if flat else CLOSE_UP_SHARE * self.width)

    @cached_property
    def scale(self) -> float:
        """Pixels per µm."""
        fits_height = ((self.height - RULER) / len(self.sheet.strips) - GAP) / (self.edges[1] - self.edges[0])
        fits_width = self._room / (self.sheet.end - self.sheet.start)
        return max(min(fits_width, fits_height if fits_height >= LEAST_SCALE else SCROLLING_SCALE), 1.0) * self.zoom

    @property
    def pitch(self) -> float:
        return (self.edges[1] - self.edges[0]) * self.scale + GAP

    @property
    def right(self) -> float:
        """Where the rows end, and the close-up begins."""
        return GUTTER + min((self.sheet.end - self.sheet.start) * self.scale, self._room)

    @property
    def overflow(self) -> tuple[int, int]:
        """How far the rows can scroll to the right, and down."""
        wide = GUTTER + (self.sheet.end - self.sheet.start) * self.scale - self.right
        high = RULER + len(self.sheet.strips) * self.pitch - self.height
        return max(int(wide), 0), max(int(high), 0)

    def top(self, t: int) -> float:
        return RULER + t * self.pitch - (self.scrolled_y if t else 0)

    def within(self, across: float, inset: float) -> float:
        """What lies further out than a row reaches stands `inset` pixels inside its edge."""
        return min(max(across, self.edges[0] + inset / self.scale), self.edges[1] - inset / self.scale)

    def point_of(self, t: int, along: float, across: float) -> QPointF:
        x = GUTTER + (along - self.sheet.start) * self.scale - self.scrolled_x
        return QPointF(x, self.top(t) + (across - self.edges[0]) * self.scale)

    def band(self, t: int, start: float, end: float, edges: tuple[float, float] | None = None) -> QRectF:
        above, below = edges or self.edges
        return QRectF(self.point_of(t, start, above), self.point_of(t, end, below))

    def spot_at(self, point: QPointF, depth: float | None) -> Spot | None:
        y = point.y() - RULER
        t, within = divmod(y + (self.scrolled_y if y >= self.pitch else 0), self.pitch)
        if not (GUTTER <= point.x() <= self.right and t < len(self.sheet.strips)):
            return None
        return Spot(max(int(t), -1), self.along_at(point.x()), within / self.scale + self.edges[0], depth)

    def along_at(self, x: float) -> float:
        return self.sheet.start + (x - GUTTER + self.scrolled_x) / self.scale

    def share_in_view(self, t: int) -> float:
        """Of a row's height."""
        top = self.top(t)
        return max(min(top + self.pitch, self.height) - max(top, RULER + self.pitch * (t > 0)), 0) / self.pitch

    def scrolled_to(self, t: int) -> int:
        """The least change of `scrolled_y` that brings a row into view."""
        lowest, highest = RULER + (t + 1) * self.pitch - self.height, (t - 1) * self.pitch
        return int(np.clip(self.scrolled_y, lowest, highest)) if t else self.scrolled_y


class Coverage:
    """Which parts of a page's rows have been on screen with their marks."""

    def __init__(self, sheet: Sheet) -> None:
        self.along = np.linspace(sheet.page.start, sheet.page.end, 30)
        self.seen = np.zeros((len(sheet.strips), len(self.along)), bool)

    def add(self, rows: Rows, t: int) -> None:
        if rows.share_in_view(t) >= 1 - SLACK or rows.pitch > (rows.height - RULER) / 2:  # else none could fit
            self.seen[t] |= (self.along >= rows.along_at(GUTTER)) & (self.along <= rows.along_at(rows.right))

    @property
    def first_unseen(self) -> tuple[int, float] | None:
        """A row, and a distance along it."""
        unseen = np.argwhere(~self.seen)
        return (int(unseen[0, 0]), float(self.along[unseen[0, 1]])) if len(unseen) else None
