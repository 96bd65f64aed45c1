"""Orthonormal FFTs over the last two axes: ours in single precision, and SciPy's in double."""

from functools import lru_cache

import numpy as np
from scipy import fft

from mri_kfcs.core import Array, Shape
from mri_kfcs.kernels import _fft_loops as loops
from mri_kfcs.kernels._butterflies import plan
from mri_kfcs.kernels._threads import in_pieces

PLANE = (-2, -1)


def fft2(image: Array, overwrite: bool = False) -> Array:
    """Uncentred: zero frequency at index 0."""
    return _transform(image, False, overwrite)


def ifft2(spectrum: Array, overwrite: bool = False) -> Array:
    return _transform(spectrum, True, overwrite)


def _transform(array: Array, inverse: bool, overwrite: bool) -> Array:
    if array.dtype not in (np.float32, np.complex64):
        return (fft.ifft2 if inverse else fft.fft2)(array, norm="ortho")
    source = np.require(array, np.complex64, ("C", "W"))
    out = source if overwrite else np.empty_like(source)
    ny, nx = array.shape[-2:]
    planes, results = source.reshape(-1, ny, nx), out.reshape(-1, ny, nx)
    plans = plan(ny), plan(nx)
    in_pieces(len(planes), lambda span: loops.fft2(planes, *plans, inverse, span, results))
    return out


def to_kspace(image: Array) -> Array:
    """Centred: the origin of both image and k-space is at index N // 2."""
    return fft.fftshift(fft2(fft.ifftshift(image, PLANE)), PLANE)


def to_image(kspace: Array) -> Array:
    return fft.fftshift(ifft2(fft.ifftshift(kspace, PLANE)), PLANE)


@lru_cache(4)
def frequency_radius(shape: Shape) -> Array:
    """Distance from zero frequency in cycles a pixel, uncentred. Shared: do not change it."""
    return np.hypot(fft.fftfreq(shape[0])[:, None], fft.fftfreq(shape[1])).astype(np.float32)
