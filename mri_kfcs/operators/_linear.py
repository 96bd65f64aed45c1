"""The public PyLops operators. None forms a matrix, and all take any image size."""

import numpy as np
import pylops
from numpy.typing import ArrayLike, DTypeLike

from mri_kfcs.core import Array, InputError, Shape
from mri_kfcs.kernels import to_image, to_kspace
from mri_kfcs.operators._nufft import Nufft
from mri_kfcs.operators._precession import Precession
from mri_kfcs.operators._wavelets import WaveletFrame


class _Shaped(pylops.LinearOperator):
    """An operator written for arrays in their own shape, rather than for flat vectors."""

    def __init__(self, dims: tuple[int, ...], dimsd: tuple[int, ...], dtype: DTypeLike) -> None:
        super().__init__(dtype=np.dtype(dtype), dims=dims, dimsd=dimsd, name=type(self).__name__)

    def _matvec(self, x: Array) -> Array:
        return self._forward(self._cast(x).reshape(self.dims)).ravel()

    def _rmatvec(self, x: Array) -> Array:
        return self._backward(self._cast(x).reshape(self.dimsd)).ravel()

    def _cast(self, x: Array) -> Array:
        kind = np.result_type(self.dtype, np.complex64) if np.iscomplexobj(x) else self.dtype
        return np.asarray(x, kind)

    def _forward(self, x: Array) -> Array:
        raise NotImplementedError

    def _backward(self, y: Array) -> Array:
        raise NotImplementedError


def _complex(dtype: DTypeLike) -> np.dtype:
    return np.result_type(dtype, np.complex64)


class MaskedFourier(_Shaped):
    """The centred, orthonormal 2-D Fourier transform, kept where `mask` (ky, kx) is true.

    Maps (y, x) to (sample,), or with `coils` (coil, y, x) to (coil, sample). Samples come in the
    order of `kspace[..., mask]`.
    """

    def __init__(
        self, mask: ArrayLike, coils: int | None = None, dtype: DTypeLike = np.complex64
    ) -> None:
        self.mask = np.array(mask, bool)
        if self.mask.ndim != 2:
            raise InputError(f"the mask has shape {self.mask.shape}; give one (ky, kx) plane")
        lead = () if coils is None else (coils,)
        super().__init__((*lead, *self.mask.shape), (*lead, int(self.mask.sum())), _complex(dtype))

    def _forward(self, x: Array) -> Array:
        return to_kspace(x)[..., self.mask]

    def _backward(self, y: Array) -> Array:
        kspace = np.zeros(self.dims, y.dtype)
        kspace[..., self.mask] = y
        return to_image(kspace)


class NonuniformFourier(_Shaped):
    """The same transform, of an image of `shape`, at `trajectory` (sample, 2).

    The trajectory holds ky and kx in cycles a pixel, within ±0.5.
    """

    def __init__(
        self,
        trajectory: ArrayLike,
        shape: Shape,
        coils: int | None = None,
        dtype: DTypeLike = np.complex64,
    ) -> None:
        points = np.asarray(trajectory, float)
        if points.ndim != 2 or points.shape[1] != 2 or not (np.abs(points) <= 0.505).all():
            raise InputError("give the trajectory as (sample, 2) in cycles a pixel, within ±0.5")
        self._nufft = Nufft(points, (int(shape[0]), int(shape[1])), _complex(dtype).type)
        lead = () if coils is None else (coils,)
        super().__init__((*lead, *self._nufft.shape), (*lead, len(points)), _complex(dtype))

    def _forward(self, x: Array) -> Array:
        return self._nufft.forward(x.reshape(-1, *self._nufft.shape))

    def _backward(self, y: Array) -> Array:
        return self._nufft.adjoint(np.atleast_2d(y))


class OffResonantFourier(NonuniformFourier):
    """The same with off-resonance: at the `times` (sample,), in seconds, each pixel has turned
    by exp(+2πi f t), with f from `field_hz` (y, x).

    That is expanded in as few `terms` as leave about the relative error `tolerance`.
    """

    def __init__(
        self,
        trajectory: ArrayLike,
        times: ArrayLike,
        field_hz: ArrayLike,
        coils: int | None = None,
        tolerance: float = 1e-3,
        dtype: DTypeLike = np.complex64,
    ) -> None:
        hz, seconds = np.asarray(field_hz, float), np.asarray(times, float)
        if hz.ndim != 2 or seconds.shape != np.shape(trajectory)[:1]:
            raise InputError("give the field as (y, x), and one time for each sample")
        if not np.abs(hz).max() * np.ptp(seconds) < 100:
            raise InputError("the field or the times hold NaN, or are not in Hz and seconds")
        super().__init__(trajectory, hz.shape, coils, dtype)
        self._precession = Precession.of(hz, seconds, tolerance)
        self.terms = len(self._precession.maps)

    def _forward(self, x: Array) -> Array:
        plain = super()._forward
        pairs = zip(self._precession.maps, self._precession.courses, strict=True)
        return np.sum([course * plain(map_ * x) for map_, course in pairs], axis=0)

    def _backward(self, y: Array) -> Array:
        plain = super()._backward
        pairs = zip(self._precession.maps, self._precession.courses, strict=True)
        return np.sum([map_.conj() * plain(course.conj() * y) for map_, course in pairs], axis=0)


