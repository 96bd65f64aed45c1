"""Seeded Monte Carlo runs, spread over the cores."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from mri_kfcs.core import Array
from mri_kfcs.experiments._charts import Curves
from mri_kfcs.kernels import use_threads
from mri_kfcs.solvers import LinearMap

Rng = np.random.Generator


@dataclass(frozen=True)
class Effort:
    quick: bool = False
    trials: int | None = None
    images: Path | None = None
    map: Callable[[Callable[[Any], Any], Sequence[Any]], Iterable[Any]] = map

    def count(self, full: int, quick: int = 3) -> int:
        return self.trials or (quick if self.quick else full)


@dataclass(frozen=True)
class Trial:
    """A method is a filter, or a function of (A, y). A list offers choices to be tuned between."""

    truth: Array
    sensing: Sequence[LinearMap]
    samples: Sequence[Array]
    methods: dict[str, Any]


@dataclass(frozen=True)
class Outcome:
    power: Array
    scores: dict[str, Array]  # (squared error, misses, extras) by frame, as means over the trials
    medians: dict[str, Array]  # of each trial's NMSE, by frame

    def mse(self, title: str, *names: str) -> Curves:
        return Curves(title, "MSE", {name: self.scores[name][0] for name in names or self.scores})

    def nmse(self, title: str) -> Curves:
        means = {name: score[0] / self.power for name, score in self.scores.items()}
        return Curves(title, "NMSE", means, medians=self.medians)

    def support_errors(self, title: str, *names: str) -> Curves:
        series = {
            f"{name} {kind}": self.scores[name][i]
            for name in names
            for i, kind in ((1, "misses"), (2, "extras"))
        }
        return Curves(title, "coefficients", series, logarithmic=False)


def observe(
    truth: Array,
    matrix: Array,
    noise_std: float,
    rng: Rng,
    uniform: bool = False,
    first: Array | None = None,
) -> tuple[Array, list[LinearMap], list[Array]]:
    """The first three fields of a Trial. `first` is a matrix for the first frame alone."""
    sensing = [LinearMap.of(matrix)] * len(truth)
    if first is not None:
        sensing[0] = LinearMap.of(first)
    draw = partial(rng.uniform, -(3**0.5), 3**0.5) if uniform else rng.standard_normal
    return (
        truth,
        sensing,
        [a.forward(x) + noise_std * draw(size=a.rows) for a, x in zip(sensing, truth, strict=True)],
    )


def supports(truth: Array) -> Iterator[Array]:
    return map(np.flatnonzero, truth)


def simulate(effort: Effort, draw: Callable[[Rng], Trial], trials: int = 100) -> Outcome:
    """Rivals are tuned against the truth first, on trials of their own."""
    choices = {}
    if any(isinstance(method, list) for method in draw(np.random.default_rng(0)).methods.values()):
        tuning = list(
            effort.map(partial(_errors_of_choices, draw), range(1 if effort.quick else 4))
        )
        choices = {
            name: int(np.argmin(np.sum([run[name] for run in tuning], axis=0)))
            for name in tuning[0]
        }
    runs = list(effort.map(partial(_run, draw, choices), range(effort.count(trials))))
    scores = {name: np.mean([run[name] for _, run in runs], axis=0) for name in runs[0][1]}
    medians = {
        name: np.median([run[name][0] / np.maximum(power, 1e-30) for power, run in runs], axis=0)
        for name in scores
    }
    return Outcome(np.mean([power for power, _ in runs], axis=0), scores, medians)


def _errors_of_choices(draw: Callable[[Rng], Trial], seed: int) -> dict[str, list[float]]:
    trial = draw(np.random.default_rng([1, seed]))
    offered = {name: method for name, method in trial.methods.items() if isinstance(method, list)}
    return {
        name: [_score(trial, method)[0].sum() for method in methods]
        for name, methods in offered.items()
    }


def _run(
    draw: Callable[[Rng], Trial], choices: dict[str, int], seed: int
) -> tuple[Array, dict[str, Array]]:
    trial = draw(np.random.default_rng([0, seed]))
    methods = {
        name: method[choices[name]] if name in choices else method
        for name, method in trial.methods.items()
    }
    return np.sum(trial.truth**2, axis=1), {
        name: _score(trial, method) for name, method in methods.items()
    }


def _score(trial: Trial, method: Any) -> Array:
    with use_threads(1):
        step = getattr(method, "step", method)
        estimates = np.array(
            [step(a, y) for a, y in zip(trial.sensing, trial.samples, strict=True)]
        )
    on, found = trial.truth != 0, estimates != 0
    return np.sum([(estimates - trial.truth) ** 2, on & ~found, found & ~on], axis=2)
