"""Gradient delays of spirals and other curved readouts, from the centre of k-space.

A delay moves each sample along its path. Where the readouts meet, that leaves a kink, which the
k-space of a bounded body cannot have. So the delays are those under which a Gaussian process finds
the central samples likeliest. Each readout may differ a little from the rest, as the body moves.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import scipy  # its `optimize` is slow to load, and loads on first use
from scipy import linalg

from mri_kfcs.calibration._tuning import TUNING
from mri_kfcs.core import Array, Frame


@dataclass(frozen=True)
class Curves:
    """Smooth readouts of one length that pass through the centre of k-space, as spiral arms do."""

    samples: Array  # (readout, coil, sample)
    points: Array  # (readout, sample, 2), in cycles across the FOV

    @classmethod
    def from_frame(cls, frame: Frame) -> "Curves | None":
        """Return a frame's readouts, or None unless they are such curves."""
        if frame.mask is not None:
            return None
        count = frame.count_equal_readouts(TUNING.shortest_readout)
        if count is None:
            return None
        points = frame.positions().reshape(count, -1, 2) * frame.shape
        nearest_to_centre = np.linalg.norm(points, axis=2).min(axis=1)
        steps = np.linalg.norm(np.diff(points, axis=1), axis=2)
        if nearest_to_centre.max() > 1 or steps.max() > TUNING.max_centre_miss:
            return None
        return cls(frame.samples.reshape(len(frame.samples), count, -1).swapaxes(0, 1), points)

    def followed_by(self, later: "Curves") -> "Curves":
        """Join these readouts and some `later` ones of the same length."""
        samples = np.concatenate([self.samples, later.samples])
        return Curves(samples, np.concatenate([self.points, later.points]))

    def thinned_to(self, most: int) -> "Curves":
        """Return at most this many of the readouts, evenly spread."""
        chosen = np.unique(np.linspace(0, len(self.points) - 1, most).astype(int))
        return Curves(self.samples[chosen], self.points[chosen])


def delay_curved_readouts(frame: Frame, delays: Array) -> Frame:
    """Return the frame with the trajectory of gradients y and x that are `delays` samples late."""
    positions = frame.positions()
    if count := frame.count_equal_readouts(4):
        groups = [positions.reshape(count, -1, 2)]
    else:
        starts = np.flatnonzero(np.diff(frame.readout_numbers())) + 1
        groups = [readout[None] for readout in np.split(positions, starts)]
    # Cubic interpolation needs four samples.
    moved = [_delayed_points(group, delays) if group.shape[1] > 3 else group for group in groups]
    trajectory = np.vstack([group.reshape(-1, 2) for group in moved]).astype(np.float32)
    withheld = delay_curved_readouts(frame.withheld, delays) if frame.withheld else None
    return replace(frame, trajectory=trajectory, withheld=withheld)


def _delayed_points(points: Array, delays: Array, at: tuple[Array, Array] | None = None) -> Array:
    """Return where `points` (readout, sample, 2) lie if y and x are `delays` samples late.

    `at` picks some of them, by readout and sample. Readouts that start at the centre wait there.
    Otherwise their ends are extrapolated.
    """
    length = points.shape[1]
    readout, sample = at or (np.arange(len(points))[:, None], np.arange(length))
    first_step = np.abs(points[:, 1] - points[:, 0]).max()
    start_at_centre = np.abs(points[:, 0]).max() < first_step + 1e-9
    axes = []
    for axis, delay in enumerate(delays):
        time = np.maximum(sample - delay, 0 if start_at_centre else -np.inf)
        first = np.clip(np.floor(time).astype(int) - 1, 0, length - 4)
        u = time - first
        lagrange_times_6 = (
            -(u - 1) * (u - 2) * (u - 3),
            3 * u * (u - 2) * (u - 3),
            -3 * u * (u - 1) * (u - 3),
            u * (u - 1) * (u - 2),
        )
        terms = (w * points[readout, first + i, axis] for i, w in enumerate(lagrange_times_6))
        axes.append(sum(terms) / 6)
    return np.stack(axes, axis=-1)


