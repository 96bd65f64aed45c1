"""Rules that choose which coefficients join the support."""

from typing import Protocol

import numpy as np
from scipy import linalg

from mri_kfcs.core import Array
from mri_kfcs.filters.papers._state import Observation

_MOST = 2500  # coefficients in a support, so that the dense covariance stays affordable


class Addition(Protocol):
    def __call__(self, seen: Observation, support: Array, found: Array) -> Array:
        """The indices to add, given what the sparse solver `found` in the residual."""


def largest_first(found: Array, support: Array, above: float = 0.0) -> Array:
    size = np.abs(found)
    size[support] = 0
    order = np.argsort(-size, kind="stable")
    return order[size[order] > above]


def energy_support(values: Array, share: float) -> Array:
    """The fewest coefficients that hold `share` of the energy."""
    order = largest_first(values, np.zeros(0, int))
    total = np.cumsum(np.abs(values[order]) ** 2)
    return order[: np.searchsorted(total, share * total[-1]) + 1] if len(order) else order


class Threshold:
    """All above `threshold`, or the `most` largest of them once there is a support."""

    def __init__(self, threshold: float, most: int | None = None) -> None:
        self._threshold, self._most = threshold, most

    def __call__(self, seen: Observation, support: Array, found: Array) -> Array:
        return largest_first(found, support, self._threshold)[
            : self._most if len(support) else None
        ]


class SingularValue:
    """The KF-ModCS paper's rules 1 and 2, which keep the support's columns well conditioned.

    Rule 1 adds as many as leave the smallest singular value above `fixed_value`. Rule 2 keeps the
    last frame's threshold while that value stays within `bounds`. With no `fixed_value`, the
    paper's chart sets one from the first frame.
    """

    def __init__(
        self, rule: int, fixed_value: float | None = None, bounds: tuple[float, float] | None = None
    ) -> None:
        self._rule, self._bounds = rule, bounds
        self.fixed_value = fixed_value
        self.threshold: float | None = None

    def __call__(self, seen: Observation, support: Array, found: Array) -> Array:
        if self.fixed_value is None:
            self.fixed_value = chart_value(len(energy_support(found, 0.999)) / seen.sensing.rows)
        low, high = self._bounds or (self.fixed_value - 0.15, self.fixed_value + 0.35)
        room = max(min(seen.sensing.rows, _MOST) - len(support), 0)
        candidates = largest_first(found, support)[:room]
        gram, floor = seen.gram(np.append(support, candidates)), self.fixed_value
        if self._rule == 2 and self.threshold is not None:
            count = np.count_nonzero(np.abs(found[candidates]) >= self.threshold)
            size = len(support) + count
            if _conditioned(gram[:size, :size], low) < size:
                floor = low
            elif _conditioned(gram[:size, :size], high) == size:
                floor = 0.99 * high
            else:
                return candidates[:count]
        added = candidates[: max(_conditioned(gram, floor) - len(support), 0)]
        if len(added):  # the paper's infinite threshold would stop all later additions
            self.threshold = float(np.abs(found[added[-1]]))
        return added


def chart_value(support_per_sample: float) -> float:
    return 0.7 - 0.1 * sum(support_per_sample > edge for edge in (0.2, 0.22, 0.25, 0.27))


def _conditioned(gram: Array, floor: float) -> int:
    """How many leading columns have all singular values above `floor`.

    One Cholesky factorisation of the shifted Gram matrix fails exactly where they stop.
    """
    if not len(gram):
        return 0
    failed = linalg.get_lapack_funcs("potrf", (gram,))(gram - floor**2 * np.eye(len(gram)))[1]
    return int(failed) - 1 if failed else len(gram)
