"""Time points that were saved as a file for each slice or channel."""

import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from spinetrack.io.stack import Index, Stack
from spinetrack.model.errors import SpinetrackError

TOKENS = {
    "Z": re.compile(r"[_ -]?(?<![a-z])(?:z|slice|plane)[_ -]?(\d+)", re.IGNORECASE),
    "C": re.compile(r"[_ -]?(?<![a-z])(?:ch|chan|channel|c)[_ -]?(\d+|[ab](?![a-z]))", re.IGNORECASE),
}


def assembled(stacks: Sequence[Stack]) -> list[Stack]:
    """Join the files whose names differ only in a slice number, and then those that differ only in a channel's."""
    for axis in TOKENS:
        stacks = _joined(stacks, axis)
    return list(stacks)


def _joined(stacks: Sequence[Stack], axis: str) -> Sequence[Stack]:
    groups: dict[str, dict[int, Stack]] = {}
    for stack in stacks:
        path, found = Path(stack.name), list(TOKENS[axis].finditer(Path(stack.name).name))
        if not found or axis in stack.axes or (axis == "Z" and "?" in stack.axes):
            return stacks
        rest = path.name[: found[-1].start()] + path.name[found[-1].end() :]
        groups.setdefault(str(path.parent / rest), {})[int(found[-1][1], 16 if found[-1][1].isalpha() else 10)] = stack
    bare = axis == "C" and len(groups) == 1 and "ch" not in found[-1][0].lower()  # c1, c2, c3 may count anything
    if sum(map(len, groups.values())) != len(stacks) or len(groups) == len(stacks) or bare:
        return stacks
    every = sorted({number for group in groups.values() for number in group})
    for name, group in groups.items():
        wanted = every if axis == "C" else [number for number in every if min(group) <= number <= max(group)]
        what = "slice" if axis == "Z" else "channel"
        if lacking := set(wanted) - group.keys():
            raise SpinetrackError(f"{name}: its file for {what} {min(lacking)} is missing. Add it, or remove the rest.")
        if len({stack.shape for stack in group.values()}) > 1:
            raise SpinetrackError(f"{name}: the files of its {what}s differ in size. Export them again.")
    return [_stacked(name, [group[k] for k in sorted(group)], axis) for name, group in groups.items()]


def _stacked(name: str, parts: list[Stack], axis: str) -> Stack:
    def read(index: Index) -> np.ndarray:
        which, inner = index[0], index[1:]
        return (
            np.stack([part.read(inner) for part in parts[which]])
            if isinstance(which, slice)
            else parts[which].read(inner)
        )

    first, files = parts[0], frozenset().union(*(part.files for part in parts))
    return replace(first, name=name, axes=axis + first.axes, shape=(len(parts), *first.shape), read=read, files=files)
