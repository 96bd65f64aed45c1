"""Open a window, or say why that is not possible."""

import gc
import os
import subprocess
import sys
from collections.abc import Sequence
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from mri_kfcs.core import InputError, log
from mri_kfcs.io import ReadOptions, check_output, replacing
from mri_kfcs.viewer._layers import open_sources

_PROBE = """
from qtpy.QtGui import QOpenGLContext
from qtpy.QtWidgets import QApplication
application = QApplication([])
raise SystemExit(0 if QOpenGLContext().create() else 3)
"""


def why_no_window() -> str | None:
    """Return why no window can open, with the remedy; or None if one can."""
    bindings = ("PySide6", "PyQt6", "PyQt5")
    if find_spec("napari") is None or not any(find_spec(name) for name in bindings):
        return (
            "the viewer extra is not installed; "
            "in the project's folder run `pip install '.[viewer]'`"
        )
    display = os.environ.get("DISPLAY") or os.environ.get("WAYLAND_DISPLAY")
    if sys.platform == "linux" and not display:
        return (
            "there is no display; use a desktop or `ssh -X`, "
            "or `xvfb-run mri-kfcs view FILE --screenshot OUT.png`"
        )
    # Qt aborts the process when it cannot start, so it is tried in another one first.
    if subprocess.run([sys.executable, "-P", "-c", _PROBE], capture_output=True).returncode:
        return (
            "Qt cannot open an OpenGL window on this display; "
            "check DISPLAY and the libraries in docs/viewer.md"
        )
    return None


def view(
    items: Sequence[Any], screenshot: Path | None = None, reading: ReadOptions | None = None
) -> Any:
    """Show Results, and files of results or of k-space, in a new napari window; return its viewer.

    In a script, this waits until the window is closed. With `screenshot`, it saves that PNG
    instead.
    """
    sources = open_sources(items, reading)
    if screenshot is not None:
        if screenshot.suffix.lower() != ".png":
            raise InputError(f"{screenshot}: a screenshot is a PNG; end its name with .png")
        check_output(screenshot, True, [source.path for source in sources if source.path])
    if reason := why_no_window():
        raise InputError(reason)
    import napari
    from qtpy.QtCore import qInstallMessageHandler

    from mri_kfcs.viewer._window import show

    qInstallMessageHandler(lambda _kind, _place, text: log.debug("Qt: %s", text))
    viewer = napari.Viewer(title="mri-kfcs")
    show(viewer, sources)
    if screenshot is None:
        gc.freeze()  # napari collects garbage whenever a panel goes, and would search all this
        try:
            napari.run()
        finally:
            gc.unfreeze()
    else:
        with replacing(screenshot) as scratch:
            viewer.screenshot(str(scratch), canvas_only=False, flash=False)
        viewer.close()
    return viewer
