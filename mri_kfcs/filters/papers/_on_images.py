"""The published algorithms as MRI methods, on one orthonormal wavelet basis.

The papers give no settings for most of them on images, so these are in units of the noise level.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from mri_kfcs.core import Array, InputError, Shape
from mri_kfcs.filters._catalogue import PaperSettings
from mri_kfcs.filters._method import Estimate, Measurement, Method
from mri_kfcs.filters.papers._addition import SingularValue
from mri_kfcs.filters.papers._deletion import Small
from mri_kfcs.filters.papers._references import ModifiedCs
from mri_kfcs.filters.papers._rivals import BpdnDf, DcsAmp, Rwl1Df
from mri_kfcs.filters.papers._tracker import Recipe, SequenceFilter, Solver, Tracker
from mri_kfcs.filters.papers._variants import UNKNOWN, bpdn_solver, kf_modcs
from mri_kfcs.operators import Encoding, WaveletFrame
from mri_kfcs.solvers import LinearMap, null_space_kalman

MAX_DENSE_PIXELS = 96 * 96
_MAX_DENSE_SAMPLES = 20_000
_ITERATIONS = 240
_SLACK = 3.0  # in noise levels: an image is not sparse, and what the support omits acts as noise


class OnImages(Method):
    def __init__(
        self,
        shape: Shape,
        settings: PaperSettings,
        build: Callable[[PaperSettings], Any],
        dense: bool = False,
    ) -> None:
        self._dense = dense
        if dense and shape[0] * shape[1] > MAX_DENSE_PIXELS:
            raise _too_large(f"{shape[0]} x {shape[1]} pixels", "96 x 96")
        self._wavelets = WaveletFrame(shape, settings.wavelet, settings.levels)
        self._last: tuple[Encoding, LinearMap] | None = None
        self.filter: SequenceFilter = build(settings)
        self.image = np.zeros(shape, np.complex64)

    def step(self, measurement: Measurement) -> Estimate:
        before, samples = self.filter.support, measurement.samples
        if self._dense and samples.size > _MAX_DENSE_SAMPLES:
            raise _too_large(f"{samples.size:,} samples a frame", f"{_MAX_DENSE_SAMPLES:,}")
        if samples.size:
            self.image = self._synthesise(self._coefficients(self._sensing(measurement), samples))
        now = self.filter.support
        return Estimate(
            self.image, len(now), len(np.setdiff1d(now, before)), len(np.setdiff1d(before, now))
        )

    def _coefficients(self, sensing: LinearMap, samples: Array) -> Array:
        return self.filter.step(sensing, samples)

    def _sensing(self, measurement: Measurement) -> LinearMap:
        """A fixed mask keeps its operator, and with it the columns already formed."""
        encoding, shape = measurement.encoding, measurement.samples.shape
        if self._last is None or not encoding.same_as(self._last[0]):

            def adjoint(samples: Array) -> Array:
                real, imaginary = self._wavelets.analyse(
                    encoding.adjoint(samples.astype("F").reshape(shape))
                )
                return (real + 1j * imaginary).astype(complex).ravel()

            def forward(x: Array) -> Array:
                return encoding.forward(self._synthesise(x)).astype(complex).ravel()

            self._last = (
                encoding,
                LinearMap((measurement.samples.size, self.image.size), forward, adjoint, True),
            )
        return self._last[1]

    def _synthesise(self, x: Array) -> Array:
        return self._wavelets.synthesise(
            np.array([x.real, x.imag], "f").reshape(self._wavelets.coefficient_shape)
        )


class DcsAmpOnImages(OnImages):
    """Each band gets unit columns, and a variance and activity from the first frame."""

    def __init__(self, shape: Shape, settings: PaperSettings) -> None:
        super().__init__(shape, settings, lambda _: self._amp(0.5, 1.0))
        self.norms: Array | None = None

    def step(self, measurement: Measurement) -> Estimate:
        if self.norms is None:
            wavelets = self._wavelets
            norms = np.sqrt(np.maximum(wavelets.to_bands(measurement.encoding.coverage), 0.01))
            energy = (
                np.sum(wavelets.analyse(measurement.back_projection) ** 2, axis=(0, 1)) / norms**2
            )
            activity, variance = np.full(norms.shape, 0.3), np.empty(norms.shape)
            for top, bottom, left, right in wavelets.bands:
                variance[top:bottom, left:right] = energy[top:bottom, left:right].mean() + 1
            activity[:bottom, :right] = 0.999
            self.norms = norms.ravel()
            self.filter = self._amp(activity.ravel(), (variance / activity).ravel())
        return super().step(measurement)

    @staticmethod
    def _amp(activity: Any, variance: Any) -> DcsAmp:
        return DcsAmp(1, activity, 0.02, variance, decay=0.01, damping=0.25, iterations=80)

    def _coefficients(self, sensing: LinearMap, samples: Array) -> Array:
        norms = self.norms
        assert norms is not None
        unit = LinearMap(
            (sensing.rows, sensing.size),
            lambda x: sensing.forward(x / norms),
            lambda y: sensing.adjoint(y) / norms,
            True,
        )
        return self.filter.step(unit, samples) / norms


def _too_large(size: str, limit: str) -> InputError:
    return InputError(
        f"this method is dense, and {size} is past its limit of {limit}; use the default, kf-modcs"
    )


def _solver(settings: Any, modified: bool) -> Solver:
    if settings.sparse_solver == "null-space":
        return lambda a, y, known: null_space_kalman(a, y, known if modified else ())
    return bpdn_solver(_SLACK, modified, _ITERATIONS)


def _ls_cs(settings: PaperSettings) -> SequenceFilter:
    return Tracker(
        1, Recipe(_solver(settings, False), UNKNOWN, "always"), SingularValue(1, 0.15), Small(2.0)
    )


kf_modcs_exact = partial(
    OnImages, build=lambda s: kf_modcs(1, fourier=True, solver=_solver(s, True)), dense=True
)
kf_cs = partial(
    OnImages, build=lambda s: kf_modcs(1, fourier=True, solver=_solver(s, False)), dense=True
)
ls_cs = partial(OnImages, build=_ls_cs, dense=True)
modcs = partial(OnImages, build=lambda _: ModifiedCs(1, 0.97, bpdn_solver(1, True, _ITERATIONS)))
bpdn_df = partial(OnImages, build=lambda _: BpdnDf(0.3, 0.03, _ITERATIONS))
rwl1_df = partial(OnImages, build=lambda _: Rwl1Df(0.3, 10.0, 20.0, 3, _ITERATIONS // 2))
