"""The project's own k-space files."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import h5py

from mri_kfcs._errors import InputError, about
from mri_kfcs.io._array_scan import ArrayScan, label_native
from mri_kfcs.io._hdf5_access import check_version, open_hdf5
from mri_kfcs.io._paths import check_input
from mri_kfcs.io._scan import Scan


@contextmanager
def open_scan(path: Path) -> Iterator[Scan]:
    with about(path):
        check_input(path)
        with open_hdf5(path) as file:
            check_version(file.attrs)
            arrays = {name: file[name] for name in file if isinstance(file.get(name), h5py.Dataset)}
            if "kspace" not in arrays:
                found = ", ".join(arrays) or "no arrays"
                raise InputError(
                    f"there is no dataset named kspace (found {found}); see docs/formats.md"
                )
            yield ArrayScan("mri-kfcs HDF5", label_native(arrays), file.attrs)
