"""The order of time points: by recorded time, else by what their names say."""

import re
from collections.abc import Hashable, Sequence
from contextlib import suppress
from datetime import date
from enum import IntEnum
from pathlib import Path
from typing import NamedTuple

from spinetrack.io.files import common_folder, short_names
from spinetrack.io.stack import Stack
from spinetrack.io.units import SECONDS, seconds_in
from spinetrack.model.errors import warn

_UNIT = "|".join(sorted(SECONDS, key=len, reverse=True))
_NUMBER = re.compile(
    rf"(?:(?<![a-z])(?P<before>day|week|wk|hour|min)s?[ _]?)?(?P<sign>-|minus|neg)?(?P<digits>\d+(?:[.,]\d+)?)"
    rf"(?:[ _]?(?P<after>(?:{_UNIT})s?)(?![a-z\d]))?"
)
_PHASE = re.compile(r"(?<![a-z])(?:(?P<before>pre|before|baseline|base|bl)|post|after)(?![a-z])")
_DATE = re.compile(
    r"(?<!\d)(?:(?P<first>\d{4}|\d\d?)(?P<mark>[-._])(?P<second>\d\d?)(?P=mark)(?P<third>\d{4}|\d\d?)"
    r"|(?<![a-z])(?P<packed>\d{8}|\d{6}))(?!\d)"
)
_READINGS = {
    "year first": ("year", "month", "day"),
    "day first": ("day", "month", "year"),
    "month first": ("month", "day", "year"),
}
_YEARS = range(1990, 2060)
"""Digits that give another year are no date."""
_CENTURY = 2000
"""Of a year with two digits."""
_NO_NUMBER = -1e30
"""Stands after the last word of a name, so that a name that ends sorts before one that goes on."""
_SUBNUMBERS = 1e9
"""A second count after a point is divided by this, so that it only breaks ties: 1.2 comes before 1.10."""
MOST_NAMES_LISTED = 12


class _Phase(IntEnum):
    """What a word such as pre or post says."""

    BEFORE = 0
    UNSAID = 1
    AFTER = 2


class _Name(NamedTuple):
    """A name in its parts. One of the `words`, which may be empty, stands before, between and after the `numbers`."""

    text: str
    phase: _Phase
    words: list[str]
    numbers: list[re.Match]


def in_order(stacks: Sequence[Stack], *, chosen: bool) -> list[Stack]:
    """The stacks in order of time. An order that the user has `chosen` stays, with a warning if it seems wrong."""
    if len(stacks) < 2:
        return list(stacks)
    paths = [Path(stack.name) for stack in stacks]
    folder = common_folder(paths)
    names = _telling_names(paths)
    stems = list(map(_stem, names))
    as_given = list(range(len(stacks)))
    by_name, doubt = order_of_names(stems)
    recorded = [stack.acquired for stack in stacks]
    dated = None not in recorded and _are_distinct(recorded)
    best = sorted(as_given, key=lambda k: str(recorded[k])) if dated else by_name
    listed = _list_names([names[k] for k in best])
    if chosen:
        if best != as_given and (dated or not doubt) and _are_distinct(stems):
            source = "recorded times" if dated else "names"
            warn(f"{folder}: the files are read in the order given, but their {source} suggest {listed}.")
        return list(stacks)
    if dated and best != by_name and not doubt:
        warn(f"{folder}: the files' names and recorded times disagree on their order. The times give {listed}.")
    elif doubt and not dated:
        warn(f"{folder}: {doubt}, so check this order: {listed}. To change it, name the files one by one.")
    return [stacks[k] for k in best]


def _are_distinct(values: Sequence[Hashable]) -> bool:
    return len(set(values)) == len(values)


def _list_names(names: list[str]) -> str:
    if len(names) > MOST_NAMES_LISTED:
        names = [*names[:MOST_NAMES_LISTED], "…"]
    return ", ".join(names)


def _telling_names(paths: list[Path]) -> list[str]:
    """Of files in a folder each, the folders' names: theirs are the microscope's, and say less."""
    names = short_names(paths)
    folders = [name.partition("/")[0] for name in names]
    return folders if _are_distinct(folders) else names


def _stem(name: str) -> str:
    return re.sub(r"(\.ome)?\.[a-z]\w{1,3}$", "", name.lower())


