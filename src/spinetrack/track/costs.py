"""The joint tracker's costs. Each is a negative log odds, so they add up."""

import numpy as np
from scipy import sparse

from spinetrack.imaging.filters import COARSE_Z_UM
from spinetrack.model.light import DEPTH_WEIGHT
from spinetrack.model.reading import UNDECIDED_LOG_ODDS
from spinetrack.model.settings import Tracking
from spinetrack.track.candidates import Frame, overlap

EVIDENCE_WEIGHT = 1.3
"""Of a candidate's own log odds, against the costs of links and events."""
SCORE_RANGE = (0.01, 0.99)
"""No detector is surer than this, so the neighbours in time can always outvote it."""
STILL_UM = (0.12, 0.2)
"""Two images whose heads scatter less than the first are minutes apart, or as good as. From the second on, days."""
REPEATED_MISS = 1.2
"""The most that a low score costs in such still images, where the detector repeats its mistakes from frame to frame.
It is more than any link earns, so a run of low scores needs real detections to pay for it."""

# A link costs the sum of these pieces, each times its weight.
HEAD_WEIGHT = 1.0
BASE_WEIGHT = 0.5
"""A base is inferred from the mask, and is less exact than the head. Between still images, it adds only its errors."""
SIDE_WEIGHT = 2.0
"""A spine hardly ever crosses to the other side of its shaft."""
BRIGHTNESS_WEIGHT = 0.3
"""Brightness changes with size and focus, so it only breaks ties."""
OVERLAP_WEIGHT = 0.5
LINK_REWARD = 0.5
"""Most spines persist, so a link without any mismatch is better than free."""

HEAD_SPREAD = 1.25
"""How far a spine's registered head usually moves, as a multiple of the scatter of that pair of images."""
BASE_SPREAD = 4.0
"""The same for its base."""
MARK_SPREAD = 1.5
"""The same for the head of a given spine, since a mark may lie anywhere on it."""
GROWTH = 0.4
"""This share of a detected head's move along its own spine is free."""
IN_PLANE = np.array([0, 1, 1])
"""Times this, a (z, y, x) vector is seen from above."""
SCATTER_UM = (0.2, 0.36)
"""The scatter is kept between a head's own sway and the most that correct links show. More comes from false pairs."""
TAIL = 2.0
"""The cost of a move is −log of a two-dimensional Student density with this exponent."""
SIDEWAYS_UM = 0.3
"""A head closer to its base than this, seen from above, points to no side in particular."""
CROSSING_UM = (0.3, 0.8)
"""Over this range of moves, a head can have crossed its shaft. If it has moved less, one of its bases is wrong."""
DIM = 0.1
"""In typical heads: a brightness that is mostly noise."""
BRIGHTNESS_VARIANCE = 0.3
"""The usual squared log ratio of a head's brightness at two time points."""
NEIGHBOURHOOD_UM = 4.0
"""The drift that registration left over is shared by the links this close."""
CLEAR_UM = 0.6
"""That drift is shown by the links that are about this short."""
STILL_LINKS = 1.0
"""That drift is shrunk as if this many neighbours had not moved, so that one neighbour cannot decide."""

RIVAL_UM = 0.5
"""A head this close to another's neck is part of that protrusion."""
RIVALS_APART_UM = 2.0
"""Heads further apart are two spines."""
FINE_SCALE = 2.0
"""In finely sampled stacks, rivals must be this much closer, and depth counts in full."""
LEAST_NECK_UM2 = 1e-6
"""The squared length that a neck of no length is divided by."""

RETURN_BELOW = 1.0
"""A spine counts as returning if its link would cost less than this."""
RETURN_WEIGHT = 0.4
"""The share of the difference that a return saves."""
SKIP_COST = 0.05
"""Of passing over an unobservable time point. It only makes the solver prefer a candidate there."""
CERTAIN_SPINES = 2.4
"""Masks that are given are all spines, so a gain or loss is this much less likely to explain a mismatch."""
GIVEN_LIGHT_WEIGHT = 0.3
"""Of the log odds that a given spine's light is gone. They count less, since a mark may lie off its head."""
CLEAREST, DEAREST = 0.25, 10.0
"""The range of the cost of a gain or loss. Three sure detections pay for any, so a spine that fades slowly is kept."""
RARITY = 1.4
"""The log odds against a gain or loss, before its light is looked at."""
STAYING_WEIGHT = 0.4
"""Of the log odds that a spine's light is still there. Over days such light is often a neighbour's or a new spine's."""
STILLNESS_WEIGHT = 12.0
"""Between still images that is unlikely, so up to this much is added to the weight."""
JUMP_UM = (1.2, 1.8)
"""Over this range of moves, a link comes to leave its place, and pays for the light that it leaves behind."""
JUMP_WEIGHT = 2.0
"""Of the log odds of that light."""
OVERLOOKED = 10.0
"""Of passing over a time point in view that cannot be shown to lack the spine. Any candidate there is cheaper."""


