"""Recognise straight spokes in a trajectory."""

from dataclasses import dataclass

import numpy as np

from mri_kfcs.calibration._tuning import TUNING
from mri_kfcs.core import Array, Frame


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
        if frame.trajectory is None or len(frame.trajectory) < TUNING.shortest_spoke:
            return None
        points = frame.trajectory.astype(float)
        steps = np.diff(points, axis=0)
        step = float(np.hypot(*steps[0]))
        turns = np.flatnonzero(np.hypot(*(steps - steps[0]).T) > TUNING.straight * step)
        length = turns[0] + 1 if len(turns) else len(points)
        if not step or length < TUNING.shortest_spoke or len(points) % length:
            return None
        lines = points.reshape(-1, length, 2) / step
        direction = (lines[:, -1] - lines[:, 0]) / (length - 1)
        even = lines[:, :1] + np.arange(length)[:, None] * direction[:, None]
        if max(np.abs(lines - even).max(), 2 * np.ptp(np.hypot(*direction.T))) > TUNING.straight:
            return None
        middle = -np.sum(lines[:, 0] * direction, axis=1) / np.sum(direction**2, axis=1)
        aside = lines[:, 0] + middle[:, None] * direction
        shorter = min(middle.min(), length - 1 - middle.max())
        if np.abs(aside).max() > TUNING.through_centre or shorter <= TUNING.past_centre:
            return None
        samples = frame.samples.reshape(len(frame.samples), -1, length).swapaxes(0, 1)
        return cls(samples, direction, middle, aside, step)
