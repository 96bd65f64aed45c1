"""Gradient delays of spokes, from the samples where spokes cross, as in RING.

A spoke of direction n lies D n from its nominal place, and eddy currents turn its phase by b·n.
Two spokes must agree where they really cross, which gives the symmetric matrix D and the vector b.
RING finds each crossing by itself and fits D to them. Here D and b are fitted to the samples
together, since such a phase would otherwise pass for a delay.

Throughout, `values` are (D_yy, D_xx, D_yx, b_y, b_x), in samples and radians.
"""

from functools import cache

import numpy as np

from mri_kfcs.calibration._spokes import Spokes
from mri_kfcs.calibration._tuning import TUNING
from mri_kfcs.core import Array


def shift_matrices(direction: Array) -> Array:
    """Return the matrices (spoke, 2, 5) that turn the delay model into each spoke's shift.

    The model is (D_yy, D_xx, D_yx, b_y, b_x). A spoke of `direction` n is shifted by D n, in
    samples; the eddy-current phase b shifts nothing.
    """
    y, x = direction.T
    by_delay = np.array([[y, 0 * y, x], [0 * x, x, y]]).transpose(2, 0, 1)
    return np.pad(by_delay, [(0, 0), (0, 0), (0, 2)])


def central_parts(spokes: Spokes) -> Spokes:
    """Return some of the spokes, cut or padded with zeros to a fixed length round the centre."""
    count, _, length = spokes.samples.shape
    chosen = np.arange(0, count, -(-count // TUNING.max_spokes))
    first = np.rint(spokes.centre_sample[chosen]).astype(int) - TUNING.crossing_half_width
    index = (first[:, None] + np.arange(2 * TUNING.crossing_half_width + 1))[:, None]
    samples = np.take_along_axis(spokes.samples[chosen], index.clip(0, length - 1), 2)
    return Spokes(
        samples.astype(complex) * ((index >= 0) & (index < length)),
        spokes.direction[chosen],
        spokes.centre_sample[chosen] - first,
        spokes.centre_miss[chosen],
        spokes.step,
    )


@cache
def _upsampling_matrix() -> Array:
    """Return the windowed-sinc matrix (fine point, sample) that upsamples a spoke's centre."""
    span, factor = 2 * TUNING.crossing_half_width, TUNING.crossing_upsampling
    distance = np.arange(span * factor + 1)[:, None] / factor - np.arange(span + 1)
    window = np.cos(np.pi / 2 * np.minimum(np.abs(distance) / TUNING.crossing_taps, 1)) ** 2
    return np.sinc(distance) * window


class Crossings:
    """The `pairs` (pair, 2) of spokes that cross steeply, and how well each agrees there.

    Where along its two spokes a crossing lies is linear in the delays.
    """

    def __init__(self, spokes: Spokes) -> None:
        direction = spokes.direction
        first, second = np.triu_indices(len(direction), 1)
        cosines = np.sum(direction[first] * direction[second], axis=1)
        steep = np.abs(cosines) < TUNING.max_crossing_cosine
        first, second = first[steep], second[steep]
        self.pairs = np.stack([first, second], axis=1)

        # From the offset between two lines to how far along each they cross.
        to_samples = np.linalg.inv(np.stack([direction[first], -direction[second]], axis=2))
        offset = (spokes.centre_miss[second] - spokes.centre_miss[first])[..., None]
        shifts = shift_matrices(direction)
        self._nominal_sample = spokes.centre_sample[self.pairs] + (to_samples @ offset)[..., 0]
        self._sample_by_value = to_samples @ (shifts[second] - shifts[first])
        self._phase_by_value = np.pad(direction[self.pairs], [(0, 0), (0, 0), (3, 0)])

        scale = np.abs(spokes.samples).max() or 1
        as_real = np.ascontiguousarray(spokes.samples.swapaxes(1, 2) / scale).view(float)
        self._upsampled = (_upsampling_matrix() @ as_real).view(complex)  # (spoke, point, coil)

    def search_delays(self) -> Array:
        """Return the `values` that fit best, among delays y and x in steps of half a sample."""
        delays = np.arange(-2 * TUNING.delay_search, 2 * TUNING.delay_search + 1) / 2
        trials = (np.array([y, x, 0, 0, 0]) for y in delays for x in delays)
        return min(trials, key=self._relative_mismatch)

    def normal_equations(self, values: Array) -> tuple[Array, Array]:
        """Return the Gauss-Newton Hessian (5, 5) and negative gradient (5,) of the mismatch."""
        signal, slope = self._signal_at_crossings(values)
        mismatch = (signal[:, 1] - signal[:, 0]).ravel()
        derivative = slope[..., None] * self._sample_by_value[:, :, None]
        derivative -= 1j * signal[..., None] * self._phase_by_value[:, :, None]
        jacobian = (derivative[:, 0] - derivative[:, 1]).reshape(-1, 5)
        # The pairs share their spokes, and the coils their errors, so few are independent.
        variance = np.vdot(mismatch, mismatch).real / len(self._upsampled) + 1e-9
        weighted = jacobian.conj().T / variance
        return (weighted @ jacobian).real, (weighted @ mismatch).real

    def _relative_mismatch(self, values: Array) -> float:
        """Return the norm of the differences at the crossings, over that of the signal there."""
        signal, _ = self._signal_at_crossings(values)
        return float(np.linalg.norm(signal[:, 0] - signal[:, 1]) / (np.linalg.norm(signal) + 1e-30))

    def _signal_at_crossings(self, values: Array) -> tuple[Array, Array]:
        """Return the signal (pair, 2, coil) where `values` put the crossings, and its slope."""
        factor = TUNING.crossing_upsampling
        point = (self._nominal_sample + self._sample_by_value @ values) * factor
        point = point.clip(0, self._upsampled.shape[1] - 2)
        left = point.astype(int)
        at_left = self._upsampled[self.pairs, left]
        rise = self._upsampled[self.pairs, left + 1] - at_left
        phasor = np.exp(-1j * self._phase_by_value @ values)[..., None]
        return phasor * (at_left + (point - left)[..., None] * rise), phasor * rise * factor
