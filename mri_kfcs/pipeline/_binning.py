"""--cine: sort a continuous scan by cardiac phase and depth of breath, into one mean heartbeat."""

import json
from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from mri_kfcs.core import Array, Frame, InputError, Shape, Work
from mri_kfcs.filters import (
    Estimate,
    FullMeasurement,
    KfModCsSettings,
    MethodSettings,
    filter_both_ways,
    sense_near,
)
from mri_kfcs.gating import GATING, Bin, BinnedEncoding, Gating, RealTimeSeries, readout_weight
from mri_kfcs.heartbeat import HEARTBEAT
from mri_kfcs.operators import Coils

Sorted = dict[tuple[int, int], list[Frame]]  # parts of real-time frames, by phase and depth


@dataclass(frozen=True)
class BinnedMeasurement(FullMeasurement):
    """One cardiac phase, whose readouts come from many beats and depths of breath.

    Its `frame` pools them all as they lie, which is what the plain methods use.
    """

    encoding: BinnedEncoding

    @classmethod
    def of_bins(cls, bins: Sequence[Bin], frame: Frame, coils: Coils) -> "BinnedMeasurement":
        """Make the measurement of some bins, whose readouts `frame` holds in the same order."""
        return cls(BinnedEncoding(bins, coils), frame)

    def with_frame(self, frame: Frame) -> "BinnedMeasurement":
        """Return the same bins, with the field map and the sample times of the pooled `frame`."""
        if frame is self.frame or frame.times is None:
            return self
        bins = self.encoding.bins
        ends = np.cumsum([bin_.frame.samples.shape[1] for bin_ in bins])
        refocused = [
            replace(bin_, frame=replace(bin_.frame, times=times, off_resonance=frame.off_resonance))
            for bin_, times in zip(bins, np.split(frame.times, ends[:-1]), strict=True)
        ]
        return self.of_bins(refocused, frame, self.encoding.coils)

    @property
    def samples(self) -> Array:
        return self.encoding.samples

    @cached_property
    def zero_filled(self) -> Array:
        return FullMeasurement.of(self.frame, self.encoding.coils).zero_filled


def low_resolution_series(
    frames: Sequence[Frame], coils: Coils, fov: Shape, settings: MethodSettings
) -> Work[RealTimeSeries]:
    """Reconstruct real-time frames at low resolution, for the cardiac and respiratory signals.

    That is always by the default filter, so that every method is given the same bins.
    """
    frames = [frame for frame in frames if not frame.is_empty]
    if any(frame.acquired_ms is None for frame in frames):
        raise InputError(
            "--cine needs to know when the readouts were taken; pass --frame-period-ms"
        )
    small = _low_resolution_coils(coils)
    measurements = [FullMeasurement.of(f.low_resolution(small.shape, rim=1), small) for f in frames]
    own = settings if isinstance(settings, KfModCsSettings) else KfModCsSettings()
    images = yield from filter_both_ways(
        measurements, replace(own, keep_spikes=True, uncertainty=False)
    )
    times_ms = np.array([np.mean(np.asarray(frame.acquired_ms)) for frame in frames])
    return RealTimeSeries(np.abs(images[:, 0]), times_ms, tuple(np.divide(fov, coils.shape)))


