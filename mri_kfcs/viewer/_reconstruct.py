"""The Reconstruct widget: the shared pipeline in a worker thread, shown as it goes."""

import html
import threading
from collections.abc import Generator
from pathlib import Path
from typing import Any

import numpy as np
from napari.utils.notifications import show_error, show_info
from qtpy.QtCore import QTimer
from qtpy.QtWidgets import QCheckBox, QComboBox, QFormLayout, QProgressBar, QPushButton, QWidget
from superqt import QCollapsible
from superqt.utils import create_worker

from mri_kfcs.calibration import CalibrationSettings
from mri_kfcs.core import Array, InputError
from mri_kfcs.filters import METHODS
from mri_kfcs.io import ReadOptions, ScanInfo
from mri_kfcs.pipeline import Options, Run
from mri_kfcs.report import Panel
from mri_kfcs.viewer._form import PathEdit, SettingsForm
from mri_kfcs.viewer._layers import image_options, main_layers, open_panels
from mri_kfcs.viewer._reader import SOURCE

Arrival = tuple[ScanInfo, int, int, Array]


class ReconstructWidget(QWidget):
    def __init__(self, napari_viewer: Any) -> None:
        super().__init__()
        self._viewer, self._cancelled = napari_viewer, threading.Event()
        self.worker: Any = None
        self.live: Any = None
        self.input, self.output, self.overwrite = PathEdit(), PathEdit(saving=True), QCheckBox()
        self.method, self.progress = QComboBox(), QProgressBar()
        self.start, self.cancel = QPushButton("Reconstruct"), QPushButton("Cancel", enabled=False)
        self.forms = {name: SettingsForm(entry.settings) for name, entry in METHODS.items()}
        self._general = SettingsForm(CalibrationSettings), SettingsForm(ReadOptions)
        self._redraw = QTimer(self, singleShot=True, interval=30, timeout=self._show_newest)
        self.method.addItems(list(METHODS))
        self.output.setPlaceholderText("beside the input")
        self._lay_out()
        self.method.currentTextChanged.connect(self._show_form)
        self.start.clicked.connect(self._begin)
        self.cancel.clicked.connect(self._cancelled.set)
        self.destroyed.connect(self._cancelled.set)
        napari_viewer.layers.selection.events.active.connect(self._adopt_selection)
        self._show_form(self.method.currentText())
        self._adopt_selection()

    def _lay_out(self) -> None:
        layout, more = QFormLayout(self), QCollapsible("calibration and file options")
        rows = {
            "k-space": self.input,
            "result": self.output,
            "overwrite": self.overwrite,
            "method": self.method,
        }
        for label, widget in rows.items():
            layout.addRow(label, widget)
        for form in self._general:
            more.addWidget(form)
        for widget in (*self.forms.values(), self.start, self.cancel, self.progress, more):
            layout.addRow(widget)

    def _show_form(self, method: str) -> None:
        for name, form in self.forms.items():
            form.setVisible(name == method)

    def _adopt_selection(self) -> None:
        active = self._viewer.layers.selection.active
        if active is not None and SOURCE in active.metadata:
            self.input.setText(active.metadata[SOURCE])

    def _begin(self) -> None:
        method, source = self.method.currentText(), Path(self.input.text().strip()).expanduser()
        try:
            if not source.name:
                raise InputError("choose a k-space file first")
            given = {
                k: v
                for form in (self.forms[method], *self._general)
                for k, v in form.values().items()
            }
            options = Options.parse(method, None, given)
        except InputError as error:
            self._failed(error)
            return
        output = Path(
            self.output.text().strip() or source.with_name(f"{source.stem}-{method}.h5")
        ).expanduser()
        run = Run(source, options, output, self.overwrite.isChecked())
        self._cancelled.clear()
        self._set_running(True)
        slots = {"yielded": self._arrived, "returned": self._returned, "errored": self._failed}
        self.worker = create_worker(
            _frames, run, self._cancelled, _connect=slots | {"finished": self._ended}
        )

    def _arrived(self, arrival: Arrival) -> None:
        info, slice_, time, image = arrival
        if self.live is None:
            lead = (info.slices, info.frames) if info.slices > 1 else (info.frames,)
            data = np.zeros((*lead, *image.shape), np.float32)
            panel = Panel("reconstructing", lambda *_: image, "gray", (0, float(image.max()) or 1))
            self.live = self._viewer.add_image(
                data, **image_options(panel, data.ndim, info.geometry.pixel_spacing_mm)
            )
            self.progress.setMaximum(info.slices * info.frames)
        self._newest = (slice_, time)[4 - self.live.ndim :]
        self.live.data[self._newest] = image
        self.progress.setValue(slice_ * info.frames + time + 1)
        if not self._redraw.isActive():
            self._redraw.start()

    def _show_newest(self) -> None:
        if self.live is not None:
            self._viewer.dims.set_current_step(range(-self.live.ndim, -2), self._newest)
            self.live.refresh()

    def _returned(self, path: Path | None) -> None:
        if path is None:
            show_info("Cancelled; no result was saved.")
            return
        self._drop_live()
        for data, options, _ in main_layers(open_panels(path), path.stem):
            self._viewer.add_image(data, **options)
        show_info(html.escape(f"Saved {path}", quote=False))
        self._viewer.window.add_plugin_dock_widget("mri-kfcs", "Inspect")

    def _failed(self, error: Exception) -> None:
        show_error(html.escape(str(error), quote=False))  # Qt would take a file name for markup

    def _ended(self) -> None:
        self._drop_live()
        self.worker = None
        self._set_running(False)

    def _drop_live(self) -> None:
        if self.live is not None and self.live in self._viewer.layers:
            self._viewer.layers.remove(self.live)
        self.live = None

    def _set_running(self, running: bool) -> None:
        self.start.setEnabled(not running)
        self.cancel.setEnabled(running)


def _frames(run: Run, cancelled: threading.Event) -> Generator[Arrival, None, Path | None]:
    with run:
        for steps in run:
            if cancelled.is_set():
                return None
            for slice_, time, record in steps:
                if "image" in record:
                    yield run.info, slice_, time, np.abs(record["image"])
        return run.finish().path
