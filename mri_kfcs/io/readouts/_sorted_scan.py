"""What a file of readouts and a stream of them have in common, once they are sorted."""

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from mri_kfcs.core import Array, FlowEncoding, Frame
from mri_kfcs.io._scan import Scan
from mri_kfcs.io.readouts._assembly import Assembler
from mri_kfcs.io.readouts._concomitant import concomitant_phase
from mri_kfcs.io.readouts._flow import flow_encoding
from mri_kfcs.io.readouts._mrd_header import Protocol
from mri_kfcs.io.readouts._readouts import PARTITION, counter
from mri_kfcs.io.readouts._sorter import Sorter


class SortedScan(Scan):
    """A scan whose series a `sorter` tells apart, and whose frames an `assembler` makes."""

    sorter: Sorter
    assembler: Assembler
    protocol: Protocol
    given_venc: float | None  # by the user

    @abstractmethod
    def first_head(self, series: int) -> Any:
        """Return the header of the first imaging readout of a series."""

    @abstractmethod
    def _frame_alone(self, series: int, time: int) -> Frame:
        """Return a frame with its ACS lines, and nothing of another series."""

    def frame(self, series: int, time: int) -> Frame:
        """Read a frame, with the same frame of another echo if the scan has one."""
        frame = self._frame_alone(series, time)
        if frame.echo_time and (other := self.sorter.other_echo(series)) is not None:
            other_echo = self._frame_alone(other, time)
            return frame if other_echo.is_empty else replace(frame, other_echo=other_echo)
        return frame

    def map_source(self, series: int) -> int | None:
        return self.sorter.map_source(series)

    def first_set(self, series: int) -> int | None:
        return self.sorter.first_set(series)

    def flow_encoding(self, series: int) -> FlowEncoding | None:
        return flow_encoding(self.protocol, self.given_venc, self._encoding_number(series))

    def gating_source(self, series: int) -> int:
        source = self.map_source(series)
        return series if source is None else source

    def concomitant(self, series: int, offset_mm: float = 0) -> Array | None:
        """Return the concomitant phase (y, x) at `offset_mm` from the slice, if that is known.

        The header's coefficients are those of the first flow encoding.
        """
        assembler, head = self.assembler, self.first_head(series)
        if not assembler.fov or self._encoding_number(series):
            return None
        place = {name: head[name] for name in ("position", "read_dir", "phase_dir")}
        if offset_mm:
            normal = np.cross(head["read_dir"], head["phase_dir"])
            place["position"] = head["position"] + offset_mm * normal
        spacing_mm = np.divide(assembler.fov, assembler.framing.fov)
        return concomitant_phase(self.protocol, place, assembler.grid, spacing_mm)

    def _encoding_number(self, series: int) -> int:
        """Count the flow encodings before that of this series. The first set encodes none."""
        return max(self.sorter.siblings(series, "set").index(series) - 1, 0)

    def _knows_venc(self) -> bool:
        """Tell whether the user or the header gives a VENC, and the sets are not the frames."""
        is_stated = flow_encoding(self.protocol, self.given_venc, 0) is not None
        return is_stated and self.sorter.time_counter != "set"

    def _frames_served(self, series: int, heads: Array, early: Array) -> Array:
        """Return the frame of a series that each of these ACS readouts serves, or -1 for none.

        One that came `early`, before the series began, serves its first frame. If the series has
        none of those, the early ones of its slice do.
        """
        first, names = self.first_head(series), self.sorter.series_counters

        def matching(names: Sequence[str]) -> Array:
            return np.all([counter(heads, name) == counter(first, name) for name in names], axis=0)

        own = matching(names)
        if not (early & own).any():
            own = np.where(early, matching([n for n in names if n in ("slice", PARTITION)]), own)
        return np.where(own, np.where(early, 0, self.sorter.frames_elapsed(heads)), -1)
