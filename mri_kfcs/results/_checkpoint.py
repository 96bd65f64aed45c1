"""Save and restore the state of the package's own objects, without pickle.

An object's state is its public attributes. The private ones must follow from its settings.
"""

import json
import re
from dataclasses import dataclass, fields, is_dataclass
from functools import cached_property
from pathlib import Path
from pkgutil import resolve_name
from typing import Any

import numpy as np

from mri_kfcs.core import Array, parsing
from mri_kfcs.io import publish

_OWN_RECORD = re.compile(r"(mri_kfcs(?:\.[a-z]\w*)*\._[a-z]\w*):\w+")


class CannotSave(Exception):
    """A user's method holds something that only pickle could save. The message says what."""


@dataclass
class UserState:
    """All the attributes of a user's method, public or not.

    `obstacle` says why they are not its whole state, if they are not.
    """

    values: dict[str, Any]
    obstacle: str = ""

    @classmethod
    def of(cls, method: object) -> "UserState":
        """Take the attributes of a `method`, which it goes on changing."""
        for kind in type(method).__mro__:
            for name, value in vars(kind).items():
                is_shared = isinstance(value, list | dict | set) and not name.startswith("__")
                if is_shared or (name == "__slots__" and value):
                    return cls(vars(method), f"its class holds {name}")
        return cls(vars(method))

    def check(self) -> None:
        """Raise CannotSave unless the state is just arrays, numbers, text and their containers."""
        if self.obstacle:
            raise CannotSave(self.obstacle)
        for name, value in self.values.items():
            if not _is_plain(value):
                raise CannotSave(f"its attribute {name} is more than arrays, numbers and text")


def _is_plain(value: Any, depth: int = 0) -> bool:
    """Tell whether a value would come back from a checkpoint just as it is."""
    if type(value) is np.ndarray or isinstance(value, np.generic):
        return value.dtype.kind in "biufc"
    if depth > 16:  # it may hold itself
        return False
    if type(value) is dict and all(type(key) is str for key in value):
        value = list(value.values())
    if type(value) in (list, tuple):
        return all(_is_plain(item, depth + 1) for item in value)
    return value is None or type(value) in (bool, int, float, complex, str)


class Snapshot:
    """A tree of plain values and the arrays that it refers to."""

    def __init__(self, tree: Any, arrays: dict[str, Array]) -> None:
        self._tree, self._arrays = tree, arrays
        self._seen: dict[int, tuple[str, Any]] = {}  # an array held in two places is saved once

    @classmethod
    def of(cls, state: dict[str, Any]) -> "Snapshot":
        """Copy a `state`, so that the run may go on while it is saved."""
        snapshot = cls({}, {})
        snapshot._tree = {name: snapshot._encode(value) for name, value in state.items()}
        return snapshot

    @classmethod
    def read(cls, path: Path) -> "Snapshot":
        """Read a checkpoint file."""
        with parsing("the checkpoint"), np.load(path, allow_pickle=False) as file:
            arrays = dict(file)
            return cls(json.loads(arrays.pop("tree").tobytes()), arrays)

    def write(self, path: Path) -> None:
        """Write a checkpoint file, which replaces the last one in a single step."""
        scratch = path.with_suffix(".new")
        arrays: dict[str, Any] = {"tree": np.frombuffer(json.dumps(self._tree).encode(), np.uint8)}
        arrays |= self._arrays
        with scratch.open("wb") as file:
            np.savez(file, **arrays)
        publish(scratch, path)

    def get(self, name: str, fresh: Any = None) -> Any:
        """Return a saved value. An object is restored into `fresh`, made with the same settings."""
        with parsing("the checkpoint"):
            return self._decode(self._tree[name], fresh)

    def _encode(self, value: Any) -> Any:
        """Turn a value into a tree that JSON can hold, and set its arrays aside."""
        if isinstance(value, np.ndarray | np.generic | complex):
            return self._encode_array(value)
        if value is None or isinstance(value, str | int | float):
            return value
        if isinstance(value, list | tuple):
            return {"list" if isinstance(value, list) else "tuple": [*map(self._encode, value)]}
        if isinstance(value, dict):
            return {"dict": {key: self._encode(item) for key, item in value.items()}}
        kind = type(value)
        if isinstance(value, UserState):
            value.check()
        if is_dataclass(value):
            state = {item.name: self._encode(getattr(value, item.name)) for item in fields(value)}
            return {"record": state, "class": f"{kind.__module__}:{kind.__name__}"}
        return {"object": {name: self._encode(getattr(value, name)) for name in _state_of(value)}}

    def _encode_array(self, value: Any) -> dict[str, Any]:
        """Set a copy of an array or a scalar aside, and return the tree's reference to it."""
        key, _ = self._seen.setdefault(id(value), (str(len(self._arrays)), value))
        if key not in self._arrays:
            self._arrays[key] = np.array(value)
        if isinstance(value, np.ndarray):
            return {"array": key}
        return {"scalar": key, "python": type(value) is complex}

    def _decode(self, node: Any, fresh: Any = None) -> Any:
        """Turn a tree back into its value. An object's state is set on the `fresh` one."""
        match node:
            case {"array": key}:
                return self._arrays[key]
            case {"scalar": key, "python": python}:
                return self._arrays[key].item() if python else self._arrays[key][()]
            case {"list": items} | {"tuple": items}:
                return (list if "list" in node else tuple)(map(self._decode, items))
            case {"dict": items}:
                return {key: self._decode(item) for key, item in items.items()}
            case {"record": items, "class": name}:
                return _own_dataclass(name)(**self._decode({"dict": items}))
            case {"object": items}:
                state = {key: self._decode(item, vars(fresh)[key]) for key, item in items.items()}
                vars(fresh).update(state)
                return fresh
        return node


def _state_of(value: Any) -> list[str]:
    """Name the attributes that are an object's state: the public ones that are not cached."""
    return [
        name
        for name in vars(value)
        if name[0] != "_" and not isinstance(getattr(type(value), name, None), cached_property)
    ]


def _own_dataclass(name: str) -> type:
    """Return the dataclass "module:name". A checkpoint may name nothing outside this package."""
    match = _OWN_RECORD.fullmatch(name)
    kind = resolve_name(name) if match else None
    if not (
        match and isinstance(kind, type) and is_dataclass(kind) and kind.__module__ == match[1]
    ):
        raise ValueError("not one of the package's records")
    return kind
