"""The napari plugin: dock widgets, and layers that are views of a project."""
