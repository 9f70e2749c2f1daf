"""Seeded time-lapses with full ground truth."""

from spinetrack.simulate.microscope import Microscope
from spinetrack.simulate.series import CONFOCAL, SAMPLE_2D, SAMPLE_3D, Simulation, simulate
from spinetrack.simulate.tissue import STIMULATED, Tissue

__all__ = ["CONFOCAL", "SAMPLE_2D", "SAMPLE_3D", "STIMULATED", "Microscope", "Simulation", "Tissue", "simulate"]
