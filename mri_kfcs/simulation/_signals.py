"""The papers' sparse signals and sensing matrices. Sequences have axes (frame, coefficient)."""

from collections.abc import Mapping

import numpy as np

from mri_kfcs.core import Array

Seed = int | np.random.Generator


def _random_values(
    rng: np.random.Generator, count: int, variance: float, uniform: bool = False
) -> Array:
    """Draw `count` real values of zero mean and this `variance`: Gaussian, or `uniform`."""
    unit = rng.uniform(-(3**0.5), 3**0.5, count) if uniform else rng.normal(size=count)
    return np.sqrt(variance) * unit


def gaussian_matrix(rows: int, size: int, seed: Seed = 0) -> Array:
    """Return a random sensing matrix of Gaussian entries, with columns of unit norm.

    Parameters
    ----------
    rows : int
        The number of samples.
    size : int
        The number of coefficients.
    seed : int or numpy.random.Generator, optional
        The source of the random numbers. The same integer gives the same result.

    Returns
    -------
    ndarray, shape (rows, size)
        The real matrix A, for measurements y = Ax.

    Examples
    --------
    >>> import numpy as np
    >>> from mri_kfcs.simulation import gaussian_matrix
    >>> sensing = gaussian_matrix(12, 24)
    >>> sensing.shape, np.allclose(np.linalg.norm(sensing, axis=0), 1)
    ((12, 24), True)
    """
    matrix = np.random.default_rng(seed).normal(size=(rows, size))
    return matrix / np.linalg.norm(matrix, axis=0)


