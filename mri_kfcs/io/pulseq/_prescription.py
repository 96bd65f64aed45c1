"""Describe a scan's readouts by the sequence that played them, in MRD's terms."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from mri_kfcs.core import Array, InputError, Shape
from mri_kfcs.io.pulseq._sequence import Played
from mri_kfcs.io.readouts._mrd_header import Depth, Protocol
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
_FLAGS = {"NOISE": 19, "REF": 20, "NAV": 23}
_OFF = 0.05  # steps of the grid, by which a sample may miss it


class Prescription:
    """The scanner's header is that of the host protocol, so only its place and vendor are kept."""

    def __init__(self, played: Played, protocol: Protocol) -> None:
        self._played, labels, count = played, played.labels, len(played.clock)
        self.lengths, self.noise = np.diff(played.starts), labels["NOISE"] > 0
        flags = {n: labels.get(name, np.zeros(count, int)) > 0 for name, n in _FLAGS.items()}
        flags[21] = flags[20] & (labels.get("IMA", 0) > 0)
        self._counters = {
            ours: labels[theirs] for theirs, ours in _COUNTERS.items() if theirs in labels
        }
        self._imaging = imaging = ~(flags[19] | flags[23])
        self._first = played.points[played.starts[:-1]]
        self._last = played.points[played.starts[1:] - 1]
        points = played.points[np.repeat(imaging, self.lengths)]
        if not imaging.any() or (np.ptp(points[:, :2], axis=0) < 1).any():
            raise InputError(
                "the sequence encodes no image in x and y; name the one that was played"
            )
        fov = (
            played.fov[1::-1]
            if played.fov is not None
            else np.divide(protocol.recon_fov or 0, 1000)
        )
        if not np.all(fov):
            raise InputError("the sequence defines no FOV; add that definition")
        self._swapped, self._centre, self._edge = False, None, np.ones(2)
        thickness = played.thickness or (played.fov[2] if played.fov is not None else 0)
        self.protocol = Protocol(
            recon_fov=_pair(1000 * fov),
            thickness_mm=1000 * float(thickness) or protocol.thickness_mm,
            siemens=protocol.siemens,
            noise_bandwidth=protocol.noise_bandwidth,
            pulseq=True,
        )
        if not self._on_lines(fov, flags):
            self._edge = (
                np.abs(points[:, 1::-1]).max(axis=0)
                if np.ptp(fov)
                else np.full(2, np.hypot(*points[:, :2].T).max())
            )
            matrix = _shape(np.ceil(self._edge * fov - _OFF) * 2)
            self._edge = np.divide(matrix, 2 * fov)
            self.protocol = replace(self.protocol, recon=matrix, trajectory="other")
            self._counters.setdefault("contrast", labels["echo"])
        self._flags = np.sum([on * (1 << (n - 1)) for n, on in flags.items()], axis=0)
        self._number_partitions(played)
        self._number_frames(imaging & ~(flags[20] & ~flags[21]))

    def _on_lines(self, fov: Array, flags: dict[int, Array]) -> bool:
        """If all readouts are evenly sampled lines of one grid, give them its counters."""
        played, imaging = self._played, self._imaging
        steps = (self._last - self._first)[:, :2] / np.maximum(self.lengths - 1, 1)[:, None]
        along = int(np.abs(steps[imaging]).max(axis=0).argmax())
        step, field = np.abs(steps[imaging, along]).max(), fov[:: -1 if along else 1]
        across = self._first[:, 1 - along]
        gaps = np.diff(np.sort(across[imaging]))
        gap = gaps[gaps > _OFF / field[0]].min(initial=np.inf)
        gap = gap / max(np.ceil(gap * field[0] - _OFF), 1) if np.isfinite(gap) else 1 / field[0]
        cells = played.points[:, [1 - along, along]] / (gap, step)
        cells -= (
            cells[played.starts[imaging.argmax()]] + 0.25
        ) % 1 - 0.25  # echoes may lie between
        used, moves = np.repeat(imaging, self.lengths), np.diff(np.rint(cells), axis=0, append=0)
        moves[played.starts[1:] - 1] = 0, 1
        if (
            np.abs(cells - np.rint(cells))[used].max() > _OFF
            or (np.abs(moves[used]) != (0, 1)).any()
        ):
            return False
        cells = np.rint(cells).astype(int)
        cells -= cells[used].max(axis=0) + cells[used].min(axis=0) == 1  # as from -15 to 16
        half = np.abs(cells[used]).max(axis=0)
        encoded = 2 * half + (cells[used].max(axis=0) == half)
        line, flags[REVERSED] = cells[played.starts[:-1], 0] + half[0], steps[:, along] < 0
        self._centre = -np.minimum(cells[played.starts[:-1], 1], cells[played.starts[1:] - 1, 1])
        self._swapped, self._counters["kspace_encode_step_1"] = bool(along), line.clip(0)
        same_line = np.append(False, np.diff(line) == 0) & (played.labels["echo"] > 0)
        if same_line[imaging].any():
            self._counters.setdefault("contrast", played.labels["echo"])
        self.protocol = replace(
            self.protocol,
            encoded=_shape(encoded),
            encoded_fov=_pair(1000 / np.array([gap, step])),
            recon=_shape(encoded * field * (gap, step)),
            recon_fov=_pair(1000 * field),
            centre_line=int(half[0]),
            trajectory="epi"
            if _is_echo_planar(flags[REVERSED], line, played.labels["echo"], imaging)
            else "cartesian",
        )
        return True

    def _number_partitions(self, played: Played) -> None:
        depth = played.fov[2] if played.fov is not None else 0
        if (np.abs(self._last - self._first)[self._imaging, 2] * depth > 1).any():
            raise InputError(
                "the trajectory has no axis that is fully sampled, as a 3-D radial or cone "
                "scan has not; that is not supported"
            )
        kz = self._first[:, 2] * depth
        partition = np.rint(kz - kz[self._imaging].min()).astype(int).clip(0)
        self._counters["kspace_encode_step_2"] = partition
        if partition.any():
            slab = Depth(1, 1000 * depth, int(np.rint(-kz[self._imaging].min())))
            self.protocol = replace(self.protocol, depth=slab, thickness_mm=1000 * depth)

    def _number_frames(self, imaging: Array) -> None:
        """With no label for time, a frame ends when a line of it is played again."""
        if self._centre is None or any(
            np.ptp(self._counters.get(name, 0)) for name in ("repetition", "phase")
        ):
            return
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
        """Copies of `heads` for these readouts of the sequence."""
        heads = np.frombuffer(bytearray(heads.tobytes()), heads.dtype).reshape(heads.shape)
        heads["flags"], heads["number_of_samples"] = self._flags[played], self.lengths[played]
        heads["discard_pre"] = heads["discard_post"] = heads["encoding_space_ref"] = heads[
            "idx"
        ] = 0
        heads["center_sample"] = 0 if self._centre is None else self._centre[played].clip(0)
        for name, values in self._counters.items():
            heads["idx"][name] = values[played]
        if self._swapped:
            heads["read_dir"], heads["phase_dir"] = (
                heads["phase_dir"].copy(),
                heads["read_dir"].copy(),
            )
        return heads

    def readout(self, parts: Sequence[Readout], played: int) -> Readout:
        """One readout of the sequence, from the `parts` in which the scanner stored it."""
        own = slice(*self._played.starts[played : played + 2])
        points = (
            self._played.points[own, :2] / (2 * self._edge[::-1])
            if self._centre is None
            else np.empty((0, 0))
        )
        data = np.hstack([part.data for part in parts])
        return Readout(
            self.heads(parts[0].head, played)[()], data, points, clock=self._played.times[own]
        )

    def first_played(self, noise_samples: int) -> int:
        """Past the sequence's noise scans, if the scanner flagged that many samples as noise."""
        leading = int(self.noise.argmin())
        return leading if noise_samples == self.lengths[:leading].sum() else 0

    def seconds(self, played: Array) -> Array:
        return self._played.clock[played]


def misfit(samples: int, played: int) -> InputError:
    return InputError(
        f"the scan has {samples:,} samples a coil where the sequence plays {played:,}, or has "
        "them in "
        "other readouts; pass the .seq that was played"
    )


def _is_echo_planar(backwards: Array, line: Array, echo: Array, imaging: Array) -> bool:
    return bool(
        (
            (np.diff(backwards) != 0)
            & (np.diff(line) != 0)
            & (echo > 0)[1:]
            & imaging[1:]
            & imaging[:-1]
        ).any()
    )


def _pair(values: Array) -> tuple[float, float]:
    return round(float(values[0]), 3), round(float(values[1]), 3)


def _shape(values: Array) -> Shape:
    return round(float(values[0])), round(float(values[1]))
