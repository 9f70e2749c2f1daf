"""A project as tables."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import groupby, product
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from spinetrack.imaging.filters import percentile, sample
from spinetrack.measure import spine
from spinetrack.measure.dynamics import tabulate_dynamics, tabulate_tracks
from spinetrack.measure.shape import classify
from spinetrack.model.branch import Backbone, Branch
from spinetrack.model.detection import NO_BRANCH, Detection, heads_of
from spinetrack.model.progress import Progress, silent
from spinetrack.results import sizes
from spinetrack.results.colours import colours
from spinetrack.results.gathering import Gathering
from spinetrack.results.measuring import Measurements, measure_detections
from spinetrack.results.sample import BEFORE
from spinetrack.state.census import census
from spinetrack.state.doubts import expected_mistakes
from spinetrack.state.events import clear_events
from spinetrack.state.events import events as listed_events
from spinetrack.state.pages import NO_PAGE, TALLY, find_checked_places, page_numbers, tallies
from spinetrack.state.pages import pages as sheet_pages
from spinetrack.state.review import Check
from spinetrack.state.state import Stage, State

ZYX = ["z_um", "y_um", "x_um"]
REF_ZYX = [f"ref_{name}" for name in ZYX]

THINNEST_NECK_PIXELS = 2
"""A thinner neck is unresolved, however fine the resolution in the settings is."""
BACKGROUND_STRIDE_PIXELS = 4
"""An image's median is taken from rows and columns this far apart."""


def positions(state: State) -> pd.DataFrame:
    """The part of spines.csv that needs no pixels, with each row's `detection`."""
    rows = [
        (id, t, state.branch_of[id], detection) for id, chain in state.spines.items() for t, detection in chain.items()
    ]
    table = pd.DataFrame(rows, columns=["spine_id", "t", "branch_id", "detection"])
    table = table.astype({"spine_id": int, "t": int, "branch_id": int})
    heads = heads_of(table.detection)
    table[ZYX] = heads
    table[REF_ZYX] = state.layout.to_reference(heads, table.t.to_numpy())
    return table


@dataclass(frozen=True)
class _Measured:
    """For each row of spines.csv, the detection and its measurements."""

    detections: list[Detection]
    values: list[dict[str, float]]

    def column(self, name: str, kind: type = float) -> np.ndarray:
        return np.array([row[name] for row in self.values], kind)

    def copy_to(self, table: pd.DataFrame, names: Sequence[str]) -> None:
        for name in names:
            table[name] = self.column(name)


def spines(
    state: State, known: Measurements, progress: Progress = silent, onlookers: Sequence[Gathering] = ()
) -> pd.DataFrame:
    """spines.csv: a row for each spine and time point. The images that it has to read are offered to the `onlookers`.

    The columns are added in the order that they have in the file.
    """
    series = state.series
    table = positions(state)
    detections = table.pop("detection").tolist()
    by_id = measure_detections(state, known, progress, onlookers)
    measured = _Measured(detections, [by_id[detection.id] for detection in detections])

    table["shape_class"] = _classify_shapes(state, measured)
    table["time"] = np.array(series.times)[table.t]
    table["volume_um3" if series.ndim == 3 else "area_um2"] = measured.column("size")
    measured.copy_to(table, ["length_um", "head_width_um", "neck_width_um", "position_um"])
    measured.copy_to(table, _names_by_channel(state, "intensity", "relative_intensity"))
    _add_flags(table, state, measured)

    size = pd.Series(measured.column(f"relative_head_intensity_c{series.channel}"), table.index)
    in_baseline = sizes.in_baseline(table, state)
    table["size_change"] = sizes.change(size, table.spine_id, in_baseline)
    _add_trust(table, state, detections)
    measured.copy_to(table, ["head_fwhm_um", *_names_by_channel(state, "head_intensity", "relative_head_intensity")])
    _add_channel_ratios(table, state)

    baseline_saturated = (table.saturated & in_baseline).groupby(table.spine_id).transform("any")
    table["size_change_saturated"] = (table.saturated | baseline_saturated).astype(bool)
    table = table.join(sizes.tags(state), on="spine_id")
    return table.assign(head_blended=measured.column("head_blended", bool))


def _names_by_channel(state: State, *kinds: str) -> list[str]:
    return [f"{kind}_c{channel}" for channel in range(state.series.n_channels) for kind in kinds]


def _classify_shapes(state: State, measured: _Measured) -> list[str]:
    """A class that a person has set stands."""
    shapes = zip(measured.column("elongation"), measured.column("waist"), measured.column("length_um"), strict=True)
    return [
        state.review.classes.get(detection.id) or classify(elongation, waist, length, state.settings.measurement)
        for detection, (elongation, waist, length) in zip(measured.detections, shapes, strict=True)
    ]


