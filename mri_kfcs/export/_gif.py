"""Panels as a looping GIF at the scan's own pace, or as one still picture."""

import io
from collections.abc import Sequence
from pathlib import Path
from typing import IO

import numpy as np

from mri_kfcs.core import log
from mri_kfcs.export._sheet import Sheet, Tile
from mri_kfcs.export._stack import Stack
from mri_kfcs.io import check_output, replacing
from mri_kfcs.results import Result, ResultPanels, contents

USUAL_PERIOD_MS = 50
_TICK_MS, _LEAST_TICKS = 10, 2  # GIF counts hundredths of a second, and browsers need two


def tiles_of(stack: Stack) -> list[Tile]:
    """Each slice; a flow-encoded set shows its velocity."""
    result, tiles = ResultPanels(stack.held.arrays, stack.held.attributes), []
    velocity = next((panel for panel in result.extras() if panel.name == "velocity"), None)
    for index in range(stack.first, stack.first + stack.slices):
        place = (result.labels[index] or f"slice {index}") if result.slices > 1 else ""
        grey = result.grey(", ".join(filter(None, (stack.method, place))))
        tiles.append(
            (velocity if velocity and stack.is_encoded(index - stack.first) else grey, index)
        )
    return tiles


def write(stack: Stack, path: Path, overwrite: bool) -> None:
    check_output(path, overwrite, stack.sources)
    with replacing(path) as scratch:
        save_cine(tiles_of(stack), stack.frames, stack.geometry.frame_period_ms, scratch)


def save_cine(
    tiles: Sequence[Tile],
    frames: int,
    period_ms: float | None,
    target: Path | IO[bytes],
    columns: int | None = None,
) -> None:
    """Each delay is rounded so that the errors do not add up."""
    ticks = frames * (period_ms or USUAL_PERIOD_MS) / _TICK_MS
    count = int(np.clip(ticks // _LEAST_TICKS, 1, frames))
    if count < frames:
        log.info("a GIF plays at most 50 frames a second, so it holds %d of %d", count, frames)
    delays = np.diff(np.floor(np.linspace(0, ticks, count + 1) + 0.5)).clip(_LEAST_TICKS, 65535)
    sheet = Sheet(tiles, period_ms, count, columns)
    pages = (sheet.draw(page * frames // count) for page in range(count))
    durations = (_TICK_MS * delays).astype(int).tolist()
    next(pages).save(
        target,
        "GIF",
        save_all=True,
        append_images=pages,
        duration=durations if count > 1 else durations[0],
        loop=0,
        optimize=False,
    )


def still_picture(result: Result) -> bytes:
    """The viewer's three panels at the last frame of the middle slice, as a PNG."""
    with contents(result) as held, io.BytesIO() as buffer:
        shown = ResultPanels(held.arrays, held.attributes)
        tiles = [(panel, shown.slices // 2) for panel in shown.main()]
        Sheet(tiles, shown.geometry.frame_period_ms).draw(shown.frames - 1).save(buffer, "PNG")
        return buffer.getvalue()
