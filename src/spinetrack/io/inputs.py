"""From what a user names to stacks in order of time."""

import os
from collections import Counter
from pathlib import Path
from typing import Any

from spinetrack.io.assemble import assemble
from spinetrack.io.by_products import find_projections, without_previews
from spinetrack.io.editions import is_after_second_release, is_first_release
from spinetrack.io.files import common_folder, find_image_files
from spinetrack.io.formats.opening import open_stacks
from spinetrack.io.order import in_order
from spinetrack.io.stack import Stack, array_stack
from spinetrack.model import limits
from spinetrack.model.errors import SpinetrackError, warn
from spinetrack.model.series import EDITION


def open_input(
    paths: Any, scene: int | str | None = None, edition: int = EDITION, *, ordered: bool = True
) -> tuple[list[Stack], list[Path]]:
    """A stack for each time point or run of them, in order, and the files in an order that gives the same again.

    A list of several paths is taken to be `ordered` already.
    """
    if hasattr(paths, "shape"):
        return [array_stack(paths, "the image")], []
    named = paths_in(paths)
    if not (files := find_image_files(named)):
        raise SpinetrackError("no input was given. Name an image file, or a folder of them.")
    limits.check(f"{files[0].parent}: the number of files", len(files), limits.FILES, "Split the series.")
    wanted = set(named)
    if is_after_second_release(edition):
        files = without_previews(files, wanted)
    stacks = open_stacks(files, scene, edition)
    if is_first_release(edition):
        return stacks, files
    stacks, files = _assemble_time_points(stacks, files, wanted, edition)
    chosen = ordered and len(named) > 1
    stacks = in_order(stacks, chosen=chosen)
    if chosen:
        return stacks, files
    rank = {file: k for k, stack in enumerate(stacks) for file in stack.files}
    return stacks, sorted(files, key=lambda file: rank.get(file.resolve(), 0))


def paths_in(paths: Any) -> list[Path]:
    """Empty for an array."""
    if hasattr(paths, "shape"):
        return []
    return list(map(Path, [paths] if isinstance(paths, str | os.PathLike) else paths))


def _assemble_time_points(
    stacks: list[Stack], files: list[Path], wanted: set[Path], edition: int
) -> tuple[list[Stack], list[Path]]:
    """The stacks with their slices and channels joined, and both them and their files without projections."""
    projections = find_projections(stacks, wanted)
    passed_over = frozenset().union(*(stack.files for stack in projections))
    stacks = assemble([stack for stack in stacks if not stack.files & passed_over], edition)
    folders = Counter(Path(stack.name).parent for stack in stacks)
    each_was_named = wanted >= set(files)
    if not each_was_named and len(folders) > 1 and max(folders.values()) > 1:
        warn(
            f"{common_folder(files)}: its {len(folders)} folders are read as one series, though some hold several "
            "time points. If they show different dendrites, choose one."
        )
    return stacks, [file for file in files if file.resolve() not in passed_over]
