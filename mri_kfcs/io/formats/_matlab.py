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

Named = Iterator[tuple[str, Any]]  # as MATLAB would spell it, such as raw.kspace or scans{2}
_NUMBERS = ("double", "single", "logical", "int", "uint", "sparse")
_V5_VALUES = 2**28  # the format's own 2 GB, as complex singles
_DEEPEST, _MOST = 6, 20_000  # levels of structs and cells, and entries of one


def open_v5(path: Path, stack: ExitStack) -> Container:
    arrays: dict[str, Any] = {}
    with parsing("the MATLAB file"):
        for name, shape, kind in scipy.io.whosmat(path, appendmat=False):
            if kind.startswith(_NUMBERS):
                arrays[name] = _Variable(path, name, shape)
            elif kind in ("struct", "cell"):
                arrays.update(_within_v5(name, _Variable(path, name, shape)[...], _DEEPEST))
    return Container("MATLAB v5", "matlab", arrays)


def _within_v5(name: str, value: Any, depth: int) -> Named:
    if scipy.sparse.issparse(value):
        value = value.toarray()
    if not isinstance(value, np.ndarray) or not value.size or not depth:
        return
    if value.dtype.kind in "biufc":
        yield name, value
    elif value.dtype.names:
        for index, record in enumerate(value.ravel("F")[:_MOST], 1):
            for field in value.dtype.names:
                own = f"{name}({index}).{field}" if value.size > 1 else f"{name}.{field}"
                yield from _within_v5(own, record[field], depth - 1)
    elif value.dtype.hasobject:
        items = enumerate(value.ravel("F")[:_MOST], 1)
        inside = [
            pair for i, item in items for pair in _within_v5(f"{name}{{{i}}}", item, depth - 1)
        ]
        yield from _with_stack(name, inside, value.shape)


def open_v73(path: Path, stack: ExitStack) -> Container:
    file = stack.enter_context(open_hdf5(path))
    with parsing("the MATLAB file"):
        top = (name for name in file if not name.startswith("#"))
        arrays = dict(pair for name in top for pair in _within_v73(name, file[name], _DEEPEST))
    return Container("MATLAB v7.3", "matlab", arrays)


def _within_v73(name: str, item: Any, depth: int) -> Named:
    kind = np.asarray(item.attrs.get("MATLAB_class", "")).astype(str).item()
    if not depth or kind == "char" or {"MATLAB_empty", "MATLAB_sparse"} & set(item.attrs):
        return
    if isinstance(item, h5py.Group):
        for field in item:
            yield from _within_v73(f"{name}.{field}", item[field], depth - 1)
    elif h5py.check_ref_dtype(item.dtype):
        struct, _, field = name.rpartition(".")
        inside: list[tuple[str, Any]] = []
        for index, link in enumerate(item[()].ravel() if item.size <= _MOST else (), 1):
            own = f"{name}{{{index}}}" if kind == "cell" else f"{struct}({index}).{field}"
            inside += _within_v73(own, item.file[link], depth - 1)
        yield from _with_stack(name, inside, item.shape[::-1])
    elif item.shape is not None:
        yield name, _Reversed(item)


def _with_stack(name: str, inside: list[tuple[str, Any]], shape: Sequence[int]) -> Named:
    """A cell of arrays of one size is also one array, with the cell's own axes last."""
    yield from inside
    plain = [key for key, _ in inside] == [f"{name}{{{i + 1}}}" for i in range(np.prod(shape))]
    arrays = [array for _, array in inside]
    if plain and len({a.shape for a in arrays}) == 1 and all(is_numeric(a.dtype) for a in arrays):
        yield name, _Stacked(arrays, [n for n in shape if n > 1])


class _Stacked:
    def __init__(self, arrays: Sequence[Any], outer: Sequence[int]) -> None:
        self._arrays, self._places = arrays, np.arange(len(arrays)).reshape(outer, order="F")
        self.shape, self.dtype = (*arrays[0].shape, *outer), arrays[0].dtype

    def __getitem__(self, index: tuple[Any, ...]) -> Array:
        inner = len(index) - self._places.ndim
        chosen = self._places[index[inner:]]
        parts = [as_numbers(np.asarray(self._arrays[i][index[:inner]])) for i in np.ravel(chosen)]
        return np.stack(parts, axis=-1).reshape((*parts[0].shape, *np.shape(chosen)))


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
            found = scipy.io.loadmat(self._path, appendmat=False, variable_names=[self._name])
            values = found[self._name]
            return values.toarray() if scipy.sparse.issparse(values) else values


class _Reversed:
    """HDF5 shows a MATLAB array with its axes reversed."""

    def __init__(self, dataset: Any) -> None:
        self._dataset, self.shape, self.dtype = dataset, dataset.shape[::-1], dataset.dtype

    def __getitem__(self, index: tuple[Any, ...]) -> Array:
        return np.asarray(self._dataset[index[::-1]]).T
