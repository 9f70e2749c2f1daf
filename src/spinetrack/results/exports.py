"""Everything a project can be written as."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path

import numpy as np
import pandas as pd

from spinetrack.imaging.filters import whole
from spinetrack.imaging.warp import Warp
from spinetrack.io.atomic import staging
from spinetrack.io.settings_file import format_settings
from spinetrack.io.swc import format_swc
from spinetrack.io.text import write_csv
from spinetrack.io.write_images import label_type, write_series
from spinetrack.model.errors import SpinetrackError, warn
from spinetrack.model.names import FORMATS, PROJECT_FILE
from spinetrack.model.progress import Progress, counted
from spinetrack.results import estimate, other_programs, report, sizes, tables
from spinetrack.results.gathering import Gathering
from spinetrack.results.sheet.figure import write_sheets
from spinetrack.state.state import Stage, State
from spinetrack.state.warnings import UNTRACKED

MODEL_FILE = "model.spinemodel"


@dataclass
class Exporter:
    """`write_project` saves the state to a path."""

    state: State
    measurements: tables.Measurements
    write_project: Callable[[Path], None]
    progress: Progress
    _onlookers: list[Gathering] = field(default_factory=list)  # of the images in which the spines are measured

    def export(self, folder: Path, formats: Sequence[str]) -> None:
        """Write all of the formats into a folder, or none."""
        if unknown := [name for name in formats if name not in FORMATS]:
            raise SpinetrackError(f"{folder}: there is no format {unknown[0]!r}. Choose from {', '.join(FORMATS)}.")
        state = self.state
        if state.stage < Stage.TRACK:
            warn(f"{state.series.name}: {UNTRACKED}")
        writers: dict[str, Callable[[Path], object]] = {
            "tables": self._tables,
            "labels": lambda out: self.labels(out / "labels.ome.tif"),
            "imagej": lambda out: self.labels(out / "labels.imagej.tif", imagej=True),
            "registered": lambda out: self._registered(out, ".ome.tif"),
            "registered-imagej": lambda out: self._registered(out, ".imagej.tif"),
            "rois": lambda out: other_programs.write_rois(state, out / "rois.zip"),
            "swc": self._swc,
            "geff": lambda out: other_programs.write_geff(state, self.spines, out / "tracks.geff"),
            "ctc": lambda out: other_programs.write_ctc(state, out / "ctc"),
            "report": self._report,
            "settings": self._settings,
            "sheets": lambda out: write_sheets(state, out / "sheets", self.progress),
            "project": lambda out: self.write_project(out / PROJECT_FILE),
        }
        if "tables" in formats:
            self._onlookers.append(self._shaft_light)
        if "report" in formats:
            self._onlookers.append(self._pictures.gathering)
        with staging(folder, state.input_files()) as scratch:
            for name in counted(list(dict.fromkeys(formats)), "Writing", self.progress):
                writers[name](scratch)

    @cached_property
    def spines(self) -> pd.DataFrame:
        return tables.spines(self.state, self.measurements, self.progress, self._onlookers)

    @cached_property
    def _shaft_light(self) -> Gathering[dict[int, float]]:
        return tables.shaft_light(self.state)

    @cached_property
    def _pictures(self) -> report.Pictures:
        return report.Pictures(self.state)

    def _report(self, out: Path) -> None:
        html = report.render(self.state, self.spines, self._pictures, self.progress)
        (out / "report.html").write_text(html, "utf-8")

    def _tables(self, out: Path) -> None:
        write_csv(self.spines, out / "spines.csv")
        write_csv(tables.tracks(self.state, self.spines), out / "tracks.csv")
        write_csv(tables.dynamics(self.state), out / "dynamics.csv")
        write_csv(tables.events(self.state), out / "events.csv")
        write_csv(tables.backbones(self.state), out / "backbones.csv")
        write_csv(tables.branches(self.state, self._shaft_light, self.progress), out / "branches.csv")
        write_csv(pages := tables.pages(self.state), out / "pages.csv")
        write_csv(estimate.estimates(pages)[: None if self.state.stage == Stage.TRACK else 0], out / "estimates.csv")
        write_csv(sizes.summary(self.state, self.spines), out / "sizes.csv")

    def _settings(self, out: Path) -> None:
        """A taught model goes with them, so that they repeat the run anywhere."""
        state, settings = self.state, self.state.settings
        if state.model:
            (out / MODEL_FILE).write_text(state.model.model_dump_json(), "utf-8")
            settings = settings.updated(detection={"model": MODEL_FILE})
        (out / "settings.toml").write_text(format_settings(settings, state.series, dict(state.given)), "utf-8")

    def labels(self, path: Path, *, imagej: bool = False, registered: bool = False) -> None:
        state, dtype = self.state, label_type(max(self.state.spines, default=0), imagej=imagej)
        volumes = self._volumes(
            lambda t: state.labels(t, whole(state.series.shapes[t]), dtype), 0 if registered else None
        )
        write_series(path, volumes, state.series, dtype, imagej=imagej)

    def _registered(self, out: Path, suffix: str) -> None:
        series, imagej = self.state.series, "imagej" in suffix
        self.labels(out / f"labels.registered{suffix}", imagej=imagej, registered=True)
        dtype = np.result_type(*{series.image(t).dtype for t in range(len(series))})
        dtype = np.dtype("f4") if imagej and dtype.char not in "BHf" else dtype
        write_series(out / f"image.registered{suffix}", self._volumes(series.image, 1), series, dtype, imagej=imagej)

    def _volumes(self, volume: Callable[[int], np.ndarray], order: int | None) -> Iterator[np.ndarray]:
        """Each time point as it is or, given an `order` of interpolation, registered."""
        series = self.state.series
        for t in range(len(series)):
            yield (volume(t) if order is None else Warp(self.state.layout, t, series.shape)(volume(t), order=order))

    def _swc(self, out: Path) -> None:
        branches = tables.included_branches(self.state)
        for t in range(len(self.state.series)):
            (out / f"backbones_t{t}.swc").write_text(format_swc([b for when, b in branches if when == t]), "ascii")
