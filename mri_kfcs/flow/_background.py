"""The phase between the sets that is not flow: eddy currents, and the concomitant field."""

import numpy as np
from scipy import ndimage

from mri_kfcs.core import Array
from mri_kfcs.flow._tuning import TUNING

_POLYNOMIALS = 6


def basis_of(shape: tuple[int, ...], concomitant: Array | None) -> Array:
    """(term, y, x): a quadratic, each term of its usual size, and then the header's phase."""
    y, x = np.meshgrid(*(np.linspace(-1, 1, n) for n in shape), indexing="ij")
    terms = np.array([y**0, y, x, y * x, y * y, x * x]) * np.reshape(TUNING.background, (-1, 1, 1))
    known = [concomitant] if concomitant is not None and concomitant.shape == shape else []
    return np.array([*terms, *known], np.float32)


def fitted(phase: Array, energy: Array, basis: Array) -> Array:
    """The terms of still tissue. The fit is robust, so that vessels do not pull it."""
    flat, terms = basis.reshape(len(basis), -1).astype(float), np.zeros(len(basis))
    for spread in TUNING.still:
        weighed = flat * energy.ravel() / (1 + ((phase.ravel() - terms @ flat) / spread) ** 2) ** 2
        terms = np.linalg.solve(weighed @ flat.T + np.eye(len(flat)), weighed @ phase.ravel())
    return terms.astype(np.float32)


def first_terms(turns: Array, basis: Array) -> Array:
    """From one set's zero-filled image times the other's conjugate, whose phase may wrap.

    The concomitant field is tried with either sign, and as already removed.
    """
    found = []
    for sign in (0, 1, -1) if len(basis) > _POLYNOMIALS else (0,):
        terms = np.float32(sign) * (np.arange(len(basis)) == _POLYNOMIALS)
        for _ in range(TUNING.first_rounds):
            left = turns * np.exp(-1j * np.tensordot(terms, basis, 1))
            left = ndimage.gaussian_filter(left, TUNING.first_blur * max(left.shape))
            mean = np.angle(left.sum())
            terms += fitted(np.angle(left * np.exp(-1j * mean)), np.abs(left), basis)
            terms[0] += mean / TUNING.background[0]
        found.append((np.abs(left.sum()), terms))
    return max(found, key=lambda pair: pair[0])[1]
