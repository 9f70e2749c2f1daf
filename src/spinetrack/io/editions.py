"""Which release's readers an edition stands for.

A saved project is always read as it was when it was made, so the readers of earlier releases stay in use.
`model.series.EDITION` is that of today's.
"""

FIRST_RELEASE = 1
"""The readers of projects of format 1. They take the files as they come, without joining or ordering them."""
SECOND_RELEASE = 2
"""The readers of projects of format 2. They join and order files, but know fewer makers' layouts than later ones."""


def is_first_release(edition: int) -> bool:
    return edition == FIRST_RELEASE


def is_after_first_release(edition: int) -> bool:
    return edition > FIRST_RELEASE


def is_second_release(edition: int) -> bool:
    return edition == SECOND_RELEASE


def is_after_second_release(edition: int) -> bool:
    return edition > SECOND_RELEASE
