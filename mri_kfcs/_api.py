"""The Python interface: a whole series in one call, or one frame at a time."""

import os
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from tqdm import tqdm

from mri_kfcs._errors import InputError
from mri_kfcs._frame import Frame
from mri_kfcs._pipeline import Pipeline
from mri_kfcs._series import Series
from mri_kfcs._settings import DEFAULT_METHOD, Options
from mri_kfcs.filters._method import Estimate
from mri_kfcs.io._array_scan import ArrayScan, label_native
from mri_kfcs.io._hdf5 import open_scan
from mri_kfcs.io._paths import check_output
from mri_kfcs.io._result import Result
from mri_kfcs.io._scan import Scan, positive
from mri_kfcs.io._writer import FrameWriter, new_hdf5


def reconstruct(
    source: str | os.PathLike[str] | ArrayLike,
    output: str | os.PathLike[str] | None = None,
    *,
    mask: ArrayLike | None = None,
    coil_maps: ArrayLike | None = None,
    truth: ArrayLike | None = None,
    noise_std: float | None = None,
    method: str = DEFAULT_METHOD,
    threads: int | None = None,
    overwrite: bool = False,
    progress: bool = False,
    **settings: Any,
) -> Result:
    """Reconstruct a k-space file, or an array (frame, coil, ky, kx) or (frame, ky, kx)."""
    options = Options.parse(method, threads, settings)
    given = {"mask": mask, "coil_maps": coil_maps, "truth": truth}
    with ExitStack() as stack:
        scan: Scan
        inputs = []
        if isinstance(source, str | os.PathLike):
            if any(value is not None for value in (*given.values(), noise_std)):
                raise InputError("a file brings its own mask, coil maps, truth and noise level")
            inputs.append(Path(source))
            scan = stack.enter_context(open_scan(Path(source)))
        else:
            arrays = {
                k: np.asarray(v) for k, v in (given | {"kspace": source}).items() if v is not None
            }
            scan = ArrayScan("arrays", label_native(arrays), {"noise_std": noise_std})
        store: Any = {}
        if output is not None:
            check_output(Path(output), overwrite, inputs)
            store = stack.enter_context(new_hdf5(Path(output)))
        series, info = Series(scan, options), scan.info
        writer = FrameWriter(store, info.slices, info.frames)
        total = info.slices * info.frames
        for step in tqdm(series, method, total, leave=False, unit="frame", disable=not progress):
            writer.append(*step)
        if output is not None:
            store.attrs.update(series.attributes())
    return Result(store if output is None else Path(output).absolute(), series.attributes())


class Reconstructor:
    """Reconstructs one slice as its frames arrive."""

    def __init__(
        self,
        method: str = DEFAULT_METHOD,
        *,
        coil_maps: ArrayLike | None = None,
        noise_std: float | None = None,
        threads: int | None = None,
        **settings: Any,
    ) -> None:
        self._options = Options.parse(method, threads, settings)
        noise = positive(noise_std, "noise_std", zero=True)
        self._known = coil_maps, noise and noise[0]
        self._pipeline: Pipeline | None = None

    def step(self, kspace: ArrayLike, mask: ArrayLike | None = None) -> Estimate:
        """Take the next frame, (coil, ky, kx) or (ky, kx), and return its estimate."""
        frame = Frame.from_grid(kspace, mask)
        if self._pipeline is None:
            shape = frame.mask.shape[0], frame.mask.shape[1]
            self._pipeline = Pipeline(self._options, shape, len(frame.samples), *self._known)
        return self._pipeline.step(frame)
