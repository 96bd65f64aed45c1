"""What the last frames show of the centre of k-space, from which coil maps are found."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import fft, ndimage

from mri_kfcs.calibration._drift import find_drift
from mri_kfcs.core import Array, Frame, Shape
from mri_kfcs.kernels import LANES, convolve_wrapped, fft2, frequency_radius, ifft2, plan
from mri_kfcs.operators import Gridding, resize_centred

_RIM = 4  # the maps mix in frequencies from just outside the samples used
_CORE = 8  # the samples within this many cycles change most in time, and so weigh less
_FOLD = 0.3  # the margins across the readouts, in fields of view


@dataclass(frozen=True)
class View:
    """One frame's part in the normal equations, on a small grid over the same field of view."""

    images: Array  # Aᴴy (coil, y, x)
    transfer: Array  # the uncentred spectrum of AᴴA, on a grid that wraps round
    power: float  # yᴴy
    core: Array  # which of the 8 x 8 points round the echo were measured

    @classmethod
    def of(cls, frame: Frame, echo: Shape, side: int = 48) -> "View":
        field = min(side, frame.shape[0]), min(side, frame.shape[1])
        cycles = frame.positions() * frame.shape - echo
        reach = np.where(np.less(field, frame.shape), np.array(field) // 2 - _RIM, np.inf)
        inside = (np.abs(cycles) <= reach + 1e-3).all(axis=1)
        samples, cycles = frame.samples[:, inside], cycles[inside]
        cells, seen = tuple((np.rint(cycles).astype(int) % field).T), np.zeros(field, bool)
        seen[cells] = True
        if frame.mask is not None:
            weights = np.minimum((np.hypot(*cycles.T) + 1) / _CORE, 1).astype(np.float32)
            spectrum, transfer = np.zeros((len(samples), *field), "F"), np.zeros(field, "f")
            spectrum[:, *cells], transfer[cells] = samples * weights, weights
            images = fft.fftshift(ifft2(spectrum), (1, 2))
        else:
            points, weights = cycles / field, _evening(np.hypot(*(cycles + echo).T))
            images = Gridding(points, field).coil_images(samples * weights)
            spread = Gridding(points, (2 * field[0], 2 * field[1])).coil_images(weights[None])[0]
            transfer = 4 * fft2(fft.ifftshift(spread)).real
        core = resize_centred(fft.fftshift(seen), (min(_CORE, field[0]), min(_CORE, field[1])))
        return cls(images, transfer, float(np.vdot(samples, samples * weights).real), core)


def _evening(radius: Array) -> Array:
    """Crowded rings weigh no more than full ones, which keeps the fit well conditioned."""
    counts = np.bincount((radius + 0.5).astype(int), minlength=1)
    rings = np.arange(len(counts))
    crowding = np.interp(radius, rings, counts / np.maximum(2 * np.pi * rings, np.pi / 4))
    return (1 / np.maximum(crowding, 1)).astype(np.float32)


def adjacency(views: list[View]) -> float:
    """The share of the core's points that were measured together with their neighbour.

    Without such pairs, aliasing cannot be told from sensitivity.
    """
    seen = np.any([view.core for view in views], axis=0)
    return float(min(np.mean(seen[1:] & seen[:-1]), np.mean(seen[:, 1:] & seen[:, :-1])))


class Evidence:
    """The normal equations of several frames, for coil images of about unit energy a pixel.

    Each frame weighs `decay` times the next. If the grid `folds`, the images have margins round
    the field of view, which wrap onto its other side. They are (y, x, coil), with coils of zeros
    to fill the last vector.
    """

    def __init__(self, views: list[View], decay: float, folds: bool) -> None:
        stack = np.array([view.images for view in views])
        self.field: Shape = stack.shape[2], stack.shape[3]
        weights = (decay ** np.arange(len(views))[::-1]).astype(np.float32)
        total = np.tensordot(weights, [view.transfer for view in views], 1)
        hits = max(float((total**2).sum() / (total.sum() + 1e-9)), 1)
        weights /= hits
        self.coils, self.strength = stack.shape[1], float(total.mean()) / hits
        self._plans = y, x = plan(total.shape[0]), plan(total.shape[1])
        self._transfer = total.T[np.ix_(x.frequencies, y.frequencies)] / np.float32(
            hits * total.size
        )
        self.level = float(np.sqrt(weights @ [view.power for view in views] / np.prod(self.field)))
        self.noise = 1 / (self.level**2 * hits + 1e-20)
        seen = total > 0
        across = seen.any(axis=0).mean() < seen.any(axis=1).mean() - 0.15  # readouts run down
        reach = (0, 0) if not folds else (0, _FOLD) if across else (_FOLD, 0)
        margins = [(round(r * n),) * 2 for r, n in zip(reach, self.field, strict=True)]
        turned = weights * find_drift(stack).conj() / (self.level + 1e-20)
        images = np.pad(np.tensordot(turned.astype("F"), stack, 1), [(0, 0), *margins], "wrap")
        self.images = np.zeros((*images.shape[1:], -(-self.coils // LANES) * LANES), np.complex64)
        self.images[..., : self.coils] = np.moveaxis(images, 0, -1)

    @cached_property
    def inside(self) -> Array:
        return resize_centred(np.ones(self.field, bool), self.images.shape[:2])

    def normal(self, images: Array) -> Array:
        return convolve_wrapped(images, self._transfer, *self._plans)

    def first_guess(self) -> Array:
        inside = resize_centred(np.moveaxis(self.images, -1, 0)[: self.coils], self.field)
        blur = np.exp(-0.5 * (frequency_radius(self.field) * (max(self.field) / 6)) ** 2)
        size = np.linalg.norm(ifft2(fft2(inside) * blur), axis=0)
        size /= np.sqrt(np.mean(size**2))
        return resize_centred(size, self.images.shape[:2]).astype(np.complex64)


def find_echo(frames: list[Frame]) -> Shape:
    """Where the signal peaks, in samples from the centre. A small offset counts as none."""
    shape = frames[-1].shape
    power = np.zeros(shape, np.float32)
    for frame in frames:
        cells = (np.rint(frame.positions() * shape).astype(int) + np.array(shape) // 2) % shape
        each = np.vecdot(frame.samples.T, frame.samples.T).real
        np.maximum.at(power.reshape(-1), cells @ (shape[1], 1), each)
    smooth = ndimage.gaussian_filter(power, 1.0, mode="constant")
    peak = np.subtract(np.unravel_index(smooth.argmax(), shape), np.array(shape) // 2)
    y, x = np.where(np.abs(peak) > 1, peak, 0)
    return int(y), int(x)
