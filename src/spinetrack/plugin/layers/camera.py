"""The viewer's camera and canvas, which napari moved in version 0.9."""

from typing import Any


def camera_of(viewer: Any) -> Any:
    return viewer.scene.camera if hasattr(viewer, "scene") else viewer.camera


def canvas_size_of(viewer: Any) -> tuple[int, int]:
    """The height and the width, in pixels of the screen."""
    return viewer.canvas.size if hasattr(viewer, "canvas") else viewer._canvas_size
