"""Seeded time-lapses with full ground truth."""

from spinetrack.simulate.microscope import Microscope
from spinetrack.simulate.series import CONFOCAL, SAMPLE_2D, SAMPLE_3D, Simulation, simulate
from spinetrack.simulate.tissue import Tissue

__all__ = ["CONFOCAL", "SAMPLE_2D", "SAMPLE_3D", "Microscope", "Simulation", "Tissue", "simulate"]
