"""A picture for each slice and frame, pixel for pixel, windowed as in the viewer."""

from pathlib import Path

import numpy as np
from PIL import Image

from mri_kfcs.export._stack import Stack
from mri_kfcs.io import check_output, replacing
from mri_kfcs.results import ResultPanels


def write(stack: Stack, path: Path, overwrite: bool) -> None:
    """Each is named as `path`, with its slice and frame before the suffix."""
    names = {
        (slice_, time): path.with_name(
            f"{path.stem}{f'_slice{slice_:03}' * (stack.slices > 1)}_frame{time:05}.png"
        )
        for slice_, time in np.ndindex(stack.slices, stack.frames)
    }
    for name in names.values():
        check_output(name, overwrite, stack.sources)
    white = ResultPanels(stack.held.arrays, stack.held.attributes).white
    for slice_, time, image in stack:
        with replacing(names[slice_, time]) as scratch:
            Image.fromarray(
                np.rint(255 * (np.abs(image) / white).clip(0, 1)).astype(np.uint8)
            ).save(scratch, "PNG")
