"""Gate one slice: choose its beats and its breathing by one test, or say that none passes it.

A mean beat is a model of the scan. It must predict a beat that it has not seen, and contract as
much as the real-time images do.
"""

from dataclasses import dataclass

import numpy as np

from mri_kfcs.core import Array, Doubt, InputError
from mri_kfcs.gating._breathing import Breathing, find_breathing
from mri_kfcs.gating._self_gating import (
    PLACES,
    beats_in_images,
    ecg_mended_by,
    relative_error,
)
from mri_kfcs.gating._signals import cardiac_signals, principal_components, pulsation
from mri_kfcs.gating._tuning import GATING
from mri_kfcs.heartbeat import (
    HEARTBEAT,
    Beats,
    Candidate,
    best_candidate,
    ecg_candidates,
    fit_mean_beat,
    harmonics,
    held_out_error,
    rhythm_warning,
)

_REMEDY = "leave out --cine for a real-time series"
_NO_BEAT = "there is no ECG, and no heartbeat that is regular can be found in the images"


@dataclass(frozen=True)
class Gating:
    """The heartbeats and the breathing of one slice."""

    times_ms: Array  # of each real-time frame
    cardiac: Array  # the strongest cardiac signal at those times, of unit spread
    beats: Beats
    kept: Array  # of each beat, whether it goes into the mean beat
    source: str  # of the beats, in words
    error: float  # share of the cardiac signals' energy that the other beats fail to predict
    breathing: Breathing | None  # None in a held breath
    notes: tuple[str, ...] = ()  # for the user; a `Doubt` is a warning

    def place(self, times_ms: Array) -> tuple[Array, Array, Array]:
        """Return each time's place in the cycle, its depth of breath, and whether to use it."""
        beat, cycle, inside = self.beats.locate(times_ms)
        return cycle, np.interp(times_ms, self.times_ms, self.depth), inside & self.kept[beat]

    def mean_cardiac(self) -> Array:
        """Return what the mean beat makes of the cardiac signal, at each real-time frame."""
        cycle, _, used = self.place(self.times_ms)
        return (harmonics(cycle) @ fit_mean_beat(self.cardiac[used, None], cycle[used]))[:, 0]

    @property
    def is_self_gated(self) -> bool:
        """Whether the beats were found in the images, and not taken from an ECG."""
        return self.source == "the images"

    @property
    def depth(self) -> Array:
        """The depth of breath in each real-time frame, from about 0 at end-expiration to 1."""
        return self.breathing.depth if self.breathing else np.zeros(len(self.times_ms))