def order_of_names(names: Sequence[str]) -> tuple[list[int], str]:
    """The indices of lower-case names in order of time, and what is doubtful about that, if anything."""
    dates, doubt = _parse_dates(names)
    if dates:
        names = [_DATE.sub("", name, count=1) for name in names]
    parsed = list(map(_parse_name, names))

    def key(k: int) -> tuple:
        name = parsed[k]
        values = [
            _parse_value(number, _numbers_at(place, parsed), name.phase) for place, number in enumerate(name.numbers)
        ]
        words_and_values = list(zip(name.words, [*values, _NO_NUMBER], strict=True))
        return dates[k] if dates else 0, name.phase, words_and_values, name.text

    order = sorted(range(len(names)), key=key)
    dates_decide = len(set(dates)) == len(names)
    if not (doubt or dates_decide) and _differ_in_words(parsed):
        doubt = "the names differ in words that give no time"
    return order, doubt


def _parse_name(text: str) -> _Name:
    phase = _Phase.UNSAID
    if found := _PHASE.search(text):
        phase = _Phase.BEFORE if found["before"] else _Phase.AFTER
    rest = _PHASE.sub("", text)
    around_numbers = _NUMBER.split(rest)[:: _NUMBER.groups + 1]  # split also returns each number's groups
    words = [re.sub(r"[\W_]+", "", part) for part in around_numbers]
    return _Name(text, phase, words, list(_NUMBER.finditer(rest)))


def _differ_in_words(names: list[_Name]) -> bool:
    """Whether those of any one phase do. A last letter may count, as in 3a and 3b, so it is not compared."""
    for phase in _Phase:
        wordings = {"".join(name.words)[:-1] for name in names if name.phase == phase}
        if len(wordings) > 1:
            return True
    return False


def _numbers_at(place: int, names: list[_Name]) -> list[re.Match]:
    return [name.numbers[place] for name in names if place < len(name.numbers)]


def _parse_value(number: re.Match, peers: list[re.Match], phase: _Phase) -> float:
    """`peers` stand in the same place in the other names. A hyphen or a point that all of them have only separates."""
    unit_seconds = seconds_in(number["after"] or number["before"] or "")
    whole, _, fraction = number["digits"].replace(",", ".").partition(".")
    point_separates = not unit_seconds and all(re.search("[.,]", peer["digits"]) for peer in peers)
    value = int(whole) + int(fraction or 0) / _SUBNUMBERS if point_separates else float(f"{whole}.{fraction}0")
    if unit_seconds:
        value *= unit_seconds
    hyphen_separates = number["sign"] == "-" and all(peer["sign"] for peer in peers)
    is_negative = number["sign"] and not hyphen_separates
    counts_back = phase == _Phase.BEFORE and number["after"]  # such as pre_10min
    return -value if is_negative or counts_back else value


def _parse_dates(names: Sequence[str]) -> tuple[list[date], str]:
    """Of the readings that suit all names, the one that spans the least time, and any doubt. Empty if none does."""
    found = list(filter(None, map(_DATE.search, names)))
    if len(found) < len(names):
        return [], ""
    readings = {}
    for reading, fields in _READINGS.items():
        with suppress(ValueError):
            readings[reading] = [_parse_date(match, fields) for match in found]
    if not readings:
        return [], ""
    best = min(readings, key=lambda reading: max(readings[reading]) - min(readings[reading]))
    orders = {tuple(sorted(range(len(names)), key=dates.__getitem__)) for dates in readings.values()}
    doubt = f"the dates can be read in several ways, and are taken as {best}" if len(orders) > 1 else ""
    return readings[best], doubt


def _parse_date(match: re.Match, fields: tuple[str, str, str]) -> date:
    """Raises ValueError if the digits, taken for these `fields` in turn, are no date."""
    parts = [match["first"], match["second"], match["third"]]
    if packed := match["packed"]:
        first_end = len(packed) - len("mmdd") if fields[0] == "year" else 2
        parts = [packed[:first_end], packed[first_end : first_end + 2], packed[first_end + 2 :]]
    digits = dict(zip(fields, parts, strict=True))
    year = int(digits["year"])
    if len(digits["year"]) == 2:
        year += _CENTURY
    if year not in _YEARS:
        raise ValueError(digits["year"])
    return date(year, int(digits["month"]), int(digits["day"]))
