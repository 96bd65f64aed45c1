"""Raw readouts, described by MRD's header fields whichever file or stream they come from."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from mri_kfcs.core import Array, InputError, as_complex64

IMAGE, REFERENCE, NOISE = "image", "calibration", "noise"
COUNTERS = ("slice", "contrast", "set", "phase", "repetition")
SPARE_COUNTERS = ("ida", "idb", "idc", "idd", "ide")  # Siemens', in the first of idx.user
PARTITION = "kspace_encode_step_2"
TIME_COUNTERS = ("phase", "repetition")
CONTRAST_COUNTERS = ("contrast", "set")  # of echoes or inversion times, which may be frames too
NOISE_READOUTS = 512  # ample for a covariance
NOISE_FLAG, ACS_FLAG, ACS_AND_IMAGE_FLAG, REVERSED, NAVIGATOR_FLAG = 19, 20, 21, 22, 23
_COMPRESSED = (53, 54, 55, 56)
_SKIPPED = {
    "navigator": (NAVIGATOR_FLAG,),
    "phase correction": (24,),
    "feedback": (26, 28),
    "dummy": (27,),
    "surface-coil correction": (29,),
    "phase stabilisation": (30, 31),
}
KINDS = np.array([IMAGE, REFERENCE, *_SKIPPED, NOISE])


@dataclass(frozen=True)
class Readout:
    """One line, spoke or arm as the scanner stored it."""

    head: Any  # one record of MRD's acquisition header
    data: Array  # (coil, sample)
    trajectory: Array  # (sample, dimension), with no columns if there is none
    spoilt: tuple[int, int] = (0, 0)  # samples at each end, whatever the header says
    sample_seconds: Array | None = None  # each sample's time, if it is not by the dwell time
    acquired_ms: float | None = None  # into the scan, for gating and flow

    @property
    def kept(self) -> slice:
        """The samples that are not to be discarded."""
        count, (before, after) = self.data.shape[1], self.spoilt
        start = min(max(int(self.head["discard_pre"]), before), count)
        return slice(start, max(count - max(int(self.head["discard_post"]), after), start))

    def samples(self) -> Array:
        """Return the kept samples, (coil, sample)."""
        return as_complex64(self.data[:, self.kept], "k-space")

    def times(self) -> Array:
        """Return the kept samples' seconds since the readout began; NaN with no dwell time."""
        if self.sample_seconds is not None:
            return (self.sample_seconds - self.sample_seconds[0])[self.kept]
        dwell = float(self.head["sample_time_us"])
        step = 1e-6 * dwell if 0 < dwell < 1e4 else np.nan
        return np.arange(self.data.shape[1])[self.kept] * step

    @classmethod
    def from_floats(cls, head: Any, data: Array, trajectory: Array) -> "Readout":
        """Make a readout of the flat float arrays that MRD stores, if they fit its header."""
        coils, count = int(head["active_channels"]), int(head["number_of_samples"])
        dimensions = int(head["trajectory_dimensions"])
        if data.size != 2 * coils * count or trajectory.size != count * dimensions:
            raise InputError("a readout's length disagrees with its header; convert the scan again")
        samples = np.ascontiguousarray(data, np.float32).view(np.complex64).reshape(coils, count)
        return cls(head, samples, trajectory.reshape(count, dimensions))


Load = Callable[[Array], list[Readout]]  # fetches the readouts in some rows of a file


def counter(heads: Any, name: str) -> Any:
    """Return the value of a loop counter in one readout's header, or in each of an array."""
    idx = heads["idx"]
    values = idx["user"][..., SPARE_COUNTERS.index(name)] if name in SPARE_COUNTERS else idx[name]
    return values.astype(int)


def flagged(heads: Any, *numbers: int) -> Any:
    """Tell whether any of these flags is set. Flag n is bit n - 1."""
    return heads["flags"] & np.uint64(sum(1 << (n - 1) for n in numbers)) != 0


def classify(heads: Any) -> Any:
    """Return the index in KINDS of one readout's header, or of each in an array."""
    if np.any(flagged(heads, *_COMPRESSED)):
        raise InputError(
            "compressed readouts are not supported; convert the scan without compression"
        )
    kinds = np.where(flagged(heads, ACS_FLAG) & ~flagged(heads, ACS_AND_IMAGE_FLAG), 1, 0)
    for index, numbers in enumerate([*_SKIPPED.values(), (NOISE_FLAG,)], start=2):
        kinds = np.where(flagged(heads, *numbers), index, kinds)
    return kinds


def noise_samples(readouts: list[Readout], imaging_head: Any, bandwidth: float) -> Array | None:
    """Join the noise scans of the imaging coils, scaled to the imaging dwell time.

    `bandwidth` is the receiver's relative noise bandwidth.
    """
    parts, dwell = [], float(imaging_head["sample_time_us"])
    for readout in readouts:
        if len(readout.data) == imaging_head["active_channels"]:
            own = float(readout.head["sample_time_us"])
            ratio = own / dwell if 0 < own < np.inf and 0 < dwell < np.inf else 1.0
            gain = np.sqrt(np.clip(ratio / bandwidth, 1e-6, 1e6))
            parts.append(as_complex64(readout.data, "noise scans") * gain)
    return np.hstack(parts) if parts else None
