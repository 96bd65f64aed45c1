"""A film at the scan's true pace, however fast that is, and with its sound."""

from fractions import Fraction
from pathlib import Path

import numpy as np

from mri_kfcs.core import Array, InputError
from mri_kfcs.export._gif import USUAL_PERIOD_MS, slice_tiles
from mri_kfcs.export._sheet import Sheet
from mri_kfcs.export._stack import Stack
from mri_kfcs.io import check_output, replacing

_MOST_HELD = 20  # times as long as its frames, that the pauses may make a film


def write(stack: Stack, path: Path, overwrite: bool) -> None:
    """Write all slices side by side as an H.264 film."""
    try:
        import av
    except ImportError:
        raise InputError(
            "MP4 needs the video extra; in the project's folder run `pip install '.[video]'`"
        ) from None
    from mri_kfcs.export._sound import SAMPLE_RATE, encode_sound, read_sound

    playback, period_ms = stack.playback, stack.geometry.frame_period_ms
    check_output(path, overwrite, [*stack.sources, *filter(None, [playback.audio])])
    sheet = Sheet(slice_tiles(stack), period_ms, labelled=playback.labelled)
    frames, sound = np.arange(stack.frames), None
    if playback.audio:
        frames, first_ms, period_ms = _evenly_timed(stack)
        start_ms = playback.audio_offset_ms + first_ms - period_ms / 2
        stop_ms = start_ms + len(frames) * period_ms
        sound = read_sound(playback.audio, start_ms, stop_ms, period_ms, playback.slow_down)
    shown_ms = (period_ms or USUAL_PERIOD_MS) * playback.slow_down
    with replacing(path) as scratch, av.open(str(scratch), "w", "mp4") as film:
        video = film.add_stream(
            "h264", Fraction(1000 / shown_ms).limit_denominator(1000), {"crf": "14"}
        )
        video.height, video.width = (side + side % 2 for side in sheet.shape)
        video.pix_fmt = "yuv420p"
        if sound is not None:
            film.mux(encode_sound(film.add_stream("aac", SAMPLE_RATE, layout="stereo"), sound))
        for time in frames.tolist():
            film.mux(video.encode(av.VideoFrame.from_ndarray(_page(sheet, time), "rgb24")))
        film.mux(video.encode())


def _page(sheet: Sheet, time: int) -> Array:
    """Draw a frame as (y, x, colour), with the even sides that players need."""
    page = np.asarray(sheet.draw(time).convert("RGB"))
    return np.pad(page, [(0, len(page) % 2), (0, page.shape[1] % 2), (0, 0)])


def _evenly_timed(stack: Stack) -> tuple[Array, float, float]:
    """Return the frames to show, the middle of the first in ms, and the period, to suit a sound.

    A frame is held through a pause in the scan, so that the sound stays in step.
    """
    times_ms = stack.times_ms()
    period_ms = stack.geometry.frame_period_ms
    if stack.rr_interval_ms(0):
        raise InputError("a mean heartbeat has no place in a recording; leave out --audio")
    if not period_ms or times_ms is None:
        raise InputError(
            "the frames have no times, so sound cannot be aligned; "
            "reconstruct with --frame-period-ms"
        )
    if np.ptp(times_ms[:, 0]) > period_ms:
        raise InputError("the slices were scanned one after another; choose one with --slice")
    middles_ms = times_ms[0][np.isfinite(times_ms[0])]
    count = round((middles_ms[-1] - middles_ms[0]) / period_ms) + 1
    if not ((np.diff(middles_ms) > 0).all() and count <= _MOST_HELD * len(middles_ms)):
        raise InputError("the frames' times are out of order or far apart; leave out --audio")
    shown_at_ms = middles_ms[0] + period_ms * np.arange(count)
    frames = np.searchsorted(middles_ms, shown_at_ms + period_ms / 2) - 1
    return frames, float(middles_ms[0]), period_ms
