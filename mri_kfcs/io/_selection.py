"""The options that act alike on every format: one slice, fewer coils, stated noise or geometry."""

import re
from dataclasses import replace

import numpy as np

from mri_kfcs.core import Array, Frame, InputError
from mri_kfcs.io._options import ReadOptions
from mri_kfcs.io._scan import Scan
from mri_kfcs.io._timed import timed


class Selection(Scan):
    def __init__(self, scan: Scan, options: ReadOptions) -> None:
        self._scan, self._first, info = scan, options.slice or 0, scan.info
        self._options, self._coils = options, _kept_coils(options.skip_coils, info.coils)
        if options.slice is not None:
            if options.slice >= info.slices:
                raise InputError(
                    f"there is no slice {options.slice}; pass --slice 0 to {info.slices - 1}"
                )
            labels = info.slice_labels[self._first : self._first + 1]
            info = replace(
                info, slices=1, geometry=info.geometry.of_slice(self._first), slice_labels=labels
            )
        if options.noise_std is not None:
            info = replace(info, noise_std=options.noise_std)
        geometry = info.geometry.stated(options.pixel_spacing_mm, options.frame_period_ms)
        super().__init__(replace(info, coils=len(self._coils), geometry=geometry))
        self.companions = scan.companions

    def frame(self, slice_: int, time: int) -> Frame:
        try:
            frame = self._scan.frame(self._first + slice_, time)
            frame = timed(frame, self._scan, self._options, self._first + slice_, time)
        except InputError as error:
            raise InputError(f"frame {time}: {error}") from None
        frame = self._kept(frame)
        alive = frame.samples.any(axis=1)
        if time == 0 and alive.any() and not alive.all():
            skipped = np.setdiff1d(np.arange(self._scan.info.coils), self._coils[alive])
            raise InputError(
                f"coil {self._coils[~alive][0]} is dead: all its samples are zero; "
                f"pass --skip-coils {','.join(map(str, skipped))} to go on without it"
            )
        return frame

    def guide(self, slice_: int, time: int) -> Frame | None:
        guide = self._scan.guide(self._first + slice_, time)
        return guide and self._kept(guide)

    def _kept(self, frame: Frame) -> Frame:
        if len(self._coils) == len(frame.samples):
            return frame
        return frame.mixed(np.eye(len(frame.samples), dtype=np.float32)[self._coils])

    def noise(self) -> Array | None:
        noise = self._scan.noise()
        return None if noise is None else noise[self._coils]

    def coil_maps(self, slice_: int) -> Array | None:
        maps = self._scan.coil_maps(self._first + slice_)
        return None if maps is None else maps[self._coils]

    def truth(self, slice_: int, time: int) -> Array | None:
        return self._scan.truth(self._first + slice_, time)


def _kept_coils(text: str | None, coils: int) -> Array:
    words = re.split(r"[\s,]+", text.strip()) if text else []
    if not all(re.fullmatch(r"[0-9]{1,4}", word) and int(word) < coils for word in words):
        raise InputError(
            f"--skip-coils is {text!r}; list numbers from 0 to {coils - 1}, such as 0,1"
        )
    kept = np.setdiff1d(np.arange(coils), [int(word) for word in words])
    if not kept.size:
        raise InputError("--skip-coils leaves no coil; list fewer")
    return kept
