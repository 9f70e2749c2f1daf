"""The commands and their options."""

import os
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, get_args

from typer import Argument, Exit, Option, Typer

from spinetrack.cli.console import progress_bars, say
from spinetrack.model.errors import warn
from spinetrack.model.names import DEFAULT_FORMATS, FORMATS, PROJECT_FILE, Detector
from spinetrack.model.words import AGREED, TAUGHT

if TYPE_CHECKING:
    from spinetrack.io.settings_file import Input
    from spinetrack.model.settings import Settings
    from spinetrack.project.project import Project

app = Typer(
    help="Find and track dendritic spines in time-lapse microscopy.",
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)

Inputs = Annotated[
    list[Path], Argument(metavar="INPUT...", help="Image files, in order, or a folder or pattern of them.")
]
Out = Annotated[Path, Option("-o", "--out", metavar="OUT", help="The folder for the results.")]
VoxelSize = Annotated[str | None, Option(metavar="[Z,]Y,X", help="In µm. Overrides the files' own.")]
Axes = Annotated[str | None, Option(metavar="TZCYX", help="The dimensions of each file.")]
Channel = Annotated[int | None, Option(metavar="N", help="The channel with the dendrites, from 0.")]
Times = Annotated[str | None, Option(metavar="0,4.1,7", help="When each time point was taken.")]
TimeStart = Annotated[str | None, Option(metavar="TIME", help="Of the first time point. By default, 0.")]
TimeInterval = Annotated[str | None, Option(metavar="TIME", help="Between time points, in place of --times.")]
TimeUnit = Annotated[str | None, Option(metavar="UNIT", help="The unit of the times, such as d or min.")]
MaxProject = Annotated[bool, Option("--max-project", help="Analyse maximum projections, in 2D.")]
Scene = Annotated[str | None, Option(metavar="N|NAME", help="The scene or position to read, from 0.")]
Invert = Annotated[bool, Option("--invert", help="The dendrites are dark on a bright ground.")]
SettingsFile = Annotated[Path | None, Option("--settings", metavar="FILE.toml", help="Settings. Flags override them.")]
Formats = Annotated[
    list[str] | None,
    Option("-f", "--format", metavar="NAME", help=f"What to write; repeatable. One of {', '.join(FORMATS)}, or all."),
]


def _show_version(asked: bool) -> None:
    if asked:
        from importlib.metadata import version

        say(version("napari-spinetrack"))
        raise Exit


@app.callback()
def options(version: Annotated[bool, Option("--version", callback=_show_version, help="Show it.")] = False) -> None:
    pass


@app.command()
def run(
    inputs: Inputs,
    out: Out,
    voxel_size: VoxelSize = None,
    axes: Axes = None,
    channel: Channel = None,
    times: Times = None,
    time_unit: TimeUnit = None,
    max_project: MaxProject = False,
    detector: Annotated[str | None, Option(metavar="|".join(get_args(Detector)), help="By default, auto.")] = None,
    tracker: Annotated[str | None, Option(metavar="joint|pairwise", help="By default, joint.")] = None,
    settings_file: SettingsFile = None,
    labels: Annotated[
        Path | None, Option(metavar="FILE_OR_FOLDER", help="Track these masks instead of detecting.")
    ] = None,
    points: Annotated[
        Path | None,
        Option(metavar="FILE", help="Grow masks from these marks instead of detecting: CSV, ROIs or Cell Counter."),
    ] = None,
    dendrites: Annotated[Path | None, Option(metavar="FILE.swc", help="Analyse only this trace of t = 0.")] = None,
    scene: Scene = None,
    invert: Invert = False,
    model: Annotated[Path | None, Option(metavar="FILE.spinemodel", help="What `teach` has learnt.")] = None,
    leave_out: Annotated[str | None, Option(metavar="T,T", help="Time points not to analyse, from 0.")] = None,
    force_in: Annotated[
        str | None, Option(metavar="T,T", help="Time points to use even if they match no other.")
    ] = None,
    as_is: Annotated[
        bool, Option("--as-is", help="Mend no fault of the images, and set no part of them aside.")
    ] = False,
    time_start: TimeStart = None,
    time_interval: TimeInterval = None,
) -> None:
    """Analyse one series, and write tables, labels, a report and the project."""
    from spinetrack.io.read import file_order
    from spinetrack.io.settings_file import Input, read_settings
    from spinetrack.model.settings import Settings

    settings, given = read_settings(settings_file) if settings_file else (Settings(), Input())
    settings = _override_settings(
        settings,
        detection={"detector": detector, "model": str(model.resolve()) if model else None},
        registration={"leave_out": leave_out, "force_in": force_in},
        tracking={"tracker": tracker},
    )
    if as_is:
        settings = settings.updated(tracing={"mend_faults": False})
    given = _override_input(
        given,
        voxel_size=voxel_size,
        times=times,
        time_start=time_start,
        time_interval=time_interval,
        axes=axes,
        channel=channel,
        time_unit=time_unit,
        max_project=max_project or None,
        scene=scene,
        invert=invert or None,
        labels=labels,
        points=points,
        dendrites=dendrites,
    )
    series = given.read(inputs)
    say(f"Order: {file_order(series)}")

    from spinetrack.project.project import analyze
    from spinetrack.storage.archive import check_target

    check_target(out)
    with progress_bars() as progress:
        project = analyze(
            series, settings, labels=given.labels, points=given.points, dendrites=given.dendrites, progress=progress
        )
        project.export(out, progress=progress)
    _summarise(project, out)


