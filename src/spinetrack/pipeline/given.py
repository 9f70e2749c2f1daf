"""What comes from outside in place of tracing or detection."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from spinetrack.io.labels import read_labels
from spinetrack.io.points import Marks, read_points
from spinetrack.io.swc import read_swc
from spinetrack.model.branch import Branch
from spinetrack.model.errors import SpinetrackError
from spinetrack.model.mask import Mask
from spinetrack.model.series import Series


@dataclass(frozen=True)
class Given:
    """It is read and checked before any work starts."""

    labels: Callable[[int], list[Mask]] | None = None
    points: list[Marks] | None = None
    dendrites: list[Branch] | None = None

    @classmethod
    def read(cls, series: Series, labels: Any = None, points: Any = None, dendrites: Any = None) -> "Given":
        if labels is not None and points is not None:
            raise SpinetrackError(f"{points}: --labels and --points both replace detection. Give only one.")
        return cls(
            labels=None if labels is None else read_labels(labels, series),
            points=None if points is None else read_points(Path(points), series),
            dendrites=None if dendrites is None else read_swc(Path(dendrites), series),
        )
