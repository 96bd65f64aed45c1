"""Spokes that a scan names and does not store, and the density weights of spokes."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from mri_kfcs.core import Array, Doubt, Frame, InputError
from mri_kfcs.screening import choose_reading

TRAJECTORY_ADVICE = (
    "pass --trajectory with a file, such as a Pulseq .seq, or an array's name, "
    "or for spokes golden-angle, uniform or the degrees from each to the next"
)
TESTED_READOUTS = 160  # readouts, which hold several turns of any usual pattern
# Degrees: the golden angle, and then the tiny golden angles of Wundrak et al.
_GOLDEN_ANGLES = 180 / ((1 + np.sqrt(5)) / 2 + np.arange(14))
_INTERPOLATION_OFFSETS = [-3, -2, -1, 1, 2, 3]
_INTERPOLATION_WEIGHTS = np.array([0.05, -0.3, 0.75, 0.75, -0.3, 0.05], np.float32)  # Lagrange's


@dataclass(frozen=True)
class RadialPattern:
    """Spokes that turn by `step` degrees from each to the next, and may start again.

    They do so after `repeat` spokes, each time 1 / `turns` of a step further on, in a cycle.
    """

    step: float
    repeat: int = 0
    turns: int = 1
    centre_sample: int = 0  # the one at k = 0; it is 0 for half spokes

    def points(self, numbers: Array, length: int) -> Array:
        """Return ky and kx (spoke, sample, 2), in cycles a pixel, of the spokes so numbered."""
        run, place = np.divmod(numbers, self.repeat or np.inf)
        angle = np.radians(self.step) * (place + run % self.turns / self.turns)
        centre = self.centre_sample
        radius = (np.arange(length) - centre) / (2 * max(centre, length - 1 - centre, 1))
        return np.stack([np.outer(np.sin(angle), radius), np.outer(np.cos(angle), radius)], axis=-1)

    def __str__(self) -> str:
        """Say in words how the spokes turn, for a note to the user."""
        text = f"by {self.step:.2f}° from each to the next"
        if self.repeat:
            text += f", starting again after {self.repeat}"
        if self.turns > 1:
            text += f" in {self.turns} turns"
        return text


def _variants(name: str, per_frame: int, half_spokes: bool) -> Iterator[RadialPattern]:
    """Yield every pattern that people mean by `name`, the plainest first."""
    if name == "uniform":
        spans = (360,) if half_spokes else (180, 360)
        for turns in (1, 2, 3, 4, 5, 7):
            yield from (RadialPattern(span / per_frame, per_frame, turns) for span in spans)
        yield RadialPattern(180 + 180 / per_frame, per_frame)  # every other spoke runs backwards
    elif name == "golden-angle":
        steps = (*_GOLDEN_ANGLES, *np.roll(2 * _GOLDEN_ANGLES, -1))
        for repeat in (0, per_frame):
            yield from (RadialPattern(step, repeat) for step in steps)
        yield from (RadialPattern(_GOLDEN_ANGLES[0], per_frame * frames) for frames in range(2, 8))
    elif name[-1].isalpha():
        raise InputError(f"{name} is no trajectory; {TRAJECTORY_ADVICE}")
    else:
        yield RadialPattern(float(name))


def fit_pattern(
    name: str, samples: Array, numbers: Array, per_frame: int, stated_centre: int = 0
) -> tuple[RadialPattern, str]:
    """Return the variant of the pattern `name` that the samples fit best, and a note for the user.

    `samples` is (coil, spoke, sample), `numbers` counts those spokes within their series, and a
    frame has `per_frame` spokes. `stated_centre` is the header's centre sample, or 0.
    """
    length = samples.shape[2]
    centre = _centre_sample(samples, stated_centre or length // 2)
    image_side = max(centre, length - 1 - centre)  # spokes are taken to be oversampled twofold
    variants = [replace(v, centre_sample=centre) for v in _variants(name, per_frame, not centre)]
    verdict = choose_reading(
        {v: (samples, image_side * v.points(numbers, length)) for v in variants}
    )
    kind = "spokes" if centre else "half spokes"
    note = f"{kind} are taken to start along kx and turn towards ky, {verdict.chosen}"
    if verdict.fits and not verdict.rival:
        return verdict.chosen, f"{note}; another start or sense would turn or mirror the image"
    doubt = f"they fit a turn {verdict.rival} as well" if verdict.fits else "they do not fit that"
    return verdict.chosen, Doubt(f"{note}, but {doubt}; {TRAJECTORY_ADVICE}")


def _centre_sample(samples: Array, expected: int) -> int:
    """Return the index of k = 0 along spokes: the `expected` one, unless the echo is far off."""
    length = samples.shape[2]
    with np.errstate(invalid="ignore", over="ignore"):
        echo = int(np.nan_to_num(np.abs(samples)).sum(axis=(0, 1)).argmax())
    if abs(echo - expected) <= max(length / 8, 4):
        return expected
    return echo if echo > length / 16 else 0


def without_density_weights(frame: Frame, weights: Array | None = None) -> Frame:
    """Return the frame with its density compensation `weights` (sample,) divided out.

    Without `weights`, they are a ramp that is 1 at the edge of k-space. A sample of no weight is
    interpolated from its neighbours, as readouts are oversampled, or dropped at a readout's end.
    """
    if weights is None:
        weights = 2 * np.hypot(*frame.positions().T)
    if not (np.isfinite(weights) & (weights >= 0)).all():
        raise InputError("the weights must be finite and not negative; check --weights")
    lost = np.flatnonzero(weights <= 1e-5 * weights.max(initial=0))
    with np.errstate(all="ignore"):
        samples = (frame.samples / weights).astype(np.complex64)
    samples[:, lost] = 0
    neighbours = samples.take(np.add.outer(lost, _INTERPOLATION_OFFSETS), axis=1, mode="clip")
    samples[:, lost] = neighbours @ _INTERPOLATION_WEIGHTS
    steps = np.hypot(*np.diff(frame.positions(), axis=0, prepend=np.inf, append=np.inf).T)
    kept = np.ones(len(weights), bool)
    kept[lost] = np.isclose(steps[lost], steps[lost + 1], rtol=0.1)  # not at a readout's end
    return replace(frame, samples=samples).subset(kept)
