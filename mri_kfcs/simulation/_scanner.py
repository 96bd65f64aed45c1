"""From one true image to its frame of k-space."""

import numpy as np
from scipy import ndimage

from mri_kfcs.core import Array, InputError, Shape
from mri_kfcs.kernels import to_kspace
from mri_kfcs.operators import Nufft, resize_centred
from mri_kfcs.simulation._coils import coil_maps, loop_maps, noise_mixing
from mri_kfcs.simulation._masks import MASKS, draw_mask
from mri_kfcs.simulation._settings import SimulationSettings
from mri_kfcs.simulation._trajectories import delayed, trajectory


class Scanner:
    """Set up by the `first` image. `shape` is the field of view, which may be smaller."""

    def __init__(self, first: Array, chosen: SimulationSettings) -> None:
        level = np.sqrt(np.mean(np.abs(first.astype(complex)) ** 2))
        if not level:
            raise InputError("the first image is all zero, so the SNR sets no noise level; drop it")
        if chosen.delays and chosen.mask != "radial":
            raise InputError("--delays is for spokes; add --mask radial, or leave it out")
        self._chosen, self._on_grid, (ny, nx) = chosen, chosen.mask in MASKS, first.shape
        self.noise_std = float(level) * 10 ** (-chosen.snr / 20)
        self.shape: Shape = (
            round(chosen.field * ny),
            nx if self._on_grid else round(chosen.field * nx),
        )
        self.tells_maps = not chosen.scanner and self.shape == first.shape
        rng = np.random.default_rng([chosen.seed, 3])
        if chosen.scanner:
            self.maps = loop_maps((ny, nx), chosen.coils, rng)
            self._mixing, self._phase = noise_mixing(chosen.coils, rng), _rough_phase(first, rng)
        else:
            self.maps = coil_maps((ny, nx), chosen.coils)
            self._mixing, self._phase = np.eye(chosen.coils), np.ones((ny, nx), np.complex64)

    def acquire(self, image: Array, slice_: int, time: int) -> dict[str, Array]:
        chosen, image = self._chosen, image * self._phase
        rng = np.random.default_rng([chosen.seed, 2, slice_, time])
        if self._on_grid:
            seen = _folded(self.maps * image, self.shape[0])
            mask = draw_mask(chosen, self.shape, slice_, time)
            kspace = np.where(mask, self._noisy(to_kspace(seen), rng), 0)
            truth = image if image.shape == self.shape else np.linalg.norm(seen, axis=0)
            return {"kspace": kspace, "mask": mask, "truth": truth}
        turn = 0 if chosen.fixed_mask else time
        points = trajectory(chosen.mask, self.shape, chosen.acceleration, turn)
        played = delayed(points, self.shape, chosen.delays) if chosen.delays else points
        kspace = Nufft(played, (len(image), image.shape[1]), np.complex128).forward(
            self.maps * image
        )
        kspace *= np.sqrt(image.size / np.prod(self.shape))
        truth = resize_centred(image, self.shape)
        return {"kspace": self._noisy(kspace, rng), "trajectory": points, "truth": truth}

    def _noisy(self, kspace: Array, rng: np.random.Generator) -> Array:
        white = rng.normal(size=(*kspace.shape, 2)).view(complex)[..., 0]
        noise = self.noise_std / np.sqrt(2) * np.tensordot(self._mixing, white, 1)
        return (kspace + noise).astype(np.complex64)


def _folded(images: Array, height: int) -> Array:
    out, rows = np.zeros_like(images[:, :height]), np.arange(images.shape[1])
    np.add.at(
        out.swapaxes(0, 1), (rows - len(rows) // 2 + height // 2) % height, images.swapaxes(0, 1)
    )
    return out


def _rough_phase(first: Array, rng: np.random.Generator) -> Array:
    """An uneven field at two scales, and the brightest tissue out of phase, as fat is."""
    phase, size = np.zeros(first.shape), ndimage.gaussian_filter(np.abs(first), 1)
    for width, strength in ((0.2, 0.7), (0.03, 0.25)):
        field = ndimage.gaussian_filter(rng.normal(size=first.shape), width * max(first.shape))
        phase += strength * field / field.std()
    phase += np.clip(8 * (size / (np.quantile(size, 0.93) or size.max()) - 0.95), 0, 1)
    return np.exp(1j * phase).astype(np.complex64)
