"""Small inputs that several tests build."""

from functools import cache

import numpy as np
import tifffile
from scipy import ndimage
from scipy.spatial.distance import cdist

import spinetrack
from spinetrack.project.history import History

VOXEL = np.array([1.0, 0.12, 0.12])
ZYX = ["z_um", "y_um", "x_um"]
SHAFT_ROW, HEAD_ROW = 40, 26


def write_imagej(path, array, axes="TZYX", unit="um", scale=1, **options):
    path.parent.mkdir(parents=True, exist_ok=True)
    metadata = {"axes": axes, "unit": unit, "spacing": scale}
    tifffile.imwrite(path, array, imagej=True, resolution=(1 / (0.12 * scale),) * 2, metadata=metadata, **options)
    return path


def state_of(project):
    return project._history.state


def copy_of(project):
    return spinetrack.Project(History(state_of(project)))


def column_of(place):
    return 22 + 24 * place


def head_at(place):
    """The (y, x) in µm of the head at one of a toy's places."""
    return HEAD_ROW * 0.12, column_of(place) * 0.12


def toy_images(*rows):
    """Images and labels of a straight dendrite. Each row is a time point, with o for a spine and . for none."""
    marks = np.array([row.split() for row in rows])
    y, x = np.indices((64, column_of(marks.shape[1])))
    labels = np.zeros((len(rows), *y.shape), np.uint8)
    for t, place in np.argwhere(marks == "o"):
        head = np.hypot(y - HEAD_ROW, x - column_of(place)) <= 3.2
        labels[t][head | ((abs(x - column_of(place)) <= 1) & (y > HEAD_ROW) & (y < SHAFT_ROW - 3))] = place + 1
    light = ndimage.gaussian_filter(((labels > 0) | (abs(y - SHAFT_ROW) <= 3)).astype(float), (0, 1.5, 1.5))
    return np.random.default_rng(0).poisson(5 + 300 * light).astype(np.uint16), labels


@cache
def _toy(rows, given):
    images, labels = toy_images(*rows)
    settings = spinetrack.Settings(tracking={"max_distance": 2.5})  # places are 2.9 µm apart
    return spinetrack.analyze(spinetrack.read(images, (0.12, 0.12), "TYX"), settings, labels=labels if given else None)


def toy_project(*rows, given=True):
    return copy_of(_toy(rows, given))


def id_at(project, t, place):
    """The spine_id at one of a toy's places, or 0."""
    return int(project.labels(t)[HEAD_ROW, column_of(place)])


def picture(project):
    """A toy's spines, as a row of letters for each time point. Letters go by first appearance."""
    places, letters = range((project.series.shape[2] - 22) // 24), {0: "."}
    return [
        " ".join(letters.setdefault(id_at(project, t, k), chr(ord("a") + len(letters) - 1)) for k in places)
        for t in range(len(project.series))
    ]


def f1(found, wanted, reach=0.8):
    """Between two tables of spines, by their heads seen from above."""
    hits = 0
    for t, here in wanted.groupby("t"):
        distance = cdist(here[ZYX[1:]], found.loc[found.t == t, ZYX[1:]])
        hits += len({row.argmin() for row in distance if len(row) and row.min() <= reach})
    return 2 * hits / (len(found) + len(wanted))


def numerical_gradient(energy, at, directions, step=1e-5):
    return [(energy(at + step * d) - energy(at - step * d)) / (2 * step) for d in directions]
