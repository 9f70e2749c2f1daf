"""One spine or place at every time point: where to look in the raw image, and what the light showed there."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache, lru_cache, partial
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from spinetrack.model.detection import heads_of
from spinetrack.model.light import DEPTH_WEIGHT, Light
from spinetrack.model.reading import CLEAR_LOG_ODDS, Reading, light_at
from spinetrack.results.sheet.marks import CLICK_UM, RING_UM, STYLES, Mark, Sheet
from spinetrack.results.sheet.surroundings import CORNER_UM, Surroundings
from spinetrack.state.state import State

GRAIN_UM = 0.08
"""The close-up is smoothed by less than any microscope resolves, which only calms the shot noise."""
LEVEL_PERCENTILES = (35, 99.7)
"""What is black and white. The shaft is not clipped, or a stubby spine would drown in it."""
GAMMA = 0.75
"""Brings the faint spines out."""
SAME_SPINE_UM = 2.0
"""A spine that begins or ends this close to an absent one may be the same."""
ENOUGH_HEADS = 200
"""The usual light is that of no more heads than this."""


class Neighbour(NamedTuple):
    """Another spine in a close-up, and the (z, y, x) offset in µm from the centre to its head."""

    mark: Mark
    offset: np.ndarray

    @property
    def distance(self) -> float:
        return float(np.linalg.norm(self.offset * DEPTH_WEIGHT))


@dataclass(frozen=True)
class Sighting:
    """One row of a close-up.

    Attributes:
        position: its centre, in the image of its time point.
        turn: takes offsets in that image's (y, x) to the sheet's down and right, so that both lie the same way round.
        mark: of the spine that is looked at, if there is one.
        others: the other spines nearby, the nearest first.
        words: the lines of its caption.
        named: the id of the one among them that the words speak of, or 0.
    """

    position: np.ndarray
    turn: np.ndarray
    mark: Mark | None
    others: list[Neighbour]
    words: list[str]
    named: int

    @property
    def present(self) -> bool:
        return self.mark is not None and self.mark.detection is not None


def make_sighting(sheet: Sheet, focus: Mark, t: int) -> Sighting:
    """Of the spine of `focus`, or without one of its place. In its own row, `focus` says where to look."""
    track = sheet.tracks.get(focus.spine_id, ())
    mark = next((mark for mark in track if mark.t == t), None)
    beside_its_place = t == focus.t and mark is not None and mark.distance(focus.along, focus.across) > RING_UM
    if beside_its_place:
        mark = None  # what is under the pointer must be described, and not the absent spine
    shown = mark or replace(focus, t=t, detection=None)
    position = _where_to_look(sheet, shown) if mark else sheet.image_position(shown)
    others = _find_neighbours(sheet, t, position, focus.spine_id)

    words = _describe_row(sheet, mark, t, position)
    named = 0
    if shown.detection is None and others and others[0].distance <= CLICK_UM:
        named = others[0].mark.spine_id
        status = words[:1] if mark else []
        words = [*status, f"spine {named} is here"]
    elif beside_its_place:
        words = [*words, f"other rows show spine {focus.spine_id}"]
    elif mark and mark.detection is None:
        named = _find_continuation(sheet, mark, others)
        if named:
            status_and_light = words[:2]
            words = [*status_and_light, f"or is it {named}?"]
    return Sighting(position, sheet.strips[t].turn_at(shown.along), mark, others, words, named)


def _where_to_look(sheet: Sheet, mark: Mark) -> np.ndarray:
    """The light that may be an absent spine's is often a slice or two from its place. The words speak of that light."""
    if mark.detection is None:
        reading, _ = _read_absence(sheet, mark)
        if reading.may_remain[0] and reading.found[0] > 0:
            return reading.places[0]
    return sheet.image_position(mark)


def _read_absence(sheet: Sheet, absent: Mark) -> tuple[Reading, Light]:
    """Against the nearest time point at which the spine is present. With it, all light of the absence's own."""
    state = sheet.state
    nearest = min(state.spines[absent.spine_id].values(), key=lambda detection: abs(detection.t - absent.t))
    reading = state.sight.read([nearest], nearest.t, absent.t)
    return reading, state.layout.comparison(nearest.t, absent.t).there


