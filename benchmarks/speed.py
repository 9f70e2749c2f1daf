"""Speed beside the peers. Each ratio compares two timings of this run."""

import time
from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import count, pairwise

import numpy as np

import spinetrack
from benchmarks.common import (
    DATA,
    ZYX,
    Rows,
    invivo,
    run_command,
    scorer,
    scratch,
    state_of,
    table,
    timed,
    track_scores,
)
from spinetrack.edits import links
from spinetrack.imaging.flow import ITERATIONS, diffuse
from spinetrack.imaging.region import Region
from spinetrack.imaging.smoothing import smooth
from spinetrack.model.branch import Branch
from spinetrack.model.condition import Condition
from spinetrack.model.detection import Detection
from spinetrack.model.layout import Layout
from spinetrack.model.mask import Mask
from spinetrack.model.series import Series
from spinetrack.model.transform import Transform
from spinetrack.pipeline.association import Associator
from spinetrack.pipeline.candidates import CandidateFinder
from spinetrack.register.pair import register
from spinetrack.register.scene import Scene
from spinetrack.simulate import CONFOCAL, Tissue, simulate
from spinetrack.state.state import State
from spinetrack.trace.linking import trace_branches
from spinetrack.track import costs
from spinetrack.track.candidates import find_close_pairs
from tests.twins import diffuse_dense


