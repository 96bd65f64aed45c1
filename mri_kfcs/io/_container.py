"""A file of named arrays, whatever they turn out to be."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal

import numpy as np

from mri_kfcs.core import Array, InputError, parsing, suggest
from mri_kfcs.io._labelled import is_numeric


@dataclass(frozen=True)
class Container:
    """The named arrays and the attributes of one file, not yet read.

    Arrays have the shapes that their own program shows. `family` sets their usual order of axes.
    """

    format: str
    family: Literal["numpy", "matlab", "bart"]
    arrays: Mapping[str, Any]
    attributes: Mapping[str, Any] = field(default_factory=dict)

    def find(self, name: str, beside: str = "") -> str | None:
        """Return the key of the array `name`, in which . or / may part the levels, or None.

        The group or struct of the array `beside` is searched first.
        """
        keys = {key.replace(".", "/"): key for key in self.arrays}
        name = name.replace(".", "/").lstrip("/")
        level = beside.replace(".", "/").rpartition("/")[0]
        return keys.get(f"{level}/{name}") or keys.get(name)

    def candidates(self) -> list[str]:
        """List the numeric arrays of over three values. A stacked cell hides its entries."""
        return [
            name
            for name, array in self.arrays.items()
            if is_numeric(array.dtype)
            and np.prod(array.shape) > 3
            and not (name.endswith("}") and name.rpartition("{")[0] in self.arrays)
        ]

    def choose(self, wanted: str | None, usual: Sequence[str], what: str, remedy: str) -> str:
        """Return the name of the array `wanted`, else of a `usual` one, else of the only one.

        If there is no such array, the error says `what` was sought, and the `remedy`.
        """
        if wanted is not None:
            if (key := self.find(wanted)) is None:
                raise InputError(f"there is no array {wanted!r}; {suggest(wanted, self.arrays)}")
            return key
        names = [name for name in usual if name in self.arrays][:1] or self.candidates()
        names = [name for name in names if leaf(name) in usual] or names
        if len(names) != 1:
            found = ", ".join(f"{name} {self.arrays[name].shape}" for name in names[:8]) or "none"
            raise InputError(f"cannot tell which array is {what} (found {found}); {remedy}")
        return names[0]

    def value(self, name: str) -> Any:
        """Return the attribute `name`, or else a small array of that name, or else None."""
        if name in self.attributes:
            return self.attributes[name]
        array = self.arrays.get(name)
        if array is None or np.prod(array.shape) > 4096:
            return None
        with parsing(name):
            return np.asarray(array[(slice(None),) * len(array.shape)])


class ScanInMemory:
    """A simulated scan that has no file. It goes wherever a k-space file's path does."""

    def __init__(self, arrays: Mapping[str, Array], attributes: Mapping[str, Any]) -> None:
        self._container = Container("arrays", "numpy", arrays, attributes)

    def __repr__(self) -> str:
        *slices, frames, ny, nx = self._container.arrays["truth"].shape
        several = f"{slices[0]} slices of " if slices else ""
        return f"<simulated scan: {several}{frames} frames of {ny} x {nx}, in memory>"


def container_in_memory(source: Any) -> Container:
    """Return the named arrays of a source that is no file: a simulated scan, or bare k-space."""
    if isinstance(source, ScanInMemory):
        return source._container
    return Container("arrays", "numpy", {"kspace": np.asarray(source)})


def leaf(name: str) -> str:
    """Return an array's own name, without the groups or structs that hold it."""
    return name.replace(".", "/").rpartition("/")[2]


@dataclass(frozen=True)
class RawArray:
    """An array that lies plainly in a file. Each read maps it anew, so memory does not grow."""

    path: Path
    offset: int
    shape: tuple[int, ...]
    dtype: np.dtype
    order: Literal["C", "F"]

    def __post_init__(self) -> None:
        """Refuse a file that is too short to hold the array."""
        needed = self.offset + self.dtype.itemsize * int(np.prod(self.shape, dtype=object))
        if needed > self.path.stat().st_size:
            raise InputError(
                f"the header promises an array of {self.shape}, and the file is too short for it; "
                "copy or export it again"
            )

    def __getitem__(self, index: Any) -> Array:
        """Read the indexed part of the array from the file, as a copy."""
        if 0 in self.shape:
            return np.empty(self.shape, self.dtype)[index]
        mapped = np.memmap(self.path, self.dtype, "r", self.offset, self.shape, self.order)
        return np.array(mapped[index])
