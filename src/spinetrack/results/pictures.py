"""The pictures in the report of a series: pages of the sheet, and projections with the spines outlined."""

import io

import numpy as np
from PIL import Image, ImageColor, ImageDraw
from skimage.segmentation import find_boundaries

from spinetrack.model.branch import Branch
from spinetrack.model.progress import Progress
from spinetrack.results import tables
from spinetrack.results.colours import colours
from spinetrack.results.gathering import Gathering
from spinetrack.results.html import figure_html
from spinetrack.results.sheet.figure import draw_sheet, slabs_of, title_of
from spinetrack.results.sheet.marks import Sheet
from spinetrack.results.sheet.slabs import Levels
from spinetrack.state.pages import Page, pages, tally_columns
from spinetrack.state.state import State

MAX_TIME_POINTS = 6
MAX_SHEETS = 2
SHEET_DPI = 110
JPEG_QUALITY = 88
LEVEL_PERCENTILES = (5, 99.7)
"""Of a projection: what is black and white."""
OVERLAY_WIDTH_PIXELS = 1000
"""A narrower projection is enlarged by the largest whole factor that fits into this."""
BRANCH_COLOUR = "#0072b2"


class Pictures:
    """The pages of the sheet with most events, and an overlay for each time point that is shown."""

    def __init__(self, state: State) -> None:
        self._state = state
        self._times = _choose_time_points(state.layout.used)
        self._pages = _choose_pages(state)
        self._slabs = slabs_of(state, [page.branch_id for page in self._pages])
        self.gathering = Gathering(state, [(t, state.series.channel) for t in self._times], self._use_image)

    def _use_image(self, t: int, image: np.ndarray) -> str:
        self._slabs.offer(t, image)
        return _draw_overlay(self._state, t, image)

    def draw(self, progress: Progress) -> tuple[list[str], list[str]]:
        """The sheets and the overlays, as HTML."""
        overlays = self.gathering.complete("Drawing", progress)
        sheets = [self._draw_sheet(page) for page in self._pages]
        return sheets, [overlays[key] for key in sorted(overlays)]

    def _draw_sheet(self, page: Page) -> str:
        sheet = Sheet(self._state, page)
        figure = draw_sheet(sheet, self._slabs, self._times, Levels())
        data = io.BytesIO()
        figure.savefig(data, format="jpeg", dpi=SHEET_DPI, pil_kwargs={"quality": JPEG_QUALITY})
        return figure_html(title_of(sheet), "jpeg", data.getvalue())


def _choose_time_points(used: list[int]) -> list[int]:
    """Evenly from the first to the last."""
    indices = np.linspace(0, len(used) - 1, MAX_TIME_POINTS).round().astype(int)
    return [used[k] for k in np.unique(indices)]


def _choose_pages(state: State) -> list[Page]:
    """Those with most gains and losses, in their own order."""
    listed = pages(state)
    counts = tally_columns(state)
    events = (counts.gained + counts.lost)[: len(listed)]
    busiest = np.argsort(-events, kind="stable")[:MAX_SHEETS]
    return [listed[k] for k in sorted(busiest)]


def _draw_overlay(state: State, t: int, image: np.ndarray) -> str:
    """The projection as HTML, with centre lines and each spine's outline in its own colour."""
    grey = _project(image)
    zoom = max(1, OVERLAY_WIDTH_PIXELS // grey.shape[1])
    rgb = np.dstack([_enlarge(grey, zoom)] * 3).astype(np.uint8)
    _outline_spines(rgb, _enlarge(state.projected_labels(t), zoom), colours(state))
    canvas = Image.fromarray(rgb)
    pen = ImageDraw.Draw(canvas)
    for when, branch in tables.included_branches(state):
        if when == t:
            _draw_branch(pen, branch, state.voxel_size, zoom)
    data = io.BytesIO()
    canvas.save(data, "jpeg", quality=JPEG_QUALITY, subsampling=0)
    return figure_html(f"t = {t} ({state.series.times[t]:g} {state.series.time_unit})", "jpeg", data.getvalue())


def _project(image: np.ndarray) -> np.ndarray:
    """(Y, X) values from 0 to 255, on a square-root scale."""
    projection = image.max(axis=0).astype(np.float32)
    black, white = np.percentile(projection, LEVEL_PERCENTILES)
    share = (projection - black) / max(white - black, 1e-20)
    return np.sqrt(share.clip(0, 1)) * 255


def _enlarge(picture: np.ndarray, zoom: int) -> np.ndarray:
    return picture.repeat(zoom, axis=0).repeat(zoom, axis=1)


def _outline_spines(rgb: np.ndarray, labels: np.ndarray, colour_of: dict[int, str]) -> None:
    edge = find_boundaries(labels, mode="inner")
    edge_colours = [ImageColor.getrgb(colour_of[id]) for id in labels[edge].tolist()]
    rgb[edge] = np.reshape(edge_colours, (-1, 3))


def _draw_branch(pen: ImageDraw.ImageDraw, branch: Branch, voxel_size: np.ndarray, zoom: int) -> None:
    """Its centre line, with its id halfway."""
    _, y, x = (branch.points / voxel_size).T
    line = (np.column_stack([x, y]) + 0.5) * zoom
    pen.line(line.ravel().tolist(), fill=BRANCH_COLOUR)
    halfway = tuple(line[len(line) // 2])
    pen.text(halfway, str(branch.id), "white", font_size=22, stroke_width=2, stroke_fill=BRANCH_COLOUR)
