"""Analyse a cohort, in this process or on Dask. Each series is one task, and ends in a folder of its own."""

import os
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from pathlib import Path

from spinetrack.cohort.folder import brought_up_to_date, refreshed
from spinetrack.cohort.pool import Outcome, folder_of, read_plan, read_status, write_pooled
from spinetrack.cohort.study import Plan
from spinetrack.cohort.table import Job
from spinetrack.model.errors import SpinetrackError, warnings_to
from spinetrack.model.progress import Progress, counted, silent


def run_batch(
    jobs: Sequence[Job],
    out: Path,
    plan: Plan,
    *,
    scheduler: str | None = None,
    workers: int | None = None,
    inputs: Sequence[Path] = (),
    progress: Progress = silent,
) -> list[Outcome]:
    """`workers` is the number of local processes if there is no `scheduler`; 0 works in this one."""
    folders = [folder_of(out, job.name) for job in jobs]
    finished: dict[str, Outcome] = {}
    progress("Analysing series", 0, len(jobs))
    for outcome in (
        map(run_job, jobs, folders) if workers == 0 and not scheduler else _on_dask(jobs, folders, scheduler, workers)
    ):
        finished[outcome.name] = outcome
        progress("Analysing series", len(finished), len(jobs))
    outcomes = [finished[job.name] for job in jobs]
    write_pooled(outcomes, out, plan, inputs)
    return outcomes


def pool_again(out: Path, progress: Progress = silent) -> list[Outcome]:
    """Bring the results of `run_batch` up to date with their projects. Nothing is analysed."""
    outcomes = [
        one if one.status == "failed" else _attempt(one, partial(refreshed, folder_of(out, one.name)))
        for one in counted(read_status(out), "Pooling", progress)
    ]
    write_pooled(outcomes, out, read_plan(out))
    return outcomes


def run_job(job: Job, folder: Path) -> Outcome:
    """Safe to repeat: finished work is kept, and a person's project is only exported again."""
    return _attempt(Outcome(job.name, "failed", "", job.animal, job.group), partial(brought_up_to_date, job, folder))


def _attempt(outcome: Outcome, work: Callable[[], tuple[str, list[str]]]) -> Outcome:
    try:
        with warnings_to(lambda _: None):  # the project keeps them, and `work` returns them
            status, warnings = work()
        return replace(outcome, status=status, message=" ".join(warnings))
    except SpinetrackError as error:
        return replace(outcome, status="failed", message=str(error))
    except Exception as error:  # whatever it is, the other series go on
        return replace(outcome, status="failed", message=f"{type(error).__name__}: {error}")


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
            client.submit(run_job, job, folder, pure=False): job for job, folder in zip(jobs, folders, strict=True)
        }
        for future in as_completed(names):
            try:
                yield future.result()
            except KilledWorker:
                job, died = names[future], "Each worker that ran it died. Give the workers more memory."
                yield Outcome(job.name, "failed", died, job.animal, job.group)