@dataclass(frozen=True)
class RealTimeSeries:
    """Low-resolution magnitudes (frame, y, x) of one slice, and when each was taken."""

    images: Array
    times_ms: Array
    fov_share: tuple[float, ...] = (1, 1)  # of their height and width; the rest is margin

    @property
    def period_ms(self) -> float:
        """The usual time from one frame to the next."""
        return float(np.median(np.diff(self.times_ms))) if len(self.times_ms) > 1 else 0

    def at_rest(self, breathing: Breathing | None) -> Array:
        """Return the images with any `breathing` undone."""
        return breathing.undone(self.images) if breathing else self.images

    def within_fov(self, images: Array) -> Array:
        """Resample arrays (..., y, x) of the images' size onto one grid that spans the FOV.

        Each slice gets the margin that its own anatomy needs, so only these can be compared.
        """
        places = (np.arange(GATING.image_size) + 0.5) / GATING.image_size - 0.5
        y, x = (
            np.rint(side // 2 + places * share * side).astype(int).clip(0, side - 1)
            for side, share in zip(images.shape[-2:], self.fov_share, strict=True)
        )
        return images[..., y[:, None], x]

    def mean_beat_basis(self, beats: Beats) -> Array:
        """Return the basis (frame, term) of a mean beat. Outside the beats it is only its mean."""
        _, cycle, inside = beats.locate(self.times_ms)
        basis = harmonics(cycle)
        basis[~inside, 1:] = 0
        return basis


class _Trial:
    """The cardiac signals that are left once a guess at the breathing is undone."""

    def __init__(self, series: RealTimeSeries, breathing: Breathing | None) -> None:
        self.breathing, self.times_ms = breathing, series.times_ms
        self.images = series.at_rest(breathing)
        self.signals = cardiac_signals(self.images, series.period_ms)

    def error(self, beats: Beats) -> float:
        """Return the share of the signals' energy that these beats fail to predict."""
        return relative_error(self.signals, self.times_ms, beats)

    def choose_beats(
        self, triggers_ms: Array, ecg: list[Candidate]
    ) -> tuple[Candidate | None, float]:
        """Return the best of the `ecg`'s readings and the beats in the images, and its error."""
        if (
            ecg
            and ecg[0].beats.regular.all()
            and (error := self.error(ecg[0].beats)) < GATING.clear_error
        ):
            return ecg[0], error
        found = beats_in_images(self.images, self.signals, self.times_ms)
        if found and self.error(found.beats) > GATING.worst_image_error:
            found = None
        mended = found and ecg and ecg_mended_by(found.beats, triggers_ms, self.times_ms)
        candidates = [candidate for candidate in (*ecg, mended, found) if candidate]
        return best_candidate(candidates, self.error) if candidates else (None, np.inf)


def find_gating(series: RealTimeSeries, triggers_ms: Array) -> Gating:
    """Find the beats and the breathing of a slice. `triggers_ms` is empty if there is no ECG."""
    _check_length(series)
    ecg = ecg_candidates(triggers_ms, series.times_ms)
    held = _Trial(series, None)
    chosen, error = held.choose_beats(triggers_ms, ecg)
    if error > GATING.clear_error:  # breathing may hide the beats
        rough = _Trial(series, find_breathing(series.images, series.period_ms))
        chosen, error = min(
            (chosen, error), rough.choose_beats(triggers_ms, ecg), key=lambda c: c[1]
        )
    if chosen is None:
        raise InputError(f"{_NO_BEAT}; {_REMEDY}")
    trial = _with_or_without_breathing(series, held, chosen.beats)
    chosen, error = trial.choose_beats(triggers_ms, ecg)
    if chosen is None:
        raise InputError(f"{_NO_BEAT}; {_REMEDY}")
    kept = _beats_to_keep(trial, chosen.beats)
    notes = _judge(series, trial, chosen, error, kept, has_ecg=bool(ecg))
    cardiac = trial.signals[:, 0] / (trial.signals[:, 0].std() or 1)
    return Gating(
        series.times_ms, cardiac, chosen.beats, kept, chosen.source, error, trial.breathing, notes
    )


def _check_length(series: RealTimeSeries) -> None:
    """Refuse a series that is too short, or whose frames are too slow, to show several beats."""
    frames, period_ms = len(series.times_ms), series.period_ms
    slowest_period_ms = 60_000 / HEARTBEAT.rates_bpm[1] / 2
    if not 0 < period_ms < slowest_period_ms or frames < 4 * GATING.least_beats:
        raise InputError(
            f"{frames} frame(s) of {period_ms:.0f} ms cannot show several heartbeats; {_REMEDY}"
        )


def _with_or_without_breathing(series: RealTimeSeries, held: _Trial, beats: Beats) -> _Trial:
    """Fit the breathing beside the mean beat, and keep it if the beats then predict each other."""
    breathing = find_breathing(series.images, series.period_ms, series.mean_beat_basis(beats))
    moved = _Trial(series, breathing)
    beat, _, inside = beats.locate(series.times_ms)
    judged = inside & _beats_to_keep(moved, beats)[beat]  # an odd beat is not breathing

    def error_of(trial: _Trial) -> float:
        signals = principal_components(trial.images, 2 * GATING.components)
        return float(held_out_error(signals, series.times_ms, beats)[judged].sum())

    gain = error_of(held) - error_of(moved)
    return moved if gain > GATING.breathing_gain * np.sum(moved.signals[judged] ** 2) else held


def _beats_to_keep(trial: _Trial, beats: Beats) -> Array:
    """Choose the beats of the mean beat: those that the others predict, and of a usual length.

    Where the rhythm has no usual length, only the prediction counts.
    """
    usual_length = beats.of_usable_length
    beat, _, inside = beats.locate(trial.times_ms)
    missed = held_out_error(trial.signals, trial.times_ms, beats, usual_length)
    frames = np.bincount(beat, inside, len(usual_length))
    errors = np.bincount(beat, missed * inside, len(usual_length)) / frames.clip(1)
    floor = GATING.least_stray * np.mean(np.sum(trial.signals**2, axis=1))
    return usual_length & (errors <= GATING.stray_beat * max(np.median(errors), floor))


def _judge(
    series: RealTimeSeries,
    trial: _Trial,
    chosen: Candidate,
    error: float,
    kept: Array,
    has_ecg: bool,
) -> tuple[str, ...]:
    """Refuse a gating that cannot give a cine, and return the notes on one that can.

    `error` is the share of the beats' motion that they fail to predict of each other, and `kept`
    (beat,) marks the beats that go into the cine.
    """
    beats, notes = chosen.beats, []
    if (count := int(np.sum(kept & beats.whole))) < GATING.least_beats:
        raise InputError(
            f"the scan holds {count} regular heartbeat(s), and a cine needs "
            f"{GATING.least_beats}; {_REMEDY}"
        )
    if chosen.source == "the images":
        notes += _doubts_of_self_gating(pulsation(series.images, series.period_ms), has_ecg)
    elif chosen.dropped or chosen.added:
        notes.append(f"by the images, {chosen.describe_mending()}")
    contraction = _contraction_kept(trial, beats, kept)
    if error > GATING.worst_ecg_error or contraction < GATING.least_contraction:
        notes.append(
            Doubt(
                f"the heartbeats found ({chosen.source}) predict only {1 - error:.0%} of each "
                f"other's motion, and their mean keeps {contraction:.0%} of it, so the cine is "
                f"doubtful; check the gating signals, or {_REMEDY}"
            )
        )
    if warning := rhythm_warning(beats):
        notes.append(Doubt(f"{warning}; {_REMEDY}"))
    return tuple(notes)


def _doubts_of_self_gating(pulsating: float, has_ecg: bool) -> list[str]:
    """Refuse a rhythm that moves too little or too much to be a heart's, and list any warnings.

    `pulsating` is the share of the images' energy that is in fast change other than breathing.
    """
    least, most = GATING.pulsation
    if not has_ecg and not least < pulsating < most:
        raise InputError(f"{_NO_BEAT}; {_REMEDY}")
    if has_ecg:
        return [
            Doubt(
                "the ECG's triggers do not follow the heartbeat in the images, as when the leads "
                "give noise, so the images gate the cine and its first phase may miss the R wave"
            )
        ]
    if pulsating > GATING.usual_pulsation:
        return [
            Doubt(
                "there is no ECG, and the rhythm found moves more of the image than a heart "
                "usually does, as a repeated phrase would; check the gating signals"
            )
        ]
    return []


def _contraction_kept(trial: _Trial, beats: Beats, kept: Array) -> float:
    """Return the mean beat's range of motion, as a share of that of a typical real-time beat.

    `kept` (beat,) marks the beats that go into the mean.
    """
    beat, cycle, inside = beats.locate(trial.times_ms)
    used = inside & kept[beat]
    mean = harmonics(PLACES) @ fit_mean_beat(trial.signals[used], cycle[used])
    direction = np.linalg.svd(mean - mean.mean(axis=0), full_matrices=False)[2][0]
    motion = trial.signals @ direction
    ranges = [np.ptp(motion[beat == own]) for own in np.flatnonzero(kept & beats.whole)]
    return float(np.ptp(mean @ direction) / (np.median(ranges) or 1))
