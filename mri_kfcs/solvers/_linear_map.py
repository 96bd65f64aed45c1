"""One face for matrices and operators, which forms an operator's columns only on request."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from mri_kfcs.core import Array, InputError

Action = Callable[[Array], Array]
MAX_DENSE = 8192  # unknowns, for methods whose covariance covers them all


class LinearMap:
    def __init__(
        self, shape: tuple[int, int], forward: Action, adjoint: Action, is_complex: bool
    ) -> None:
        self.rows, self.size = shape
        self.forward, self.adjoint, self.is_complex = forward, adjoint, is_complex
        self.matrix: Array | None = None
        self._columns: dict[int, Array] = {}

    @classmethod
    def of(cls, operator: Any) -> "LinearMap":
        """From a matrix, or from anything with `matvec` and `rmatvec`, as PyLops operators have."""
        if isinstance(operator, LinearMap):
            return operator
        is_complex = np.iscomplexobj(operator)
        if hasattr(operator, "rmatvec"):
            return cls(operator.shape, operator.matvec, operator.rmatvec, is_complex)
        matrix = np.asarray(operator.toarray() if hasattr(operator, "toarray") else operator)
        if matrix.ndim != 2 or matrix.dtype.kind not in "biufc":
            raise InputError(
                "give the sensing operator as a matrix of numbers or a PyLops operator"
            )
        matrix = matrix.astype(complex if is_complex else float, copy=False)
        wrapped = cls(matrix.shape, matrix.dot, matrix.conj().T.dot, is_complex)
        wrapped.matrix = matrix
        return wrapped

    def checked(self, samples: ArrayLike) -> Array:
        """As a flat vector in double precision, complex if either it or the operator is."""
        y = np.ravel(samples)
        if len(y) != self.rows or not np.isfinite(y).all():
            raise InputError(f"the operator has {self.rows} rows; give as many finite samples")
        return y.astype(complex if self.is_complex or np.iscomplexobj(y) else float)

    def columns(self, indices: Array) -> Array:
        if self.matrix is not None:
            return self.matrix[:, indices]
        wanted, dtype = [int(i) for i in indices], complex if self.is_complex else float
        if len(self._columns) > 2 * len(wanted) + 256:
            self._columns = {i: self._columns[i] for i in wanted if i in self._columns}
        for index in set(wanted) - self._columns.keys():
            self._columns[index] = self.forward(np.eye(1, self.size, index, dtype)[0])
        return np.array([self._columns[i] for i in wanted], dtype).reshape(-1, self.rows).T

    def whole(self, method: str) -> Array:
        if self.size > MAX_DENSE:
            raise InputError(
                f"{method} is dense, and takes up to {MAX_DENSE:,} unknowns; use the default, "
                "kf-modcs"
            )
        return self.columns(np.arange(self.size))

    @cached_property
    def norm(self) -> float:
        """A bound on the largest singular value, by power iteration."""
        vector = (
            np.random.default_rng(0)
            .normal(size=self.size)
            .astype(complex if self.is_complex else float)
        )
        for _ in range(30):
            vector = self.adjoint(self.forward(vector / (np.linalg.norm(vector) or 1)))
        return 1.03 * float(np.sqrt(np.linalg.norm(vector))) or 1.0