def _low_resolution_coils(coils: Coils) -> Coils:
    """Sample the first set of coil maps on the small grid of the gating's images."""
    indices = []
    for side in coils.shape:
        small = min(side, round(GATING.image_size * side / max(coils.shape) / 2) * 2)
        offsets = np.rint((np.arange(small) - small // 2) * side / small).astype(int)
        indices.append((offsets + side // 2).clip(0))
    return Coils(coils.maps[:, indices[0][:, None], indices[1]])


def subphases_for(frames: Sequence[Frame], gating: Gating, phases: int) -> int:
    """Choose into how many parts each cardiac phase is cut, to be solved apart and then averaged.

    The heart moves within a long phase, so its readouts disagree and leave ghosts.
    """
    times_ms = [frame.acquired_ms for frame in frames if frame.acquired_ms is not None]
    cycle, _, kept = gating.place(np.concatenate(times_ms))
    most = int(gating.beats.mean_ms / phases / GATING.shortest_subphase_ms)
    for count in range(most, 1, -1):
        if len(np.unique((cycle[kept] * phases * count).astype(int))) == phases * count:
            return count
    return 1


def average_subphases(estimates: list[Estimate], phases: int) -> list[Estimate]:
    """Average the finished estimates of equal parts of a heartbeat, into so many `phases`."""
    count = len(estimates) // phases
    if count == 1:
        return estimates
    averaged = []
    for first in range(0, len(estimates), count):
        parts = [vars(estimate) for estimate in estimates[first : first + count]]
        names = [name for name, value in parts[0].items() if isinstance(value, np.ndarray | float)]
        means = {name: np.mean([part[name] for part in parts], axis=0) for name in names}
        averaged.append(replace(estimates[first], **means))
    return averaged


def bin_heartbeat(
    frames: Sequence[Frame], encoded: Sequence[Frame], gating: Gating, phases: int, coils: Coils
) -> Work[tuple[list[FullMeasurement], list[FullMeasurement], Array]]:
    """Make a measurement of each cardiac phase at end-expiration, from real-time frames.

    Every depth of breath is used, through its displacement. Return the measurements of `frames`,
    those of any flow-`encoded` frames, and the mean image (set, y, x) of all phases.
    """
    full_breath = np.zeros((2, *coils.shape), np.float32)
    if gating.breathing:
        full_breath = gating.breathing.displacement(coils.shape)
    count = min(int(np.abs(full_breath).max() / GATING.depth_step) + 1, GATING.depths)
    parts = _sort(frames, gating, phases, count)
    by_depth = {depth: _at_depth(parts, depth) for depth in sorted({depth for _, depth in parts})}
    displacements = {
        depth: _mean_breathing(some, gating) * full_breath for depth, some in by_depth.items()
    }
    yield 0
    mean_image = _mean_image(by_depth, displacements, coils)
    trust = {depth: readout_weight(mean_image[0], own) for depth, own in displacements.items()}
    usual = np.average(list(trust.values()), weights=[len(some) for some in by_depth.values()])

    def measure(own: Sorted, phase: int) -> FullMeasurement:
        held = {depth: some for (at, depth), some in own.items() if at == phase and depth in trust}
        bins = [
            Bin.of(some).displaced(displacements[depth], float(trust[depth] / usual))
            for depth, some in held.items()
        ]
        return BinnedMeasurement.of_bins(bins, _pool([f for s in held.values() for f in s]), coils)

    sets: list[list[FullMeasurement]] = [[], []]
    for measurements, own in zip(sets, (parts, _sort(encoded, gating, phases, count)), strict=True):
        for phase in range(phases if own else 0):
            yield 0
            measurements.append(measure(own, phase))
    return sets[0], sets[1], mean_image


def _sort(frames: Sequence[Frame], gating: Gating, phases: int, depths: int) -> Sorted:
    """Cut frames into parts by cardiac phase and depth of breath, without the rejected beats."""
    parts: Sorted = {}
    for frame in frames:
        if frame.acquired_ms is None or frame.is_empty:
            continue
        cycle, breathing, kept = gating.place(frame.acquired_ms)
        depth = np.rint(breathing.clip(0, 1) * (depths - 1)).astype(int)
        bins = (cycle * phases).astype(int) * depths + depth
        for key in np.unique(bins[kept]).tolist():
            parts.setdefault(divmod(key, depths), []).append(frame.subset(kept & (bins == key)))
    missing = phases - len({phase for phase, _ in parts})
    if frames and missing:
        raise InputError(f"{missing} of the {phases} phases hold no readout; give --cine fewer")
    return parts


def _at_depth(parts: Sorted, depth: int) -> list[Frame]:
    """Return the parts of all cardiac phases that were taken at one depth of breath."""
    return [part for (_, own), some in parts.items() if own == depth for part in some]


def _mean_breathing(parts: Sequence[Frame], gating: Gating) -> float:
    """Return the mean of the respiratory signal while these parts were taken."""
    times_ms = np.concatenate([np.asarray(part.acquired_ms) for part in parts])
    return float(gating.place(times_ms)[1].mean())


def _mean_image(
    by_depth: dict[int, list[Frame]], displacements: dict[int, Array], coils: Coils
) -> Array:
    """Solve one image (set, y, x) for all phases, from the stillest third of the readouts."""
    bins, left = [], sum(map(len, by_depth.values())) / 3
    for depth, parts in by_depth.items():
        if left > 0:
            bins.append(Bin.of(parts).displaced(displacements[depth], 1))
        left -= len(parts)
    start = np.zeros(coils.unknown_pixels.shape, np.complex64)
    return sense_near(
        BinnedMeasurement.of_bins(bins, bins[0].frame, coils), start, GATING.mean_steps
    )


def _pool(parts: Sequence[Frame]) -> Frame:
    """Pool the parts of one cardiac phase into a frame, with any second echo for a field map."""
    echoes = [part.other_echo for part in parts if part.other_echo]
    other_echo = Frame.concatenate(list(dict.fromkeys(echoes))) if echoes else None
    return replace(Bin.of(parts).frame, other_echo=other_echo)


def gating_record(gating: Gating, frames: Sequence[Frame], phases: int) -> dict[str, Any]:
    """Return what gating found, with its signals, for the result's attributes."""
    times_ms = [frame.acquired_ms for frame in frames if frame.acquired_ms is not None]
    beats, start_ms = gating.beats, gating.times_ms[0]
    signals = {
        "time_ms": gating.times_ms - start_ms,
        "cardiac": gating.cardiac,
        "mean_beat": gating.mean_cardiac(),
        "breathing": gating.depth,
        "triggers_ms": beats.starts_ms - start_ms,
        "kept": gating.kept,
    }
    rounded = {name: np.round(values.astype(float), 2).tolist() for name, values in signals.items()}
    return {
        "gating_source": gating.source,
        "gating_error": round(gating.error, 3),
        "breathing_corrected": gating.breathing is not None,
        "beats_found": int(beats.whole.sum()),
        "beats_used": int(np.sum(gating.kept & beats.whole)),
        "readouts_used": round(float(gating.place(np.concatenate(times_ms))[2].mean()), 3),
        **beats.attributes(phases),
        "gating_tuning": json.dumps(asdict(GATING) | asdict(HEARTBEAT)),
        "gating_signals": json.dumps(rounded),
    }