def find_curve_delays(curves: Curves) -> Array:
    """Return the samples by which gradients y and x are late; zero unless the data clearly say."""
    no_delays = np.zeros(2)
    model = _CentreModel(curves)
    if not model.has_enough_data:
        return no_delays
    # The prior is fitted too, or a delay would stand in for a body of another size.
    undelayed = model.fit_prior(np.zeros(2), step=0.5)

    equal_delays = np.outer(np.arange(-2, 2 * TUNING.delay_search + 1) / 2, (1, 1))
    trials = [*equal_delays, *np.eye(2) / 2, *np.eye(2) / -2]
    costs = [model.cost(trial, undelayed.at) for trial in trials]
    if sorted(costs)[1] > undelayed.cost + TUNING.curve_min_gain:  # zero is among the trials
        return no_delays

    start = np.append(trials[int(np.argmin(costs))], undelayed.at)
    rough = model.fit_delays_and_prior(start, step=0.25)
    best = model.fit_delays_and_prior(rough.at, step=0.25 / 2)
    delays = best.at[:2]

    cost_without = model.fit_prior(undelayed.at, step=0.25).cost
    plausible = np.abs(delays).max() < 2 * TUNING.delay_search
    return delays if plausible and best.cost < cost_without - TUNING.curve_min_gain else no_delays


class _Minimum(NamedTuple):
    """Where a cost is least, and its value there."""

    at: Array
    cost: float


class _CentreModel:
    """A Gaussian process for the samples of curved readouts near the centre of k-space.

    Its `prior` is two logarithms, each 0 as usual: of the body's width, and of how steeply the
    signal falls with the radius.
    """

    def __init__(self, curves: Curves) -> None:
        self._points = curves.points.astype(float)
        readout, sample = _central_samples(self._points)
        self._chosen = readout, sample
        values = curves.samples[readout, :, sample].astype(complex)
        self._values = np.hstack([values.real, values.imag]) / (np.abs(values).max() or 1)
        self.has_enough_data = len(set(readout)) >= 3 and self._values.any()
        self._gain_covariance = 1 + TUNING.curve_motion * (readout[:, None] == readout)

    def cost(self, delays: Array, prior: Array) -> float:
        """Return the samples' negative log likelihood, for each sample and at its best scale.

        `delays` are the gradient delays on trial; the class describes the `prior`.
        """
        log_width, log_fall = prior
        points = _delayed_points(self._points, delays, self._chosen)
        radius_squared = np.sum(points**2, axis=1)
        distance_squared = radius_squared[:, None] + radius_squared - 2 * points @ points.T
        width = TUNING.curve_body_std * np.exp(np.clip(log_width, -1, 1))
        correlation = np.exp(-2 * (np.pi * width) ** 2 * distance_squared)
        amplitude = (1 + radius_squared / 4) ** (-0.5 * np.exp(np.clip(log_fall, -3, 3)))
        covariance = correlation * self._gain_covariance * np.outer(amplitude, amplitude)
        covariance += TUNING.curve_noise * np.eye(len(points))
        root = linalg.cholesky(covariance, lower=True, check_finite=False)
        whitened = linalg.solve_triangular(root, self._values, lower=True, check_finite=False)
        return float(np.log(np.sum(whitened**2)) + 2 * np.log(root.diagonal()).mean())

    def fit_prior(self, start: Array, step: float) -> _Minimum:
        """Find the likeliest prior if there are no delays, searching from `start` by `step`."""
        return _minimise(lambda prior: self.cost(np.zeros(2), prior), start, step)

    def fit_delays_and_prior(self, start: Array, step: float) -> _Minimum:
        """Find the likeliest two delays and prior, as one vector, from `start` by `step`."""
        return _minimise(lambda both: self.cost(both[:2], both[2:]), start, step)


def _central_samples(points: Array) -> tuple[Array, Array]:
    """Return the readout and sample indices of points near k = 0, thinned along each path."""
    steps = np.linalg.norm(np.diff(points, axis=1, prepend=points[:, :1]), axis=2)
    extra_at_start = np.sqrt(2 * np.arange(points.shape[1])).astype(int)
    stretch = np.cumsum(steps, axis=1) // TUNING.curve_spacing + extra_at_start
    starts_stretch = np.diff(stretch, prepend=-1) > 0
    central = np.linalg.norm(points, axis=2) < TUNING.curve_radius
    readout, sample = np.nonzero(central & starts_stretch)
    return readout[: TUNING.curve_samples], sample[: TUNING.curve_samples]


def _minimise(cost: Callable[[Array], float], start: Array, step: float) -> _Minimum:
    """Minimise a `cost` by Nelder-Mead, from a simplex of side `step` to an eighth of that."""
    options = {
        "initial_simplex": start + step * np.eye(len(start) + 1, len(start)),
        "xatol": step / 8,
        "fatol": 1,
    }
    found = scipy.optimize.minimize(cost, start, method="Nelder-Mead", options=options)
    return _Minimum(found.x, found.fun)
