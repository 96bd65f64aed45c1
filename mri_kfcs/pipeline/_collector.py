"""Gather what the jobs hand on into the records and the attributes of one result."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from mri_kfcs.core import Array, __version__
from mri_kfcs.filters import Estimate
from mri_kfcs.io import FORMAT_VERSION, Scan
from mri_kfcs.pipeline._jobs import Finished
from mri_kfcs.pipeline._options import Options
from mri_kfcs.pipeline._plan import Plan
from mri_kfcs.pipeline._records import (
    Record,
    Step,
    is_scored_by_magnitude,
    record_of,
    restack_planes,
    with_scores,
)
from mri_kfcs.pipeline._windows import cross_fade
from mri_kfcs.results import FORMAT_NAME


@dataclass
class Progress:
    """Together with the live pipeline of the current series, all that is needed to carry on."""

    done: int = 0  # frames taken, over all series
    final: int = 0  # those of them whose images are final, which under a lag is fewer
    records: list[dict[str, Any]] = field(default_factory=list)  # of each finished series
    coil_maps: list[Array] = field(default_factory=list)  # likewise
    overlap: list[Estimate] = field(default_factory=list)  # the last window's, of the next frames
    window_record: dict[str, Any] = field(default_factory=dict)  # of this series' windows so far


class Collector:
    """Takes what the jobs finish, in the order of the result's frames."""

    def __init__(self, scan: Scan, options: Options, plan: Plan) -> None:
        self._scan, self._options, self._frames = scan, options, plan.frames
        self._is_real_time = not plan.phases  # only then does a truth fit it
        self._stated_period_ms = options.reading.frame_period_ms
        self.progress = Progress()

    def take(self, finished: Finished) -> list[Step]:
        """Move the progress on, and return what is to be stored of each frame."""
        progress = self.progress
        steps = [
            (*divmod(place, self._frames), {"mask": mask})
            for place, mask in enumerate(finished.masks, progress.done)
        ]
        progress.done += finished.frames
        estimates = cross_fade(progress.overlap, finished.estimates)
        due = progress.done - progress.final
        estimates, progress.overlap = estimates[:due], estimates[due:]
        rr_ms = None if self._is_real_time else (finished.record or {}).get("rr_interval_ms")
        steps += [self._step(*numbered, rr_ms) for numbered in enumerate(estimates, progress.final)]
        progress.final += len(estimates)
        if finished.record is not None:
            progress.window_record = _merge_records(progress.window_record, finished.record)
        if progress.done % self._frames == 0:
            self._close_series(finished.coil_maps)
        return steps

    def restacked(self, read: Callable[[int, int], Record]) -> Iterator[Step]:
        """Yield the slices of a volume, from the records that `read` gives of its solved planes."""
        info = self._scan.info
        assert info.restack
        for time in range(self._frames):
            planes = [read(plane, time) for plane in range(info.slices)]
            for index, record in enumerate(restack_planes(info.restack, planes)):
                yield index, time, self._scored(record, info.restack.wanted[index], time)

    def extras(self) -> dict[str, Array]:
        """Return the result's arrays that have no frame axis."""
        maps = self.progress.coil_maps
        if not maps:
            return {}
        return {"coil_maps": np.array(maps) if len(maps) > 1 else maps[0]}

    def attributes(self) -> dict[str, Any]:
        """Return the result's attributes. A value that differs between series is listed by each."""
        info, records, settings = self._scan.info, self.progress.records, {}
        if restack := info.restack:  # a volume's middle plane stands for each of its slices
            volumes = (index // len(restack.kept) for index in restack.wanted)
            records = [records[volume * restack.planes + restack.planes // 2] for volume in volumes]
        for name in dict.fromkeys(name for record in records for name in record):
            values = [record.get(name, "[]") for record in records]  # only triggers may be missing
            settings[name] = values[0] if all(value == values[0] for value in values) else values
        if "frame_period_ms" in settings:  # each slice's own follows from its rr_interval_ms
            mean_ms = float(np.mean(settings["frame_period_ms"]))
            settings["frame_period_ms"] = (
                self._scan.info.gated and self._stated_period_ms
            ) or mean_ms
        lengths = [self._scan.length(series) for series in range(info.slices)]
        if self._is_real_time and min(lengths) < info.frames:
            settings["frames_scanned"] = lengths
        if info.slice_labels:
            settings["slice_labels"] = list(info.slice_labels)
        own = {
            "format": FORMAT_NAME,
            "format_version": FORMAT_VERSION,
            "package_version": __version__,
            "input_format": info.format,
        }
        return own | info.geometry.attributes() | info.attributes | settings

    def _step(self, place: int, estimate: Estimate, rr_ms: float | None) -> Step:
        """Make what is stored of an estimate, whose `place` counts the frames of all series.

        `rr_ms` is the length of the mean heartbeat, if the scan has been binned into one.
        """
        series, time = divmod(place, self._frames)
        record = record_of(estimate)
        if rr_ms:
            record["time_ms"] = np.asarray((time + 0.5) * rr_ms / self._frames, float)
        elif self._scan.time_ms(0, 0) is not None:
            was_scanned = time < self._scan.length(series)
            time_ms = self._scan.time_ms(series, time) if was_scanned else None
            record["time_ms"] = np.asarray(time_ms, float)  # None becomes NaN
        if self._options.hold_out:
            record.setdefault("held_out_db", np.asarray(np.nan))
        if not self._scan.info.restack:  # its slices are scored once they are restacked
            record = self._scored(record, series, time)
        return series, time, record

    def _scored(self, record: Record, slice_: int, time: int) -> Record:
        """Add the truth and the errors to a frame's record, if there is a truth for it."""
        return with_scores(record, self._scan, slice_, time) if self._is_real_time else record

    def _close_series(self, coil_maps: Array | None) -> None:
        """Keep the record and the coil maps of the series that has just ended."""
        progress, scan = self.progress, self._scan
        series = len(progress.records)
        record = self._options.record() | scan.attributes(series) | progress.window_record
        if self._is_real_time and (truth := scan.truth(0, 0)) is not None:
            record["error_of"] = "magnitude" if is_scored_by_magnitude(scan, truth) else "complex"
        progress.records.append(record)
        progress.window_record = {}
        if coil_maps is not None and scan.info.coils > 1 and not scan.info.restack:
            progress.coil_maps.append(coil_maps)


def _merge_records(earlier: dict[str, Any], latest: dict[str, Any]) -> dict[str, Any]:
    """Add what the `earlier` windows of a series found to the record of its `latest`."""
    left_out = latest["samples_left_out"] + earlier.get("samples_left_out", 0)
    source = latest["field_map_source"]
    if source == "none":
        source = earlier.get("field_map_source", "none")
    return latest | {"samples_left_out": left_out, "field_map_source": source}
