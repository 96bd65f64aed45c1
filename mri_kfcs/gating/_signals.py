"""The cardiac and respiratory signals of a real-time series, and its beats."""

from dataclasses import dataclass

import numpy as np
import scipy  # its `signal` is slow to load, and loads on first use
from scipy import ndimage

from mri_kfcs.core import Array, Beats, InputError
from mri_kfcs.gating._tuning import GATING

_REMEDY = "leave out --cine for a real-time series"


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
    lower = scipy.signal.butter(3, GATING.breathing_hz, fs=1000 / period, output="sos")
    slow = scipy.signal.sosfiltfilt(lower, flat, axis=0, padtype="even", padlen=len(flat) - 1)
    depth, fast = _components(slow)[:, 0], _components(flat - slow)
    beats = ecg or _found(fast, depth, clock, period, float(np.sum(flat**2)))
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


def _found(fast: Array, depth: Array, clock: Array, period: float, energy: float) -> Beats:
    """Of the ways to mark each beat, that under which the beats are most alike."""
    hz = np.fft.rfftfreq(8 * len(fast), period / 1000)
    power = np.sum(np.abs(np.fft.rfft(fast, 8 * len(fast), axis=0)) ** 2, axis=1)
    power = ndimage.gaussian_filter1d(power, 0.06 / hz[1])
    length = 1000 / hz[np.argmax(power * (60 * hz > GATING.rates[0]) * (60 * hz < GATING.rates[1]))]
    best, found = 0.0, None
    for sign in (1, -1):
        smooth = ndimage.gaussian_filter1d(sign * fast[:, 0], length / period / 12)
        peaks, _ = scipy.signal.find_peaks(
            smooth, distance=max(0.55 * length / period, 1), prominence=smooth.std()
        )
        if len(peaks) <= GATING.least_beats:
            continue
        for before in np.arange(10) / 10:  # how far into its beat such a peak lies
            beats = _aligned(fast, clock, clock[peaks] - before * length, length)
            cycle, regular = beats.cycle(clock)
            if beats.regular.mean() >= GATING.regular:
                explained = 1 - _unexplained(fast, cycle, regular)[regular].sum() / np.sum(
                    fast[regular] ** 2
                )
                best, found = max((best, found), (explained, beats), key=lambda pair: pair[0])
    if (
        found is None
        or _foretold(fast, depth, clock, found) < GATING.cyclic
        or not GATING.pulse[0] < best * np.sum(fast**2) / energy < GATING.pulse[1]
    ):
        raise InputError(f"there is no ECG, and no heartbeat can be found in the images; {_REMEDY}")
    return found


def _foretold(fast: Array, depth: Array, clock: Array, beats: Beats) -> float:
    """The share of each regular beat that the others predict, as breathing moves it.

    In speech one articulator may keep time, but the others do not follow it.
    """
    (cycle, regular), beat = beats.cycle(clock), np.searchsorted(beats.triggers, clock)
    waves = _harmonics(cycle, GATING.telling)
    waves = np.hstack([waves, waves * depth[:, None] / (depth.std() or 1)])
    left = np.zeros_like(fast)
    for own in (regular & (beat == number) for number in np.unique(beat[regular])):
        known = waves[regular & ~own]
        gram = known.T @ known + GATING.ridge * len(known) * np.eye(waves.shape[1])
        left[own] = fast[own] - waves[own] @ np.linalg.solve(gram, known.T @ fast[regular & ~own])
    return float(1 - np.sum(left**2) / np.sum(fast[regular] ** 2))


def _aligned(fast: Array, clock: Array, triggers: Array, length: float) -> Beats:
    """Each moved to where its systole best matches the mean one."""
    span, shifts = np.linspace(0, length / 2, 16), np.linspace(-length / 8, length / 8, 51)

    def at(times: Array) -> Array:
        return np.stack([np.interp(times, clock, column) for column in fast.T], axis=-1)

    for _ in range(2):
        mean = at(triggers[:, None] + span).mean(axis=0)
        gaps = np.sum(
            (at(triggers[:, None, None] + shifts[:, None] + span) - mean) ** 2, axis=(2, 3)
        )
        triggers = triggers + shifts[gaps.argmin(axis=1)]
    usual = np.median(np.diff(triggers))
    return Beats(np.append(triggers[0] - usual, triggers) if triggers[0] > clock[0] else triggers)
