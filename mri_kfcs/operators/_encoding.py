"""E, a frame's encoding (coils, Fourier transform, sampling), tuned for use inside solvers."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cached_property

import numpy as np
from scipy import fft

from mri_kfcs.core import Array
from mri_kfcs.kernels import (
    columns_to_lines,
    convolve,
    convolve_columns,
    fft2,
    fft_plan,
    ifft2,
    lines_to_columns,
    parallel_map,
    parallel_spans,
    to_kspace,
)
from mri_kfcs.operators._coils import Coils, in_panels


class Encoding(ABC):
    """The SENSE operator of one frame, from an image to its samples (coil, sample).

    An image is (y, x), or (set, y, x) with a plane for each set of coil maps.
    """

    can_fold_over = False  # whether what lies past the FOV folds over into it

    def __init__(self, coils: Coils) -> None:
        self.coils = coils
        self.shape = coils.shape

    @abstractmethod
    def forward(self, image: Array) -> Array:
        """Return E applied to an image: the samples that it would give."""

    @abstractmethod
    def adjoint_by_set(self, samples: Array) -> Array:
        """Return Eᴴ applied to samples, as an image (set, y, x)."""

    def adjoint(self, samples: Array) -> Array:
        """Return Eᴴ applied to samples, as an image (y, x) of the first set of coil maps."""
        return self.adjoint_by_set(samples)[0]

    def density_compensated(self, samples: Array) -> Array:
        """Return samples (coil, sample) weighted by the k-space area that each stands for."""
        return samples

    def same_as(self, other: "Encoding") -> bool:
        """Tell whether the `other` encoding is known to be the same operator."""
        return False

    def precondition(self, gradient: Array, few_steps: bool = False) -> Array:
        """Return a gradient (y, x) scaled so that unit steps along it are stable.

        If only `few_steps` will be taken, a cheap guess of the scale will do.
        """
        return gradient

    @abstractmethod
    def normal(self, image: Array) -> Array:
        """Return EᴴE applied to an image, in the shape of that image."""

    def packed_normal(self, vector: Array) -> Array:
        """Return EᴴE applied to an image, from and to the vector that `Coils.pack` makes."""
        return self.coils.pack(self.normal(self.coils.unpack(vector)))

    @cached_property
    @abstractmethod
    def density(self) -> Array:
        """Samples for each point of the uncentred k-space grid."""

    @cached_property
    def coverage(self) -> Array:
        """The diagonal of EᴴE in uncentred k-space: how well each frequency is seen."""
        return self.coils.blur(self.density)

    @property
    def solver_coverage(self) -> Array:
        """The coverage as a preconditioner should take it: a safe stand-in for all of EᴴE."""
        return self.coverage

    def _divide_by_coverage(self, gradient: Array, few_steps: bool) -> Array:
        """Precondition a gradient for sampling that is denser than one somewhere in k-space."""
        scale = np.maximum(self.coverage, 1) * (2.0 if few_steps else self._largest_eigenvalue)
        return ifft2(fft2(gradient) / scale, overwrite=True)

    @cached_property
    def _largest_eigenvalue(self) -> float:
        """An upper estimate of the largest eigenvalue of EᴴE divided by the coverage."""
        root = np.maximum(self.coverage, 1) ** -0.5
        parts = np.random.default_rng(0).standard_normal((*self.shape, 2), np.float32)
        spectrum: Array = parts.view(np.complex64)[..., 0]
        for _ in range(5):
            spectrum = root * fft2(self.normal(ifft2(root * spectrum / np.linalg.norm(spectrum))))
        return 1.3 * float(np.linalg.norm(spectrum))  # so few power iterations fall short by this


class FourierEncoding(Encoding):
    """An encoding that is the coils, then one Fourier transform and its sampling."""

    @abstractmethod
    def coil_images(self, samples: Array) -> Array:
        """Return each coil's image (coil, y, x): the adjoint of the transform and the sampling."""

    @abstractmethod
    def toeplitz_kernel(self, weights: Array) -> Array:
        """Return one coil's EᴴE, with `weights` on the samples, as a Toeplitz kernel.

        That is the uncentred spectrum of a convolution, on a grid large enough to make it exact.
        """

    def adjoint_by_set(self, samples: Array) -> Array:
        return self.coils.combine_by_set(self.coil_images(samples))


