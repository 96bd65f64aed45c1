"""The public PyLops operators. None forms a matrix, and all take any image size."""

import numpy as np
import pylops
from numpy.typing import ArrayLike, DTypeLike

from mri_kfcs.core import Array, InputError, Shape
from mri_kfcs.kernels import to_image, to_kspace
from mri_kfcs.operators._nufft import Nufft
from mri_kfcs.operators._precession import OffResonanceExpansion
from mri_kfcs.operators._wavelets import WaveletFrame


class _ShapedOperator(pylops.LinearOperator):
    """An operator written for arrays in their own shape, rather than for flat vectors."""

    def __init__(self, dims: tuple[int, ...], dimsd: tuple[int, ...], dtype: DTypeLike) -> None:
        super().__init__(dtype=np.dtype(dtype), dims=dims, dimsd=dimsd, name=type(self).__name__)

    def _matvec(self, x: Array) -> Array:
        return self._apply(self._cast(x).reshape(self.dims)).ravel()

    def _rmatvec(self, x: Array) -> Array:
        return self._apply_adjoint(self._cast(x).reshape(self.dimsd)).ravel()

    def _cast(self, x: Array) -> Array:
        """Convert `x` to the operator's precision, keeping it complex if it is."""
        kind = np.result_type(self.dtype, np.complex64) if np.iscomplexobj(x) else self.dtype
        return np.asarray(x, kind)

    def _apply(self, x: Array) -> Array:
        """Apply the operator to an array of shape `dims`."""
        raise NotImplementedError

    def _apply_adjoint(self, y: Array) -> Array:
        """Apply the adjoint to an array of shape `dimsd`."""
        raise NotImplementedError


def _complex_dtype(dtype: DTypeLike) -> np.dtype:
    """Return the complex type of the same precision as `dtype`, and at least complex64."""
    return np.result_type(dtype, np.complex64)


class MaskedFourier(_ShapedOperator):
    """Cartesian undersampling: the centred, orthonormal 2-D FFT, kept where a mask is true.

    Maps (y, x) to (sample,), or with `coils` (coil, y, x) to (coil, sample). Samples come in the
    order of `kspace[..., mask]`. The adjoint `.H` is the zero-filled reconstruction.

    Parameters
    ----------
    mask : array_like of bool, shape (ky, kx)
        True where k-space is sampled. The centre of k-space is at (ky // 2, kx // 2).
    coils : int, optional
        The number of coil images to transform at once. By default there is no coil axis.
    dtype : dtype, optional
        The precision, complex64 or complex128. A real type stands for its complex one.

    Examples
    --------
    A uniform image has all its signal at the centre of k-space.

    >>> import numpy as np
    >>> from mri_kfcs.operators import MaskedFourier
    >>> mask = np.zeros((4, 4), bool)
    >>> mask[2] = True  # the central line
    >>> fourier = MaskedFourier(mask)
    >>> samples = fourier @ np.ones((4, 4))
    >>> np.abs(samples).round(3).tolist()
    [0.0, 0.0, 4.0, 0.0]
    >>> np.allclose(fourier.H @ samples, 1)
    True
    """

    def __init__(
        self, mask: ArrayLike, coils: int | None = None, dtype: DTypeLike = np.complex64
    ) -> None:
        self.mask = np.array(mask, bool)
        if self.mask.ndim != 2:
            raise InputError(f"the mask has shape {self.mask.shape}; give one (ky, kx) plane")
        coil_axis = () if coils is None else (coils,)
        super().__init__(
            (*coil_axis, *self.mask.shape),
            (*coil_axis, int(self.mask.sum())),
            _complex_dtype(dtype),
        )

    def _apply(self, x: Array) -> Array:
        return to_kspace(x)[..., self.mask]

    def _apply_adjoint(self, y: Array) -> Array:
        kspace = np.zeros(self.dims, y.dtype)
        kspace[..., self.mask] = y
        return to_image(kspace)


