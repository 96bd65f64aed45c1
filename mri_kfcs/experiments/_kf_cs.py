"""The experiments of the three KF-CS papers."""

from functools import partial

import numpy as np

from mri_kfcs.experiments._charts import Chart
from mri_kfcs.experiments._trials import Effort, Rng, Trial, observe, simulate, supports
from mri_kfcs.filters import FullKalman, Genie, SignalModel, kf_cs_2008, kf_cs_2009, kf_cs_residual
from mri_kfcs.simulation import bounded_power, gaussian_matrix, random_walk
from mri_kfcs.solvers import dantzig, gauss_dantzig

SIZE, ROWS = 256, 72


def icip_trial(most: int, rng: Rng) -> Trial:
    noise, model = np.sqrt(most / ROWS) / 3, SignalModel(1, 9)
    truth = random_walk(SIZE, 10, {0: most - 2, 4: 2}, entry_variance=9, seed=rng)
    kf_cs = partial(kf_cs_2008, noise, model, 3 * noise, rounds=3)
    methods = {
        "KF-CS, first support unknown": kf_cs(),
        "KF-CS, first support known": kf_cs(known_support=np.flatnonzero(truth[0])),
        "CS": partial(dantzig, bound=noise * np.sqrt(2 * np.log(SIZE))),
        "genie-aided KF": Genie(noise, model, supports(truth)),
        "full KF": FullKalman(noise, SignalModel(1, 1)),
    }
    return Trial(*observe(truth, gaussian_matrix(ROWS, SIZE), noise, rng), methods)


def icip_2008(effort: Effort) -> list[Chart]:
    return [
        simulate(effort, partial(icip_trial, most)).mse(f"{most} coefficients")
        for most in (8, 16, 25)
    ]


def icassp_trial(additions: dict[int, int], frames: int, rng: Rng) -> Trial:
    noise, truth = np.sqrt(16 / ROWS) / 3, random_walk(SIZE, frames, additions, seed=rng)
    variant = partial(kf_cs_2009, noise, most_additions=int(1.25 * ROWS / np.log2(SIZE)))
    methods = {
        "KF-CS": variant(SignalModel(1, 3)),
        "KF-CS with final LS": variant(SignalModel(1, 3), final_least_squares=True),
        "LS-CS": variant(None),
        "CS": partial(gauss_dantzig, bound=4 * noise, threshold=3 * noise),
        "genie-aided KF": Genie(noise, SignalModel(1, 1), supports(truth)),
        "genie-aided LS": Genie(noise, None, supports(truth)),
    }
    return Trial(*observe(truth, gaussian_matrix(ROWS, SIZE), noise, rng), methods)


def icassp_2009(effort: Effort) -> list[Chart]:
    schedules = {
        "up to 20 coefficients": {9: 4, 19: 4, 29: 4},
        "up to 26 coefficients": dict.fromkeys(range(9, 50, 5), 2),
    }
    return [
        simulate(effort, partial(icassp_trial, {0: 8} | later, 100)).mse(title)
        for title, later in schedules.items()
    ]


def stability_trial(additions: dict[int, int], rng: Rng) -> Trial:
    noise = 0.16
    model = SignalModel(1, 1)
    truth = random_walk(SIZE, 70, {0: 8} | additions, seed=rng)
    methods = {
        "KF-CS": kf_cs_residual(
            noise, model, 3 * noise, bound=4 * noise, most_additions=int(ROWS / np.log2(SIZE))
        ),
        "genie-aided KF": Genie(noise, model, supports(truth)),
    }
    return Trial(*observe(truth, gaussian_matrix(ROWS, SIZE, rng), noise, rng), methods)


def residual_stability(effort: Effort) -> list[Chart]:
    schedules = {
        "2 more every 5 frames": dict.fromkeys(range(1, 46, 5), 2),
        "4 more every 10 frames": dict.fromkeys((1, 11, 21), 4),
    }
    return [
        simulate(effort, partial(stability_trial, added)).nmse(title)
        for title, added in schedules.items()
    ]


def comparison_trial(rows: int, reach: float, rng: Rng) -> Trial:
    truth = bounded_power(200, 24, 20, 2, seed=rng)
    variant = partial(
        kf_cs_residual,
        reach,
        threshold=0.06,
        deletion_threshold=0.06,
        bound=0.176,
        most_additions=3,
    )
    methods = {
        "KF-CS": variant(SignalModel(0.01, 0.01)),
        "LS-CS": variant(None),
        "CS (Dantzig)": partial(dantzig, bound=0.176),
        "CS (Gauss-Dantzig)": partial(gauss_dantzig, bound=0.176, threshold=0.06),
    }
    matrix, first = gaussian_matrix(rows, 200, rng), gaussian_matrix(150, 200, rng)
    return Trial(*observe(truth, matrix, reach / 3**0.5, rng, uniform=True, first=first), methods)


def residual_comparison(effort: Effort) -> list[Chart]:
    charts: list[Chart] = []
    for rows, reach in ((59, 0.1266), (45, 0.15)):
        outcome = simulate(effort, partial(comparison_trial, rows, reach))
        charts += [
            outcome.nmse(f"n = {rows}"),
            outcome.support_errors(f"n = {rows}, support", "KF-CS", "LS-CS"),
        ]
    return charts
