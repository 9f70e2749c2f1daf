"""Time points that were saved as a file for each slice or channel."""

import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from spinetrack.io.editions import is_after_second_release, is_second_release
from spinetrack.io.files import common_folder, natural_key, short_names
from spinetrack.io.stack import Index, Stack
from spinetrack.model.errors import SpinetrackError, warn
from spinetrack.model.words import in_words

SLICE = re.compile(r"[_ -]?(?<![a-z])(?:z|slice|plane)[_ -]?(\d+)", re.IGNORECASE)
CHANNEL = re.compile(r"[_ -]?(?<![a-z])(?:ch|chan|channel|c)[_ -]?(\d+|[ab](?![a-z]))", re.IGNORECASE)
MAKERS_CHANNELS = (
    re.compile(r"(?:^|(?<=/))(C\d+)-"),  # ImageJ's Split Channels
    re.compile(r"(?<![a-z])(Chan[A-D])(?![a-z])"),  # ThorImage
    re.compile(r"_(chn\d+)"),  # ScanImage
    re.compile(r"_(w\d[^_./]*)(?=_s\d+|_t\d+)"),  # MetaMorph, before the position or the time point
)
COLOUR = re.compile(
    r"(?<![a-z])(green|red|blue|cyan|yellow|magenta|(?:me|e|m|t)?[gyrcb]fp|(?:td-?)?tomato|tdtom|m?cherry|dsred\d?"
    r"|j?[gr]camp\d*[a-z]?|j?rgeco\d?[a-z]?|m?scarlet|m?ruby\d?|m?venus|m?citrine|m?turquoise\d?|mneongreen"
    r"|(?:alexa|af)[_ -]?\d{3}|fitc|tritc|dapi|cy[357]|(?<![0-9])(?:405|445|488|514|561|594|633|640|647)nm)(?![a-z])",
    re.IGNORECASE,
)
Groups = dict[str, dict[str, Stack]]
"""By the rest of their name, the stacks that differ in one word, and by that word."""


def assemble(stacks: Sequence[Stack], edition: int) -> list[Stack]:
    """Join the files whose names differ only in a slice number, and then those that differ only in a channel's."""
    may_hold_slices = any("Z" in stack.axes or "?" in stack.axes for stack in stacks)
    if not may_hold_slices and (groups := _group_by(stacks, SLICE, edition)):
        stacks = _join_slices(groups)
    return _join_channels(stacks, edition)


def _group_by(stacks: Sequence[Stack], word: re.Pattern[str], edition: int, *, from_end: int = 1) -> Groups:
    """Empty unless every name holds the word, and some differ in nothing else.

    Of several such words in a name, `from_end` says which counts: 1 for the last, 2 for the one before.
    """
    paths = [Path(stack.name) for stack in stacks]
    folder = common_folder(paths)
    groups: Groups = {}
    for stack, name in zip(stacks, short_names(paths), strict=True):
        # Earlier releases look at no folder's name.
        start = 0 if is_after_second_release(edition) else name.rfind("/") + 1
        found = list(word.finditer(name, start))
        if len(found) < from_end:
            return {}
        match = found[-from_end]
        rest = (name[: match.start()] + name[match.end() :]).lstrip("/")
        groups.setdefault(str(folder / rest), {})[match[1]] = stack
    holds_every_stack = sum(map(len, groups.values())) == len(stacks)
    joins_some = len(groups) < len(stacks)
    return groups if holds_every_stack and joins_some else {}


def _join_slices(groups: Groups) -> list[Stack]:
    numbered = {name: {int(word): stack for word, stack in group.items()} for name, group in groups.items()}
    every_number = set().union(*numbered.values())
    for name, group in numbered.items():
        expected = {number for number in every_number if min(group) <= number <= max(group)}
        if lacking := expected - group.keys():
            raise SpinetrackError(f"{name}: its file for slice {min(lacking)} is missing. Add it, or remove the rest.")
    return [_join_along("Z", name, [group[k] for k in sorted(group)]) for name, group in numbered.items()]


def _join_channels(stacks: Sequence[Stack], edition: int) -> list[Stack]:
    parts = stacks if is_second_release(edition) else [_without_lone_channel(stack) for stack in stacks]
    if any("C" in stack.axes for stack in parts):
        return list(stacks)
    groups = _group_by_channel(parts, edition)
    if not groups:
        return list(stacks)
    words = sorted(set().union(*groups.values()), key=lambda word: natural_key(Path(word)))
    joined = []
    for group in groups.values():
        name = next(group[word].name for word in words if word in group)
        if lacking := [word for word in words if word not in group]:
            raise SpinetrackError(f"{name}: its file for channel {lacking[0]} is missing. Add it, or remove the rest.")
        stack = _join_along("C", name, [group[word] for word in words])
        joined.append(replace(stack, channel_names=tuple(words)) if is_after_second_release(edition) else stack)
    if COLOUR.fullmatch(words[0]):
        numbers = in_words([f"{word} as channel {k}" for k, word in enumerate(words)])
        folder = common_folder([Path(stack.name) for stack in stacks])
        warn(f"{folder}: the files are read with {numbers}. If they are time points, rename them.")
    return joined


def _group_by_channel(stacks: Sequence[Stack], edition: int) -> Groups:
    numbered = _group_by(stacks, CHANNEL, edition)
    if len(numbered) > 1 or (numbered and _spells_out_channel(stacks[-1].name)):
        return _spelt_alike(numbered)
    if is_second_release(edition):
        return {}
    for word in (*MAKERS_CHANNELS, COLOUR):
        if groups := _group_by(stacks, word, edition):
            return _spelt_alike(groups)
    return _spelt_alike(_group_by(stacks, COLOUR, edition, from_end=2))


def _spells_out_channel(name: str) -> bool:
    """c1, c2 and c3 alone may count anything, unlike ch1."""
    *_, last = CHANNEL.finditer(name)
    return "ch" in last.group().lower()


def _spelt_alike(groups: Groups) -> Groups:
    """Green is green, and 01 is 1."""
    return {
        name: {str(int(word)) if word.isdecimal() else word.lower(): stack for word, stack in group.items()}
        for name, group in groups.items()
    }


def _without_lone_channel(stack: Stack) -> Stack:
    return stack.at(stack.axes.index("C"), 0) if "C" in stack.axes and stack.size("C") == 1 else stack


def _join_along(axis: str, name: str, parts: list[Stack]) -> Stack:
    """One stack with a new first axis, Z or C."""
    if len({part.shape for part in parts}) > 1:
        what = "slices" if axis == "Z" else "channels"
        raise SpinetrackError(f"{name}: the files of its {what} differ in size. Export them again.")

    def read(index: Index) -> np.ndarray:
        which, inner = index[0], index[1:]
        if isinstance(which, slice):
            return np.stack([part.read(inner) for part in parts[which]])
        return parts[which].read(inner)

    first = parts[0]
    files = frozenset().union(*(part.files for part in parts))
    return replace(first, name=name, axes=axis + first.axes, shape=(len(parts), *first.shape), read=read, files=files)
