"""The public functions that take more than one project."""

import os
from collections.abc import Iterable
from pathlib import Path

import pandas as pd

from spinetrack.io.atomic import staging
from spinetrack.io.text import write_csv
from spinetrack.model.errors import SpinetrackError
from spinetrack.model.names import PROJECT_FILE
from spinetrack.model.progress import Progress, silent
from spinetrack.pipeline import teaching
from spinetrack.project.project import PathLike, Project, load
from spinetrack.results import agreement
from spinetrack.state.state import Stage, State
from spinetrack.storage.archive import SUFFIX


def teach(
    projects: Project | PathLike | Iterable[Project | PathLike], path: PathLike, *, progress: Progress = silent
) -> dict[str, float]:
    """Learn a lab's custom from checked stretches and corrections, and write it as a .spinemodel file.

    In a project that was made from given points or labels, the stretches that carry marks count as checked. Name the
    file as the setting `detection.model` to use it.

    Returns:
        The numbers of `examples` and `spines`, and the cross-validated `f1_before` and `f1_after`.
    """
    listed = [projects] if isinstance(projects, Project | str | os.PathLike) else projects
    model = teaching.teach([state_of(project) for project in listed], Path(path), progress)
    return model.model_dump(include={"examples", "spines", "f1_before", "f1_after"})


def compare(
    a: Project | PathLike, b: Project | PathLike, out: PathLike | None = None
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """How far two projects of one series agree, or a project and a CSV table of spine_id, t, z_um, y_um and x_um.

    Returns:
        The agreement, whose first row is the whole, and the disagreements. With `out`, both are written there too.
    """
    states = [None if _is_table(side) else state_of(side) for side in (a, b)]
    known = [state for state in states if state]
    if not known:
        raise SpinetrackError(f"{a}: one of the two must be a project, which says where the dendrites are.")
    if len({(state.series.shapes, state.series.voxel_size) for state in known}) > 1:
        raise SpinetrackError("The projects differ in their images or voxel size. Compare two of one series.")
    if any(state.stage < Stage.TRACK for state in known):
        raise SpinetrackError("A project is not tracked yet. Open it, and press Run all.")
    sides = []
    for source, state in zip((a, b), states, strict=True):
        if state:
            sides.append(agreement.Side.of_project(state))
        else:
            sides.append(agreement.Side.of_marks(Path(source), known[0]))  # type: ignore[arg-type]
    tables = agreement.compare(*sides)
    if out is not None:
        inputs = [Path(source) for source in (a, b) if not isinstance(source, Project)]
        with staging(Path(out), inputs) as scratch:
            for name, table in zip(("agreement", "disagreements"), tables, strict=True):
                write_csv(table, scratch / f"{name}.csv")
    return tables


def _is_table(side: Project | PathLike) -> bool:
    return not isinstance(side, Project) and Path(side).is_file() and Path(side).suffix.lower() != SUFFIX


def state_of(project: Project | PathLike) -> State:
    """A path names a project, or the folder of results that holds one."""
    if not isinstance(project, Project):
        project = load(Path(project, PROJECT_FILE) if Path(project).is_dir() else project)
    return project._history.state
