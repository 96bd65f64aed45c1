"""Judge a field map by trial reconstructions with it, without it, and with its opposite."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from mri_kfcs.core import Array, Frame
from mri_kfcs.off_resonance._tuning import TUNING
from mri_kfcs.operators import Coils, Encoding, density_weights, encoding_of
from mri_kfcs.solvers import conjugate_directions


class _Trial(NamedTuple):
    """How well a reconstruction turned out."""

    residual: float  # density-compensated sum of squares
    variation: float  # total variation of the complex image, over its norm


def is_harmful(hz: Array, image: Array, pooled: Frame, coils: Coils) -> bool:
    """Tell whether a field map is no precession, as when the phase that it came from is fat's.

    A true one smooths the complex image, and fits the `pooled` samples better than its opposite.
    Neither tells alone, since a spiral's blur is nearly a consistent image.
    """
    corrected, plain, opposite = _try_field_maps((hz, None, -hz), image, pooled, coils)
    max_rise = TUNING.max_residual_rise if pooled.echo_time else TUNING.max_residual_rise_without_te
    if corrected.residual > (1 + max_rise) * plain.residual:
        return True
    ambiguity = 1.0
    if opposite.residual > plain.residual:
        rise = corrected.residual - plain.residual
        ambiguity = min(rise / (opposite.residual - plain.residual), 1)
    ratio = corrected.variation / plain.variation
    return ratio + TUNING.ambiguity_penalty * ambiguity > TUNING.max_variation_ratio


def has_wrong_sign(pooled: Frame, coils: Coils) -> bool:
    """Tell whether the opposite of a frame's own field map gives a clearly smoother image."""
    hz = pooled.off_resonance
    assert hz is not None
    blank = np.zeros(coils.shape, np.complex64)
    given, opposite = _try_field_maps((hz, -hz), blank, pooled, coils)
    return given.variation > TUNING.wrong_sign_ratio * opposite.variation


def _try_field_maps(
    field_maps: Sequence[Array | None], start: Array, pooled: Frame, coils: Coils
) -> list[_Trial]:
    """Reconstruct the `pooled` frame with each field map in turn, from the image `start`."""
    samples = pooled.samples[: coils.count]
    weights = density_weights(pooled.positions(), coils.shape)
    encodings = (encoding_of(replace(pooled, off_resonance=hz), coils) for hz in field_maps)
    return [_try_encoding(encoding, samples, weights, start) for encoding in encodings]


def _try_encoding(encoding: Encoding, samples: Array, weights: Array, start: Array) -> _Trial:
    """Take a few steps of density-compensated SENSE from the image `start`, and score the end.

    `weights` are the density compensation.
    """
    residual = samples - encoding.forward(start)

    def normal(step: Array) -> Array:
        return encoding.adjoint(weights * encoding.forward(step.reshape(start.shape))).ravel()

    gradient = encoding.adjoint(weights * residual).ravel()
    step = conjugate_directions(normal, np.copy, gradient, TUNING.trial_steps)
    image = start + step.reshape(start.shape)
    edges = np.hypot(*(np.abs(image - np.roll(image, 1, axis)) for axis in (0, 1)))
    remaining = np.vdot(residual, weights * residual).real - np.vdot(step, gradient).real
    return _Trial(float(remaining), float(edges.sum() / (np.linalg.norm(image) + 1e-30)))
