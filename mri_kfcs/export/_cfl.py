"""Complex images for BART: x, y, time on dimension 10 and slices on 13."""

from pathlib import Path

from mri_kfcs.export._stack import Stack
from mri_kfcs.io import DIMENSIONS, SLICE, TIME, check_output, pair, replacing


def write(stack: Stack, path: Path, overwrite: bool) -> None:
    header, data = pair(path)
    for part in (header, data):
        check_output(part, overwrite, stack.sources)
    sizes = {0: stack.shape[1], 1: stack.shape[0], TIME: stack.frames, SLICE: stack.slices}
    with replacing(header) as text, replacing(data) as values, values.open("wb") as file:
        text.write_text(
            "# Dimensions\n" + " ".join(str(sizes.get(i, 1)) for i in range(DIMENSIONS)) + "\n"
        )
        for *_, image in stack:
            file.write(image.astype("<c8").tobytes())
