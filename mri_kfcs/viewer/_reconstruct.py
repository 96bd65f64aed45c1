"""The Reconstruct widget: the shared pipeline in a worker thread, shown as it goes."""

import logging
import threading
from collections.abc import Generator, Iterable
from dataclasses import fields
from logging.handlers import QueueHandler
from pathlib import Path
from queue import SimpleQueue
from typing import Any, NamedTuple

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
from superqt.utils import create_worker

from mri_kfcs.calibration import CalibrationSettings
from mri_kfcs.core import Array, InputError, log
from mri_kfcs.filters import METHODS
from mri_kfcs.io import ReadOptions, ScanInfo
from mri_kfcs.pipeline import Options, Run
from mri_kfcs.report import describe_result
from mri_kfcs.results import Panel, Result
from mri_kfcs.viewer._arrangement import Arrangement
from mri_kfcs.viewer._form import PathEdit, SettingsForm, flags_to_field_names
from mri_kfcs.viewer._layers import KEY, Source, image_options, open_source, source_of
from mri_kfcs.viewer._window import show

# In the order of the form. The other settings are under "more options".
_BASIC_SETTINGS = ("offline", "cine", "venc", "readouts_per_frame", "trajectory", "smoothing")


class _NewImage(NamedTuple):
    """A frame that the worker has just reconstructed."""

    info: ScanInfo
    slice_: int
    time: int
    magnitude: Array


_Update = _NewImage | float  # or the share of the work that is done