class NonuniformFourier(_ShapedOperator):
    """Non-Cartesian sampling: the centred 2-D Fourier transform at any points, by a NUFFT.

    Maps (y, x) to (sample,), or with `coils` (coil, y, x) to (coil, sample). The scale is that of
    the orthonormal FFT: for N pixels at the offsets r from the pixel (y // 2, x // 2),

        sample(k) = Σ image(r) exp(-2πi k·r) / √N.

    The adjoint `.H` is gridding with no density compensation.

    Parameters
    ----------
    trajectory : array_like, shape (sample, 2)
        Each sample's ky and kx, in cycles a pixel, within ±0.5.
    shape : (int, int)
        The size of the image, (y, x), in pixels.
    coils : int, optional
        The number of coil images to transform at once. By default there is no coil axis.
    dtype : dtype, optional
        The precision, complex64 or complex128. A real type stands for its complex one.

    Examples
    --------
    A point at the centre of the image gives 1 / √N everywhere in k-space.

    >>> import numpy as np
    >>> from mri_kfcs.operators import NonuniformFourier
    >>> fourier = NonuniformFourier([[0, 0], [0.1, -0.3], [0.45, 0.2]], (16, 16))
    >>> image = np.zeros((16, 16))
    >>> image[8, 8] = 1
    >>> np.allclose(fourier @ image, 1 / 16, atol=1e-4)
    True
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
        self._nufft = Nufft(points, (int(shape[0]), int(shape[1])), _complex_dtype(dtype).type)
        coil_axis = () if coils is None else (coils,)
        super().__init__(
            (*coil_axis, *self._nufft.shape), (*coil_axis, len(points)), _complex_dtype(dtype)
        )

    def _apply(self, x: Array) -> Array:
        return self._nufft.forward(x.reshape(-1, *self._nufft.shape))

    def _apply_adjoint(self, y: Array) -> Array:
        return self._nufft.adjoint(np.atleast_2d(y))


class OffResonantFourier(NonuniformFourier):
    """Non-Cartesian sampling with B0 off-resonance, which turns each pixel's phase with time.

    With f the field map, t a sample's time, and the rest as in `NonuniformFourier`,

        sample(k, t) = Σ image(r) exp(+2πi f(r) t) exp(-2πi k·r) / √N.

    The factor exp(+2πi f t) is expanded in separable terms, each of which costs one NUFFT.

    Parameters
    ----------
    trajectory : array_like, shape (sample, 2)
        Each sample's ky and kx, in cycles a pixel, within ±0.5.
    times : array_like, shape (sample,)
        When each sample is taken, in seconds. The phase is zero at time 0.
    field_hz : array_like, shape (y, x)
        The off-resonance f of each pixel, in Hz. It also sets the size of the image.
    coils : int, optional
        The number of coil images to transform at once. By default there is no coil axis.
    tolerance : float, optional
        The relative error to aim for. The expansion has as few terms as leave about this.
    dtype : dtype, optional
        The precision, complex64 or complex128. A real type stands for its complex one.

    Attributes
    ----------
    terms : int
        The number of terms in the expansion.

    Examples
    --------
    At 100 Hz off resonance, the signal turns by 36° each millisecond.

    >>> import numpy as np
    >>> from mri_kfcs.operators import OffResonantFourier
    >>> field_hz = np.full((16, 16), 100.0)
    >>> fourier = OffResonantFourier(np.zeros((3, 2)), [0.001, 0.002, 0.003], field_hz)
    >>> np.angle(fourier @ np.ones((16, 16)), deg=True).round().tolist()
    [36.0, 72.0, 108.0]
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
        self._precession = OffResonanceExpansion.of(hz, seconds, tolerance)
        self.terms = len(self._precession.maps)

    def _apply(self, x: Array) -> Array:
        nufft = super()._apply
        pairs = zip(self._precession.maps, self._precession.courses, strict=True)
        return np.sum([course * nufft(phase_map * x) for phase_map, course in pairs], axis=0)

    def _apply_adjoint(self, y: Array) -> Array:
        nufft = super()._apply_adjoint
        pairs = zip(self._precession.maps, self._precession.courses, strict=True)
        terms = [phase_map.conj() * nufft(course.conj() * y) for phase_map, course in pairs]
        return np.sum(terms, axis=0)