def stillness(scatter: float) -> float:
    """1 for two images between which spines have hardly moved, and 0 for those that are days apart."""
    return float(np.interp(scatter, STILL_UM, [1, 0]))


def evidence(scores: np.ndarray, settings: Tracking, still: float = 0.0) -> np.ndarray:
    """The cost of taking each candidate of a time point for a spine. `still` is its `stillness`."""
    scores = scores.clip(*SCORE_RANGE)
    threshold = settings.threshold
    odds = scores / (1 - scores)
    odds_over_threshold = odds * (1 - threshold) / threshold
    cost = -EVIDENCE_WEIGHT * np.log(odds_over_threshold)
    excess = np.maximum(cost - REPEATED_MISS, 0)
    return cost - still * excess


def event(still_there: np.ndarray, still: float, settings: Tracking) -> np.ndarray:
    """The cost of a gain or loss, from the log odds that the spine's light is there on the other side of it.

    Where the light says nothing, that is the setting. Light that stays only raises it, and light that goes lowers it.
    """
    usual = settings.event_cost
    stays = still_there > 0
    weight = np.where(stays, STAYING_WEIGHT + STILLNESS_WEIGHT * still**2, 1)
    log_odds_against = RARITY + weight * still_there
    by_light = np.minimum(CLEAREST + np.logaddexp(0, log_odds_against), DEAREST)
    by_light = np.where(stays, np.maximum(by_light, usual), np.minimum(by_light, usual))
    clearness = np.abs(still_there) * np.maximum(weight, 1)
    decided = np.minimum(clearness / UNDECIDED_LOG_ODDS, 1)
    return usual + decided * (by_light - usual)


def jump(offsets: np.ndarray, after: np.ndarray, before: np.ndarray) -> np.ndarray:
    """What a link costs for leaving its places, from the log odds of light `after` its first end and `before` its last.

    Light that stays at a place is explained only by a link that stays there too. So a neighbour cannot be borrowed.
    """
    distance = np.linalg.norm(offsets * DEPTH_WEIGHT, axis=1)
    away = np.interp(distance, JUMP_UM, [0, 1])
    left_behind = np.maximum(after, 0) + np.maximum(before, 0)
    return JUMP_WEIGHT * away * left_behind


def certainty(frame: Frame) -> np.ndarray:
    """The factor on the cost of each candidate's gain or loss."""
    return np.where(frame.given, CERTAIN_SPINES, 1)


def link_costs(a: Frame, b: Frame, i: np.ndarray, j: np.ndarray, intervals: int) -> np.ndarray:
    """The cost of each link from row `i` of one time point to row `j` of one that is some `intervals` later."""
    drift = neighbours_drift(a, b, i, j)
    scatter = np.clip(b.scatter, *SCATTER_UM) * intervals**0.5
    head_move = b.heads[j] - a.heads[i] - drift
    base_move = b.bases[j] - a.bases[i] - drift

    detected = ~(a.given[i] & b.given[j])
    outward = (a.heads[i] - a.bases[i] + b.heads[j] - b.bases[j]) * detected[:, None]
    spread = np.where(detected, HEAD_SPREAD, MARK_SPREAD)
    head = _move_cost(_discount_growth(head_move, outward), spread * scatter)
    base = _move_cost(base_move, BASE_SPREAD * scatter) * (1 - stillness(b.scatter))

    can_cross = np.interp(np.linalg.norm(head_move[:, 1:], axis=1), CROSSING_UM, [0, 1])
    side = can_cross * side_change(a.heads[i] - a.bases[i], b.heads[j] - b.bases[j])
    brightness = _brightness_cost(a.brightness[i], b.brightness[j])

    mismatch = HEAD_WEIGHT * head + BASE_WEIGHT * base + SIDE_WEIGHT * side + BRIGHTNESS_WEIGHT * brightness
    return mismatch - OVERLAP_WEIGHT * overlap(a, b, i, j) - LINK_REWARD


def across_gap(link: np.ndarray, passing: np.ndarray, events: np.ndarray, certainty: np.ndarray) -> np.ndarray:
    """The cost of links that skip time points. `events` is that of an end plus a start.

    `passing` is infinite for a spine that was seen to be absent, since it was lost and gained either way. Calling it
    the same spine saves only a little, so that this never outbids a link between neighbouring time points.
    """
    returning = events + certainty * RETURN_WEIGHT * (link - RETURN_BELOW)
    return np.minimum(link + passing, returning)


def _move_cost(offsets: np.ndarray, usual: float | np.ndarray) -> np.ndarray:
    """A heavy-tailed penalty, since now and then a spine swings far."""
    return TAIL * np.log1p(_squared_length(offsets) / (2 * usual**2))


