"""Store a network in 8 bits, which runs twice as fast."""

from collections.abc import Iterable
from pathlib import Path

import numpy as np
from examples import Scene, crop
from onnxruntime.quantization import CalibrationDataReader, QuantType, quantize_static

CROPS = 400


class Crops(CalibrationDataReader):
    def __init__(self, scenes: Iterable[Scene]) -> None:
        rng, scenes = np.random.default_rng(0), list(scenes)
        self._inputs = ({"image": crop(scenes[k % len(scenes)], rng)[0][None].astype("f4")} for k in range(CROPS))

    def get_next(self) -> dict[str, np.ndarray] | None:
        return next(self._inputs, None)


def quantise(path: Path, scenes: Iterable[Scene]) -> None:
    """The scenes set each layer's range. Weights get 7 bits, so that processors without VNNI do not overflow.

    The last layer stays as it is, since the scores are summed from its faint tails.
    """
    quantize_static(
        path,
        path,
        Crops(scenes),
        per_channel=True,
        reduce_range=True,
        activation_type=QuantType.QUInt8,
        nodes_to_exclude=["/network/logits/Conv", "/network/full/Resize", "/Sigmoid"],
    )