class CoilSensitivities(_Shaped):
    """Multiplies an image (y, x) by each of `coil_maps` (coil, y, x)."""

    def __init__(self, coil_maps: ArrayLike, dtype: DTypeLike = np.complex64) -> None:
        self.coil_maps = np.asarray(coil_maps, _complex(dtype))
        if self.coil_maps.ndim != 3:
            raise InputError(f"the coil maps have shape {self.coil_maps.shape}; give (coil, y, x)")
        super().__init__(self.coil_maps.shape[1:], self.coil_maps.shape, _complex(dtype))

    def _forward(self, x: Array) -> Array:
        return self.coil_maps * x

    def _backward(self, y: Array) -> Array:
        return (self.coil_maps.conj() * y).sum(axis=0)


class Wavelet(_Shaped):
    """Periodic wavelet analysis of an image of `shape` (y, x); `.H` is the synthesis.

    With one shift it is orthonormal, and its coefficients (y, x) are laid out as by
    `pywt.coeffs_to_array`. With more it is a tight frame with coefficients (shift, y, x), for
    which only WᴴW = I holds. `family` is a PyWavelets name: `db4` has 8 taps, and the 4-tap
    filter that is also called Daubechies-4 is `db2`. Levels stop where a band would be empty.
    """

    def __init__(
        self,
        shape: Shape,
        family: str = "db4",
        levels: int = 3,
        shifts: int = 1,
        dtype: DTypeLike = np.complex64,
    ) -> None:
        shape = (int(shape[0]), int(shape[1]))
        self._frame = WaveletFrame(shape, family, levels, shifts, np.finfo(_complex(dtype)).dtype)
        super().__init__(shape, shape if shifts == 1 else (shifts, *shape), dtype)

    def _forward(self, x: Array) -> Array:
        real, imaginary = self._frame.analyse(x)
        return real + 1j * imaginary if np.iscomplexobj(x) else real

    def _backward(self, y: Array) -> Array:
        parts = np.array([y.real, y.imag], self._frame.dtype)
        image = self._frame.synthesise(parts.reshape(self._frame.coefficient_shape))
        return image if np.iscomplexobj(y) else image.real


class SupportRestriction(_Shaped):
    """Keeps the entries where the boolean array `support` is true; `.H` fills in zeros."""

    def __init__(self, support: ArrayLike, dtype: DTypeLike = np.complex64) -> None:
        self.support = np.array(support)
        if self.support.dtype != bool:
            raise InputError("give the support as a boolean array, true on the support")
        super().__init__(self.support.shape, (int(self.support.sum()),), dtype)

    def _forward(self, x: Array) -> Array:
        return x[self.support]

    def _backward(self, y: Array) -> Array:
        full = np.zeros(self.dims, y.dtype)
        full[self.support] = y
        return full


class Sensing(_Shaped):
    """A = M F S Wᴴ Rᴴ: from wavelet coefficients, on `support` if one is given, to samples."""

    def __init__(
        self,
        mask: ArrayLike,
        coil_maps: ArrayLike | None = None,
        *,
        wavelet: Wavelet | None = None,
        support: ArrayLike | None = None,
        dtype: DTypeLike = np.complex64,
    ) -> None:
        coils = None if coil_maps is None else CoilSensitivities(coil_maps, dtype)
        fourier = MaskedFourier(mask, None if coils is None else coils.dimsd[0], dtype)
        basis = Wavelet(fourier.mask.shape, dtype=_complex(dtype)) if wavelet is None else wavelet
        if basis.dims != fourier.mask.shape or (coils is not None and coils.dims != basis.dims):
            raise InputError("the mask, the coil maps and the wavelet must share one image shape")
        self._product = fourier @ basis.H if coils is None else fourier @ coils @ basis.H
        dims = basis.dimsd
        if support is not None:
            restriction = SupportRestriction(support, _complex(dtype))
            self._product, dims = self._product @ restriction.H, restriction.dimsd
        super().__init__(dims, fourier.dimsd, _complex(dtype))

    def _forward(self, x: Array) -> Array:
        return self._product.matvec(x.ravel())

    def _backward(self, y: Array) -> Array:
        return self._product.rmatvec(y.ravel())