@app.command()
def info(
    inputs: Inputs,
    voxel_size: VoxelSize = None,
    axes: Axes = None,
    channel: Channel = None,
    times: Times = None,
    time_unit: TimeUnit = None,
    max_project: MaxProject = False,
    scene: Scene = None,
    time_start: TimeStart = None,
    time_interval: TimeInterval = None,
) -> None:
    """Show how a series would be read: file order, axes, channel, voxel size and times."""
    from spinetrack.io.read import describe
    from spinetrack.io.settings_file import Input

    given = _override_input(
        Input(),
        voxel_size=voxel_size,
        times=times,
        time_start=time_start,
        time_interval=time_interval,
        axes=axes,
        channel=channel,
        time_unit=time_unit,
        max_project=max_project,
        scene=scene,
    )
    for name, value in describe(given.read(inputs)).items():
        say(f"{name + ':':13}{value}")


@app.command()
def export(
    project: Annotated[Path, Argument(metavar="PROJECT", help="A .spinetrack file.")],
    out: Out,
    formats: Formats = None,
    images: Annotated[Path | None, Option(metavar="FOLDER", help="Where the images have moved to.")] = None,
) -> None:
    """Write the results of a saved project."""
    from spinetrack.project.project import load

    project = project / PROJECT_FILE if project.is_dir() else project
    opened = load(project, images=images)
    names = list(formats or DEFAULT_FORMATS)
    if "all" in names:
        names = list(FORMATS)
    if "project" in names and (out / PROJECT_FILE).resolve() == project.resolve():
        names.remove("project")
    for message in opened.warnings:
        warn(f"{opened.series.name}: {message}")
    with progress_bars() as progress:
        opened.export(out, names, progress=progress)
    _summarise(opened, out)


@app.command()
def batch(
    cohort: Annotated[Path, Argument(metavar="COHORT.csv", help="A row for each series: series, animal, group, ...")],
    out: Out,
    scheduler: Annotated[str | None, Option(metavar="ADDRESS", help="A running Dask scheduler to use.")] = None,
    workers: Annotated[int | None, Option(min=0, metavar="N", help="Local processes. 0 works without Dask.")] = None,
    settings_file: SettingsFile = None,
    survival_at: Annotated[
        str | None, Option(metavar="TIME", help="When to test survival. By default, as late as most animals allow.")
    ] = None,
    size_window: Annotated[
        str | None, Option(metavar="FROM,TO", help="The times over which size is tested. By default, after baseline.")
    ] = None,
) -> None:
    """Analyse a cohort and pool it by animal. Run it again to resume, or to pool after proofreading."""
    from spinetrack.cohort.batch import run_batch
    from spinetrack.cohort.study import Plan
    from spinetrack.cohort.table import read_cohort
    from spinetrack.io.text import parse_numbers

    plan = Plan(
        survival_at=_parse_time(survival_at, "--survival-at"),
        size_window=tuple(parse_numbers(size_window, "--size-window")) if size_window else None,
    )
    jobs = read_cohort(cohort, settings_file)
    with progress_bars() as progress:
        outcomes = run_batch(jobs, out, plan, scheduler=scheduler, workers=workers, inputs=[cohort], progress=progress)
    for outcome in outcomes:
        say(f"{outcome.name}: {outcome.status}. {outcome.message}".strip(), error=outcome.status == "failed")
    say(f"The pooled results are in {out}.")
    if any(outcome.status == "failed" for outcome in outcomes):
        raise Exit(1)


