"""Smooth coil maps and a low-resolution image, fitted together to the centre of k-space.

This is regularised nonlinear inversion (NLINV), solved by the iteratively regularised Gauss-Newton
method (IRGNM). For an image ρ, maps S and the weighted sampling E of `NormalEquations`, it lowers

    ‖E(Sρ) - y‖² + α (Σ |ρ|² / prior variance + Σ roughness |coefficients of S|²),

with a smaller α in each Newton step. Unlike ESPIRiT it allows gaps, and so needs no ACS lines.

The model reaches past the FOV and does not wrap round. A body that touches the edge, or folds over
it, is then seen by the coils that really lie there, which does the work of ESPIRiT's second maps.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import linalg, ndimage

from mri_kfcs.calibration._cosine_basis import CosineBasis, cosine_basis
from mri_kfcs.calibration._normal_equations import NormalEquations
from mri_kfcs.calibration._tuning import TUNING
from mri_kfcs.core import Array, Shape
from mri_kfcs.kernels import coil_inner_products, fft2, frequency_radius, ifft2, weighted_sum
from mri_kfcs.operators import resize_centred
from mri_kfcs.solvers import conjugate_directions


def pixel_positions(shape: tuple[int, ...], fov_shape: Shape) -> list[Array]:
    """Return the y and the x of a grid's pixels, in FOVs of `fov_shape` pixels from the centre."""
    return [(np.arange(n) - n // 2) / fov for n, fov in zip(shape, fov_shape, strict=True)]


@dataclass(frozen=True)
class MapFit:
    """One iterate of NLINV: an image and its coil maps. Positions are in FOVs from the centre."""

    image: Array  # (y, x), on the grid of the normal equations, margins included
    coefficients: Array  # (term, coil) of the maps, with the equations' coils of zeros
    fov_shape: Shape  # pixels of that grid in the FOV
    extent: tuple[float, float]  # of the maps' basis, in FOVs
    echo_offset: Shape  # in samples from the centre of k-space
    determined: bool  # whether the sampling was enough to find maps
    acs_only: bool  # whether they rest on ACS lines alone
    alpha: float = TUNING.alpha_start  # the regularisation of the next Newton step
    # Of the equations that the fit was last scaled to:
    relative_residual: float = 1.0  # the share of their energy that it leaves unexplained
    excess_residual: float = 1.0  # the same, less what noise leaves
    signal_rms: float = 1.0  # their signal, where one sample's noise is 1

    @classmethod
    def initial(cls, equations: NormalEquations, acs_only: bool) -> "MapFit":
        """Start from zero maps and a positive image, so that the maps take up its smooth phase.

        `acs_only` records that the `equations` hold ACS lines alone.
        """
        image = _blurred_magnitude(equations)
        extent_y, extent_x = np.divide(image.shape, equations.fov_shape).tolist()
        terms = len(cosine_basis((extent_y, extent_x)).roughness)
        return cls(
            image,
            np.zeros((terms, equations.back_projection.shape[2]), np.complex64),
            equations.fov_shape,
            (extent_y, extent_x),
            equations.echo_offset,
            equations.determined,
            acs_only,
        )

    @property
    def basis(self) -> CosineBasis:
        """The basis of which the maps' `coefficients` are the weights."""
        return cosine_basis(self.extent)

    @property
    def positions(self) -> list[Array]:
        """The y of the image's rows and the x of its columns."""
        return pixel_positions(self.image.shape, self.fov_shape)

    @cached_property
    def maps(self) -> Array:
        """The coil maps (y, x, coil) at the image's own pixels, not normalised."""
        y, x = self.positions
        return self.maps_at(y, x)

    def maps_at(self, y: Array, x: Array, coils: int | None = None) -> Array:
        """Return the maps (y, x, coil), not normalised, of all or of the first `coils`."""
        return self.basis.synthesise(self.coefficients[:, :coils], *self.basis.cosines_at(y, x))

    def energy_at(self, y: Array, x: Array) -> Array:
        """Return the coil images' sum of squares (y, x), over its mean for a pixel of the FOV."""
        energy = coil_inner_products(self.maps, self.maps).real * np.abs(self.image) ** 2
        return self.interpolate(energy * np.float32(np.prod(self.fov_shape) / energy.sum()), y, x)

    def interpolate(self, plane: Array, y: Array, x: Array) -> Array:
        """Interpolate a `plane` on the image's grid linearly. Two pixels past its edge it is 0."""
        matrices = []
        for wanted, own, pixels in zip((y, x), self.positions, self.fov_shape, strict=True):
            distance = pixels * np.abs(wanted.clip(own[0], own[-1])[:, None] - own)
            in_reach = np.abs(wanted) < own[-1] + 2 / pixels
            matrices.append(np.maximum(1 - distance, 0).astype(np.float32) * in_reach[:, None])
        along_y, along_x = matrices
        return along_y @ plane @ along_x.T

    def scaled_to(self, equations: NormalEquations) -> "MapFit":
        """Scale the image by the complex number that fits `equations` best; note the residual."""
        coil_images = self.maps * self.image[..., None]
        correlation = complex(np.vdot(coil_images, equations.back_projection))
        model_energy = float(np.vdot(coil_images, equations.apply_normal(coil_images)).real)
        gain = correlation / (model_energy + 1e-20)
        residual = 1 - abs(gain * correlation) / float(np.prod(self.fov_shape))
        noise_residual = equations.noise_variance * equations.diagonal * equations.coil_count
        return replace(
            self,
            image=self.image * np.complex64(gain),
            relative_residual=residual,
            excess_residual=residual - noise_residual,
            signal_rms=equations.signal_rms,
        )

    def iterated(self, equations: NormalEquations, newton_steps: int, cg_steps: int) -> "MapFit":
        """Return the fit after some Gauss-Newton steps, each of some conjugate-gradient steps."""
        fit = self
        for _ in range(newton_steps):
            image_step, coefficient_step = _NewtonSystem(fit, equations).solve(cg_steps)
            fit = replace(
                fit,
                image=fit.image + image_step,
                coefficients=fit.coefficients + coefficient_step,
                alpha=max(fit.alpha * TUNING.alpha_decay, TUNING.alpha_min),
            )
        return fit.scaled_to(equations)

    def refined_on(self, fine: NormalEquations) -> "MapFit":
        """Return the fit with its maps fitted further, to the equations of a finer grid."""
        image = self.interpolate(self.image, *pixel_positions(fine.in_fov.shape, fine.fov_shape))
        start = replace(self, image=image, fov_shape=fine.fov_shape).scaled_to(fine)
        refined = start.iterated(fine, TUNING.newton_steps, TUNING.cg_steps)
        return replace(self, coefficients=refined.coefficients)


class _NewtonSystem:
    """The linear equations of one Gauss-Newton step from a fit.

    The unknown is one flat vector: the change of the image, then that of the maps' coefficients.
    """

    def __init__(self, fit: MapFit, equations: NormalEquations) -> None:
        """Linearise the product of image and coil maps about the `fit`, for these data."""
        self._fit = fit
        self._equations = equations
        self._cosines = fit.basis.cosines_at(*fit.positions)
        self._conjugate_image = fit.image.conj()
        self._map_norm = np.sqrt(coil_inner_products(fit.maps, fit.maps).real) + np.float32(1e-6)
        power, diagonal = np.abs(fit.image) ** 2, equations.diagonal
        alpha = np.float32(max(fit.alpha, equations.noise_variance))
        self._image_penalty = alpha / _image_prior_variance(power, equations)
        self._map_penalty = alpha * fit.basis.roughness[:, None]

        has_maps = float(fit.coefficients.any())  # until it has, only the maps move
        # Only map x image is measured, so the maps are held near unit norm lest the step run away.
        norm_weight = TUNING.norm_penalty * diagonal * has_maps
        self._norm_penalty = norm_weight * (power + TUNING.norm_penalty_floor) / self._map_norm**2

        self._image_preconditioner = has_maps / (diagonal * self._map_norm**2 + self._image_penalty)
        gram = fit.basis.gram(diagonal * power, *self._cosines).astype(float)
        gram[np.diag_indices_from(gram)] += self._map_penalty[:, 0] + 1e-6 * gram[0, 0]
        cholesky = linalg.cholesky(gram, overwrite_a=True, check_finite=False).astype(np.float32)
        self._inverse_cholesky, _ = linalg.lapack.strtri(cholesky, overwrite_c=True)

    def solve(self, cg_steps: int) -> tuple[Array, Array]:
        """Return the changes of the image and of the coefficients, by conjugate gradients."""
        fit, equations, norm = self._fit, self._equations, self._map_norm
        predicted = equations.apply_normal(fit.maps * fit.image[..., None])
        towards_unit_norm = norm * (1 - norm).clip(-norm / 2, norm / 2)
        downhill = self._apply_adjoint(
            equations.back_projection - predicted, -fit.image, -fit.coefficients, towards_unit_norm
        )
        step = conjugate_directions(self._apply_hessian, self._precondition, downhill, cg_steps)
        return self._split(step)

    def _split(self, vector: Array) -> tuple[Array, Array]:
        """Cut a flat vector of unknowns into its image (y, x) and coefficients (term, coil)."""
        fit = self._fit
        image, coefficients = vector[: fit.image.size], vector[fit.image.size :]
        return image.reshape(fit.image.shape), coefficients.reshape(fit.coefficients.shape)

    def _apply_adjoint(
        self, coil_images: Array, image: Array, coefficients: Array, norm_change: Array
    ) -> Array:
        """Return the adjoint Jacobian of `coil_images`, plus the penalties on the other three.

        `norm_change` (y, x) is the inner product, over the coils, of the maps with their change.
        """
        maps = self._fit.maps
        image_part = coil_inner_products(maps, coil_images) + self._image_penalty * image
        norm_pull = (self._norm_penalty * norm_change).astype(np.complex64, copy=False)
        by_pixel = weighted_sum(coil_images, self._conjugate_image, maps, norm_pull)
        map_part = self._fit.basis.analyse(by_pixel, *self._cosines)
        map_part = map_part + self._map_penalty * coefficients
        return np.concatenate([image_part.ravel(), map_part.ravel()])

    def _apply_hessian(self, vector: Array) -> Array:
        """Multiply a vector of unknowns by the Gauss-Newton Hessian, penalties included."""
        fit = self._fit
        image_step, coefficient_step = self._split(vector)
        map_step = fit.basis.synthesise(coefficient_step, *self._cosines)
        coil_image_step = weighted_sum(fit.maps, image_step, map_step, fit.image)
        return self._apply_adjoint(
            self._equations.apply_normal(coil_image_step),
            image_step,
            coefficient_step,
            coil_inner_products(fit.maps, map_step),
        )

    def _precondition(self, vector: Array) -> Array:
        """Apply the inverses of the Hessian's two blocks, as they would be with even sampling."""
        image, coefficients = self._split(vector)
        root = self._inverse_cholesky
        solved = (root @ (root.T @ coefficients.view(np.float32))).view(np.complex64)
        return np.concatenate([(self._image_preconditioner * image).ravel(), solved.ravel()])


def _image_prior_variance(power: Array, equations: NormalEquations) -> Array:
    """Return each pixel's prior variance: the image's local `power`, doubted outside the FOV."""
    to_unit_mean = np.float32(np.prod(equations.fov_shape) / power.sum())
    local = ndimage.gaussian_filter(power, 1.0) * to_unit_mean
    in_margins = local**2 / (local + TUNING.margin_threshold) + TUNING.margin_floor
    return np.where(equations.in_fov, local + TUNING.image_floor, in_margins)


def _blurred_magnitude(equations: NormalEquations) -> Array:
    """Return the root sum of squares of the blurred back projections, of unit RMS in the FOV."""
    fov_shape = equations.fov_shape
    coil_images = np.moveaxis(equations.back_projection, -1, 0)[: equations.coil_count]
    cycles = frequency_radius(fov_shape) * max(fov_shape)
    low_pass = np.exp(-0.5 * (cycles / TUNING.initial_image_cycles) ** 2)
    blurred = ifft2(fft2(resize_centred(coil_images, fov_shape)) * low_pass)
    magnitude = np.linalg.norm(blurred, axis=0)
    magnitude = magnitude / np.sqrt(np.mean(magnitude**2))
    return resize_centred(magnitude, equations.back_projection.shape[:2]).astype(np.complex64)
