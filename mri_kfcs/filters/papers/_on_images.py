"""Run a `SequenceFilter`, which works on vectors, on the wavelet coefficients of MRI frames.

DCS-AMP is a `--method`. The other two serve the paper's cardiac experiment. The papers give no
settings for most of this, so these are in noise standard deviations.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from mri_kfcs.core import Array, Shape
from mri_kfcs.filters._catalogue import PaperSettings
from mri_kfcs.filters._measurement import FullMeasurement
from mri_kfcs.filters._method import Estimate, FullMethod
from mri_kfcs.filters.papers._references import ModifiedCs
from mri_kfcs.filters.papers._rivals import DcsAmp
from mri_kfcs.filters.papers._tracker import SequenceFilter, Solver
from mri_kfcs.filters.papers._variants import bpdn_solver, kf_modcs
from mri_kfcs.filters.papers._wavelet_model import Basis, estimate_on_support
from mri_kfcs.operators import Encoding
from mri_kfcs.solvers import LinearMap

_BPDN_ITERATIONS = 240
_AMP_BELIEFS = ("on", "amplitude", "variance")  # what `DcsAmp` carries from frame to frame


@dataclass(frozen=True)
class _AmpModel:
    """DCS-AMP's signal model for wavelet details, and its number of iterations."""

    activity: float
    switch_off: float
    decay: float
    iterations: int
    variance_offset: float  # added to a band's mean energy in the first frame

    def make_filter(self, activity: Any, variance: Any) -> DcsAmp:
        """Make DCS-AMP with these for each coefficient, and the damping that Fourier rows need."""
        return DcsAmp(1, activity, self.switch_off, variance, self.decay, 0.25, self.iterations)


# A scan may be noisy and change its contrast, so it forgets sooner and takes the noise off.
_AMP_FOR_SCANS = _AmpModel(0.4, switch_off=0.05, decay=0.1, iterations=40, variance_offset=-1)
_AMP_FOR_EXPERIMENT = _AmpModel(0.3, switch_off=0.02, decay=0.01, iterations=80, variance_offset=1)


class OnImages(FullMethod):
    """A `SequenceFilter` as a method, on one orthonormal wavelet basis.

    If the image is known to be `real`, so are the unknowns, and each sample counts as two.
    """

    def __init__(
        self, shape: Shape, settings: PaperSettings, sequence_filter: SequenceFilter, real: bool
    ) -> None:
        self._real = real
        self._basis = Basis(shape, settings)
        self._last: tuple[Encoding, LinearMap] | None = None
        self.filter = sequence_filter
        self.coefficients: Array = np.zeros(shape, np.complex64)

    def step(self, measurement: FullMeasurement) -> Estimate:
        """Return the next frame's image and support. A frame with no samples repeats the last."""
        before = self._support_mask()
        if measurement.samples.size:
            gain = 2**0.5 if self._real else 1.0  # keeps the noise of each part at one
            samples = gain * self._as_vector(measurement.samples)
            found = self._solve_frame(measurement, samples) / gain
            self.coefficients = found.reshape(self.coefficients.shape)
        return estimate_on_support(self._basis, self.coefficients, before, self._support_mask())

    def _solve_frame(self, measurement: FullMeasurement, samples: Array) -> Array:
        """Step the filter with the frame's `samples`, as a vector, and return its estimate."""
        return self.filter.step(self._sensing(measurement), samples)

    def _support_mask(self) -> Array:
        """Return the filter's support as a mask on the plane of coefficients."""
        mask = np.zeros(self.coefficients.shape, bool)
        mask.flat[self.filter.support] = True
        return mask

    def _as_vector(self, samples: Array) -> Array:
        """Flatten (coil, sample); for real unknowns, into real and imaginary parts in turn."""
        values = samples.astype(complex, order="C").ravel()
        return values.view(float) if self._real else values

    def _sensing(self, measurement: FullMeasurement) -> LinearMap:
        """Return A on vectors. A fixed mask keeps its operator, and so the columns it formed.

        Off the Cartesian grid its adjoint compensates the sampling density, or AMP would diverge.
        """
        encoding, samples_shape = measurement.encoding, measurement.samples.shape
        if self._last is not None and encoding.same_as(self._last[0]):
            return self._last[1]

        def forward(x: Array) -> Array:
            image = self._basis.synthesise(x.reshape(self.coefficients.shape))
            return self._as_vector(encoding.forward(image))

        def adjoint(y: Array) -> Array:
            """Return the flat wavelet coefficients of the zero-filled image of the samples y.

            For real unknowns, y holds each sample's real and imaginary parts in turn. With density
            compensation this is not the exact adjoint of `forward`.
            """
            samples = y.real.astype("f").view("F") if self._real else y.astype("F")
            image = encoding.precondition(encoding.adjoint(samples.reshape(samples_shape)))
            x = self._basis.analyse(image).ravel()
            return x.real.astype(float) if self._real else x.astype(complex)

        rows = measurement.samples.size * (2 if self._real else 1)
        sensing = LinearMap((rows, self.coefficients.size), forward, adjoint, not self._real)
        self._last = encoding, sensing
        return sensing


