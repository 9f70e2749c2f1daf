from itertools import count, product
from types import SimpleNamespace

import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import linear_sum_assignment, milp

from spinetrack import ConflictError
from spinetrack.model.branch import Branch
from spinetrack.model.condition import Condition
from spinetrack.model.constraints import Constraints
from spinetrack.model.detection import Detection
from spinetrack.model.layout import Layout
from spinetrack.model.mask import Mask
from spinetrack.model.reading import UNDECIDED_LOG_ODDS, Reading
from spinetrack.model.settings import Tracking
from spinetrack.model.sight import Sight
from spinetrack.model.transform import Transform
from spinetrack.track import costs
from spinetrack.track.candidates import Frame, find_close_pairs
from spinetrack.track.constrained import solve_under
from spinetrack.track.joint import JointTracker
from spinetrack.track.outlook import Outlook
from spinetrack.track.pairwise import build_matching, cut_unlikely_moves, track_pairwise
from spinetrack.track.programme import CERTAIN, Programme, solve
from spinetrack.track.returns import sim2

TIMES = np.array([0, 0, 1, 1, 2, 2, 3])
LINKS = np.argwhere(TIMES[:, None] < TIMES)
NONE = np.empty((0, 2), int)


def random_programme(rng, rivals=True):
    def costs(low, high, n):
        return rng.uniform(low, high, n).round(3)

    links, n = LINKS[rng.random(len(LINKS)) < 0.55], len(TIMES)
    pairs = np.array([[0, 1], [2, 3], [4, 5]])[rng.random(3) < 0.4 * rivals]
    return Programme(costs(-4, 1.5, n), costs(0, 2, n), costs(0, 2, n), links, costs(-1, 3, len(links)), pairs, NONE)


def every_answer(nodes, links):
    """Each choice of nodes, with each way to link them."""
    for after in product(*([None, -1, *(b for a, b in links if a == i)] for i in range(nodes))):
        following = {a: b for a, b in enumerate(after) if b not in (None, -1)}
        chosen = {i for i in range(nodes) if after[i] is not None}
        if len(set(following.values())) == len(following) and set(following.values()) <= chosen:
            yield chosen, following


def cost_of(p, chosen, following):
    link_cost = dict(zip(map(tuple, p.links.tolist()), p.link_cost, strict=True))
    return (
        p.node_cost[list(chosen)].sum()
        + p.start_cost[list(chosen - set(following.values()))].sum()
        + p.end_cost[list(chosen - set(following))].sum()
        + sum(link_cost.get(link, 0) for link in following.items())
    )


def holds(p, constraints, chosen, following):
    def reaches(a, b):
        return a == b or (a in following and reaches(following[a], b))

    return (
        constraints.keep <= chosen
        and not constraints.reject & chosen
        and constraints.must_link <= set(following.items())
        and not any(reaches(a, b) for a, b in constraints.cannot_link)
        and not any({a, b} <= chosen and not {a, b} <= constraints.required for a, b in p.rivals.tolist())
    )


@pytest.mark.parametrize("seed", range(60))
def test_the_programme_against_brute_force(seed):
    rng = np.random.default_rng(seed)
    p = random_programme(rng)

    def some(items, most):
        return [items[k] for k in rng.permutation(len(items))[: rng.integers(most + 1)]]

    pairs, nodes = list(map(tuple, LINKS.tolist())), list(range(len(TIMES)))
    constraints = Constraints().plus(
        keep=some(nodes, 2), reject=some(nodes, 1), must_link=some(pairs, 2), cannot_link=some(pairs, 3)
    )
    links = {*map(tuple, p.links.tolist()), *constraints.must_link}
    allowed = [cost_of(p, *answer) for answer in every_answer(len(TIMES), links) if holds(p, constraints, *answer)]
    if not allowed:
        with pytest.raises(ConflictError, match=r"detection \d"):
            solve_under(p, np.arange(len(TIMES)), np.arange(len(TIMES)), constraints)
        return
    found = solve_under(p, np.arange(len(TIMES)), np.arange(len(TIMES)), constraints)
    assert holds(p, constraints, set(found.chosen), found.following)
    assert cost_of(p, set(found.chosen), found.following) == pytest.approx(min(allowed))


