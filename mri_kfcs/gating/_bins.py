"""Readouts from many moments as one encoding, each seen through its own displacement."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, reduce
from operator import add

import numpy as np
from scipy import fft

from mri_kfcs.core import Array, Frame
from mri_kfcs.gating._tuning import GATING
from mri_kfcs.kernels import fft2, frequency_radius, ifft2, warp, warp_adjoint
from mri_kfcs.operators import CartesianEncoding, Coils, Encoding, cartesian_encoding, encoding_of


@dataclass(frozen=True)
class Bin:
    """The readouts that were taken in one state of the body, pooled into one frame."""

    frame: Frame
    repeats: Array | None = None  # (ky, kx): the measurements averaged at each Cartesian point
    displacement: Array | None = None  # (2, y, x), from the image's state to this one
    weight: float = 1.0  # how far these readouts are trusted, as an inverse noise variance

    @classmethod
    def of(cls, frames: Sequence[Frame]) -> "Bin":
        """Pool frames. A Cartesian point that several of them hold gets their mean."""
        if frames[0].mask is None:
            return cls(Frame.concatenate(frames))
        coils, shape = len(frames[0].samples), frames[0].shape
        total = np.zeros((coils, *shape), np.complex64)
        repeats = np.zeros(shape, np.float32)
        for frame in frames:
            total[:, frame.mask] += frame.samples
            repeats[frame.mask] += 1
        mask = repeats > 0
        return cls(Frame(total[:, mask] / repeats[mask], shape, mask), repeats)

    def displaced(self, displacement: Array, weight: float) -> "Bin":
        """Return the bin as one that has moved. Too small a move is not worth a warp."""
        moved = np.abs(displacement).max() > GATING.min_displacement
        return replace(self, displacement=displacement if moved else None, weight=weight)

    @cached_property
    def scale(self) -> Array:
        """The factor on each sample, or on all, that gives it unit noise."""
        repeats = np.ones(1, np.float32) if self.repeats is None else self.repeats[self.repeats > 0]
        return np.sqrt(np.float32(self.weight) * repeats)

    def encoding(self, coils: Coils) -> Encoding:
        """Return the frame's encoding, whose EᴴE counts each Cartesian point once per repeat."""
        if self.repeats is None:
            return encoding_of(self.frame, coils)
        by_whole_lines = (self.repeats == self.repeats[:, :1]).all()
        build = cartesian_encoding if by_whole_lines else CartesianEncoding
        encoding = build(coils, self.repeats > 0)
        encoding.density = fft.ifftshift(self.repeats)
        return encoding


class BinnedEncoding(Encoding):
    """E for the samples of several bins in a row: each warps the image, then encodes it.

    With `suppress_corners`, `normal` pulls to zero the k-space that spokes and arms do not reach.
    Errors of the displacements would otherwise gather there.
    """

    def __init__(self, bins: Sequence[Bin], coils: Coils, suppress_corners: bool = True) -> None:
        super().__init__(coils)
        self.bins = bins
        self._suppress_corners = suppress_corners
        self._parts = [(bin_, bin_.encoding(coils)) for bin_ in bins]

    @cached_property
    def samples(self) -> Array:
        """The samples y (coil, sample) of all the bins, scaled to unit noise."""
        count = self.coils.count
        return np.hstack([bin_.scale * bin_.frame.samples[:count] for bin_ in self.bins])

    def forward(self, image: Array) -> Array:
        return np.hstack(
            [
                bin_.scale * encoding.forward(_warp_first_set(image, bin_.displacement, warp))
                for bin_, encoding in self._parts
            ]
        )

    def adjoint_by_set(self, samples: Array) -> Array:
        """Return Eᴴ samples: the sum of the bins' back-projections, each with its warp undone."""
        ends = np.cumsum([bin_.frame.samples.shape[1] for bin_ in self.bins])
        by_bin = np.split(samples, ends[:-1], axis=1)
        images = []
        for (bin_, encoding), own in zip(self._parts, by_bin, strict=True):
            displaced = encoding.adjoint_by_set(bin_.scale * own)
            images.append(_warp_first_set(displaced, bin_.displacement, warp_adjoint))
        return reduce(add, images)

    def normal(self, image: Array) -> Array:
        """Return EᴴE image, as a weighted sum over the bins, plus any penalty on the corners."""
        total = np.zeros_like(image)
        for bin_, encoding in self._parts:
            seen = encoding.normal(_warp_first_set(image, bin_.displacement, warp))
            total += bin_.weight * _warp_first_set(seen, bin_.displacement, warp_adjoint)
        if self._corner_penalty is not None:
            total += ifft2(fft2(image.reshape(self.shape)) * self._corner_penalty)
        return total

    def precondition(self, gradient: Array, few_steps: bool = False) -> Array:
        return self._divide_by_coverage(gradient, few_steps)

    @cached_property
    def density(self) -> Array:
        return reduce(add, (bin_.weight * encoding.density for bin_, encoding in self._parts))

    @cached_property
    def solver_coverage(self) -> Array:
        own = reduce(add, (bin_.weight * part.solver_coverage for bin_, part in self._parts))
        return own if self._corner_penalty is None else self._corner_penalty + own

    @cached_property
    def _corner_penalty(self) -> Array | None:
        """One in the corners of uncentred k-space, if those are held at zero."""
        if self._parts[0][1].can_fold_over or not self._suppress_corners:
            return None
        return (frequency_radius(self.shape) > 0.5).astype(np.float32)


def _warp_first_set(
    image: Array, displacement: Array | None, warp_or_adjoint: Callable[[Array, Array], Array]
) -> Array:
    """Apply a warp, or its adjoint, to the image of the first set of coil maps only."""
    if displacement is None:
        return image
    if image.ndim == 2:
        return warp_or_adjoint(image, displacement)
    return np.concatenate([warp_or_adjoint(image[0], displacement)[None], image[1:]])
