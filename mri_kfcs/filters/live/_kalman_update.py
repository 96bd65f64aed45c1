"""The Kalman measurement update, with the covariance as an operator."""

from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np

from mri_kfcs.core import Array, Real
from mri_kfcs.filters._measurement import FullMeasurement
from mri_kfcs.filters.live._second_set import SecondSetPrecisions
from mri_kfcs.filters.live._spatial_prior import SpatialPrior
from mri_kfcs.kernels import fft2, ifft2, kernel, parallel_map
from mri_kfcs.operators import PARTS, WaveletFrame
from mri_kfcs.solvers import accumulate, conjugate_gradient


class _Unknowns(NamedTuple):
    """Views of the three blocks of a real vector of unknowns."""

    wavelet: Array  # d, (part, shift, y, x)
    kspace: Array  # g, complex (ky, kx)
    second_set: Array  # complex (row, x); no rows without a second set of coil maps


class _Step(NamedTuple):
    """What a vector of unknowns does to the image."""

    change: Array  # Wᴴd, (y, x)
    fill: Array  # f, (ky, kx)
    image: Array  # Wᴴd + Fᴴf with the second set's pixels, packed


class KalmanUpdate:
    """The posterior mean of one frame, solved by conjugate gradients.

    The prediction x⁻ has the covariance P = Wᴴ diag(q) W + Fᴴ diag(p) F, where q is the variance of
    each wavelet coefficient's motion, and p is `kspace_variance`. With x = x⁻ + Wᴴd + Fᴴf and s the
    spatial prior's precision, the mean minimises

        ‖y - E x‖² + Σ s (W x)² + Σ d²/q + Σ |f|²/p.

    The unknowns are d and g = f + K F Wᴴd, with K = p c / (1 + p c) and c the frame's coverage.
    For one coil this decouples the two, so strong motion costs few extra steps. `refine` may be
    called again with a new q or s, and carries on from the solution so far.
    """

    def __init__(
        self,
        wavelets: WaveletFrame,
        measurement: FullMeasurement,
        prediction: Array,
        kspace_variance: Array,
        phase: Array,
        second_set: SecondSetPrecisions | None = None,
    ) -> None:
        """Start the update with its mean at the prediction; `refine` does the solving.

        Parameters
        ----------
        wavelets : WaveletFrame
            W, in which the motion variance q and the spatial prior are given.
        measurement : FullMeasurement
            The frame's samples y and its encoding E.
        prediction : ndarray, shape (set, y, x)
            x⁻, the image that is expected before the samples are seen.
        kspace_variance : ndarray, shape (ky, kx)
            p, the variance of the prediction's error at each point of uncentred k-space.
        phase : ndarray, shape (y, x)
            exp(iφ) of the image. The motion variance q has one part in phase with it, and one in
            quadrature.
        second_set : SecondSetPrecisions, optional
            The inverse variances of the pixels of a second set of coil maps, if there is one.
        """
        self._wavelets = wavelets
        self._measurement = measurement
        self._coils = measurement.encoding.coils
        self._second_set = second_set
        self._coverage = measurement.encoding.solver_coverage
        self._kspace_precision = 1 / kspace_variance
        self._kalman_gain = self._coverage / (self._coverage + self._kspace_precision)  # K
        self._coefficient_count = int(np.prod(wavelets.coefficient_shape))
        self._pixel_count = np.count_nonzero(self._coils.unknown_pixels)
        self._unknowns = np.zeros(self._coefficient_count + 2 * self._pixel_count, np.float32)
        self._scratch = np.empty(wavelets.coefficient_shape, np.float32)
        self._fill = np.zeros(wavelets.shape, np.complex64)  # f
        self._has_begun = False
        self.phase = phase  # that the parts of q refer to; the spatial prior has its own
        self._mean = self._coils.pack(prediction)  # x
        self.change = np.zeros_like(self._fill)  # Wᴴd, the part of the step put down to motion
        normal = measurement.encoding.packed_normal(self._mean)
        self._gradient = self._coils.pack(measurement.back_projection_by_set) - normal

    @property
    def mean(self) -> Array:
        """The posterior mean x so far, (set, y, x)."""
        return self._coils.unpack(self._mean)

    @property
    def gradient(self) -> Array:
        """The residual seen as an image, Eᴴ(y - E mean): (set, y, x)."""
        return self._coils.unpack(self._gradient)

    @property
    def image(self) -> Array:
        """The mean's image (y, x) for the first set of coil maps."""
        return self._coils.split_packed(self._mean)[0]

    def correct(self, correction: Array) -> None:
        """Add a last `correction` (set, y, x) to the mean; `gradient` is not kept up with it."""
        self._mean = self._mean + self._coils.pack(correction)

    def refine(
        self,
        motion_variance: Array,
        prior: SpatialPrior,
        steps: int,
        extra_steps: int = 0,
        min_cost_fall: float = 0,
    ) -> None:
        """Move `mean`, `change` and `gradient` towards the posterior, for this q and this prior.

        After `steps`, up to `extra_steps` follow while each lowers the cost by `min_cost_fall` a
        pixel. With fewer samples than pixels, a fall says less of the error left, so less is asked.
        """
        self._prior = prior
        diagonal, preconditioner = self._diagonals(motion_variance)
        residual = np.empty_like(self._unknowns)
        self._to_unknowns(self._gradient - self._apply_prior(self._mean), -self._fill, residual)
        if self._has_begun:
            residual -= diagonal * self._unknowns
        self._has_begun = True
        self._mean = self._mean.copy()
        determined = min(self._measurement.samples.size / self._pixel_count, 1)
        conjugate_gradient(
            self._apply_system,
            diagonal,
            preconditioner,
            self._unknowns,
            residual,
            steps,
            extra_steps,
            min_cost_fall * self._pixel_count * determined,
        )

    def _split(self, vector: Array) -> _Unknowns:
        """Return views of the blocks of a vector of unknowns."""
        height, width = self._wavelets.shape
        wavelet = vector[: self._coefficient_count].reshape(self._wavelets.coefficient_shape)
        rows = vector[self._coefficient_count :].view(np.complex64).reshape(-1, width)
        return _Unknowns(wavelet, rows[:height], rows[height:])

    def _apply_system(self, direction: Array, out: Array) -> Callable[[Real], None]:
        """Set `out` to the cost's Hessian times a search `direction`, for conjugate gradients.

        This covers the data, the spatial prior and the k-space variance p. The solver adds the
        diagonal terms itself: one over the motion variance q, and a second set's own precision.

        Return a function that moves the mean along that direction by the length that is chosen,
        which is cheaper than transforming the solution afterwards.
        """
        step = self._to_image(direction)
        data_term = self._measurement.encoding.packed_normal(step.image)
        both_terms = self._apply_prior(step.image)
        both_terms += data_term
        self._to_unknowns(both_terms, step.fill, out)

        def take_step(length: Real) -> None:
            """Move the mean by `length` times the direction, and keep the `gradient` up to date.

            The two shares of the move are summed too: `change`, which the motion variance q
            allows, and the fill f, which the k-space variance p allows.
            """
            accumulate(self.change, length, step.change)
            accumulate(self._fill, length, step.fill)
            accumulate(self._mean, length, step.image)
            accumulate(self._gradient, -length, data_term)

        return take_step

    def _to_image(self, vector: Array) -> _Step:
        """Return the step in the image that a vector of unknowns stands for."""
        unknowns = self._split(vector)
        change = self._wavelets.synthesise(unknowns.wavelet, self.phase)
        spectrum = fft2(change)
        fill = np.empty_like(change)
        _add_fill(unknowns.kspace, self._kalman_gain, spectrum, fill)
        first_set = ifft2(spectrum, overwrite=True)
        return _Step(change, fill, _packed(first_set, unknowns.second_set))

    def _to_unknowns(self, image: Array, fill: Array, out: Array) -> None:
        """Set `out` to the adjoint of `_to_image`, for gradients `image` in x and fill / p in f."""
        unknowns = self._split(out)
        first, second = self._coils.split_packed(image)
        spectrum = fft2(first, overwrite=True)
        _add_fill_adjoint(
            fill, self._kspace_precision, self._kalman_gain, spectrum, unknowns.kspace
        )
        unknowns.second_set[:] = second
        self._wavelets.analyse(ifft2(spectrum, overwrite=True), self.phase, out=unknowns.wavelet)

    def _apply_prior(self, image: Array) -> Array:
        """Return Wᴴ diag(s) W applied to a packed image; a second set has its own prior."""
        wavelets, coefficients = self._wavelets, self._scratch
        first, second = self._coils.split_packed(image)
        planes = wavelets.split(first, self._prior.phase)

        def weigh(part: int) -> None:
            """Multiply one real plane's wavelet coefficients by the prior's precision, in place."""
            wavelets.analyse_plane(planes[part], coefficients[part])
            coefficients[part] *= self._prior.precision[part]
            wavelets.synthesise_plane(coefficients[part], planes[part])

        parallel_map(weigh, PARTS)
        weighted_first = wavelets.join(planes, self._prior.phase)
        weighted_second = self._second_set.prior * second if self._second_set else second
        return _packed(weighted_first, weighted_second)

    @cached_property
    def _band_weights(self) -> tuple[Array, Array]:
        """How strongly the data, and the spatial prior, bear on a wavelet unknown of each band."""
        passed = 1 - self._kalman_gain
        # A third of the data term suits best: most directions are not measured at all.
        data = self._wavelets.spectrum_to_bands(self._coverage * passed / 3)
        return data, self._wavelets.spectrum_to_bands(passed * passed)

    def _diagonals(self, motion_variance: Array) -> tuple[Array, Array]:
        """Return two vectors of unknowns: 1/q, and the inverse of the whole system's diagonal."""
        precision = self._prior.precision
        vectors = np.empty_like(self._unknowns), np.empty_like(self._unknowns)
        diagonal, inverse = map(self._split, vectors)
        data_weight, prior_weight = self._band_weights

        def fill_wavelet_part(part: int) -> None:
            _wavelet_diagonals(
                motion_variance[part],
                precision[part],
                data_weight,
                prior_weight,
                diagonal.wavelet[part],
                inverse.wavelet[part],
            )

        parallel_map(fill_wavelet_part, PARTS)
        diagonal.kspace[:] = 0
        prior_spectrum = self._wavelets.variance_to_spectrum(precision)
        by_frequency = self._kspace_precision + self._coverage + prior_spectrum
        inverse.kspace.real = inverse.kspace.imag = 1 / by_frequency
        if self._second_set:
            diagonal.second_set[:] = self._second_set.prediction * (1 + 1j)
            by_pixel = self._second_set.prediction + self._second_set.prior + self._coverage.mean()
            inverse.second_set.real = inverse.second_set.imag = 1 / by_pixel
        return vectors


