"""The Python interface: a whole series in one call, one frame at a time, or a scan's operators."""

from collections.abc import Sequence
from contextlib import AbstractContextManager
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from mri_kfcs.calibration import Receiver
from mri_kfcs.core import (
    Frame,
    InputError,
    PathLike,
    given_keywords,
    log_note,
    with_settings_listed,
)
from mri_kfcs.filters import DEFAULT_METHOD, Estimate, Method
from mri_kfcs.io import ScanInMemory, Units, field_map_array, with_field_map
from mri_kfcs.pipeline._build import AnyPipeline, build_pipeline
from mri_kfcs.pipeline._open_scan import OpenScan, opened
from mri_kfcs.pipeline._options import SETTINGS, Options
from mri_kfcs.pipeline._run import Run
from mri_kfcs.pipeline._series import Series, SortedFrame, note_uncorrected_field
from mri_kfcs.results import Result

Companion = PathLike | ArrayLike  # of the k-space, such as its mask
Source = PathLike | ArrayLike | ScanInMemory
AnyMethod = str | type[Method] | Method

# The options for reading that make sense without a file.
_FRAME_OPTIONS = {"coil_maps", "noise_std", "trust_kspace", "frame_period_ms"}
_TRAJECTORY_OPTIONS = {"matrix", "trajectory_units", "dwell_us", "field_map"}


@with_settings_listed(*SETTINGS)
def reconstruct(  # noqa: D417
    source: Source,
    output: PathLike | None = None,
    *,
    method: AnyMethod = DEFAULT_METHOD,
    threads: int | None = None,
    overwrite: bool = False,
    resume: bool = False,
    progress: bool = False,
    wavelet: str | None = None,
    levels: int | None = None,
    smoothing: float | None = None,
    effort: float | None = None,
    lag: int | None = None,
    keep_spikes: bool | None = None,
    uncertainty: bool | None = None,
    weight: float | None = None,
    iterations: int | None = None,
    sparse_solver: str | None = None,
    offline: bool | None = None,
    calibration: str | None = None,
    virtual_coils: int | None = None,
    keep_trajectory: bool | None = None,
    axes: str | None = None,
    variable: str | None = None,
    mask: Companion | None = None,
    coil_maps: Companion | None = None,
    trajectory: Companion | float | None = None,
    truth: Companion | None = None,
    weights: Companion | None = None,
    field_map: Companion | None = None,
    dwell_us: float | None = None,
    trajectory_units: str | None = None,
    matrix: Sequence[int] | None = None,
    noise_std: float | None = None,
    pixel_spacing_mm: float | Sequence[float] | None = None,
    frame_period_ms: float | None = None,
    slice: int | None = None,
    time: str | None = None,
    readouts_per_frame: int | None = None,
    cine: int | None = None,
    venc: float | None = None,
    select: str | None = None,
    skip_coils: str | None = None,
    uncentred: bool | None = None,
    half_shift: str | None = None,
    trust_kspace: bool | None = None,
    **settings: Any,
) -> Result:
    """Reconstruct every frame of a scan.

    Each frame is y = E x + w, where E holds the coil sensitivities, the Fourier transform and the
    sampling. By default each image uses only the frames up to its own; for a stored scan,
    ``offline=True`` gives better ones.

    Parameters
    ----------
    source : path, array_like or simulated scan
        A k-space file; centred k-space (frame, coil, ky, kx) or (frame, ky, kx); or with a
        `trajectory`, samples (frame, coil, sample).
    output : path, optional
        An .h5 file, to which frames go as they are made. Without one they stay in memory.
    method : str, Method class or Method
        A method's name, or your own: its class, an instance, or ``"my_module:MyMethod"``.
    threads : int, optional
        By default the cores, up to 4. The images do not depend on it.
    overwrite : bool
        Replace an `output` that exists.
    resume : bool
        Carry on an interrupted run, and do nothing if it has finished.
    progress : bool
        Show a progress bar, if standard error is a terminal.
    **settings
        Those of your own method's class.

    Returns
    -------
    Result
        Its images are (frame, y, x), in the input's scale.

    Raises
    ------
    InputError
        If a file, an array or a setting cannot be used.
    RunError
        If the run cannot finish, as when your own method fails.

    Examples
    --------
    >>> import mri_kfcs
    >>> scan = mri_kfcs.simulate("heart", size=32, frames=4, coils=2, acceleration=2)
    >>> result = mri_kfcs.reconstruct(scan, offline=True)
    >>> result.image.shape, bool(result.metrics["nmse_db"].max() < -20)
    ((4, 32, 32), True)
    """
    options = Options.parse(method, threads, given_keywords(locals(), *SETTINGS) | settings)
    if resume and output is None:
        raise InputError("there is nothing to resume without an output; name one")
    path = None if output is None else Path(output)
    return Run(source, options, path, overwrite, resume).complete(progress)


