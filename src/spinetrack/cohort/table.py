"""The table that lists a cohort's series."""

import re
from dataclasses import dataclass
from difflib import get_close_matches
from pathlib import Path
from typing import Any

from spinetrack.io.settings_file import GIVEN, STEPPED, Input, read_settings
from spinetrack.io.text import Row, parse_numbers, plain_name, read_table
from spinetrack.model.errors import SpinetrackError, warn
from spinetrack.model.settings import Settings

REQUIRED = ("series", "animal", "group")
KNOWN = (*REQUIRED, "name", "settings", "overrides", "model", *Input.model_fields)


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
    defaults = read_settings(settings_file) if settings_file else (Settings(), Input())
    rows = read_table(path, REQUIRED)
    if not rows:
        raise SpinetrackError(f"{path}: it lists no series. Add a row for each.")
    for column in rows[0].cells:
        if column not in KNOWN and "." not in column:
            if close := get_close_matches(column, KNOWN, 1, 0.75):
                raise SpinetrackError(f"{path}: there is no column {column}. Did you mean {close[0]}?")
            warn(f"{path}: the column {column} is not used.")
    jobs: dict[str, Job] = {}
    spellings: dict[tuple[str, str], str] = {}
    for row in rows:
        job = _job(row, path.resolve().parent, *defaults)
        if jobs.setdefault(job.name.lower(), job) is not job:
            raise SpinetrackError(
                f"{row.where}: a second series is named {job.name}. Give each its own in a column name."
            )
        for column in ("animal", "group"):
            text = getattr(job, column)
            if (first := spellings.setdefault((column, text.lower()), text)) != text:
                raise SpinetrackError(f"{row.where}: the {column} {text} is also written {first}. Spell it one way.")
    return list(jobs.values())


def _job(row: Row, folder: Path, settings: Settings, given: Input) -> Job:
    cells = {name: text for name, text in row.cells.items() if text}
    if missing := [name for name in REQUIRED if name not in cells]:
        raise SpinetrackError(f"{row.where}: the cell {missing[0]} is empty. Fill it in.")

    def beside(name: str) -> Path:
        return folder / cells[name].replace("\\", "/")

    if "settings" in cells:
        settings, given = read_settings(beside("settings"))
    options: dict[str, Any] = {
        name: beside(name) if name in GIVEN else cells[name] for name in cells if name in Input.model_fields
    }
    for name in {"times", "voxel_size"} & set(cells):
        options[name] = parse_numbers(cells[name], f"{row.where}, {name}")
    options |= {name: row.number(name) for name in STEPPED if name in cells}
    overrides = [(name, text) for name, text in cells.items() if "." in name]
    overrides += [
        item.partition("=")[::2]
        for item in re.sub(r"\s*=\s*", "=", cells.get("overrides", "")).replace(";", " ").split()
    ]
    overrides += [("detection.model", str(beside("model")))] if "model" in cells else []
    try:
        for name, text in overrides:
            section, _, key = name.lower().rpartition(".")
            value = re.sub(r"^(\d+),(\d+)$", r"\1.\2", text)
            settings = settings.updated(**{section: {key: value}} if section else {key: value})
        given = given.updated(**options)
    except SpinetrackError as error:
        raise SpinetrackError(f"{row.where}: {error}") from None
    name = cells.get("name") or re.sub(r"(\.ome)?\.[a-z]\w{1,3}$", "", cells["series"], flags=re.IGNORECASE)
    name = re.sub(r"[^\w.-]+", "_", plain_name(name)).strip("._")[-100:] or "series"
    return Job(name, beside("series"), plain_name(cells["animal"]), plain_name(cells["group"]), given, settings)
