"""The base of all settings: declared once, with their help and limits, and checked."""

import difflib
import math
from collections.abc import Iterable, Mapping, Sized
from dataclasses import dataclass, field, fields
from numbers import Integral, Real
from typing import Any, TypeVar

from mri_kfcs.core._errors import InputError


def setting(default: Any, meaning: str, **limits: Any) -> Any:
    """Declare a setting, as a dataclass field with its `meaning` as the help text.

    `limits` may hold `least`, `most`, `choices`, `type` and `nargs`. With `or_one`, a single number
    stands for all `nargs`. `otherwise` says in words what a default of None stands for.
    """
    return field(default=default, metadata={"help": meaning, **limits})


def spacing_setting() -> Any:
    """Declare the setting for the pixel spacing in mm: two numbers, or one for both."""
    limits = {"type": float, "nargs": 2, "metavar": ("DY", "DX"), "least": 1e-6, "or_one": True}
    return setting(None, "size of an image's pixels", **limits)


def period_setting() -> Any:
    """Declare the setting for the frame period in ms."""
    return setting(None, "time from one frame to the next", type=float, least=1e-6)


@dataclass(frozen=True)
class Settings:
    """The base of all settings: each field is checked against its type and limits."""

    def __post_init__(self) -> None:
        """Check each setting, and store it as its plain Python type."""
        for item in fields(self):
            value, limits = getattr(self, item.name), item.metadata
            kind = limits.get("type", type(item.default))
            if kind not in _KINDS or (value is None and item.default is None):
                continue
            check = _checked_tuple if "nargs" in limits else check_setting
            object.__setattr__(self, item.name, check(item.name, value, kind, limits))

    def chosen(self) -> dict[str, Any]:
        """Return the settings that are not at their default."""
        values = {item: getattr(self, item.name) for item in fields(self)}
        return {item.name: value for item, value in values.items() if value != item.default}


Kind = TypeVar("Kind", bound=Settings)


def build_settings(kind: type[Kind], given: Mapping[str, Any], owner: str) -> Kind:
    """Make settings of this `kind` from those `given`, and refuse names that `owner` lacks."""
    names = [item.name for item in fields(kind)]
    for name in given:
        if name not in names:
            remedy = suggest(name, names) if names else "it has none"
            raise InputError(f"{owner} has no setting {name!r}; {remedy}")
    return kind(**given)


def suggest(wrong: object, valid: Iterable[str]) -> str:
    """Return advice for a mistyped name: the nearest of the `valid` ones, or else all of them."""
    valid = list(valid)
    near = difflib.get_close_matches(str(wrong).lower(), valid, 1)
    return f"did you mean {near[0]!r}?" if near else f"choose from {', '.join(valid)}"


def check_setting(name: str, value: Any, kind: type, limits: Mapping[str, Any]) -> Any:
    """Return the setting `name` as the type `kind`, or refuse it if it breaks its `limits`."""
    accepted, noun = _KINDS[kind]
    if not isinstance(value, accepted) or isinstance(value, bool) != (kind is bool):
        raise InputError(f"{name} is {value!r}; it must be {noun}")
    value = kind(value)
    if value not in limits.get("choices", [value]):
        raise InputError(f"{name} is {value!r}; {suggest(value, limits['choices'])}")
    if kind in (int, float):
        least, most = limits.get("least", -math.inf), limits.get("most", math.inf)
        if not (math.isfinite(value) and least <= value <= most):
            span = f"at least {least:g}" if most == math.inf else f"from {least:g} to {most:g}"
            raise InputError(f"{name} is {value}; it must be {span}")
    return value


def _checked_tuple(name: str, values: Any, kind: type, limits: Mapping[str, Any]) -> Any:
    """Return a setting of `nargs` numbers as a tuple, with each of them checked."""
    count = limits["nargs"]
    if limits.get("or_one") and isinstance(values, Real):
        values = (values,) * count
    if not (isinstance(values, Sized) and isinstance(values, Iterable) and len(values) == count):
        raise InputError(f"{name} is {values!r}; give {count} numbers")
    return tuple(check_setting(name, value, kind, limits) for value in values)


# For each type of setting: what may be given for it, and what messages call that.
_KINDS: dict[type, tuple[type, str]] = {
    bool: (bool, "true or false"),
    int: (Integral, "a whole number"),
    float: (Real, "a number"),
    str: (str, "text"),
}
