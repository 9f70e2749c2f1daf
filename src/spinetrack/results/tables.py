"""A project as tables."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import groupby, islice, product

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from spinetrack.imaging.filters import percentile, sample
from spinetrack.measure import spine
from spinetrack.measure.dynamics import dynamics_table, tracks_table
from spinetrack.measure.shape import classify
from spinetrack.model.branch import Backbone, Branch
from spinetrack.model.detection import NO_BRANCH, Detection, heads_of
from spinetrack.model.progress import Progress, counted, silent
from spinetrack.results import sizes
from spinetrack.results.colours import colours
from spinetrack.results.gathering import Gathering, read_images
from spinetrack.state.census import census
from spinetrack.state.doubts import expected_mistakes
from spinetrack.state.events import clear_events
from spinetrack.state.events import events as listed_events
from spinetrack.state.pages import TALLY, checked, page_numbers, tallies
from spinetrack.state.pages import pages as sheet_pages
from spinetrack.state.state import Stage, State

ZYX = ["z_um", "y_um", "x_um"]
REF_ZYX = [f"ref_{name}" for name in ZYX]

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


def positions(state: State) -> pd.DataFrame:
    """The part of spines.csv that needs no pixels, with each row's `detection`."""
    rows = [(id, t, state.branch_of[id], d) for id, chain in state.spines.items() for t, d in chain.items()]
    table = pd.DataFrame(rows, columns=["spine_id", "t", "branch_id", "detection"])
    table = table.astype(dict.fromkeys(table.columns[:3], int))
    table[ZYX] = heads = heads_of(table.detection)
    table[REF_ZYX] = state.layout.to_reference(heads, table.t.to_numpy())
    return table


def _shafts(state: State, t: int, detections: list[Detection]) -> dict[Detection, Backbone]:
    """The lines that each is measured among. Not an axon that passes its head, or that would count as its shaft."""
    ignored = state.excluded & state.layout.doubted.keys()
    everything, dendrites = state.layout.backbone(t), state.layout.backbone(t, without=ignored)
    if not len(dendrites):
        return dict.fromkeys(detections, everything)
    nearest = everything.ids[everything.nearest(heads_of(detections))[1]].tolist()
    return {
        d: dendrites if ignored & {d.branch_id, id} else everything for d, id in zip(detections, nearest, strict=True)
    }


def _channels(state: State) -> list[int]:
    """That of the spines first."""
    return sorted(range(state.series.n_channels), key=lambda channel: channel != state.series.channel)


def _subjects(state: State, t: int) -> list[Subject]:
    here, everyone = list(state.at(t).values()), [chain[t] for chain in state.chains.values() if t in chain]
    near = KDTree(heads_of(everyone)[:, 1:]).query_ball_point(heads_of(here)[:, 1:], NEIGHBOURS_UM)
    shafts, subjects = _shafts(state, t, here), []
    for detection, rows in zip(here, near, strict=True):
        neighbours = sorted((everyone[k] for k in rows if everyone[k] is not detection), key=lambda d: d.id)
        subjects.append(Subject(detection, tuple(neighbours), shafts[detection].branches, shafts[detection]))
    return subjects


def _measured(
    state: State, known: Measurements, progress: Progress, onlookers: Sequence[Gathering]
) -> dict[int, dict[str, float]]:
    """By detection id. Only the time points with something that is not `known` yet are read."""
    subjects = {t: _subjects(state, t) for t in state.layout.used}
    times = [t for t, here in subjects.items() if any(subject not in known for subject in here)]
    channels = _channels(state)
    images = read_images(state, product(times, channels), onlookers)
    for t in counted(times, "Measuring", progress):
        new = [subject for subject in subjects[t] if subject not in known]
        wanted = [(one.detection, heads_of(one.neighbours), one.backbone) for one in new]
        found = spine.measure(islice(images, len(channels)), state.series.channel, state.voxel_size, wanted)
        known.update(zip(new, found, strict=True))
    return {one.detection.id: known[one] for here in subjects.values() for one in here}


