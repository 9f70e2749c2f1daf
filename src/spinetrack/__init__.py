"""Find, track and proofread dendritic spines in time-lapse microscopy.

The names below are the whole public interface. They load on first use, so importing is instant.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from spinetrack.io.read import read
    from spinetrack.model.errors import ConflictError, SpinetrackError, SpinetrackWarning
    from spinetrack.model.series import Series
    from spinetrack.model.settings import Settings
    from spinetrack.project.project import Project, analyze, load
    from spinetrack.project.teach_and_compare import compare, teach

__all__ = [
    "ConflictError",
    "Project",
    "Series",
    "Settings",
    "SpinetrackError",
    "SpinetrackWarning",
    "analyze",
    "compare",
    "load",
    "read",
    "teach",
]

_HOMES = {
    "ConflictError": "model.errors",
    "Project": "project.project",
    "Series": "model.series",
    "Settings": "model.settings",
    "SpinetrackError": "model.errors",
    "SpinetrackWarning": "model.errors",
    "analyze": "project.project",
    "load": "project.project",
    "read": "io.read",
    "compare": "project.teach_and_compare",
    "teach": "project.teach_and_compare",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'spinetrack' has no attribute {name!r}")
    return getattr(import_module(f"spinetrack.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
