"""The order of time points: by recorded time, else by what their names say."""

import re
from collections.abc import Sequence
from contextlib import suppress
from datetime import date
from pathlib import Path

from spinetrack.io.files import common_folder, short_names
from spinetrack.io.stack import SECONDS, Stack, seconds_in
from spinetrack.model.errors import warn

_UNIT = "|".join(sorted(SECONDS, key=len, reverse=True))
_NUMBER = re.compile(
    rf"(?:(?<![a-z])(?P<before>day|week|wk|hour|min)s?[ _]?)?(?P<sign>-|minus|neg)?(?P<digits>\d+(?:[.,]\d+)?)"
    rf"(?:[ _]?(?P<after>(?:{_UNIT})s?)(?![a-z\d]))?"
)
_PHASE = re.compile(r"(?<![a-z])(?:(pre|before|baseline|base|bl)|post|after)(?![a-z])")
_DATE = re.compile(r"(?<!\d)(?:(\d{4}|\d\d?)([-._])(\d\d?)\2(\d{4}|\d\d?)|(?<![a-z])(\d{8}|\d{6}))(?!\d)")
_READINGS = {"year first": (0, 1, 2), "day first": (2, 1, 0), "month first": (2, 0, 1)}
"""Where the year, the month and the day stand."""


def in_order(stacks: Sequence[Stack], *, chosen: bool) -> list[Stack]:
    """The stacks in order of time. An order that the user has `chosen` stays, with a warning if it seems wrong."""
    if len(stacks) < 2:
        return list(stacks)
    paths, rows = [Path(stack.name) for stack in stacks], range(len(stacks))
    folder, names = common_folder(paths), _telling_names(paths)
    stems = list(map(_stem, names))
    by_name, doubt = order_of_names(stems)
    recorded = [stack.acquired for stack in stacks]
    dated = None not in recorded and len(set(recorded)) == len(recorded)
    best = sorted(rows, key=lambda k: str(recorded[k])) if dated else by_name
    listed = ", ".join(names[k] for k in best[:12]) + ", …" * (len(best) > 12)
    source = "recorded times" if dated else "names"
    if chosen:
        if best != list(rows) and (dated or not doubt) and len(set(stems)) == len(stems):
            warn(f"{folder}: the files are read in the order given, but their {source} suggest {listed}.")
        return list(stacks)
    if dated and best != by_name and not doubt:
        warn(f"{folder}: the files' names and recorded times disagree on their order. The times give {listed}.")
    elif doubt and not dated:
        warn(f"{folder}: {doubt}, so check this order: {listed}. To change it, name the files one by one.")
    return [stacks[k] for k in best]


def _telling_names(paths: list[Path]) -> list[str]:
    """Of files in a folder each, the folders' names: theirs are the microscope's, and say less."""
    names = short_names(paths)
    folders = [name.partition("/")[0] for name in names]
    return folders if len(set(folders)) == len(folders) else names


def _stem(name: str) -> str:
    return re.sub(r"(\.ome)?\.[a-z]\w{1,3}$", "", name.lower())


def order_of_names(names: Sequence[str]) -> tuple[list[int], str]:
    """The indices of lower-case names in order of time, and what is doubtful about that, if anything."""
    dates, doubt = _dates(names)
    if dates:
        names = [_DATE.sub("", name, count=1) for name in names]
    phases = [(0 if found[1] else 2) if (found := _PHASE.search(name)) else 1 for name in names]
    rests = [_PHASE.sub("", name) for name in names]
    numbers = [list(_NUMBER.finditer(rest)) for rest in rests]
    words = [[re.sub(r"[\W_]+", "", part) for part in _NUMBER.split(rest)[:: _NUMBER.groups + 1]] for rest in rests]

    def key(k: int) -> tuple:
        values = [_value(number, _column(numbers, n), phases[k] == 0) for n, number in enumerate(numbers[k])]
        return dates[k] if dates else 0, phases[k], list(zip(words[k], [*values, -1e30], strict=True)), names[k]

    order = sorted(range(len(names)), key=key)
    for phase in set(phases) if len(set(dates)) < len(names) else ():
        spoken = {"".join(parts) for parts, own in zip(words, phases, strict=True) if own == phase}
        if len({word[:-1] for word in spoken}) > 1:  # a last letter may count, as in 3a and 3b
            doubt = doubt or "the names differ in words that give no time"
    return order, doubt


def _column(numbers: list[list[re.Match]], n: int) -> list[re.Match]:
    return [found[n] for found in numbers if n < len(found)]


def _value(number: re.Match, peers: list[re.Match], before_zero: bool) -> float:
    """`peers` stand in the same place in the other names. A hyphen or a point that all of them have only separates."""
    unit = seconds_in(number["after"] or number["before"] or "")
    whole, _, fraction = number["digits"].replace(",", ".").partition(".")
    decimal = unit or not all(re.search("[.,]", peer["digits"]) for peer in peers)
    value = float(f"{whole}.{fraction}0") if decimal else int(whole) + int(fraction or 0) / 1e9
    negative = number["sign"] and (number["sign"] != "-" or not all(peer["sign"] for peer in peers))
    counts_back = before_zero and number["after"]  # such as pre_10min
    return value * (unit or 1) * (-1 if negative or counts_back else 1)


def _dates(names: Sequence[str]) -> tuple[list[date], str]:
    """Of the readings that suit all names, the one that spans the least time. Empty if none does."""
    found = [match for name in names if (match := _DATE.search(name))]
    readings = {}
    for reading, places in _READINGS.items() if len(found) == len(names) else ():
        with suppress(ValueError):
            readings[reading] = [_date(match, places) for match in found]
    if not readings:
        return [], ""
    best = min(readings, key=lambda reading: max(readings[reading]) - min(readings[reading]))
    orders = {tuple(sorted(range(len(names)), key=dates.__getitem__)) for dates in readings.values()}
    return readings[best], f"the dates can be read in several ways, and are taken as {best}" * (len(orders) > 1)


def _date(match: re.Match, places: tuple[int, int, int]) -> date:
    parts = [match[1], match[3], match[4]]
    if packed := match[5]:
        first = len(packed) - 4 if places[0] == 0 else 2
        parts = [packed[:first], packed[first : first + 2], packed[first + 2 :]]
    year, month, day = (parts[k] for k in places)
    full_year = int(year) + 2000 * (len(year) == 2)
    if not 1990 <= full_year < 2060:
        raise ValueError(year)
    return date(full_year, int(month), int(day))
