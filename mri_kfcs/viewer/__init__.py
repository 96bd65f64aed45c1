"""The napari viewer and plugin. Nothing here imports Qt until a window is wanted."""

__all__: list[str] = []
