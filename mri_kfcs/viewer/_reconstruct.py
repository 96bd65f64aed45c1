"""The Reconstruct widget: the shared pipeline in a worker thread, shown as it goes."""

import logging
import threading
from collections.abc import Generator
from dataclasses import fields
from logging.handlers import QueueHandler
from pathlib import Path
from queue import SimpleQueue
from typing import Any

import numpy as np
from qtpy.QtCore import Qt, QTimer
from qtpy.QtWidgets import (
    QCheckBox,
    QComboBox,
    QFormLayout,
    QHBoxLayout,
    QPlainTextEdit,
    QProgressBar,
    QPushButton,
    QScrollArea,
    QVBoxLayout,
    QWidget,
)
from superqt import QCollapsible
from superqt.utils import create_worker

from mri_kfcs.calibration import CalibrationSettings
from mri_kfcs.core import Array, InputError, log
from mri_kfcs.filters import METHODS
from mri_kfcs.io import ReadOptions, ScanInfo
from mri_kfcs.pipeline import Options, Run
from mri_kfcs.report import in_words
from mri_kfcs.results import Panel, Result
from mri_kfcs.viewer._arrangement import Arrangement
from mri_kfcs.viewer._form import PathEdit, SettingsForm, in_form_words
from mri_kfcs.viewer._layers import KEY, image_options, open_source, source_of
from mri_kfcs.viewer._window import show

Arrival = tuple[ScanInfo, int, int, Array] | float  # an image, or the share of the work done


