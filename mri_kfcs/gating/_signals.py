"""The cardiac and respiratory signals of a real-time series, and its beats."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import product

import numpy as np
import scipy  # its `signal` is slow to load, and loads on first use
from scipy import ndimage

from mri_kfcs.core import Array, Beats, InputError, log
from mri_kfcs.gating._tuning import GATING

_REMEDY = "leave out --cine for a real-time series"
_NO_BEAT = (
    f"there is no ECG, and no heartbeat that is regular can be found in the images; {_REMEDY}"
)


@dataclass(frozen=True)
class Gating:
    clock: Array  # ms, of each real-time frame
    cardiac: Array  # of unit spread
    breathing: Array  # from about 0 at end-expiration to 1
    beats: Beats
    kept: Array  # of each beat, with the last, open one
    source: str

    def place(self, clock: Array) -> tuple[Array, Array, Array]:
        """For each moment: the part of the beat, the depth of breath, and whether to use it."""
        cycle, regular = self.beats.cycle(clock)
        beat = (np.searchsorted(self.beats.triggers, clock, "right") - 1).clip(0)
        return cycle, np.interp(clock, self.clock, self.breathing), regular & self.kept[beat]


def find_gating(images: Array, clock: Array, ecg: Beats | None) -> Gating:
    """From magnitudes (frame, y, x), taken at the times `clock`."""
    period = float(np.median(np.diff(clock))) if len(clock) > 1 else 0
    flat = images.reshape(len(images), -1)
    if not 0 < period < 15_000 / GATING.rates[1] * 2 or len(clock) < 4 * GATING.least_beats:
        raise InputError(
            f"{len(clock)} frame(s) of {period:.0f} ms cannot show several heartbeats; {_REMEDY}"
        )
    depth, fast, pulse = _separated(flat, period)
    beats = ecg or _found(images, fast, depth, clock, period, pulse)
    inside = (beats.triggers[1:] > clock[0]) & (beats.triggers[:-1] < clock[-1])
    cycle, regular = beats.cycle(clock)
    left = _unexplained(fast, cycle, regular)
    beat = (np.searchsorted(beats.triggers, clock, "right") - 1).clip(0)
    strays = np.bincount(beat, left, len(beats.triggers)) / np.bincount(
        beat, None, len(beats.triggers)
    ).clip(1)
    usual = (
        max(np.median(strays[strays > 0]), np.mean(fast**2) * fast.shape[1] / 10)
        if strays.any()
        else 0
    )
    kept = np.append(beats.regular & inside, True) & (strays <= GATING.stray_beat * usual)
    if kept[:-1].sum() < GATING.least_beats:
        raise InputError(
            f"the scan holds {kept[:-1].sum()} regular heartbeat(s), and a cine needs "
            f"{GATING.least_beats}; {_REMEDY}"
        )
    low, middle, high = np.quantile(depth, (0.05, 0.5, 0.95))
    if middle - low > high - middle:  # the chest rests longest breathed out
        depth, low, high = -depth, -high, -low
    cardiac = fast[:, 0] / (fast[:, 0].std() or 1)
    return Gating(
        clock,
        cardiac,
        (depth - low) / (high - low or 1),
        beats,
        kept,
        "ECG" if ecg else "the images",
    )


def _separated(flat: Array, period: float) -> tuple[Array, Array, float]:
    """Of (frame, pixel): the slow principal component, the fast ones, and the pulse.

    The pulse is the share of the energy in fast change that is not breathing.
    """
    lower = scipy.signal.butter(3, GATING.breathing_hz, fs=1000 / period, output="sos")

    def quick(series: Array) -> Array:
        slow = scipy.signal.sosfiltfilt(lower, series, axis=0, padtype="even", padlen=len(flat) - 1)
        return series - slow

    changes = quick(flat)
    depth, fast = _components(flat - changes)[:, 0], _components(changes)
    own = fast
    if depth.std() > fast[:, 0].std():  # in a breath-hold, the slow one may be the heart's
        # An edge that breathing takes across a pixel changes it quickly too.
        curves = quick(_polynomials(depth, GATING.breathing_order)[:, 1:])
        fast = _components(changes - curves @ np.linalg.lstsq(curves, changes)[0])
        # Unfiltered, the depth explains all of breathing, but enough of a beat to mistime it.
        curves = _polynomials(flat @ ((flat - changes).T @ depth), 2 * GATING.breathing_order)
        own = _components(quick(flat - curves @ np.linalg.lstsq(curves, flat)[0]))
    return depth, fast, float(np.sum(own**2) / (np.sum(flat**2) or 1))


def _polynomials(level: Array, order: int) -> Array:
    return np.polynomial.chebyshev.chebvander(2 * (level - level.min()) / np.ptp(level) - 1, order)


def _components(series: Array) -> Array:
    """(frame, component), the strongest first."""
    series = series - series.mean(axis=0)
    if len(series) > series.shape[1]:
        return series @ np.linalg.eigh(series.T @ series)[1][:, ::-1][:, : GATING.components]
    values, vectors = np.linalg.eigh(series @ series.T)
    return (vectors * np.sqrt(values.clip(0)))[:, ::-1][:, : GATING.components]


def _harmonics(cycle: Array, count: int) -> Array:
    turns = 2 * np.pi * np.outer(cycle, np.arange(count + 1))
    return np.hstack([np.cos(turns), np.sin(turns[:, 1:])])


def _unexplained(fast: Array, cycle: Array, regular: Array) -> Array:
    """In each frame, what the mean beat leaves."""
    waves = _harmonics(cycle, GATING.harmonics)
    return np.sum((fast - waves @ np.linalg.lstsq(waves[regular], fast[regular])[0]) ** 2, axis=1)


def _found(
    images: Array, fast: Array, depth: Array, clock: Array, period: float, pulse: float
) -> Beats:
    """Of the ways to mark each beat, that under which the beats foretell each other best."""
    if not GATING.pulse[0] < pulse < GATING.pulse[1]:
        raise InputError(_NO_BEAT)
    blur = GATING.marking_blur * max(images.shape[1:])
    blurred = ndimage.gaussian_filter(images, (0, blur, blur)).reshape(len(images), -1)
    marks = _separated(blurred, period)[1]

    def marked(peaks: Array, before: float) -> Beats:
        length = float(np.median(np.diff(peaks)))
        return _aligned(marks, clock, peaks - before * length, length)

    ways = [clock[peaks] for peaks in _peaks(marks, period) if len(peaks) > GATING.least_beats]
    if not ways:
        raise InputError(_NO_BEAT)
    rough = [marked(way, GATING.usual_peak) for way in ways]
    best = int(np.argmax([_foretold(fast, depth, clock, beats) for beats in rough]))
    before = GATING.end_systole + GATING.usual_peak - _emptiest(blurred, depth, clock, rough[best])
    found = marked(ways[best], (before + GATING.usual_peak) % 1 - GATING.usual_peak)
    if not _foretold(fast, depth, clock, found) >= GATING.cyclic:
        raise InputError(_NO_BEAT)
    if pulse > GATING.usual_pulse:
        log.warning(
            "there is no ECG, and the rhythm found moves more of the image than a heart "
            "usually does, as a repeated phrase would; check the gating signals"
        )
    return found


def _emptiest(flat: Array, depth: Array, clock: Array, beats: Beats) -> float:
    """The part of the beat at which what pulses is darkest: with bright blood, end-systole."""
    (cycle, regular), parts = beats.cycle(clock), np.arange(0, 1, 0.025)
    waves = _harmonics(cycle, GATING.telling)
    design = np.column_stack([waves, depth, depth**2])
    terms = np.linalg.lstsq(design[regular], flat[regular])[0][1 : waves.shape[1]]
    mean = _harmonics(parts, GATING.telling)[:, 1:] @ terms
    return float(parts[np.argmin(mean @ mean.std(axis=0))])


def _peaks(fast: Array, period: float) -> Iterator[Array]:
    """Frames that may mark the beats: each component's peaks and troughs, at several rates."""
    rates = np.geomspace(*GATING.rates, GATING.rates_tried)
    for signal, sign, frames in product(fast.T, (1, -1), 60_000 / period / rates):
        smooth = ndimage.gaussian_filter1d(sign * signal, frames / 12)
        apart = max(0.55 * frames, 1)
        yield scipy.signal.find_peaks(smooth, distance=apart, prominence=smooth.std())[0]


