"""The experiments of the CoSeRa 2018 paper."""

import time
from collections.abc import Callable
from functools import partial
from itertools import product

import numpy as np

from mri_kfcs.core import Array
from mri_kfcs.experiments._charts import Chart, Curves, PhaseDiagram
from mri_kfcs.experiments._trials import Effort
from mri_kfcs.kernels import use_threads
from mri_kfcs.simulation import incoherent_matrix, sparse_vector
from mri_kfcs.solvers import chambolle_pock, null_space_kalman, null_space_without_aitken

_SIZE = 128
_FILTERS: dict[str, Callable[..., Array]] = {
    "plain": partial(null_space_kalman, accelerated=False),
    "accelerated": null_space_kalman,
    "the same without Aitken": null_space_without_aitken,
}
_SOLVERS = {"accelerated filter": null_space_kalman, "Chambolle-Pock": chambolle_pock}


def examples(effort: Effort) -> list[Chart]:
    """Chart the paper's Figs. 1 and 2: how the null-space filters converge on two problems."""
    return [
        *_convergence_charts(rows=80, size=128, sparsity=5, iterations=1000),
        *_convergence_charts(rows=160, size=256, sparsity=15, iterations=3000),
    ]


def _convergence_charts(rows: int, size: int, sparsity: int, iterations: int) -> list[Chart]:
    """Chart each filter's l1 norm and RMSE by iteration, on one noiseless problem."""
    matrix = incoherent_matrix(rows, size)
    truth = sparse_vector(size, sparsity)
    norms, errors = {}, {}
    for name, solver in _FILTERS.items():
        iterates: list[Array] = []
        with use_threads(1):
            solver(matrix, matrix @ truth, iterations=iterations, callback=iterates.append)
        norms[name] = np.abs(iterates).sum(axis=1)
        errors[name] = np.sqrt(np.mean(np.abs(np.array(iterates) - truth) ** 2, axis=1))
    norms["true"] = np.full(iterations, np.abs(truth).sum())
    return [
        Curves(f"{rows} x {size}", "l1 norm", norms, "iteration"),
        Curves(f"{rows} x {size}, error", "RMSE", errors, "iteration"),
    ]


def donoho_tanner(effort: Effort) -> list[Chart]:
    """Chart the paper's Figs. 3 to 12: phase diagrams of each solver's error and time."""
    steps = 8 if effort.quick else 32
    trials = effort.trial_count(8, quick=1)
    columns = effort.map(partial(_diagram_column, steps, trials), range(1, steps + 1))
    diagrams = np.array(list(columns)).transpose(2, 3, 1, 0)  # solver, quantity, ρ, δ
    time_limits = float(diagrams[:, 1:].min()), float(diagrams[:, 1:].max())
    charts: list[Chart] = []
    for name, (error, short_time, long_time) in zip(_SOLVERS, diagrams, strict=True):
        variation = np.hypot(*np.gradient(error))
        charts += [
            PhaseDiagram(name, "recovery error", error, (1e-8, 1)),
            PhaseDiagram(name, "local variation of the error", variation, (1e-8, 1)),
            PhaseDiagram(name, "seconds for 100 iterations", short_time, time_limits),
            PhaseDiagram(name, "seconds for 1000 iterations", long_time, time_limits),
        ]
    return charts


def _diagram_column(steps: int, trials: int, delta_step: int) -> Array:
    """Return the means of `_error_and_times`, as (ρ, solver, quantity), at one δ.

    δ = `delta_step` / `steps` is the ratio of samples to unknowns, and ρ that of nonzero
    coefficients to samples.
    """
    rows = _SIZE * delta_step // steps
    totals = np.zeros((steps, len(_SOLVERS), 3))
    with use_threads(1):
        matrix = incoherent_matrix(rows, _SIZE)
        for rho_index, trial in product(range(steps), range(trials)):
            sparsity = max(round(rows * (rho_index + 1) / steps), 1)
            rng = np.random.default_rng([delta_step, rho_index, trial])
            truth = sparse_vector(_SIZE, sparsity, rng)
            for index, solver in enumerate(_SOLVERS.values()):
                totals[rho_index, index] += _error_and_times(solver, matrix, truth)
    return totals / trials


def _error_and_times(solver: Callable[..., Array], matrix: Array, truth: Array) -> list[float]:
    """Return a solver's error after 1000 iterations, and its seconds for 100 and for 1000."""
    seconds = []
    for iterations in (100, 1000):
        start = time.perf_counter()
        estimate = solver(matrix, matrix @ truth, iterations=iterations)
        seconds.append(time.perf_counter() - start)
    return [float(np.linalg.norm(estimate - truth)), *seconds]
