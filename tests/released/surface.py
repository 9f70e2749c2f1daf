"""The public surface as plain values. `python -m tests.released.surface` prints it, to pin a new release."""

import inspect
import json
import tempfile
from pathlib import Path

import pandas as pd
import typer

import spinetrack
from spinetrack.cli import main
from spinetrack.cli.commands import app
from tests.helpers import toy_images, write_imagej


def parameters(function):
    """Each parameter's name, whether it may be given by position, and whether it may be left out."""
    return [
        [p.name, p.kind != p.KEYWORD_ONLY, p.default is not p.empty]
        for p in inspect.signature(function).parameters.values()
    ]


def callables():
    found = {name: getattr(spinetrack, name) for name in spinetrack.__all__}
    for owner in ("Project", "Series"):
        found |= {f"{owner}.{name}": member for name, member in vars(found[owner]).items() if name[0] != "_"}
    found["Settings.updated"] = spinetrack.Settings.updated
    return {
        name: parameters(member) if inspect.isfunction(member) or name == "Series" else []
        for name, member in found.items()
    }


def flags():
    commands = typer.main.get_command(app).commands
    return {name: [flag for p in command.params for flag in p.opts] for name, command in commands.items()}


def settings():
    return {section: list(values) for section, values in spinetrack.Settings().model_dump().items()}


def outputs():
    """The files that `export -f all` and `batch` write, with the columns of each table."""
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        write_imagej(folder / "a.tif", toy_images("o o . o", "o o o .")[0], "TYX")
        (folder / "cohort.csv").write_text("series,animal,group\na.tif,m1,wt\n")
        out = folder / "out"
        assert main(["batch", str(folder / "cohort.csv"), "-o", str(out), "--workers", "0"]) == 0
        assert main(["export", str(out / "series/a"), "-o", str(out / "all"), "-f", "all"]) == 0
        paths = [path for pattern in ("*", "series/a/*", "all/*", "all/ctc/*") for path in sorted(out.glob(pattern))]
        return {p.relative_to(out).as_posix(): list(pd.read_csv(p)) if p.suffix == ".csv" else [] for p in paths}


if __name__ == "__main__":
    print(json.dumps({part.__name__: part() for part in (callables, flags, settings, outputs)}))
