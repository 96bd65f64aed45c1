"""Names that load on first use, so that the command starts at once."""

import ast
import sys
from collections.abc import Callable
from importlib import import_module
from pathlib import Path
from typing import Any


def load(target: str) -> Any:
    """The object that "module:name" names. Only the package's own tables call this."""
    module, name = target.split(":")
    return getattr(import_module(module), name)


def door(package: str) -> tuple[Callable[[str], Any], Callable[[], list[str]]]:
    """A package's `__getattr__` and `__dir__`, for what it imports under `if TYPE_CHECKING`.

    That one list then serves the reader, the type checker and the running program.
    """
    module = sys.modules[package]
    homes = {
        alias.name: line.module
        for block in ast.parse(Path(str(module.__file__)).read_bytes()).body
        if isinstance(block, ast.If)
        for line in block.body
        if isinstance(line, ast.ImportFrom)
        for alias in line.names
    }

    def find(name: str) -> Any:
        if name not in homes:
            raise AttributeError(f"module {package!r} has no attribute {name!r}")
        return load(f"{homes[name]}:{name}")

    return find, lambda: sorted(module.__all__)
