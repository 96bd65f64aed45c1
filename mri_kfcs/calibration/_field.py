"""The working grid. Off the Cartesian grid nothing folds, so it has to hold the whole body."""

import numpy as np
from scipy import fft

from mri_kfcs.calibration._spokes import Spokes
from mri_kfcs.calibration._tuning import TUNING
from mri_kfcs.core import MAX_SIDE, Array, Frame, Shape


def first_grid(frame: Frame) -> Shape:
    shape, spokes = frame.shape, Spokes.of(frame)
    if spokes is None or len(spokes.samples) < 3:
        return _fast(shape, TUNING.unseen_grid * np.array(shape))
    size = 2 * _reach(spokes, shape)
    return _fast(
        shape, size * np.where(size < TUNING.nearly_fits * np.array(shape), 1, TUNING.grid_margin)
    )


def wider_grid(shape: Shape, image: Array) -> Shape:
    """The grid of `image`, widened along each axis where the body runs into its edge."""
    power = np.abs(image) ** 2
    rims = np.array([power[[0, 1, -2, -1]].mean(), power[:, [0, 1, -2, -1]].mean()])
    return _fast(
        shape,
        np.where(rims > TUNING.bright_rim * power.mean(), TUNING.unseen_grid, 1) * image.shape,
    )


def _reach(spokes: Spokes, shape: Shape) -> Array:
    """How far the body goes along y and x. Each spoke is a projection, which bounds it."""
    length = spokes.samples.shape[2]
    away = np.abs(np.arange(length) - spokes.middle[:, None]) / TUNING.projection_taper
    taper = np.cos(np.pi / 2 * np.minimum(away, 1))
    samples = spokes.samples / np.abs(spokes.samples).max() * taper[:, None]
    power = fft.fftshift(np.sum(np.abs(fft.ifft(samples)) ** 2, axis=1), -1)
    power = np.maximum(power - 3 * np.quantile(power, TUNING.projection_quiet), 0)
    below = np.cumsum(power, axis=1) / (power.sum(axis=1, keepdims=True) + 1e-30)
    low, high = (
        (np.sum(below < share, axis=1) - length // 2) / (length * spokes.step)
        for share in (TUNING.left_out, 1 - TUNING.left_out)
    )
    side = np.linspace(-0.5, 0.5, TUNING.smooth_side + 1) * TUNING.widest_grid
    points = np.stack(np.meshgrid(side * shape[0], side * shape[1]), axis=-1).reshape(-1, 2)
    along = points @ spokes.direction.T
    return np.abs(points[((along >= low) & (along <= high)).all(axis=1)]).max(axis=0, initial=0)


def _fast(shape: Shape, wanted: Array) -> Shape:
    """Sizes that transform quickly. The field asked for is kept if the body all but fits."""
    sizes = np.ceil(np.minimum(wanted, TUNING.widest_grid * np.array(shape)) / 4).astype(int)
    fast = np.clip([4 * fft.next_fast_len(max(n, 1), real=True) for n in sizes], shape, MAX_SIDE)
    y, x = np.where(wanted < TUNING.nearly_fits * np.array(shape), shape, fast).tolist()
    return y, x
