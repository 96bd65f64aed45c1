"""How a film is to be played: its pace, its labels and its sound."""

from dataclasses import dataclass
from math import isfinite
from pathlib import Path

from mri_kfcs.core import InputError

_SLOW_DOWN_LIMITS = 0.1, 100


@dataclass(frozen=True)
class Playback:
    """The choices of `export_result` that only films have."""

    audio: Path | None = None
    audio_offset_ms: float = 0  # where in that recording the scan's first imaging readout is
    slow_down: float = 1
    labelled: bool = True

    def check(self, format: str) -> None:
        """Refuse a value that is out of range, or a choice that this `format` cannot follow."""
        least, most = _SLOW_DOWN_LIMITS
        if not least <= self.slow_down <= most:
            raise InputError(f"--slow-down is {self.slow_down:g}; give {least:g} to {most:g}")
        if not isfinite(self.audio_offset_ms):
            raise InputError("--audio-offset-ms is not a number; give one")
        if self.audio_offset_ms and not self.audio:
            raise InputError("--audio-offset-ms needs a recording; pass --audio")
        if self.audio and format != "mp4":
            raise InputError("only MP4 holds sound; name the output .mp4, or leave out --audio")
        if self != Playback() and format not in ("mp4", "gif"):
            raise InputError("--slow-down and --no-labels are for MP4 and GIF; leave them out")
