"""The rules by which the filter learns its variances from the data."""

from dataclasses import replace

import numpy as np

from mri_kfcs.core import Array
from mri_kfcs.filters._measurement import FullMeasurement
from mri_kfcs.filters._tuning import Tuning
from mri_kfcs.filters.live._spatial_prior import SpatialPrior, smooth_phase
from mri_kfcs.filters.live._state import FilterState
from mri_kfcs.kernels import frequency_radius
from mri_kfcs.operators import WaveletFrame


class VarianceModel:
    """Learns the spatial prior s, the energy behind q, and the k-space variance p."""

    def __init__(self, wavelets: WaveletFrame, tuning: Tuning) -> None:
        self._wavelets = wavelets
        self._tuning = tuning
        self._prior_weight = tuning.prior_weight * tuning.thickness(wavelets.shape) ** 0.5

    def spatial_prior(self, image: Array) -> SpatialPrior:
        """Return the prior whose precision falls with the local wavelet energy of an `image`."""
        phase = smooth_phase(image, self._tuning.phase_cycles)
        energy = self._wavelets.local_energy(image, phase)
        energy += self._tuning.prior_floor
        return SpatialPrior(phase, np.divide(self._prior_weight, energy, out=energy))

    def change_energy(self, change: Array, phase: Array, coarse_band_gain: float) -> Array:
        """Return the local energy (part, shift, y, x) of the wavelet coefficients of a `change`.

        The parts are taken against `phase`, and the coarsest band is scaled by its gain.
        """
        energy = self._wavelets.local_energy(change, phase)
        _, bottom, _, right = self._wavelets.bands[-1]
        energy[..., :bottom, :right] *= coarse_band_gain
        return energy

    def motion_gain(self, measurement: FullMeasurement) -> float:
        """Return the factor by which an update from these samples understates a change's energy."""
        sampled = max(measurement.sampled_share, self._tuning.motion_min_sampled)
        return self._tuning.motion_gain * (4 * sampled) ** -self._tuning.motion_power

    def first_kspace_variance(self, image: Array) -> Array:
        """Return p for a start: a power-law spectrum, scaled to the energy of a first `image`."""
        tuning, shape = self._tuning, self._wavelets.shape
        squared_frequency = frequency_radius(shape) ** 2 + (2 / max(shape)) ** 2
        variance = squared_frequency**-tuning.start_spectrum_power
        variance *= tuning.start_variance * max(total_energy(image), image.size) / variance.sum()
        return variance

    def propagate(self, state: FilterState, measurement: FullMeasurement) -> FilterState:
        """Return the state with p lowered where this frame sampled, and grown until the next."""
        tuning, coverage = self._tuning, measurement.encoding.coverage
        variance = 1 / (1 / state.kspace_variance + coverage)
        # With fewer samples than pixels, growth by motion would feed aliasing.
        determined = min(measurement.samples.size / variance.size, 1)
        motion_spectrum = self._wavelets.variance_to_spectrum(state.motion.energy)
        variance += tuning.kspace_drift + tuning.drift_by_motion * determined**3 * motion_spectrum
        visited = np.minimum(state.visited + coverage, 1)
        return replace(state, kspace_variance=variance, visited=visited)


def total_energy(values: Array) -> float:
    """Return the sum of the squared magnitudes."""
    return float(np.vdot(values, values).real)
