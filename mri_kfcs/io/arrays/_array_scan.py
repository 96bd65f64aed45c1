"""A scan held as arrays, in memory or in any file that stores them."""

import re
from contextlib import ExitStack
from dataclasses import replace

import numpy as np

from mri_kfcs.core import Array, Frame, Geometry, InputError, Shape, binary_mask, positive
from mri_kfcs.io._container import Container, leaf
from mri_kfcs.io._labelled import Labelled, is_numeric, is_real
from mri_kfcs.io._options import COMPANIONS, ReadOptions
from mri_kfcs.io._scan import PLANE, Scan, ScanInfo, Slab
from mri_kfcs.io.arrays import _companions as companions
from mri_kfcs.io.arrays._axes import check_axes, label_kspace, likeness, names_partitions
from mri_kfcs.io.arrays._plausibility import half_shift_signs, object_is_centred
from mri_kfcs.io.arrays._trajectory_scan import TrajectoryScan, find_layout
from mri_kfcs.io.volumes._volume import check_partitions

_USUAL_NAMES = ("kspace", "kus", "kspace_full", "kspace_single_full", "Recon_ks")
_ATTRIBUTES = (
    "pixel_spacing_mm",
    "frame_period_ms",
    "slice_thickness_mm",
    "orientation",
    "position_mm",
)


