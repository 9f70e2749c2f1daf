"""Analyse a cohort, in this process or on Dask. Each series is one task, and ends in a folder of its own."""

import json
import os
from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from spinetrack.cohort.pool import write_pooled
from spinetrack.cohort.table import Job
from spinetrack.io.formats import fingerprint, image_files
from spinetrack.io.settings_file import GIVEN
from spinetrack.model.errors import SpinetrackError, warn, warnings_to
from spinetrack.model.names import DEFAULT_FORMATS, PROJECT_FILE
from spinetrack.model.progress import Progress, silent
from spinetrack.model.series import Series
from spinetrack.project.project import analyze, load
from spinetrack.storage.archive import holds_other_corrections

STAMP = "batch.json"
"""Written last. It says which job, and which state of the project, the folder's results belong to."""


@dataclass(frozen=True)
class Outcome:
    """`status` is analysed, unchanged, proofread or failed."""

    name: str
    status: str
    message: str = ""


def run_batch(
    jobs: Sequence[Job],
    out: Path,
    *,
    scheduler: str | None = None,
    workers: int | None = None,
    inputs: Sequence[Path] = (),
    progress: Progress = silent,
) -> list[Outcome]:
    """`workers` is the number of local processes if there is no `scheduler`; 0 works in this one."""
    folders = [out.resolve() / "series" / job.name for job in jobs]
    finished: dict[str, Outcome] = {}
    progress("Analysing series", 0, len(jobs))
    for outcome in (
        map(run_job, jobs, folders) if workers == 0 and not scheduler else _on_dask(jobs, folders, scheduler, workers)
    ):
        finished[outcome.name] = outcome
        progress("Analysing series", len(finished), len(jobs))
    outcomes = [finished[job.name] for job in jobs]
    usable = [(job, folder) for job, folder in zip(jobs, folders, strict=True) if finished[job.name].status != "failed"]
    write_pooled(usable, pd.DataFrame(outcomes).rename(columns={"name": "series"}), out, inputs)
    return outcomes


def run_job(job: Job, folder: Path) -> Outcome:
    """Safe to repeat: finished work is kept, and a proofread project is only exported again."""
    notes: list[str] = []
    try:
        with warnings_to(notes.append):
            return Outcome(job.name, _bring_up_to_date(job, folder), " ".join(notes))
    except SpinetrackError as error:
        return Outcome(job.name, "failed", str(error))
    except Exception as error:  # whatever it is, the other series go on
        return Outcome(job.name, "failed", f"{type(error).__name__}: {error}")


def _bring_up_to_date(job: Job, folder: Path) -> str:
    project, stamp = folder / PROJECT_FILE, folder / STAMP
    proofread = holds_other_corrections(project)
    files = image_files([job.path, *filter(None, (getattr(job.given, name) for name in GIVEN))])
    request = {
        "input": job.given.model_dump(mode="json"),
        **job.settings.model_dump(),
        "files": list(map(fingerprint, files)),
    }

    def description() -> str:
        return json.dumps({**request, "project": fingerprint(project), "saved": project.stat().st_mtime_ns})

    complete = all(
        (folder / name).exists() for name in (STAMP, PROJECT_FILE, "spines.csv", "tracks.csv", "dynamics.csv")
    )
    corrected = load(project, images=job.path) if proofread else None
    if corrected and _calibration(corrected.series) != _calibration(job.given.read(job.path)):
        warn("Its files, times, voxel size or channel have changed, but the proofread project keeps its own.")
    if complete and stamp.read_text() == description():
        return "proofread" if proofread else "unchanged"
    if corrected:
        corrected.export(folder, [name for name in DEFAULT_FORMATS if name != "project"])
    else:
        analyze(job.given.read(job.path), job.settings, **{name: getattr(job.given, name) for name in GIVEN}).export(
            folder
        )
    stamp.write_text(description())
    return "proofread" if proofread else "analysed"


def _calibration(series: Series) -> tuple[object, ...]:
    return series.times, series.time_unit, series.voxel_size, series.channel


def _on_dask(jobs: Sequence[Job], folders: list[Path], scheduler: str | None, workers: int | None) -> Iterator[Outcome]:
    try:
        from distributed import Client, KilledWorker, LocalCluster, as_completed
    except ImportError:
        raise SpinetrackError(
            'batch needs Dask. Run: pip install "napari-spinetrack[cluster]", or give --workers 0.'
        ) from None
    with ExitStack() as stack:
        target = scheduler or stack.enter_context(
            LocalCluster(
                n_workers=min(workers or max((os.cpu_count() or 1) // 2, 1), len(jobs)),
                threads_per_worker=1,
                host="127.0.0.1",
                dashboard_address=None,
                memory_limit=0,
                scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},
            )
        )
        try:
            client = stack.enter_context(Client(target, timeout=10))
        except (OSError, ValueError) as error:
            raise SpinetrackError(
                f"{scheduler}: no Dask scheduler answers there. Start one, or check the address."
            ) from error
        names = {
            client.submit(run_job, job, folder, pure=False): job.name for job, folder in zip(jobs, folders, strict=True)
        }
        for future in as_completed(names):
            try:
                yield future.result()
            except KilledWorker:
                yield Outcome(names[future], "failed", "Each worker that ran it died. Give the workers more memory.")
