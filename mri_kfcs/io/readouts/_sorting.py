"""From the table of readouts to series and frames.

The table is MRD's headers, whatever the file. So each readout has its counters, partition, time,
dwell time and ECG time until it is sorted here.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mri_kfcs.core import Array
from mri_kfcs.io._options import ReadOptions
from mri_kfcs.io.readouts._readouts import CLOCKS, PARTITION, counter, two_clocks


@dataclass(frozen=True)
class Sorting:
    """Each combination of slice, contrast, set and the counter that is not time is a series."""

    series: list[Array]  # rows of the table
    times: list[Array]  # and the frame of each
    clock: str  # the counter of time
    start: int  # and its first value
    apart: list[str]  # the counters that tell series apart
    keys: Array  # (series, counter): their values
    labels: tuple[str, ...]

    @classmethod
    def of(
        cls,
        heads: Array,
        rows: Array,
        names: Sequence[str],
        options: ReadOptions,
        phases: Array | None = None,
    ) -> "Sorting":
        """`phases` are every readout's by the ECG, and take the place of its counter of time."""
        counters, group = {name: counter(heads, name) for name in names}, options.readouts_per_frame
        varying = [name for name in names if np.ptp(counters[name][rows])]
        if phases is not None:
            counters["phase"] = phases
        elif group:
            options.refuse("a scan cut by --readouts-per-frame", "time")
        elif options.time is None and set(CLOCKS) <= set(varying):
            raise two_clocks()
        clock = options.time or (
            "phase" if "phase" in varying or phases is not None else "repetition"
        )
        start = 0 if phases is not None else int(counters[clock][rows].min())
        apart = [name for name in names if name not in (CLOCKS if group else (clock,))]
        keys, owner = np.unique([counters[n][rows] for n in apart], axis=1, return_inverse=True)
        order = np.argsort(owner.ravel(), kind="stable")
        series = np.split(rows[order], np.cumsum(np.bincount(owner.ravel()))[:-1])
        times = [
            np.arange(len(s)) // group if group else counters[clock][s] - start for s in series
        ]
        labels = tuple(
            ", ".join(
                f"{n} {value}"
                for n, value in zip(apart, key, strict=True)
                if n in varying and n != PARTITION
            )
            for key in (keys.T if len(series) > 1 else ())
        )
        return cls(series, times, clock, start, apart, keys.T, labels)

    @property
    def frames(self) -> int:
        return max(int(times.max()) for times in self.times) + 1

    def leader(self, series: int) -> int | None:
        """The first series of its slice and partition, unless it is that itself."""
        place = self.keys[:, [name in ("slice", PARTITION) for name in self.apart]]
        first = int((place == place[series]).all(axis=1).argmax())
        return None if first == series else first

    def kin(self, series: int, name: str) -> list[int]:
        """The series that differ from this one in that counter alone, with itself."""
        others = np.delete(self.keys, self.apart.index(name), axis=1)
        return np.flatnonzero((others == others[series]).all(axis=1)).tolist()

    def in_a_row(self, series: int) -> float:
        """Readouts of one frame, on average. Each set and partition takes a TR of its own."""
        shared = self.keys[:, [name not in ("set", PARTITION) for name in self.apart]]
        kin = np.flatnonzero((shared == shared[series]).all(axis=1))
        rows, times = (np.concatenate([part[s] for s in kin]) for part in (self.series, self.times))
        return len(rows) / (1 + np.count_nonzero(np.diff(times[np.argsort(rows)].astype(int))))

    @property
    def is_segmented(self) -> bool:
        """Whether a frame's readouts are taken in several runs."""
        return bool((np.diff(self.times[0]) < 0).any())

    def other_echo(self, series: int) -> int | None:
        return min(
            (s for s in self.kin(series, "contrast") if s != series),
            key=lambda s: abs(s - series),
            default=None,
        )

    def rows(self, series: int, time: int) -> Array:
        return self.series[series][self.times[series] == time]