class CoilSensitivities(_ShapedOperator):
    """The coil sensitivities of SENSE, which turn one image into the image that each coil sees.

    Maps (y, x) to (coil, y, x), as coil_maps · image. The adjoint `.H` combines coil images, as
    Σ conj(coil_maps) · coil_images over the coils.

    Parameters
    ----------
    coil_maps : array_like, shape (coil, y, x)
        Each coil's complex sensitivity. The maps are used as given, and are not normalised.
    dtype : dtype, optional
        The precision, complex64 or complex128. A real type stands for its complex one.

    Examples
    --------
    If the maps' squared magnitudes sum to one, combining the coils gives back the image.

    >>> import numpy as np
    >>> from mri_kfcs.operators import CoilSensitivities
    >>> coils = CoilSensitivities([np.full((4, 4), 0.6), np.full((4, 4), 0.8j)])
    >>> image = np.arange(16.0).reshape(4, 4)
    >>> (coils @ image).shape
    (2, 4, 4)
    >>> np.allclose(coils.H @ (coils @ image), image)
    True
    """

    def __init__(self, coil_maps: ArrayLike, dtype: DTypeLike = np.complex64) -> None:
        self.coil_maps = np.asarray(coil_maps, _complex_dtype(dtype))
        if self.coil_maps.ndim != 3:
            raise InputError(f"the coil maps have shape {self.coil_maps.shape}; give (coil, y, x)")
        super().__init__(self.coil_maps.shape[1:], self.coil_maps.shape, _complex_dtype(dtype))

    def _apply(self, x: Array) -> Array:
        return self.coil_maps * x

    def _apply_adjoint(self, y: Array) -> Array:
        return (self.coil_maps.conj() * y).sum(axis=0)


