"""One series' field map, frame by frame."""

import json
from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace
from math import ceil
from typing import Any

import numpy as np

from mri_kfcs.core import Array, Frame, SlidingWindow, log
from mri_kfcs.off_resonance._autofocus import (
    fit_coefficients,
    kspace_time_map,
    phase_in_cycles,
    quadrature_products,
    shim_basis,
)
from mri_kfcs.off_resonance._trials import has_wrong_sign, is_harmful
from mri_kfcs.off_resonance._tuning import TUNING
from mri_kfcs.operators import Coils, encoding_of, resize_centred


@dataclass
class FieldMapTracker:
    """Estimates the B0 field map of a series, and attaches it to the frames.

    The map is the image's local phase over the echo time, plus smooth terms that the coils hide.
    Precession turns the image at the echo as it turns the readout, so no vendor's sign enters.
    """

    is_enabled: bool  # whether a map is estimated where none is given
    coefficients: Array | None = None  # the phase's gain, then shims in Hz; None while uncorrected
    hz: Array | None = None  # the latest map
    two_echo_hz: Array | None = None  # the map that two echoes gave, if the scan has them
    frames_until_fit: int = TUNING.frames_before_fit
    refusals: int = 0  # fits that a trial showed to be harmful
    source: str = "none"
    sign_checked: bool = False  # of a given map

    def attach(self, frame: Frame, hz: Array | None = None) -> Frame:
        """Return the frame with a field map on its grid: its own, else `hz`, else the latest.

        With an estimated map, its sample times are counted from the echo.
        """
        if not _is_timed(frame):
            return frame
        if frame.off_resonance is not None:
            self.source = "given"
            hz = frame.off_resonance
        else:
            hz = self.hz if hz is None else hz
            frame = frame if hz is None else _timed_from_echo(frame)
        if hz is not None and hz.shape != frame.shape:
            hz = resize_centred(hz, frame.shape)
        withheld = None
        if frame.withheld:
            withheld = self.attach(replace(frame.withheld, shape=frame.shape), hz)
        return replace(frame, off_resonance=hz, withheld=withheld)

    def should_estimate(self, frame: Frame) -> bool:
        """Tell whether estimation is on, and the frame's readouts are long enough to blur."""
        if not (self.is_enabled and _is_timed(frame)):
            return False
        return np.ptp(np.asarray(frame.times)) >= TUNING.min_readout_seconds

    def update(self, image: Array, frames: Sequence[Frame], coils: Coils, gain: Array) -> None:
        """Set `hz`, the next live frame's field map, from the last frame's `image` (y, x).

        The map follows the image's phase in every frame; its coefficients are refitted to `frames`
        only now and then. The image is as the `coils` have it, and image · `gain` has the body's
        own phase.
        """
        self.frames_until_fit -= 1
        if self.frames_until_fit <= 0:
            self._fit_and_check([image], frames, coils, gain)
            if self.coefficients is None:
                self.frames_until_fit = TUNING.idle_interval * 2**self.refusals
            else:
                self.frames_until_fit = TUNING.fit_interval
        self.hz = None if self.coefficients is None else self._field_map(image * gain, frames[-1])

    def refocus(
        self, images: Array, frames: Sequence[Frame], coils: Coils, gain: Array
    ) -> list[Frame] | None:
        """Return stored `frames` with the field maps that their `images` show, or None if none.

        The images (frame, y, x) are as the `coils` have them; `gain` gives them the body's phase.
        """
        if not any(map(self.should_estimate, frames)):
            return None
        was_corrected = self.coefficients is not None
        pooled_count = min(2 * TUNING.offline_images, len(frames))
        spread_out = images[:: ceil(len(images) / TUNING.offline_images)]
        self._fit_and_check(
            [*spread_out, images[pooled_count - 1]], frames[:pooled_count], coils, gain
        )
        if self.coefficients is None and not was_corrected:
            return None
        refocused = []
        for frame, image in zip(frames, images, strict=True):
            self.hz = None if self.coefficients is None else self._field_map(image * gain, frame)
            refocused.append(self.attach(replace(frame, off_resonance=None)))
        return refocused

    def record(self) -> dict[str, Any]:
        """Return the map's source and the constants, for the result's attributes."""
        return {"field_map_source": self.source, "field_tuning": json.dumps(asdict(TUNING))}

    def _fit_and_check(
        self, images: Sequence[Array], frames: Sequence[Frame], coils: Coils, gain: Array
    ) -> None:
        """Fit the coefficients, and drop a first fit that a trial shows to be harmful.

        Of a given map, only the sign is checked. The last of the `images` is the last frame's. An
        image times `gain` (y, x) has the body's own phase.
        """
        frames = [frame for frame in frames if _is_timed(frame)]
        if not frames:
            return
        if self.source == "given":
            self._check_sign(frames, coils)
            return
        is_first_fit = self.coefficients is None
        self._fit([image * gain for image in images], frames)
        if not is_first_fit or self.coefficients is None or self.two_echo_hz is not None:
            return
        pooled = replace(SlidingWindow.of(frames).view_shared(), off_resonance=None)
        hz = self._field_map(images[-1] * gain, frames[-1])
        if is_harmful(hz, images[-1], _timed_from_echo(pooled), coils):
            self.coefficients = None
            self.refusals += 1
        else:
            self.source = "the image's phase"

    def _fit(self, images: Sequence[Array], frames: Sequence[Frame]) -> None:
        """Take the map from two echoes, or else autofocus `images` made with the current one."""
        measured = _field_map_from_two_echoes(frames)
        if measured is not None:
            self.two_echo_hz = measured
            self.coefficients = np.ones(1)
            self.source = "two echoes"
            return
        last = frames[-1]
        time_map = kspace_time_map([_timed_from_echo(frame) for frame in frames])
        products = [
            quadrature_products(image, self._map_at_unit_gain(image, last), time_map)
            for image in images
        ]
        self.coefficients = fit_coefficients(
            np.sum(products, axis=0), self.coefficients, knows_te=last.echo_time is not None
        )

    def _field_map(self, image: Array, frame: Frame) -> Array:
        """Return the field map (y, x), in Hz, that the coefficients give for a frame's `image`."""
        assert self.coefficients is not None
        gain, *shims = self.coefficients.astype(np.float32)
        smooth = np.tensordot(shims, shim_basis(image.shape)[: len(shims)], 1)
        return gain * self._map_at_unit_gain(image, frame) + smooth.astype(np.float32)

    def _map_at_unit_gain(self, image: Array, frame: Frame) -> Array:
        """Return the two echoes' map in Hz, or else the image's local phase over the echo time."""
        if self.two_echo_hz is not None:
            return resize_centred(self.two_echo_hz, image.shape)
        echo_time = np.float32(frame.echo_time or TUNING.usual_echo_time)
        return phase_in_cycles(image, remove_coil_phase=True) / echo_time

    def _check_sign(self, frames: Sequence[Frame], coils: Coils) -> None:
        """Warn if the opposite of the given field map is sharper. This is tried only once."""
        if self.sign_checked:
            return
        pooled = SlidingWindow.of(frames).view_shared()
        if has_wrong_sign(replace(pooled, off_resonance=frames[-1].off_resonance), coils):
            log.warning(
                "the field map blurs the image; its sign may be the opposite of exp(+2πi f t), "
                "so try it negated"
            )
        self.sign_checked = True


