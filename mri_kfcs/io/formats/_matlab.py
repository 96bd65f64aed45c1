"""MATLAB files. Arrays of both versions appear in MATLAB's own order of axes."""

from contextlib import ExitStack
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import scipy.io

from mri_kfcs.core import Array, InputError, parsing
from mri_kfcs.io._container import Container
from mri_kfcs.io._hdf5_access import datasets, open_hdf5

_NUMBERS = ("double", "single", "logical", "int", "uint")
_V5_VALUES = 2**28  # the format's own 2 GB, as complex singles


def open_v5(path: Path, stack: ExitStack) -> Container:
    with parsing("the MATLAB file"):
        listed = scipy.io.whosmat(path, appendmat=False)
    arrays = {
        name: _Variable(path, name, shape)
        for name, shape, kind in listed
        if kind.startswith(_NUMBERS)
    }
    return Container("MATLAB v5", "matlab", arrays)


def open_v73(path: Path, stack: ExitStack) -> Container:
    found = datasets(stack.enter_context(open_hdf5(path)))
    arrays = {
        name: _Reversed(dataset)
        for name, dataset in found.items()
        if not name.startswith("#") and dataset.attrs.get("MATLAB_class") not in (b"char", "char")
    }
    return Container("MATLAB v7.3", "matlab", arrays)


class _Variable:
    """Version 5 cannot be read in parts, so a variable is loaded whole when first used."""

    dtype = np.dtype(complex)

    def __init__(self, path: Path, name: str, shape: tuple[int, ...]) -> None:
        self._path, self._name, self.shape = path, name, shape

    def __getitem__(self, index: Any) -> Array:
        return self._values[index]

    @cached_property
    def _values(self) -> Array:
        if np.prod(self.shape, dtype=object) > _V5_VALUES:
            raise InputError(
                f"{self._name} of {self.shape} is too large to load whole; save it with -v7.3"
            )
        with parsing("the MATLAB file"):
            return scipy.io.loadmat(self._path, appendmat=False, variable_names=[self._name])[
                self._name
            ]


class _Reversed:
    """HDF5 shows a MATLAB array with its axes reversed."""

    def __init__(self, dataset: Any) -> None:
        self._dataset, self.shape, self.dtype = dataset, dataset.shape[::-1], dataset.dtype

    def __getitem__(self, index: tuple[Any, ...]) -> Array:
        return np.asarray(self._dataset[index[::-1]]).T
