"""A beating heart and a speaking vocal tract, drawn one frame at a time."""

from collections.abc import Iterator

import numpy as np

from mri_kfcs.core import Array
from mri_kfcs.simulation._canvas import Canvas, make_texture, paint, smooth_phase

FRAME_PERIOD_MS = 45.0
END_SYSTOLE = 0.35  # the place in its cycle at which the heart phantom is smallest
FIELD_OF_VIEW_MM = {"heart": 320.0, "vocal-tract": 240.0}
BEAT_FRAMES = 19.3  # not whole, so that no frame repeats
BREATH_FRAMES = 83.0


def phantom(name: str, size: int, frames: int, seed: int) -> Iterator[Array]:
    """Yield the complex images (y, x) of the phantom `name`, a frame at a time."""
    rng = np.random.default_rng(seed)
    canvas, texture = Canvas.square(size), make_texture(rng)
    phase = np.exp(1j * smooth_phase(canvas, rng))
    for time in range(frames):
        if name == "heart":
            breath = np.sin(2 * np.pi * time / BREATH_FRAMES)
            image = heart(canvas, texture, time / BEAT_FRAMES, breath)
        else:
            image = vocal_tract(canvas, texture, time)
        yield (image * phase).astype(np.complex64)


def heart(
    canvas: Canvas, texture: Array, beats: float, breath: float, contrast: float = 1
) -> Array:
    """Draw a complex short-axis slice of the chest, after so many `beats` of the heart.

    `breath` moves the organs, and is about ±1. `contrast` scales the brightness of blood.
    `texture`, from `make_texture`, is the grain of the tissues.
    """
    cycle = beats % 1
    contraction = np.sin(np.pi * np.interp(cycle, [0, END_SYSTOLE, 0.8, 1], [0, 0.5, 0.95, 1])) ** 2
    image = np.zeros(canvas.y.shape, complex)
    _paint_chest_wall(image, canvas.moved(-0.012 * breath * (0.6 - canvas.y)), texture)
    organs = canvas.moved(0.03 * breath, 0.008 * breath)
    cavity = canvas.ellipse(0, 0, 0.56, 0.76)
    grain = organs.sample(texture)
    paint(image, cavity * organs.ellipse(0.4, -0.36, 0.25, 0.42, 0.3), 0.3 + 0.04 * grain)  # liver
    paint(image, cavity * organs.ellipse(0.36, 0.46, 0.13, 0.19, -0.5), 0.5 + 0.09 * grain)
    paint(image, canvas.ellipse(0.53, 0.03, 0.12, 0.12), 0.12)  # spine
    paint(image, canvas.ellipse(0.53, 0.03, 0.095, 0.095), 0.42 + 0.06 * canvas.sample(texture))
    aorta = 0.055 + 0.006 * contraction
    paint(
        image,
        canvas.ellipse(0.35, 0.15, aorta, aorta),
        0.85 * contrast * np.exp(0.5j * contraction),
    )
    _paint_ventricles(image, organs.moved(-0.12, 0.12), texture, contraction, contrast)
    return image


def _paint_chest_wall(image: Array, canvas: Canvas, texture: Array) -> None:
    """Paint the fat, muscle, ribs and lungs into the `image`."""
    grain = canvas.sample(texture)
    paint(image, canvas.ellipse(0, 0, 0.74, 0.93), (0.78 + 0.07 * grain) * np.exp(0.3j))  # fat
    paint(image, canvas.ellipse(0, 0, 0.68, 0.87), 0.27 + 0.035 * grain)
    for angle in np.linspace(0.2, 2 * np.pi + 0.2, 12, endpoint=False):
        paint(image, canvas.ellipse(0.62 * np.sin(angle), 0.815 * np.cos(angle), 0.025, 0.03), 0.55)
    paint(image, canvas.ellipse(0, 0, 0.56, 0.76), 0.04 + 0.12 * np.maximum(grain - 1, 0))  # lung