class GridScan(Scan):
    def __init__(self, info: ScanInfo, kspace: Labelled, options: ReadOptions) -> None:
        options.refuse(
            "Cartesian arrays", "matrix", "trajectory_units", "weights", "readouts_per_frame"
        )
        super().__init__(info)
        if not options.trust_kspace:
            check_axes(kspace, options.uncentred)
        self._kspace, self._uncentred = kspace, False
        self._turns: Array | None = None
        if options.half_shift:
            y, x = (np.arange(n) - n // 2 for n in info.grid)
            self._turns = half_shift_signs(options.half_shift, y[:, None], x)

    def frame(self, slice_: int, time: int) -> Frame:
        kspace = self._kspace.read(("coil", *PLANE), slice=slice_, frame=time)
        mask = self.mask(slice_, time)
        if self._uncentred:
            kspace = np.fft.fftshift(kspace, (1, 2))
            mask = None if mask is None else np.fft.fftshift(binary_mask(mask, self.info.grid))
        with np.errstate(invalid="ignore", over="ignore"):
            return Frame.from_grid(kspace if self._turns is None else kspace * self._turns, mask)

    def measured(self) -> Array:
        with np.errstate(invalid="ignore"):
            return np.asarray(self._kspace.read(("coil", *PLANE)).any(axis=0))

    def read_as_uncentred(self) -> None:
        """A plain FFT moves the image's origin too; a shifted copy of centred k-space does not."""
        self._uncentred = True
        if self._turns is not None:
            return
        note = "uncentred k-space is read as a shifted copy of centred k-space"
        if not object_is_centred(self.frame(0, 0)):
            y, x = (
                np.exp(2j * np.pi * (np.arange(n) - n // 2) * (n // 2) / n) for n in self.info.grid
            )
            self._turns = np.outer(y, x)
            note = "uncentred k-space is read as a plain FFT of the image"
        self.note(f"{note}, which puts the object in the middle")


def array_scan(container: Container, options: ReadOptions, stack: ExitStack) -> Scan:
    options.refuse(container.format, "time", "select", "venc")
    name = _kspace_name(container, options.variable)
    # CMRxRecon 2023 pairs kspace_sub04 with mask04.
    hints = {"mask": "mask" + "".join(re.findall(r"_sub(\d+)", name))}
    found = {
        key: companions.find(key, getattr(options, key), stack, container, name, hints.get(key, ""))
        for key in ("mask", "coil_maps", "truth", *["field_map"] * options.gives_field)
    }
    scan: Scan
    if layout := find_layout(container, name, options, stack):
        kspace = layout.kspace
        stated = positive(container.value("image_shape"), "image_shape", (2,))
        dwell, echo = (positive(container.value(key), key) for key in ("dwell_us", "echo_time_ms"))
        info = replace(_describe(container, kspace, (8, 8)), timed=bool(dwell))
        scan = TrajectoryScan(info, layout, stated, options, dwell and dwell[0], echo and echo[0])
    else:
        kspace = label_kspace(container, name, options.axes)
        info = _describe(container, kspace, (kspace.size("ky"), kspace.size("kx")))
        bare = container.format.startswith("NumPy") and options.axes is None and not found["truth"]
        if bare and set(kspace.axes) - {"part"} == {"frame", *PLANE}:
            kspace, info = _frames_or_coils(container, kspace, info)
        if (
            container.family == "matlab"
            and options.axes is None
            and leaf(name) == "kspace"
            and kspace.axes[-2:] == ("coil", "slice")
        ):
            kspace, info = _frames_or_slices(container, kspace, info)
        scan = GridScan(info, kspace, options)
    for key, companion in found.items():
        if companion:
            companions.attach(scan, key, companion, (container.family, kspace.axes))
    if names_partitions(options.axes) and (count := scan.info.slices) > 1:
        check_partitions(count)
        order = np.fft.fftshift(range(count)) if options.uncentred else np.arange(count)
        scan.info = replace(
            scan.info,
            slab=Slab([[*order.tolist()]], range(count), scan.info.geometry.slice_thickness_mm),
        )
    if options.uncentred and isinstance(scan, GridScan):
        scan.read_as_uncentred()
    return scan


def _kspace_name(container: Container, variable: str | None) -> str:
    others = {
        key: array
        for key, array in container.arrays.items()
        if variable or not (leaf(key).startswith(COMPANIONS) or companions.is_trajectory(key))
    }
    leaves = [leaf(key) for key in others]
    usual = [name for name in _USUAL_NAMES if name in leaves]
    if "kspace" not in usual and not len(usual) == 1 == sum(k.startswith("k") for k in leaves):
        usual = []
    names = replace(container, arrays=others).candidates()
    if not (usual or variable) and len(names) > 1:  # real arrays are weights, masks and the like
        usual = [name for name in names if 2 in others[name].shape or not is_real(others[name])]
        usual = usual if len(usual) == 1 else []
    remedy = "name it with --variable, and any trajectory with --trajectory"
    name = replace(container, arrays=others).choose(variable, usual, "the kspace", remedy)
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


def _frames_or_slices(
    container: Container, kspace: Labelled, info: ScanInfo
) -> tuple[Labelled, ScanInfo]:
    """CMRxRecon's four axes end in coil and slice, but others name their k-space so too."""
    third, last = (
        likeness(Labelled(kspace.data, (*kspace.axes[:-2], *two)))
        for two in (("frame", "_"), ("_", "frame"))
    )
    if third is None or third > 0.9:
        raise InputError(
            f"kspace has MATLAB size {kspace.data.shape}, and its third axis does not look like "
            "coils; name the axes with --axes, such as kx,ky,frame,coil"
        )
    meaning, other = ("frame", "slice") if last is None or last > 0.95 else ("slice", "frame")
    kspace = Labelled(kspace.data, (*kspace.axes[:-1], meaning))
    note = (
        f"by their likeness, the last axis is read as {meaning}s. If they are {other}s, pass "
        f"--axes kx,ky,coil,{other}"
    )
    return kspace, replace(_describe(container, kspace, info.grid), notes=(note,))


def _frames_or_coils(
    container: Container, kspace: Labelled, info: ScanInfo
) -> tuple[Labelled, ScanInfo]:
    """A bare 3-D array is a series, unless it is plainly one frame of several coils."""
    alike = likeness(kspace)
    if alike is None or alike > 0.9:
        return kspace, info
    meaning, other = ("coil", "frame") if alike < 0.65 else ("frame", "coil")
    kspace = Labelled(kspace.data, tuple(meaning if a == "frame" else a for a in kspace.axes))
    note = (
        f"the first axis is read as {meaning}s: "
        f"its entries share one mask and correlate by {alike:.2f}. "
        f"If they are {other}s, pass --axes {other},ky,kx"
    )
    return kspace, replace(_describe(container, kspace, info.grid), notes=(note,))
