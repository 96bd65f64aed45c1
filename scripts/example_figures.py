"""Run the worked examples, and draw docs/speech.png and docs/stack.png. It needs a display."""

import re
import shlex
import tempfile
from contextlib import chdir
from pathlib import Path

import av
import napari
import numpy as np
from matplotlib.figure import Figure
from qtpy.QtTest import QTest

from mri_kfcs.cli import main
from mri_kfcs.viewer._layers import open_source
from mri_kfcs.viewer._window import show

DOCS = Path(__file__).resolve().parents[1] / "docs"


def run_examples() -> None:
    """Run the commands and the Python of docs/examples.md, in the current folder."""
    page = (DOCS / "examples.md").read_text("utf-8")
    for language, block in re.findall(r"```(sh|python)\n(.*?)```", page, re.DOTALL):
        if language == "python":
            exec(block, {})
        else:
            for line in block.splitlines():
                main(shlex.split(line)[1:])


def draw_speech() -> None:
    """Draw four frames of the exported video, above its sound."""
    with av.open("speech.mp4") as film:
        frames = [frame.to_ndarray(format="rgb24") for frame in film.decode(video=0)]
    with av.open("speech.mp4") as film:
        sound = np.hstack([piece.to_ndarray()[0] for piece in film.decode(audio=0)])
        times_ms = 1000 * np.arange(len(sound)) / film.streams.audio[0].rate
    figure = Figure(figsize=(10, 3.5), layout="constrained")
    plots = figure.subplot_mosaic("abcd;ssss", height_ratios=(4, 1))
    for name, frame in zip("abcd", frames[:: len(frames) // 4], strict=True):
        plots[name].imshow(frame)
        plots[name].set_axis_off()
    plots["s"].plot(times_ms, sound, linewidth=0.4)
    plots["s"].set(xlabel="time in the video (ms)", yticks=[], xlim=(0, times_ms[-1]))
    figure.savefig(DOCS / "speech.png", dpi=80)


def draw_stack() -> None:
    """Take a picture of the viewer on the stack, with a region switched on."""
    viewer = napari.Viewer()
    show(viewer, [open_source(Path("stack.h5"))]).buttons["region"].click()
    QTest.qWait(1000)
    viewer.screenshot(str(DOCS / "stack.png"), canvas_only=False, flash=False)
    viewer.close()


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        run_examples()
        draw_speech()
        draw_stack()
