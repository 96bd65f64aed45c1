"""Recognise a Pulseq sequence whose readouts are the lines of a Cartesian grid."""

from dataclasses import dataclass

import numpy as np

from mri_kfcs.core import Array
from mri_kfcs.io.pulseq._sequence import PlayedSequence

GRID_TOLERANCE = 0.05  # steps of the grid, by which a sample may miss it
LARGEST_FOV = 0.5  # metres, which is about all that a magnet can image


@dataclass(frozen=True)
class CartesianLines:
    """The grid that a sequence samples. Pairs are (phase encoding, readout)."""

    reads_along_y: bool
    matrix: Array  # the encoded size
    step: Array  # cycles a metre, between grid points
    fov: Array  # metres, of the image
    image_size: Array  # pixels
    centre_line: int
    line: Array  # (readout,)
    centre_sample: Array  # (readout,)
    is_reversed: Array  # (readout,)


def fit_cartesian_grid(played: PlayedSequence, imaging: Array) -> CartesianLines | None:
    """Return the grid of which all `imaging` readouts are evenly sampled lines, or else None.

    `imaging` is a mask of the readouts. Each line must reach the centre of its axis.
    """
    first, last, lengths = played.starts[:-1], played.starts[1:] - 1, played.lengths
    spans = (played.points[last] - played.points[first])[:, :2]
    sample_steps = spans / np.maximum(lengths - 1, 1)[:, None]
    read_axis = int(np.abs(sample_steps[imaging]).max(axis=0).argmax())  # 0 is x, and 1 is y
    axes = [1 - read_axis, read_axis]
    defined_fov = None if played.fov is None else played.fov[axes]
    line_step = grid_step(
        played.points[first[imaging], axes[0]], 0 if defined_fov is None else defined_fov[0]
    )
    step = np.array([line_step, np.abs(sample_steps[imaging, read_axis]).max()])
    if not np.isfinite(line_step) or not step[1] > 0:
        return None

    cells = played.points[:, axes] / step
    cells -= (cells[first[imaging.argmax()]] + 0.25) % 1 - 0.25  # echoes may lie between samples
    used = np.repeat(imaging, lengths)
    moves = np.diff(np.rint(cells), axis=0, append=0)
    moves[last] = 0, 1  # the jump to the next readout does not count
    off_the_grid = np.abs(cells - np.rint(cells))[used].max() > GRID_TOLERANCE
    if off_the_grid or (np.abs(moves[used]) != (0, 1)).any():
        return None

    cells = np.rint(cells).astype(int)
    cells -= cells[used].max(axis=0) + cells[used].min(axis=0) == 1  # -15 to 16 becomes -16 to 15
    if (cells[first, 1] * cells[last, 1] > 0)[imaging].any():
        return None
    half = np.abs(cells[used]).max(axis=0)
    matrix = 2 * half + (cells[used].max(axis=0) == half)
    fov = _fov_by_steps(step) if defined_fov is None else defined_fov
    image_size = _with_square_pixels(np.rint(matrix * fov * step), fov)
    return CartesianLines(
        reads_along_y=bool(read_axis),
        matrix=np.maximum(matrix, np.rint(image_size / (fov * step))),
        step=step,
        fov=fov,
        image_size=image_size,
        centre_line=int(half[0]),
        line=cells[first, 0] + half[0],
        centre_sample=-np.minimum(cells[first, 1], cells[last, 1]),
        is_reversed=sample_steps[:, read_axis] < 0,
    )


def grid_step(positions: Array, fov: float) -> float:
    """Return the grid's step for lines or partitions at these `positions`, in cycles a metre.

    It is their smallest gap, divided until it is at most 1 / `fov`, since some may be skipped.
    A `fov` of 0 is unknown, and then the step of a single position is infinite.
    """
    gaps = np.diff(np.sort(positions))
    gap = gaps[gaps > GRID_TOLERANCE / (fov or LARGEST_FOV)].min(initial=np.inf)
    if not np.isfinite(gap):
        return 1 / fov if fov else np.inf
    gap = np.ptp(positions) / np.rint(np.ptp(positions) / gap)  # one gap alone is less exact
    return gap / max(np.ceil(gap * fov - GRID_TOLERANCE), 1)


def _fov_by_steps(step: Array) -> Array:
    """Return the FOV (phase encoding, readout) in metres that a grid of this `step` resolves.

    A readout that resolves twice the other axis, or more, is taken to be oversampled twofold.
    """
    along_phase, along_read = 1 / step
    is_oversampled = along_read > (2 - GRID_TOLERANCE) * along_phase
    return np.array([along_phase, along_read / 2 if is_oversampled else along_read])


def _with_square_pixels(size: Array, fov: Array) -> Array:
    """Return an image's `size`, changed if a few more or fewer lines or samples make pixels square.

    A scan may leave out its outermost lines, or sample both edges of k-space. The readout's size
    is kept if it is even.
    """
    kept = 1 if size[1] % 2 == 0 or size[0] % 2 else 0
    square = np.rint(fov * size[kept] / fov[kept])
    return square if (np.abs(square - size) <= np.maximum(size / 16, 1)).all() else size
