"""The table that lists a cohort's series."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from difflib import get_close_matches
from pathlib import Path
from typing import Any

from spinetrack.io.settings_file import GIVEN_FILE_OPTIONS, TIME_STEP_OPTIONS, Input, read_settings
from spinetrack.io.text import Row, normalise_name, parse_numbers, read_table
from spinetrack.model.errors import SpinetrackError, warn
from spinetrack.model.settings import Settings

REQUIRED = ("series", "animal", "group")
KNOWN = (*REQUIRED, "name", "settings", "overrides", "model", *Input.model_fields)
"""A column may also be named after a setting, with a dot between its section and its name."""
TYPO_SIMILARITY = 0.75
"""A column whose name is this much like a known one is taken for a slip."""
LONGEST_NAME_LETTERS = 100
"""Of a longer name for a folder, only the end is kept."""

SPACED_EQUALS = re.compile(r"\s*=\s*")
DECIMAL_COMMA = re.compile(r"^(\d+),(\d+)$")
FILE_EXTENSION = re.compile(r"(\.ome)?\.[a-z]\w{1,3}$", re.IGNORECASE)
UNFIT_FOR_FOLDER = re.compile(r"[^\w.-]+")


@dataclass(frozen=True)
class Job:
    """One series. `name` is that of its results folder."""

    name: str
    path: Path
    animal: str
    group: str
    given: Input
    settings: Settings


def read_cohort(path: Path, settings_file: Path | None = None) -> list[Job]:
    """Paths in the table are relative to its folder. The whole table is checked before anything runs."""
    settings, given = read_settings(settings_file) if settings_file else (Settings(), Input())
    rows = read_table(path, REQUIRED)
    if not rows:
        raise SpinetrackError(f"{path}: it lists no series. Add a row for each.")
    _check_columns(path, rows[0].cells)
    jobs: dict[str, Job] = {}
    animals: dict[str, str] = {}
    groups: dict[str, str] = {}
    for row in rows:
        job = _read_job(row, path.resolve().parent, settings, given)
        if job.name.lower() in jobs:
            raise SpinetrackError(
                f"{row.where}: a second series is named {job.name}. Give each its own in a column name."
            )
        jobs[job.name.lower()] = job
        _check_spelling(row, "animal", job.animal, animals)
        _check_spelling(row, "group", job.group, groups)
    return list(jobs.values())


def _check_columns(path: Path, columns: Iterable[str]) -> None:
    for column in columns:
        if column in KNOWN or "." in column:
            continue
        if close := get_close_matches(column, KNOWN, n=1, cutoff=TYPO_SIMILARITY):
            raise SpinetrackError(f"{path}: there is no column {column}. Did you mean {close[0]}?")
        warn(f"{path}: the column {column} is not used.")


def _check_spelling(row: Row, column: str, text: str, spellings: dict[str, str]) -> None:
    """`spellings` collects how each name was first written, by its lower case."""
    first = spellings.setdefault(text.lower(), text)
    if first != text:
        raise SpinetrackError(f"{row.where}: the {column} {text} is also written {first}. Spell it one way.")


def _read_job(row: Row, folder: Path, settings: Settings, given: Input) -> Job:
    """`settings` and `given` are the defaults, which the row's cells override."""
    cells = {name: text for name, text in row.cells.items() if text}
    if missing := [name for name in REQUIRED if name not in cells]:
        raise SpinetrackError(f"{row.where}: the cell {missing[0]} is empty. Fill it in.")
    if "settings" in cells:
        settings, given = read_settings(_path_in(folder, cells["settings"]))
    options = _read_input_options(row, cells, folder)
    try:
        for name, text in _list_overrides(cells, folder):
            settings = _override_setting(settings, name, text)
        given = given.updated(**options)
    except SpinetrackError as error:
        raise SpinetrackError(f"{row.where}: {error}") from None
    return Job(
        name=_name_folder(cells),
        path=_path_in(folder, cells["series"]),
        animal=normalise_name(cells["animal"]),
        group=normalise_name(cells["group"]),
        given=given,
        settings=settings,
    )


def _path_in(folder: Path, text: str) -> Path:
    return folder / text.replace("\\", "/")


def _read_input_options(row: Row, cells: dict[str, str], folder: Path) -> dict[str, Any]:
    """The cells that are fields of `Input`."""
    options: dict[str, Any] = {}
    for name, text in cells.items():
        if name in Input.model_fields:
            options[name] = _path_in(folder, text) if name in GIVEN_FILE_OPTIONS else text
    for name in ("times", "voxel_size"):
        if name in cells:
            options[name] = parse_numbers(cells[name], f"{row.where}, {name}")
    for name in TIME_STEP_OPTIONS:
        if name in cells:
            options[name] = row.number(name)
    return options


def _list_overrides(cells: dict[str, str], folder: Path) -> list[tuple[str, str]]:
    """The name and value of each setting that a row gives: in columns of their own, in `overrides`, or as `model`."""
    overrides = [(name, text) for name, text in cells.items() if "." in name]
    assignments = SPACED_EQUALS.sub("=", cells.get("overrides", ""))
    for assignment in assignments.replace(";", " ").split():
        name, _, text = assignment.partition("=")
        overrides.append((name, text))
    if "model" in cells:
        overrides.append(("detection.model", str(_path_in(folder, cells["model"]))))
    return overrides


def _override_setting(settings: Settings, name: str, text: str) -> Settings:
    section, _, key = name.lower().rpartition(".")
    value = DECIMAL_COMMA.sub(r"\1.\2", text)
    changes: dict[str, Any] = {section: {key: value}} if section else {key: value}
    return settings.updated(**changes)


def _name_folder(cells: dict[str, str]) -> str:
    name = cells.get("name") or FILE_EXTENSION.sub("", cells["series"])
    name = UNFIT_FOR_FOLDER.sub("_", normalise_name(name)).strip("._")
    return name[-LONGEST_NAME_LETTERS:] or "series"