@app.command()
def teach(
    projects: Annotated[list[Path], Argument(metavar="PROJECT...", help="Projects with checked pages or given marks.")],
    out: Annotated[Path, Option("-o", "--out", metavar="FILE.spinemodel", help="The model to write.")],
) -> None:
    """Learn what your lab counts as a spine. Give the result to run as --model."""
    from spinetrack.project import teach_and_compare

    with progress_bars() as progress:
        scores = teach_and_compare.teach(projects, out, progress=progress)
    say(f"{TAUGHT.format(**scores)} The model is {out.resolve()}.")


@app.command()
def compare(
    a: Annotated[Path, Argument(metavar="A", help="A project.")],
    b: Annotated[Path, Argument(metavar="B", help="Another of the same series, or a CSV table of marks.")],
    out: Out,
) -> None:
    """Measure how far two analyses agree, and list where they do not."""
    from spinetrack.project import teach_and_compare

    agreement, _ = teach_and_compare.compare(a, b, out)
    say(f"{AGREED.format(**agreement.iloc[0])} The results are in {out.resolve()}.")


@app.command()
def demo(
    out: Out = Path("spinetrack-demo"),
    headless: Annotated[bool, Option("--headless", help="Write results even if there is a display.")] = False,
) -> None:
    """Analyse a simulated series: in napari if there is a display, else into a folder."""
    if not headless and _can_open_window():
        from spinetrack.plugin.samples import show_demo

        show_demo()
        return

    from spinetrack.project.project import analyze
    from spinetrack.simulate import simulate

    with progress_bars() as progress:
        progress("Simulating", 0, 0)
        project = analyze(simulate().series, progress=progress)
        project.export(out, progress=progress)
    _summarise(project, out)


def _can_open_window() -> bool:
    from importlib.util import find_spec

    has_display = sys.platform != "linux" or os.environ.get("DISPLAY") or os.environ.get("WAYLAND_DISPLAY")
    return bool(has_display) and any(find_spec(binding) for binding in ("PyQt6", "PySide6", "PyQt5"))


def _override_settings(settings: "Settings", **flags_by_section: dict[str, str | None]) -> "Settings":
    """A flag that is not given changes nothing."""
    changes = {}
    for section, flags in flags_by_section.items():
        changes[section] = {name: value for name, value in flags.items() if value}
    return settings.updated(**changes)


def _override_input(
    given: "Input",
    *,
    voxel_size: str | None,
    times: str | None,
    time_start: str | None,
    time_interval: str | None,
    **others: Any,
) -> "Input":
    """The named flags are parsed, and the `others` are taken as they are. One that is None changes nothing."""
    from spinetrack.io.text import parse_numbers

    return given.updated(
        voxel_size=voxel_size and parse_numbers(voxel_size, "--voxel-size"),
        times=times and parse_numbers(times, "--times"),
        time_start=_parse_time(time_start, "--time-start"),
        time_interval=_parse_time(time_interval, "--time-interval"),
        **others,
    )


def _parse_time(text: str | None, flag: str) -> float | None:
    from spinetrack.io.text import parse_number

    return parse_number(text, flag, decimal_comma=True) if text else None


def _summarise(project: "Project", out: Path) -> None:
    spines = project.spines
    say(f"{spines.spine_id.nunique()} spines, in {len(spines)} detections. The results are in {out.resolve()}.")
