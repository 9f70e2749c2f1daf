"""Everything a project can be written as."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path

import numpy as np
import pandas as pd

from spinetrack.imaging.filters import whole_box
from spinetrack.imaging.warp import Warp
from spinetrack.io.atomic import staging
from spinetrack.io.settings_file import format_settings
from spinetrack.io.swc import format_swc
from spinetrack.io.text import write_csv
from spinetrack.io.write_images import label_type, write_series
from spinetrack.model.errors import SpinetrackError, warn
from spinetrack.model.names import FORMATS, PROJECT_FILE
from spinetrack.model.progress import Progress, with_progress
from spinetrack.results import estimate, other_programs, report, sizes, tables
from spinetrack.results.gathering import Gathering
from spinetrack.results.pictures import Pictures
from spinetrack.results.sheet.figure import write_sheets
from spinetrack.state.state import Stage, State
from spinetrack.state.warnings import UNTRACKED

MODEL_FILE = "model.spinemodel"
IMAGEJ_TYPES = (np.uint8, np.uint16, np.float32)
"""The types of pixels that ImageJ reads."""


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
            "tables": self._write_tables,
            "labels": lambda out: self._write_labels(out / "labels.ome.tif"),
            "imagej": lambda out: self._write_labels(out / "labels.imagej.tif", imagej=True),
            "registered": lambda out: self._write_registered(out, imagej=False),
            "registered-imagej": lambda out: self._write_registered(out, imagej=True),
            "rois": lambda out: other_programs.write_rois(state, out / "rois.zip"),
            "swc": self._write_swc,
            "geff": lambda out: other_programs.write_geff(state, self.spines, out / "tracks.geff"),
            "ctc": lambda out: other_programs.write_ctc(state, out / "ctc"),
            "report": self._write_report,
            "settings": self._write_settings,
            "sheets": lambda out: write_sheets(state, out / "sheets", self.progress),
            "project": lambda out: self.write_project(out / PROJECT_FILE),
        }
        if "tables" in formats:
            self._onlookers.append(self._shaft_light)
        if "report" in formats:
            self._onlookers.append(self._pictures.gathering)
        each_once = list(dict.fromkeys(formats))
        with staging(folder, state.input_files()) as scratch:
            for name in with_progress(each_once, "Writing", self.progress):
                writers[name](scratch)

    @cached_property
    def spines(self) -> pd.DataFrame:
        return tables.spines(self.state, self.measurements, self.progress, self._onlookers)

    @cached_property
    def _shaft_light(self) -> Gathering[dict[int, float]]:
        return tables.shaft_light(self.state)

    @cached_property
    def _pictures(self) -> Pictures:
        return Pictures(self.state)

    def _write_report(self, out: Path) -> None:
        html = report.render(self.state, self.spines, self._pictures, self.progress)
        (out / "report.html").write_text(html, "utf-8")

    def _write_tables(self, out: Path) -> None:
        state = self.state
        write_csv(self.spines, out / "spines.csv")
        write_csv(tables.tracks(state, self.spines), out / "tracks.csv")
        write_csv(tables.dynamics(state), out / "dynamics.csv")
        write_csv(tables.events(state), out / "events.csv")
        write_csv(tables.backbones(state), out / "backbones.csv")
        write_csv(tables.branches(state, self._shaft_light, self.progress), out / "branches.csv")
        pages = tables.pages(state)
        write_csv(pages, out / "pages.csv")
        estimates = estimate.estimates(pages)
        write_csv(estimates if state.stage == Stage.TRACK else estimates.head(0), out / "estimates.csv")
        write_csv(sizes.summary(state, self.spines), out / "sizes.csv")

    def _write_settings(self, out: Path) -> None:
        """A taught model goes with them, so that they repeat the run anywhere."""
        state = self.state
        settings = state.settings
        if state.model:
            (out / MODEL_FILE).write_text(state.model.model_dump_json(), "utf-8")
            settings = settings.updated(detection={"model": MODEL_FILE})
        (out / "settings.toml").write_text(format_settings(settings, state.series, dict(state.given)), "utf-8")

    def _write_labels(self, path: Path, *, imagej: bool = False, registered: bool = False) -> None:
        series = self.state.series
        dtype = label_type(max(self.state.spines, default=0), imagej=imagej)

        def labels_at(t: int) -> np.ndarray:
            return self.state.labels(t, whole_box(series.shapes[t]), dtype)

        volumes = self._register_each(labels_at, order=0) if registered else map(labels_at, range(len(series)))
        write_series(path, volumes, series, dtype, imagej=imagej)

    def _write_registered(self, out: Path, *, imagej: bool) -> None:
        series = self.state.series
        suffix = ".imagej.tif" if imagej else ".ome.tif"
        self._write_labels(out / f"labels.registered{suffix}", imagej=imagej, registered=True)
        dtype = np.result_type(*{series.image(t).dtype for t in range(len(series))})
        if imagej and dtype.type not in IMAGEJ_TYPES:
            dtype = np.dtype(np.float32)
        images = self._register_each(series.image, order=1)
        write_series(out / f"image.registered{suffix}", images, series, dtype, imagej=imagej)

    def _register_each(self, volume_at: Callable[[int], np.ndarray], order: int) -> Iterator[np.ndarray]:
        """One time point after another, with this `order` of interpolation."""
        series = self.state.series
        for t in range(len(series)):
            yield Warp(self.state.layout, t, series.shape)(volume_at(t), order=order)

    def _write_swc(self, out: Path) -> None:
        branches = tables.included_branches(self.state)
        for t in range(len(self.state.series)):
            here = [branch for when, branch in branches if when == t]
            (out / f"backbones_t{t}.swc").write_text(format_swc(here), "ascii")
