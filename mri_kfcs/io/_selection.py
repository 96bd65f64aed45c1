"""The options that act alike on every format: one slice, fewer coils, stated noise or geometry."""

import re
from dataclasses import replace

import numpy as np

from mri_kfcs.core import Array, Frame, InputError
from mri_kfcs.io._off_resonance import with_given_timing
from mri_kfcs.io._options import ReadOptions
from mri_kfcs.io._scan import Scan, ScanInfo, Wrapped


class Selection(Wrapped):
    """A scan as the user's options ask for it.

    With one series chosen, that is number 0, and those that it depends on can still be read: they
    keep their places before and after it.
    """

    def __init__(self, scan: Scan, options: ReadOptions) -> None:
        super().__init__(scan)
        info, only = scan.info, options.slice
        self._options, self._coils = options, _kept_coils(options.skip_coils, info.coils)
        self._first = 0 if info.restack else only or 0
        if only is not None:
            info = _of_one_slice(info, only)
        if options.noise_std is not None:
            info = replace(info, noise_std=options.noise_std)
        geometry = info.geometry.stated(options.pixel_spacing_mm, options.frame_period_ms)
        timed = info.timed or bool(options.dwell_us)
        self.info = replace(info, coils=len(self._coils), geometry=geometry, timed=timed)

    def inner(self, series: int) -> int:
        return self._first + series

    def outer(self, inner: int, like: int) -> int:
        return inner - self._first

    def frame(self, series: int, time: int) -> Frame:
        """Read a frame with the coils that are kept, and the timing that the options give."""
        inner = self.inner(series)
        try:
            frame = self._scan.frame(inner, time)
            frame = with_given_timing(frame, self._scan, self._options, inner, time)
        except InputError as error:
            raise InputError(f"frame {time}: {error}") from None
        frame = self._with_kept_coils(frame)
        if time == 0:
            self._refuse_dead_coils(frame)
        period = self.info.geometry.frame_period_ms
        if self._options.cine and frame.acquired_ms is None and period and not frame.is_empty:
            return replace(frame, acquired_ms=period * (time + _share_of_period(frame)))
        return frame

    def time_ms(self, series: int, time: int) -> float | None:
        """Return the middle of a frame, by the user's frame period if one is stated."""
        stated_ms = self._options.frame_period_ms
        return (time + 0.5) * stated_ms if stated_ms else super().time_ms(series, time)

    def noise_frame(self) -> Frame | None:
        frame = self._scan.noise_frame()
        return frame and self._with_kept_coils(frame)

    def noise(self) -> Array | None:
        noise = self._scan.noise()
        return None if noise is None else noise[self._coils]

    def coil_maps(self, series: int) -> Array | None:
        maps = self._scan.coil_maps(self.inner(series))
        return None if maps is None else maps[self._coils]

    def _with_kept_coils(self, frame: Frame) -> Frame:
        """Drop the coils that --skip-coils names."""
        if len(self._coils) == len(frame.samples):
            return frame
        return frame.mix_coils(np.eye(len(frame.samples), dtype=np.float32)[self._coils])

    def _refuse_dead_coils(self, frame: Frame) -> None:
        """Refuse a frame in which some coils are all zero, and name the flag that skips them."""
        alive = frame.samples.any(axis=1)
        if alive.any() and not alive.all():
            skipped = np.setdiff1d(np.arange(self._scan.info.coils), self._coils[alive])
            raise InputError(
                f"coil {self._coils[~alive][0]} is dead: all its samples are zero; "
                f"pass --skip-coils {','.join(map(str, skipped))} to go on without it"
            )


def _of_one_slice(info: ScanInfo, only: int) -> ScanInfo:
    """Narrow a scan's description to the slice with the number `only`."""
    count = len(info.restack.wanted) if info.restack else info.slices
    if only >= count:
        raise InputError(f"there is no slice {only}; pass --slice 0 to {count - 1}")
    labels = info.slice_labels[only : only + 1]
    info = replace(info, geometry=info.geometry.of_slice(only), slice_labels=labels)
    if info.restack:  # every plane holds a row of that slice
        return replace(info, restack=replace(info.restack, wanted=range(only, only + 1)))
    return replace(info, slices=1)


def _share_of_period(frame: Frame) -> Array:
    """Return how far into its frame each sample was taken, if the readouts were evenly spaced."""
    if frame.mask is not None:  # the order of Cartesian lines is lost
        return np.full(frame.samples.shape[1], 0.5)
    readout = frame.readout_numbers()
    return (readout + 0.5) / (readout[-1] + 1)


def _kept_coils(skipped: str | None, coils: int) -> Array:
    """Return the numbers of the coils that are left, given the text of --skip-coils."""
    words = re.split(r"[\s,]+", skipped.strip()) if skipped else []
    if not all(re.fullmatch(r"[0-9]{1,4}", word) and int(word) < coils for word in words):
        raise InputError(
            f"--skip-coils is {skipped!r}; list numbers from 0 to {coils - 1}, such as 0,1"
        )
    kept = np.setdiff1d(np.arange(coils), [int(word) for word in words])
    if not kept.size:
        raise InputError("--skip-coils leaves no coil; list fewer")
    return kept
