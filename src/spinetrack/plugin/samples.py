"""Simulated series to try the plugin on."""

from typing import Any

import numpy as np

from spinetrack.plugin.layers.source import placement_of
from spinetrack.simulate import SAMPLE_2D, SAMPLE_3D, STIMULATED, Microscope, Tissue, simulate

GAMMA = 0.7

LayerData = list[tuple[np.ndarray, dict[str, Any], str]]


def _make_sample(microscope: Microscope, name: str, tissue: Tissue | None = None) -> LayerData:
    series = simulate(tissue=tissue, microscope=microscope).series
    images = np.stack([series.image(t) for t in range(len(series))])
    data = images.reshape(len(series), *series.shape[-series.ndim :])  # in 2D, without z
    return [(data, {"name": name, "gamma": GAMMA, **placement_of(series)}, "image")]


def sample_2d() -> LayerData:
    return _make_sample(SAMPLE_2D, "simulated 2D")


def sample_3d() -> LayerData:
    return _make_sample(SAMPLE_3D, "simulated 3D")


def sample_stimulated() -> LayerData:
    return _make_sample(SAMPLE_2D, "simulated stimulation", STIMULATED)


def show_demo() -> None:
    import napari

    viewer = napari.Viewer()
    viewer.open_sample("napari-spinetrack", "sample_3d")
    _, widget = viewer.window.add_plugin_dock_widget("napari-spinetrack", "Run all")
    widget.panel.open.run.click()
    napari.run()