def spines(
    state: State, known: Measurements, progress: Progress = silent, onlookers: Sequence[Gathering] = ()
) -> pd.DataFrame:
    """spines.csv. The images that it has to read are offered to the `onlookers`."""
    series, settings, table = state.series, state.settings.measurement, positions(state)
    detections, by_id = table.pop("detection").tolist(), _measured(state, known, progress, onlookers)
    ids = np.array([d.id for d in detections], int)

    def column(name: str, kind: type = float) -> np.ndarray:
        return np.array([by_id[id][name] for id in ids.tolist()], kind)

    def take(*names: str) -> None:
        for name in names:
            table[name] = column(name)

    def for_channels(*kinds: str) -> list[str]:
        return [f"{kind}_c{channel}" for channel in range(series.n_channels) for kind in kinds]

    shapes = zip(detections, column("elongation"), column("waist"), column("length_um"), strict=True)
    table["shape_class"] = [
        state.review.classes.get(d.id) or classify(e, w, length, settings) for d, e, w, length in shapes
    ]
    table["time"] = np.array(series.times)[table.t]
    table["volume_um3" if series.ndim == 3 else "area_um2"] = column("size")
    take("length_um", "head_width_um", "neck_width_um", "position_um", *for_channels("intensity", "relative_intensity"))
    table["saturated"] = column("saturated", bool)
    table["cut_by_border"] = column("cut_by_border", bool)
    for t, here in table.groupby("t"):
        table.loc[here.index, "cut_by_border"] |= ~state.layout.inside(t, here[ZYX].to_numpy())
    least = max(settings.resolution, 2 * series.voxel_size[2])
    table["neck_unresolved"] = ~spine.resolved_necks(column("neck_width_um"), column("head_fwhm_um"), least)
    table["neck_width_um"] = table.neck_width_um.mask(table.neck_unresolved)
    size, in_baseline = column(f"relative_head_intensity_c{series.channel}"), sizes.in_baseline(table, state)
    table["size_change"] = sizes.change(pd.Series(size, table.index), table.spine_id, in_baseline)
    table["score"] = np.array([d.score for d in detections], float)
    table[["confidence", "confidence_before", "confidence_after"]] = state.confidence(ids)
    table["verified"] = np.isin(ids, list(state.review.verified))
    table["checked"] = checked(state)[np.searchsorted(list(state.spines), table.spine_id), table.t]
    take("head_fwhm_um", *for_channels("head_intensity", "relative_head_intensity"))
    for other in sorted(set(range(series.n_channels)) - {series.channel}):
        for name, kind in (("ratio", "head_intensity"), ("enrichment", "relative_head_intensity")):
            own = table[f"{kind}_c{series.channel}"]
            table[f"{name}_c{other}"] = table[f"{kind}_c{other}"] / own.where(own > 0)
    baseline_saturated = (table.saturated & in_baseline).groupby(table.spine_id).transform("any")
    table["size_change_saturated"] = (table.saturated | baseline_saturated).astype(bool)
    return table.join(sizes.tags(state), on="spine_id").assign(head_blended=column("head_blended", bool))


def tracks(state: State, spines: pd.DataFrame) -> pd.DataFrame:
    table, by_spine = tracks_table(census(state), spines, state.settings.measurement), spines.groupby("spine_id")
    table["verified"] = by_spine.verified.all().to_numpy()
    table["note"] = [state.note_of(id) for id in state.spines]
    table["checked"] = checked(state)[:, state.layout.used].all(axis=1)
    table["size_change_saturated"] = by_spine.size_change_saturated.last().to_numpy()
    table["colour"] = list(colours(state).values())
    return table.join(sizes.tags(state), on="spine_id")


