"""MATLAB files. Arrays of both versions appear in MATLAB's own order of axes."""

from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from functools import cached_property
from pathlib import Path
from typing import Any

import h5py
import numpy as np
import scipy.io
import scipy.sparse

from mri_kfcs.core import Array, InputError, parsing
from mri_kfcs.io._container import Container
from mri_kfcs.io._hdf5_access import open_hdf5
from mri_kfcs.io._labelled import as_numbers, is_numeric

NamedArrays = Iterator[tuple[str, Any]]  # as MATLAB would spell it, such as raw.kspace or scans{2}
_NUMERIC_CLASSES = ("double", "single", "logical", "int", "uint", "sparse")
_MAX_V5_VALUES = 2**28  # the format's own 2 GB, as complex singles
_MAX_DEPTH = 6  # levels of structs and cells
_MAX_ENTRIES = 20_000  # of one struct array or cell


def open_v5(path: Path, stack: ExitStack) -> Container:
    """Open a MATLAB v5 file as a container of its numeric arrays, in structs and cells too."""
    arrays: dict[str, Any] = {}
    with parsing("the MATLAB file"):
        for name, shape, kind in scipy.io.whosmat(path, appendmat=False):
            if kind.startswith(_NUMERIC_CLASSES):
                arrays[name] = _LazyV5Variable(path, name, shape)
            elif kind in ("struct", "cell"):
                arrays.update(
                    _arrays_in_v5(name, _LazyV5Variable(path, name, shape)[...], _MAX_DEPTH)
                )
    return Container("MATLAB v5", "matlab", arrays)


def _arrays_in_v5(name: str, value: Any, depth: int) -> NamedArrays:
    """Yield the name and values of each numeric array in a loaded variable, `depth` deep."""
    value = _dense(value)
    if not isinstance(value, np.ndarray) or not value.size or not depth:
        return
    if value.dtype.kind in "biufc":
        yield name, value
    elif value.dtype.names:
        for index, record in enumerate(value.ravel("F")[:_MAX_ENTRIES], 1):
            for member in value.dtype.names:
                entry_name = f"{name}({index}).{member}" if value.size > 1 else f"{name}.{member}"
                yield from _arrays_in_v5(entry_name, record[member], depth - 1)
    elif value.dtype.hasobject:
        entries: list[tuple[str, Any]] = []
        for index, item in enumerate(value.ravel("F")[:_MAX_ENTRIES], 1):
            entries += _arrays_in_v5(f"{name}{{{index}}}", item, depth - 1)
        yield from _with_stacked_cell(name, entries, value.shape)


def open_v73(path: Path, stack: ExitStack) -> Container:
    """Open a MATLAB v7.3 file as a container of its arrays, in structs and cells too."""
    file = stack.enter_context(open_hdf5(path))
    with parsing("the MATLAB file"):
        top = (name for name in file if not name.startswith("#"))
        arrays = dict(pair for name in top for pair in _arrays_in_v73(name, file[name], _MAX_DEPTH))
    return Container("MATLAB v7.3", "matlab", arrays)


def _arrays_in_v73(name: str, item: Any, depth: int) -> NamedArrays:
    """Yield the name and dataset of each array in an HDF5 group or dataset, `depth` deep."""
    kind = np.asarray(item.attrs.get("MATLAB_class", "")).astype(str).item()
    if not depth or kind == "char" or {"MATLAB_empty", "MATLAB_sparse"} & set(item.attrs):
        return
    if isinstance(item, h5py.Group):
        for member in item:
            yield from _arrays_in_v73(f"{name}.{member}", item[member], depth - 1)
    elif h5py.check_ref_dtype(item.dtype):
        struct, _, member = name.rpartition(".")
        entries: list[tuple[str, Any]] = []
        for index, link in enumerate(item[()].ravel() if item.size <= _MAX_ENTRIES else (), 1):
            entry_name = f"{name}{{{index}}}" if kind == "cell" else f"{struct}({index}).{member}"
            entries += _arrays_in_v73(entry_name, item.file[link], depth - 1)
        yield from _with_stacked_cell(name, entries, item.shape[::-1])
    elif item.shape is not None:
        yield name, _TransposedDataset(item)


def _dense(value: Any) -> Any:
    """Return a sparse matrix as an array, and anything else as it is."""
    return value.toarray() if scipy.sparse.issparse(value) else value


def _with_stacked_cell(
    name: str, entries: list[tuple[str, Any]], shape: Sequence[int]
) -> NamedArrays:
    """Yield a cell's `entries` and, if they are arrays of one size, the whole cell as one too."""
    yield from entries
    names_if_plain = [f"{name}{{{i + 1}}}" for i in range(np.prod(shape))]
    if [key for key, _ in entries] != names_if_plain:
        return
    arrays = [array for _, array in entries]
    if len({a.shape for a in arrays}) == 1 and all(is_numeric(a.dtype) for a in arrays):
        yield name, _StackedCell(arrays, [n for n in shape if n > 1])


class _StackedCell:
    """A cell of arrays of one size, seen as one array whose last axes are the cell's own."""

    def __init__(self, arrays: Sequence[Any], cell_shape: Sequence[int]) -> None:
        self._arrays = arrays
        self._numbers = np.arange(len(arrays)).reshape(cell_shape, order="F")
        self.shape = (*arrays[0].shape, *cell_shape)
        self.dtype = arrays[0].dtype

    def __getitem__(self, index: tuple[Any, ...]) -> Array:
        """Read the indexed part of each array that the last entries of `index` choose."""
        inner = len(index) - self._numbers.ndim
        chosen = self._numbers[index[inner:]]
        parts = [as_numbers(np.asarray(self._arrays[i][index[:inner]])) for i in np.ravel(chosen)]
        return np.stack(parts, axis=-1).reshape((*parts[0].shape, *np.shape(chosen)))


class _LazyV5Variable:
    """A variable of a v5 file. That cannot be read in parts, so it loads whole on first use."""

    dtype = np.dtype(complex)

    def __init__(self, path: Path, name: str, shape: tuple[int, ...]) -> None:
        self._path = path
        self._name = name
        self.shape = shape

    def __getitem__(self, index: Any) -> Array:
        return self._values[index]

    @cached_property
    def _values(self) -> Array:
        """The whole variable, loaded from the file."""
        if np.prod(self.shape, dtype=object) > _MAX_V5_VALUES:
            raise InputError(
                f"{self._name} of {self.shape} is too large to load whole; save it with -v7.3"
            )
        with parsing("the MATLAB file"):
            found = scipy.io.loadmat(self._path, appendmat=False, variable_names=[self._name])
            return _dense(found[self._name])


class _TransposedDataset:
    """An HDF5 dataset seen with its axes reversed, which is MATLAB's own order."""

    def __init__(self, dataset: Any) -> None:
        self._dataset = dataset
        self.shape = dataset.shape[::-1]
        self.dtype = dataset.dtype

    def __getitem__(self, index: tuple[Any, ...]) -> Array:
        return np.asarray(self._dataset[index[::-1]]).T