def _find_neighbours(sheet: Sheet, t: int, position: np.ndarray, own_id: int) -> list[Neighbour]:
    """The other spines that a close-up may show, the nearest first."""
    spines = [mark for mark in sheet.rows[t] if mark.is_spine and mark.spine_id != own_id]
    neighbours = [Neighbour(mark, sheet.image_position(mark) - position) for mark in spines]
    in_view = [neighbour for neighbour in neighbours if neighbour.distance < CORNER_UM]
    return sorted(in_view, key=lambda neighbour: neighbour.distance)


def _find_continuation(sheet: Sheet, absent: Mark, neighbours: list[Neighbour]) -> int:
    """The spine that begins or ends right beside where this one ends or begins, and so may be the same. Or 0."""
    own_times = sheet.state.spines[absent.spine_id].keys()

    def steps_from_own(t: int) -> int:
        return min(abs(t - own) for own in own_times)

    for neighbour in neighbours:
        their_times = sheet.state.spines[neighbour.mark.spine_id].keys()
        is_beside = neighbour.distance <= SAME_SPINE_UM and neighbour.mark.is_on_side_of(absent.across)
        takes_over_here = own_times.isdisjoint(their_times) and min(their_times, key=steps_from_own) == absent.t
        if is_beside and takes_over_here:
            return neighbour.mark.spine_id
    return 0


def _describe_row(sheet: Sheet, mark: Mark | None, t: int, position: np.ndarray) -> list[str]:
    """A status and then, where they can be told, how much light there is and what that says of an absence."""
    layout = sheet.state.layout
    if t in layout.left_out:
        return ["left out"]
    status = _describe_status(sheet, mark)
    if mark and mark.detection is None:
        return [status, *_judge_absence(sheet, mark)]
    light = layout.conditions[t].light or Light()
    share = light_at(light, position[None])[0] / _usual_lights(sheet.state)(t)
    noise = light.noise_at(position[None])[0]
    if np.isnan(share) or np.isnan(noise):
        return [status]
    return [status, f"light {share:.0%}"]


def _describe_status(sheet: Sheet, mark: Mark | None) -> str:
    if mark is None:
        return "no mark"
    if mark.kind == "stays":
        return "present"
    meaning = STYLES[mark.kind].meaning
    if mark.kind == "absent" and sheet.shows_poorly(mark.t, np.array([mark.along]))[0]:
        return f"{meaning}, blurred"
    return meaning


@lru_cache(maxsize=1)
def _usual_lights(state: State) -> Callable[[int], float]:
    """By time point. Each is worked out once, and only if its row comes into view."""
    return cache(partial(_usual_light, state))


def _usual_light(state: State, t: int) -> float:
    """The median of the marked heads. `Light.typical` is lower, since many peaks are too small to be spines."""
    light = state.layout.conditions[t].light or Light()
    heads = heads_of(state.at(t).values())
    stride = len(heads) // ENOUGH_HEADS + 1
    values = light_at(light, heads[::stride])
    return float(np.median(values[values > 0])) if values.any() else light.typical


def _judge_absence(sheet: Sheet, mark: Mark) -> list[str]:
    """What became of the light that an absent spine has where it is present. It is the evidence of `events.csv`."""
    reading, light = _read_absence(sheet, mark)
    expected = reading.own[0] * reading.gain[0]
    if not (reading.measured[0] and expected > 0):
        return []
    if_dark = replace(reading, found=np.zeros(1))
    if if_dark.may_remain[0]:  # even a dark place would prove nothing
        return ["too faint to tell"]
    share = f"{min(reading.found[0] / expected, 1):.0%} of its light"
    if reading.plainly_remains(light)[0]:
        return [share, "may be here"]
    if mark.kind == "unseen":
        return [share]
    if reading.may_remain[0]:
        return [share, "no clear change"]
    return [share, "clearly not here" if reading.log_odds[0] <= -CLEAR_LOG_ODDS else "likely not here"]


def slices_around(surroundings: Surroundings, position: np.ndarray) -> np.ndarray:
    """The raw slices at a position, with 0 for black and 1 for white. The contrast is that of this neighbourhood."""
    block = surroundings.around(position)
    outside = np.isnan(block)
    if outside.all():
        return block
    sigma = np.r_[0, GRAIN_UM / surroundings.voxel_size[1:]]
    block = ndimage.gaussian_filter(np.where(outside, np.nanmin(block), block), sigma)
    black, white = np.percentile(block[~outside], LEVEL_PERCENTILES)
    share = (block - black) / max(white - black, 1e-20)
    return np.where(outside, np.nan, share.clip(0) ** GAMMA)
