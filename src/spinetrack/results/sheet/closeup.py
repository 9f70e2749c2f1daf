"""One spine or place at every time point: where to look in the raw image, and what the light showed there."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache, lru_cache, partial

import numpy as np
from scipy import ndimage

from spinetrack.model.detection import heads_of
from spinetrack.model.light import DEPTH_WEIGHT, Light
from spinetrack.model.reading import CLEAR, Reading, light_at
from spinetrack.results.sheet.marks import CLICK_UM, RING_UM, STYLES, Mark, Sheet
from spinetrack.results.sheet.surroundings import CORNER_UM, Surroundings
from spinetrack.state.state import State

GRAIN_UM = 0.08
"""The close-up is smoothed by less than any microscope resolves, which only calms the shot noise."""
LEVEL_PERCENTILES, GAMMA = (35, 99.7), 0.75
"""The shaft is not clipped, or a stubby spine would drown in it. The gamma brings the faint ones out."""
HEIR_UM = 2.0
ENOUGH_HEADS = 200
"""The usual light is that of no more heads than this."""


@dataclass(frozen=True)
class Sighting:
    """One row of a close-up.

    Attributes:
        position: its centre, in the image of its time point.
        turn: takes offsets in that image's (y, x) to the sheet's down and right, so that both lie the same way round.
        mark: of the spine that is looked at, if there is one.
        others: the other spines nearby, each with the offset from the centre to its head.
        named: the id of the one among them that the words speak of, or 0.
    """

    position: np.ndarray
    turn: np.ndarray
    mark: Mark | None
    others: list[tuple[Mark, np.ndarray]]
    words: list[str]
    named: int

    @property
    def present(self) -> bool:
        return self.mark is not None and self.mark.detection is not None


def sighting(sheet: Sheet, focus: Mark, t: int) -> Sighting:
    """Of the spine of `focus`, or without one of its place. In its own row, `focus` says where to look."""
    mark = next((mark for mark in sheet.tracks.get(focus.spine_id, ()) if mark.t == t), None)
    beside_its_place = t == focus.t and mark is not None and mark.distance(focus.along, focus.across) > RING_UM
    if beside_its_place:
        mark = None  # what is under the pointer must be described, and not the absent spine
    shown = mark or replace(focus, t=t, detection=None)
    position = _where_to_look(sheet, shown) if mark else sheet.image_position(shown)
    spines = [other for other in sheet.rows[t] if other.is_spine and other.spine_id != focus.spine_id]
    offsets = [(other, sheet.image_position(other) - position) for other in spines]
    others = sorted((pair for pair in offsets if _apart(pair[1]) < CORNER_UM), key=lambda pair: _apart(pair[1]))
    words, named = _words(sheet, mark, t, position), 0
    if shown.detection is None and others and _apart(others[0][1]) <= CLICK_UM:
        named = others[0][0].spine_id
        words = [*words[:1] * bool(mark), f"spine {named} is here"]
    elif beside_its_place:
        words = [*words, f"other rows show spine {focus.spine_id}"]
    elif mark and mark.detection is None and (named := _heir(sheet, mark, others)):
        words = [*words[:2], f"or is it {named}?"]
    return Sighting(position, sheet.strips[t].turn_at(shown.along), mark, others, words, named)


def _where_to_look(sheet: Sheet, mark: Mark) -> np.ndarray:
    """The light that may be an absent spine's is often a slice or two from its place. The words speak of that light."""
    if mark.detection is None:
        reading, _ = _reading(sheet, mark)
        if reading.may_remain[0] and reading.found[0] > 0:
            return reading.places[0]
    return sheet.image_position(mark)


def _reading(sheet: Sheet, absent: Mark) -> tuple[Reading, Light]:
    """Against the nearest time point at which the spine is present. With it, all light of the absence's own."""
    state = sheet.state
    nearest = min(state.spines[absent.spine_id].values(), key=lambda d: abs(d.t - absent.t))
    return state.sight.read([nearest], nearest.t, absent.t), state.layout.comparison(nearest.t, absent.t).there


