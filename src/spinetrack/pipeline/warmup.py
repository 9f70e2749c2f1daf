"""Compiling ahead of the first run."""

import threading
from functools import cache

from spinetrack.imaging.jit import is_cached
from spinetrack.model.errors import warnings_to
from spinetrack.model.settings import Settings
from spinetrack.pipeline import stages
from spinetrack.pipeline.association import Associator
from spinetrack.simulate import Microscope, simulate
from spinetrack.track.residual import lower_to_local_cycles

TINY_SHAPE = (5, 80, 128)


@cache
def compile_ahead() -> None:
    """If nothing is compiled on this computer yet, analyse a tiny series in the background."""
    if not is_cached(lower_to_local_cycles):
        threading.Thread(target=_analyse_tiny_series, daemon=True).start()


def _analyse_tiny_series() -> None:
    with warnings_to(lambda _: None):
        series = simulate(2, microscope=Microscope(TINY_SHAPE)).series
        stages.run(stages.make_initial_state(series, Settings()), Associator())
