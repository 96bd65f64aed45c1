"""Flags that several commands share, and flags made from settings classes."""

from argparse import SUPPRESS, ArgumentParser, Namespace
from dataclasses import fields
from pathlib import Path
from typing import Any

from mri_kfcs._settings import DEFAULT_METHOD, METHODS, Settings

METHOD_SETTINGS = [entry.settings for entry in METHODS.values()]


def add_output(parser: ArgumentParser, metavar: str, meaning: str) -> None:
    parser.add_argument("-o", "--output", type=Path, required=True, metavar=metavar, help=meaning)
    parser.add_argument("--overwrite", action="store_true", help="replace an existing output")


def add_method(parser: ArgumentParser) -> None:
    listed = "; ".join(f"{name}: {entry.summary}" for name, entry in METHODS.items())
    parser.add_argument(
        "--method", default=DEFAULT_METHOD, metavar="M", help=f"{listed} (default %(default)s)"
    )
    parser.add_argument("--threads", type=int, metavar="N", help="default: the cores, up to 4")
    add_settings(parser, "settings of the method", *METHOD_SETTINGS)


def add_settings(parser: ArgumentParser, title: str, *kinds: type[Settings]) -> None:
    group = parser.add_argument_group(title)
    for item in {item.name: item for kind in kinds for item in fields(kind)}.values():
        flag, meaning = "--" + item.name.replace("_", "-"), item.metadata["help"]
        if "choices" in item.metadata:
            meaning += ": " + ", ".join(item.metadata["choices"])
        defaults = {getattr(kind, item.name) for kind in kinds if hasattr(kind, item.name)}
        if isinstance(item.default, bool):
            group.add_argument(flag, action="store_true", default=SUPPRESS, help=meaning)
        else:
            meaning += f" (default {item.default})" if item.default and len(defaults) == 1 else ""
            group.add_argument(flag, type=type(item.default), default=SUPPRESS, help=meaning)


def given_settings(arguments: Namespace, *kinds: type[Settings]) -> dict[str, Any]:
    """Only the settings that the user typed."""
    names = {item.name for kind in kinds for item in fields(kind)}
    return {name: value for name, value in vars(arguments).items() if name in names}