def _add_flags(table: pd.DataFrame, state: State, measured: _Measured) -> None:
    """Say which measurements are in doubt. A neck that is not resolved loses its width."""
    table["saturated"] = measured.column("saturated", bool)
    table["cut_by_border"] = measured.column("cut_by_border", bool)
    for t, here in table.groupby("t"):
        table.loc[here.index, "cut_by_border"] |= ~state.layout.inside(t, here[ZYX].to_numpy())
    thinnest = max(state.settings.measurement.resolution, THINNEST_NECK_PIXELS * state.series.voxel_size[2])
    resolved = spine.find_resolved_necks(measured.column("neck_width_um"), measured.column("head_fwhm_um"), thinnest)
    table["neck_unresolved"] = ~resolved
    table["neck_width_um"] = table.neck_width_um.mask(table.neck_unresolved)


def _add_trust(table: pd.DataFrame, state: State, detections: list[Detection]) -> None:
    """How sure the detector and the tracker are, and what a person has looked at."""
    ids = np.array([detection.id for detection in detections], int)
    table["score"] = np.array([detection.score for detection in detections], float)
    table[["confidence", "confidence_before", "confidence_after"]] = state.confidence(ids)
    table["verified"] = np.isin(ids, list(state.review.verified))
    spine_rows = np.searchsorted(list(state.spines), table.spine_id)
    table["checked"] = find_checked_places(state)[spine_rows, table.t]


def _add_channel_ratios(table: pd.DataFrame, state: State) -> None:
    """A head's light in each other channel, over that in the channel of the spines."""
    main = state.series.channel
    for other in range(state.series.n_channels):
        if other == main:
            continue
        for name, kind in (("ratio", "head_intensity"), ("enrichment", "relative_head_intensity")):
            own = table[f"{kind}_c{main}"]
            table[f"{name}_c{other}"] = table[f"{kind}_c{other}"] / own.where(own > 0)


def tracks(state: State, spines: pd.DataFrame) -> pd.DataFrame:
    """tracks.csv: a row for each spine. `spines` is spines.csv."""
    table = tabulate_tracks(census(state), spines, state.settings.measurement)
    by_spine = spines.groupby("spine_id")
    table["verified"] = by_spine.verified.all().to_numpy()
    table["note"] = [state.note_of(id) for id in state.spines]
    table["checked"] = find_checked_places(state)[:, state.layout.used].all(axis=1)
    table["size_change_saturated"] = by_spine.size_change_saturated.last().to_numpy()
    table["colour"] = list(colours(state).values())
    return table.join(sizes.tags(state), on="spine_id")


def pages(state: State) -> pd.DataFrame:
    """pages.csv. If there are spines on no branch, a last row without a page holds their counts."""
    places = [
        _Place(number, page.branch_id, page.start, page.end) for number, page in enumerate(sheet_pages(state), start=1)
    ]
    checks = [page.check if page.checked else None for page in sheet_pages(state)]
    on_no_branch = tallies(state)[NO_PAGE]
    if on_no_branch.any():
        places.append(_Place(page=0, branch_id=NO_BRANCH, start_um=0.0, end_um=0.0))
        checks.append(None)

    counts = tallies(state)[: len(places)]
    unknown = [np.nan] * len(TALLY)
    before = [check.before if check and check.before else unknown for check in checks]
    expected, drawn_from = _describe_draws(state, checks)
    columns = {
        **_name_columns(places, _Place._fields),
        "checked": pd.Series([_how_checked(check) for check in checks], dtype=str),
        "blind": np.array([bool(check and check.blind) for check in checks], bool),
        **_name_columns(counts, TALLY),
        **_name_columns(before, BEFORE),
        "clear": _count_clear_events(state)[: len(places)],
        "expected_mistakes": np.array(expected, float),
        "drawn_from": pd.Series(drawn_from, dtype=str),
    }
    for name in ("page", "branch_id", "stable", "gained", "lost", "spines"):
        columns[name] = columns[name].astype(int)
    return pd.DataFrame(columns)


class _Place(NamedTuple):
    """The first columns of pages.csv."""

    page: int
    branch_id: int
    start_um: float
    end_um: float


def _name_columns(rows: ArrayLike, names: Sequence[str]) -> dict[str, np.ndarray]:
    columns = np.array(rows, float).reshape(-1, len(names)).T
    return dict(zip(names, columns, strict=True))


def _how_checked(check: Check | None) -> str:
    if check is None:
        return "no"
    return "random" if check.before else "chosen"