@pytest.mark.parametrize("seed", range(12))
def test_local_repair_of_a_long_series_against_highs_on_the_whole(seed):
    rng, places = np.random.default_rng(seed), 8
    t, place = np.divmod(np.arange(40 * places), places)
    links = np.argwhere(np.isin(t - t[:, None], (1, 2)) & (abs(place - place[:, None]) <= 1))
    rivals = np.argwhere((t == t[:, None]) & (place - place[:, None] == 1))
    rivals = rivals[rng.random(len(rivals)) < (0.02, 0.1, 0.6)[seed % 3]]
    node, start, end = rng.uniform([-4, 0, 0], [1.5, 5, 5], (len(t), 3)).T
    p = Programme(node, start, end, links, rng.uniform(-1, 3, len(links)), rivals, NONE)
    tails, heads, costs = p.arcs()
    arcs = sparse.eye_array(len(costs), format="csr")
    balance, together = (arcs[tails] - arcs[heads]).T, arcs[rivals[:, 0]] + arcs[rivals[:, 1]]
    rules = [(balance, 0, 0), (together, 0, 1)]
    best = milp(costs, integrality=1, bounds=(0, 1), constraints=rules, options={"mip_rel_gap": 0})
    values = solve(p).values.astype(int)
    assert not (balance @ values).any() and (together @ values <= 1).all()
    assert costs @ values == round(best.fun)


@pytest.mark.parametrize("seed", range(10))
def test_margins_against_brute_force(seed):
    p = random_programme(np.random.default_rng(seed), rivals=False)
    links, answer = list(map(tuple, p.links.tolist())), solve(p)
    answers = list(every_answer(len(TIMES), links))
    costs = np.array([cost_of(p, *a) for a in answers])
    values = np.array([[i in c for i in range(len(TIMES))] + [f.get(a) == b for a, b in links] for c, f in answers])
    expected = np.where(values != values[costs.argmin()], costs[:, None], np.inf).min(axis=0) - costs.min()
    chosen, _, _, linked = answer.split(answer.margins)
    np.testing.assert_allclose(np.r_[chosen, linked], expected.clip(max=CERTAIN), atol=1e-6)


@pytest.mark.parametrize("seed", range(10))
def test_matching_against_the_hungarian_method(seed):
    rng = np.random.default_rng(seed)
    similarity = rng.random((12, 9)).round(3) * (rng.random((12, 9)) < 0.4)
    i, j = np.nonzero(similarity)
    answer = solve(build_matching(21, np.column_stack([i, 12 + j]), similarity[i, j]))
    best = similarity[linear_sum_assignment(similarity, maximize=True)].sum()
    assert similarity[i, j][answer.split(answer.values)[3]].sum() == pytest.approx(best)


def test_a_spine_stays_one_where_its_branch_was_missed_and_it_was_given_to_another():
    own, other = (Branch.through(k, np.array([[0, y, 0], [0, y, 9.0]]), 0.4) for k, y in ((1, 2), (2, 7)))
    layout = Layout(
        ((1, 90, 90),) * 3, np.array([1, 0.1, 0.1]), ((own,), (other,), (own,)), (Transform(),) * 3, (Condition(),) * 3
    )
    mask, head = Mask(np.array([0, 39, 39]), np.ones((1, 3, 3), bool)), np.array([0, 4.0, 4.0])
    frames = [
        Frame.of(t, [Detection(t + 1, t, mask, head, np.array([0, y, 4.0]), branch_id, 1.0)], layout)
        for t, (y, branch_id) in enumerate([(2.4, 1), (6.6, 2), (2.4, 1)])
    ]
    assert list(JointTracker()(frames, Sight(layout), Constraints(), Tracking()).chains()) == [[1, 2, 3]]


def frame_of(t, spines, scatter=0.1, crossing=False, ids=None, score=0.9):
    """Each spine is its head and its base, as y and x."""
    heads, bases = np.insert(np.array(spines, float), 0, 0, axis=2).swapaxes(0, 1)
    voxel_size = np.array([1, 0.1, 0.1])
    masks = [Mask.of(np.rint([head / voxel_size]).astype(int)) for head in heads]
    ids = ids or count()
    detections = tuple(Detection(next(ids), t, *parts, 1, score) for parts in zip(masks, heads, bases, strict=True))
    return Frame(t, detections, heads, bases, voxel_size, scatter, crossing)


