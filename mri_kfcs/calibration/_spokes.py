"""Recognise straight spokes in a trajectory."""

from dataclasses import dataclass

import numpy as np

from mri_kfcs.core import Array, Frame

_SHORTEST = 16  # samples


@dataclass(frozen=True)
class Spokes:
    """Lengths are in steps between samples."""

    samples: Array  # (spoke, coil, sample)
    direction: Array  # (spoke, 2), of unit length
    middle: Array  # (spoke,): where along it each passes the centre of k-space
    aside: Array  # (spoke, 2): and how far from that centre
    step: float  # in cycles a pixel

    @classmethod
    def of(cls, frame: Frame) -> "Spokes | None":
        """None unless the frame is evenly sampled lines of one length, through the centre."""
        if frame.trajectory is None or len(frame.trajectory) < _SHORTEST:
            return None
        points = frame.trajectory.astype(float)
        steps = np.diff(points, axis=0)
        step = float(np.hypot(*steps[0]))
        turns = np.flatnonzero(np.hypot(*(steps - steps[0]).T) > 0.05 * step)
        length = turns[0] + 1 if len(turns) else len(points)
        if not step or length < _SHORTEST or len(points) % length:
            return None
        lines = points.reshape(-1, length, 2) / step
        direction = (lines[:, -1] - lines[:, 0]) / (length - 1)
        even = lines[:, :1] + np.arange(length)[:, None] * direction[:, None]
        if np.abs(lines - even).max() > 0.05 or np.abs(np.hypot(*direction.T) - 1).max() > 0.02:
            return None
        middle = -np.sum(lines[:, 0] * direction, axis=1) / np.sum(direction**2, axis=1)
        aside = lines[:, 0] + middle[:, None] * direction
        if np.abs(aside).max() > 4 or not 6 < middle.min() <= middle.max() < length - 7:
            return None
        samples = frame.samples.reshape(len(frame.samples), -1, length).swapaxes(0, 1)
        return cls(samples, direction, middle, aside, step)
