"""Rules that choose which coefficients leave the support."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from mri_kfcs.core import Array
from mri_kfcs.filters.papers._addition import SingularValue
from mri_kfcs.filters.papers._state import Observation, State


@dataclass(frozen=True)
class Evidence:
    """What a deletion rule may look at in one frame."""

    observation: Observation
    previous: State
    current: State  # after the additions
    sparse_estimate: Array  # the first update plus what the sparse solver found


class Deletion(Protocol):
    """A rule that chooses the papers' set of deletions, Δ_D."""

    def __call__(self, evidence: Evidence) -> Array:
        """Return the indices to delete from the current support."""


def _support_below(state: State, threshold: float) -> Array:
    """Return the indices in the support whose estimate is smaller than `threshold`."""
    return state.support[np.abs(state.mean[state.support]) < threshold]


class BelowThreshold:
    """The rule that deletes every coefficient smaller than a fixed `threshold`, α_del."""

    def __init__(self, threshold: float) -> None:
        self._threshold = threshold

    def __call__(self, evidence: Evidence) -> Array:
        return _support_below(evidence.current, self._threshold)


class Persistent:
    """The rule that deletes coefficients whose RMS over `window` frames is under `threshold`.

    If `constant`, it is their standard deviation that counts. Nothing is deleted until the support
    has kept its size for `settled` frames.
    """

    def __init__(
        self, threshold: float, window: int, settled: int = 0, constant: bool = False
    ) -> None:
        self._threshold = threshold
        self._window = window
        self._settled = settled
        self._constant = constant
        self.history: list[Array] = []
        self.frames_unchanged = 0

    def __call__(self, evidence: Evidence) -> Array:
        support = evidence.current.support
        values = np.full_like(evidence.current.mean, np.nan)  # time off the support does not count
        values[support] = evidence.current.mean[support]
        self.history = [*self.history, values][-self._window :]
        kept_its_size = len(support) == len(evidence.previous.support)
        self.frames_unchanged = self.frames_unchanged + 1 if kept_its_size else 0
        if len(self.history) < self._window or self.frames_unchanged < self._settled:
            return support[:0]
        recent = np.array(self.history)[:, support]
        if self._constant:
            recent = recent - recent.mean(axis=0)
        deleted = support[np.mean(np.abs(recent) ** 2, axis=0) < self._threshold**2]
        if len(deleted):
            self.frames_unchanged = 0
        return deleted


class BelowSmallest:
    """The KF-ModCS paper's deletion rules, which scale the last frame's smallest coefficient.

    Rule 1 is its equation 23. Rule 2 is its equation 24, with the simulations' C as the `factor`.
    With the printed 1 - C, dead coefficients would fill the support and the NMSE would pass 1.
    """

    def __init__(self, rule: int, addition: SingularValue, factor: float | None) -> None:
        self._rule = rule
        self._addition = addition
        self._factor = factor

    def __call__(self, evidence: Evidence) -> Array:
        previous, current, observation = evidence.previous, evidence.current, evidence.observation
        if not len(previous.support):
            return previous.support
        smallest = float(np.abs(previous.mean[previous.support]).min())
        if self._rule == 1:
            columns = observation.sensing.columns(current.support)
            residual = observation.residual(evidence.sparse_estimate)
            error_estimate = np.linalg.lstsq(columns, residual)[0]
            return _support_below(current, 0.7 * smallest - float(np.abs(error_estimate).max()))
        factor = self._factor
        if factor is None:  # the paper's chart ties C to the addition rule's fixed value
            factor = 1.2 - (self._addition.fixed_value or 0.7)
        return _support_below(current, factor * smallest)
