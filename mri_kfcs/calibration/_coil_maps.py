"""Coil maps from the centre of k-space, gaps and all.

Smooth maps and a low-resolution image are fitted in turn, as in JSENSE. That needs no fully
sampled block, and polynomials do not wrap round where the body touches the edge of the image.
"""

import numpy as np
from numpy.polynomial.chebyshev import chebvander
from scipy import fft

from mri_kfcs.core import Array, Shape
from mri_kfcs.kernels import frequency_radius, to_image, to_kspace
from mri_kfcs.operators import CartesianEncoding, Coils, resize_centred
from mri_kfcs.solvers import conjugate_gradient

_DEGREE = 11
_ROUNDS = 7
_MARGIN = 8  # the maps mix in frequencies from just outside the centre
_ROUGHNESS = 1e-6
_RIDGE = 1e-3


def estimate_coil_maps(kspace: Array, known: Array, shape: Shape) -> Array:
    """Unnormalised maps (coil, y, x) from `kspace` (coil, ky, kx), measured where `known`."""
    grid = min(known.shape[0] + _MARGIN, shape[0]), min(known.shape[1] + _MARGIN, shape[1])
    known = resize_centred(known, grid)
    kspace = resize_centred(kspace / np.abs(kspace).max(), grid).astype(np.complex64)
    degree = min(_DEGREE, min(grid) // 3)
    rows, columns = np.nonzero(np.add.outer(np.arange(degree + 1), np.arange(degree + 1)) <= degree)
    down, across = _polynomials(grid, degree)
    basis = down.T[rows, :, None] * across.T[columns, None, :]
    blur = np.exp(-0.5 * (fft.fftshift(frequency_radius(grid)) * (max(grid) / 6)) ** 2)
    image = np.linalg.norm(to_image(kspace * blur), axis=0).astype(np.complex64)
    for round_ in range(_ROUNDS + 1):
        design = to_kspace(basis * image)[:, known]
        gram = (design.conj() @ design.T).astype(complex)
        # Stiff at first, so that aliasing is not taken for sensitivity.
        penalty = (
            (gram[0, 0].real + 1e-12)
            * max(_ROUGHNESS, 1e-2 * 0.2**round_)
            * (rows + columns + 0.01) ** 2.5
        )
        weights = np.linalg.solve(gram + np.diag(penalty), design.conj() @ kspace[:, known].T)
        if round_ < _ROUNDS:
            maps = np.tensordot(weights.T.astype(np.complex64), basis, 1)
            image = _refit_image(image, maps, kspace[:, known], known)
    coefficients = np.zeros((len(kspace), degree + 1, degree + 1), np.complex64)
    coefficients[:, rows, columns] = weights.T
    down, across = _polynomials(shape, degree)
    return down @ coefficients @ across.T


def _polynomials(shape: Shape, degree: int) -> list[Array]:
    return [chebvander(2 * (np.arange(n) - n // 2) / n, degree).astype(np.float32) for n in shape]


def _refit_image(image: Array, maps: Array, samples: Array, known: Array) -> Array:
    """A few steps of SENSE. The maps' overall shading moves into the image."""
    size = np.linalg.norm(maps, axis=0) + np.float32(1e-12)
    encoding, image = CartesianEncoding(Coils(maps / size), known), image * size
    residual = encoding.adjoint(samples) - encoding.normal(image) - _RIDGE * image

    def apply(direction: Array, out: Array) -> None:
        out[:] = _reals(encoding.normal(direction.view(np.complex64).reshape(image.shape)))

    ones = np.ones(2 * image.size, np.float32)
    conjugate_gradient(apply, _RIDGE * ones, ones, _reals(image), _reals(residual), steps=6)
    return image


def _reals(image: Array) -> Array:
    return image.view(np.float32).reshape(-1)
