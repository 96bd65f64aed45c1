"""One Gauss-Newton step for a frame of a flow scan: one image, and a phase between its sets."""

from dataclasses import dataclass

import numpy as np

from mri_kfcs.core import Array
from mri_kfcs.flow._prior import Prior
from mri_kfcs.flow._tuning import TUNING
from mri_kfcs.operators import Encoding
from mri_kfcs.solvers import conjugate_directions


@dataclass(frozen=True)
class FlowPair:
    """One frame of a flow scan: the first set's image, and each set's E and Eᴴy.

    The images are (set, y, x), with a plane for each set of coil maps.
    """

    image: Array
    first: tuple[Encoding, Array]
    encoded: tuple[Encoding, Array]
    acquired_ms: Array | None = None  # (sample,): when the encoded set's were taken, if known


@dataclass(frozen=True)
class Iterate:
    """A frame's image and phase, as far as they have been solved."""

    image: Array  # (set, y, x), which both sets of the scan share
    phase: Array  # (y, x), complex: its imaginary part is a loss of magnitude by dephasing
    coefficients: Array | None = None  # of the prior's fields, from which the next step may start


def with_phase(image: Array, phase: Array) -> Array:
    """Return an image (set, y, x) times exp(i phase). A second set of maps takes the mean phase."""
    rotation = np.exp(1j * phase)
    second_set = image[1:] * np.exp(1j * np.angle(rotation.mean()))
    return np.concatenate([image[:1] * rotation, second_set]).astype(np.complex64)


def gauss_newton_step(pair: FlowPair, last: Iterate, background: Array, prior: Prior) -> Iterate:
    """Return the most probable image x and phase φ, with the model linearised about the `last`.

    The first set sees x, and the encoded one x · exp(i (φ + background)). The unknowns are the
    coefficients of the `prior`'s fields, which are zero for x = `pair.image` and φ = 0. That is
    only where the search starts: the prior pulls x towards its `mean_image`.
    """
    first, first_projection = pair.first
    encoded, encoded_projection = pair.encoded
    rotation = np.exp(1j * (last.phase + background)).astype(np.complex64)
    encoded_image = with_phase(last.image, last.phase + background)
    derivative = 1j * encoded_image[0]  # of that image, by the phase
    phase_fields = prior.profile, prior.detail
    curvatures = [prior.change.curvature(2)]  # both sets see the image
    curvatures += [field.curvature(np.abs(derivative) ** 2) for field in phase_fields]
    ends = np.cumsum([part.size for part in curvatures])

    def expand(vector: Array) -> tuple[Array, Array]:
        """Return the change of the image, and the phase, that all the coefficients stand for."""
        fields = (prior.change, *phase_fields)
        parts = zip(fields, np.split(vector, ends[:-1]), curvatures, strict=True)
        change, profile, detail = (
            field.expand(part.reshape(like.shape)) for field, part, like in parts
        )
        return change, profile + detail

    def adjoint(of_first: Array, of_encoded: Array) -> Array:
        """Return the gradient in the coefficients, from the gradient in each set's image."""
        of_image = of_first + rotation.conj() * of_encoded
        of_phase = derivative.conj() * of_encoded
        parts = [prior.change.adjoint(of_image), *(f.adjoint(of_phase) for f in phase_fields)]
        return np.concatenate(parts, axis=None)

    def apply_hessian(vector: Array) -> Array:
        """Return (JᴴJ + I) vector, the Gauss-Newton Hessian applied to a step in the coefficients.

        J maps that step to the change in both sets' samples. I is the prior, under which each
        coefficient has unit variance.
        """
        image_step, phase_step = expand(vector)
        encoded_step = rotation * image_step + derivative * phase_step
        return adjoint(first.normal(image_step), encoded.normal(encoded_step)) + vector

    # The whole of each unknown is solved for again, so what it explains so far is added back.
    first_so_far = (last.image - pair.image)[0]
    encoded_so_far = (rotation * first_so_far + derivative * last.phase).astype(np.complex64)
    right_side = adjoint(
        (first_projection - first.normal(last.image))[0] + first.normal(first_so_far),
        (encoded_projection - encoded.normal(encoded_image))[0] + encoded.normal(encoded_so_far),
    )
    to_mean_image = (prior.mean_image - pair.image[0]) / prior.change.scale**2
    right_side[: ends[0]] += prior.change.adjoint(to_mean_image).ravel()

    start = np.zeros_like(right_side)
    if last.coefficients is not None:
        start = last.coefficients
        right_side -= apply_hessian(start)
    sampled_share = float(np.minimum(first.solver_coverage, 1).mean())
    inverse_diagonal = 1 / (1 + sampled_share * np.concatenate(curvatures, axis=None))
    coefficients = start + conjugate_directions(
        apply_hessian, lambda residual: inverse_diagonal * residual, right_side, TUNING.steps
    )
    image_change, phase = expand(coefficients)
    image = np.concatenate([pair.image[:1] + image_change, pair.image[1:]])
    return Iterate(image, phase, coefficients)
