"""Each frame's overall phase, so that frames which drift or change sign can be averaged."""

import numpy as np

from mri_kfcs.core import Array

_STEADINESS = 0.01  # weight of a steady drift, where samples in common weigh up to one
_JUMP = 0.1  # radians, past which a step is taken for a jump
_ROUNDS = 8


def find_drift(images: Array) -> Array:
    """Unit numbers, one for the last frame, from each frame's back projection (frame, ...).

    The samples that two frames share give their difference. What that leaves open, as between
    interleaves, is settled by taking the drift to be steady but for a few jumps.
    """
    count, flat = len(images), images.reshape(len(images), -1)
    shared = (flat @ flat.conj().T).astype(complex)
    size, times = np.sqrt(shared.diagonal().real) + 1e-20, np.arange(count)
    trust = np.sqrt(np.abs(shared) / np.outer(size, size)) * 0.9 ** np.abs(times[:, None] - times)
    trust[trust < 2e-3] = 0  # rounding
    links, phase, rate = trust * np.exp(1j * np.angle(shared)), np.zeros(count), 0.0
    for t in range(1, count):
        turns = np.exp(1j * phase[:t])
        phase[t] = np.angle(links[t, :t] @ turns + _STEADINESS * turns[-1])
    # The unknowns are the phases, then the rate.
    steps = np.hstack([np.diff(np.eye(count), axis=0), -np.ones((count - 1, 1))])
    laplacian = np.pad(np.diag(trust.sum(axis=1) + 1e-9) - trust, (0, 1))
    laplacian[-1, -1] = 0.01 * _STEADINESS
    for round_ in range(_ROUNDS):
        slip = np.angle(links * np.exp(-1j * (phase[:, None] - phase)))
        jumps = np.angle(np.exp(1j * (np.diff(phase) - rate)))
        weighted = steps.T * _STEADINESS / (1 + (round_ > 0) * np.abs(jumps) / _JUMP)
        pull = np.append(np.sum(trust * slip, axis=1), -laplacian[-1, -1] * rate) - weighted @ jumps
        change = np.linalg.solve(laplacian + weighted @ steps, pull)
        phase, rate = phase + change[:-1], rate + change[-1]
    return np.exp(1j * (phase - phase[-1]))