class DcsAmpOnImages(OnImages):
    """DCS-AMP, where each band gets unit columns, and a variance from the first frame.

    The paper's experiment has a real image, and is `told` the indices of its first true support.
    """

    def __init__(self, shape: Shape, settings: PaperSettings, told: Array | None = None) -> None:
        self._model = _AMP_FOR_SCANS if told is None else _AMP_FOR_EXPERIMENT
        placeholder = self._model.make_filter(0.5, 1.0)  # until a frame shows the variances
        super().__init__(shape, settings, placeholder, real=told is not None)
        self._told = told
        self.column_norms: Array | None = None
        self.pattern: Array | None = None  # the last frame's positions in k-space
        self.prior: dict[str, Array] = {}  # what was believed before that pattern was first seen

    def _solve_frame(self, measurement: FullMeasurement, samples: Array) -> Array:
        """Step AMP on unit columns, which its derivation assumes."""
        if self.column_norms is None or measurement.maps_revised:
            self.column_norms = self._start(measurement)
        self._discount_repeated_pattern(measurement.frame.positions())
        sensing, norms = self._sensing(measurement), self.column_norms
        normalised = LinearMap(
            (sensing.rows, sensing.size),
            lambda x: sensing.forward(x / norms),
            lambda y: sensing.adjoint(y) / norms,
            not self._real,
        )
        return self.filter.step(normalised, samples) / norms

    def _start(self, measurement: FullMeasurement) -> Array:
        """Start the filter with a signal model fitted to this frame; return A's column norms."""
        wavelets, bands = self._basis.wavelets, self._basis.bands
        coverage = np.minimum(measurement.encoding.coverage, 1)
        norms = np.sqrt(np.maximum(wavelets.spectrum_to_bands(coverage), 0.01))
        energy = np.sum(wavelets.analyse(measurement.zero_filled) ** 2, axis=(0, 1)) / norms**2
        variance = np.empty(norms.shape)
        for band in bands:
            variance[band] = max(energy[band].mean() + self._model.variance_offset, 0.1)
        activity = np.where(self._basis.is_detail, self._model.activity, 0.999)
        amp = self._model.make_filter(activity.ravel(), (variance / activity).ravel())
        if self._told is not None:
            amp.on = np.where(np.isin(np.arange(norms.size), self._told), 0.99, 0.01)
        self.filter, self.pattern = amp, None
        return norms.ravel()

    def _discount_repeated_pattern(self, pattern: Array) -> None:
        """Undo the last frame's evidence if it had this `pattern`, and so the same aliasing."""
        if self.pattern is not None and np.array_equal(pattern, self.pattern):
            vars(self.filter).update(self.prior)
        self.pattern = pattern
        self.prior = {name: getattr(self.filter, name) for name in _AMP_BELIEFS}


class DenseKfModCs(OnImages):
    """The literal Algorithm 3 on a real image, at a cost of the cube of its support's size."""

    def __init__(self, shape: Shape, settings: PaperSettings) -> None:
        # The paper's 0.05 and (0.03, 0.2) let the support fill until it amplifies the noise.
        algorithm_3 = kf_modcs(
            1, fourier=True, fixed_value=0.2, bounds=(0.15, 0.4), solver=_real_bpdn(modified=True)
        )
        super().__init__(shape, settings, algorithm_3, real=True)


class BpdnOnImages(OnImages):
    """Basis pursuit denoising of each frame of a real image by itself."""

    def __init__(self, shape: Shape, settings: PaperSettings) -> None:
        bpdn = ModifiedCs(1, solver=_real_bpdn(modified=False))
        super().__init__(shape, settings, bpdn, real=True)


def _real_bpdn(modified: bool) -> Solver:
    """Return an iterative BPDN for real samples, whose exact solver is too slow for an image."""
    solve = bpdn_solver(1, modified, _BPDN_ITERATIONS)
    return lambda sensing, y, known: solve(sensing, y.astype(complex), known).real
