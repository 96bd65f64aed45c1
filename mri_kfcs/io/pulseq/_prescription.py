"""Describe a scan's readouts by the sequence that played them, in MRD's terms."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from mri_kfcs.core import Array, InputError, Shape
from mri_kfcs.io.pulseq._cartesian import GRID_TOLERANCE, CartesianLines, fit_cartesian_grid
from mri_kfcs.io.pulseq._sequence import PlayedSequence
from mri_kfcs.io.readouts._mrd_header import PartitionEncoding, Protocol
from mri_kfcs.io.readouts._readouts import REVERSED, Readout

_COUNTERS = {
    "SLC": "slice",
    "SEG": "segment",
    "REP": "repetition",
    "AVG": "average",
    "SET": "set",
    "ECO": "contrast",
    "PHS": "phase",
}
_NOISE, _ACS, _ACS_AND_IMAGING, _NAVIGATOR = 19, 20, 21, 23  # MRD's flags


class Prescription:
    """The MRD protocol, flags, counters and trajectories that a Pulseq sequence implies.

    The scanner's header is that of the host protocol, so only its position and vendor are kept.
    Wherever a method takes `played`, that indexes the readouts of the sequence.
    """

    def __init__(self, played: PlayedSequence, protocol: Protocol) -> None:
        self._played = played
        self.lengths = np.diff(played.starts)
        flags = _flags_from_labels(played)
        self.noise = flags[_NOISE]
        self._imaging = ~(flags[_NOISE] | flags[_NAVIGATOR])
        self._counters = {
            name: played.labels[label]
            for label, name in _COUNTERS.items()
            if label in played.labels
        }
        points = played.points[np.repeat(self._imaging, self.lengths)]
        if not self._imaging.any() or (np.ptp(points[:, :2], axis=0) < 1).any():
            raise InputError(
                "the sequence encodes no image in x and y; name the one that was played"
            )
        fov = _in_plane_fov(played, protocol)
        self._slab_metres = played.fov[2] if played.fov is not None else 0
        thickness = played.thickness or self._slab_metres
        self.protocol = Protocol(
            recon_fov=_rounded_mm(1000 * fov),
            thickness_mm=1000 * float(thickness) or protocol.thickness_mm,
            siemens=protocol.siemens,
            noise_bandwidth=protocol.noise_bandwidth,
            pulseq=True,
        )
        self._lines = fit_cartesian_grid(played, self._imaging, fov)
        if self._lines:
            flags[REVERSED] = self._lines.is_reversed
            self._describe_cartesian(self._lines)
        else:
            self._describe_non_cartesian(points, fov)
        self._flags = np.sum([is_set * (1 << (n - 1)) for n, is_set in flags.items()], axis=0)
        self._number_partitions()
        has_time_label = any(np.ptp(self._counters.get(n, 0)) for n in ("repetition", "phase"))
        if self._lines and not has_time_label:
            acs_only = flags[_ACS] & ~flags[_ACS_AND_IMAGING]
            self._number_frames(self._imaging & ~acs_only)

    def _describe_cartesian(self, lines: CartesianLines) -> None:
        """Set the line and echo counters, and the protocol's matrices, from the grid."""
        echo = self._played.labels["echo"]
        self._counters["kspace_encode_step_1"] = lines.line.clip(0)
        repeats_line = np.append(False, np.diff(lines.line) == 0) & (echo > 0)
        if repeats_line[self._imaging].any():
            self._counters.setdefault("contrast", echo)
        self.protocol = replace(
            self.protocol,
            encoded=_rounded_shape(lines.matrix),
            encoded_fov=_rounded_mm(1000 / lines.step),
            recon=_rounded_shape(lines.matrix * lines.fov * lines.step),
            recon_fov=_rounded_mm(1000 * lines.fov),
            centre_line=lines.centre_line,
            trajectory="epi" if _is_echo_planar(lines, echo, self._imaging) else "cartesian",
        )

    def _describe_non_cartesian(self, points: Array, fov: Array) -> None:
        """Set the matrix that `points` (sample, 3) resolve in the `fov`, and the echo counter."""
        if np.ptp(fov):
            reach = np.abs(points[:, 1::-1]).max(axis=0)
        else:
            reach = np.full(2, np.hypot(*points[:, :2].T).max())
        matrix = _rounded_shape(np.ceil(reach * fov - GRID_TOLERANCE) * 2)
        self._kspace_edge = np.divide(matrix, 2 * fov)  # ky and kx, in cycles a metre
        self.protocol = replace(self.protocol, recon=matrix, trajectory="other")
        self._counters.setdefault("contrast", self._played.labels["echo"])

    def _number_partitions(self) -> None:
        """Set the partition counter from each readout's kz, and refuse readouts that cross kz."""
        kz, starts, depth = self._played.points[:, 2], self._played.starts, self._slab_metres
        first_kz, last_kz = kz[starts[:-1]], kz[starts[1:] - 1]
        if (np.abs(last_kz - first_kz)[self._imaging] * depth > 1).any():
            raise InputError(
                "the trajectory has no axis that is fully sampled, as a 3-D radial or cone "
                "scan has not; that is not supported"
            )
        cycles = first_kz * depth
        lowest = cycles[self._imaging].min()
        partition = np.rint(cycles - lowest).astype(int).clip(0)
        self._counters["kspace_encode_step_2"] = partition
        if partition.any():
            slab = PartitionEncoding(encoded_mm=1000 * depth, centre=int(np.rint(-lowest)))
            self.protocol = replace(self.protocol, depth=slab, thickness_mm=1000 * depth)

    def _number_frames(self, imaging: Array) -> None:
        """Set the repetition counter: a frame ends when one of its `imaging` lines comes again."""
        names = [name for name in self._counters if name not in ("segment", "repetition", "phase")]
        keys = np.transpose([self._counters[name] for name in names])
        frames = np.zeros(len(imaging), int)
        seen: set[bytes] = set()
        for index in np.flatnonzero(imaging):
            if keys[index].tobytes() in seen:
                frames[index:] += 1
                seen.clear()
            seen.add(keys[index].tobytes())
        self._counters["repetition"] = frames

    def heads(self, heads: Any, played: Any) -> Any:
        """Return copies of MRD `heads` with the flags and counters of the `played` readouts.

        `played` holds, for each header, the index of its readout in the sequence.
        """
        heads = np.frombuffer(bytearray(heads.tobytes()), heads.dtype).reshape(heads.shape)
        heads["flags"] = self._flags[played]
        heads["number_of_samples"] = self.lengths[played]
        for name in ("discard_pre", "discard_post", "encoding_space_ref", "idx", "center_sample"):
            heads[name] = 0
        for name, values in self._counters.items():
            heads["idx"][name] = values[played]
        if self._lines:
            heads["center_sample"] = self._lines.centre_sample[played].clip(0)
        if self._lines and self._lines.reads_along_y:
            read_dir = heads["read_dir"].copy()
            heads["read_dir"] = heads["phase_dir"]
            heads["phase_dir"] = read_dir
        return heads

    def readout(self, parts: Sequence[Readout], played: int) -> Readout:
        """Join the `parts` in which the scanner stored a readout, and describe it as played."""
        samples = slice(*self._played.starts[played : played + 2])
        trajectory = np.empty((0, 0))
        if not self._lines:
            trajectory = self._played.points[samples, :2] / (2 * self._kspace_edge[::-1])
        head = self.heads(parts[0].head, played)[()]
        data = np.hstack([part.data for part in parts])
        return Readout(head, data, trajectory, sample_seconds=self._played.times[samples])

    def first_played(self, noise_samples: int) -> int:
        """Return the index in the sequence of the first readout that is not flagged as noise.

        That is past the sequence's noise scans if the scanner flagged just as many samples.
        """
        leading = int(self.noise.argmin())
        return leading if noise_samples == self.lengths[:leading].sum() else 0

    def seconds(self, played: Array) -> Array:
        """Return when each `played` readout begins, in seconds since the sequence did."""
        return self._played.start_seconds[played]


