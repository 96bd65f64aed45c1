"""A scan held as arrays, in memory or in any file that stores them."""

import re
from contextlib import ExitStack
from dataclasses import replace

import numpy as np

from mri_kfcs.core import (
    Array,
    Frame,
    Geometry,
    InputError,
    Shape,
    binary_mask,
    check_limits,
    positive,
)
from mri_kfcs.io._container import Container
from mri_kfcs.io._labelled import Labelled, is_numeric
from mri_kfcs.io._options import COMPANIONS, ReadOptions
from mri_kfcs.io._scan import PLANE, Scan, ScanInfo
from mri_kfcs.io.arrays import _companions as companions
from mri_kfcs.io.arrays._axes import SAMPLES, label_kspace, likeness
from mri_kfcs.io.arrays._plausibility import object_is_centred

_USUAL_NAMES = ("kspace", "kus", "kspace_full", "kspace_single_full")
_ATTRIBUTES = (
    "pixel_spacing_mm",
    "frame_period_ms",
    "slice_thickness_mm",
    "orientation",
    "position_mm",
)


class GridScan(Scan):
    def __init__(self, info: ScanInfo, kspace: Labelled) -> None:
        super().__init__(info)
        self._kspace = kspace
        self._recentre: Array | None = None

    def frame(self, slice_: int, time: int) -> Frame:
        kspace = self._kspace.read(("coil", *PLANE), slice=slice_, frame=time)
        mask = self._companion("mask", PLANE, slice_, time)
        if self._recentre is not None:
            with np.errstate(invalid="ignore"):
                kspace = np.fft.fftshift(kspace, (1, 2)) * self._recentre
            mask = None if mask is None else np.fft.fftshift(binary_mask(mask, self.info.grid))
        return Frame.from_grid(kspace, mask)

    def read_as_uncentred(self) -> None:
        """A plain FFT moves the image's origin too; a shifted copy of centred k-space does not."""
        self._recentre = np.ones(self.info.grid, np.complex64)
        note = "uncentred k-space is read as a shifted copy of centred k-space"
        if not object_is_centred(self.frame(0, 0)):
            y, x = (
                np.exp(2j * np.pi * (np.arange(n) - n // 2) * (n // 2) / n) for n in self.info.grid
            )
            self._recentre = np.outer(y, x)
            note = "uncentred k-space is read as a plain FFT of the image"
        self.info = replace(
            self.info, notes=(*self.info.notes, f"{note}, which puts the object in the middle")
        )


class TrajectoryScan(Scan):
    def __init__(
        self, info: ScanInfo, kspace: Labelled, trajectory: Labelled, units: str | None
    ) -> None:
        check_limits(info.grid, info.coils, samples=kspace.size("spoke") * kspace.size("sample"))
        super().__init__(info)
        self._kspace, self._trajectory, self._units = kspace, trajectory, units

    def frame(self, slice_: int, time: int) -> Frame:
        kspace = self._kspace.read(("coil", *SAMPLES), slice=slice_, frame=time)
        points = _points(self._trajectory, slice_, time)
        return Frame.from_trajectory(
            kspace.reshape(len(kspace), -1), points, self.info.grid, self._units
        )


def array_scan(container: Container, options: ReadOptions, stack: ExitStack) -> Scan:
    options.refuse(container.format, "time", "select", "readouts_per_frame")
    name = _kspace_name(container, options.variable)
    hints = {
        "mask": "mask" + "".join(re.findall(r"_sub(\d+)", name))
    }  # as CMRxRecon 2023 pairs them
    found = {
        key: companion
        for key in COMPANIONS
        if (
            companion := companions.find(
                key, getattr(options, key), container, stack, hints.get(key, "")
            )
        )
    }
    trajectory = found.pop("trajectory", None)
    kspace = label_kspace(container, name, options.axes, trajectory is None)
    scan: Scan
    if trajectory is None:
        options.refuse("a Cartesian scan", "matrix", "trajectory_units")
        info = _describe(container, kspace, (kspace.size("ky"), kspace.size("kx")))
        if container.format.startswith("NumPy") and options.axes is None and len(kspace.axes) == 3:
            kspace, info = _frames_or_coils(container, kspace, info, found)
        scan = GridScan(info, kspace)
    else:
        options.refuse("a non-Cartesian scan", "uncentred")
        scan = _trajectory_scan(container, kspace, trajectory, options)
    for key, companion in found.items():
        companions.attach(scan, key, companion, (container.family, kspace.axes))
    if options.uncentred and isinstance(scan, GridScan):
        scan.read_as_uncentred()
    return scan


def _kspace_name(container: Container, variable: str | None) -> str:
    others = {k: v for k, v in container.arrays.items() if not k.startswith(COMPANIONS) or variable}
    usual = [name for name in _USUAL_NAMES if name in others]
    usual = (
        usual
        if "kspace" in usual or len(usual) == 1 == sum(k.startswith("k") for k in others)
        else []
    )
    name = replace(container, arrays=others).choose(
        variable, usual, "the kspace", "name it with --variable"
    )
    dtype = container.arrays[name].dtype
    if not is_numeric(dtype):
        kind = "pickled objects, which are never loaded" if dtype.hasobject else f"of type {dtype}"
        raise InputError(f"{name} is {kind}; it must hold numbers")
    return name


def _describe(container: Container, kspace: Labelled, grid: Shape) -> ScanInfo:
    noise = positive(container.value("noise_std"), "noise_std", zero=True)
    sizes = slices, _, _ = kspace.size("slice"), kspace.size("frame"), kspace.size("coil")
    geometry = Geometry.from_attributes({key: container.value(key) for key in _ATTRIBUTES}, slices)
    return ScanInfo(
        container.format,
        kspace.describe(),
        *sizes,
        grid,
        noise_std=noise and noise[0],
        geometry=geometry,
    )


def _frames_or_coils(
    container: Container, kspace: Labelled, info: ScanInfo, found: dict[str, companions.Found]
) -> tuple[Labelled, ScanInfo]:
    """A bare 3-D array is a series, unless it is plainly one frame of several coils."""
    alike = None if "truth" in found else likeness(kspace)
    if alike is None or alike > 0.9:
        return kspace, info
    meaning, other = ("coil", "frame") if alike < 0.65 else ("frame", "coil")
    kspace = Labelled(kspace.data, (meaning, *PLANE))
    note = (
        f"the first axis is read as {meaning}s: "
        f"its entries share one mask and correlate by {alike:.2f}. "
        f"If they are {other}s, pass --axes {other},ky,kx"
    )
    return kspace, replace(_describe(container, kspace, info.grid), notes=(note,))


def _trajectory_scan(
    container: Container, kspace: Labelled, found: companions.Found, options: ReadOptions
) -> Scan:
    trajectory, from_bart = companions.label_trajectory(found, kspace), found[0] == "bart"
    units = options.trajectory_units or ("cycles-per-fov" if from_bart else None)
    shape, notes = (
        options.matrix or positive(container.value("image_shape"), "image_shape", (2,)),
        [],
    )
    if shape is None and units == "cycles-per-fov":
        check_limits((8, 8), samples=kspace.size("spoke") * kspace.size("sample"))
        reach = np.nan_to_num(np.hypot(*_points(trajectory, 0, 0).T).max(), posinf=0)
        shape = (2 * int(np.ceil(reach - 1e-3)),) * 2
        notes.append(
            f"the image size {shape[0]} is taken from the trajectory's reach; --matrix sets another"
        )
    if shape is None:
        raise InputError(
            "a trajectory needs the image size; add the attribute image_shape, "
            "or pass --matrix NY NX"
        )
    info = _describe(container, kspace, (int(shape[0]), int(shape[1])))
    return TrajectoryScan(
        replace(info, cartesian=False, notes=tuple(notes)), kspace, trajectory, units
    )


def _points(trajectory: Labelled, slice_: int, time: int) -> Array:
    points = trajectory.read((*SAMPLES, "part"), slice=slice_, frame=time).reshape(
        -1, trajectory.size("part")
    )
    if points.shape[1] == 2:
        return points
    if points[:, 2].any():
        raise InputError(
            "the trajectory leaves the plane, and 3-D encoding is not supported; give 2-D slices"
        )
    return points[:, 1::-1].real  # BART stores kx, ky, kz as complex numbers
