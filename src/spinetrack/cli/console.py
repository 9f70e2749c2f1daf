"""What the command prints."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager

from spinetrack.model.progress import Progress


def say(message: str, *, error: bool = False) -> None:
    """One line."""
    print(" ".join(message.splitlines()), file=sys.stderr if error else sys.stdout, flush=True)


@contextmanager
def progress_bars() -> Iterator[Progress]:
    """A bar for each step in a terminal, and a line for each in a log."""
    from rich import progress

    columns = ("{task.description}", progress.BarColumn(), progress.MofNCompleteColumn(), progress.TimeElapsedColumn())
    steps: dict[str, progress.TaskID] = {}
    with progress.Progress(*columns, disable=not sys.stdout.isatty()) as bars:

        def report(step: str, done: int, total: int) -> None:
            if step not in steps:
                steps[step] = bars.add_task(step, total=total, visible=total > 0)
                if bars.disable or not total:
                    say(f"{step} ...")
            bars.update(steps[step], completed=done, total=total)

        yield report
