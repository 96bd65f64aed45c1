"""The experiments of the CoSeRa 2018 paper."""

import time
from collections.abc import Callable
from functools import partial
from itertools import product

import numpy as np

from mri_kfcs.core import Array
from mri_kfcs.experiments._charts import Chart, Curves, PhaseMap
from mri_kfcs.experiments._trials import Effort
from mri_kfcs.kernels import use_threads
from mri_kfcs.simulation import incoherent_matrix, sparse_vector
from mri_kfcs.solvers import chambolle_pock, null_space_kalman, null_space_without_aitken

_SIZE = 128
_READINGS: dict[str, Callable[..., Array]] = {
    "plain": partial(null_space_kalman, accelerated=False),
    "accelerated": null_space_kalman,
    "the same without Aitken": null_space_without_aitken,
}
_SOLVERS = {"accelerated filter": null_space_kalman, "Chambolle-Pock": chambolle_pock}


def examples(effort: Effort) -> list[Chart]:
    charts: list[Chart] = []
    for rows, size, count, iterations in ((80, 128, 5, 1000), (160, 256, 15, 3000)):
        matrix, truth, paths = incoherent_matrix(rows, size), sparse_vector(size, count), {}
        for name, solver in _READINGS.items():
            path: list[Array] = []
            with use_threads(1):
                solver(matrix, matrix @ truth, iterations=iterations, callback=path.append)
            paths[name] = np.array(path)
        norms = {name: np.abs(path).sum(axis=1) for name, path in paths.items()}
        errors = {
            name: np.sqrt(np.mean(np.abs(path - truth) ** 2, axis=1))
            for name, path in paths.items()
        }
        charts.append(
            Curves(
                f"{rows} x {size}",
                "l1 norm",
                norms | {"true": np.full(iterations, np.abs(truth).sum())},
                "iteration",
            )
        )
        charts.append(Curves(f"{rows} x {size}, error", "RMSE", errors, "iteration"))
    return charts


def donoho_tanner(effort: Effort) -> list[Chart]:
    steps = 8 if effort.quick else 32
    columns = effort.map(partial(_column, steps, effort.count(8, quick=1)), range(1, steps + 1))
    maps = np.array(list(columns)).transpose(2, 3, 1, 0)  # solver, quantity, ρ, δ
    times = float(maps[:, 1:].min()), float(maps[:, 1:].max())
    charts: list[Chart] = []
    for name, (error, short, long) in zip(_SOLVERS, maps, strict=True):
        charts.append(PhaseMap(name, "recovery error", error, (1e-8, 1)))
        charts.append(
            PhaseMap(name, "local variation of the error", np.hypot(*np.gradient(error)), (1e-8, 1))
        )
        charts.append(PhaseMap(name, "seconds for 100 iterations", short, times))
        charts.append(PhaseMap(name, "seconds for 1000 iterations", long, times))
    return charts


def _column(steps: int, trials: int, step: int) -> Array:
    rows, found = _SIZE * step // steps, np.zeros((steps, len(_SOLVERS), 3))
    with use_threads(1):
        matrix = incoherent_matrix(rows, _SIZE)
        for level, trial, (index, solver) in product(
            range(steps), range(trials), enumerate(_SOLVERS.values())
        ):
            truth = sparse_vector(
                _SIZE,
                max(round(rows * (level + 1) / steps), 1),
                np.random.default_rng([step, level, trial]),
            )
            for slot, iterations in ((1, 100), (2, 1000)):
                start = time.perf_counter()
                estimate = solver(matrix, matrix @ truth, iterations=iterations)
                found[level, index, slot] += time.perf_counter() - start
            found[level, index, 0] += np.linalg.norm(estimate - truth)
    return found / trials
