"""Settings as TOML. The table [input] holds the options that say how to read the images."""

import math
import re
import tomllib
from dataclasses import replace
from difflib import get_close_matches
from pathlib import Path
from typing import Any

import tomli_w
from pydantic import ValidationError

from spinetrack.io.read import read, sizes_to_read
from spinetrack.io.text import read_text
from spinetrack.model.errors import SpinetrackError
from spinetrack.model.series import Series
from spinetrack.model.settings import Section, Settings

TIME_STEP_OPTIONS = ("time_start", "time_interval")
"""The options that give the times as even steps."""
GIVEN_FILE_OPTIONS = ("labels", "points", "dendrites")
"""The options that name files of earlier work."""


class Input(Section):
    """How to read a series, and what is given beside it."""

    voxel_size: list[float] | None = None
    axes: str | None = None
    channel: int | None = None
    times: list[float] | None = None
    time_start: float | None = None
    time_interval: float | None = None
    time_unit: str | None = None
    max_project: bool = False
    scene: int | str | None = None
    invert: bool = False
    labels: Path | None = None
    points: Path | None = None
    dendrites: Path | None = None

    def updated(self, **changes: Any) -> "Input":
        """A copy with the changes that are not None. One way to give the times replaces the other."""
        changes = {name: value for name, value in changes.items() if value is not None}
        stepped = changes.keys() & set(TIME_STEP_OPTIONS)
        if stepped and "times" in changes:
            raise SpinetrackError("the times are given twice. Give --times, or else --time-start and --time-interval.")
        values = self.model_dump()
        if stepped:
            values["times"] = None
        elif "times" in changes:
            values |= dict.fromkeys(TIME_STEP_OPTIONS)
        try:
            return Input(**values | changes)
        except ValidationError as error:
            raise SpinetrackError(_explain_invalid(error)) from None

    def read(self, paths: Any) -> Series:
        options = self.model_dump(exclude={*GIVEN_FILE_OPTIONS, *TIME_STEP_OPTIONS})
        if self.time_start is None and self.time_interval is None:
            return read(paths, **options)
        del options["time_unit"]  # it is not that of the recorded times
        series = read(paths, **options)
        times = self.with_listed_times(len(series)).times or ()
        return replace(series, times=tuple(times), time_unit=self.time_unit or "time unit")

    def with_listed_times(self, count: int) -> "Input":
        """With a start and an interval written out as the times of `count` time points."""
        start, interval = self.time_start, self.time_interval
        if start is None and interval is None:
            return self
        if interval is None or not (0 < interval < math.inf):
            raise SpinetrackError("the times need an interval above 0. Give --time-interval, such as 5.")
        times = [(start or 0) + t * interval for t in range(count)]
        return self.updated(times=[float(f"{time:.12g}") for time in times])


def _explain_invalid(error: ValidationError) -> str:
    first = error.errors()[0]
    name = str(first["loc"][0])
    if first["type"] == "extra_forbidden":
        nearest = get_close_matches(name, Input.model_fields, n=1, cutoff=0)[0]
        return f"there is no input option {name}. Did you mean {nearest}?"
    return f"{name} cannot be {first['input']!r}. {first['msg']}."


def read_settings(path: Path) -> tuple[Settings, Input]:
    """Paths in the file are relative to its folder."""
    text = _mend_typing(read_text(path))
    try:
        values = _lower_case(tomllib.loads(text))
        options = values.pop("input", {})
        if not isinstance(options, dict):
            raise SpinetrackError("input must be a table. Write [input] above its options.")
        given = Input().updated(**options)
        beside = {name: path.parent / getattr(given, name) for name in GIVEN_FILE_OPTIONS if getattr(given, name)}
        settings = Settings(**values)
        if model := settings.detection.model:
            settings = settings.updated(detection={"model": str((path.parent / model).resolve())})
        return settings, given.updated(**beside)
    except tomllib.TOMLDecodeError as error:
        raise SpinetrackError(f"{path}: {error}. Write each setting as name = value, with text in quotes.") from None
    except SpinetrackError as error:
        raise SpinetrackError(f"{path}: {error}") from None


def _mend_typing(text: str) -> str:
    """Make TOML of curly quotes, hard spaces, True and False in capitals, and decimal commas."""
    text = re.sub("[“”]", '"', text).replace("\xa0", " ")
    text = re.sub(r"(?im)=\s*(true|false)\s*$", lambda found: found[0].lower(), text)
    return re.sub(r"(?m)^(\s*\w+\s*=\s*\d+),(\d+\s*)$", r"\1.\2", text)  # a comma can mean nothing else here


def _lower_case(table: dict[str, Any]) -> dict[str, Any]:
    lowered = {key.lower(): _lower_case(v) if isinstance(v, dict) else v for key, v in table.items()}
    if len(lowered) < len(table):
        raise SpinetrackError("a name is given twice, in different letter case. Remove one.")
    return lowered


def format_settings(settings: Settings, series: Series, given: dict[str, str]) -> str:
    source = series.source
    options = Input().updated(
        voxel_size=sizes_to_read(series),
        channel=series.channel,
        times=series.times,
        time_unit=series.time_unit,
        axes=source and source.axes,
        max_project=source and source.max_project,
        scene=source and source.scene,
        invert=source and source.invert,
        **{name: path for name, path in given.items() if path},
    )
    return tomli_w.dumps(
        {"input": options.model_dump(mode="json", exclude_none=True), **settings.model_dump(mode="json")}
    )
