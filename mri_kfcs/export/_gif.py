"""Panels as a looping GIF at the scan's own pace, or as one still picture."""

import io
from collections.abc import Sequence
from pathlib import Path
from typing import IO

import numpy as np

from mri_kfcs.core import log
from mri_kfcs.export._playback import Playback
from mri_kfcs.export._sheet import Sheet, Tile
from mri_kfcs.export._stack import Stack
from mri_kfcs.io import check_output, replacing
from mri_kfcs.results import Result, ResultPanels, contents

USUAL_PERIOD_MS = 50
_TICK_MS, _LEAST_TICKS = 10, 2  # GIF counts hundredths of a second, and browsers need two


def slice_tiles(stack: Stack) -> list[Tile]:
    """Return a tile for each slice: its magnitude, or for a flow-encoded set its velocity."""
    panels = ResultPanels(stack.held.arrays, stack.held.attributes)
    velocity = next((panel for panel in panels.extras() if panel.name == "velocity"), None)
    tiles = []
    for slice_ in range(stack.slices):
        index = stack.first_slice + slice_
        if velocity and stack.is_flow_encoded(slice_):
            tiles.append((velocity, index))
        else:
            label = (panels.labels[index] or f"slice {index}") if panels.slices > 1 else ""
            tiles.append((panels.grey(", ".join(filter(None, (stack.method, label)))), index))
    return tiles


def write(stack: Stack, path: Path, overwrite: bool) -> None:
    """Write all slices side by side as a looping GIF."""
    check_output(path, overwrite, stack.sources)
    with replacing(path) as scratch:
        period_ms = stack.geometry.frame_period_ms
        save_cine(slice_tiles(stack), stack.frames, period_ms, scratch, playback=stack.playback)


def save_cine(
    tiles: Sequence[Tile],
    frames: int,
    period_ms: float | None,
    target: Path | IO[bytes],
    columns: int | None = None,
    playback: Playback | None = None,
    first: int = 0,
) -> None:
    """Save so many `frames` of the `tiles` as a looping GIF, one frame every `period_ms`.

    Frames are dropped if they come faster than a GIF can play, and each delay is rounded so that
    the errors do not add up. The loop opens at the frame `first`.
    """
    playback = playback or Playback()
    ticks = frames * (period_ms or USUAL_PERIOD_MS) * playback.slow_down / _TICK_MS
    page_count = int(np.clip(ticks // _LEAST_TICKS, 1, frames))
    if page_count < frames:
        log.info("a GIF plays at most 50 frames a second, so it holds %d of %d", page_count, frames)
    delays = np.diff(np.floor(np.linspace(0, ticks, page_count + 1) + 0.5)).clip(
        _LEAST_TICKS, 65535
    )
    sheet = Sheet(tiles, period_ms, page_count, columns, playback.labelled)
    pages = (
        sheet.draw((first + page * frames // page_count) % frames) for page in range(page_count)
    )
    durations = (_TICK_MS * delays).astype(int).tolist()
    next(pages).save(
        target,
        "GIF",
        save_all=True,
        append_images=pages,
        duration=durations if page_count > 1 else durations[0],
        loop=0,
        optimize=False,
    )


def still_picture(result: Result) -> bytes:
    """Return a PNG of the viewer's main panels, at the last frame of the middle slice."""
    with contents(result) as held, io.BytesIO() as buffer:
        shown = ResultPanels(held.arrays, held.attributes)
        tiles = [(panel, shown.slices // 2) for panel in shown.main()]
        Sheet(tiles, shown.geometry.frame_period_ms).draw(shown.frames - 1).save(buffer, "PNG")
        return buffer.getvalue()
