"""The Python interface: a whole series in one call, or one frame at a time."""

import os
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from mri_kfcs.calibration import Receiver
from mri_kfcs.core import Array, Frame, InputError, say
from mri_kfcs.filters import DEFAULT_METHOD, Estimate
from mri_kfcs.io import Units
from mri_kfcs.pipeline._options import Options
from mri_kfcs.pipeline._pipeline import Pipeline
from mri_kfcs.pipeline._run import Run
from mri_kfcs.results import Result


def reconstruct(
    source: str | os.PathLike[str] | ArrayLike,
    output: str | os.PathLike[str] | None = None,
    *,
    method: str = DEFAULT_METHOD,
    threads: int | None = None,
    overwrite: bool = False,
    resume: bool = False,
    progress: bool = False,
    **settings: Any,
) -> Result:
    """Reconstruct a k-space file, or an array (frame, coil, ky, kx) or (frame, ky, kx).

    With an `output`, frames go to that file as they are made; without, they stay in memory.
    `offline=True` makes every image from the whole series, which is better and not causal.
    `resume` carries on an interrupted run, and does nothing if it has finished.
    `settings` are the flags of `mri-kfcs reconstruct`, with underscores. Among them `mask`,
    `coil_maps`, `trajectory` and `truth` each take an array or a path. Bad input raises
    InputError, and a run that cannot finish raises RunError.
    """
    options = Options.parse(method, threads, settings)
    if resume and output is None:
        raise InputError("there is nothing to resume without an output; name one")
    path = None if output is None else Path(output)
    return Run(source, options, path, overwrite, resume).complete(progress)


class Reconstructor:
    """Reconstructs one slice as its frames arrive. It gives the same images as `reconstruct`.

    `settings` are those of the method and of calibration, and `coil_maps` (coil, y, x),
    `noise_std`, and for trajectories `matrix` (ny, nx) and `trajectory_units`.
    """

    def __init__(
        self, method: str = DEFAULT_METHOD, *, threads: int | None = None, **settings: Any
    ) -> None:
        self._options = Options.parse(method, threads, settings)
        usable = {"coil_maps", "noise_std", "matrix", "trajectory_units", "trust_kspace"}
        for name in self._options.reading.given().keys() - usable:
            raise InputError(f"{name} describes a whole series; pass it to reconstruct instead")
        if self._options.calibration.looks_ahead:
            raise InputError(
                "offline and whole-series calibration need the whole series; use reconstruct"
            )
        self._pipeline: Pipeline | None = None
        self._units: Units | None = None

    def step(
        self,
        kspace: ArrayLike,
        mask: ArrayLike | None = None,
        *,
        trajectory: ArrayLike | None = None,
    ) -> Estimate | None:
        """Take the next frame and return its estimate.

        `kspace` is (coil, ky, kx) or (ky, kx), with zeros or a `mask` to show what was measured;
        or it is (coil, sample) along a `trajectory` (sample, 2). With `lag` N, the estimate
        is that of N frames ago, so the first N calls return None; `finish` gives the rest.
        """
        known = self._options.reading
        if trajectory is None:
            frame = Frame.from_grid(kspace, mask)
        elif known.matrix is None or mask is not None:
            raise InputError("a trajectory takes no mask, and needs Reconstructor(matrix=(ny, nx))")
        else:
            if self._units is None:
                checked = Frame.from_trajectory(kspace, trajectory, known.matrix, np.inf)
                self._units = self._find_units(np.asarray(trajectory), checked)
            edge = self._units.edge if self._units else np.inf
            frame = Frame.from_trajectory(kspace, trajectory, known.matrix, edge)
        if self._pipeline is None:
            receiver = Receiver(frame.shape, len(frame.samples), known.coil_maps, known.noise_std)
            self._pipeline = Pipeline(self._options, receiver)
        return next(iter(self._pipeline.step(frame)), None)

    def _find_units(self, points: Array, frame: Frame) -> Units | None:
        if frame.is_empty:
            return None
        units = Units.of(points, self._options.reading, frame.shape, usual="cycles-per-pixel")
        if units.note:
            say(units.note)
        return units

    def finish(self) -> list[Estimate]:
        """The estimates that a lag still holds back when the scan ends."""
        return self._pipeline.finish() if self._pipeline else []