def link_cost(before, after, scatter):
    first = np.array([0])
    return costs.link_costs(frame_of(0, [before], scatter), frame_of(1, [after], scatter), first, first, 1)[0]


def test_drift_is_the_mean_of_the_nearby_links_that_share_no_end():
    rng = np.random.default_rng(0)
    a, b = (frame_of(t, rng.uniform(0, 12, (40, 2, 2))) for t in range(2))
    i, j = find_close_pairs(a, b, 2.5)
    offsets = b.heads[j] - a.heads[i]
    closeness = 0.9**2 * np.exp(-(offsets**2).sum(axis=1) / (2 * costs.CLEAR_UM**2))
    for link, drift in enumerate(costs.neighbours_drift(a, b, i, j)):
        near = np.linalg.norm(a.heads[i] - a.heads[i[link]], axis=1) <= costs.NEIGHBOURHOOD_UM
        weights = closeness * near * (i != i[link]) * (j != j[link])
        assert drift == pytest.approx(weights @ offsets / (weights.sum() + costs.STILL_LINKS))


def test_a_still_head_pays_nothing_for_a_base_on_another_shaft():
    spine, misattached = ((5, 5), (2, 5)), ((5, 5), (8, 5))
    assert link_cost(spine, misattached, scatter=0.1) == link_cost(spine, spine, scatter=0.1)
    assert link_cost(spine, misattached, scatter=0.3) > link_cost(spine, spine, scatter=0.3)


def test_a_head_that_crosses_its_shaft_pays_for_it():
    spine, across, outwards = ((5.5, 5), (5, 5)), ((4.5, 5), (5, 5)), ((6.5, 5), (5, 5))
    assert link_cost(spine, across, scatter=0.1) >= link_cost(spine, outwards, scatter=0.1) + costs.SIDE_WEIGHT


@pytest.mark.parametrize(
    ("apart", "crossing", "rivals"),
    [(0.4, True, 1), (0.8, True, 0), (1.5, True, 0), (0.8, False, 1), (1.5, False, 1), (2.2, False, 0)],
)
def test_a_head_on_another_neck_is_its_rival_unless_necks_cross_heads(apart, crossing, rivals):
    frame = frame_of(0, [((5, 5), (2, 5)), ((5 - apart, 5), (2, 5))], crossing=crossing)
    assert len(costs.find_rivals(frame)) == rivals


@pytest.mark.parametrize(("apart", "log_odds"), [(1.0, -UNDECIDED_LOG_ODDS), (1.4, 3 * np.log(0.02 / 0.36))])
def test_light_that_is_gone_is_no_clear_loss_beside_a_likely_spine(apart, log_odds):
    gone = Reading(*np.array([[1.0], [1], [0], [0.01]]), places=np.zeros((1, 3)))
    layout = SimpleNamespace(uncovered=lambda *_: True)
    sight = SimpleNamespace(layout=layout, read=lambda *_: gone, observable=lambda *_: True, hides=lambda *_: False)
    before, after = frame_of(0, [((5, 5), (2, 5))]), frame_of(1, [((5, 5 + apart), (2, 5))])
    assert Outlook.of(before, after, sight).still_there[0] == pytest.approx(log_odds)


def test_a_conflict_names_only_its_culprits():
    constraints = Constraints().plus(keep=[9], must_link=[(1, 2), (2, 3), (5, 6)], cannot_link=[(1, 3), (6, 7)])
    assert constraints.contradiction() == Constraints().plus(must_link=[(1, 2), (2, 3)], cannot_link=[(1, 3)])


def test_a_trajectory_is_cut_at_a_jump_unless_a_person_linked_it():
    heads = np.array([[0, 0, x] for x in (0, 0.1, -0.1, 2, 2.1)])
    assert [list(part) for part in cut_unlikely_moves(np.arange(5), heads, set())] == [[0, 1, 2], [3, 4]]
    assert len(cut_unlikely_moves(np.arange(5), heads, {3})) == 1


