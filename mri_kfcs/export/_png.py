"""A picture for each slice and frame, pixel for pixel, windowed as in the viewer."""

from pathlib import Path

import numpy as np
from PIL import Image, PngImagePlugin

from mri_kfcs.export._stack import VELOCITY_UNKNOWN, Stack
from mri_kfcs.io import check_output, replacing
from mri_kfcs.results import ResultPanels


def write(stack: Stack, path: Path, overwrite: bool) -> None:
    """Write a PNG for each image, named as `path` with its slice and frame before the suffix."""
    paths = {}
    for slice_, time in np.ndindex(stack.slices, stack.frames):
        stem = f"{path.stem}_slice{slice_:03}" if stack.slices > 1 else path.stem
        paths[slice_, time] = path.with_name(f"{stem}_frame{time:05}.png")
        check_output(paths[slice_, time], overwrite, stack.sources)
    white = ResultPanels(stack.held.arrays, stack.held.attributes).white
    for slice_, time, image in stack:
        grey = np.rint(255 * (np.abs(image) / white).clip(0, 1)).astype(np.uint8)
        text = PngImagePlugin.PngInfo()
        if stack.lacks_velocity(slice_, time):
            text.add_text("Comment", VELOCITY_UNKNOWN)
        with replacing(paths[slice_, time]) as scratch:
            Image.fromarray(grey).save(scratch, "PNG", pnginfo=text)
