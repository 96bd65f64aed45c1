"""Autofocus: the field map under which an image's edges keep its smooth phase.

Off-resonance turns high frequencies against low ones, so edges leave the image's own smooth phase
(Noll et al., MRM 1992). To first order that quadrature part is linear in the field.
"""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np
from scipy import fft, ndimage

from mri_kfcs.core import Array, Frame, Shape
from mri_kfcs.kernels import fft2, frequency_radius, ifft2
from mri_kfcs.off_resonance._tuning import TUNING


@lru_cache(8)
def _gaussian_spectrum(shape: Shape, pixels: float) -> Array:
    """Return the uncentred spectrum of a Gaussian whose standard deviation is `pixels`."""
    return np.exp(-2 * (np.pi * pixels * frequency_radius(shape)) ** 2)


def _blur(image: Array, pixels: float) -> Array:
    """Return a complex image smoothed by a Gaussian whose standard deviation is `pixels`."""
    return ifft2(fft2(image) * _gaussian_spectrum(image.shape[-2:], pixels), overwrite=True)


@lru_cache(2)
def shim_basis(shape: Shape) -> Array:
    """Return the smooth terms (term, y, x) of a field map: products of low-order cosines."""
    orders = range(TUNING.shim_order + 1)
    y, x = (np.cos(np.pi * np.outer(orders, np.linspace(0, 1, n))) for n in shape)
    terms = [np.outer(y[i], x[j]) for i in orders for j in range(len(orders) - i)]
    return np.array(terms, np.float32)


def phase_in_cycles(image: Array, remove_coil_phase: bool) -> Array:
    """Return the smoothed phase (y, x) of an image, in cycles, faded to zero outside the body.

    If `remove_coil_phase`, its smoothest part, which the coils may have given, is left out.
    """
    smooth = _blur(image, TUNING.phase_smoothing)
    magnitude = np.abs(smooth)
    faint = np.float32(
        TUNING.faint_share * np.sum(magnitude**2) / (magnitude.sum() + 1e-30) + 1e-30
    )
    if remove_coil_phase:
        coil_pixels = TUNING.coil_phase_scale * max(image.shape)
        smooth *= _blur(smooth / (magnitude + faint), coil_pixels).conj()
    trust = magnitude**2 / (magnitude**2 + faint**2)
    radians_per_cycle = np.float32(2 * np.pi)
    return np.angle(smooth) * trust / (radians_per_cycle * (trust + np.float32(TUNING.faint_share)))


def kspace_time_map(frames: Sequence[Frame]) -> Array:
    """Return the mean time, in seconds, at which each point of uncentred k-space is read."""
    pooled = Frame.concatenate(frames)
    assert pooled.times is not None
    cells, shape = pooled.nearest_grid_points(), pooled.shape

    def gridded(values: Array) -> Array:
        sums = np.bincount(cells, values, np.prod(shape)).reshape(shape)
        return ndimage.gaussian_filter(sums, 1.5)

    mean_times = gridded(pooled.times) / (gridded(np.ones(len(cells))) + 1e-3)
    return fft.ifftshift(mean_times).astype(np.float32)


def quadrature_products(image: Array, field_map: Array, time_map: Array) -> Array:
    """Return the inner products (term, term) from which autofocus fits a field map.

    Each term is a part of the image in quadrature with its smooth phase: that which `field_map`
    would cause, that which each term of `shim_basis` would, and last that which the image has.
    `time_map` is from `kspace_time_map`.
    """
    smooth = _blur(image, TUNING.phase_smoothing)
    magnitude = np.abs(smooth) + np.float32(1e-30)
    # The first-order change of the image under this field map, and under a uniform 1 Hz.
    spectra = fft2(np.array([field_map * image, image])) * (np.complex64(2j * np.pi) * time_map)
    changes = ifft2(spectra)
    smooth_changes = ifft2(spectra * _gaussian_spectrum(time_map.shape, TUNING.phase_smoothing))
    edge_changes = changes - np.minimum(np.abs(image) / magnitude, 2) * smooth_changes
    quadrature = (np.array([*edge_changes, image]) * (smooth.conj() / magnitude)).imag
    of_field_map, of_uniform, observed = quadrature / (magnitude.max() or 1)
    of_shims = shim_basis(time_map.shape) * of_uniform
    terms = np.array([of_field_map, *of_shims, observed]).reshape(-1, image.size)
    return (terms @ terms.T).astype(float)


def fit_coefficients(products: Array, current: Array | None, knows_te: bool) -> Array | None:
    """Return a field map's coefficients after one Gauss-Newton step from the `current` ones.

    They are the gain on the image's phase, and then the shims in Hz. `products` are from
    `quadrature_products`. With no current ones, return None unless a correction would help.
    `knows_te` says that the echo time is known, which fixes the gain at 1.
    """
    gram, projections = products[:-1, :-1], products[:-1, -1]
    observed_energy = products[-1, -1] + 1e-300
    precisions = np.full(len(projections), TUNING.shim_hz**-2)
    precisions[0] = 1e-9  # the gain is free
    prior = TUNING.shim_penalty * observed_energy * np.diag(precisions)
    start = np.zeros(len(projections)) if current is None else current
    hessian, gradient = gram + prior, projections - prior @ start
    step = np.linalg.solve(hessian, gradient)
    if current is None:
        sharpens = step @ projections > TUNING.min_sharpening * observed_energy
        is_precession = step[0] > 0  # which turns the echo the same way as the readout
        if not (sharpens and is_precession):
            return None
    if knows_te:  # the phase is then all precession, so only the shims are left to fit
        step[0] = 1 - start[0]
        remaining = gradient - gram[0] * step[0] * TUNING.image_response
        step[1:] = np.linalg.solve(hessian[1:, 1:], remaining[1:])
    return start + step
