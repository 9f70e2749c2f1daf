"""Projects in napari's File menu: opening by drag and drop, and saving."""

from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import napari
import npe2

from spinetrack.io.atomic import staging
from spinetrack.model.errors import SpinetrackError
from spinetrack.plugin.session import Session
from spinetrack.project.history import History
from spinetrack.storage import archive

LayerData = tuple[Any, dict[str, Any], str]
"""A layer as napari hands it over: its data, its attributes and its type."""


class Format(NamedTuple):
    """An export format, and the one of its files that takes the chosen name. The others go beside it."""

    name: str
    main_file: str


ENDINGS = {
    ".registered.ome.tif": Format("registered", "labels.registered.ome.tif"),
    ".registered.imagej.tif": Format("registered-imagej", "labels.registered.imagej.tif"),
    ".ome.tif": Format("labels", "labels.ome.tif"),
    ".tif": Format("imagej", "labels.imagej.tif"),
    ".csv": Format("tables", "spines.csv"),
    ".html": Format("report", "report.html"),
    ".zip": Format("rois", "rois.zip"),
    ".geff": Format("geff", "tracks.geff"),
    ".swc": Format("swc", "backbones_t0.swc"),
    ".ctc": Format("ctc", "ctc"),
}


def get_reader(path: str | list[str]) -> Callable[[str], list[tuple[None]]] | None:
    return _read if isinstance(path, str) and path.lower().endswith(archive.SUFFIX) else None


def _read(path: str) -> list[tuple[None]]:
    """A project is more than layers, so it opens in the viewer's session, which then adds them."""
    viewer = napari.current_viewer()
    if viewer is None:
        raise SpinetrackError(f"{path}: a project opens in a napari window. In a script, use spinetrack.load.")
    viewer.window.add_plugin_dock_widget("napari-spinetrack", "Run all")
    Session.of(viewer).saving.open(Path(path))
    return [(None,)]


def write(path: str, layers: list[LayerData]) -> list[str]:
    """The ending of `path` chooses the format."""
    session = _find_session(layers)
    if session is None:
        return _write_foreign(path, layers)
    target = Path(path)
    if target.suffix.lower() == archive.SUFFIX:
        session.saving.save(target)
        return [path]
    ending = next((ending for ending in ENDINGS if target.name.lower().endswith(ending)), None)
    if ending is None:
        raise SpinetrackError(f"{path}: the ending names no format. Use {archive.SUFFIX}, {', '.join(ENDINGS)}.")
    return [str(file) for file in _export(session.history, target, ending)]


def _find_session(layers: list[LayerData]) -> Session | None:
    """That of the first layer which is spinetrack's."""
    for _, attributes, _ in layers:
        if get_session := attributes.get("metadata", {}).get("spinetrack"):
            return get_session()
    return None


def _export(history: History, target: Path, ending: str) -> list[Path]:
    """Returns the files that were written, with `target` last. The names of the others begin as its own does."""
    chosen = ENDINGS[ending]
    stem = target.name[: -len(ending)]
    written = []
    with staging(target.parent, history.state.input_files()) as scratch:
        history.export(scratch, [chosen.name])
        main_file_last = sorted(scratch.iterdir(), key=lambda file: file.name == chosen.main_file)
        for file in main_file_last:
            name = target.name if file.name == chosen.main_file else f"{stem}_{file.name}"
            file.rename(scratch / name)
            written.append(target.parent / name)
    return written


def _write_foreign(path: str, layers: list[LayerData]) -> list[str]:
    """napari hands a file to the plugin that lists its ending, whoever's the layers are. So they are handed on."""
    writers = npe2.PluginManager.instance().iter_compatible_writers([kind for _, _, kind in layers])
    for writer in writers:
        is_ours = writer.command.startswith("napari-spinetrack")
        if not is_ours and path.lower().endswith(tuple(writer.filename_extensions)):
            return _call_writer(writer, path, layers)
    raise SpinetrackError("These layers are not spinetrack's. Select its spines layer, or choose another format.")


def _call_writer(writer: Any, path: str, layers: list[LayerData]) -> list[str]:
    """One that can take several layers is given the list. Any other is given one layer's data and attributes."""
    most_layers = sum(constraint.bounds[1] - 1 for constraint in writer.layer_type_constraints())  # bounds: a range
    if len(layers) > 1 or most_layers > 1:
        written = writer.exec(args=(path, layers))
    else:
        data, attributes, _ = layers[0]
        written = writer.exec(args=(path, data, attributes))
    return [written] if isinstance(written, str) else list(written or ())
