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
from mri_kfcs.flow._tuning import TUNING
from mri_kfcs.operators import Encoding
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
        basis, image = self._basis(pair.image[:height].shape), pair.image.copy()
        if self.terms is None or (
            self.usual is not None and self.usual.shape[1:] != basis.shape[1:]
        ):
            self.terms, self.usual = np.zeros(len(basis)), None
            self.terms[0] = (
                np.angle(np.vdot(pair.first[0].normal(image), pair.encoded[1]))
                / TUNING.background[0]
            )
        self.count += 1
        least = np.float32(TUNING.first / self.count**2 + TUNING.floor)
        mean, square = np.zeros((2, *basis.shape[1:]), "f") if self.usual is None else self.usual
        usual = least + _blurred(TUNING.steady * mean**2 + TUNING.usual * square, TUNING.reach)
        phase = np.zeros(usual.shape, np.complex64) if start is None else start.astype(np.complex64)
        terms = self.terms
        for round_ in range(TUNING.rounds):
            linear = start is None and not round_  # a phase past a quarter turn has no other way in
            variance = np.minimum(
                usual + TUNING.now * _blurred(phase.real**2, TUNING.smooth), TUNING.most
            )
            other = 1 if linear else TUNING.amplitude**0.5
            image, phase, terms = _round(
                pair, image, phase, (variance, other), basis, terms, self.terms, self.count
            )
            if linear:
                phase = np.angle(1 + 1j * phase).astype(np.complex64)
        self.terms = terms
        return _encoded(image, phase + np.tensordot(terms.astype("f"), basis, 1)), phase.real

    def _basis(self, shape: tuple[int, ...]) -> Array:
        y, x = np.meshgrid(*(np.linspace(-1, 1, n) for n in shape), indexing="ij")
        terms = np.array([y**0, y, x, y * x, y * y, x * x]) * np.reshape(
            TUNING.background, (-1, 1, 1)
        )
        known = (
            []
            if self.concomitant is None or self.concomitant.shape != shape
            else [self.concomitant]
        )
        return np.array([*terms, *known], np.float32)

    def _checked(self, phase: Array, image: Array) -> Array:
        size = np.abs(image[: len(phase)])
        jumps = np.hypot(*(np.diff(phase, axis=axis, append=0) for axis in (0, 1))) > 1.3 * np.pi
        aliased = ((np.abs(phase) > 1.05 * np.pi) | jumps) & (size > size.mean())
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
    pair: Pair,
    image: Array,
    phase: Array,
    prior: tuple[Array, float],
    basis: Array,
    terms: Array,
    known: Array,
    count: int,
) -> tuple[Array, Array, Array]:
    """One Gauss-Newton step in the shared image, the complex phase and the background's terms.

    The `prior` is the phase's variance, and the spread of its imaginary part against the real one.
    Each unknown is scaled by its prior, which is then the identity.
    """
    (first, seen), (second, seen_encoded), height = pair.first, pair.encoded, len(phase)
    (variance, other), total = prior, phase + np.tensordot(terms.astype("f"), basis, 1)
    turn, encoded = np.exp(1j * total).astype(np.complex64), _encoded(image, total)
    by_image = np.sqrt(
        TUNING.common * variance * np.abs(pair.image[:height]) ** 2 + TUNING.common_floor
    )
    by_phase = np.sqrt(variance) * np.float32(2 * np.sqrt(np.pi) * TUNING.smooth)
    slope, pixels, held = 1j * encoded[:height], phase.size, _held(image, basis, first, count)

    def changes(vector: Array) -> tuple[Array, Array, Array]:
        shared, own = vector[: 2 * pixels].reshape(2, *phase.shape)
        own = _blurred(own, TUNING.smooth) * by_phase
        return shared * by_image, own.real + 1j * other * own.imag, vector[2 * pixels :].real * held

    def pulled(plain: Array, turned: Array) -> Array:
        own = slope.conj() * turned
        to_terms = np.tensordot(basis, own.real, 2) * held
        own = _blurred((own.real + 1j * other * own.imag) * by_phase, TUNING.smooth)
        return np.concatenate(
            [((plain + turn.conj() * turned) * by_image).ravel(), own.ravel(), to_terms]
        ).astype(np.complex64)

    def curvature(vector: Array) -> Array:
        shared, own, more = changes(vector.view(np.complex64))
        turned = turn * shared + slope * (own + np.tensordot(more, basis, 1))
        return pulled(first.normal(shared), second.normal(turned)).view(np.float32) + vector

    # The whole of each unknown is solved for again, about this point.
    back = (image - pair.image)[:height]
    so_far = turn * back + slope * (phase + np.tensordot((terms - known).astype("f"), basis, 1))
    plain = (seen - first.normal(image))[:height] + first.normal(back)
    turned = (seen_encoded - second.normal(encoded))[:height] + second.normal(
        so_far.astype(np.complex64)
    )
    seen_share = float(np.minimum(first.steady_coverage, 1).mean())
    diagonal = np.concatenate(
        [
            (2 * by_image**2).ravel(),
            (variance * np.abs(slope) ** 2).ravel(),
            held**2 * np.tensordot(basis**2, np.abs(slope) ** 2, 2) / seen_share,
        ]
    )
    scale = np.repeat(1 / (1 + seen_share * diagonal), 2).astype(np.float32)
    solution = conjugate_directions(
        curvature, lambda r: scale * r, pulled(plain, turned).view(np.float32), TUNING.steps
    )
    shared, own, more = changes(solution.view(np.complex64))
    return np.vstack([pair.image[:height] + shared, pair.image[height:]]), own, known + more


def _held(image: Array, basis: Array, encoding: Encoding, count: int) -> Array:
    """The spread of each term of the background, which narrows as frames have shown it."""
    shown = (
        np.tensordot(basis**2, np.abs(image[: basis.shape[1]]) ** 2, 2)
        * np.minimum(encoding.steady_coverage, 1).mean()
    )
    return (1 / np.sqrt(1 + shown * (count - 1) / 8)).astype(np.float32)
