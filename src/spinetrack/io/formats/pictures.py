"""PNG and JPEG."""

import math
from pathlib import Path

import imagecodecs
import numpy as np
from PIL import Image

from spinetrack.io.damage import damaged
from spinetrack.io.stack import Stack
from spinetrack.model import limits


def open_picture(path: Path) -> Stack:
    def read_pixels() -> np.ndarray:
        try:
            with Image.open(path) as picture:
                picture.load()  # raises for a file that is cut short, which the decoder below would pad
            return imagecodecs.imread(path)
        except (OSError, ValueError, RuntimeError) as error:
            raise damaged(path, "it cannot be decoded") from error

    try:
        with Image.open(path) as picture:
            limits.check(f"{path}: the size of the image", math.prod(picture.size), limits.VOXELS, "Crop or bin it.")
    except (OSError, Image.DecompressionBombError) as error:
        raise damaged(path, "it is not a picture of a usable size") from error
    shape = read_pixels().shape
    return Stack(
        str(path), "YXS"[: len(shape)], shape, lambda index: read_pixels()[index], files=frozenset([path.resolve()])
    )
