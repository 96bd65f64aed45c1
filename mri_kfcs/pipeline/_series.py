"""What a pipeline is told of its series, and the frames that it is given.

A series is one slice, set and echo over time. These come from a `Scan`, whether that is a file or
a stream, so that both are reconstructed alike.
"""

from collections.abc import Callable
from dataclasses import dataclass

from mri_kfcs.calibration import Receiver
from mri_kfcs.core import Array, FlowEncoding, Frame, log
from mri_kfcs.io import Scan
from mri_kfcs.operators import Framing
from mri_kfcs.pipeline._options import Options


@dataclass(frozen=True)
class FlowSet:
    """The place of a series in a flow scan."""

    encoding: FlowEncoding
    is_encoded: bool  # or it is the first set, whose velocity is zero by definition
    concomitant: Array | None = None  # the phase that the header expects, on the working grid
    first_set: int = 0  # the number of the series that it is measured against


@dataclass(frozen=True)
class Series:
    """All that is known of a series before its first frame."""

    receiver: Receiver
    framing: Framing | None = None
    flow: FlowSet | None = None
    number: int = 0  # in its scan

    @classmethod
    def of(cls, scan: Scan, index: int) -> "Series":
        """Describe the series with this `index` in a scan."""
        info = scan.info
        receiver = Receiver(
            info.grid,
            info.coils,
            scan.coil_maps(index),
            info.noise_std,
            scan.noise(),
            scan.noise_frame(),
        )
        if not (encoding := scan.flow_encoding(index) if info.has_flow else None):
            return cls(receiver, info.framing, number=index)
        first_set = scan.first_set(index)
        if first_set is None:
            return cls(receiver, info.framing, FlowSet(encoding, is_encoded=False), index)
        flow = FlowSet(encoding, True, scan.concomitant(index), first_set)
        return cls(receiver, info.framing, flow, index)


@dataclass(frozen=True)
class SortedFrame:
    """A frame, with those of the same moment in the series that it depends on."""

    frame: Frame
    map_source: Frame | None = None  # of the slice's first series, whose coil maps all share
    first_set: "SortedFrame | None" = None  # of a flow-encoded set, the same frame without that
    time_ms: float | None = None  # of its middle, if that is known

    @classmethod
    def read(cls, scan: Scan, index: int, time: int) -> "SortedFrame":
        """Read frame `time` of the series with this `index` in a scan."""
        first = scan.first_set(index) if scan.info.has_flow else None
        first_set = None if first is None else cls.read(scan, first, time)
        source = None if "coil_maps" in scan.companions else scan.map_source(index)
        if first_set and source == first:
            map_source: Frame | None = first_set.frame
        else:
            map_source = None if source is None else scan.frame(source, time)
        return cls(scan.frame(index, time), map_source, first_set, scan.time_ms(index, time))


Read = Callable[[int], SortedFrame]  # a series' frame, by its time


def note_uncorrected_field(options: Options, is_timed: bool) -> None:
    """Say so if a scan has the timing for an off-resonance correction that the method forgoes."""
    if is_timed and not options.can.show_off_resonance and options.reading.field_map is None:
        log.info(
            "%s does not estimate off-resonance; it corrects a map from --field-map", options.method
        )
