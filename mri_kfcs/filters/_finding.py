"""Find the method that a user names, in the table or in the user's own code."""

import importlib
import re
import sys
import traceback
from functools import reduce
from pathlib import Path
from types import ModuleType
from typing import Any

from mri_kfcs.core import InputError, suggest
from mri_kfcs.filters._catalogue import METHODS, MethodEntry


def names_own_method(method: object) -> bool:
    """Tell whether something is text of the form module:Class."""
    return isinstance(method, str) and bool(re.fullmatch(r"\w[\w.]*:\w[\w.]*", method))


def find_method(method: Any, folder: Path | None = None) -> MethodEntry:
    """Return the entry of a method's name, of "module:Class", or of a user's class or instance.

    The module is sought on Python's path and in `folder`, which is the working one by default. As
    that runs its code, `method` must never come from a scan, a result or a client.
    """
    if isinstance(method, MethodEntry):
        return method
    if isinstance(method, str) and not names_own_method(method):
        if method in METHODS:
            return METHODS[method]
        is_own = re.search(r"[:./\\]", method)
        remedy = "name your own as my_module:MyMethod" if is_own else suggest(method, METHODS)
        raise InputError(f"there is no method {method!r}; {remedy}")

    from mri_kfcs.filters.user._entry import UserEntry

    if not isinstance(method, str):
        return UserEntry(method)
    module_name, name = method.split(":")
    module = _import(module_name.removesuffix(".py"), (folder or Path.cwd()).resolve())
    try:
        return UserEntry(reduce(getattr, name.split("."), module), f"{module.__name__}:{name}")
    except AttributeError:
        classes = [key for key, value in vars(module).items() if isinstance(value, type)]
        remedy = suggest(name, classes) if classes else "it defines no class"
        raise InputError(f"the module {module.__name__} has no {name!r}; {remedy}") from None


def _import(name: str, folder: Path) -> ModuleType:
    """Import the user's module, from `folder` if it is there, or say why that fails."""
    top = name.partition(".")[0]
    is_in_folder = (folder / f"{top}.py").is_file() or (folder / top).is_dir()
    if is_in_folder and str(folder) not in sys.path:
        sys.path.append(str(folder))  # last, so that nothing in it hides an installed package
        importlib.invalidate_caches()
    try:
        module = importlib.import_module(name)
    except Exception as error:
        raise InputError(_why_not_imported(name, error)) from error
    found = Path(getattr(sys.modules[top], "__file__", None) or folder).resolve()
    if (folder / f"{top}.py").is_file() and found != (folder / f"{top}.py").resolve():
        raise InputError(f"Python already has another module {top}, {found}; rename yours")
    return module


def _why_not_imported(name: str, error: Exception) -> str:
    """Word the failure to import a module, with the line of it that is at fault."""
    if isinstance(error, ModuleNotFoundError) and f"{name}.".startswith(f"{error.name}."):
        return (
            f"there is no module {name}; put its file in the working folder or beside the study, "
            "or set PYTHONPATH"
        )
    last = traceback.extract_tb(error.__traceback__)[-1]
    where = "" if last.filename.startswith("<") else f" ({Path(last.filename).name}:{last.lineno})"
    return f"importing {name} raised {type(error).__name__}: {error}{where}; mend it"