def _squared_length(offsets: np.ndarray) -> np.ndarray:
    return ((offsets * DEPTH_WEIGHT) ** 2).sum(axis=1)


def _discount_growth(offsets: np.ndarray, outward: np.ndarray) -> np.ndarray:
    """Spines grow and retract more than they sway, and a neighbour lies to the side. So a move outwards counts less."""
    outward = _direction(outward * IN_PLANE)
    growth = (offsets * outward).sum(axis=1, keepdims=True)
    return offsets - GROWTH * growth * outward


def side_change(before: np.ndarray, after: np.ndarray) -> np.ndarray:
    """From (N, 3) steps from base to head: 1 if they clearly point to opposite sides of the shaft, 0 if to the same."""
    cosine = (_direction(before[:, 1:]) * _direction(after[:, 1:])).sum(axis=1)
    return np.maximum(-cosine, 0)


def _direction(vectors: np.ndarray) -> np.ndarray:
    """Unit vectors, or shorter ones for those that point to no side in particular."""
    return vectors / np.linalg.norm(vectors, axis=1, keepdims=True).clip(SIDEWAYS_UM)


def _brightness_cost(before: np.ndarray, after: np.ndarray) -> np.ndarray:
    log_ratio = np.log((before + DIM) / (after + DIM))
    return np.log1p(log_ratio**2 / BRIGHTNESS_VARIANCE)


def neighbours_drift(a: Frame, b: Frame, i: np.ndarray, j: np.ndarray) -> np.ndarray:
    """What registration left over at each link, as (E, 3) µm: the mean offset of the clear matches around it.

    Links that share an end with it are its rivals, and have no say.
    """
    offsets = b.heads[j] - a.heads[i]
    shortness = np.exp(-_squared_length(offsets) / (2 * CLEAR_UM**2))
    weights = shortness * a.scores[i] * b.scores[j]
    votes = np.column_stack([weights[:, None] * offsets, weights])
    total = _sum_over_nearby_starts(votes, a, i) - _sum_over_same_end(votes, a, b, i, j)
    total_offset, total_weight = total[:, :3], total[:, 3:]
    return total_offset / (total_weight + STILL_LINKS)


def _sum_over_nearby_starts(votes: np.ndarray, a: Frame, i: np.ndarray) -> np.ndarray:
    """For each link, the votes of the links that start at a neighbour of its own start."""
    first, second = a.tree.query_pairs(NEIGHBOURHOOD_UM, output_type="ndarray").T
    neighbours = _ones_at(np.r_[first, second], np.r_[second, first], (len(a), len(a)))
    starts = _ones_at(i, np.arange(len(i)), (len(a), len(i)))
    return (neighbours @ (starts @ votes))[i]


def _sum_over_same_end(votes: np.ndarray, a: Frame, b: Frame, i: np.ndarray, j: np.ndarray) -> np.ndarray:
    """For each link, the votes of those links from a neighbour that end where it does."""
    ends = _ones_at(j, np.arange(len(j)), (len(b), len(j)))
    link, rival = (ends.T @ ends).nonzero()
    apart = np.linalg.norm((a.heads[i[link]] - a.heads[i[rival]]) * DEPTH_WEIGHT, axis=1)
    counted = (link != rival) & (apart <= NEIGHBOURHOOD_UM)
    return _ones_at(link[counted], rival[counted], (len(i), len(i))) @ votes


def _ones_at(rows: np.ndarray, columns: np.ndarray, shape: tuple[int, int]) -> sparse.coo_array:
    return sparse.coo_array((np.ones(len(rows)), (rows, columns)), shape)


def find_rivals(frame: Frame) -> np.ndarray:
    """(R, 2) rows that show one protrusion twice: heads that nearly coincide, or one on the other's neck."""
    reach = RIVAL_UM if frame.crossing else RIVALS_APART_UM
    pairs = frame.tree.query_pairs(reach, output_type="ndarray")
    pairs = pairs[np.lexsort(pairs.T)]
    first, second = pairs.T
    return pairs[_is_on_neck(frame, first, second) | _is_on_neck(frame, second, first)]


def _is_on_neck(frame: Frame, inner: np.ndarray, outer: np.ndarray) -> np.ndarray:
    """Whether the head of each row `inner` is close to the line from base to head of the row `outer`."""
    scale = DEPTH_WEIGHT if frame.voxel_size[0] >= COARSE_Z_UM else FINE_SCALE
    neck = (frame.heads[outer] - frame.bases[outer]) * scale
    offset = (frame.heads[inner] - frame.bases[outer]) * scale
    squared_length = (neck**2).sum(axis=1).clip(LEAST_NECK_UM2)
    share_along = (offset * neck).sum(axis=1) / squared_length
    nearest = share_along.clip(0, 1)[:, None] * neck
    return np.linalg.norm(offset - nearest, axis=1) < RIVAL_UM
