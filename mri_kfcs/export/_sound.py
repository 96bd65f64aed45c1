"""Read the part of a sound recording that a film shows, and add it to the film."""

from pathlib import Path
from typing import Any

import av
import numpy as np

from mri_kfcs.core import Array, InputError, naming_file
from mri_kfcs.io import check_input

SAMPLE_RATE = 48_000
# Others, such as playlists, could make FFmpeg open further files or addresses.
_CONTAINERS = "wav,w64,aiff,au,caf,nistsphere,flac,mp3,aac,ogg,mov,avi,matroska"


def read_sound(
    path: Path, start_ms: float, stop_ms: float, slack_ms: float, slow_down: float
) -> Array:
    """Return the stereo samples (2, sample) of a recording between two times, slowed like a tape.

    Silence stands for what precedes its start, and for up to `slack_ms` after its end.
    """
    rate = round(SAMPLE_RATE * slow_down)
    with naming_file(path):
        check_input(path)
        sound = _decode(path, rate, stop_ms)
        length_ms = 1000 * sound.shape[1] / rate
        if length_ms < stop_ms - slack_ms:
            raise InputError(
                f"the recording ends at {length_ms / 1000:.2f} s, and the images at "
                f"{stop_ms / 1000:.2f} s of it; check --audio-offset-ms, and that it is this scan's"
            )
        if stop_ms <= 0:
            raise InputError("the images end before the recording starts; check --audio-offset-ms")
    start, stop = (round(ms * rate / 1000) for ms in (start_ms, stop_ms))
    padding = max(-start, 0), max(stop - sound.shape[1], 0)
    return np.pad(sound[:, max(start, 0) : stop], ((0, 0), padding))


def _decode(path: Path, rate: int, stop_ms: float) -> Array:
    """Return a file's sound (2, sample) at this sample `rate`, up to at least `stop_ms`."""
    resampler = av.AudioResampler("fltp", "stereo", rate)
    pieces, count = [np.zeros((2, 0), np.float32)], 0
    options = {"format_whitelist": _CONTAINERS}
    try:
        with path.open("rb") as file, av.open(file, "r", container_options=options) as recording:
            if not recording.streams.audio:
                raise InputError("this file has no sound; give a recording, such as a WAV file")
            for frame in recording.decode(audio=0):
                new = [piece.to_ndarray() for piece in resampler.resample(frame)]
                pieces += new
                count += sum(piece.shape[1] for piece in new)
                if count > stop_ms * rate / 1000:
                    break
        pieces += [piece.to_ndarray() for piece in resampler.resample(None)]
    except (av.FFmpegError, ValueError, OSError) as error:
        if isinstance(error, InputError):
            raise
        raise InputError(
            "this is not sound that can be read; give a WAV, FLAC or MP3 file"
        ) from None
    return np.hstack(pieces)


def encode_sound(stream: Any, sound: Array) -> list[Any]:
    """Return the packets of a film's audio `stream` that hold all of this `sound` (2, sample)."""
    frame = av.AudioFrame.from_ndarray(np.ascontiguousarray(sound), "fltp", "stereo")
    frame.sample_rate, frame.pts = SAMPLE_RATE, 0
    return [*stream.encode(frame), *stream.encode()]