class Wavelet(_ShapedOperator):
    """The periodic wavelet transform W, from an image (y, x) to its sparse coefficients.

    The adjoint `.H` is the synthesis. With one shift W is orthonormal, and its coefficients (y, x)
    are laid out as by `pywt.coeffs_to_array`. With more it is a tight frame with coefficients
    (shift, y, x), for which only WᴴW = I holds.

    Parameters
    ----------
    shape : (int, int)
        The size of the image, (y, x), in pixels.
    family : str, optional
        The PyWavelets name of an orthogonal wavelet: haar, dbN, symN or coifN. `db4` has 8 taps,
        and the 4-tap filter that is also called Daubechies-4 is `db2`.
    levels : int, optional
        The number of scales. Levels stop where a band would be empty.
    shifts : int, optional
        The number of bases, each one pixel further along the diagonal, as in cycle spinning.
    dtype : dtype, optional
        The type of the values, real or complex, in single or double precision.

    Examples
    --------
    A uniform image needs only the 2 x 2 coefficients of the coarsest band.

    >>> import numpy as np
    >>> from mri_kfcs.operators import Wavelet
    >>> wavelet = Wavelet((16, 16), levels=3)
    >>> coefficients = wavelet @ np.ones((16, 16))
    >>> np.argwhere(np.abs(coefficients) > 1e-3).tolist()
    [[0, 0], [0, 1], [1, 0], [1, 1]]
    >>> np.allclose(wavelet.H @ coefficients, 1)
    True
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
        self._frame = WaveletFrame(
            shape, family, levels, shifts, np.finfo(_complex_dtype(dtype)).dtype
        )
        super().__init__(shape, shape if shifts == 1 else (shifts, *shape), dtype)

    def _apply(self, x: Array) -> Array:
        real, imaginary = self._frame.analyse(x)
        return real + 1j * imaginary if np.iscomplexobj(x) else real

    def _apply_adjoint(self, y: Array) -> Array:
        parts = np.array([y.real, y.imag], self._frame.dtype)
        image = self._frame.synthesise(parts.reshape(self._frame.coefficient_shape))
        return image if np.iscomplexobj(y) else image.real


class SupportRestriction(_ShapedOperator):
    """The restriction to a support, which keeps only the coefficients that may be non-zero.

    Maps an array x to the vector `x[support]`. The adjoint `.H` fills in zeros for the rest.

    Parameters
    ----------
    support : array_like of bool
        True for the entries to keep, in the shape of x. Indices are refused.
    dtype : dtype, optional
        The type of the values, real or complex, in single or double precision.

    Examples
    --------
    >>> import numpy as np
    >>> from mri_kfcs.operators import SupportRestriction
    >>> restriction = SupportRestriction([True, False, True], dtype=float)
    >>> kept = restriction @ np.array([1.0, 2.0, 3.0])
    >>> kept.tolist(), (restriction.H @ kept).tolist()
    ([1.0, 3.0], [1.0, 0.0, 3.0])
    """

    def __init__(self, support: ArrayLike, dtype: DTypeLike = np.complex64) -> None:
        self.support = np.array(support)
        if self.support.dtype != bool:
            raise InputError("give the support as a boolean array, true on the support")
        super().__init__(self.support.shape, (int(self.support.sum()),), dtype)

    def _apply(self, x: Array) -> Array:
        return x[self.support]

    def _apply_adjoint(self, y: Array) -> Array:
        full = np.zeros(self.dims, y.dtype)
        full[self.support] = y
        return full


class Sensing(_ShapedOperator):
    """The sensing operator A of compressed-sensing MRI, from wavelet coefficients to k-space.

    A = M F S Wᴴ Rᴴ, where R restricts to the `support`, W is the `wavelet`, S the `coil_maps`, F
    the centred FFT, and M the `mask`. It maps the wavelet's coefficients, or the vector of those on
    the support, to (sample,), or with coil maps to (coil, sample).

    Parameters
    ----------
    mask : array_like of bool, shape (ky, kx)
        True where k-space is sampled. The centre of k-space is at (ky // 2, kx // 2).
    coil_maps : array_like, shape (coil, y, x), optional
        Each coil's complex sensitivity. By default there is one uniform coil, and no coil axis.
    wavelet : Wavelet, optional
        The sparsifying transform, for images of the mask's shape. By default, 3 levels of db4.
    support : array_like of bool, optional
        True for the coefficients that are unknowns, in the shape of the wavelet's coefficients.
        By default all are.
    dtype : dtype, optional
        The precision, complex64 or complex128. A real type stands for its complex one.

    Examples
    --------
    Half the lines, seen by two coils, give as many samples as there are coefficients.

    >>> import numpy as np
    >>> from mri_kfcs.operators import Sensing
    >>> mask = np.zeros((16, 16), bool)
    >>> mask[::2] = True
    >>> sensing = Sensing(mask, coil_maps=np.ones((2, 16, 16)))
    >>> sensing.shape
    (256, 256)
    >>> (sensing @ np.ones((16, 16))).shape
    (2, 128)
    """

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
        basis = (
            Wavelet(fourier.mask.shape, dtype=_complex_dtype(dtype)) if wavelet is None else wavelet
        )
        if basis.dims != fourier.mask.shape or (coils is not None and coils.dims != basis.dims):
            raise InputError("the mask, the coil maps and the wavelet must share one image shape")
        self._product = fourier @ basis.H if coils is None else fourier @ coils @ basis.H
        dims = basis.dimsd
        if support is not None:
            restriction = SupportRestriction(support, _complex_dtype(dtype))
            self._product = self._product @ restriction.H
            dims = restriction.dimsd
        super().__init__(dims, fourier.dimsd, _complex_dtype(dtype))

    def _apply(self, x: Array) -> Array:
        return self._product.matvec(x.ravel())

    def _apply_adjoint(self, y: Array) -> Array:
        return self._product.rmatvec(y.ravel())
