"""How the tuned loops are compiled, and how their machine code is kept and loaded again."""

from collections.abc import Callable
from contextlib import suppress
from functools import cache
from typing import Any, TypeVar, cast

import numba
from numba.core.caching import FunctionCache
from numba.core.runtime import rtsys

from mri_kfcs.core import log

Function = TypeVar("Function", bound=Callable[..., Any])

_OPTIONS: dict[str, Any] = {
    "nogil": True,
    "fastmath": True,
    "error_model": "numpy",
    "no_cfunc_wrapper": True,  # no C code calls a kernel
}


class _MachineCodeCache(FunctionCache):
    """Numba's cache on disk, read without starting Numba's compiler, which takes 0.2 s."""

    def load_overload(self, signature: Any, context: Any) -> Any:
        """Return the machine code for these argument types, or None if it has to be compiled."""
        rtsys.initialize(context)
        with suppress(OSError):
            if code := self._load_overload(signature, context):
                return code
        _announce_compiling()
        return None


@cache
def _announce_compiling() -> None:
    """Say why nothing seems to happen, once in a process."""
    log.info("compiling for this processor, once after installing; it takes up to half a minute")


def kernel(function: Function) -> Function:
    """Compile on first use, release the GIL, and keep the machine code on disk."""
    compiled = numba.njit(**_OPTIONS)(function)
    with suppress(RuntimeError):  # no folder is writable, so each process compiles for itself
        compiled._cache = _MachineCodeCache(function)
    return cast(Function, compiled)


def inline(function: Function) -> Function:
    """Compile a part of a kernel. It may not allocate, and so need not count references."""
    options = {"forceinline": True, "_nrt": False, "no_cpython_wrapper": True}
    return cast(Function, numba.njit(**options, **_OPTIONS)(function))
