"""Analyse a cohort, in this process or on Dask. Each series is one task, and ends in a folder of its own."""

import os
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from spinetrack.cohort.folder import bring_up_to_date, refresh_results
from spinetrack.cohort.pool import Outcome, folder_of, read_plan, read_status, write_pooled
from spinetrack.cohort.study import Plan
from spinetrack.cohort.table import Job
from spinetrack.model.errors import SpinetrackError, warnings_to
from spinetrack.model.progress import Progress, silent, with_progress

CONNECT_TIMEOUT_SECONDS = 10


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
    in_this_process = workers == 0 and not scheduler
    running = map(run_job, jobs, folders) if in_this_process else _run_on_dask(jobs, folders, scheduler, workers)
    for outcome in running:
        finished[outcome.name] = outcome
        progress("Analysing series", len(finished), len(jobs))
    outcomes = [finished[job.name] for job in jobs]
    write_pooled(outcomes, out, plan, inputs)
    return outcomes


def pool_again(out: Path, progress: Progress = silent) -> list[Outcome]:
    """Bring the results of `run_batch` up to date with their projects. Nothing is analysed."""
    outcomes = []
    for outcome in with_progress(read_status(out), "Pooling", progress):
        if outcome.status != "failed":
            outcome = _attempt(outcome, partial(refresh_results, folder_of(out, outcome.name)))
        outcomes.append(outcome)
    write_pooled(outcomes, out, read_plan(out))
    return outcomes


def run_job(job: Job, folder: Path) -> Outcome:
    """Safe to repeat: finished work is kept, and a person's project is only exported again."""
    return _attempt(_failure(job), partial(bring_up_to_date, job, folder))


def _failure(job: Job, message: str = "") -> Outcome:
    return Outcome(job.name, "failed", message, job.animal, job.group)


def _attempt(outcome: Outcome, work: Callable[[], tuple[str, list[str]]]) -> Outcome:
    """The outcome with the status and warnings that `work` returns, or with its error."""
    try:
        with warnings_to(lambda _: None):  # the project keeps them, and `work` returns them
            status, warnings = work()
        return replace(outcome, status=status, message=" ".join(warnings))
    except SpinetrackError as error:
        return replace(outcome, status="failed", message=str(error))
    except Exception as error:  # whatever it is, the other series go on
        return replace(outcome, status="failed", message=f"{type(error).__name__}: {error}")


def _run_on_dask(
    jobs: Sequence[Job], folders: list[Path], scheduler: str | None, workers: int | None
) -> Iterator[Outcome]:
    """The outcomes, in the order in which the jobs end."""
    try:
        from distributed import Client, KilledWorker, LocalCluster, as_completed
    except ImportError:
        raise SpinetrackError(
            'batch needs Dask. Run: pip install "napari-spinetrack[cluster]", or give --workers 0.'
        ) from None
    with ExitStack() as stack:
        target = scheduler or stack.enter_context(LocalCluster(**_local_cluster_options(workers, len(jobs))))
        try:
            client = stack.enter_context(Client(target, timeout=CONNECT_TIMEOUT_SECONDS))
        except (OSError, ValueError) as error:
            raise SpinetrackError(
                f"{scheduler}: no Dask scheduler answers there. Start one, or check the address."
            ) from error
        job_of = {}
        for job, folder in zip(jobs, folders, strict=True):
            future = client.submit(run_job, job, folder, pure=False)
            job_of[future] = job
        for future in as_completed(job_of):
            try:
                yield future.result()
            except KilledWorker:
                yield _failure(job_of[future], "Each worker that ran it died. Give the workers more memory.")


def _local_cluster_options(workers: int | None, job_count: int) -> dict[str, Any]:
    """By default there is a worker for every two processors, and never more than there are jobs."""
    half_the_processors = max((os.cpu_count() or 1) // 2, 1)
    return {
        "n_workers": min(workers or half_the_processors, job_count),
        "threads_per_worker": 1,
        "host": "127.0.0.1",
        "dashboard_address": None,
        "memory_limit": 0,
        "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"},
    }