def _elastix() -> Iterator[tuple[float, Callable[[np.ndarray], np.ndarray]]]:
    """Rigid, then B-spline: 3 levels, a 20 µm grid, binned 2 × 2. Yields each pair's time, and map from t to t − 1."""
    import itk

    series = spinetrack.read(DATA / "invivo")
    dz, dy, dx = series.voxel_size

    def image(t: int) -> object:
        raw = series.image(t).astype("f4")
        out = itk.image_from_array(raw.reshape(len(raw), -1, 2, raw.shape[2] // 2, 2).mean(axis=(2, 4)))
        out.SetSpacing([2 * dx, 2 * dy, dz])
        out.SetOrigin([dx / 2, dy / 2, 0])
        return out

    for t in range(1, len(series)):
        parameters = itk.ParameterObject.New()
        rigid = parameters.GetDefaultParameterMap("rigid", 3)
        rigid["AutomaticTransformInitialization"], rigid["AutomaticTransformInitializationMethod"] = (
            ["true"],
            ["CenterOfGravity"],
        )
        for stage in (rigid, parameters.GetDefaultParameterMap("bspline", 3, 20.0)):
            stage["WriteResultImage"] = ["false"]
            parameters.AddParameterMap(stage)
        method = itk.ElastixRegistrationMethod.New(
            image(t), image(t - 1), parameter_object=parameters, log_to_console=False
        )
        seconds = timed(method.Update)[0]
        transform = method.ConvertToItkTransform(method.GetCombinationTransform())
        yield (
            seconds,
            lambda points, move=transform: np.array(
                [tuple(move.TransformPoint(p[::-1].tolist()))[::-1] for p in points]
            ),
        )


def _reference_error(maps: list[Callable[[np.ndarray], np.ndarray]]) -> float:
    """The median xy distance between the registered ends of the reference links."""
    truth = scorer().read_truth(DATA / "invivo")
    pairs = truth.merge(truth.assign(t=truth.t + 1), on=["spine_id", "t"], suffixes=("", "_before"))
    offsets = [
        maps[t - 1](rows[ZYX].to_numpy()) - rows[[f"{name}_before" for name in ZYX]].to_numpy()
        for t, rows in pairs.groupby("t")
    ]
    return float(np.median(np.linalg.norm(np.vstack(offsets)[:, 1:], axis=1)))


def _laptrack(maps: list[Callable[[np.ndarray], np.ndarray]]) -> float:
    """The link F1 of laptrack on the registered reference spines, at its best search radius."""
    from laptrack import LapTrack

    truth = scorer().read_truth(DATA / "invivo")
    points = truth[ZYX].to_numpy().copy()
    for t in range(len(maps), 0, -1):
        points[truth.t >= t] = maps[t - 1](points[truth.t >= t])
    registered = truth.drop(columns="spine_id").assign(z=points[:, 0] / 4, y=points[:, 1], x=points[:, 2])
    scores = []
    for radius in (1.0, 1.5, 2.0, 2.5, 3.0):
        tracks = LapTrack(cutoff=radius**2, gap_closing_cutoff=False).predict_dataframe(
            registered, ["z", "y", "x"], "t"
        )[0]
        scores.append(track_scores(tracks.rename(columns={"track_id": "spine_id"}))["link F1"])
    return max(scores)


@table
def registration() -> Rows:
    """A whole run follows each of elastix's pairs, so that both meet the same load on the computer."""
    state, theirs, their_maps, whole_runs = state_of(invivo()), 0.0, [], []
    for seconds, pair_map in _elastix():
        theirs += seconds
        their_maps.append(pair_map)
        whole_runs.append(run_command("run", DATA / "invivo", "-o", scratch())[0])
    images = [state.series.image(t) for t in range(len(state.series))]

    def ours() -> list[Transform]:
        views = [
            Scene.of(image, state.voxel_size, state.layout.branches[t], list(state.candidates[t].values()))
            for t, image in enumerate(images)
        ]
        return [register(views[t - 1], views[t], state.settings.registration) for t in range(1, len(views))]

    seconds, our_maps = timed(ours)
    settings, backbones = state.settings, state.layout.branches

    def needed() -> None:
        for t, image in enumerate(images):
            trace_branches(image, state.voxel_size, settings.tracing)
            CandidateFinder(t, image, state.voxel_size, backbones[t], settings, [], count(1)).detect()

    with_needs = seconds + timed(needed)[0]
    for name, time_taken, maps in (
        ("elastix, five pairs", theirs, their_maps),
        ("spinetrack, five pairs, with the tracing and detection they need", with_needs, our_maps),
    ):
        yield {
            "work": name,
            "seconds": time_taken,
            "elastix / this": theirs / time_taken,
            "median xy error (µm)": _reference_error(maps),
            "link F1 of laptrack after it": _laptrack(maps),
        }
    whole = float(np.mean(whole_runs))
    yield {"work": "the whole `spinetrack run`", "seconds": whole, "elastix / this": theirs / whole}


def _crowd(spines: int, time_points: int) -> State:
    """Spines 1.2 µm apart on both sides of straight branches, with weak and false candidates among them."""
    rng, voxel_size = np.random.default_rng(0), np.array([1, 0.12, 0.12])
    k, rows = np.arange(spines), spines // 100
    bases = np.column_stack([0 * k, 5 + 10 * (k // 100), 2 + 1.2 * (k % 100 // 2) + rng.normal(0, 0.15, spines)])
    outward, alive = np.where(k % 2, 1, -1)[:, None] * np.array([0, 1, 0]), np.ones(spines, bool)
    branches = tuple(
        Branch.through(r + 1, np.array([[0, 5 + 10 * r, 0], [0, 5 + 10 * r, 64.0]]), 0.4) for r in range(rows)
    )
    shapes, blob, candidates = ((1, int(rows * 10 / 0.12), 540),) * time_points, np.ones((1, 5, 5), bool), []
    for t in range(time_points):
        alive ^= rng.random(spines) < np.where(alive, 0.03, 0.4)
        here = {}
        for i in np.flatnonzero(alive | (rng.random(spines) < 0.5)).tolist():
            head = bases[i] + 1.5 * outward[i] + rng.normal(0, 0.2, 3) * [0, 1, 1]
            mask, id = Mask(np.rint(head / voxel_size).astype(int) - [0, 2, 2], blob), t * spines + i + 1
            score = rng.beta(6, 2) if alive[i] else rng.beta(1.5, 6)
            here[id] = Detection(id, t, mask, head, bases[i] + 0.4 * outward[i], i // 100 + 1, score)
        candidates.append(here)
    series = Series(lambda t, c: np.zeros(shapes[t]), shapes, (1, 0.12, 0.12), tuple(range(time_points)))
    layout = Layout(
        shapes, voxel_size, (branches,) * time_points, (Transform(),) * time_points, (Condition(),) * time_points
    )
    return State(series, spinetrack.Settings(), layout, tuple(candidates), next_id=spines * time_points + 1)


def _motile(state: State) -> tuple[float, int]:
    """The same candidates, evidence and link costs. It gets no links across gaps, which makes its task smaller."""
    import motile
    from motile import constraints
    from motile.costs import EdgeSelectedCost, NodeAppearCost, NodeDisappearCost, NodeSelectedCost

    settings, frames, graph = (
        state.settings.tracking,
        Associator().frames(state),
        motile.TrackGraph(frame_attribute="t"),
    )
    for frame in frames:
        for id, cost in zip(frame.ids.tolist(), costs.evidence(frame.scores, settings).tolist(), strict=True):
            graph.add_node(id, {"t": frame.t, "cost": cost, "first": frame.t == 0, "last": frame is frames[-1]})
    for a, b in pairwise(frames):
        i, j = find_close_pairs(a, b, settings.max_distance)
        for p, q, cost in zip(
            a.ids[i].tolist(), b.ids[j].tolist(), costs.link_costs(a, b, i, j, 1).tolist(), strict=True
        ):
            graph.add_edge((p, q), {"cost": cost})
    start = time.perf_counter()
    solver = motile.Solver(graph)
    for cost in (
        NodeSelectedCost(1, "cost"),
        EdgeSelectedCost(1, "cost"),
        NodeAppearCost(constant=settings.event_cost, ignore_attribute="first"),
        NodeDisappearCost(constant=settings.event_cost, ignore_attribute="last"),
    ):
        solver.add_cost(cost)
    for constraint in (constraints.MaxParents(1), constraints.MaxChildren(1)):
        solver.add_constraint(constraint)
    solver.solve()
    return time.perf_counter() - start, len(solver.get_selected_subgraph().nodes)


def _only(state: State, branch_id: int) -> State:
    kept = ({id: d for id, d in here.items() if d.branch_id == branch_id} for here in state.candidates)
    return replace(state, candidates=tuple(kept))


@table
def association() -> Rows:
    Associator()(_crowd(100, 3))
    state, associate = _crowd(1000, 50), Associator()
    first, solved = timed(associate, state)
    again, edited = timed(lambda: associate(links.remove(solved, [solved.detections[list(solved.spine_of)[20_000]]])))
    theirs, chosen = map(sum, zip(*(_motile(_only(state, b.id)) for b in state.layout.branches[0]), strict=True))
    for name, seconds, taken in (
        ("motile, one branch at a time", theirs, chosen),
        ("spinetrack, with confidences", first, len(solved.spine_of)),
        ("spinetrack, one edit and solving again", again, len(edited.spine_of)),
    ):
        yield {"solver": name, "seconds": seconds, "motile / this": theirs / seconds, "candidates chosen": taken}


@table
def flow() -> Rows:
    image = simulate(1, tissue=Tissue(density=1.5), microscope=CONFOCAL).series.image(0)
    soft = smooth(image, 1.0)
    region = Region.of(soft > 0.25 * soft.max(), np.array(CONFOCAL.voxel_size))
    edges, weight = (
        region.gradient(soft / soft.max()),
        np.exp(region.depth() / region.depth().max() * 2 - 2).astype("f4"),
    )
    diffuse(region, edges, weight, 1)
    (ours, field), (twin, expected) = (timed(f, region, edges, weight, ITERATIONS) for f in (diffuse, diffuse_dense))
    yield {
        "numba (s)": ours,
        "NumPy twin (s)": twin,
        "ratio": twin / ours,
        "largest difference": f"{np.abs(field - expected).max():.0e}",
    }