class ReconstructWidget(QWidget):
    """A form of settings that starts a reconstruction, and shows its frames as they come."""

    def __init__(self, napari_viewer: Any) -> None:
        super().__init__()
        self._arrangement = Arrangement.of(napari_viewer)
        self._viewer = self._arrangement.viewer
        self._cancelled = threading.Event()
        self._log_records: SimpleQueue[logging.LogRecord] = SimpleQueue()
        self.worker: Any = None
        self.live: Any = None  # the layer that fills as frames arrive
        self._newest: tuple[int, ...] = ()  # the frame that is yet to be drawn
        self._input_path = self._output_path = Path()  # of the last run, absolute
        self._reading = ReadOptions()  # of the last run
        self._adopted_flags: list[str] = []  # of the last file adopted, and of no other
        self._redraw_timer = QTimer(self, interval=100, timeout=self._show_newest)
        self._make_controls()
        self._lay_out()
        self.method.currentTextChanged.connect(self._show_rows)
        self.more.toggled.connect(self._show_rows)
        self.start.clicked.connect(self._start_run)
        self.cancel.clicked.connect(self._cancelled.set)
        self.destroyed.connect(self._cancelled.set)
        self._viewer.layers.selection.events.active.connect(self._adopt_selection)
        self._show_rows()
        self._adopt_selection()

    def _make_controls(self) -> None:
        """Make the fields, a form for each method and one for all methods, and the buttons."""
        self.input = PathEdit()
        self.output = PathEdit(saving=True)
        self.output.setPlaceholderText("beside the input")
        self.overwrite = QCheckBox()
        self.method = QComboBox()
        self.method.addItems(list(METHODS))
        self.forms = {name: SettingsForm(fields(kind.settings)) for name, kind in METHODS.items()}
        self.general = SettingsForm([*fields(CalibrationSettings), *fields(ReadOptions)])
        self.more = QCheckBox()
        self.start = QPushButton("Reconstruct")
        self.cancel = QPushButton("Cancel", enabled=False)
        self.progress = QProgressBar()
        self.messages = QPlainTextEdit(readOnly=True, visible=False)

    def _lay_out(self) -> None:
        """Put the form in a scroll area, above the buttons and messages, which stay in sight."""
        scroll = QScrollArea(widgetResizable=True, minimumWidth=320)
        page = QWidget()
        self._rows = QFormLayout(page)  # one layout for all, so that the fields line up
        self._rows.setContentsMargins(0, 0, 4, 0)
        column = QVBoxLayout(self)
        buttons = QHBoxLayout()
        forms = [self.general, *self.forms.values()]
        editors = [named for form in forms for named in form.editors.items()]
        rows = [("k-space", self.input), ("result", self.output), ("overwrite", self.overwrite)]
        rows += [row for basic in _BASIC_SETTINGS for row in editors if row[0] == basic]
        rows += [("method", self.method), ("more options", self.more)]
        rows += [row for row in editors if row[0] not in _BASIC_SETTINGS]
        for name, widget in rows:
            self._rows.addRow(name.replace("_", " "), widget)
        scroll.setWidget(page)
        scroll.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
        buttons.addWidget(self.start)
        buttons.addWidget(self.cancel)
        column.addWidget(scroll, 3)
        column.addLayout(buttons)
        column.addWidget(self.progress)
        column.addWidget(self.messages, 1)

    def _show_rows(self) -> None:
        """Show the settings that the method has; the rarer ones only with "more options"."""
        in_use = (self.general, self.forms[self.method.currentText()])
        for form in (self.general, *self.forms.values()):
            for name, editor in form.editors.items():
                is_wanted = name in _BASIC_SETTINGS or self.more.isChecked()
                self._rows.setRowVisible(editor, form in in_use and is_wanted)

    def _adopt_selection(self) -> None:
        """Take the k-space file of the layer that the user has selected as the input, if any."""
        if self.worker is not None or self._arrangement.busy:  # then it is not the user's choice
            return
        active = self._viewer.layers.selection.active
        if active is not None and KEY in active.metadata:
            self.adopt(source_of(active))

    def adopt(self, source: Source) -> None:
        """Take the k-space file of `source` as the input, with the flags that it was read by."""
        if source.kspace and self.input.text() != str(source.kspace):
            self.input.setText(str(source.kspace))
            given = source.reading.given()
            self.general.fill(dict.fromkeys(self._adopted_flags) | given)
            self._adopted_flags = list(given)
            self._reveal(given)

    def _reveal(self, names: Iterable[str]) -> None:
        """Show "more options" if any of these settings is among them."""
        if set(names) - set(_BASIC_SETTINGS):
            self.more.setChecked(True)

    def _start_run(self) -> None:
        """Read the form and start a reconstruction in a worker thread, or show what is wrong."""
        method = self.method.currentText()
        source = Path(self.input.text().strip()).expanduser()
        self.messages.clear()
        try:
            if not source.name:
                raise InputError("choose a k-space file first")
            settings = self.forms[method].values() | self.general.values()
            options = Options.parse(method, None, settings)
        except InputError as error:
            self._on_error(error)
            return
        ending = "-offline.h5" if options.calibration.offline else ".h5"
        default_name = f"{source.stem}-{method}{ending}"
        output = Path(self.output.text().strip() or source.with_name(default_name)).expanduser()
        self._input_path, self._output_path = source.absolute(), output.absolute()
        self._reading = options.reading
        overwrite = self.overwrite.isChecked()
        resume = self._cancelled.is_set() or not overwrite
        # With no result to lose, a cancelled run that had other settings gives way.
        run = Run(source, options, output, overwrite or not output.exists(), resume)
        self._cancelled.clear()
        self._set_running(True)
        slots = {
            "yielded": self._on_update,
            "returned": self._on_result,
            "errored": self._on_error,
            "finished": self._on_finished,
        }
        self.worker = create_worker(
            _run_in_worker, run, self._cancelled, self._log_records, _connect=slots
        )

    def _on_update(self, update: _Update) -> None:
        """Advance the progress bar, or store a new image in the live layer for the next redraw."""
        if isinstance(update, float):
            self.progress.setValue(int(100 * update))
            return
        if self.live is None:
            self._close_sources_at(self._output_path)  # on Windows, an open file cannot be replaced
            self.live = self._add_live_layer(update.info, update.magnitude)
        self._newest = (update.slice_, update.time) if self.live.ndim == 4 else (update.time,)
        self.live.data[self._newest] = update.magnitude
        if update.time < 8:  # the first images are dim with aliasing
            white = float(np.quantile(update.magnitude, 0.995))
            if white > self.live.contrast_limits[1]:
                self.live.contrast_limits = 0, white

    def _add_live_layer(self, info: ScanInfo, first_image: Array) -> Any:
        """Add and return a layer of zeros for the whole scan, windowed to its first image."""
        leading_axes = (info.slices, info.frames) if info.slices > 1 else (info.frames,)
        data = np.zeros((*leading_axes, *first_image.shape), np.float32)
        limits = 0, float(first_image.max()) or 1
        spacing = info.geometry.pixel_spacing_mm
        panel = Panel("reconstructing", lambda *_: first_image, "gray", limits, spacing)
        layer = self._viewer.add_image(data, **image_options(panel, data.ndim, info.slice_labels))
        layer.name_overlay.visible = True
        return layer

    def _show_newest(self) -> None:
        """Show the worker's new log messages, and move the sliders to its newest frame."""
        while not self._log_records.empty():
            record = self._log_records.get()
            prefix = "Warning: " if record.levelno >= logging.WARNING else ""
            self._add_message(prefix + record.getMessage())
        if self._newest and self.live in self._viewer.layers:
            self._viewer.dims.set_current_step(range(-self.live.ndim, -2), self._newest)
            self.live.refresh()
        self._newest = ()

    def _on_result(self, result: Result | None) -> None:
        """Show the result in place of the live layer and the raw scan. None means cancelled."""
        self._remove_live_layer()
        if result is None:
            self._add_message("Cancelled. Reconstruct carries on from here.")
            return
        self._close_sources_at(self._input_path)
        source = open_source(result)
        source.kspace, source.reading = self._input_path, self._reading
        show(self._viewer, [source])
        self._add_message(f"Saved {result.path}: {describe_result(result)}")

    def _on_error(self, error: Exception) -> None:
        """Show an error, and reveal any setting under "more options" that it names."""
        self._show_newest()
        self._add_message(f"Error: {error}")
        for name, editor in self.general.editors.items():
            if f"--{name.replace('_', '-')}" in str(error):
                self._reveal([name])
                editor.setFocus()

    def _add_message(self, text: str) -> None:
        """Append `text` to the messages, with the form's fields in place of flags."""
        self.messages.show()
        self.messages.appendPlainText(flags_to_field_names(text))

    def _close_sources_at(self, path: Path) -> None:
        """Remove the layers of the file at `path` from the window, and close it."""
        for source in set(map(source_of, self._arrangement.images())):
            if source.path == path:
                self._arrangement.close(source)

    def _on_finished(self) -> None:
        """Make the form ready for another run, however this one ended."""
        self._remove_live_layer()
        self.worker = None
        self._set_running(False)

    def _remove_live_layer(self) -> None:
        """Show any last messages, and remove the layer that was filling with frames."""
        self._show_newest()
        if self.live is not None and self.live in self._viewer.layers:
            self._viewer.layers.remove(self.live)
        self.live = None

    def _set_running(self, running: bool) -> None:
        """Enable Cancel or Reconstruct, and redraw periodically only while `running`."""
        self.start.setEnabled(not running)
        self.cancel.setEnabled(running)
        if running:
            self._redraw_timer.start()
        else:
            self._redraw_timer.stop()


def _run_in_worker(
    run: Run, cancelled: threading.Event, log_records: SimpleQueue[logging.LogRecord]
) -> Generator[_Update, None, Result | None]:
    """Yield each new image and the progress of `run`; return its result, or None if cancelled."""
    handler = QueueHandler(log_records)
    old_level = log.level
    log.addHandler(handler)
    log.setLevel(logging.INFO)
    try:
        with run:
            for steps in run:
                if cancelled.is_set():
                    return None
                yield from (
                    _NewImage(run.info, slice_, time, np.abs(record["image"]))
                    for slice_, time, record in steps
                    if "image" in record
                )
                yield run.solved / run.total
            return run.finish()
    finally:
        log.removeHandler(handler)
        log.setLevel(old_level)
