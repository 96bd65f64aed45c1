"""Find out what a user's class offers: its methods, its settings, and the state of its code."""

import inspect
from collections.abc import Mapping
from contextlib import suppress
from pathlib import PurePath
from typing import Any

import numpy as np
import xxhash

from mri_kfcs.filters.user._protocol import Method


def defines(kind: type[Method], name: str) -> bool:
    """Tell whether a user's class has a `step` or a `solve` of its own."""
    return getattr(kind, name) is not getattr(Method, name)


def constructor_parameters(kind: type[Method]) -> dict[str, inspect.Parameter]:
    """Return the parameters of a class's constructor that can be given by name."""
    return {
        name: parameter
        for name, parameter in inspect.signature(kind).parameters.items()
        if parameter.kind in (parameter.POSITIONAL_OR_KEYWORD, parameter.KEYWORD_ONLY)
    }


def class_settings(kind: type[Method]) -> dict[str, Any]:
    """Return the public attributes of a class that are numbers, text or tuples."""
    values = {name: getattr(kind, name, None) for name in dir(kind) if name[0] != "_"}
    return {k: v for k, v in values.items() if isinstance(v, int | float | str | tuple | np.number)}


def public_values(method: Method) -> dict[str, Any]:
    """Return what an instance that has seen no frame holds in public, which are its settings."""
    own = {k: v for k, v in vars(method).items() if k[0] != "_" and v is not None}
    return class_settings(type(method)) | own


def recordable(settings: Mapping[str, Any]) -> dict[str, Any]:
    """Return settings as values that JSON can hold, and that are the same in every run."""
    return {name: _plain(value) for name, value in settings.items()}


def _plain(value: Any) -> Any:
    """Return a number or text as it is, and describe what a record cannot hold."""
    if isinstance(value, np.number | np.bool_):
        value = value.item()
    if value is None or isinstance(value, int | float | str):
        return value
    if isinstance(value, list | tuple):
        return [*map(_plain, value)]
    if isinstance(value, dict):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, np.ndarray):
        return f"array of {value.shape}, digest {xxhash.xxh3_64_hexdigest(value.tobytes())}"
    if isinstance(value, PurePath):  # whose name may be a patient's
        return f"path, digest {xxhash.xxh3_64_hexdigest(bytes(value))}"
    if isinstance(value, complex):
        return str(value)
    return getattr(value, "__qualname__", type(value).__qualname__)


def code_digest(kind: type[Method]) -> str:
    """Return a digest of the source of a class and its bases, as far as Python has kept it."""
    digest = xxhash.xxh3_64()
    for base in kind.__mro__:
        if base not in Method.__mro__:
            with suppress(OSError, TypeError):
                digest.update(inspect.getsource(base).encode())
    return digest.hexdigest()
