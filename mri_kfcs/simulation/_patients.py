"""Gated cines of a patient who need not be tidy: any pulse, rhythm, breathing and ECG."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mri_kfcs.core import Array
from mri_kfcs.simulation._body import PHASES, TR_MS, Body, Exam, systole_ms
from mri_kfcs.simulation._phantoms import END_SYSTOLE, heart
from mri_kfcs.simulation._settings import SimulationSettings

_SCAN_MS = 9000  # of a slice of a continuous scan
_SEGMENTS = 8  # of a segmented one
_MOMENTS, _DEPTHS = 40, 7  # of a beat and of a breath, at which the body is drawn
_INHALED = -2.5  # the phantom's `breath` that takes its organs forwards, as in an axial slice
_LINE = "kspace_encode_step_1"


@dataclass(frozen=True)
class Patient:
    """Who is scanned, and how."""

    protocol: str = "spokes"  # or "lines", both continuous; or "segmented"
    pulses_bpm: tuple[int, ...] = (70,)  # in each slice
    rhythm: str = "sinus"  # or "ectopic", "fibrillation", "bigeminy"
    breathing: str = "held"  # or "resting", with a pause when breathed out; or "even", with none
    ecg: str = "good"  # or "missed" (one R wave), "t-waves", "noise", "simulated", "none"

    @classmethod
    def drawn(cls, seed: int) -> "Patient":
        """Draw a patient at random. About a third have nothing unusual about them."""
        rng = np.random.default_rng([seed, 5])

        def one_of(odds: dict[str, int]) -> str:
            return str(rng.choice(list(odds), p=np.divide(list(odds.values()), sum(odds.values()))))

        protocol = one_of({"spokes": 1, "lines": 1, "segmented": 1})
        pulses = rng.uniform(45, 115) * rng.uniform(0.85, 1.15, rng.integers(1, 4))
        is_continuous = protocol != "segmented"
        return cls(
            protocol,
            tuple(round(pulse) for pulse in pulses),
            one_of({"sinus": 6, "ectopic": 2, "fibrillation": 1, "bigeminy": 1}),
            one_of({"held": 1, "resting": 1, "even": 1}) if is_continuous else "held",
            one_of({"good": 5, "missed": 1, "t-waves": 1, "noise": 1, "none": 3 * is_continuous}),
        )

    def describe(self) -> str:
        """Say who the patient is, and how to reconstruct the scan."""
        flag = "--offline" if self.protocol == "segmented" else f"--cine {PHASES}"
        return (
            f"the scan is {self.protocol}; pulse {', '.join(map(str, self.pulses_bpm))}, rhythm "
            f"{self.rhythm}, breathing {self.breathing}, ECG {self.ecg}; reconstruct it with {flag}"
        )


class _Plan(NamedTuple):
    """The readouts of one slice."""

    times_ms: Array
    counters: dict[str, Array]
    points: Array | None  # of spokes; lines have their counter


def simulate_patient(settings: SimulationSettings, patient: Patient) -> Exam:
    """Simulate a patient's scan without noise, one slice after another with a rest between."""
    body, slices, start_ms = Body(settings, PHASES), [], 0.0
    for index, pulse in enumerate(patient.pulses_bpm):
        exam = _simulate_slice(body, patient, index, 60_000 / pulse)
        assert exam.times_ms is not None
        exam.times_ms = exam.times_ms + start_ms
        start_ms = exam.times_ms[-1] + body.rng.uniform(5000, 12_000)
        slices.append(exam)

    def joined(name: str) -> Array | None:
        parts = [getattr(exam, name) for exam in slices]
        return None if parts[0] is None else np.concatenate(parts)

    return Exam(
        np.concatenate([exam.samples for exam in slices]),
        np.array([exam.truth for exam in slices]) if len(slices) > 1 else slices[0].truth,
        {k: np.concatenate([exam.counters[k] for exam in slices]) for k in slices[0].counters},
        joined("points"),
        joined("since_beat_ms"),
        {"RetroGatedImages": PHASES} if patient.protocol == "segmented" else {},
        times_ms=joined("times_ms"),
    )


