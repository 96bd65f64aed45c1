"""The KF-ModCS paper's l1 rivals on images: each frame is one weighted lasso, or a few.

Their papers give no settings for MRI, so these are in noise standard deviations. None penalises
the wavelet approximation, which is not sparse.
"""

from functools import partial

import numpy as np

from mri_kfcs.core import Array
from mri_kfcs.filters.papers._addition import energy_support
from mri_kfcs.filters.papers._wavelet_model import Sensing, WaveletMethod
from mri_kfcs.solvers import soft_threshold

_WEIGHT = 0.5  # of the l1 norm
_STEPS = 12  # of FISTA; a full solve in one basis is the worse on images that are not truly sparse
_KNOWN_ENERGY = 0.95  # share of the last frame's energy that modified-CS takes as known
_MEMORY = 0.13  # BPDN-DF's weight on a frame's change, times the share of k-space not sampled
_REWEIGHTINGS = 2
_HALVING_AMPLITUDE = 20.0  # the |x| + |previous| at which RWL1-DF's weight is halved


def _lasso(sensing: Sensing, weights: Array | float) -> Array:
    """Return x after a few steps on ½‖y - A x‖² + Σ `weights` |x|, summed over the details."""
    threshold = (weights * sensing.basis.is_detail).astype(np.float32)
    return sensing.sparse_fit(partial(soft_threshold, threshold=threshold), _STEPS)


class ModCsOnImages(WaveletMethod):
    """Modified-CS, which leaves the last frame's support unpenalised."""

    def _track(self, sensing: Sensing) -> None:
        self.coefficients = _lasso(sensing, _WEIGHT * ~self.support)
        self.support = np.zeros_like(self.support)
        self.support.flat[energy_support(self.coefficients.ravel(), _KNOWN_ENERGY)] = True


class BpdnDfOnImages(WaveletMethod):
    """BPDN with dynamic filtering: ½‖y - A x‖² + weight ‖x‖₁ + ½ memory ‖x - previous‖²."""

    def _track(self, sensing: Sensing) -> None:
        """Fit a frame's wavelet coefficients by l1, pulled towards those of the last frame."""
        unsampled = 1 - float(np.minimum(sensing.encoding.density, 1).mean())
        memory = _MEMORY * unsampled if self.support.any() else 0.0
        pull = memory * self.coefficients
        threshold = np.float32(_WEIGHT) * self._basis.is_detail

        def shrink(x: Array) -> Array:
            """Pull x towards the last frame and soft-threshold it: the penalties' proximal step."""
            return soft_threshold(x + pull, threshold) / (1 + memory)

        self.coefficients = sensing.sparse_fit(shrink, _STEPS)
        self.support = self.coefficients != 0


class Rwl1DfOnImages(WaveletMethod):
    """Reweighted l1 with dynamic filtering: a weight falls as 1 / (|x| + |previous| + offset)."""

    def _track(self, sensing: Sensing) -> None:
        previous = np.abs(self.coefficients)
        x = _lasso(sensing, _WEIGHT)
        for _ in range(_REWEIGHTINGS):
            x = _lasso(sensing, _WEIGHT / (1 + (np.abs(x) + previous) / _HALVING_AMPLITUDE))
        self.coefficients, self.support = x, x != 0
