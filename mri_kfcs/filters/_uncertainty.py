"""A per-pixel standard deviation from the filter's own variances."""

import numpy as np

from mri_kfcs._types import Array
from mri_kfcs.operators._encoding import Encoding
from mri_kfcs.operators._wavelets import WaveletFrame


def pixel_variance(
    wavelets: WaveletFrame, motion: Array, unseen: Array, precision: Array, encoding: Encoding
) -> Array:
    """The diagonal of the posterior covariance, taking each coefficient by itself.

    `motion` is q, `unseen` is p before the update, and `precision` is the spatial prior's. Each
    band is split into the part that this frame measured and the part that it missed.
    """
    coverage = encoding.coverage
    hit = np.minimum(coverage, 1)
    variance = np.zeros_like(motion)
    for part in (hit, 1 - hit):
        share = np.maximum(wavelets.to_bands(part), 1e-6)
        stale = np.exp(wavelets.to_bands(part * np.log(unseen)) / share)
        measured = wavelets.to_bands(part * coverage) / share
        variance += share / (1 / (motion + stale) + precision + measured)
    return wavelets.to_pixels(variance.mean(axis=0))