def pages(state: State) -> pd.DataFrame:
    """pages.csv. If there are spines on no branch, a last row without a page holds their counts."""
    listed, counts = sheet_pages(state), tallies(state)
    made = [page.check if page.checked else None for page in listed]
    columns = {
        "page": np.arange(len(listed)) + 1,
        "branch_id": [page.branch_id for page in listed],
        "start_um": [page.start for page in listed],
        "end_um": [page.end for page in listed],
        "checked": ["no" if not check else "random" if check.before else "chosen" for check in made],
        "blind": [bool(check and check.blind) for check in made],
    }
    table = pd.DataFrame(columns)
    if counts[-1].any():
        table.loc[len(table)], made = [0, NO_BRANCH, 0.0, 0.0, "no", False], [*made, None]
    before = [check.before if check and check.before else [np.nan] * len(TALLY) for check in made]
    table[list(TALLY)] = counts[: len(table)]
    table[[f"{name}_before" for name in TALLY]] = np.reshape(before, (-1, len(TALLY)))
    clear = np.bincount(page_numbers(state) % len(counts), clear_events(state).sum(axis=1), len(counts))
    table["clear"] = clear[: len(table)]
    draws = [check.draw if check and check.before else None for check in made]
    expected = [*expected_mistakes(state), 0.0]
    table["expected_mistakes"] = [draw.expected or np.nan if draw else expected[k] for k, draw in enumerate(draws)]
    table["drawn_from"] = pd.Series([draw.among if draw else "" for draw in draws], dtype=str)
    return table.astype(dict.fromkeys(("page", "branch_id", *TALLY[:-1]), int))


def included_branches(state: State) -> list[tuple[int, Branch]]:
    """Each time point, and each analysed piece of a branch."""
    return [(t, piece) for t in state.layout.used for piece in state.pieces(t)]


def lengths(state: State) -> dict[int, np.ndarray]:
    """For each branch, its analysed length at each time point that is used. NaN where it has none."""
    used, found = state.layout.used, {}  # type: ignore[var-annotated]
    for t, piece in included_branches(state):
        found.setdefault(piece.id, np.zeros(len(used)))[used.index(t)] += piece.length
    return {id: np.where(length > 0, length, np.nan) for id, length in found.items()}


def dynamics(state: State) -> pd.DataFrame:
    """dynamics.csv. Until the spines are tracked it has no rows."""
    table = dynamics_table(census(state), lengths(state), checked(state)[:, state.layout.used], clear_events(state))
    return table if state.stage == Stage.TRACK else table[:0]


def events(state: State) -> pd.DataFrame:
    """events.csv."""
    listed, looked_at = listed_events(state), checked(state)
    table = listed.assign(checked=looked_at[listed.row, listed.t_from] & looked_at[listed.row, listed.t_to])
    return table.drop(columns=["row", "column_from", "column_to", "detection"])


def backbones(state: State) -> pd.DataFrame:
    rows = [
        np.column_stack([np.tile([t, b.id], (len(b.points), 1)), b.points, b.radii])
        for t, b in included_branches(state)
    ]
    table = pd.DataFrame(np.vstack([np.empty((0, 6)), *rows]), columns=["t", "branch_id", *ZYX, "radius_um"])
    return table.astype({"t": int, "branch_id": int})


def shaft_light(state: State) -> Gathering[dict[int, float]]:
    """For each image, by branch, the mean brightness of the centre line above the image's median."""
    pieces = {t: _pieces_by_branch(state, t) for t in state.layout.used}

    def of_image(t: int, image: np.ndarray) -> dict[int, float]:
        background = percentile(image[:, ::4, ::4], 50)
        lines = {id: Backbone(own).points for id, own in pieces[t].items()}
        return {id: float(sample(image, line, state.voxel_size).mean() - background) for id, line in lines.items()}

    return Gathering(state, product(state.layout.used, range(state.series.n_channels)), of_image)


def _pieces_by_branch(state: State, t: int) -> dict[int, list[Branch]]:
    return {id: list(pieces) for id, pieces in groupby(state.pieces(t), key=lambda piece: piece.id)}


def branches(state: State, light: Gathering[dict[int, float]], progress: Progress = silent) -> pd.DataFrame:
    """branches.csv: length, density, and the `shaft_light`."""
    channels, rows = range(state.series.n_channels), []
    brightness = light.complete("Measuring branches", progress)
    for t in state.layout.used:
        spines = Counter(state.branch_of[id] for id in state.at(t))
        for id, pieces in _pieces_by_branch(state, t).items():
            length = sum(piece.length for piece in pieces)
            density = spines[id] / max(length, 1e-9)
            in_channels = [brightness[t, channel][id] for channel in channels]
            rows.append([id, t, state.series.times[t], length, spines[id], density, *in_channels])
    intensities = [f"intensity_c{channel}" for channel in channels]
    return pd.DataFrame(rows, columns=["branch_id", "t", "time", "length_um", "spines", "density_per_um", *intensities])
