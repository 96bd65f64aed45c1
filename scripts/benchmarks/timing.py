"""Time a frame."""

from dataclasses import replace
from unittest import mock

import numpy as np
from common import mean_score, row, run, suite
from helpers import acquire, heart

import mri_kfcs
from mri_kfcs.filters.papers._state import Observation, State


def _milliseconds(result: mri_kfcs.Result) -> float:
    return 1e3 * float(np.median(result.metrics["seconds"][1:]))


def effort() -> None:
    for level in (0.25, 0.5, 1, 2, 4):
        each = min(
            _milliseconds(run(suite()["cardiac-256-r8-coils"], effort=level)) for _ in range(2)
        )
        row(level, mean_score(suite(), effort=level), f"{each:.0f} ms")


def scaling() -> None:
    for size, coils, kept in (
        (128, 8, 8),
        (256, 8, 8),
        (512, 8, 8),
        (256, 1, 1),
        (256, 16, 16),
        (256, 32, 32),
        (256, 32, 8),
    ):
        scan = acquire(heart(8, (size, size)), coils, acceleration=8)
        each = min(
            _milliseconds(mri_kfcs.reconstruct(**scan, virtual_coils=kept)) for _ in range(2)
        )
        row(
            size,
            coils,
            kept,
            f"{each:.0f} ms",
            f"{1e6 * each / (size**2 * np.log2(size**2)):.0f} ns",
        )


def dense() -> None:
    """kf-modcs-exact beside the same filter with the paper's equation 9 on the full covariance."""
    whole = suite()["cardiac-64-fixed"]
    case = replace(whole, kspace=whole.kspace[:4], mask=whole.mask[:4])
    matrices = []

    def updated_in_full(state: State, seen: Observation) -> State:
        if not matrices:
            matrices.append(seen.sensing.whole("the full filter"))
        matrix, on = matrices[0], np.ix_(state.support, state.support)
        covariance = np.zeros((matrix.shape[1],) * 2, complex)
        covariance[on] = state.covariance
        spread = matrix @ covariance
        gain = (
            np.linalg.solve(
                spread @ matrix.conj().T + seen.noise_variance * np.eye(len(matrix)), spread
            )
            .conj()
            .T
        )
        return State(
            state.mean + gain @ seen.residual(state.mean),
            state.support,
            (covariance - gain @ spread)[on],
        )

    reduced = run(case, method="kf-modcs-exact", threads=1)
    with mock.patch.object(State, "updated", updated_in_full):
        full = run(case, method="kf-modcs-exact", threads=1)
    fast, slow = (result.metrics["seconds"][2:].mean() for result in (reduced, full))
    gap = np.linalg.norm(full.image - reduced.image) / np.linalg.norm(full.image)
    row(f"{fast:.2f} s", f"{slow:.1f} s", f"{slow / fast:.0f} times", f"images differ by {gap:.0e}")
