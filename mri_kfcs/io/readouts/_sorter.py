"""Sort readouts into series and frames by their counters, for files and streams alike.

Readouts are described by MRD's headers, whatever their source.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mri_kfcs.core import Array, InputError
from mri_kfcs.io.readouts._readouts import COUNTERS, PARTITION, TIME_COUNTERS, counter


class Sorter:
    """Gives each imaging readout its series and its frame. It takes one at a time, or all at once.

    Each combination of the `counters`, less that of time, is a series. Time is the `time_counter`,
    or else whichever of phase and repetition moves; until one does, the one that the header has
    `announced`. With `readouts_per_frame`, time is a readout's place in its series instead.
    Frames count from `first_time`, or else from the least value among the first readouts.
    """

    def __init__(
        self,
        counters: Sequence[str] = COUNTERS,
        time_counter: str | None = None,
        readouts_per_frame: int | None = None,
        announced: Sequence[str] = (),
        first_time: int | None = None,
    ) -> None:
        self.time_counter, self._is_stated = time_counter, time_counter is not None
        self._readouts_per_frame, self._announced = readouts_per_frame, announced
        self._may_be_time = (time_counter,) if time_counter else TIME_COUNTERS
        self.series_counters = [name for name in counters if name not in self._may_be_time]
        self.keys = np.zeros((0, len(self.series_counters)), int)  # (series, counter): their values
        self._numbers: dict[tuple[int, ...], int] = {}  # of the series, by those values
        self._counts: list[int] = []  # of each series' readouts so far
        self._start: dict[str, int] = {}  # the first value of each counter that may be time
        if first_time is not None:
            self._start = dict.fromkeys(self._may_be_time, first_time)

    def add(self, heads: Array) -> tuple[Array, Array]:
        """Return the series and the frame of each of the next readouts.

        Series that are new among them are numbered in the order of their counters.
        """
        self._find_time_counter(heads)
        values = np.array([counter(heads, name) for name in self.series_counters])
        if len(heads) == 1:
            keys, owner = values, np.zeros(1, int)
        else:
            keys, owner = np.unique(values, axis=1, return_inverse=True)
        series = np.array([self._number(tuple(key)) for key in keys.T.tolist()])[owner.ravel()]
        if self._readouts_per_frame:
            return series, self._count_readouts(series) // self._readouts_per_frame
        return series, self.frames_elapsed(heads)

    def frames_elapsed(self, heads: Array) -> Array:
        """Return how far each readout's time counter is from its start; 0 if none is known."""
        if self.time_counter is None:
            return np.zeros(len(heads), int)
        return counter(heads, self.time_counter) - self._start[self.time_counter]

    def received(self, series: int) -> int:
        """Return how many readouts a series has had, if frames are cut by their number."""
        return self._counts[series]

    def siblings(self, series: int, *names: str) -> list[int]:
        """List the series that differ from this one only in these counters, itself included.

        They are in the order of their counters' values.
        """
        others = self.keys[:, [name not in names for name in self.series_counters]]
        found = np.flatnonzero((others == others[series]).all(axis=1)).tolist()
        return sorted(found, key=lambda sibling: self.keys[sibling].tolist())

    def map_source(self, series: int) -> int | None:
        """Return the first series of this one's slice and partition, unless it is that itself."""
        may_differ = (name for name in self.series_counters if name not in ("slice", PARTITION))
        first = self.siblings(series, *may_differ)[0]
        return None if first == series else first

    def first_set(self, series: int) -> int | None:
        """Return the series of this one's first set, unless it is that itself."""
        first = self.siblings(series, "set")[0]
        return None if first == series else first

    def other_echo(self, series: int) -> int | None:
        """Return the series of the echo before this one, or of the next if this is the first."""
        echoes = self.siblings(series, "contrast")
        if len(echoes) < 2:
            return None
        place = echoes.index(series)
        return echoes[place - 1 if place else 1]

    def labels(self) -> tuple[str, ...]:
        """Name each series by the counters in which the series differ, if there are several."""
        varying = [
            (column, name)
            for column, name in enumerate(self.series_counters)
            if name != PARTITION and np.ptp(self.keys[:, column])
        ]
        keys = self.keys if len(self.keys) > 1 else ()
        return tuple(", ".join(f"{name} {key[at]}" for at, name in varying) for key in keys)

    def _find_time_counter(self, heads: Array) -> None:
        """Settle which counter is time, as soon as one moves, and refuse a scan where both do."""
        if not self._start:
            self._start = {name: int(counter(heads, name).min()) for name in self._may_be_time}
        if self._is_stated:
            return
        candidates = {n for n in TIME_COUNTERS if (counter(heads, n) != self._start[n]).any()}
        if self.time_counter:
            candidates.add(self.time_counter)
        elif not candidates:
            candidates = set(self._announced) & set(TIME_COUNTERS)
        if len(candidates) > 1 and not self._readouts_per_frame:
            raise InputError(
                "both phase and repetition vary; pass --time phase or --time repetition, "
                "and each value of the other becomes its own series"
            )
        self.time_counter = min(candidates, default=None)

    def _number(self, key: tuple[int, ...]) -> int:
        """Return the number of the series with these counter values, which may be a new one."""
        if key not in self._numbers:
            self._numbers[key] = len(self._numbers)
            self.keys = np.vstack([self.keys, key])
            self._counts.append(0)
        return self._numbers[key]

    def _count_readouts(self, series: Array) -> Array:
        """Return each readout's place in its `series`, counting on from the readouts before."""
        places = np.empty(len(series), int)
        for number, members in _members(series).items():
            places[members] = self._counts[number] + np.arange(len(members))
            self._counts[number] += len(members)
        return places


@dataclass(frozen=True)
class SortedRows:
    """The readouts of a whole file, once sorted."""

    sorter: Sorter
    series: list[Array]  # for each series, its rows in the file's table of readouts
    times: list[Array]  # and the frame of each

    @classmethod
    def of(cls, sorter: Sorter, heads: Array, rows: Array) -> "SortedRows":
        """Pass these `rows` of the table `heads` through a new sorter."""
        series, times = sorter.add(heads[rows])
        members = _members(series).values()
        return cls(sorter, [rows[own] for own in members], [times[own] for own in members])

    @property
    def frames(self) -> int:
        """The number of frames in the longest series."""
        return max(int(times.max()) for times in self.times) + 1

    @property
    def is_segmented(self) -> bool:
        """Whether the readouts of a frame are taken in several runs, as over several beats."""
        return bool((np.diff(self.times[0]) < 0).any())

    def rows(self, series: int, time: int) -> Array:
        """Return the rows of the readouts of one frame."""
        return self.series[series][self.times[series] == time]

    def readouts_in_a_row(self, series: int) -> float:
        """Return the mean number of TRs in one run of a frame, with all its sets and partitions."""
        siblings = self.sorter.siblings(series, "set", PARTITION)
        rows = np.concatenate([self.series[sibling] for sibling in siblings])
        times = np.concatenate([self.times[sibling] for sibling in siblings])
        runs = 1 + np.count_nonzero(np.diff(times[np.argsort(rows)]))
        return len(rows) / runs


def _members(series: Array) -> dict[int, Array]:
    """Group readouts by their `series`: for each in rising order, the indices of its own."""
    order = np.argsort(series, kind="stable")
    numbers, starts = np.unique(series[order], return_index=True)
    return dict(zip(numbers.tolist(), np.split(order, starts[1:]), strict=True))
