"""Each frame's overall phase, so that frames which drift or change sign can be averaged."""

import numpy as np

from mri_kfcs.calibration._tuning import TUNING
from mri_kfcs.core import Array


def find_drift(images: Array) -> Array:
    """Unit numbers, one for the last frame, from each frame's back projection (frame, ...).

    The samples that two frames share give their difference. What that leaves open, as between
    interleaves, is settled by taking the drift to be steady but for a few jumps.
    """
    count, flat = len(images), images.reshape(len(images), -1)
    shared = (flat @ flat.conj().T).astype(complex)
    # Against the strongest frame: in faint outer lines, motion would pass for a change of phase.
    trust = np.abs(shared) / (np.abs(shared).max() + 1e-30)
    trust *= TUNING.link_decay ** np.abs(np.subtract.outer(range(count), range(count)))
    links, phase, rate = trust * np.exp(1j * np.angle(shared)), np.zeros(count), 0.0
    for t in range(1, count):
        turns = np.exp(1j * phase[:t])
        phase[t] = np.angle(links[t, :t] @ turns + TUNING.steadiness * turns[-1])
    # The unknowns are the phases, then the rate.
    steps = np.hstack([np.diff(np.eye(count), axis=0), -np.ones((count - 1, 1))])
    laplacian = np.pad(np.diag(trust.sum(axis=1) + 1e-9) - trust, (0, 1))
    laplacian[-1, -1] = TUNING.rate_pull * TUNING.steadiness
    for round_ in range(TUNING.drift_rounds):
        slip = np.angle(links * np.exp(-1j * (phase[:, None] - phase)))
        jumps = np.angle(np.exp(1j * (np.diff(phase) - rate)))
        weighted = steps.T * TUNING.steadiness / (1 + (round_ > 0) * np.abs(jumps) / TUNING.jump)
        pull = np.append(np.sum(trust * slip, axis=1), -laplacian[-1, -1] * rate) - weighted @ jumps
        change = np.linalg.solve(laplacian + weighted @ steps, pull)
        phase, rate = phase + change[:-1], rate + change[-1]
    return np.exp(1j * (phase - phase[-1]))
