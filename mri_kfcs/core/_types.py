"""Type aliases that the whole package shares."""

import os
from typing import Any, TypeAlias

import numpy as np

Array: TypeAlias = np.ndarray[Any, np.dtype[Any]]
Real: TypeAlias = Any  # a Python float or a NumPy scalar, whose precision a kernel keeps
Shape: TypeAlias = tuple[int, int]
PathLike = str | os.PathLike[str]
