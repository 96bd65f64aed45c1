"""A study: inputs, methods, and the settings to sweep. Read from TOML."""

import difflib
import glob
import tomllib
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from pathlib import Path
from typing import Any

from mri_kfcs.core import InputError, decode_text, naming_file
from mri_kfcs.filters import DEFAULT_METHOD, METHODS, find_method, names_own_method
from mri_kfcs.io import COMPANIONS, check_input, locate
from mri_kfcs.pipeline import SETTINGS
from mri_kfcs.simulation import PHANTOMS, SimulationSettings

_KEYS = {
    "": ("inputs", "methods", "settings", "simulate"),
    "settings": tuple(dict.fromkeys(item.name for kind in SETTINGS for item in fields(kind))),
    "simulate": tuple(item.name for item in fields(SimulationSettings)),
}
_LARGEST = 1 << 20


@dataclass(frozen=True)
class Study:
    """Inputs, and the methods and settings to try on each; a list of values is swept.

    With `simulate`, the inputs are undersampled first.
    """

    inputs: list[str]
    methods: list[Any] = field(default_factory=lambda: [DEFAULT_METHOD])
    settings: dict[str, Any] = field(default_factory=dict)
    simulate: dict[str, Any] | None = None

    def with_methods(self, methods: list[Any]) -> "Study":
        """Return the study for other methods, without the settings that only its own had."""
        dropped = _settings_of(self.methods) - _settings_of(methods)
        settings = {name: value for name, value in self.settings.items() if name not in dropped}
        return replace(self, methods=methods, settings=settings)


def _settings_of(methods: list[Any]) -> set[str]:
    """Return the names of the settings that any of these methods has. A wrong name has none."""
    known = [m for m in methods if not isinstance(m, str) or m in METHODS or names_own_method(m)]
    return {name for method in known for name in find_method(method).setting_names}


def read_study(path: Path, other_methods: Sequence[Any] = ()) -> Study:
    """Read and check a study file. Its paths and its modules are relative to itself.

    It may hold settings for the `other_methods` that will be run in place of its own.
    """
    with naming_file(path):
        check_input(path)
        if path.stat().st_size > _LARGEST:
            raise InputError("this is too large for a study file; check the path")
        top = _checked_keys(_parse(decode_text(path.read_bytes())), "")
        methods = [
            find_method(name, path.parent) if names_own_method(name) else name
            for name in _texts(top.get("methods", DEFAULT_METHOD), "methods")
        ]
        of_methods = _settings_of([*methods, *other_methods])
        settings = _checked_keys(top.get("settings", {}), "settings", of_methods)
        simulate = _checked_keys(top["simulate"], "simulate") if "simulate" in top else None
        for name in settings.keys() & set(COMPANIONS):
            texts = {text: str(_beside(path, text)) for text in _texts(settings[name], name)}
            settings[name] = [file if locate(file)[0] else text for text, file in texts.items()]
        inputs = []
        for text in _texts(top.get("inputs"), "inputs"):
            inputs += [text] if simulate is not None and text in PHANTOMS else _matches(path, text)
        return Study(inputs, methods, settings, simulate)


def _parse(text: str) -> dict[str, Any]:
    """Parse TOML, or refuse it with a remedy for the usual slips of a word processor."""
    try:
        return tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        remedy = "mend that line"
        if any(mark in text for mark in "“”‘’\xa0"):
            remedy = "replace curly quotes and no-break spaces with plain ones"
        elif "\\" in text:
            remedy = "write paths with / or between single quotes"
        raise InputError(f"this is not valid TOML: {error}; {remedy}") from None


def _checked_keys(table: Any, place: str, also: Collection[str] = ()) -> dict[str, Any]:
    """Return the TOML table called `place`, whose keys must be its usual ones or in `also`."""
    if not isinstance(table, Mapping):
        raise InputError(f"{place} must be a table; write [{place}] on a line of its own")
    values = {key.replace("-", "_"): value for key, value in table.items()}
    for key in values.keys() - {*_KEYS[place], *also}:
        table_name = f" in [{place}]" if place else ""
        raise InputError(f"the key {key!r} is unknown{table_name}; {_suggest_key(key, place)}")
    return values


def _suggest_key(wrong: str, place: str) -> str:
    """Name the known key that is most like a `wrong` one, and its table if that is another.

    `place` is the table of the study file in which the wrong key stands.
    """
    homes = {name: home for home in (*_KEYS, place) for name in _KEYS[home]}
    near = difflib.get_close_matches(wrong.lower(), homes, 1)
    if not near:
        return f"the keys here are {', '.join(_KEYS[place])}"
    home = homes[near[0]]
    if home == place:
        return f"did you mean {near[0]!r}?"
    return f"did you mean {near[0]!r} {f'under [{home}]' if home else 'above every table'}?"


def _texts(value: Any, name: str) -> list[str]:
    """Return the value of the key `name` as a list of text, or refuse it."""
    values = value if isinstance(value, list) else [value]
    if not values or not all(isinstance(item, str) and item.strip() for item in values):
        raise InputError(f'{name} must list at least one name in quotes, as in {name} = ["a", "b"]')
    if not all(item.isprintable() for item in values):
        raise InputError(
            f"{name} holds a control character; write paths with / or between single quotes"
        )
    return [item.strip() for item in values]


def _beside(study: Path, text: str) -> Path:
    """Resolve a path that a study file gives, against that file's folder or the home folder."""
    return study.parent / (Path.home() / text[2:] if text.startswith("~/") else text)


def _matches(study: Path, text: str) -> list[str]:
    """Expand a study's file pattern. One that matches nothing stays, to be reported as missing."""
    path = _beside(study, text)
    pattern = str(_beside(Path(glob.escape(str(study))), text))
    found = [] if path.exists() else glob.glob(pattern, recursive=True)  # noqa: PTH207
    return sorted(found) or [str(path)]
