"""The phase between the sets that is not flow: eddy currents, and concomitant gradients."""

import numpy as np
from scipy import ndimage

from mri_kfcs.core import Array
from mri_kfcs.flow._tuning import TUNING

_POLYNOMIAL_TERMS = 6


def background_basis(shape: tuple[int, ...], concomitant: Array | None) -> Array:
    """Return the terms (term, y, x) of the background phase, each at its usual size in radians.

    They are those of a quadratic, and then any `concomitant` phase that the header gives.
    """
    y, x = np.meshgrid(*(np.linspace(-1, 1, n) for n in shape), indexing="ij")
    sizes = np.reshape(TUNING.background_sizes, (-1, 1, 1))
    terms = list(np.array([np.ones_like(y), y, x, y * x, y * y, x * x]) * sizes)
    if concomitant is not None and concomitant.shape == shape:
        terms.append(concomitant)
    return np.array(terms, np.float32)


def background_phase(coefficients: Array, basis: Array) -> Array:
    """Return the phase (y, x), in radians, of these `coefficients` of a `basis`."""
    return np.tensordot(coefficients, basis, 1)


def fit_background(phase: Array, weights: Array, basis: Array) -> Array:
    """Fit the coefficients of `basis` to the unwrapped `phase` (y, x) of still tissue.

    Pixels count by their `weights`, up to a limit. The fit is reweighted, so that vessels do not
    pull it.
    """
    design = basis.reshape(len(basis), -1).astype(float)
    coefficients, weights = np.zeros(len(basis)), np.minimum(weights, _tissue_power(weights))
    for spread in TUNING.still_tissue_spreads:
        deviation = (phase.ravel() - coefficients @ design) / spread
        weighted = design * weights.ravel() / (1 + deviation**2) ** 2
        gram = weighted @ design.T + np.eye(len(design))
        coefficients = np.linalg.solve(gram, weighted @ phase.ravel())
    return coefficients.astype(np.float32)


def _tissue_power(power: Array) -> float:
    """Return the `power` of ordinary tissue, below which lies half of the image's magnitude.

    No pixel may count for more, or a bright vessel with steady flow would pass for the background.
    """
    return float(np.quantile(power, 0.5, weights=np.sqrt(power) + 1e-30, method="inverted_cdf"))


def fit_wrapped_background(product: Array, basis: Array) -> Array:
    """Fit the coefficients of `basis` to the phase of a complex `product` (y, x), which may wrap.

    That is one set's image times the other's conjugate. A concomitant phase is tried as already
    removed, and with either sign.
    """
    starts = [np.zeros(len(basis), np.float32)]
    if len(basis) > _POLYNOMIAL_TERMS:
        concomitant = np.eye(len(basis), dtype=np.float32)[_POLYNOMIAL_TERMS]
        starts += [concomitant, -concomitant]
    power = np.abs(product) + 1e-30
    product = product * np.minimum(_tissue_power(power) / power, 1)
    fits = [_refine_wrapped(start, product, basis) for start in starts]
    _, best = max(fits, key=lambda fit: fit[0])
    return best


def _refine_wrapped(start: Array, product: Array, basis: Array) -> tuple[float, Array]:
    """Fit coefficients from `start`; return how coherent they leave the `product`, and them."""
    coefficients = start.copy()
    for _ in range(TUNING.start_rounds):
        residual = product * np.exp(-1j * background_phase(coefficients, basis))
        residual = ndimage.gaussian_filter(residual, TUNING.start_blur * max(residual.shape))
        mean_phase = np.angle(residual.sum())
        about_mean = np.angle(residual * np.exp(-1j * mean_phase))
        coefficients += fit_background(about_mean, np.abs(residual), basis)
        coefficients[0] += mean_phase / TUNING.background_sizes[0]
    return np.abs(residual.sum()), coefficients