def _packed(first_set: Array, second_set: Array) -> Array:
    """Return the vector that `Coils.pack` would, from a plane and any rows of a second set."""
    return (
        np.concatenate([first_set, second_set], axis=None) if len(second_set) else first_set.ravel()
    )


@kernel
def _add_fill(g: Array, gain: Array, spectrum: Array, fill: Array) -> None:
    """Set `fill` to f = g - gain · spectrum, and add that to the `spectrum` F Wᴴd in place."""
    for y in range(g.shape[0]):
        for x in range(g.shape[1]):
            value = g[y, x] - gain[y, x] * spectrum[y, x]
            fill[y, x] = value
            spectrum[y, x] += value


@kernel
def _add_fill_adjoint(
    fill: Array, precision: Array, gain: Array, spectrum: Array, g: Array
) -> None:
    """Set g = spectrum + precision · fill, and subtract gain · g from the `spectrum` in place."""
    for y in range(g.shape[0]):
        for x in range(g.shape[1]):
            value = spectrum[y, x] + precision[y, x] * fill[y, x]
            g[y, x] = value
            spectrum[y, x] -= gain[y, x] * value


@kernel
def _wavelet_diagonals(
    variance: Array,
    precision: Array,
    data_weight: Array,
    prior_weight: Array,
    diagonal: Array,
    inverse: Array,
) -> None:
    """Set `diagonal` to 1/q, and `inverse` to 1 / (1/q + data_weight + prior_weight · s)."""
    for shift in range(variance.shape[0]):
        for y in range(variance.shape[1]):
            for x in range(variance.shape[2]):
                value = np.float32(1) / variance[shift, y, x]
                diagonal[shift, y, x] = value
                inverse[shift, y, x] = np.float32(1) / (
                    value + data_weight[y, x] + prior_weight[y, x] * precision[shift, y, x]
                )
