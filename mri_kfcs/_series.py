"""Run a whole scan through the pipeline, a frame at a time."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from mri_kfcs._errors import InputError
from mri_kfcs._frame import single
from mri_kfcs._metrics import score
from mri_kfcs._pipeline import Pipeline
from mri_kfcs._settings import Options
from mri_kfcs._types import Array
from mri_kfcs._version import __version__
from mri_kfcs.io._hdf5_access import FORMAT_VERSION
from mri_kfcs.io._result import FORMAT_NAME
from mri_kfcs.io._scan import Scan

Record = dict[str, Array]


class Series:
    """Iterating gives (slice, time, what the result stores for that frame)."""

    def __init__(self, scan: Scan, options: Options) -> None:
        self._scan, self._options = scan, options
        self._records: list[dict[str, Any]] = []

    def __iter__(self) -> Iterator[tuple[int, int, Record]]:
        scan, info = self._scan, self._scan.info
        for slice_ in range(info.slices):
            maps = scan.coil_maps(slice_)
            pipeline = Pipeline(self._options, info.grid, info.coils, maps, info.noise_std)
            for time in range(info.frames):
                try:
                    yield slice_, time, self._frame(pipeline, slice_, time)
                except InputError as error:
                    raise InputError(f"frame {time}: {error}") from None
            if not pipeline.calibration.unit:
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
            record |= {k: np.asarray(v) for k, v in score(estimate.image, truth, real).items()}
        return record

    def attributes(self) -> dict[str, Any]:
        """For the result. A value that differs between slices is listed by slice."""
        settings = {}
        for name, first in self._records[0].items():
            values = [record[name] for record in self._records]
            settings[name] = first if all(value == first for value in values) else values
        return {
            "format": FORMAT_NAME,
            "format_version": FORMAT_VERSION,
            "package_version": __version__,
            **self._scan.info.geometry.attributes(),
            **settings,
        }
