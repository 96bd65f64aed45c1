"""Wait a moment for another thread without sleeping, and without holding the GIL.

Waking a sleeping thread can take 0.3 ms in a virtual machine, as long as a piece of work does.
These waits are only hints; the queues in `_threads` decide what runs.
"""

from typing import Any

import numpy as np
from numba import types
from numba.extending import intrinsic

from mri_kfcs.core import Array
from mri_kfcs.kernels._compile import kernel

_PATIENCE = 400_000  # turns of a few nanoseconds each
_HEAD_START = 3_000  # for the other thread to let go of the GIL, or this one would sleep on it


def new_counter() -> Array:
    return np.zeros(1, np.int64)


@intrinsic
def _read_afresh(typing: Any, counter: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.load_atomic(
            context.make_array(counter)(context, builder, args[0]).data, "monotonic", 8
        )

    return types.int64(counter), emit


@kernel
def wait_for_change(counter: Array, seen: int, raised: Array, linger: bool) -> float:
    """Add one to `raised`, then wait until `counter` is not `seen`, for about 2 ms at most."""
    raised[0] += 1
    idle = 2.0
    for _ in range(_PATIENCE):
        if _read_afresh(counter) != seen:
            break
        idle = np.sqrt(idle + 1)  # slow, and leaves the core's other units free
    for _ in range(_HEAD_START * linger):
        idle = np.sqrt(idle + 1)
    return idle
