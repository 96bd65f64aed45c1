"""Run a whole scan through the pipeline, a frame at a time."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from mri_kfcs._errors import InputError
from mri_kfcs._frame import single
from mri_kfcs._log import log
from mri_kfcs._metrics import score
from mri_kfcs._options import Options
from mri_kfcs._pipeline import Pipeline
from mri_kfcs._types import Array
from mri_kfcs._version import __version__
from mri_kfcs.calibration._calibration import Receiver
from mri_kfcs.io._hdf5_access import FORMAT_VERSION
from mri_kfcs.io._result import FORMAT_NAME
from mri_kfcs.io._scan import Scan

Record = dict[str, Array]


class Series:
    """Iterating gives (slice, time, what the result stores for that frame)."""

    def __init__(self, scan: Scan, options: Options) -> None:
        self._scan, self._options = scan, options
        self._records: list[dict[str, Any]] = []
        self._magnitudes = False

    def __iter__(self) -> Iterator[tuple[int, int, Record]]:
        scan, info = self._scan, self._scan.info
        for note in info.notes:
            log.info("%s", note)
        for slice_ in range(info.slices):
            receiver = Receiver(
                info.grid, info.coils, scan.coil_maps(slice_), info.noise_std, scan.noise()
            )
            pipeline = Pipeline(self._options, receiver, info.framing)
            pipeline.calibration.survey(scan.frame(slice_, time) for time in range(info.frames))
            for time in range(info.frames):
                yield slice_, time, self._frame(pipeline, slice_, time)
            if pipeline.calibration.scaling is None:
                raise InputError("every frame is empty; check the mask and the export")
            self._records.append(pipeline.record())

    def _frame(self, pipeline: Pipeline, slice_: int, time: int) -> Record:
        estimate = pipeline.step(self._scan.frame(slice_, time))
        record = {name: np.asarray(value) for name, value in vars(estimate).items()}
        truth = self._scan.truth(slice_, time)
        if truth is not None:
            real = not np.iscomplexobj(truth)
            truth = single(truth, "truth")
            record["truth"] = truth.real if real else truth
            # Estimated maps leave a smooth phase undetermined, and a real truth has none.
            self._magnitudes = real or pipeline.calibration.estimates_maps
            record |= {
                k: np.asarray(v) for k, v in score(estimate.image, truth, self._magnitudes).items()
            }
        return record

    def attributes(self) -> dict[str, Any]:
        """For the result. A value that differs between slices is listed by slice."""
        settings = {}
        for name, first in self._records[0].items():
            values = [record[name] for record in self._records]
            settings[name] = first if all(value == first for value in values) else values
        info = self._scan.info
        if info.slice_labels:
            settings["slice_labels"] = list(info.slice_labels)
        if "truth" in self._scan.companions:
            settings["error_of"] = "magnitude" if self._magnitudes else "complex"
        return {
            "format": FORMAT_NAME,
            "format_version": FORMAT_VERSION,
            "package_version": __version__,
            "input_format": info.format,
            **info.geometry.attributes(),
            **settings,
        }
