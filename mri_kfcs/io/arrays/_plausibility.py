"""Notice data that is not centred k-space."""

import numpy as np

from mri_kfcs.core import Array, Frame, InputError

_OVERRIDE = "If it is right as it is, pass --trust-kspace"


def check_kspace(frame: Frame, uncentred: bool) -> None:
    if frame.mask is None or frame.is_empty:
        return
    grid = _strongest_coil(frame)
    power = np.abs(grid) ** 2
    smooth = _corner_share(np.abs(np.fft.fft2(grid)) ** 2) > 0.7
    if smooth and max(_corner_share(power), _corner_share(np.fft.ifftshift(power))) < 0.5:
        raise InputError(
            "this looks like images, not k-space; `mri-kfcs simulate` makes k-space from images. "
            f"{_OVERRIDE}"
        )
    at_edge = [_edge_share(power.sum(axis=axis)) > 0.7 for axis in (1, 0)]
    if all(at_edge):
        remedy = "leave out --uncentred" if uncentred else "pass --uncentred"
        raise InputError(f"the energy of k-space sits in its corners; {remedy}. {_OVERRIDE}")
    if any(at_edge) and frame.mask.any(axis=1).sum() > 4:
        axis = "ky" if at_edge[0] else "kx"
        raise InputError(
            f"the energy of k-space sits at the ends of {axis}; centre that axis, "
            f"or check --axes. {_OVERRIDE}"
        )


def object_is_centred(frame: Frame) -> bool:
    """Neighbouring samples agree in phase if so, and alternate if the object is in the corners."""
    if frame.is_empty:
        return True
    grid = _strongest_coil(frame)
    return bool((np.vdot(grid[:, 1:], grid[:, :-1]) + np.vdot(grid[1:], grid[:-1])).real >= 0)


def _strongest_coil(frame: Frame) -> Array:
    grid = np.zeros(frame.shape, complex)
    grid[frame.mask] = frame.samples[np.abs(frame.samples).max(axis=1).argmax()]
    size = np.abs(grid)
    ceiling = np.partition(size.ravel(), -3)[-3] or size.max()  # a lone spike must not decide
    return grid / np.maximum(size, ceiling)


def _corner_share(power: Array) -> float:
    """The share of the energy within an eighth of the size from index (0, 0)."""
    near = (np.abs(np.fft.fftfreq(n)) <= 1 / 8 for n in power.shape)
    return float(power[np.ix_(*near)].sum() / power.sum())


def _edge_share(profile: Array) -> float:
    reach = max(len(profile) // 8, 1)
    return float((profile[:reach].sum() + profile[-reach:].sum()) / profile.sum())
