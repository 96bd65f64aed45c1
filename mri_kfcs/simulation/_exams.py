"""Whole examinations of a phantom, a readout at a time. The body moves between them."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy import ndimage

from mri_kfcs.core import Array
from mri_kfcs.kernels import to_kspace
from mri_kfcs.operators import Nufft, OffResonantFourier
from mri_kfcs.simulation._canvas import Canvas, make_texture
from mri_kfcs.simulation._coils import coil_maps
from mri_kfcs.simulation._phantoms import heart, vocal_tract
from mri_kfcs.simulation._settings import SimulationSettings

TR_MS, BEAT_MS, VENC, PHASES, ECHO_MS = 3.0, 850.0, 150.0, 16, 0.8
_GOLDEN = (np.sqrt(5) - 1) / 2
_LINE, _PARTITION = "kspace_encode_step_1", "kspace_encode_step_2"


@dataclass
class Exam:
    samples: Array  # (readout, coil, sample)
    truth: Array  # magnitudes, on the axes of the result
    counters: dict[str, Array]
    points: Array | None = None  # (readout, sample, 2)
    since_beat_ms: Array | None = None
    parameters: dict[str, float] = field(default_factory=dict)
    tr_ms: float = TR_MS
    dwell_us: float = 4.0
    known: Array | None = None  # the velocity, or the field map


class Body:
    """A chest whose beats are uneven."""

    def __init__(self, chosen: SimulationSettings, frames: int) -> None:
        self.size, self.frames, self.chosen = chosen.size or 96, chosen.frames or frames, chosen
        self.rng, self.canvas = np.random.default_rng(chosen.seed), Canvas.square(self.size)
        self.texture, self.maps = make_texture(self.rng), coil_maps((self.size,) * 2, chosen.coils)
        self.beats = np.cumsum([-200, *BEAT_MS * self.rng.uniform(0.9, 1.1, 4096)])

    def since_beat(self, ms: Array) -> Array:
        return ms - self.beats[np.searchsorted(self.beats, ms, "right") - 1]

    def cycle(self, ms: float) -> float:
        beat = np.searchsorted(self.beats, ms, "right") - 1
        edges = 0, 0.4 * BEAT_MS, self.beats[beat + 1] - self.beats[beat]
        return float(np.interp(ms - self.beats[beat], edges, (0, 0.4, 1)))

    def chest(self, cycle: float, breath: float = 0) -> Array:
        return heart(self.canvas, self.texture, cycle, breath)

    def mean_beat(self) -> Array:
        return np.abs([self.chest((phase + 0.5) / PHASES) for phase in range(PHASES)])

    def lines(self, image: Array, lines: Array) -> Array:
        return to_kspace(self.maps * image)[:, lines].swapaxes(0, 1)

    def spokes(self, image: Array, points: Array) -> Array:
        samples = Nufft(points.reshape(-1, 2), image.shape).forward(self.maps * image)
        return samples.reshape(len(samples), *points.shape[:2]).swapaxes(0, 1)

    def rays(self, count: int) -> Array:
        angle = np.pi * _GOLDEN * np.arange(count)[:, None]
        radius = np.arange(-self.size, self.size)
        return np.stack([np.sin(angle) * radius, np.cos(angle) * radius], -1) / (2 * self.size)

    def golden_lines(self, time: int, count: int) -> Array:
        even = 2 * (np.arange(count) + time * _GOLDEN % 1) / count - 1
        return np.unique((self.size / 2 * (1 + 0.4 * even + 0.6 * even**3)).astype(int))

    def slab(self) -> Array:
        """(slice, frame, y, x): a heart that tapers."""
        shrunk = (
            Canvas(self.canvas.y * s, self.canvas.x * s, self.canvas.pixel)
            for s in np.linspace(1, 1.35, 8)
        )
        return np.array(
            [
                [heart(c, self.texture, t / self.frames, 0) for t in range(self.frames)]
                for c in shrunk
            ]
        )


def breath_at(ms: Any) -> Any:
    return 2 * np.sin(np.pi * ms / 3700) ** 4


def _free_breathing(chosen: SimulationSettings) -> Exam:
    """Golden-angle spokes with an ECG and no frames, for --cine."""
    body = Body(chosen, 180)
    points, ms = body.rays(12 * body.frames), TR_MS * np.arange(12 * body.frames)
    samples = [
        body.spokes(body.chest(body.cycle(time), breath_at(time)), some)
        for time, some in zip(
            ms.reshape(-1, 6).mean(axis=1), np.split(points, len(ms) // 6), strict=True
        )
    ]
    return Exam(np.concatenate(samples), body.mean_beat(), {}, points, body.since_beat(ms))


def _gated(chosen: SimulationSettings) -> Exam:
    """A breath-held, segmented cine, whose phase counter only counts repeats within a beat."""
    body, samples = Body(chosen, PHASES), []
    plan: list[tuple[float, ...]] = []
    ky = np.arange(body.size) - body.size // 2
    lines = np.flatnonzero((ky % 2 == 0) | (np.abs(ky) < 8))
    for beat, own in enumerate(np.array_split(lines, max(len(lines) // 6, 4))):
        first = len(plan) * TR_MS
        for repeat in range(round((body.beats[beat + 1] - body.beats[beat]) / TR_MS / len(own))):
            start = len(plan) * TR_MS - first
            samples.append(
                body.lines(
                    body.chest(body.cycle(body.beats[beat] + start + len(own) * TR_MS / 2)), own
                )
            )
            plan += [(line, repeat, beat, start + i * TR_MS) for i, line in enumerate(own)]
    line, phase, segment, since = np.transpose(plan)
    counters = {_LINE: line, "phase": phase, "segment": segment}
    return Exam(
        np.concatenate(samples),
        body.mean_beat(),
        counters,
        None,
        since,
        {"RetroGatedImages": PHASES},
    )


def _flow(chosen: SimulationSettings) -> Exam:
    """Real-time phase contrast, with a pulse in the aorta and a background phase."""
    body, samples, plan, truth, known = Body(chosen, 48), [], [], [], []
    y, x = body.canvas.y, body.canvas.x
    radius = np.hypot(y - 0.35, x - 0.15) / 0.11
    for time in range(body.frames):
        cycle = body.cycle(time * 60.0)
        lines = body.golden_lines(time, round(body.size / max(chosen.acceleration, 6)))
        image = np.where(radius < 1, 0.9, body.chest(cycle))
        velocity = 110 * np.maximum(1 - radius**4, 0) * np.sin(np.pi * min(cycle / 0.4, 1)) ** 2
        turn = np.exp(1j * (np.pi * velocity / VENC + 0.1 * x - 0.05 * y + 0.1))
        both = [body.lines(image * turn**encoded, lines) for encoded in (0, 1)]
        samples.append(np.stack(both, axis=1).reshape(-1, *both[0].shape[1:]))
        plan += [(line, time, encoded) for line in lines for encoded in (0, 1)]
        truth.append(np.abs(image)), known.append(velocity)  # type: ignore[func-returns-value]
    counters = dict(zip((_LINE, "repetition", "set"), np.transpose(plan), strict=True))
    tr = 60 * body.frames / len(plan)
    since = body.since_beat(tr * np.arange(len(plan)))
    return Exam(
        np.concatenate(samples),
        np.array([truth, truth]),
        counters,
        None,
        since,
        {"VENC_0": VENC},
        tr,
        known=np.array(known),
    )


def _speech(chosen: SimulationSettings) -> Exam:
    """Spiral arms of 5 ms, with the field of air beside tissue, and any delays."""
    body, arms, length, samples, truth, known = Body(chosen, 40), 2, 640, [], [], []
    ky, kx = np.meshgrid(*[np.fft.fftfreq(body.size)] * 2, indexing="ij")
    dipole, seconds = 1 / 3 - ky**2 / (ky**2 + kx**2 + 1e-12), 8e-6 * np.arange(length)

    def arm(index: Array, late: float) -> Array:
        clock = np.maximum(np.arange(length) - late, 0)
        part = clock**2 / (clock + 5) / length
        along = part / np.sqrt(0.1 + 0.9 * part)
        return (
            0.5 * along * np.exp(2j * np.pi * (index[:, None] * _GOLDEN + along * body.size / 14))
        )

    index, (late_y, late_x) = np.arange(arms * body.frames), chosen.delays or (0, 0)
    played = np.stack([arm(index, late_y).imag, arm(index, late_x).real], axis=-1)
    for time, points in enumerate(np.split(played, body.frames)):
        size = np.abs(vocal_tract(body.canvas, body.texture, time / 3))
        hz = (
            -250
            * np.fft.ifft2(
                np.fft.fft2(ndimage.gaussian_filter(1.0 * (size > 0.2), 1)) * dipole
            ).real
        )
        operator = OffResonantFourier(
            points.reshape(-1, 2), np.tile(seconds, arms), hz, chosen.coils
        )
        seen = operator @ (body.maps * size * np.exp(2e-3j * np.pi * hz * ECHO_MS))
        samples.append(seen.reshape(chosen.coils, arms, length).swapaxes(0, 1))
        truth.append(size), known.append(hz)  # type: ignore[func-returns-value]
    nominal = np.stack([arm(index, 0).imag, arm(index, 0).real], axis=-1)
    return Exam(
        np.concatenate(samples),
        np.array(truth),
        {"repetition": index // arms},
        nominal,
        tr_ms=8,
        dwell_us=8,
        known=np.array(known),
    )


def _along_kz(planes: Array) -> Array:
    return np.fft.fftshift(np.fft.fft(np.fft.ifftshift(planes, 0), axis=0, norm="ortho"), 0)


def _stack_of_stars(chosen: SimulationSettings) -> Exam:
    body = Body(chosen, 12)
    volume, count = body.slab(), max(round(np.pi / 2 * body.size / max(chosen.acceleration, 6)), 3)
    points = body.rays(count * body.frames)
    planes = [
        np.concatenate([*map(body.spokes, series, np.split(points, body.frames))])
        for series in volume
    ]
    samples = _along_kz(np.array(planes)).swapaxes(0, 1)
    spoke, partition = np.divmod(np.arange(len(points) * len(volume)), len(volume))
    counters = {_LINE: spoke, _PARTITION: partition, "repetition": spoke // count}
    return Exam(samples.reshape(-1, *samples.shape[2:]), np.abs(volume), counters, points[spoke])


def _volume(chosen: SimulationSettings) -> Exam:
    """Lines at random in (kz, ky), denser at the centre."""
    body = Body(chosen, 12)
    volume, slices = body.slab(), 8
    kspace = _along_kz(to_kspace(volume[:, :, None] * body.maps))
    kz, ky = np.meshgrid(
        np.arange(slices) / slices - 0.5, np.arange(body.size) / body.size - 0.5, indexing="ij"
    )
    odds = (0.03 + np.hypot(kz / 2, ky).ravel()) ** -1.5
    count = round(kz.size / chosen.acceleration)
    taken = [body.rng.choice(kz.size, count, False, odds / odds.sum()) for _ in range(body.frames)]
    time = np.repeat(range(body.frames), count)
    partition, line = np.divmod(np.ravel(taken), body.size)
    return Exam(
        kspace[partition, time, :, line],
        np.abs(volume),
        {_LINE: line, _PARTITION: partition, "repetition": time},
    )


_EXAMS: dict[str, Callable[[SimulationSettings], Exam]] = {
    "free-breathing": _free_breathing,
    "gated": _gated,
    "flow": _flow,
    "speech": _speech,
    "stack-of-stars": _stack_of_stars,
    "volume": _volume,
}


def examine(chosen: SimulationSettings) -> Exam:
    exam = _EXAMS[chosen.exam or ""](chosen)
    level = np.sqrt(np.mean(exam.truth**2) / 2) * 10 ** (-chosen.snr / 20)
    noise = np.random.default_rng([chosen.seed, 4]).normal(0, level, (*exam.samples.shape, 2))
    exam.samples = (exam.samples + noise.view(complex)[..., 0]).astype(np.complex64)
    return exam
