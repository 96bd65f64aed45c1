"""The sets are one image, but for a phase that is a smooth background plus flow.

Blood moves in few places, and in the same ones in each beat. So the phase has a variance for each
pixel, learned over time, and no prior that ties one frame to the next: nothing damps or delays it.
"""

import json
from collections.abc import Iterator, Sequence
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np
from scipy import ndimage

from mri_kfcs.core import Array, log
from mri_kfcs.flow._background import basis_of, first_terms, fitted
from mri_kfcs.flow._tuning import TUNING
from mri_kfcs.solvers import conjugate_directions


@dataclass(frozen=True)
class Pair:
    """One frame: the first set's image, and each set's E and Eᴴy."""

    image: Array
    first: tuple[Any, Array]
    encoded: tuple[Any, Array]


@dataclass
class Flow:
    concomitant: Array | None = None  # the phase that the header expects, up to its sign
    usual: Array | None = None  # (2, y, x): the mean of the flow's phase, and of its square
    terms: Array | None = None  # of the background
    count: int = 0
    warned: bool = False

    def step(self, pair: Pair) -> tuple[Array, Array]:
        """Live: the encoded set's image, and its phase less the first set's and the background."""
        image, phase = self._solved(pair, None)
        rate = max(1 - TUNING.memory, 1 / self.count)
        self.usual = (0 if self.usual is None else (1 - rate) * self.usual) + rate * np.array(
            [phase, phase**2]
        )
        return image, self._checked(phase, image)

    def solve(self, pairs: Sequence[Pair], out: list[tuple[Array, Array]]) -> Iterator[float]:
        """Offline, into `out`. It yields the share of the work that is done."""
        for done in range(TUNING.passes):
            for at, pair in enumerate(pairs):
                yield (done + at / len(pairs)) / TUNING.passes
                out[at : at + 1] = [self._solved(pair, out[at][1]) if done else self.step(pair)]
            self.usual = np.mean([[phase, phase**2] for _, phase in out], axis=0)
        out[:] = [(image, self._checked(phase, image)) for image, phase in out]

    def _solved(self, pair: Pair, start: Array | None) -> tuple[Array, Array]:
        height = len(pair.first[0].steady_coverage)
        basis, image = basis_of(pair.image[:height].shape, self.concomitant), pair.image.copy()
        if self.terms is None or (
            self.usual is not None and self.usual.shape[1:] != basis.shape[1:]
        ):
            turns = (pair.first[0].normal(image).conj() * pair.encoded[1])[:height]
            self.terms, self.usual = first_terms(turns, basis), None
        self.count += 1
        least = np.float32(TUNING.first / self.count**2 + TUNING.floor)
        mean, square = np.zeros((2, *basis.shape[1:]), "f") if self.usual is None else self.usual
        usual = least + _blurred(TUNING.steady * mean**2 + TUNING.usual * square, TUNING.reach)
        phase = np.zeros(usual.shape, np.complex64) if start is None else start.astype(np.complex64)
        background = np.tensordot(self.terms, basis, 1)
        for round_ in range(TUNING.rounds):
            linear = start is None and not round_  # a phase past a quarter turn has no other way in
            variance = np.minimum(
                usual + TUNING.now * _blurred(phase.real**2, TUNING.smooth), TUNING.most
            )
            other = 1 if linear else TUNING.amplitude**0.5
            image, phase = _round(pair, image, phase, background, variance, other)
            if linear:
                phase = np.angle(1 + 1j * phase).astype(np.complex64)
        left = fitted(phase.real, np.abs(image[:height]) ** 2, basis)
        self.terms = self.terms + left
        return _encoded(image, phase + background), phase.real - np.tensordot(left, basis, 1)

    def _checked(self, phase: Array, image: Array) -> Array:
        size = np.abs(image[: len(phase)])
        shown = np.where(size > size.mean(), (phase + np.pi) % (2 * np.pi) - np.pi, 0)
        aliased = ndimage.morphological_gradient(shown, 3) > TUNING.wrap * np.pi
        if aliased.sum() >= TUNING.aliased_pixels and not self.warned:
            self.warned = True
            log.warning(
                "velocities reach past the VENC, so they may be aliased; scan with a higher one"
            )
        return phase

    def record(self) -> dict[str, Any]:
        return {"flow_tuning": json.dumps(asdict(TUNING))}


def _blurred(values: Array, pixels: float) -> Array:
    return ndimage.gaussian_filter(values, pixels, truncate=2.5)


def _encoded(image: Array, phase: Array) -> Array:
    """The rows of a fold take the mean phase."""
    turn = np.exp(1j * phase)
    return np.vstack(
        [image[: len(turn)] * turn, image[len(turn) :] * np.exp(1j * np.angle(turn.mean()))]
    ).astype(np.complex64)


def _round(
    pair: Pair, image: Array, phase: Array, background: Array, variance: Array, other: float
) -> tuple[Array, Array]:
    """One Gauss-Newton step in the shared image and the complex phase.

    The phase has this `variance`, and its imaginary part `other` times the real one's spread.
    Each unknown is scaled by its prior, which is then the identity.
    """
    (first, seen), (second, seen_encoded), height = pair.first, pair.encoded, len(phase)
    turn = np.exp(1j * (phase + background)).astype(np.complex64)
    encoded = _encoded(image, phase + background)
    by_image = np.sqrt(
        TUNING.common * variance * np.abs(pair.image[:height]) ** 2 + TUNING.common_floor
    )
    by_phase = np.sqrt(variance) * np.float32(2 * np.sqrt(np.pi) * TUNING.smooth)
    slope = 1j * encoded[:height]

    def changes(vector: Array) -> tuple[Array, Array]:
        shared, own = vector.view(np.complex64).reshape(2, *phase.shape)
        own = _blurred(own, TUNING.smooth) * by_phase
        return shared * by_image, own.real + 1j * other * own.imag

    def pulled(plain: Array, turned: Array) -> Array:
        own = slope.conj() * turned
        own = _blurred((own.real + 1j * other * own.imag) * by_phase, TUNING.smooth)
        both = np.array([(plain + turn.conj() * turned) * by_image, own], np.complex64)
        return both.ravel().view(np.float32)

    def curvature(vector: Array) -> Array:
        shared, own = changes(vector)
        return pulled(first.normal(shared), second.normal(turn * shared + slope * own)) + vector

    # The whole of each unknown is solved for again, about this point.
    back = (image - pair.image)[:height]
    so_far = (turn * back + slope * phase).astype(np.complex64)
    plain = (seen - first.normal(image))[:height] + first.normal(back)
    turned = (seen_encoded - second.normal(encoded))[:height] + second.normal(so_far)
    diagonal = np.ravel([2 * by_image**2, variance * np.abs(slope) ** 2])
    seen_share = float(np.minimum(first.steady_coverage, 1).mean())
    scale = np.repeat(1 / (1 + seen_share * diagonal), 2).astype(np.float32)
    shared, own = changes(
        conjugate_directions(curvature, lambda r: scale * r, pulled(plain, turned), TUNING.steps)
    )
    return np.vstack([pair.image[:height] + shared, pair.image[height:]]), own