def sequence_mismatch_error(samples: int, played: int) -> InputError:
    """Make the error for a scan of so many `samples`, whose sequence has `played` others."""
    return InputError(
        f"the scan has {samples:,} samples a coil where the sequence plays {played:,}, or has "
        "them in other readouts; pass the .seq that was played"
    )


def _flags_from_labels(played: PlayedSequence) -> dict[int, Array]:
    """Return, by the number of each MRD flag, a mask of the readouts whose labels set it."""
    unset = np.zeros(len(played.start_seconds), int)
    noise, acs, imaging, navigator = (
        played.labels.get(name, unset) > 0 for name in ("NOISE", "REF", "IMA", "NAV")
    )
    return {_NOISE: noise, _ACS: acs, _ACS_AND_IMAGING: acs & imaging, _NAVIGATOR: navigator}


def _in_plane_fov(played: PlayedSequence, protocol: Protocol) -> Array:
    """Return the FOV (y, x) in metres: the sequence's, or else that of the scanner's header."""
    fov = np.divide(protocol.recon_fov or 0, 1000) if played.fov is None else played.fov[1::-1]
    if not np.all(fov):
        raise InputError("the sequence defines no FOV; add that definition")
    return fov


def _is_echo_planar(lines: CartesianLines, echo: Array, imaging: Array) -> bool:
    """Tell whether any echo turns back along a new line, with no excitation in between."""
    turns_back = np.diff(lines.is_reversed) != 0
    new_line = np.diff(lines.line) != 0
    return bool((turns_back & new_line & (echo > 0)[1:] & imaging[1:] & imaging[:-1]).any())


def _rounded_mm(values: Array) -> tuple[float, float]:
    """Round a pair of lengths in mm to a micrometre."""
    return round(float(values[0]), 3), round(float(values[1]), 3)


def _rounded_shape(values: Array) -> Shape:
    """Round a pair of sizes to whole pixels."""
    return round(float(values[0])), round(float(values[1]))