def _apart(offset: np.ndarray) -> float:
    return float(np.linalg.norm(offset * DEPTH_WEIGHT))


def _heir(sheet: Sheet, absent: Mark, others: list[tuple[Mark, np.ndarray]]) -> int:
    """The spine that begins or ends right beside where this one ends or begins, and so may be the same. Or 0."""
    own = sheet.state.spines[absent.spine_id].keys()
    for other, offset in others:
        theirs = sheet.state.spines[other.spine_id].keys()
        near = _apart(offset) <= HEIR_UM and other.across * absent.across > 0
        nearest_in_time = min(theirs, key=lambda t: min(abs(t - u) for u in own))
        if near and not own & theirs and nearest_in_time == absent.t:
            return other.spine_id
    return 0


def _words(sheet: Sheet, mark: Mark | None, t: int, position: np.ndarray) -> list[str]:
    layout = sheet.state.layout
    if t in layout.left_out:
        return ["left out"]
    name = "no mark" if mark is None else "present" if mark.kind == "stays" else STYLES[mark.kind][1]
    if mark and mark.detection is None:
        blurred = sheet.shows_poorly(t, np.array([mark.along]))[0]
        return [f"{name}, blurred" if blurred and mark.kind == "absent" else name, *_verdict(sheet, mark)]
    light = layout.conditions[t].light or Light()
    share = light_at(light, position[None])[0] / _usual_lights(sheet.state)(t)
    if np.isnan(share + light.noise_at(position[None])[0]):
        return [name]
    return [name, f"light {share:.0%}"]


@lru_cache(maxsize=1)
def _usual_lights(state: State) -> Callable[[int], float]:
    """By time point. Each is worked out once, and only if its row comes into view."""
    return cache(partial(_usual_light, state))


def _usual_light(state: State, t: int) -> float:
    """The median of the marked heads. `Light.typical` is lower, since many peaks are too small to be spines."""
    light = state.layout.conditions[t].light or Light()
    heads = heads_of(state.at(t).values())
    values = light_at(light, heads[:: len(heads) // ENOUGH_HEADS + 1])
    return float(np.median(values[values > 0])) if values.any() else light.typical


def _verdict(sheet: Sheet, mark: Mark) -> list[str]:
    """What became of the light that an absent spine has where it is present. It is the evidence of `events.csv`."""
    reading, light = _reading(sheet, mark)
    expected, log_odds = reading.own[0] * reading.gain[0], reading.log_odds[0]
    if not (reading.measured[0] and expected > 0):
        return []
    if replace(reading, found=np.zeros(1)).may_remain[0]:  # even a dark place would prove nothing
        return ["too faint to tell"]
    share = f"{min(reading.found[0] / expected, 1):.0%} of its light"
    if reading.plainly_remains(light)[0]:
        return [share, "may be here"]
    if mark.kind == "unseen":
        return [share]
    if reading.may_remain[0]:
        return [share, "no clear change"]
    return [share, "clearly not here" if log_odds <= -CLEAR else "likely not here"]


def slices_around(surroundings: Surroundings, position: np.ndarray) -> np.ndarray:
    """The raw slices at a position, with 0 for black and 1 for white. The contrast is that of this neighbourhood."""
    block = surroundings.around(position)
    outside = np.isnan(block)
    if outside.all():
        return block
    sigma = np.r_[0, GRAIN_UM / surroundings.voxel_size[1:]]
    block = ndimage.gaussian_filter(np.where(outside, np.nanmin(block), block), sigma)
    black, white = np.percentile(block[~outside], LEVEL_PERCENTILES)
    share = ((block - black) / max(white - black, 1e-20)).clip(0)
    return np.where(outside, np.nan, share**GAMMA)
