"""Decoding an image costs more than most results that are made from it, so they share one reading."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Generic, TypeVar

import numpy as np

from spinetrack.imaging.jit import map_ahead
from spinetrack.model.progress import Progress, with_progress
from spinetrack.state.state import State

T = TypeVar("T")
ImageKey = tuple[int, int]
"""A time point and a channel."""


class Gathering(Generic[T]):
    """What a function makes of each of the `wanted` images. It is given the time point and the (Z, Y, X) pixels."""

    def __init__(self, state: State, wanted: Iterable[ImageKey], make: Callable[[int, np.ndarray], T]) -> None:
        self._state = state
        self._wanted = list(wanted)
        self._make = make
        self._made: dict[ImageKey, T] = {}

    def offer(self, key: ImageKey, image: np.ndarray) -> None:
        if key in self._wanted and key not in self._made:
            t, _ = key
            self._made[key] = self._make(t, image)

    def complete(self, step: str, progress: Progress) -> dict[ImageKey, T]:
        """The result for each image. Those that were not offered are read now."""
        missing = [key for key in self._wanted if key not in self._made]
        images = read_images(self._state, missing)
        for key in with_progress(missing, step, progress):
            self.offer(key, next(images))
        return self._made


def read_images(state: State, keys: Iterable[ImageKey], onlookers: Sequence[Gathering] = ()) -> Iterator[np.ndarray]:
    """Each image in turn. While the caller works on one, the next is read and offered to the `onlookers`."""

    def read(key: ImageKey) -> np.ndarray:
        image = state.image(*key)
        for gathering in onlookers:
            gathering.offer(key, image)
        return image

    return map_ahead(read, keys)
