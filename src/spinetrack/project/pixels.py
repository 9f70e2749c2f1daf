"""The most recently used images of a series."""

import threading
from collections import OrderedDict

import numpy as np

from spinetrack.model.series import Series

CACHE_BYTES = 400 * 2**20


class Pixels:
    """Raw pixels. Any thread may ask."""

    def __init__(self, series: Series) -> None:
        self.series = series
        self._images: OrderedDict[tuple[int, int], np.ndarray] = OrderedDict()
        self._lock = threading.Lock()

    def __call__(self, t: int, channel: int | None = None) -> np.ndarray:
        if channel is None:
            channel = self.series.channel
        key = t, channel
        with self._lock:
            if key not in self._images:
                self._images[key] = self.series.image(t, channel)
            self._images.move_to_end(key)
            self._drop_oldest()
            return self._images[key]

    def _drop_oldest(self) -> None:
        """Until the rest fit into `CACHE_BYTES`. The newest always stays."""
        while len(self._images) > 1 and sum(image.nbytes for image in self._images.values()) > CACHE_BYTES:
            self._images.popitem(last=False)