def _count_clear_events(state: State) -> np.ndarray:
    """On each page, and lastly of the spines on no branch."""
    page_count = len(sheet_pages(state))
    page_of_spine = page_numbers(state)
    rows = np.where(page_of_spine < 0, page_count, page_of_spine)
    return np.bincount(rows, weights=clear_events(state).sum(axis=1), minlength=page_count + 1)


def _describe_draws(state: State, checks: list[Check | None]) -> tuple[list[float], list[str]]:
    """Each page's expected mistakes, and what it was drawn from.

    A random page has the mistakes that were expected when it was drawn, and any other those expected now.
    """
    expected_now = [*expected_mistakes(state), 0.0]  # the last is for the spines on no branch
    expected, drawn_from = [], []
    for row, check in enumerate(checks):
        if check and check.before and check.draw:
            expected.append(check.draw.expected or np.nan)  # a draw of format 2 has none
            drawn_from.append(str(check.draw.among))
        else:
            expected.append(expected_now[row])
            drawn_from.append("")
    return expected, drawn_from


def included_branches(state: State) -> list[tuple[int, Branch]]:
    """Each time point, and each analysed piece of a branch."""
    return [(t, piece) for t in state.layout.used for piece in state.pieces(t)]


def lengths(state: State) -> dict[int, np.ndarray]:
    """For each branch, its analysed length at each time point that is used. NaN where it has none."""
    used = state.layout.used
    found: dict[int, np.ndarray] = {}
    for t, piece in included_branches(state):
        length = found.setdefault(piece.id, np.zeros(len(used)))
        length[used.index(t)] += piece.length
    return {id: np.where(length > 0, length, np.nan) for id, length in found.items()}


def dynamics(state: State) -> pd.DataFrame:
    """dynamics.csv. Until the spines are tracked it has no rows."""
    table = tabulate_dynamics(
        census(state), lengths(state), find_checked_places(state)[:, state.layout.used], clear_events(state)
    )
    return table if state.stage == Stage.TRACK else table.head(0)


def events(state: State) -> pd.DataFrame:
    """events.csv."""
    listed = listed_events(state)
    looked_at = find_checked_places(state)
    table = listed.assign(checked=looked_at[listed.row, listed.t_from] & looked_at[listed.row, listed.t_to])
    return table.drop(columns=["row", "column_from", "column_to", "detection"])


def backbones(state: State) -> pd.DataFrame:
    """backbones.csv: a row for each point of each analysed centre line."""
    columns = ["t", "branch_id", *ZYX, "radius_um"]
    blocks = [np.empty((0, len(columns)))]
    for t, piece in included_branches(state):
        keys = np.tile([t, piece.id], (len(piece.points), 1))
        blocks.append(np.column_stack([keys, piece.points, piece.radii]))
    table = pd.DataFrame(np.vstack(blocks), columns=columns)
    return table.astype({"t": int, "branch_id": int})


def shaft_light(state: State) -> Gathering[dict[int, float]]:
    """For each image, by branch, the mean brightness of the centre line above the image's median."""
    pieces = {t: _pieces_by_branch(state, t) for t in state.layout.used}

    def measure_shafts(t: int, image: np.ndarray) -> dict[int, float]:
        thinned = image[:, ::BACKGROUND_STRIDE_PIXELS, ::BACKGROUND_STRIDE_PIXELS]
        background = percentile(thinned, 50)
        lines = {id: Backbone(own).points for id, own in pieces[t].items()}
        return {id: float(sample(image, line, state.voxel_size).mean() - background) for id, line in lines.items()}

    return Gathering(state, product(state.layout.used, range(state.series.n_channels)), measure_shafts)


def _pieces_by_branch(state: State, t: int) -> dict[int, list[Branch]]:
    return {id: list(pieces) for id, pieces in groupby(state.pieces(t), key=lambda piece: piece.id)}


def branches(state: State, light: Gathering[dict[int, float]], progress: Progress = silent) -> pd.DataFrame:
    """branches.csv: length, density, and the `shaft_light`."""
    channels = range(state.series.n_channels)
    brightness = light.complete("Measuring branches", progress)
    rows = []
    for t in state.layout.used:
        spines = Counter(state.branch_of[id] for id in state.at(t))
        for id, pieces in _pieces_by_branch(state, t).items():
            length = sum(piece.length for piece in pieces)
            density = spines[id] / max(length, 1e-9)
            in_channels = [brightness[t, channel][id] for channel in channels]
            rows.append([id, t, state.series.times[t], length, spines[id], density, *in_channels])
    intensities = [f"intensity_c{channel}" for channel in channels]
    return pd.DataFrame(rows, columns=["branch_id", "t", "time", "length_um", "spines", "density_per_um", *intensities])
