"""Projects in napari's File menu: opening by drag and drop, and saving."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import napari
import npe2

from spinetrack.io.atomic import staging
from spinetrack.model.errors import SpinetrackError
from spinetrack.plugin.session import Session
from spinetrack.storage import archive

# For each ending: the format, and the one of its files that takes the chosen name. The others go beside it.
ENDINGS = {
    ".registered.ome.tif": ("registered", "labels.registered.ome.tif"),
    ".registered.imagej.tif": ("registered-imagej", "labels.registered.imagej.tif"),
    ".ome.tif": ("labels", "labels.ome.tif"),
    ".tif": ("imagej", "labels.imagej.tif"),
    ".csv": ("tables", "spines.csv"),
    ".html": ("report", "report.html"),
    ".zip": ("rois", "rois.zip"),
    ".geff": ("geff", "tracks.geff"),
    ".swc": ("swc", "backbones_t0.swc"),
    ".ctc": ("ctc", "ctc"),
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


def write(path: str, layers: list[tuple[Any, dict[str, Any], str]]) -> list[str]:
    """The ending of `path` chooses the format."""
    owners = [meta["metadata"]["spinetrack"] for _, meta, _ in layers if "spinetrack" in meta.get("metadata", {})]
    if not owners:
        return _write_foreign(path, layers)
    session, target = owners[0](), Path(path)
    if target.suffix.lower() == archive.SUFFIX:
        session.saving.save(target)
        return [path]
    ending = next((ending for ending in ENDINGS if target.name.lower().endswith(ending)), None)
    if ending is None:
        raise SpinetrackError(f"{path}: the ending names no format. Use {archive.SUFFIX}, {', '.join(ENDINGS)}.")
    (name, main), history = ENDINGS[ending], session.history
    with staging(target.parent, history.state.input_files()) as scratch:
        history.export(scratch, [name])
        made = [
            file.rename(scratch / (target.name if file.name == main else f"{target.name[: -len(ending)]}_{file.name}"))
            for file in sorted(scratch.iterdir(), key=lambda file: file.name == main)
        ]
    return [str(target.parent / file.name) for file in made]


def _write_foreign(path: str, layers: list[tuple[Any, dict[str, Any], str]]) -> list[str]:
    """napari hands a file to the plugin that lists its ending, whoever's the layers are. So they are handed on."""
    writers = npe2.PluginManager.instance().iter_compatible_writers([kind for _, _, kind in layers])
    for writer in (writer for writer in writers if not writer.command.startswith("napari-spinetrack")):
        if path.lower().endswith(tuple(writer.filename_extensions)):
            several = len(layers) > 1 or sum(one.bounds[1] - 1 for one in writer.layer_type_constraints()) > 1
            written = writer.exec(args=(path, layers) if several else (path, *layers[0][:2]))
            return [written] if isinstance(written, str) else list(written or ())
    raise SpinetrackError("These layers are not spinetrack's. Select its spines layer, or choose another format.")