def _simulate_slice(body: Body, patient: Patient, index: int, rr_ms: float) -> Exam:
    """Simulate the slice with this `index`, during which the usual beat lasts `rr_ms`."""
    r_waves_ms = _r_waves(patient.rhythm, rr_ms, body.rng)
    triggers_ms = _triggers(patient.ecg, r_waves_ms, rr_ms, body.rng)
    plan = _plan_readouts(patient.protocol, body, triggers_ms)
    canvas = body.canvas.shrunk(1 + 0.06 * index)

    def cycle_at(times_ms: Array, starts_ms: Array) -> Array:
        """Return the cardiac phase, 0 to 1, at each time, for beats that begin at `starts_ms`.

        Systole keeps its length, and diastole takes up the rest of each beat.
        """
        knots_ms = np.add.outer(starts_ms, (0, systole_ms(rr_ms))).ravel()
        knots = np.add.outer(np.arange(len(starts_ms)), (0, END_SYSTOLE)).ravel()
        return np.interp(times_ms, knots_ms, knots) % 1

    moments = (_MOMENTS * cycle_at(plan.times_ms, r_waves_ms)).astype(int)
    depths = np.rint((_DEPTHS - 1) * _breathing(patient.breathing, plan.times_ms, body.rng))
    length = body.size if plan.points is None else plan.points.shape[1]
    samples = np.empty((len(moments), len(body.maps), length), complex)
    for moment, depth in np.unique([moments, depths], axis=1).T:
        own = (moments == moment) & (depths == depth)
        image = heart(
            canvas, body.texture, (moment + 0.5) / _MOMENTS, _INHALED * depth / (_DEPTHS - 1)
        )
        if plan.points is None:
            samples[own] = body.sample_lines(image, plan.counters[_LINE][own])
        else:
            samples[own] = body.sample_spokes(image, plan.points[own])
    cycles = cycle_at((np.arange(PHASES) + 0.5) * rr_ms / PHASES, np.array([0, rr_ms]))
    truth = np.abs([heart(canvas, body.texture, cycle, 0) for cycle in cycles])
    since_ms = plan.times_ms - triggers_ms[np.searchsorted(triggers_ms, plan.times_ms, "right") - 1]
    counters = plan.counters | {"slice": np.full(len(samples), index)}
    ecg = None if patient.ecg == "none" else since_ms
    return Exam(samples, truth, counters, plan.points, ecg, times_ms=plan.times_ms)


def _r_waves(rhythm: str, rr_ms: float, rng: np.random.Generator) -> Array:
    """Draw the times of the R waves, from 0 to well past the end of a slice."""
    spread = 0.13 if rhythm == "fibrillation" else 0.025
    lengths = 1 + spread * rng.normal(size=60).clip(-2, 2)
    early = {"ectopic": [int(rng.integers(1, 6))], "bigeminy": list(range(1, 59, 2))}
    for beat in early.get(rhythm, []):  # it cuts its beat short, and a pause makes up for that
        lengths[beat : beat + 2] += -0.3, 0.3
    return rr_ms * np.cumsum([0, *lengths])


def _triggers(ecg: str, r_waves_ms: Array, rr_ms: float, rng: np.random.Generator) -> Array:
    """Return the times at which the scanner takes the ECG to show an R wave."""
    if ecg == "missed":
        return np.delete(r_waves_ms, rng.integers(2, 6))
    if ecg == "t-waves":
        t_waves = r_waves_ms[1::3] + 0.8 * systole_ms(rr_ms)
        return np.union1d(r_waves_ms, t_waves)
    if ecg == "simulated":  # the scanner's own steady trigger, left switched on
        return 1000.0 * np.arange(60)
    if ecg == "noise":
        return np.cumsum([0, *rng.uniform(350, 1400, 60)])
    return r_waves_ms


def _plan_readouts(protocol: str, body: Body, triggers_ms: Array) -> _Plan:
    """Decide what is read when. A segmented scan repeats a few lines until the next trigger."""
    if protocol == "segmented":
        times_ms = np.arange(0, triggers_ms[_SEGMENTS], TR_MS)
        segment = np.searchsorted(triggers_ms, times_ms, "right") - 1
        per_segment = -(-body.size // _SEGMENTS)
        in_beat = np.arange(len(segment)) - np.searchsorted(segment, segment)
        repeat, view = np.divmod(in_beat, per_segment)
        lines = np.minimum(segment * per_segment + view, body.size - 1)
        return _Plan(times_ms, {_LINE: lines, "phase": repeat, "segment": segment}, None)
    times_ms = np.arange(body.rng.uniform(0, 500), _SCAN_MS, TR_MS)
    if protocol == "spokes":
        return _Plan(times_ms, {}, body.golden_angle_spokes(len(times_ms)))
    frames = [body.golden_ratio_lines(time, 12) for time in range(len(times_ms) // 12)]
    repetition = np.repeat(range(len(frames)), [len(lines) for lines in frames])
    counters = {_LINE: np.concatenate(frames), "repetition": repetition}
    return _Plan(times_ms[: len(repetition)], counters, None)


def _breathing(kind: str, times_ms: Array, rng: np.random.Generator) -> Array:
    """Return the depth of breath at each time, from 0 when breathed out to 1.

    The `kind` is "held", "even", or another that dwells at end-expiration.
    """
    if kind == "held":
        return np.zeros(len(times_ms))
    starts_ms = np.cumsum([-rng.uniform(0, 3500), *rng.uniform(3000, 5000, 8)])
    wave = (1 - np.cos(2 * np.pi * np.interp(times_ms, starts_ms, range(len(starts_ms))))) / 2
    return wave if kind == "even" else wave**2.5