class CartesianEncoding(FourierEncoding):
    """The SENSE operator for any centred `mask` (ky, kx), with samples in its row-major order."""

    can_fold_over = True

    def __init__(self, coils: Coils, mask: Array) -> None:
        super().__init__(coils)
        self.mask = mask

    def same_as(self, other: Encoding) -> bool:
        return (
            isinstance(other, CartesianEncoding)
            and other.coils is self.coils
            and np.array_equal(other.mask, self.mask)
        )

    @cached_property
    def density(self) -> Array:
        return fft.ifftshift(self.mask).astype(np.float32)

    def toeplitz_kernel(self, weights: Array) -> Array:
        spectrum = np.zeros(self.shape, np.float32)
        spectrum[self.mask] = weights
        return fft.ifftshift(spectrum)

    def forward(self, image: Array) -> Array:
        return to_kspace(self.coils.spread(image))[:, self.mask]

    def coil_images(self, samples: Array) -> Array:
        # Both centring shifts are made on the samples, which are fewer than the pixels.
        ny, nx = self.shape
        kspace = np.zeros((len(samples), self.mask.size), np.complex64)
        y, x = ((at - n // 2) % n for at, n in zip(np.nonzero(self.mask), self.shape, strict=True))
        centring = fft_plan(ny).roots[y * (ny // 2) % ny] * fft_plan(nx).roots[x * (nx // 2) % nx]
        for plane, values in zip(kspace, samples, strict=True):
            plane[y * nx + x] = values * centring
        return ifft2(kspace.reshape(-1, ny, nx), overwrite=True)

    def normal(self, image: Array) -> Array:
        """Return EᴴE applied to an image, as a circular convolution of each coil's image."""
        first, second = self.coils.split_sets(image)
        if second is not None:
            spectra = fft2(self.coils.spread(image), overwrite=True) * self.density
            return self.coils.combine_by_set(ifft2(spectra, overwrite=True))
        maps, mask = self.coils.maps, self._mask_panels
        along_y, along_x = map(fft_plan, self.density.shape)
        out = np.empty_like(maps)
        parallel_map(lambda c: convolve(first, maps[c], mask, along_y, along_x, out[c]), len(maps))
        return (out[0] if len(out) == 1 else out.sum(axis=0)).reshape(image.shape)

    @cached_property
    def _mask_panels(self) -> Array:
        """The sampling density, in the order and the layout that `convolve` takes."""
        return in_panels(self.density[fft_plan(len(self.density)).frequencies])


class LineEncoding(CartesianEncoding):
    """The SENSE operator for whole readouts, whose EᴴE acts on each image column alone."""

    @cached_property
    def _lines(self) -> tuple[Array, Array]:
        """Where a transformed panel holds each line, and the (line, 1) factor that centres it."""
        ny = self.shape[0]
        along_y = fft_plan(ny)
        cycles = np.flatnonzero(self.mask[:, 0]) - ny // 2
        centring = along_y.roots[cycles * (ny // 2) % ny].conj() / np.float32(np.sqrt(ny))
        return np.argsort(along_y.frequencies)[cycles % ny], centring[:, None]

    def forward(self, image: Array) -> Array:
        places, centring = self._lines
        profiles = np.empty((self.coils.count, len(places), self.shape[1]), np.complex64)
        self._by_columns(columns_to_lines, self._as_rows(self.coils.pack(image)), places, profiles)
        lines = fft.fft(fft.ifftshift(profiles * centring, -1), norm="ortho")
        return fft.fftshift(lines, -1).reshape(len(lines), -1)

    def adjoint_by_set(self, samples: Array) -> Array:
        places, centring = self._lines
        ny, nx = self.shape
        lines = fft.ifftshift(samples.reshape(len(samples), len(places), nx), -1)
        profiles = fft.fftshift(fft.ifft(lines, norm="ortho"), -1) * centring.conj()
        out = np.empty((ny + len(self.coils.panels[1]), nx), np.complex64)
        self._by_columns(lines_to_columns, np.ascontiguousarray(profiles, "F"), places, out)
        return self.coils.unpack(out)

    def normal(self, image: Array) -> Array:
        return self.coils.unpack(self.packed_normal(self.coils.pack(image))).reshape(image.shape)

    def packed_normal(self, vector: Array) -> Array:
        """Return EᴴE applied to an image, from and to the flat vector that `Coils.pack` makes.

        Readouts are whole, so the FFT along x cancels with its inverse. Each column is multiplied
        by a coil's map, transformed along y, masked to the sampled lines and transformed back;
        then the coils are combined.
        """
        rows = self._as_rows(vector)
        out = np.empty_like(rows)
        self._by_columns(convolve_columns, rows, self._line_mask, out)
        return out.ravel()

    def _as_rows(self, vector: Array) -> Array:
        """Return a packed image as the complex64 rows (row, x) that the column kernels take."""
        return np.ascontiguousarray(vector, np.complex64).reshape(-1, self.shape[1])

    @cached_property
    def _line_mask(self) -> Array:
        """The sampling density of each line, in the order of a transformed column."""
        return self.density[fft_plan(self.shape[0]).frequencies, 0]

    def _by_columns(
        self, loop: Callable[..., None], source: Array, lines: Array, out: Array
    ) -> None:
        """Run a column kernel from `source` into `out`, in threads, with its table of `lines`."""
        coils, along_y = self.coils.panels, fft_plan(self.shape[0])
        parallel_spans(
            len(coils[0]), lambda blocks: loop(source, coils, lines, along_y, blocks, out)
        )


def cartesian_encoding(coils: Coils, mask: Array) -> CartesianEncoding:
    """Return the fastest encoding for a centred `mask` (ky, kx)."""
    has_whole_readouts = (mask == mask[:, :1]).all()
    return LineEncoding(coils, mask) if has_whole_readouts else CartesianEncoding(coils, mask)
