"""Sizes past which spinetrack refuses, before it allocates anything."""

from spinetrack.model.errors import SpinetrackError

VOXELS = 2**30
TIME_POINTS = 10_000
FILES = 200_000
CANDIDATES = 2_000_000
PROJECT_BYTES = 16 * 2**30
TEXT_BYTES = 256 * 2**20


def check(what: str, size: float, limit: int, remedy: str) -> None:
    if size > limit:
        raise SpinetrackError(f"{what} is {size:,.0f}, above the limit of {limit:,}. {remedy}")
