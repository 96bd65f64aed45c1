"""A scan held as arrays, in memory or in any file that stores them."""

from collections.abc import Mapping
from typing import Any

from mri_kfcs._errors import InputError
from mri_kfcs._frame import Frame
from mri_kfcs._types import Array
from mri_kfcs.io._labelled import Labelled, is_numeric
from mri_kfcs.io._scan import Geometry, Scan, ScanInfo, positive

PLANE = ("ky", "kx")
_KSPACE_AXES = {
    3: ("frame", *PLANE),
    4: ("frame", "coil", *PLANE),
    5: ("slice", "frame", "coil", *PLANE),
}


class ArrayScan(Scan):
    """`arrays` holds `kspace`, and may hold `mask`, `coil_maps` and `truth`."""

    def __init__(
        self, format_: str, arrays: Mapping[str, Labelled], attributes: Mapping[str, Any]
    ) -> None:
        self._arrays, kspace = arrays, arrays["kspace"]
        noise = positive(attributes.get("noise_std"), "noise_std", zero=True)
        self.info = ScanInfo(
            format_,
            kspace.describe(),
            kspace.size("slice"),
            kspace.size("frame"),
            kspace.size("coil"),
            (kspace.size("ky"), kspace.size("kx")),
            noise_std=noise and noise[0],
            has_coil_maps="coil_maps" in arrays,
            has_truth="truth" in arrays,
            geometry=Geometry.from_attributes(attributes),
        )
        for name, array in arrays.items():
            if not is_numeric(array.data.dtype):
                raise InputError(f"{name} is of type {array.data.dtype}; it must hold numbers")
            self._check_fit(name, array)

    def frame(self, slice_: int, time: int) -> Frame:
        kspace = self._read("kspace", ("coil", *PLANE), slice_, time)
        return Frame.from_grid(kspace, self._read("mask", PLANE, slice_, time))

    def coil_maps(self, slice_: int) -> Array | None:
        return self._read("coil_maps", ("coil", *PLANE), slice_)

    def truth(self, slice_: int, time: int) -> Array | None:
        return self._read("truth", PLANE, slice_, time)

    def _read(self, name: str, order: tuple[str, ...], slice_: int, time: int = 0) -> Any:
        array = self._arrays.get(name)
        return None if array is None else array.read(order, slice=slice_, frame=time)

    def _check_fit(self, name: str, array: Labelled) -> None:
        info = self.info
        sizes = {"slice": info.slices, "frame": info.frames, "coil": info.coils}
        sizes |= dict(zip(PLANE, info.grid, strict=True))
        shared = {"mask": set(sizes), "coil_maps": {"slice", "frame"}, "truth": {"coil"}}
        for axis, size in sizes.items():
            if array.size(axis) not in (size, 1 if axis in shared.get(name, ()) else size):
                raise InputError(
                    f"{name} is {array.describe()}, which does not fit kspace {info.layout} "
                    f"along {axis}; store both with the same sizes and order of axes"
                )


def label_native(arrays: Mapping[str, Any]) -> dict[str, Labelled]:
    """Name the axes of arrays that follow the project's own layout."""
    shape = arrays["kspace"].shape
    if len(shape) not in _KSPACE_AXES:
        raise InputError(
            f"kspace has shape {shape}; its axes must be (frame, coil, ky, kx) or (frame, ky, kx)"
        )
    labelled = {"kspace": Labelled(arrays["kspace"], _KSPACE_AXES[len(shape)])}
    for name, inner, least in (
        ("mask", "frame", 0),
        ("coil_maps", "coil", 2),
        ("truth", "frame", 2),
    ):
        if name in arrays:
            axes: tuple[str, ...] = ("slice", inner, *PLANE)
            if name == "mask" and len(arrays[name].shape) == len(shape) > 3:
                axes = _KSPACE_AXES[len(shape)] if arrays[name].shape[-3] == 1 else axes
            labelled[name] = Labelled.trailing(arrays[name], axes, name, least)
    return labelled
