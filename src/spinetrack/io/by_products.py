"""Previews and projections, which lie among a folder's images and are no time points."""

import re
from collections.abc import Collection, Sequence
from pathlib import Path

from spinetrack.io.files import common_folder, is_picture, short_names
from spinetrack.io.stack import Stack
from spinetrack.model.errors import warn
from spinetrack.model.words import in_words

THORIMAGE_PREVIEW = re.compile(r"(.*_)?Chan[A-D]_Preview\.tif")
"""Every acquisition has these. So they get no warning, and are passed over even if they are named with the rest."""
PREVIEW = re.compile(r"(?<![a-z])(preview|thumb|thumbnail)(?![a-z])", re.IGNORECASE)
PROJECTION = re.compile(r"^(MAX|AVG|SUM|STD|MIN|MED)_|(?i:(?<![a-z])(max|mip|avg|mean|sum|proj|projection)\.)")
"""What ImageJ, ScanImage and people add to the name of a stack."""
MOST_FILES_NAMED = 4


def without_previews(files: Sequence[Path], wanted: Collection[Path]) -> list[Path]:
    """Without those whose names give them away, unless they are `wanted` or there are no others."""
    files = [file for file in files if not THORIMAGE_PREVIEW.fullmatch(file.name)] or list(files)
    has_better_than_pictures = not all(map(is_picture, files))
    is_of_projections = sum(bool(PROJECTION.search(file.name)) for file in files) > len(files) / 2

    def is_by_product(file: Path) -> bool:
        is_projection = bool(PROJECTION.search(file.name)) and not is_of_projections
        is_preview = bool(PREVIEW.search(file.name)) or (is_picture(file) and has_better_than_pictures)
        return file not in wanted and (is_projection or is_preview)

    kept = [file for file in files if not is_by_product(file)]
    if not kept:
        return list(files)
    _warn_of(list(filter(is_by_product, files)), files)
    return kept


def find_projections(stacks: Sequence[Stack], wanted: Collection[Path]) -> list[Stack]:
    """The flat images among stacks. One that is named like a stack is a time point that lacks its slices."""

    def is_deep(stack: Stack) -> bool:
        return any(axis in "Z?" and size > 1 for axis, size in zip(stack.axes, stack.shape, strict=True))

    def wording(stack: Stack) -> str:
        return re.sub(r"\d+", "", Path(stack.name).name.lower())

    deep_wordings = {wording(stack) for stack in stacks if is_deep(stack)}
    named = {file.resolve() for file in wanted}
    if not deep_wordings:
        return []
    flat = [stack for stack in stacks if wording(stack) not in deep_wordings and not stack.files & named]
    _warn_of([Path(stack.name) for stack in flat], [Path(stack.name) for stack in stacks])
    return flat


def _warn_of(passed_over: list[Path], among: Sequence[Path]) -> None:
    if not passed_over:
        return
    short = dict(zip(among, short_names(among), strict=True))
    names = [short[file] for file in passed_over]
    if len(names) > MOST_FILES_NAMED:
        shown = names[: MOST_FILES_NAMED - 1]
        names = [*shown, f"{len(names) - len(shown)} more"]
    warn(
        f"{common_folder(among)}: {in_words(names)} {'are' if len(names) > 1 else 'is'} passed over, "
        "as a preview or a projection. If that is wrong, name the files one by one."
    )