def _foretold(fast: Array, depth: Array, clock: Array, beats: Beats) -> float:
    """The share of the beats that are regular, times that of each which the others predict.

    In speech one articulator may keep time, but the others do not follow it.
    """
    if not GATING.rates[0] < 60_000 / beats.usual < GATING.rates[1] or beats.regular.sum() < 2:
        return 0
    (cycle, regular), beat = beats.cycle(clock), np.searchsorted(beats.triggers, clock)
    waves = _harmonics(cycle, GATING.telling)
    waves = np.hstack([waves, waves * depth[:, None] / (depth.std() or 1)])
    left = np.zeros_like(fast)
    for own in (regular & (beat == number) for number in np.unique(beat[regular])):
        known = waves[regular & ~own]
        gram = known.T @ known + GATING.ridge * len(known) * np.eye(waves.shape[1])
        left[own] = fast[own] - waves[own] @ np.linalg.solve(gram, known.T @ fast[regular & ~own])
    return float(beats.regular.mean() * (1 - np.sum(left**2) / np.sum(fast[regular] ** 2)))


def _aligned(fast: Array, clock: Array, triggers: Array, length: float) -> Beats:
    """Each moved to where its systole best matches the mean one."""
    span, shifts = np.linspace(0, length / 2, 16), np.linspace(-length / 8, length / 8, 51)

    def at(times: Array) -> Array:
        return np.stack([np.interp(times, clock, column) for column in fast.T], axis=-1)

    if triggers[0] > clock[0]:
        triggers = np.append(triggers[0] - length, triggers)
    for _ in range(2):
        mean = at(triggers[1:, None] + span).mean(axis=0)
        times = triggers[:, None] + span
        seen = (times + shifts[0] >= clock[0])[:, None, :, None]
        gaps = np.sum(seen * (at(times[:, None] + shifts[:, None]) - mean) ** 2, axis=(2, 3))
        triggers = triggers + shifts[gaps.argmin(axis=1)] * seen.any(axis=(1, 2, 3))
    return Beats(triggers)