def incoherent_matrix(rows: int, size: int, seed: Seed = 0) -> Array:
    """Return a complex sensing matrix whose columns have little in common.

    The coherence, the largest |aᵢᴴaⱼ| of two different columns, is made low by letting the columns
    repel one another from a random start. It stands in for a best complex antipodal spherical code
    (BCASC).

    Parameters
    ----------
    rows : int
        The number of samples.
    size : int
        The number of coefficients.
    seed : int or numpy.random.Generator, optional
        The source of the random numbers. The same integer gives the same result.

    Returns
    -------
    ndarray, shape (rows, size)
        The complex matrix A, with columns of unit norm.

    Examples
    --------
    >>> import numpy as np
    >>> from mri_kfcs.simulation import gaussian_matrix, incoherent_matrix
    >>> def coherence(matrix):
    ...     return float(np.abs(np.triu(matrix.conj().T @ matrix, 1)).max())
    >>> coherence(incoherent_matrix(8, 16)) < 0.4 < coherence(gaussian_matrix(8, 16))
    True
    """
    rng = np.random.default_rng(seed)
    matrix = rng.normal(size=(rows, size)) + 1j * rng.normal(size=(rows, size))
    for step in range(120):
        matrix /= np.linalg.norm(matrix, axis=0)
        overlap = matrix.conj().T @ matrix - np.eye(size)
        force = overlap * (np.abs(overlap) / (np.abs(overlap).max() + 1e-12)) ** (2 + step // 12)
        matrix = matrix - 0.3 * matrix @ force / max(np.linalg.norm(force, 1) / 3, 1)
    return matrix / np.linalg.norm(matrix, axis=0)


def sparse_vector(size: int, count: int, seed: Seed = 0) -> Array:
    """Return a sparse vector of unit norm, with complex Gaussian values at random places.

    Parameters
    ----------
    size : int
        The number of coefficients.
    count : int
        How many of them are non-zero, from 1 to `size`.
    seed : int or numpy.random.Generator, optional
        The source of the random numbers. The same integer gives the same result.

    Returns
    -------
    ndarray, shape (size,)
        The complex vector.

    Examples
    --------
    >>> import numpy as np
    >>> from mri_kfcs.simulation import sparse_vector
    >>> x = sparse_vector(100, 5)
    >>> int(np.count_nonzero(x)), round(float(np.linalg.norm(x)), 6)
    (5, 1.0)
    """
    rng = np.random.default_rng(seed)
    values = rng.normal(size=count) + 1j * rng.normal(size=count)
    signal = np.zeros(size, complex)
    signal[rng.choice(size, count, replace=False)] = values
    return signal / np.linalg.norm(signal)


def random_walk(
    size: int,
    frames: int,
    additions: Mapping[int, int],
    removals: Mapping[int, int] | None = None,
    *,
    step_variance: float = 1.0,
    entry_variance: float = 1.0,
    uniform: bool = False,
    seed: Seed = 0,
) -> Array:
    """Return a sequence of sparse vectors whose non-zero values take a random walk.

    On the support, x ← x + Gaussian noise. This covers the 2008 and 2009 papers' models, Signal
    Models 1 and 2 of the residual paper, and Signal Models 1 and 3 of the KF-ModCS paper.

    Parameters
    ----------
    size : int
        The number of coefficients.
    frames : int
        The number of frames.
    additions : mapping of int to int
        By frame, from 0, how many random coefficients enter the support, which starts empty.
    removals : mapping of int to int, optional
        By frame, how many random coefficients leave the support.
    step_variance : float, optional
        The variance of a coefficient's change from one frame to the next.
    entry_variance : float, optional
        The variance of a coefficient's first value, whose mean is zero.
    uniform : bool, optional
        Whether the first values are uniform rather than Gaussian. The steps stay Gaussian.
    seed : int or numpy.random.Generator, optional
        The source of the random numbers. The same integer gives the same result.

    Returns
    -------
    ndarray, shape (frames, size)
        The real coefficients of each frame, which are zero off its support.

    Examples
    --------
    >>> import numpy as np
    >>> from mri_kfcs.simulation import random_walk
    >>> signal = random_walk(50, 6, additions={0: 4, 2: 2}, removals={4: 1})
    >>> np.count_nonzero(signal, axis=1).tolist()
    [4, 4, 6, 6, 5, 5]
    """
    rng = np.random.default_rng(seed)
    removals = removals or {}
    signal = np.zeros((frames, size))
    support = np.zeros(size, bool)
    for time in range(frames):
        added = rng.choice(np.flatnonzero(~support), additions.get(time, 0), replace=False)
        removed = rng.choice(np.flatnonzero(support), removals.get(time, 0), replace=False)
        support[removed] = False
        steps = _random_values(rng, int(support.sum()), step_variance)
        signal[time, support] = signal[time - 1, support] + steps
        signal[time, added] = _random_values(rng, len(added), entry_variance, uniform)
        support[added] = True
    return signal


def markov_support(
    size: int,
    frames: int,
    first: int,
    switch_on: float,
    switch_off: float,
    *,
    decay: float,
    step_variance: float,
    entry_variance: float = 1.0,
    hidden: bool = False,
    uniform: bool = False,
    seed: Seed = 0,
) -> Array:
    """Return a sequence of sparse vectors whose coefficients switch on and off at random.

    While a coefficient is on, x ← (1 - decay) x + noise. This is Signal Model 2 of the KF-ModCS
    paper.

    Parameters
    ----------
    size : int
        The number of coefficients.
    frames : int
        The number of frames.
    first : int
        How many coefficients are on in the first frame.
    switch_on : float
        The probability, in each frame, that a coefficient which is off comes on.
    switch_off : float
        The probability, in each frame, that a coefficient which is on goes off.
    decay : float
        The share of its value, from 0 to 1, that a coefficient loses in each frame.
    step_variance : float
        The variance of the noise that is added in each frame.
    entry_variance : float, optional
        The variance of the value with which a coefficient comes on, whose mean is zero.
    hidden : bool, optional
        Whether amplitudes run on while off and are never redrawn, which is DCS-AMP's model.
    uniform : bool, optional
        Whether the entry values and the noise are uniform rather than Gaussian.
    seed : int or numpy.random.Generator, optional
        The source of the random numbers. The same integer gives the same result.

    Returns
    -------
    ndarray, shape (frames, size)
        The real coefficients of each frame, which are zero off its support.

    Examples
    --------
    With no switching and no noise, the first frame simply decays.

    >>> import numpy as np
    >>> from mri_kfcs.simulation import markov_support
    >>> signal = markov_support(50, 3, 4, switch_on=0, switch_off=0, decay=0.5, step_variance=0)
    >>> np.count_nonzero(signal, axis=1).tolist()
    [4, 4, 4]
    >>> np.allclose(signal[2], signal[0] / 4)
    True
    """
    rng = np.random.default_rng(seed)
    signal = np.zeros((frames, size))
    support = rng.permutation(size) < first
    amplitude = _random_values(rng, size, entry_variance, uniform)
    for time in range(frames):
        signal[time] = np.where(support, amplitude, 0)
        amplitude = (1 - decay) * amplitude + _random_values(rng, size, step_variance, uniform)
        if not hidden:
            amplitude = np.where(
                support, amplitude, _random_values(rng, size, entry_variance, uniform)
            )
        support = rng.random(size) < np.where(support, 1 - switch_off, switch_on)
    return signal


def bounded_power(
    size: int,
    frames: int,
    first: int,
    changes: int,
    *,
    period: int = 8,
    growth: float = 0.2,
    fall_frames: int = 3,
    seed: Seed = 0,
) -> Array:
    """Return a sequence of sparse vectors in which some coefficients grow while others fade out.

    This is the LS-CS paper's model. Magnitudes stay within 1, and each sign is random and fixed.

    Parameters
    ----------
    size : int
        The number of coefficients.
    frames : int
        The number of frames.
    first : int
        How many coefficients are non-zero in the first frame, each of magnitude 1.
    changes : int
        How many others start to grow in each period, and how many of magnitude 1 fade out.
    period : int, optional
        The frames between changes, at least 2. Counting from frame 0, growth starts one frame
        after each multiple of `period`, and fading ends on the next multiple.
    growth : float, optional
        The magnitude that a new coefficient gains in each frame, until it reaches 1.
    fall_frames : int, optional
        The frames that a coefficient takes to fade from 1 to 0.
    seed : int or numpy.random.Generator, optional
        The source of the random numbers. The same integer gives the same result.

    Returns
    -------
    ndarray, shape (frames, size)
        The real coefficients of each frame, which are zero off its support.

    Examples
    --------
    >>> import numpy as np
    >>> from mri_kfcs.simulation import bounded_power
    >>> signal = bounded_power(50, 9, first=4, changes=1)
    >>> np.count_nonzero(signal, axis=1).tolist()
    [4, 5, 5, 5, 5, 5, 5, 5, 4]
    >>> np.abs(signal[:, signal[0] == 0]).max(axis=1).round(1).tolist()  # the new coefficient
    [0.0, 0.2, 0.4, 0.6, 0.8, 1.0, 1.0, 1.0, 1.0]
    """
    rng = np.random.default_rng(seed)
    signal = np.zeros((frames, size))
    level = 1.0 * (rng.permutation(size) < first)
    rate = np.zeros(size)
    sign = rng.choice([-1, 1], size)
    for time in range(frames):
        if time % period == 1:
            idle = np.flatnonzero((level == 0) & (rate == 0))
            rate[rng.choice(idle, changes, replace=False)] = growth
        if time and (time + fall_frames - 1) % period == 0:
            rate[rng.choice(np.flatnonzero(level == 1), changes, replace=False)] = -1 / fall_frames
        level = np.clip(level + rate, 0, 1)
        level[level < 1e-9] = 0
        level[level > 1 - 1e-9] = 1
        rate[(level == 0) | (level == 1)] = 0
        signal[time] = sign * level
    return signal