def pairwise_chains(*rows, scatter=0.2):
    """Each row is a time point's heads as y and x, beside a shaft at y = 5. Ids count on from 1."""
    ids, spines = count(1), [[((y, x), (5, x)) for y, x in row] for row in rows]
    frames = [frame_of(t, row, scatter, ids=ids, score=1.0) for t, row in enumerate(spines)]
    return sorted(track_pairwise(frames, range(len(rows)), Constraints(), Tracking()).chains())


def test_one_good_link_beats_two_poor_ones():
    assert pairwise_chains([(6, 1), (6, 2)], [(6, 2.1), (6, 3)]) == [[1], [2, 3], [4]]


def test_no_link_crosses_the_shaft():
    assert pairwise_chains([(5.5, 1)], [(4.5, 1)], scatter=0.5) == [[1], [2]]


def test_a_trajectory_may_move_further_where_all_heads_scatter():
    rows = [(6, 1)], [(6, 1)], [(6, 2.7)]
    assert pairwise_chains(*rows, scatter=0.2) == [[1, 2], [3]]
    assert pairwise_chains(*rows, scatter=0.45) == [[1, 2, 3]]


def test_a_head_that_sways_once_keeps_its_track():
    assert pairwise_chains([(6, 1)], [(6, 1)], [(6, 2.7)], [(6, 1)]) == [[1, 2, 3, 4]]


def test_a_spine_returns_only_in_its_own_shape():
    far = (6, 20)
    assert [1, 4] in pairwise_chains([(6, 1), far], [far], [(6, 1.9), far])
    assert [1] in pairwise_chains([(6, 1), far], [far], [(6.9, 1), far])


def test_a_spine_returns_among_neighbours_that_have_drifted_with_it():
    along = np.random.default_rng(0).uniform(2, 4, 20).cumsum()
    rows = [[(6, x + 0.7 * t) for k, x in enumerate(along) if (t, k) != (1, 0)] for t in range(3)]
    assert pairwise_chains(*rows) == [[1, 40], *([k, k + 19, k + 39] for k in range(2, 21))]


def test_a_new_neighbour_does_not_take_the_place_of_a_spine_that_returns():
    old, new = (6, 1), (6, 1.7)
    assert pairwise_chains([old], [old], [new], [old, new], [old, new]) == [[1, 2, 4, 6], [3, 5, 7]]


def test_a_spine_that_has_moved_for_good_keeps_its_track_if_nothing_returns():
    assert pairwise_chains([(6, 1)], [(6, 1)], [(6, 1.7)], [(6, 1.7)]) == [[1, 2, 3, 4]]


def test_a_head_that_bends_on_its_base_keeps_its_track_although_a_spine_appears_where_it_was():
    upright, bent, new = ((6, 1), (5, 1)), ((6, 1.7), (5, 1)), ((6, 0.9), (5, 0.6))
    ids, rows = count(1), [[upright], [upright], [bent], [bent, new]]
    frames = [frame_of(t, row, 0.2, ids=ids, score=1.0) for t, row in enumerate(rows)]
    assert sorted(track_pairwise(frames, range(4), Constraints(), Tracking()).chains()) == [[1, 2, 3, 4], [5]]


def test_the_place_among_its_neighbours_says_which_spine_has_returned():
    """All have slid by 0.45 µm, so that the new spine is nearer to the lost one's place than that itself is."""
    stable = [(6, x) for x in (1, 3, 7.5, 9.5)]
    slid = [(y, x + 0.45) for y, x in stable]
    chains = pairwise_chains([*stable, (6, 5)], stable, [*slid, (6, 5.45), (6, 4.65)])
    assert [5, 14] in chains
    assert [15] in chains


def test_sim2_weighs_the_neighbours_against_the_registered_place():
    edges, apart = np.array([[0, 0, 3.0], [0, 0, -3]]), np.array([0, 0.6, 0])
    assert sim2(edges, edges + apart, apart) == pytest.approx(-0.6)
    assert sim2(edges, edges, apart) == pytest.approx(-0.6 * 4 / (4 + 2))
    assert sim2(edges[:0], edges[:0], apart) == pytest.approx(-0.6)