def _is_timed(frame: Frame) -> bool:
    """Tell whether a frame has samples, and the time of each within its readout."""
    return frame.times is not None and not frame.is_empty


def _timed_from_echo(frame: Frame) -> Frame:
    """Return the frame with time zero at k = 0, so that a correction keeps the image's phase."""
    assert frame.times is not None
    echo = np.hypot(*frame.positions().T).argmin()
    return replace(frame, times=frame.times - frame.times[echo])


def _field_map_from_two_echoes(frames: Sequence[Frame]) -> Array | None:
    """Return the map (y, x), in Hz, from the phase between two echo times; None without two."""
    pairs = [(frame, frame.other_echo) for frame in frames if frame.other_echo]
    if not pairs:
        return None
    first, second = pairs[-1]
    if not (first.echo_time and second.echo_time) or first.echo_time == second.echo_time:
        return None
    coil_images = []
    for echo in zip(*pairs, strict=True):
        pooled = replace(Frame.concatenate(echo), shape=first.shape, off_resonance=None)
        encoding = encoding_of(pooled, Coils.uniform(first.shape))
        coil_images.append(encoding.coil_images(encoding.density_compensated(pooled.samples)))
    product = np.sum(coil_images[1] * coil_images[0].conj(), axis=0)
    as_image = product / np.sqrt(np.abs(product) + np.float32(1e-30))
    cycles = phase_in_cycles(as_image, remove_coil_phase=False)
    return cycles / np.float32(second.echo_time - first.echo_time)
