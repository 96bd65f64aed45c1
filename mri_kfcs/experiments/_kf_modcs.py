"""The simulations of the KF-ModCS paper."""

from functools import partial
from itertools import product
from typing import Any

import numpy as np

from mri_kfcs.core import Array
from mri_kfcs.experiments._charts import Chart
from mri_kfcs.experiments._trials import Effort, Rng, Trial, observe, simulate, supports
from mri_kfcs.filters import BpdnDf, Cskf, DcsAmp, Genie, Rwl1Df, SignalModel, kf_modcs
from mri_kfcs.simulation import gaussian_matrix, markov_support, random_walk
from mri_kfcs.solvers import bpdn

SIZE = 256
_MODEL_2 = SignalModel(0.05**2 * 39, 1, decay=0.05)


def _noise_std(first: Array, rows: int, snr_db: float) -> float:
    """The paper gives only an SNR; it is taken to be that of the first frame's samples."""
    return float(np.linalg.norm(first) / np.sqrt(rows) * 10 ** (-snr_db / 20))


def _both(noise: float) -> dict[str, Any]:
    """Algorithm 3 by its own rules, whose thresholds drift upwards, and by a departure of ours."""
    ours = kf_modcs(noise, addition_rule=1, fixed_value=0.3, deletion_threshold=3 * noise)
    return {"KF-ModCS": kf_modcs(noise), "KF-ModCS, our rules": ours}


def stability_trial(rows: int, frames: int, rng: Rng) -> Trial:
    truth = random_walk(SIZE, frames, {0: 10} | dict.fromkeys(range(20, 101, 20), 2), seed=rng)
    noise, model = _noise_std(truth[0], rows, 30), SignalModel(1, 1)
    variant = partial(
        kf_modcs, noise, model, threshold=4 * noise * np.sqrt(rows), deletion_rule=None
    )
    methods = {
        "KF-CS": variant(modified=False),
        "KF-CS, Algorithm 2": variant(modified=False, restart=True),
        "KF-ModCS": variant(),
        "genie-aided KF": Genie(noise, model, supports(truth)),
    }
    return Trial(
        *observe(truth, gaussian_matrix(rows, SIZE, rng), noise, rng, uniform=True), methods
    )


def stability(effort: Effort) -> list[Chart]:
    return [
        simulate(effort, partial(stability_trial, rows, 130)).nmse(f"n = {rows}")
        for rows in (70, 45)
    ]


def model_2_trial(
    rows: int,
    first: int,
    switching: tuple[float, float],
    snr_db: float,
    variants: dict[str, dict[str, Any]],
    rng: Rng,
) -> Trial:
    truth = markov_support(
        SIZE, 40, first, *switching, decay=0.05, step_variance=_MODEL_2.step_variance, seed=rng
    )
    noise = _noise_std(truth[0], rows, snr_db)
    methods: dict[str, Any] = {
        name: kf_modcs(noise, **settings) for name, settings in variants.items()
    } or _both(noise)
    methods["genie-aided KF"] = Genie(noise, _MODEL_2, supports(truth))
    return Trial(*observe(truth, gaussian_matrix(rows, SIZE, rng), noise, rng), methods)


def addition_rules(effort: Effort) -> list[Chart]:
    charts: list[Chart] = []
    for rows, stated in (
        (70, {"fixed_value": 0.4, "bounds": (0.3, 0.8), "deletion_factor": 0.8}),
        (55, {"fixed_value": 0.3}),
    ):
        variants = {f"addition rule {rule}": stated | {"addition_rule": rule} for rule in (1, 2)}
        charts.append(
            simulate(effort, partial(model_2_trial, rows, 20, (0.0086, 0.1), 25, variants)).nmse(
                f"n = {rows}"
            )
        )
    return charts


def low_snr(effort: Effort) -> list[Chart]:
    charts: list[Chart] = []
    for snr in (20, 15):
        outcome = simulate(effort, partial(model_2_trial, 60, 15, (0.0043, 0.05), snr, {}))
        charts += [outcome.nmse(f"{snr} dB"), outcome.support_errors(f"{snr} dB", "KF-ModCS")]
    return charts


def dcs_amp_trial(own_model: bool, rng: Rng) -> Trial:
    activity, off, decay, rows = 0.04, 0.05, 0.05, 70
    on, step = (
        (activity * off / (1 - activity), decay * (2 - decay)) if own_model else (0.003, 0.25)
    )
    truth = markov_support(
        SIZE,
        30,
        round(activity * SIZE),
        on,
        off,
        decay=decay,
        step_variance=step,
        hidden=own_model,
        uniform=not own_model,
        seed=rng,
    )
    noise = _noise_std(truth[0], rows, 20)
    rivals = [
        DcsAmp(noise, activity, off, variance, decay, damping, round(25 / damping))
        for variance, damping in product((1, step / (decay * (2 - decay))), (1, 0.5))
    ]
    methods = {**_both(noise), "DCS-AMP": rivals}
    return Trial(
        *observe(truth, gaussian_matrix(rows, SIZE, rng), noise, rng, uniform=not own_model),
        methods,
    )


def against_dcs_amp(effort: Effort) -> list[Chart]:
    models = {"DCS-AMP's model": True, "Signal Model 2, uniform": False}
    return [
        simulate(effort, partial(dcs_amp_trial, own)).nmse(title) for title, own in models.items()
    ]


def dynamic_filtering_trial(rng: Rng) -> Trial:
    swaps, noise = dict.fromkeys(range(1, 20), 2), 0.001**0.5
    truth = random_walk(SIZE, 20, {0: 20} | swaps, swaps, step_variance=0.01, seed=rng)
    methods = {
        **_both(noise),
        "BPDN": [partial(bpdn, radius=share * noise * 70**0.5) for share in (0.3, 0.6, 1)],
        "BPDN-DF": [
            BpdnDf(*values) for values in product((0.01, 0.03, 0.09), (0.003, 0.015, 0.06, 0.25))
        ],
        "RWL1-DF": [
            Rwl1Df(0.01, *values, rounds=4)
            for values in product((0.002, 0.006, 0.02), (0.03, 0.1, 0.3))
        ],
    }
    return Trial(*observe(truth, gaussian_matrix(70, SIZE, rng), noise, rng), methods)


def against_dynamic_filtering(effort: Effort) -> list[Chart]:
    return [
        simulate(effort, dynamic_filtering_trial).nmse("20 coefficients, 2 replaced each frame")
    ]


def cskf_trial(step_variance: float, rng: Rng) -> Trial:
    truth = random_walk(
        SIZE,
        20,
        {0: 10},
        step_variance=step_variance,
        entry_variance=100 / 3,
        uniform=True,
        seed=rng,
    )
    noise, model = _noise_std(truth[0], 72, 25), SignalModel(step_variance, 100 / 3)
    methods = {
        **_both(noise),
        "CSKF-1": [Cskf(noise, model, spread**2) for spread in (20, 60, 200, 600)],
        "CSKF-p": [Cskf(noise, model, spread**2, power=0.5) for spread in (600, 2000, 6000, 20000)],
    }
    return Trial(*observe(truth, gaussian_matrix(72, SIZE, rng), noise, rng), methods)


def against_cskf(effort: Effort) -> list[Chart]:
    return [
        simulate(effort, partial(cskf_trial, step)).nmse(title)
        for title, step in (("static", 0), ("dynamic", 1))
    ]
