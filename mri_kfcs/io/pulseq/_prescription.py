"""Describe a scan's readouts by the sequence that played them, in MRD's terms."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from mri_kfcs.core import Array, Doubt, InputError, Shape
from mri_kfcs.io.pulseq._cartesian import (
    GRID_TOLERANCE,
    LARGEST_FOV,
    fit_cartesian_grid,
    grid_step,
)
from mri_kfcs.io.pulseq._counters import cardiac_phases, count_echoes, count_frames, number_alike
from mri_kfcs.io.pulseq._sequence import EVERY_PLAY, PlayedSequence
from mri_kfcs.io.readouts._mrd_header import PartitionEncoding, Protocol
from mri_kfcs.io.readouts._readouts import (
    ACS_AND_IMAGE_FLAG,
    ACS_FLAG,
    NAVIGATOR_FLAG,
    NOISE_FLAG,
    PARTITION,
    REVERSED,
    TIME_COUNTERS,
    Readout,
)

_COUNTERS = {
    "SLC": "slice",
    "SEG": "segment",
    "REP": "repetition",
    "AVG": "average",
    "SET": "set",
    "ECO": "contrast",
    "PHS": "phase",
}
_LINE = "kspace_encode_step_1"
_ECHO_TOLERANCE = 2  # samples by which the ends of two echoes may differ, as bipolar ones do


class Prescription:
    """The MRD protocol, flags, counters and trajectories that a Pulseq sequence implies.

    The `host` protocol, which the scanner's header describes, gives little but the vendor.
    Wherever a method takes `played`, that indexes the readouts of `sequence`, and `play` counts
    the times that the scanner has been through it before.
    """

    def __init__(self, sequence: PlayedSequence, host: Protocol) -> None:
        self.sequence, self.notes = sequence, list(sequence.notes)
        points = sequence.points[np.repeat(self.imaging, sequence.lengths)]
        if not len(points) or (np.ptp(points[:, :2], axis=0) < 1).any():
            raise InputError(
                "the sequence encodes no image in x and y; name the one that was played"
            )
        self._lines = fit_cartesian_grid(sequence, self.imaging)
        self.protocol = self._describe_sampling(points, host)
        if not self._lines:
            self.sequence = sequence.joined(self._continues_echo())
        self.lengths = self.sequence.lengths
        labels = self.sequence.labels
        self._counters = {name: labels[key] for key, name in _COUNTERS.items() if key in labels}
        if self._lines:
            self._counters[_LINE] = self._lines.line.clip(0)
        self._number_partitions()
        self._counters.setdefault("contrast", self._echoes())
        self.is_segmented_cine = False  # by its triggers
        if not any(np.ptp(self._counters.get(name, 0)) for name in TIME_COUNTERS):
            self._number_frames()
        self._flags = self._flag_bits()
        repetitions = self._counters.setdefault("repetition", np.zeros(len(self.lengths), int))
        repeated = repetitions[self.imaging & (self.sequence.readouts["once"] == EVERY_PLAY)]
        self._frames_a_play = int(np.ptp(repeated)) + 1 if len(repeated) else 0

    @property
    def noise(self) -> Array:
        """A mask of the readouts that are noise scans."""
        return self._label("NOISE")

    @property
    def imaging(self) -> Array:
        """A mask of the readouts that are neither noise scans nor navigators."""
        return ~(self.noise | self._label("NAV"))

    @property
    def fov(self) -> Array:
        """The image's FOV along the sequence's x and y, in metres."""
        phase_and_read = np.divide(self.protocol.recon_fov or 0, 1000)
        return phase_and_read if self._lines and self._lines.reads_along_y else phase_and_read[::-1]

    def heads(self, heads: Any, played: Any, play: Any) -> Any:
        """Return copies of MRD `heads`, with the flags and counters of the `played` readouts."""
        heads = np.frombuffer(bytearray(heads.tobytes()), heads.dtype).reshape(heads.shape)
        heads["flags"] = self._flags[played]
        heads["number_of_samples"] = self.lengths[played]
        heads["sample_time_us"] = self.sequence.readouts["dwell_us"][played]
        for name in ("discard_pre", "discard_post", "encoding_space_ref", "idx", "center_sample"):
            heads[name] = 0
        for name, values in self._counters.items():
            earlier_plays = play * self._frames_a_play if name == "repetition" else 0
            heads["idx"][name] = values[played] + earlier_plays
        if self._lines:
            heads["center_sample"] = self._lines.centre_sample[played].clip(0)
        if self._lines and self._lines.reads_along_y:
            read_dir = heads["read_dir"].copy()
            heads["read_dir"] = heads["phase_dir"]
            heads["phase_dir"] = read_dir
        return heads

    def readout(self, parts: Sequence[Readout], played: int, play: int) -> Readout:
        """Join the `parts` in which the scanner stored a readout, and describe it as played."""
        samples = slice(*self.sequence.starts[played : played + 2])
        trajectory = np.empty((0, 0))
        if not self._lines:
            pixel = self.fov / np.array(self.protocol.recon)[::-1]
            trajectory = self.sequence.points[samples, :2] * pixel
        head = self.heads(parts[0].head, played, play)[()]
        data = np.hstack([part.data for part in parts])
        return Readout(head, data, trajectory, sample_seconds=self.sequence.times[samples])

    def series(self) -> Array:
        """Return a number for each readout, which it shares with the others of its series."""
        names = (name for name in ("slice", "set", "contrast", PARTITION) if name in self._counters)
        return number_alike([self._counters[name] for name in names])

    def _label(self, name: str) -> Array:
        """Return a mask of the readouts for which the flag with this Pulseq `name` is set."""
        return self.sequence.labels.get(name, np.zeros(len(self.sequence.readouts))) > 0

    def _flag_bits(self) -> Array:
        """Return the value of MRD's field `flags` for each readout."""
        flags = {
            NOISE_FLAG: self.noise,
            ACS_FLAG: self._label("REF"),
            ACS_AND_IMAGE_FLAG: self._label("REF") & self._label("IMA"),
            NAVIGATOR_FLAG: self._label("NAV"),
        }
        if self._lines:
            flags[REVERSED] = self._lines.is_reversed
        return np.sum([is_set * (1 << (n - 1)) for n, is_set in flags.items()], axis=0)

    # Where the samples lie

    def _describe_sampling(self, points: Array, host: Protocol) -> Protocol:
        """Return the protocol, with the FOV and matrices of the imaging `points` (sample, 3)."""
        sequence, lines = self.sequence, self._lines
        fov = lines.fov if lines else self._non_cartesian_fov(host)
        if sequence.fov is None:
            self.notes.append(
                Doubt(
                    "the .seq defines no FOV, so by its sampling the field of view is taken to be "
                    "{:.0f} x {:.0f} mm; add that definition to be sure".format(*1000 * fov)
                )
            )
        thickness = sequence.thickness or (0 if sequence.fov is None else sequence.fov[2])
        protocol = Protocol(
            recon_fov=_rounded_mm(1000 * fov),
            thickness_mm=1000 * float(thickness) or host.thickness_mm,
            siemens=host.siemens,
            noise_bandwidth=host.noise_bandwidth,
            pulseq=True,
        )
        is_epi = self._is_echo_planar(float(fov.max()))
        if lines:
            return replace(
                protocol,
                encoded=_rounded_shape(lines.matrix),
                encoded_fov=_rounded_mm(1000 / lines.step),
                recon=_rounded_shape(lines.image_size),
                centre_line=lines.centre_line,
                trajectory="epi" if is_epi else "cartesian",
            )
        if np.ptp(fov):
            reach = np.abs(points[:, 1::-1]).max(axis=0)
        else:
            reach = np.full(2, np.hypot(*points[:, :2].T).max())
        matrix = _rounded_shape(np.ceil(reach * fov - GRID_TOLERANCE) * 2)
        return replace(protocol, recon=matrix, trajectory="epi" if is_epi else "other")

    def _is_echo_planar(self, fov: float) -> bool:
        """Tell whether any readout turns back beside the last, with no excitation in between.

        The `fov`, in metres, sets how far apart two lines are.
        """
        sequence = self.sequence
        ends = sequence.ends[self.imaging, :, :2] @ (1, 1j)
        middle_samples = (sequence.starts[:-1] + sequence.lengths // 2)[self.imaging]
        middles = sequence.points[middle_samples, :2] @ (1, 1j)
        along = np.exp(1j * np.angle(ends[:, 1] - ends[:, 0]))
        is_straight = np.abs(((middles - ends[:, 0]) / along).imag) * fov < 0.5
        turns_back = (along[1:] / along[:-1]).real < -0.999
        is_beside = np.abs((np.diff(middles) / along[1:]).imag) * fov > 0.25
        same_shot = np.diff(sequence.readouts["shot"][self.imaging]) == 0
        return bool((is_straight[1:] & turns_back & is_beside & same_shot).any())

    def _non_cartesian_fov(self, host: Protocol) -> Array:
        """Return the FOV (y, x) in metres: as defined, or else what the samples' spacing resolves.

        Readouts are often oversampled twofold, so the `host`'s is kept if it is half that or more.
        """
        if self.sequence.fov is not None:
            return self.sequence.fov[1::-1]
        resolved = min(1 / (self._longest_steps()[self.imaging].max() + 1e-9), LARGEST_FOV)
        of_host = max(host.recon_fov or (0, 0)) / 1000
        return np.full(2, of_host if 0.49 * resolved < of_host < 1.01 * resolved else resolved)

    def _longest_steps(self) -> Array:
        """Return each readout's longest step from a sample to the next, in cycles a metre."""
        steps = np.linalg.norm(np.diff(self.sequence.points, axis=0, append=0), axis=1)
        steps[self.sequence.starts[1:] - 1] = 0
        return np.maximum.reduceat(steps, self.sequence.starts[:-1])

    def _number_partitions(self) -> None:
        """Set the partition counter from each readout's kz, and refuse readouts that cross kz."""
        sequence, imaging = self.sequence, self.imaging
        first_kz, last_kz = sequence.ends[..., 2].T
        depth = 0 if sequence.fov is None else sequence.fov[2]
        if (np.abs(last_kz - first_kz)[imaging] * (depth or self.fov.max()) > 1).any():
            raise InputError(
                "the trajectory has no axis that is fully sampled, as a 3-D radial or cone "
                "scan has not; that is not supported"
            )
        depth = depth or 1 / grid_step(first_kz[imaging], 0)
        cycles = first_kz * depth
        lowest = cycles[imaging].min()
        self._counters[PARTITION] = partition = np.rint(cycles - lowest).astype(int).clip(0)
        if partition[imaging].any():
            slab = PartitionEncoding(encoded_mm=1000 * depth, centre=int(np.rint(-lowest)))
            self.protocol = replace(self.protocol, depth=slab, thickness_mm=1000 * depth)

    # When they are taken

    def _echoes(self) -> Array:
        """Return each readout's echo: how often its excitation has been along its path before."""
        sequence, imaging = self.sequence, self.imaging
        if self._lines:
            places = np.transpose([self._lines.line, self._counters[PARTITION]])
            ends, tolerance = np.stack([places, places], axis=1), np.zeros(len(places))
        else:
            ends, tolerance = sequence.ends, _ECHO_TOLERANCE * self._longest_steps()
        echoes = np.zeros(len(imaging), int)
        shots = sequence.readouts["shot"]
        echoes[imaging] = count_echoes(ends[imaging], tolerance[imaging], shots[imaging])
        return echoes

    def _continues_echo(self) -> Array:
        """Mark the non-Cartesian readouts that are later segments of the one before them.

        They are of its excitation and its echo. But one that crosses the centre of k-space anew
        stays apart, with a warning, since it might be another echo.
        """
        sequence = self.sequence
        echoes = sequence.labels["ECO"] if "ECO" in sequence.labels else self._echoes()
        group = number_alike([sequence.readouts["shot"], echoes, self.imaging])
        continues = self.imaging & (np.diff(group, prepend=-1) == 0)
        cycles = np.hypot(*(sequence.points[:, :2] * self.fov).T)
        crosses_centre = np.minimum.reduceat(cycles, sequence.starts[:-1]) < 1
        starts_there = cycles[sequence.starts[:-1]] < 1
        crosses_anew = continues & crosses_centre & np.roll(crosses_centre, 1) & ~starts_there
        if crosses_anew.any() and "ECO" not in sequence.labels:
            self.notes.append(
                Doubt(
                    "readouts of one excitation cross the centre of k-space along different "
                    "paths, and make one image; if they are echoes, label them ECO in the .seq"
                )
            )
        return continues & ~crosses_anew

    def _number_frames(self) -> None:
        """Set the counter of time: cardiac phases if the triggers show a cine, or else frames."""
        sequence = self.sequence
        counted = self.imaging & ~(self._label("REF") & ~self._label("IMA"))
        if not counted.any():
            return
        others = [
            v for name, v in self._counters.items() if name not in ("segment", *TIME_COUNTERS)
        ]
        # The factor keeps round numbers, which gradients like, from the edges of the rounding.
        paths = [] if self._lines else [np.rint(10 * np.pi * sequence.ends.reshape(-1, 6))]
        identity, beat = (
            number_alike([*others, *paths])[counted],
            sequence.readouts["beat"][counted],
        )
        name, times = "repetition", count_frames(identity)
        if (phases := cardiac_phases(identity, beat, self.series()[counted])) is not None:
            name, times, self.is_segmented_cine = "phase", phases, True
            self.notes.append(f"by the .seq's triggers, this is a cine of {times.max() + 1} phases")
        elif not (self._lines or times.any()) and np.ptp(beat):
            times = beat - beat[0]
            self.notes.append(
                "each beat that the .seq waits for is a frame, unless --cine is given"
            )
        last_counted = (np.cumsum(counted) - 1).clip(0)
        self._counters[name] = times[last_counted]


def _rounded_mm(values: Array) -> tuple[float, float]:
    """Round a pair of lengths in mm to a micrometre."""
    return round(float(values[0]), 3), round(float(values[1]), 3)


def _rounded_shape(values: Array) -> Shape:
    """Round a pair of sizes to whole pixels."""
    return round(float(values[0])), round(float(values[1]))
