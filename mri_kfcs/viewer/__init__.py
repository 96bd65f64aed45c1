"""The napari viewer and plugin. Nothing here imports Qt until a window is wanted."""

from typing import TYPE_CHECKING

from mri_kfcs.core import door

if TYPE_CHECKING:
    from mri_kfcs.viewer._launch import view, why_no_window
else:
    __getattr__, __dir__ = door(__name__)

__all__: list[str] = []
