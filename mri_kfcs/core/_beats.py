"""Heartbeats, and where in its beat each moment lies."""

from dataclasses import dataclass

import numpy as np

from mri_kfcs.core._types import Array

SYSTOLE = 0.4  # share of the usual beat, which keeps its length as diastole stretches
IRREGULAR = 0.2  # share off the usual length, past which a beat is ectopic or mistriggered


@dataclass(frozen=True)
class Beats:
    triggers: Array  # ms: each R wave

    @classmethod
    def of_stamps(cls, clock: Array, since: Array) -> "Beats | None":
        """From each readout's time, and that since the last trigger. None if that never falls."""
        starts = np.flatnonzero(np.diff(since) < 0) + 1
        if not len(starts):
            return None
        return cls(np.array([np.mean(part) for part in np.split(clock - since, starts)]))

    @property
    def usual(self) -> float:
        return float(np.median(np.diff(self.triggers)))

    @property
    def regular(self) -> Array:
        """Of each whole beat."""
        return np.abs(np.diff(self.triggers) / self.usual - 1) <= IRREGULAR

    @property
    def mean_ms(self) -> float:
        return (
            float(np.diff(self.triggers)[self.regular].mean()) if self.regular.any() else self.usual
        )

    def record(self, phases: int) -> dict[str, float]:
        beat = round(self.mean_ms, 1)
        return {
            "rr_interval_ms": beat,
            "heart_rate_bpm": round(60_000 / beat, 1),
            "frame_period_ms": beat / phases,
        }

    def cycle(self, clock: Array, end: float | None = None) -> tuple[Array, Array]:
        """From 0 to 1, and whether each moment is of a regular beat.

        The last beat stops at its `end`, if that is known; otherwise only its systole counts.
        """
        edges = np.append(self.triggers, self.triggers[-1] + self.usual if end is None else end)
        beat = np.clip(np.searchsorted(edges, clock, "right") - 1, 0, len(edges) - 2)
        since, length = clock - edges[beat], np.maximum(np.diff(edges)[beat], 1e-9)
        systole = np.minimum(SYSTOLE * self.mean_ms, 0.75 * length)
        late = (since - systole) / (length - systole)
        cycle = np.where(since < systole, SYSTOLE * since / systole, SYSTOLE + (1 - SYSTOLE) * late)
        known = (beat < len(edges) - 2) | (since < systole) | (end is not None)
        regular = (np.abs(length / self.usual - 1) <= IRREGULAR) & known & (since >= 0)
        return cycle.clip(0, 1 - 1e-9), regular
