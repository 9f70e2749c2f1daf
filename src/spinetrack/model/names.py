"""The names of the detectors and the export formats. The command's help needs them, so this imports next to nothing."""

from typing import Literal

Detector = Literal["auto", "ridge", "ggvf", "network"]
"""Each but the first is a module of `spinetrack.detect`. A new one needs only a `score_heads` function there."""

FORMATS = {
    "tables": "CSV tables of spines, tracks, dynamics and more",
    "labels": "Labels as OME-TIFF",
    "report": "Report as HTML",
    "settings": "Settings as TOML",
    "project": "The project, to reopen in napari",
    "imagej": "Labels as an ImageJ hyperstack",
    "registered": "Registered labels and image as OME-TIFF",
    "registered-imagej": "Registered labels and image as ImageJ hyperstacks",
    "rois": "Outlines as an ImageJ ROI set",
    "swc": "Backbones as SWC",
    "geff": "Tracks as GEFF",
    "ctc": "Cell Tracking Challenge layout",
    "sheets": "The pages of the sheet as PNG",
}
DEFAULT_FORMATS = ("tables", "labels", "report", "settings", "project")
PROJECT_FILE = "project.spinetrack"
