"""Turn a stored scan into jobs, and decide whether they are worth sharing among workers."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from math import prod

import numpy as np

from mri_kfcs.core import Array, InputError, Work, about_slices, log, log_note
from mri_kfcs.gating import Gating, align_slices, find_gating
from mri_kfcs.io import Scan, ScanInfo
from mri_kfcs.kernels import use_threads
from mri_kfcs.pipeline._jobs import Job
from mri_kfcs.pipeline._options import Options
from mri_kfcs.pipeline._series import Series, SortedFrame
from mri_kfcs.pipeline._windows import Span, plan_windows

_LEAST_SHARED = 400_000  # pixels in all live frames, below which workers cost more than they save
_INHALING = (0, -0.3, -1)  # in LPS: the heart then moves to the feet, and a little forwards
_OFFLINE_COST = 4  # of a frame, in live frames
_MOST_SENT = 1 << 24  # pixels in all the frames of a live series, that one job may hold


class Plan:
    """The jobs of a scan. They are made only when they are due, since some need a survey."""

    def __init__(self, scan: Scan, options: Options) -> None:
        self._scan, self._options = scan, options
        self._gatings: dict[int, Gating] = {}  # by the series that shows them
        self._pixels = scan.info.frames * prod(scan.info.grid)  # of one series
        self.phases = None if scan.info.gated else options.reading.cine  # to bin the scan into
        self.frames = self.phases or scan.info.frames  # of the result
        self.is_live = not (self.phases or options.by_windows)  # a frame at a time

    def is_worth_workers(self, first: int) -> bool:
        """Tell whether the series from the `first` on are work enough to repay new processes."""
        cost = self._scan.info.slices * self._pixels * (1 if self.is_live else _OFFLINE_COST)
        may_leave = self._options.threads > 1 and not self._options.can.may_fail
        return may_leave and cost >= _LEAST_SHARED and self.can_be_shared(first)

    def can_be_shared(self, first: int) -> bool:
        """Tell whether the series from the `first` on make several jobs that can be sent."""
        several_series = first < self._scan.info.slices - 1
        if self.is_live:
            return several_series and self._pixels < _MOST_SENT
        return several_series or (not self.phases and self._may_need_windows())

    def whole_series(self, index: int) -> Job:
        """Make the one job that holds all of a series."""
        read = partial(SortedFrame.read, self._scan, index)
        length = self._scan.length(index)
        padding = 0 if self.phases else self.frames - length
        return Job(
            self._options, Series.of(self._scan, index), read, Span.whole(length), padding=padding
        )

    def note_short_series(self) -> None:
        """Tell the user which series end before the longest, and so have blank frames."""
        short = [i for i in range(self._scan.info.slices) if self._scan.length(i) < self.frames]
        if short and not self.phases:
            log.info(
                "slice(s) %s were scanned for fewer than %d frames, and are blank after their last",
                ", ".join(map(str, short)),
                self.frames,
            )

    def find_gating(self) -> Work[None]:
        """Gate each slice by itself and then align them, if the scan is to become a heartbeat."""
        if not self.phases:
            return
        scan = self._scan
        sources = sorted({scan.gating_source(index) for index in range(scan.info.slices)})
        series, gatings = [], []
        for number, source in enumerate(sources):
            job = self.whole_series(source)
            series.append((yield from job.start().real_time_series(job.read, job.span.total)))
            try:
                gatings.append(find_gating(series[-1], scan.triggers_ms(source)))
            except InputError as error:
                raise (
                    InputError(f"slice {number}: {error}") if len(sources) > 1 else error
                ) from None
        for note in about_slices([gating.notes for gating in gatings]):
            log_note(note)
        order, inhaling = _places_in_space(scan.info, sources)
        aligned = align_slices([gatings[i] for i in order], [series[i] for i in order], inhaling)
        self._gatings = {sources[i]: gating for i, gating in zip(order, aligned, strict=True)}

    def jobs(self, first_series: int, first_frame: int) -> Iterator[Job]:
        """Yield the jobs that are left, from this frame of this series on."""
        for index in range(first_series, self._scan.info.slices):
            for job in self._jobs_of(index):
                if index > first_series or job.span.frames.start >= first_frame:
                    yield job

    def _jobs_of(self, index: int) -> Iterator[Job]:
        """Yield the jobs of one series: one for each window, if it is too long for one."""
        job = self.whole_series(index)
        if self.phases:
            yield replace(job, gating=self._gatings[self._scan.gating_source(index)])
        elif self.is_live or not self._may_need_windows():
            yield job
        else:
            with use_threads(self._options.threads):
                surveyed = job.start()
            for window in plan_windows(job.span.total, prod(surveyed.working_grid)):
                padding = job.padding if window.stop == job.span.total else 0
                yield replace(
                    job, span=Span(window, job.span.total), surveyed=surveyed, padding=padding
                )

    def _may_need_windows(self) -> bool:
        """Tell whether a series is too long for one window, on the widest grid that it may get."""
        info = self._scan.info
        widest = prod(info.grid) * (1 if info.cartesian else 4)
        is_long = len(plan_windows(info.frames, widest)) > 1
        return is_long and not self._options.can.take_whole_series


def _places_in_space(info: ScanInfo, series: list[int]) -> tuple[Array, Array]:
    """Return the slices' order in space, and the way (y, x) that the heart moves on inhaling.

    Scanners often number slices in an interleaved order. With no geometry, the numbers must do.
    """
    orientation, position = info.geometry.orientation, info.geometry.position_mm
    if not (orientation and position) or info.restack or len(position) <= max(series):
        return np.arange(len(series)), np.zeros(2)
    across, down = np.split(np.array(orientation[series[0]]), 2)
    heights = np.array(position)[series] @ np.cross(across, down)
    inhaling = np.array([down, across]) @ _INHALING
    is_turned = info.framing and info.framing.rotated_180
    return np.argsort(heights, kind="stable"), -inhaling if is_turned else inhaling
