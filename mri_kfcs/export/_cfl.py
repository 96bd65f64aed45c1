"""Complex images for BART: x, y, time on dimension 10 and slices on 13."""

from pathlib import Path

import numpy as np

from mri_kfcs.export._stack import VELOCITY_UNKNOWN, Stack
from mri_kfcs.io import DIMENSIONS, SLICE, TIME, check_output, pair, replacing


def write(stack: Stack, path: Path, overwrite: bool) -> None:
    """Write the complex images as a BART pair."""
    header, data = pair(path)
    for part in (header, data):
        check_output(part, overwrite, stack.sources)
    sizes = {0: stack.shape[1], 1: stack.shape[0], TIME: stack.frames, SLICE: stack.slices}
    dimensions = " ".join(str(sizes.get(i, 1)) for i in range(DIMENSIONS))
    with replacing(header) as new_header, replacing(data) as new_data, new_data.open("wb") as file:
        new_header.write_text(f"# Dimensions\n{dimensions}\n{_unknown_velocities(stack)}")
        for *_, image in stack:
            file.write(image.astype("<c8").tobytes())


def _unknown_velocities(stack: Stack) -> str:
    """Return a section of the header that lists the images with no velocity, if there are any.

    Their phase would read as no flow. BART skips a section whose title it does not know.
    """
    places = [at for at in np.ndindex(stack.slices, stack.frames) if stack.lacks_velocity(*at)]
    listed = " ".join(f"{slice_}:{time}" for slice_, time in places)
    return f"# {VELOCITY_UNKNOWN} (slice:frame)\n{listed}\n" if places else ""
