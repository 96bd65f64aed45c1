"""A user's method as an entry like those in the table of methods."""

import pickle
import sys
import sysconfig
from collections.abc import Mapping
from contextlib import suppress
from copy import deepcopy
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import Any

import cloudpickle

from mri_kfcs.core import InputError, RunError, Shape
from mri_kfcs.filters._catalogue import MethodEntry, MethodSettings
from mri_kfcs.filters._method import Capabilities, FullMethod
from mri_kfcs.filters.user._adapter import UserMethod
from mri_kfcs.filters.user._protocol import Method
from mri_kfcs.filters.user._settings import (
    class_settings,
    code_digest,
    constructor_parameters,
    defines,
    public_values,
    recordable,
)

_EXAMPLE = "docs/python.md has an example"


@dataclass(frozen=True)
class UserSettings(MethodSettings):
    """The settings that a user's class is `given`, or that an instance of it has."""

    given: dict[str, Any] = field(default_factory=dict)

    def record(self) -> dict[str, Any]:
        """Return nothing, as the running method records these together with its defaults."""
        return {}

    def chosen(self) -> dict[str, Any]:
        return {f"method_{name}": value for name, value in recordable(self.given).items()}


class UserEntry(MethodEntry):
    """A user's class or instance, which is the `source` of a method for each series."""

    def __init__(self, source: Any, name: str | None = None) -> None:
        kind = source if isinstance(source, type) else type(source)
        if not issubclass(kind, Method):
            called = name or getattr(source, "__name__", f"this {kind.__name__}")
            raise InputError(
                f"{called} is no method; give a method's name, or a class that derives from "
                f"mri_kfcs.Method ({_EXAMPLE})"
            )
        module = "" if kind.__module__ == "__main__" else f"{kind.__module__}:"
        self.name = name or module + kind.__name__
        steps, solves = defines(kind, "step"), defines(kind, "solve")
        if not (steps or solves):
            raise InputError(f"{self.name} has neither step nor solve; write one ({_EXAMPLE})")
        self.source = source
        self._file = getattr(sys.modules.get(kind.__module__), "__file__", None)
        self.code_digest = code_digest(kind)
        self._can = Capabilities(
            step=steps, solve_windows=solves, take_whole_series=True, may_fail=True
        )

    @property
    def can(self) -> Capabilities:
        return self._can

    @property
    def setting_names(self) -> list[str]:
        """The settings of a class. An instance has been given its own already."""
        if not isinstance(self.source, type):
            return []
        return list(class_settings(self.source) | constructor_parameters(self.source))

    def make_settings(self, given: Mapping[str, Any]) -> UserSettings:
        """Take the settings of a class, and refuse them if its constructor needs more."""
        if not isinstance(self.source, type):
            return UserSettings(public_values(self.source))
        for name, parameter in constructor_parameters(self.source).items():
            if parameter.default is parameter.empty and name not in given:
                raise InputError(
                    f"{self.name} needs the setting {name!r}; give it, or give it a default"
                )
        return UserSettings(dict(given))

    def start(self, shape: Shape, settings: Any) -> FullMethod:
        make = partial(self._instance, settings.given)
        return UserMethod(shape, self.name, make, settings.given, self._file)

    def describe(self, given: dict[str, Any]) -> dict[str, Any]:
        own = {} if isinstance(self.source, type) else public_values(self.source)
        return recordable(own | given)

    def check_it_can_be_sent(self) -> None:
        """Refuse a method that cannot be pickled, and so cannot reach another process."""
        self.__getstate__()

    def _instance(self, given: dict[str, Any]) -> Method:
        """Make an instance that has seen no frame: a copy of the user's, or a new one."""
        if not isinstance(self.source, type):
            return deepcopy(self.source)
        parameters = constructor_parameters(self.source)
        method = self.source(**{k: v for k, v in given.items() if k in parameters})
        vars(method).update({k: v for k, v in given.items() if k not in parameters})
        return method

    # A worker unpickles the user's code only when it is needed, so that a failure is the job's own.

    def __getstate__(self) -> dict[str, Any]:
        state = {name: value for name, value in vars(self).items() if name != "source"}
        if "_pickled" in state:
            return state
        try:
            return state | {"_pickled": _pickled_with_its_code(self.source)}
        except Exception as error:
            raise InputError(
                f"{self.name} cannot be sent to a worker ({error}); make what cannot be pickled "
                "in its constructor, and give the class"
            ) from None

    @cached_property
    def source(self) -> Any:
        """The user's class or instance, as a worker gets it from the process that named it."""
        try:
            return pickle.loads(vars(self)["_pickled"])
        except Exception as error:
            raise RunError(
                f"a worker cannot load {self.name} ({error}); install what it imports there"
            ) from None


def _pickled_with_its_code(source: Any) -> bytes:
    """Pickle a class or an instance. Its module's code goes too, unless that is installed."""
    module = sys.modules.get(source.__module__)
    file = getattr(module, "__file__", None) or ""
    if module and file and not file.startswith(sysconfig.get_path("purelib")):
        cloudpickle.register_pickle_by_value(module)
        try:
            with suppress(Exception):  # it may hold what cannot be pickled, and yet be importable
                return cloudpickle.dumps(source)
        finally:
            cloudpickle.unregister_pickle_by_value(module)
    return cloudpickle.dumps(source)