@with_settings_listed(*SETTINGS)
def open_scan(  # noqa: D417
    source: Source,
    *,
    threads: int | None = None,
    virtual_coils: int | None = None,
    keep_trajectory: bool | None = None,
    axes: str | None = None,
    variable: str | None = None,
    mask: Companion | None = None,
    coil_maps: Companion | None = None,
    trajectory: Companion | float | None = None,
    truth: Companion | None = None,
    weights: Companion | None = None,
    field_map: Companion | None = None,
    dwell_us: float | None = None,
    trajectory_units: str | None = None,
    matrix: Sequence[int] | None = None,
    noise_std: float | None = None,
    pixel_spacing_mm: float | Sequence[float] | None = None,
    frame_period_ms: float | None = None,
    slice: int | None = None,
    time: str | None = None,
    readouts_per_frame: int | None = None,
    cine: int | None = None,
    venc: float | None = None,
    select: str | None = None,
    skip_coils: str | None = None,
    uncentred: bool | None = None,
    half_shift: str | None = None,
    trust_kspace: bool | None = None,
) -> AbstractContextManager[OpenScan]:
    """Open a scan, to solve its frames in a script of your own.

    Parameters
    ----------
    source : path, array_like or simulated scan
        As `reconstruct` takes it.
    threads : int, optional
        For calibration; by default the cores, up to 4.

    Returns
    -------
    context manager
        It gives an `OpenScan`, which has ``info``, ``measurements(slice=0)`` and
        ``result(images)``.

    Examples
    --------
    >>> import mri_kfcs
    >>> complete = mri_kfcs.simulate("heart", size=32, frames=3, coils=2, acceleration=1)
    >>> with mri_kfcs.open_scan(complete) as scan:
    ...     images = [frame.operator.H @ frame.samples for frame in scan.measurements()]
    ...     result = scan.result(images)
    >>> scan.info.frames, bool(result.metrics["nmse_db"].max() < -28)
    (3, True)
    """
    return opened(source, threads, given_keywords(locals(), *SETTINGS))


