"""Rules that choose which coefficients leave the support."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from mri_kfcs.core import Array
from mri_kfcs.filters.papers._addition import SingularValue
from mri_kfcs.filters.papers._state import Observation, State


@dataclass(frozen=True)
class Evidence:
    seen: Observation
    previous: State
    current: State  # after the additions
    sparse_estimate: Array  # the first update plus what the sparse solver found


class Deletion(Protocol):
    def __call__(self, evidence: Evidence) -> Array:
        """The indices to delete."""


def _below(state: State, threshold: float) -> Array:
    return state.support[np.abs(state.mean[state.support]) < threshold]


class Small:
    def __init__(self, threshold: float) -> None:
        self._threshold = threshold

    def __call__(self, evidence: Evidence) -> Array:
        return _below(evidence.current, self._threshold)


class Lasting:
    """Coefficients that stayed under `threshold` for `window` frames, or if `constant`, that
    moved less than it. With `settled`, only once the support has not changed for that long.
    """

    def __init__(
        self, threshold: float, window: int, settled: int = 0, constant: bool = False
    ) -> None:
        self._threshold = threshold
        self._window = window
        self._settled = settled
        self._constant = constant
        self.history: list[Array] = []
        self.unchanged = 0

    def __call__(self, evidence: Evidence) -> Array:
        support = evidence.current.support
        values = np.full_like(evidence.current.mean, np.nan)  # time off the support does not count
        values[support] = evidence.current.mean[support]
        self.history = [*self.history, values][-self._window :]
        self.unchanged = self.unchanged + 1 if len(support) == len(evidence.previous.support) else 0
        if len(self.history) < self._window or self.unchanged < self._settled:
            return support[:0]
        recent = np.array(self.history)[:, support]
        recent = recent - recent.mean(axis=0) if self._constant else recent
        deleted = support[np.mean(np.abs(recent) ** 2, axis=0) < self._threshold**2]
        self.unchanged = 0 if len(deleted) else self.unchanged
        return deleted


class BelowSmallest:
    """The KF-ModCS paper's rules, from the smallest coefficient of the last frame's support.

    Rule 1 is its equation 23. Rule 2 is its equation 24, with the simulations' C as the `factor`.
    """

    def __init__(self, rule: int, addition: SingularValue, factor: float | None) -> None:
        self._rule, self._addition, self._factor = rule, addition, factor

    def __call__(self, evidence: Evidence) -> Array:
        previous, current, seen = evidence.previous, evidence.current, evidence.seen
        if not len(previous.support):
            return previous.support
        smallest = float(np.abs(previous.mean[previous.support]).min())
        if self._rule == 1:
            misfit = np.linalg.lstsq(
                seen.sensing.columns(current.support), seen.residual(evidence.sparse_estimate)
            )[0]
            return _below(current, 0.7 * smallest - float(np.abs(misfit).max()))
        factor = 1.2 - (self._addition.fixed_value or 0.7) if self._factor is None else self._factor
        return _below(current, factor * smallest)
