"""Measure each detection once, and again only when something that its measurements depend on has changed."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import islice, product

from scipy.spatial import KDTree

from spinetrack.measure import spine
from spinetrack.model.branch import Backbone, Branch
from spinetrack.model.detection import Detection, heads_of
from spinetrack.model.progress import Progress, with_progress
from spinetrack.results.gathering import Gathering, read_images
from spinetrack.state.state import State

NEIGHBOURS_UM = 3.0
"""Heads further apart, seen from above, play no part in each other's measurements."""


@dataclass(frozen=True)
class Subject:
    """A detection with all that its measurements depend on. The `backbone` is made of the `branches`."""

    detection: Detection
    neighbours: tuple[Detection, ...]
    branches: tuple[Branch, ...]
    backbone: Backbone = field(compare=False)


Measurements = dict[Subject, dict[str, float]]
"""What has been measured so far. No part of a subject ever changes, so neither does an entry."""


def measure_detections(
    state: State, known: Measurements, progress: Progress, onlookers: Sequence[Gathering]
) -> dict[int, dict[str, float]]:
    """By detection id. Only the time points with something that is not `known` yet are read, and it is added there."""
    subjects = {t: _list_subjects(state, t) for t in state.layout.used}
    times = [t for t, here in subjects.items() if any(subject not in known for subject in here)]
    channels = _order_channels(state)
    images = read_images(state, product(times, channels), onlookers)
    for t in with_progress(times, "Measuring", progress):
        new = [subject for subject in subjects[t] if subject not in known]
        wanted = [(subject.detection, heads_of(subject.neighbours), subject.backbone) for subject in new]
        found = spine.measure(islice(images, len(channels)), state.series.channel, state.voxel_size, wanted)
        known.update(zip(new, found, strict=True))
    return {subject.detection.id: known[subject] for here in subjects.values() for subject in here}


def _order_channels(state: State) -> list[int]:
    """That of the spines first."""
    main = state.series.channel
    return [main, *(channel for channel in range(state.series.n_channels) if channel != main)]


def _list_subjects(state: State, t: int) -> list[Subject]:
    here = list(state.at(t).values())
    everyone = [chain[t] for chain in state.chains.values() if t in chain]
    from_above = KDTree(heads_of(everyone)[:, 1:])
    nearby = from_above.query_ball_point(heads_of(here)[:, 1:], NEIGHBOURS_UM)
    shafts = _choose_shafts(state, t, here)
    subjects = []
    for detection, rows in zip(here, nearby, strict=True):
        neighbours = [everyone[k] for k in rows if everyone[k] is not detection]
        neighbours.sort(key=lambda neighbour: neighbour.id)
        backbone = shafts[detection]
        subjects.append(Subject(detection, tuple(neighbours), backbone.branches, backbone))
    return subjects


def _choose_shafts(state: State, t: int, detections: list[Detection]) -> dict[Detection, Backbone]:
    """The lines that each is measured among. Not an axon that passes its head, or that would count as its shaft."""
    ignored = state.excluded & state.layout.doubted.keys()
    everything = state.layout.backbone(t)
    dendrites = state.layout.backbone(t, without=ignored)
    if not len(dendrites):
        return dict.fromkeys(detections, everything)
    _, nearest = everything.nearest(heads_of(detections))
    shafts = {}
    for detection, nearest_branch in zip(detections, everything.ids[nearest].tolist(), strict=True):
        is_beside_ignored = detection.branch_id in ignored or nearest_branch in ignored
        shafts[detection] = dendrites if is_beside_ignored else everything
    return shafts
