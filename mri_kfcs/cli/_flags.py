"""Flags that several commands share, and flags made from settings classes."""

from argparse import SUPPRESS, ArgumentParser, Namespace
from collections.abc import Collection
from dataclasses import Field, fields
from pathlib import Path
from typing import Any

from mri_kfcs.calibration import CalibrationSettings
from mri_kfcs.core import Settings
from mri_kfcs.filters import DEFAULT_METHOD, METHODS
from mri_kfcs.io import ReadOptions

METHOD_SETTINGS = [entry.settings for entry in METHODS.values()]


def add_output(parser: ArgumentParser, metavar: str, meaning: str) -> None:
    parser.add_argument("-o", "--output", type=Path, required=True, metavar=metavar, help=meaning)
    parser.add_argument("--overwrite", action="store_true", help="replace an existing output")


def add_reconstruction(
    parser: ArgumentParser, several: str = "", reading: Collection[str] = ()
) -> None:
    """The flags that shape a reconstruction. With `several` methods, that names the usual ones."""
    listed = "; ".join(f"{name}: {entry.summary}" for name, entry in METHODS.items())
    if several:
        parser.add_argument(
            "--method",
            nargs="+",
            action="extend",
            metavar="M",
            help=f"{listed} (default: {several})",
        )
    else:
        parser.add_argument(
            "--method", default=DEFAULT_METHOD, metavar="M", help=f"{listed} (default: %(default)s)"
        )
    parser.add_argument(
        "--threads",
        type=int,
        metavar="N",
        help="threads for one reconstruction (default: the cores, up to 4)",
    )
    add_settings(parser, "settings of the method", *METHOD_SETTINGS)
    add_settings(parser, "calibration", CalibrationSettings)
    add_reading(parser, reading)


def add_reading(parser: ArgumentParser, only: Collection[str] = ()) -> None:
    add_settings(parser, "what the input leaves open", ReadOptions, only=only)


def add_settings(
    parser: ArgumentParser, title: str, *kinds: type[Settings], only: Collection[str] = ()
) -> None:
    group = parser.add_argument_group(title)
    for item in {item.name: item for kind in kinds for item in fields(kind)}.values():
        if only and item.name not in only:
            continue
        flag, meaning = "--" + item.name.replace("_", "-"), item.metadata["help"]
        if "choices" in item.metadata:
            meaning += ": " + ", ".join(item.metadata["choices"])
        if isinstance(item.default, bool):
            group.add_argument(flag, action="store_true", default=SUPPRESS, help=meaning)
        else:
            meaning += f" (default: {_default(item, kinds)})"
            form: dict[str, Any] = {"type": type(item.default)}
            form |= {k: v for k, v in item.metadata.items() if k in ("type", "nargs", "metavar")}
            group.add_argument(flag, default=SUPPRESS, help=meaning, **form)


def _default(item: Field[Any], kinds: Collection[type[Settings]]) -> str:
    if item.default is None:
        return str(item.metadata.get("otherwise", "from the input"))
    usual, *others = dict.fromkeys(getattr(k, item.name) for k in kinds if hasattr(k, item.name))
    words = [str(usual)]
    for value in others:
        users = (
            n for n, entry in METHODS.items() if getattr(entry.settings, item.name, 0) == value
        )
        words.append(f"{value} for {', '.join(users)}")
    return "; ".join(words)


def reconstruction_settings(arguments: Namespace) -> dict[str, Any]:
    return given_settings(arguments, *METHOD_SETTINGS, CalibrationSettings, ReadOptions)


def given_settings(arguments: Namespace, *kinds: type[Settings]) -> dict[str, Any]:
    """Only the settings that the user typed."""
    names = {item.name for kind in kinds for item in fields(kind)}
    return {name: value for name, value in vars(arguments).items() if name in names}