@with_settings_listed(*SETTINGS)
class Reconstructor:
    """Reconstructs one slice as its frames arrive, and gives the same images as `reconstruct`.

    Radial or spiral frames need `matrix`. With `dwell_us` off-resonance is corrected, by an
    estimate or by a `field_map`.

    Parameters
    ----------
    method : str, Method class or Method
        As `reconstruct` takes it.
    threads : int, optional
        By default the cores, up to 4.
    **settings
        Those of your own method's class.

    Examples
    --------
    >>> import numpy as np, mri_kfcs
    >>> image = np.pad(np.ones((8, 8)), 4)
    >>> kspace = np.fft.fftshift(np.fft.fft2(np.fft.ifftshift(image), norm="ortho"))
    >>> live = mri_kfcs.Reconstructor(noise_std=0.001)
    >>> estimate = live.step(kspace, mask=np.ones((16, 16), bool))
    >>> bool(np.abs(estimate.image - image).max() < 0.01)
    True
    """

    def __init__(
        self,
        method: AnyMethod = DEFAULT_METHOD,
        *,
        threads: int | None = None,
        wavelet: str | None = None,
        levels: int | None = None,
        smoothing: float | None = None,
        effort: float | None = None,
        lag: int | None = None,
        keep_spikes: bool | None = None,
        uncertainty: bool | None = None,
        weight: float | None = None,
        iterations: int | None = None,
        sparse_solver: str | None = None,
        virtual_coils: int | None = None,
        keep_trajectory: bool | None = None,
        coil_maps: Companion | None = None,
        field_map: Companion | None = None,
        dwell_us: float | None = None,
        trajectory_units: str | None = None,
        matrix: Sequence[int] | None = None,
        noise_std: float | None = None,
        frame_period_ms: float | None = None,
        trust_kspace: bool | None = None,
        **settings: Any,
    ) -> None:
        given = given_keywords(locals(), *SETTINGS) | settings
        self._options = options = Options.parse(method, threads, given)
        for name in options.reading.given().keys() - _FRAME_OPTIONS - _TRAJECTORY_OPTIONS:
            raise InputError(f"{name} describes a whole series; pass it to reconstruct instead")
        if options.calibration.looks_ahead:
            raise InputError(
                "offline and whole-series calibration need the whole series; use reconstruct"
            )
        self._field_map = field_map_array(options.reading)
        self._pipeline: AnyPipeline | None = None
        self._units: Units | None = None
        self._frames_taken = 0
        note_uncorrected_field(options, bool(options.reading.dwell_us))

    def step(
        self,
        kspace: ArrayLike,
        mask: ArrayLike | None = None,
        *,
        trajectory: ArrayLike | None = None,
    ) -> Estimate | None:
        """Take the next frame, and return its estimate.

        Parameters
        ----------
        kspace : array_like
            Centred k-space (coil, ky, kx) or (ky, kx); or with a `trajectory`, (coil, sample).
        mask : array_like, (ky, kx), optional
            Where `kspace` was measured; by default, where it is not zero.
        trajectory : array_like, (sample, 2), optional
            ky and kx of each sample, by default in cycles a pixel.

        Returns
        -------
        Estimate or None
            With a `lag` of N it is that of N frames ago, and the first N calls return None.
        """
        known = self._options.reading
        if trajectory is None:
            known.refuse_off_resonance()
            frame = Frame.from_grid(kspace, mask)
        elif known.matrix is None or mask is not None:
            raise InputError("a trajectory takes no mask, and needs Reconstructor(matrix=(ny, nx))")
        else:
            frame = self._along_trajectory(kspace, trajectory, known.matrix)
        if self._pipeline is None:
            receiver = Receiver(frame.shape, len(frame.samples), known.coil_maps, known.noise_std)
            self._pipeline = build_pipeline(self._options, Series(receiver))
        time_ms = known.frame_period_ms and (self._frames_taken + 0.5) * known.frame_period_ms
        estimates = self._pipeline.step(SortedFrame(frame, time_ms=time_ms))
        self._frames_taken += 1
        return next(iter(estimates), None)

    def finish(self) -> list[Estimate]:
        """End the scan, and give any warning that it was too short to earn.

        Returns
        -------
        list of Estimate
            Those that a lag still holds back.
        """
        return self._pipeline.flush() if self._pipeline else []

    def _along_trajectory(
        self, kspace: ArrayLike, trajectory: ArrayLike, shape: tuple[int, int]
    ) -> Frame:
        """Make a non-Cartesian frame. The first with signal settles the trajectory's units."""
        known = self._options.reading
        if self._units is None:
            unscaled = Frame.from_trajectory(kspace, trajectory, shape, np.inf)
            if unscaled.is_empty:
                return unscaled
            self._units = Units.of(np.asarray(trajectory), known, shape, usual="cycles-per-pixel")
            if self._units.note:
                log_note(self._units.note)
        frame = Frame.from_trajectory(kspace, trajectory, shape, self._units.edge)
        if known.dwell_us:
            frame = frame.with_dwell_time(known.dwell_us)
        return frame if self._field_map is None else with_field_map(frame, self._field_map)
