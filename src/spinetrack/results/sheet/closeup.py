"""One spine or place at every time point: where to look in the raw image, and what the light showed there."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage

from spinetrack.model.light import DEPTH_WEIGHT, Light
from spinetrack.model.reading import CLEAR, UNDECIDED, light_at
from spinetrack.results.sheet.marks import CLICK_UM, STYLES, Mark, Sheet
from spinetrack.results.sheet.surroundings import CORNER_UM, Surroundings

GRAIN_UM = 0.08
"""The close-up is smoothed by less than any microscope resolves, which only calms the shot noise."""
BLACK_PERCENTILE, SHAFT_PERCENTILE = 25, 99
WHITE_OF_SHAFT = 0.55
"""White is this share of the brightest thing nearby, which is mostly the shaft."""
WHITE_OF_HEAD = 1.15
"""A head that is brighter still sets white itself, so that its shape shows."""


@dataclass(frozen=True)
class Sighting:
    """One row of a close-up.

    Attributes:
        position: its centre, in the image of its time point.
        turn: takes offsets in that image's (y, x) to the sheet's down and right, so that both lie the same way round.
        mark: of the spine that is looked at, if there is one.
        others: (N, 2) offsets in y and x from the centre to the heads of the other spines nearby.
    """

    position: np.ndarray
    turn: np.ndarray
    mark: Mark | None
    others: np.ndarray
    words: list[str]

    @property
    def present(self) -> bool:
        return self.mark is not None and self.mark.detection is not None


def sighting(sheet: Sheet, focus: Mark, t: int) -> Sighting:
    """Of the spine of `focus`, or without one of its place. In its own row, `focus` says where to look."""
    track = sheet.tracks.get(focus.spine_id, [])
    mark = next((mark for mark in track if mark.t == t), None)
    if mark and t == focus.t:
        mark = replace(focus, kind=mark.kind)
    position = sheet.image_position(mark or replace(focus, t=t, detection=None))
    others = [m for m in sheet.rows[t] if m.is_spine and m.spine_id != focus.spine_id]
    offsets = np.array([sheet.image_position(other) - position for other in others]).reshape(-1, 3)
    words = _words(sheet, mark, t, position)
    distances = np.linalg.norm(offsets * DEPTH_WEIGHT, axis=1)
    if not (mark and mark.detection) and distances.min(initial=np.inf) <= CLICK_UM:
        words = [*words[:1] * bool(mark), f"spine {others[distances.argmin()].spine_id} is here"]
    turn = sheet.strips[t].turn_at((mark or focus).along)
    return Sighting(position, turn, mark, offsets[distances < CORNER_UM, 1:], words)


def _words(sheet: Sheet, mark: Mark | None, t: int, position: np.ndarray) -> list[str]:
    layout = sheet.state.layout
    if t in layout.left_out:
        return ["left out"]
    if mark and mark.detection is None:
        return [STYLES[mark.kind][1], *_verdict(sheet, mark)]
    light = layout.conditions[t].light or Light()
    share = light_at(light, position[None])[0] / light.typical
    name = "no mark" if mark is None else "present" if mark.kind == "stays" else STYLES[mark.kind][1]
    return [name] if np.isnan(share + light.noise_at(position[None])[0]) else [name, f"light {share:.0%}"]


def _verdict(sheet: Sheet, mark: Mark) -> list[str]:
    """What became of the light that an absent spine has where it is present, as `events.csv` gives it."""
    state = sheet.state
    nearest = min(state.spines[mark.spine_id].values(), key=lambda d: abs(d.t - mark.t))
    reading = state.sight.read([nearest], nearest.t, mark.t)
    share = reading.found[0] / reading.gain[0] / state.layout.comparison(nearest.t, mark.t).here.typical
    if not reading.measured[0] or np.isnan(share):
        return []
    if reading.plainly_remains[0]:
        verdict = "its light is there"
    elif reading.log_odds[0] <= -UNDECIDED:
        verdict = "clearly gone" if reading.log_odds[0] <= -CLEAR else "probably gone"
    else:
        verdict = "undecided"
    return [f"light {share:.0%}", verdict]


def slices_around(surroundings: Surroundings, position: np.ndarray) -> np.ndarray:
    """The raw slices at a position, with 0 for black and 1 for white. The contrast is that of this neighbourhood."""
    block = surroundings.around(position)
    outside = np.isnan(block)
    if outside.all():
        return block
    sigma = np.r_[0, GRAIN_UM / surroundings.voxel_size[1:]]
    block = ndimage.gaussian_filter(np.where(outside, np.nanmin(block), block), sigma)
    black, shaft = np.percentile(block[~outside], [BLACK_PERCENTILE, SHAFT_PERCENTILE])
    head = block[:, block.shape[1] // 2, block.shape[2] // 2].max()
    white = max(WHITE_OF_SHAFT * (shaft - black), WHITE_OF_HEAD * (head - black), 1e-20)
    return np.where(outside, np.nan, (block - black) / white)
