"""What proofreading costs and gives: gestures, teaching and agreement."""

from dataclasses import replace
from functools import cache

import numpy as np

import spinetrack
from benchmarks.common import DATA, ZYX, Rows, invivo, scorer, scratch, state_of, table, track_scores
from benchmarks.real import held_out, pooled
from benchmarks.reviewer import Reviewer
from spinetrack.edits import following, masks
from spinetrack.model.detection import heads_of
from spinetrack.results import tables
from spinetrack.state.state import State


def reviewed(reviewer: Reviewer) -> list[State]:
    """The state before the first page and after each."""
    states = [reviewer.state]
    for number in reviewer.marked_pages():
        reviewer.review(number)
        states.append(reviewer.state)
    return states


@cache
def invivo_reviewed() -> tuple[list[State], int]:
    reviewer = Reviewer.of_invivo(state_of(invivo()))
    return reviewed(reviewer), reviewer.gestures


@table
def reviewing() -> Rows:
    states, gestures = invivo_reviewed()
    runs = {"shipped (in-sample)": (len(states) - 1, gestures, tables.positions(states[-1]))}
    reviewers = {k: Reviewer.of_invivo(state_of(project), k) for k, project in held_out().items()}
    count = sum(len(reviewed(reviewer)) - 1 for reviewer in reviewers.values())
    spines = pooled({k: tables.positions(reviewer.state) for k, reviewer in reviewers.items()})
    runs["never saw the segment"] = count, sum(reviewer.gestures for reviewer in reviewers.values()), spines
    for name, (count, gestures, spines) in runs.items():
        yield {"network": name, "pages": count, "gestures": gestures, **track_scores(spines)}


def _clicked(state: State, t: int, position: np.ndarray, images: masks.Images) -> int:
    """How many time points a click there marks."""
    added, id = masks.add(state, t, position, images)
    return len(following.follow_light(added, added.detections[id], images).spine_of.keys() - state.spine_of.keys())


def _refound(state: State) -> list[int]:
    """Each spine that lasts throughout is erased, with its candidates, and clicked at the middle time point."""
    images, count, reached = cache(state.image), len(state.series), []
    for chain in (chain for chain in state.spines.values() if len(chain) == count):
        erased = state.with_detections(replace(d, mask=d.mask - d.mask) for d in chain.values())
        reached.append(_clicked(erased, count // 2, chain[count // 2].head, images))
    return reached


def _on_the_dark(state: State, count: int = 100) -> list[int]:
    """Clicks 1.5 to 3.5 µm beside a shaft, and at least 1.2 µm from every candidate."""
    images, rng, reached = cache(state.image), np.random.default_rng(0), []
    while len(reached) < count:
        t = int(rng.choice(state.layout.used))
        backbone = state.layout.backbone(t)
        k = rng.integers(len(backbone))
        place = backbone.points[k] + rng.choice([-1, 1]) * rng.uniform(1.5, 3.5) * backbone.normals[k]
        apart = np.linalg.norm((heads_of(state.candidates[t].values()) - place)[:, 1:], axis=1).min()
        if apart >= 1.2 and backbone.nearest(place)[0] >= 1.5 and state.layout.inside(t, place[None])[0]:
            reached.append(_clicked(state, t, place, images))
    return reached


@table
def adding() -> Rows:
    crowded = spinetrack.analyze(spinetrack.read(DATA / "minutes/crowded/image.tif"))
    for name, state in {"`invivo`": state_of(invivo()), "`minutes/crowded`": state_of(crowded)}.items():
        for where, clicks, wanted in (("a lasting spine", _refound, len(state.series)), ("the dark", _on_the_dark, 1)):
            reached = np.array(clicks(state))
            yield {
                "data": name,
                "a click on": where,
                "clicks": len(reached),
                "time points wanted": wanted,
                "marked, on average": float(reached.mean()),
                "share of clicks that mark as wanted": float((reached == wanted).mean()),
            }


@table
def teaching() -> Rows:
    """A third of the series of `slices` teach, from their reference marks, and the others are scored."""
    folders = sorted((DATA / "slices").iterdir())
    teachers, scored = folders[::3], scratch()
    for folder in set(folders) - set(teachers):
        (scored / folder.name).symlink_to(folder)
    marked = [spinetrack.analyze(spinetrack.read(f / "image.tif"), points=f / "truth.csv") for f in teachers]
    for count in (0, 2, 4, len(marked)):
        model, out = scratch() / "lab.spinemodel", scratch()
        try:
            examples = spinetrack.teach(marked[:count], model)["examples"] if count else 0
        except spinetrack.SpinetrackError:
            continue
        settings = spinetrack.Settings(detection={"model": str(model) if count else ""})
        for folder in scored.iterdir():
            spinetrack.analyze(spinetrack.read(folder / "image.tif"), settings).export(out / folder.name, "tables")
        scores = scorer().score_slices(scored, out)
        yield {
            "pages taught": sum(int((project.pages.page > 0).sum()) for project in marked[:count]),
            "examples": examples,
            **{name: scores[f"spine_{name.lower()}"] for name in ("precision", "recall", "F1")},
        }


@table
def agreement() -> Rows:
    marks, truth = scratch() / "marks.csv", scorer().read_truth(DATA / "invivo")
    truth[["spine_id", "t", *ZYX, "doubtful"]].to_csv(marks, index=False)
    ours = spinetrack.compare(invivo(), marks)[0].iloc[0]
    yield {"scored by": "the reference data's scorer", **track_scores(tables.positions(state_of(invivo())))}
    yield {
        "scored by": "`spinetrack compare`",
        **{f"{kind} F1": float(ours[f"{kind}_f1"]) for kind in ("spine", "link", "event")},
        "turnover": float(ours.turnover_a),
    }
    imported = spinetrack.analyze(spinetrack.read(DATA / "invivo"), points=marks)
    yield {
        "scored by": "the scorer, on the reference as `--points`",
        **track_scores(tables.positions(state_of(imported))),
    }