def _paint_ventricles(
    image: Array, canvas: Canvas, texture: Array, contraction: float, contrast: float
) -> None:
    """Paint both ventricles into the `image`; `contraction` is 1 at end-systole, else less."""
    shrink = 1 - 0.14 * contraction
    grain = Canvas(canvas.y / shrink, canvas.x / shrink, canvas.pixel).sample(texture)
    muscle, blood = 0.24 + 0.025 * grain, contrast * (0.92 + 0.04 * grain)
    pool_radius = 0.175 * (1 - 0.36 * contraction)
    wall_radius = np.sqrt(pool_radius**2 + 0.031)  # the muscle keeps its area, so it thickens
    right_ventricle = -0.04, -0.2 + 0.04 * contraction
    paint(image, canvas.ellipse(-0.01, -0.09, 0.32 * shrink, 0.39 * shrink), 0.6 + 0.06 * grain)
    paint(image, canvas.ellipse(*right_ventricle, 0.27 * shrink, 0.235 * shrink, -0.3), muscle)
    paint(
        image,
        canvas.ellipse(
            *right_ventricle, 0.245 - 0.06 * contraction, 0.21 - 0.065 * contraction, -0.3
        ),
        0.92 * blood,
    )
    paint(image, canvas.ellipse(0, 0, wall_radius, wall_radius), muscle)
    paint(
        image,
        canvas.ellipse(0, 0, pool_radius, 0.96 * pool_radius),
        blood * np.exp(0.25j * contraction),
    )
    for angle in (-0.6 + 0.15 * contraction, 1.0 + 0.15 * contraction):  # papillary muscles
        y, x = 0.68 * pool_radius * np.sin(angle), 0.68 * pool_radius * np.cos(angle)
        paint(image, canvas.ellipse(y, x, 0.028, 0.034, angle), muscle)


def vocal_tract(canvas: Canvas, texture: Array, time: float) -> Array:
    """Draw a complex mid-sagittal slice of the head, facing left, at `time` in frames.

    The articulators move at unrelated rates, as in speech. `texture`, from `make_texture`, is the
    grain of the tissues.
    """
    jaw, body, tip, velum, larynx = np.sin(
        2 * np.pi * time / np.array([13.1, 17.9, 8.3, 23.7, 29.3])
    )
    grain = canvas.sample(texture)
    tissue = 0.45 + 0.05 * grain
    image = np.zeros(canvas.y.shape, complex)
    paint(image, canvas.ellipse(0.55, 0.25, 0.75, 0.42), tissue)
    paint(image, canvas.ellipse(-0.32, 0.08, 0.62, 0.74), (0.8 + 0.06 * grain) * np.exp(0.3j))
    paint(image, canvas.ellipse(-0.32, 0.08, 0.58, 0.7), tissue)
    paint(image, canvas.ellipse(-0.5, 0.14, 0.38, 0.58), 0.1)
    paint(image, canvas.ellipse(-0.5, 0.14, 0.35, 0.55), 0.55 + 0.1 * np.tanh(2 * grain))
    paint(image, canvas.ellipse(-0.12, -0.68, 0.16, 0.09, -0.5), 1.3 * tissue)  # nose
    paint(image, canvas.ellipse(0.4, 0.38, 0.62, 0.045), 0.62)  # spinal cord
    for level in np.arange(0.12, 1, 0.15):
        paint(image, canvas.ellipse(level, 0.24, 0.058, 0.06), 0.72 + 0.05 * grain)
    for air in ((0.22, -0.3, 0.17, 0.42), (0.5, 0.06, 0.58, 0.085), (-0.08, -0.25, 0.05, 0.36)):
        paint(image, canvas.ellipse(*air), 0.02)
    lower = canvas.moved(0.035 * jaw * (0.2 - canvas.x))
    tongue = lower.moved(
        0.035 * body + 0.05 * tip * np.exp(-(((canvas.x + 0.5) / 0.14) ** 2)), 0.03 * body
    )
    paint(image, lower.ellipse(0.5, -0.33, 0.14, 0.33), 0.6 + 0.06 * lower.sample(texture))
    paint(
        image, tongue.ellipse(0.32, -0.27, 0.18, 0.28, -0.15), 0.68 + 0.06 * tongue.sample(texture)
    )
    paint(image, lower.ellipse(0.48, -0.54, 0.08, 0.04), 0.15)  # jawbone
    paint(image, lower.ellipse(0.33, -0.66, 0.085, 0.055), 0.8)
    paint(image, canvas.ellipse(0.11 - 0.012 * jaw, -0.66, 0.075, 0.055), 0.8)
    paint(image, canvas.ellipse(0.05 + 0.03 * velum, -0.02, 0.035, 0.11, -0.6 - 0.3 * velum), 0.75)
    paint(image, canvas.ellipse(0.58 + 0.03 * larynx, 0.0, 0.08, 0.018, -0.3 + 0.15 * body), 0.7)
    paint(image, canvas.ellipse(0.78 + 0.04 * larynx, 0.0, 0.03, 0.07), 0.65)  # vocal folds
    return image
