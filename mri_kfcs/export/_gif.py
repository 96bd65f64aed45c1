"""Magnitude images as a looping GIF, with the slices side by side."""

from collections.abc import Iterable
from pathlib import Path
from typing import IO

import numpy as np
from PIL import Image

from mri_kfcs.core import Array
from mri_kfcs.export._stack import Stack
from mri_kfcs.io import check_output, replacing


def write(stack: Stack, path: Path, overwrite: bool) -> None:
    check_output(path, overwrite, [stack.source])
    frames = (
        np.hstack([stack.image(s, time) for s in range(stack.slices)])
        for time in range(stack.frames)
    )
    with replacing(path) as scratch:
        save_cine(frames, stack.peak(0.999), stack.geometry.frame_period_ms, scratch)


def save_cine(
    frames: Iterable[Array], white: float, period_ms: float | None, target: Path | IO[bytes]
) -> None:
    pages = (
        Image.fromarray(np.rint(255 * np.minimum(np.abs(f) / white, 1)).astype(np.uint8))
        for f in frames
    )
    delay = (
        max(round((period_ms or 50) / 10), 2) * 10
    )  # GIF counts hundredths, and browsers need two
    next(pages).save(target, "GIF", save_all=True, append_images=pages, duration=delay, loop=0)