class ReconstructWidget(QWidget):
    def __init__(self, napari_viewer: Any) -> None:
        super().__init__()
        self._arrangement, self._cancelled = Arrangement.of(napari_viewer), threading.Event()
        self._viewer = self._arrangement.viewer
        self._said: SimpleQueue[logging.LogRecord] = SimpleQueue()
        self.worker: Any = None
        self.live: Any = None
        self._newest: tuple[int, ...] = ()  # the frame that is yet to be drawn
        self.input, self.output, self.overwrite = PathEdit(), PathEdit(saving=True), QCheckBox()
        self.method, self.progress = QComboBox(), QProgressBar()
        self.messages = QPlainTextEdit(readOnly=True, visible=False)
        self.start, self.cancel = QPushButton("Reconstruct"), QPushButton("Cancel", enabled=False)
        self.more = QCollapsible("more options")
        self.forms = {name: SettingsForm(fields(kind.settings)) for name, kind in METHODS.items()}
        offline, *others = fields(CalibrationSettings)
        first = [item for item in fields(ReadOptions) if item.name == "cine"]
        rest = [item for item in fields(ReadOptions) if item not in first]
        self.general = SettingsForm([offline, *first]), SettingsForm([*others, *rest])
        self._redraw = QTimer(self, interval=100, timeout=self._show_newest)
        self.method.addItems(list(METHODS))
        self.output.setPlaceholderText("beside the input")
        self._lay_out()
        self.method.currentTextChanged.connect(self._show_form)
        self.start.clicked.connect(self._begin)
        self.cancel.clicked.connect(self._cancelled.set)
        self.destroyed.connect(self._cancelled.set)
        self._viewer.layers.selection.events.active.connect(self._adopt_selection)
        self._show_form(self.method.currentText())
        self._adopt_selection()

    def _lay_out(self) -> None:
        """The form scrolls, so that the buttons and the messages are always in sight."""
        scroll, page = QScrollArea(widgetResizable=True, minimumWidth=320), QWidget()
        form, column, buttons = QFormLayout(page), QVBoxLayout(self), QHBoxLayout()
        rows = {
            "k-space": self.input,
            "result": self.output,
            "overwrite": self.overwrite,
            "method": self.method,
        }
        for label, widget in rows.items():
            form.addRow(label, widget)
        self.more.addWidget(self.general[1])
        for name, editor in self.general[0].editors.items():
            form.addRow(name, editor)
        form.setContentsMargins(0, 0, 4, 0)
        for widget in (*self.forms.values(), self.more):
            form.addRow(widget)
        scroll.setWidget(page)
        scroll.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
        buttons.addWidget(self.start)
        buttons.addWidget(self.cancel)
        column.addWidget(scroll, 3)
        column.addLayout(buttons)
        column.addWidget(self.progress)
        column.addWidget(self.messages, 1)

    def _show_form(self, method: str) -> None:
        for name, form in self.forms.items():
            form.setVisible(name == method)

    def _adopt_selection(self) -> None:
        active = self._viewer.layers.selection.active
        if active is not None and KEY in active.metadata and source_of(active).kspace:
            self.input.setText(str(source_of(active).kspace))

    def _begin(self) -> None:
        method, source = self.method.currentText(), Path(self.input.text().strip()).expanduser()
        self.messages.clear()
        try:
            if not source.name:
                raise InputError("choose a k-space file first")
            forms = (self.forms[method], *self.general)
            options = Options.parse(
                method, None, {k: v for f in forms for k, v in f.values().items()}
            )
        except InputError as error:
            self._failed(error)
            return
        usual = f"{source.stem}-{method}{'-offline' * options.calibration.offline}.h5"
        output = Path(self.output.text().strip() or source.with_name(usual)).expanduser()
        self._paths = source.absolute(), output.absolute()
        overwrite = self.overwrite.isChecked()
        resume = self._cancelled.is_set() or not overwrite
        # With no result to lose, a cancelled run that had other settings gives way.
        run = Run(source, options, output, overwrite or not output.exists(), resume)
        self._cancelled.clear()
        self._set_running(True)
        slots = {"yielded": self._arrived, "returned": self._returned, "errored": self._failed}
        self.worker = create_worker(
            _frames, run, self._cancelled, self._said, _connect=slots | {"finished": self._ended}
        )

    def _arrived(self, arrival: Arrival) -> None:
        if isinstance(arrival, float):
            self.progress.setValue(int(100 * arrival))
            return
        info, slice_, time, image = arrival
        if self.live is None:
            self._close(self._paths[1])  # on Windows, an open file cannot be replaced
            lead = (info.slices, info.frames) if info.slices > 1 else (info.frames,)
            data, spacing = np.zeros((*lead, *image.shape), "f"), info.geometry.pixel_spacing_mm
            limits = 0, float(image.max()) or 1
            panel = Panel("reconstructing", lambda *_: image, "gray", limits, spacing)
            self.live = self._viewer.add_image(data, **image_options(panel, data.ndim))
            self.live.name_overlay.visible = True
        self._newest = (slice_, time)[4 - self.live.ndim :]
        self.live.data[self._newest] = image
        if time < 8 and (white := float(np.quantile(image, 0.995))) > self.live.contrast_limits[1]:
            self.live.contrast_limits = 0, white  # the first images are dim with aliasing

    def _show_newest(self) -> None:
        while not self._said.empty():
            record = self._said.get()
            self._say("Warning: " * (record.levelno >= logging.WARNING) + record.getMessage())
        if self._newest and self.live in self._viewer.layers:
            self._viewer.dims.set_current_step(range(-self.live.ndim, -2), self._newest)
            self.live.refresh()
        self._newest = ()

    def _returned(self, result: Result | None) -> None:
        self._drop_live()
        if result is None:
            self._say("Cancelled. Reconstruct carries on from here.")
            return
        self._close(self._paths[0])
        source = open_source(result)
        source.kspace = self._paths[0]
        show(self._viewer, [source])
        self._say(f"Saved {result.path}: {in_words(result)}")

    def _failed(self, error: Exception) -> None:
        self._show_newest()
        self._say(f"Error: {error}")
        for name, editor in self.general[1].editors.items():
            if f"--{name.replace('_', '-')}" in str(error):
                self.more.expand(animate=False)
                editor.setFocus()

    def _say(self, text: str) -> None:
        self.messages.show()
        self.messages.appendPlainText(in_form_words(text))

    def _close(self, path: Path) -> None:
        for source in set(map(source_of, self._arrangement.images())):
            if source.path == path:
                self._arrangement.close(source)

    def _ended(self) -> None:
        self._drop_live()
        self.worker = None
        self._set_running(False)

    def _drop_live(self) -> None:
        self._show_newest()
        if self.live is not None and self.live in self._viewer.layers:
            self._viewer.layers.remove(self.live)
        self.live = None

    def _set_running(self, running: bool) -> None:
        self.start.setEnabled(not running)
        self.cancel.setEnabled(running)
        self._redraw.start() if running else self._redraw.stop()


def _frames(
    run: Run, cancelled: threading.Event, said: SimpleQueue[logging.LogRecord]
) -> Generator[Arrival, None, Result | None]:
    handler, level = QueueHandler(said), log.level
    log.addHandler(handler)
    log.setLevel(logging.INFO)
    try:
        with run:
            for steps in run:
                if cancelled.is_set():
                    return None
                for slice_, time, record in steps:
                    if "image" in record:
                        yield run.info, slice_, time, np.abs(record["image"])
                yield run.solved / run.total
            return run.finish()
    finally:
        log.removeHandler(handler)
        log.setLevel(level)
