"""The working grid. Off the Cartesian grid nothing folds, so it has to hold the whole body."""

import numpy as np
from scipy import fft

from mri_kfcs.calibration._spokes import Spokes
from mri_kfcs.core import MAX_SIDE, Array, Shape

_UNSEEN = 1.25  # fields of view, where the first frame cannot show the body's size
_WIDEST, _NEARLY = 2.0, 1.04
_LEFT_OUT = 1e-4  # share of a projection's energy that may lie outside


def first_grid(shape: Shape, spokes: Spokes | None) -> Shape:
    if spokes is None or len(spokes.samples) < 3:
        return _fast(shape, _UNSEEN * np.array(shape))
    size = 2 * _reach(spokes, shape)
    return _fast(shape, np.where(size < _NEARLY * np.array(shape), size, 1.1 * size))


def wider_grid(shape: Shape, image: Array) -> Shape:
    """The grid of `image`, widened along each axis where the body runs into its edge."""
    power = np.abs(image) ** 2
    rims = np.array([power[[0, 1, -2, -1]].mean(), power[:, [0, 1, -2, -1]].mean()])
    return _fast(shape, np.where(rims > 0.3 * power.mean(), 1.25, 1) * image.shape)


def _reach(spokes: Spokes, shape: Shape) -> Array:
    """How far the body goes along y and x. Each spoke is a projection, which bounds it."""
    length = spokes.samples.shape[2]
    taper = np.cos(
        np.pi / 2 * np.minimum(np.abs(np.arange(length) - spokes.middle[:, None]) / 64, 1)
    )
    samples = spokes.samples / np.abs(spokes.samples).max() * taper[:, None]
    power = fft.fftshift(np.sum(np.abs(fft.ifft(samples)) ** 2, axis=1), -1)
    power = np.maximum(power - 3 * np.quantile(power, 0.05), 0)
    below = np.cumsum(power, axis=1) / (power.sum(axis=1, keepdims=True) + 1e-30)
    low, high = (
        (np.sum(below < share, axis=1) - length // 2) / (length * spokes.step)
        for share in (_LEFT_OUT, 1 - _LEFT_OUT)
    )
    side = np.linspace(-_WIDEST / 2, _WIDEST / 2, 65)
    points = np.stack(np.meshgrid(side * shape[0], side * shape[1]), axis=-1).reshape(-1, 2)
    along = points @ spokes.direction.T
    return np.abs(points[((along >= low) & (along <= high)).all(axis=1)]).max(axis=0, initial=0)


def _fast(shape: Shape, wanted: Array) -> Shape:
    """Sizes that transform quickly. The field asked for is kept if the body all but fits."""
    y, x = (
        n if size < _NEARLY * n else max(min(_smooth(min(size, _WIDEST * n)), MAX_SIDE), n)
        for n, size in zip(shape, wanted, strict=True)
    )
    return y, x


def _smooth(size: float) -> int:
    return 4 * fft.next_fast_len(int(np.ceil(size / 4)), real=True)
