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


def add_output(parser: ArgumentParser, metavar: str, help_text: str) -> None:
    """Add the required -o/--output flag, and --overwrite."""
    parser.add_argument("-o", "--output", type=Path, required=True, metavar=metavar, help=help_text)
    parser.add_argument("--overwrite", action="store_true", help="replace an existing output")


def add_reconstruction(
    parser: ArgumentParser, several: str = "", reading: Collection[str] = ()
) -> None:
    """Add the flags of a reconstruction: --method, --threads, and every setting.

    If `several` is given, --method takes several names, and its help shows `several` as the
    default. If `reading` is given, only the read options that it names get flags.
    """
    listed = "; ".join(f"{name}: {entry.summary}" for name, entry in METHODS.items())
    listed += "; or my_module:MyMethod, your own"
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
    add_read_options(parser, reading)


def add_read_options(parser: ArgumentParser, only: Collection[str] = ()) -> None:
    """Add the flags of `ReadOptions`: all of them, or `only` those named."""
    add_settings(parser, "what the input leaves open", ReadOptions, only=only)


def add_settings(
    parser: ArgumentParser, title: str, *kinds: type[Settings], only: Collection[str] = ()
) -> None:
    """Add a group of flags, one for each field of the settings classes, or `only` those named.

    A flag that the user does not type is absent from the parsed arguments.
    """
    group = parser.add_argument_group(title)
    settings = {setting.name: setting for kind in kinds for setting in fields(kind)}
    for name, setting in settings.items():
        if not only or name in only:
            flag = "--" + name.replace("_", "-")
            group.add_argument(flag, default=SUPPRESS, **_argparse_options(setting, kinds))


def _argparse_options(setting: Field[Any], kinds: Collection[type[Settings]]) -> dict[str, Any]:
    """Return the keyword arguments of `add_argument` for a setting's flag: its type and help."""
    metadata = setting.metadata
    help_text = metadata["help"]
    if "choices" in metadata:
        help_text += ": " + ", ".join(metadata["choices"])
    if isinstance(setting.default, bool):
        return {"action": "store_true", "help": help_text}
    help_text += f" (default: {_describe_default(setting, kinds)})"
    declared = {key: metadata[key] for key in ("type", "nargs", "metavar") if key in metadata}
    return {"type": type(setting.default), "help": help_text, **declared}


def _describe_default(setting: Field[Any], kinds: Collection[type[Settings]]) -> str:
    """Return a setting's default for its help, naming any methods that have another."""
    if setting.default is None:
        return str(setting.metadata.get("otherwise", "from the input"))
    name = setting.name
    usual, *others = dict.fromkeys(getattr(kind, name) for kind in kinds if hasattr(kind, name))
    phrases = [str(usual)]
    for value in others:
        methods = [
            method for method, entry in METHODS.items() if getattr(entry.settings, name, 0) == value
        ]
        phrases.append(f"{value} for {', '.join(methods)}")
    return "; ".join(phrases)


def reconstruction_settings(arguments: Namespace) -> dict[str, Any]:
    """Return the method, calibration and read settings that the user typed, by name."""
    return given_settings(arguments, *METHOD_SETTINGS, CalibrationSettings, ReadOptions)


def given_settings(arguments: Namespace, *kinds: type[Settings]) -> dict[str, Any]:
    """Return the settings of these classes that the user typed, by name."""
    names = {setting.name for kind in kinds for setting in fields(kind)}
    return {name: value for name, value in vars(arguments).items() if name in names}
