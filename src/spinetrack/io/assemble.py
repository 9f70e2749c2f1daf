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


def assembled(stacks: Sequence[Stack], edition: int) -> list[Stack]:
    """Join the files whose names differ only in a slice number, and then those that differ only in a channel's."""
    if not any(axis in stack.axes for stack in stacks for axis in "Z?") and (groups := _groups(stacks, SLICE, edition)):
        stacks = _joined_slices(groups)
    return _with_joined_channels(stacks, edition)


def _groups(stacks: Sequence[Stack], word: re.Pattern[str], edition: int, occurrence: int = -1) -> Groups:
    """Empty unless every name holds the word, and some differ in nothing else."""
    paths = [Path(stack.name) for stack in stacks]
    folder, groups = common_folder(paths), Groups()
    for stack, name in zip(stacks, short_names(paths), strict=True):
        start = 0 if is_after_second_release(edition) else name.rfind("/") + 1  # earlier ones ignore folders
        found = list(word.finditer(name, start))
        if len(found) < -occurrence:
            return {}
        match = found[occurrence]
        rest = (name[: match.start()] + name[match.end() :]).lstrip("/")
        groups.setdefault(str(folder / rest), {})[match[1]] = stack
    return groups if len(groups) < sum(map(len, groups.values())) == len(stacks) else {}


def _joined_slices(groups: Groups) -> list[Stack]:
    numbered = {name: {int(word): stack for word, stack in group.items()} for name, group in groups.items()}
    every = set().union(*numbered.values())
    for name, group in numbered.items():
        if lacking := {number for number in every if min(group) <= number <= max(group)} - group.keys():
            raise SpinetrackError(f"{name}: its file for slice {min(lacking)} is missing. Add it, or remove the rest.")
    return [_stacked(name, [group[k] for k in sorted(group)], "Z") for name, group in numbered.items()]


def _with_joined_channels(stacks: Sequence[Stack], edition: int) -> list[Stack]:
    single = stacks if is_second_release(edition) else [_without_lone_channel(stack) for stack in stacks]
    if any("C" in stack.axes for stack in single) or not (groups := _channel_groups(single, edition)):
        return list(stacks)
    words = sorted(set().union(*groups.values()), key=lambda word: natural_key(Path(word)))
    joined = []
    for group in groups.values():
        name = next(group[word].name for word in words if word in group)
        if lacking := [word for word in words if word not in group]:
            raise SpinetrackError(f"{name}: its file for channel {lacking[0]} is missing. Add it, or remove the rest.")
        stack = _stacked(name, [group[word] for word in words], "C")
        joined.append(replace(stack, channel_names=tuple(words)) if is_after_second_release(edition) else stack)
    if COLOUR.fullmatch(words[0]):
        numbers = in_words([f"{word} as channel {k}" for k, word in enumerate(words)])
        folder = common_folder([Path(stack.name) for stack in stacks])
        warn(f"{folder}: the files are read with {numbers}. If they are time points, rename them.")
    return joined


def _channel_groups(stacks: Sequence[Stack], edition: int) -> Groups:
    numbered = _groups(stacks, CHANNEL, edition)
    says_channel = "ch" in [*CHANNEL.finditer(stacks[-1].name)][-1][0].lower() if numbered else False
    if len(numbered) > 1 or says_channel:  # c1, c2 and c3 alone may count anything
        return _spelt_alike(numbered)
    if is_second_release(edition):
        return {}
    attempts = [*((word, -1) for word in MAKERS_CHANNELS), (COLOUR, -1), (COLOUR, -2)]
    found = (_groups(stacks, word, edition, occurrence) for word, occurrence in attempts)
    return _spelt_alike(next(filter(None, found), {}))


def _spelt_alike(groups: Groups) -> Groups:
    """Green is green, and 01 is 1."""
    return {
        name: {str(int(word)) if word.isdecimal() else word.lower(): stack for word, stack in group.items()}
        for name, group in groups.items()
    }


def _without_lone_channel(stack: Stack) -> Stack:
    return stack.at(stack.axes.index("C"), 0) if "C" in stack.axes and stack.size("C") == 1 else stack


def _stacked(name: str, parts: list[Stack], axis: str) -> Stack:
    if len({part.shape for part in parts}) > 1:
        what = "slices" if axis == "Z" else "channels"
        raise SpinetrackError(f"{name}: the files of its {what} differ in size. Export them again.")

    def read(index: Index) -> np.ndarray:
        which, inner = index[0], index[1:]
        if isinstance(which, slice):
            return np.stack([part.read(inner) for part in parts[which]])
        return parts[which].read(inner)

    first, files = parts[0], frozenset().union(*(part.files for part in parts))
    return replace(first, name=name, axes=axis + first.axes, shape=(len(parts), *first.shape), read=read, files=files)
