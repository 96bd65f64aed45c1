"""Settings as the keywords of a public function: their documentation, and which were given."""

import inspect
import textwrap
from collections.abc import Callable, Mapping
from dataclasses import Field, fields
from typing import Any, TypeVar

from mri_kfcs.core._settings import Settings

Documented = TypeVar("Documented", bound=Callable[..., Any])


def given_keywords(arguments: Mapping[str, Any], *kinds: type[Settings]) -> dict[str, Any]:
    """Return those of a function's `arguments` that are settings of these `kinds`, and not None."""
    names = {item.name for kind in kinds for item in fields(kind)}
    return {name: value for name, value in arguments.items() if name in names and value is not None}


def with_settings_listed(*kinds: type[Settings]) -> Callable[[Documented], Documented]:
    """Make a decorator that documents each keyword that is a setting, in the words of its flag."""
    declared = {item.name: item for kind in reversed(kinds) for item in fields(kind)}

    def document(function: Documented) -> Documented:
        names = [name for name in inspect.signature(function).parameters if name in declared]
        section = [
            "Other Parameters",
            "----------------",
            *(line for name in names for line in _describe(declared[name])),
        ]
        before, examples, after = (inspect.getdoc(function) or "").partition("Examples\n")
        function.__doc__ = before + "\n".join(section) + "\n\n" + examples + after
        return function

    return document


def _describe(setting: Field[Any]) -> list[str]:
    """Return the lines that document one setting, in NumPy's style."""
    declared = setting.metadata
    kind = declared.get("type", type(setting.default)).__name__.replace("Path", "path or array")
    if "choices" in declared:
        kind = "{" + ", ".join(map(repr, declared["choices"])) + "}"
    if "nargs" in declared:
        kind = f"({', '.join([kind] * declared['nargs'])})"
    default = repr(setting.default)
    if setting.default is None:
        default = declared.get("otherwise", "from the input")
    meaning = f"{declared['help'][0].upper()}{declared['help'][1:]}. Default: {default}."
    lines = textwrap.wrap(meaning, 96, initial_indent="    ", subsequent_indent="    ")
    return [f"{setting.name} : {kind}, optional", *lines]
