"""A per-pixel standard deviation from the filter's own variances."""

import numpy as np

from mri_kfcs.core import Array
from mri_kfcs.operators import Encoding, WaveletFrame

# The filter's variances are tuned for least error, which overstates the spatial prior's spread and
# takes faint unseen texture for nothing. These factors were fitted for coverage instead.
_STALE_GAIN, _PRIOR_ON_STALE, _FAINT_TEXTURE = 2.2, 9.0, 0.55


def pixel_variance(
    wavelets: WaveletFrame, motion: Array, unseen: Array, precision: Array, encoding: Encoding
) -> Array:
    """The diagonal of the posterior covariance, taking each coefficient by itself.

    `motion` is q, `unseen` is p before the update, and `precision` is the spatial prior's. The
    part of a band that this frame missed keeps its stale and its moving error, each bounded by
    the prior; the part that it measured keeps some noise.
    """
    missed = 1 - np.minimum(encoding.density, 1)
    share = np.clip(wavelets.to_bands(missed), 1e-6, 1)
    stale = _STALE_GAIN * np.exp(wavelets.to_bands(missed * np.log(unseen)) / share)
    left = 1 / (1 / stale + _PRIOR_ON_STALE * precision) + 1 / (1 / motion + precision)
    variance = share * (left + _FAINT_TEXTURE) + (1 - share) ** 2 / (2 + 2 * precision)
    return wavelets.to_pixels(variance.mean(axis=0))
