"""The public function that simulates a scan, to a file or to memory."""

from collections.abc import Sequence
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, overload

import h5py
from numpy.typing import ArrayLike

from mri_kfcs.core import InputError, PathLike, given_keywords, with_settings_listed
from mri_kfcs.io import ScanInMemory
from mri_kfcs.results import Result
from mri_kfcs.simulation._settings import SimulationSettings
from mri_kfcs.simulation._simulate import simulate_to_file


@overload
def simulate(
    source: PathLike | Result | ArrayLike,
    output: None = None,
    *,
    mask: str | None = None,
    acceleration: float | None = None,
    fixed_mask: bool | None = None,
    snr: float | None = None,
    coils: int | None = None,
    seed: int | None = None,
    size: int | None = None,
    variable: str | None = None,
    axes: str | None = None,
    frames: int | None = None,
    scanner: bool | None = None,
    field: float | None = None,
    delays: Sequence[float] | None = None,
    exam: str | None = None,
    pixel_spacing_mm: float | Sequence[float] | None = None,
    frame_period_ms: float | None = None,
) -> ScanInMemory: ...


@overload
def simulate(
    source: PathLike | Result | ArrayLike,
    output: PathLike,
    *,
    overwrite: bool = False,
    mask: str | None = None,
    acceleration: float | None = None,
    fixed_mask: bool | None = None,
    snr: float | None = None,
    coils: int | None = None,
    seed: int | None = None,
    size: int | None = None,
    variable: str | None = None,
    axes: str | None = None,
    frames: int | None = None,
    scanner: bool | None = None,
    field: float | None = None,
    delays: Sequence[float] | None = None,
    exam: str | None = None,
    pixel_spacing_mm: float | Sequence[float] | None = None,
    frame_period_ms: float | None = None,
) -> float: ...


@with_settings_listed(SimulationSettings)
def simulate(  # noqa: D417
    source: PathLike | Result | ArrayLike,
    output: PathLike | None = None,
    *,
    overwrite: bool = False,
    mask: str | None = None,
    acceleration: float | None = None,
    fixed_mask: bool | None = None,
    snr: float | None = None,
    coils: int | None = None,
    seed: int | None = None,
    size: int | None = None,
    variable: str | None = None,
    axes: str | None = None,
    frames: int | None = None,
    scanner: bool | None = None,
    field: float | None = None,
    delays: Sequence[float] | None = None,
    exam: str | None = None,
    pixel_spacing_mm: float | Sequence[float] | None = None,
    frame_period_ms: float | None = None,
    **settings: Any,
) -> float | ScanInMemory:
    """Make undersampled, noisy k-space of some images, and keep those as its truth.

    Each frame is y = M F S x + w: coil sensitivities S, the centred orthonormal Fourier transform
    F, the sampling M and Gaussian noise w.

    Parameters
    ----------
    source : str, path, Result or array_like
        "heart" or "vocal-tract"; images (frame, y, x); or a file of images or of complete k-space.
    output : path, optional
        An .h5 file; or an .mrd file, which gets raw readouts with no truth, maps or noise level.
    overwrite : bool
        Replace an `output` that exists.
    **settings
        Any other keyword is refused, with the name that is most like it.

    Returns
    -------
    float or simulated scan
        With an `output`, the acceleration achieved. Without, the scan itself, in memory, for
        `reconstruct`, `compare` or `open_scan`.

    Examples
    --------
    >>> import mri_kfcs
    >>> mri_kfcs.simulate("heart", size=32, frames=3, mask="radial")
    <simulated scan: 3 frames of 32 x 32, in memory>
    >>> mri_kfcs.simulate("heart", "kspace.h5", size=32, frames=3, acceleration=4)
    4.0
    """
    settings = given_keywords(locals(), SimulationSettings) | settings
    if output is not None:
        return simulate_to_file(source, Path(output), overwrite, settings)
    if exam:
        raise InputError("an exam is raw readouts, which need a file; name an output, as .mrd")
    with TemporaryDirectory() as folder:
        simulate_to_file(source, Path(folder, "scan.h5"), False, settings)
        with h5py.File(Path(folder, "scan.h5")) as file:
            return ScanInMemory({name: file[name][()] for name in file}, dict(file.attrs))
