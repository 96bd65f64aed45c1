"""The simulations of the KF-ModCS paper."""

from functools import partial
from itertools import product
from typing import Any

import numpy as np

from mri_kfcs.core import Array
from mri_kfcs.experiments._charts import Chart
from mri_kfcs.experiments._trials import Effort, Rng, Trial, measure, simulate, supports
from mri_kfcs.filters import BpdnDf, Cskf, DcsAmp, Genie, Rwl1Df, SignalModel, kf_modcs
from mri_kfcs.simulation import gaussian_matrix, markov_support, random_walk
from mri_kfcs.solvers import bpdn

SIZE = 256  # the paper's m unknowns
_MODEL_2 = SignalModel(0.05**2 * 39, 1, decay=0.05)  # its Signal Model 2


def _noise_std_for_snr(first_frame: Array, rows: int, snr_db: float) -> float:
    """Return the noise level at which `rows` samples of the first frame have this SNR."""
    return float(np.linalg.norm(first_frame) / np.sqrt(rows) * 10 ** (-snr_db / 20))


def _algorithm_3_variants(noise_std: float) -> dict[str, Any]:
    """Return Algorithm 3 with its own rules, whose thresholds drift upwards, and with ours."""
    ours = kf_modcs(noise_std, addition_rule=1, fixed_value=0.3, deletion_threshold=3 * noise_std)
    return {"KF-ModCS": kf_modcs(noise_std), "KF-ModCS, our rules": ours}


def stability_trial(rows: int, frames: int, rng: Rng) -> Trial:
    """Draw a trial of KF-CS, KF-ModCS and the genie, on a support that only grows."""
    truth = random_walk(SIZE, frames, {0: 10} | dict.fromkeys(range(20, 101, 20), 2), seed=rng)
    noise_std = _noise_std_for_snr(truth[0], rows, 30)
    model = SignalModel(step_variance=1, entry_variance=1)
    variant = partial(
        kf_modcs, noise_std, model, threshold=4 * noise_std * np.sqrt(rows), deletion_rule=None
    )
    methods = {
        "KF-CS": variant(modified=False),
        "KF-CS, Algorithm 2": variant(modified=False, restart=True),
        "KF-ModCS": variant(),
        "genie-aided KF": Genie(noise_std, model, supports(truth)),
    }
    return measure(truth, gaussian_matrix(rows, SIZE, rng), noise_std, rng, methods, uniform=True)


def stability(effort: Effort) -> list[Chart]:
    """Chart the paper's Fig. 1: convergence to the genie-aided filter, at 70 and 45 samples."""
    return [
        simulate(effort, partial(stability_trial, rows, 130)).nmse(f"n = {rows}")
        for rows in (70, 45)
    ]


def model_2_trial(
    rows: int,
    first_sparsity: int,
    switching: tuple[float, float],
    snr_db: float,
    variants: dict[str, dict[str, Any]],
    rng: Rng,
) -> Trial:
    """Draw a trial of Signal Model 2, in which coefficients switch on and off at random.

    `switching` holds those two probabilities. `variants` gives the arguments of `kf_modcs` for each
    method; if it is empty, Algorithm 3 runs with the paper's rules and with ours. The signal starts
    with `first_sparsity` coefficients on.
    """
    truth = markov_support(
        SIZE,
        40,
        first_sparsity,
        *switching,
        decay=0.05,
        step_variance=_MODEL_2.step_variance,
        seed=rng,
    )
    noise_std = _noise_std_for_snr(truth[0], rows, snr_db)
    methods = {name: kf_modcs(noise_std, **settings) for name, settings in variants.items()}
    if not methods:
        methods = _algorithm_3_variants(noise_std)
    methods["genie-aided KF"] = Genie(noise_std, _MODEL_2, supports(truth))
    return measure(truth, gaussian_matrix(rows, SIZE, rng), noise_std, rng, methods)


def addition_rules(effort: Effort) -> list[Chart]:
    """Chart the paper's Fig. 2: the NMSE of its two addition rules, at 70 and 55 samples."""
    charts: list[Chart] = []
    for rows, stated in (
        (70, {"fixed_value": 0.4, "bounds": (0.3, 0.8), "deletion_factor": 0.8}),
        (55, {"fixed_value": 0.3}),
    ):
        variants = {f"addition rule {rule}": stated | {"addition_rule": rule} for rule in (1, 2)}
        outcome = simulate(effort, partial(model_2_trial, rows, 20, (0.0086, 0.1), 25, variants))
        charts.append(outcome.nmse(f"n = {rows}"))
    return charts


def low_snr(effort: Effort) -> list[Chart]:
    """Chart the paper's Fig. 3: the NMSE and the support errors at 20 and 15 dB."""
    charts: list[Chart] = []
    for snr in (20, 15):
        outcome = simulate(effort, partial(model_2_trial, 60, 15, (0.0043, 0.05), snr, {}))
        charts += [outcome.nmse(f"{snr} dB"), outcome.support_errors(f"{snr} dB", "KF-ModCS")]
    return charts


def dcs_amp_trial(own_model: bool, rng: Rng) -> Trial:
    """Draw a trial against DCS-AMP, on that method's `own_model` or on a uniform Signal Model 2."""
    rows = 70
    activity = 0.04
    switch_off = 0.05
    decay = 0.05
    switch_on = activity * switch_off / (1 - activity) if own_model else 0.003
    step_variance = decay * (2 - decay) if own_model else 0.25
    truth = markov_support(
        SIZE,
        30,
        round(activity * SIZE),
        switch_on,
        switch_off,
        decay=decay,
        step_variance=step_variance,
        hidden=own_model,
        uniform=not own_model,
        seed=rng,
    )
    noise_std = _noise_std_for_snr(truth[0], rows, 20)
    steady_variance = step_variance / (decay * (2 - decay))
    rivals = [
        DcsAmp(noise_std, activity, switch_off, variance, decay, damping, round(25 / damping))
        for variance, damping in product((1, steady_variance), (1, 0.5))
    ]
    methods = {**_algorithm_3_variants(noise_std), "DCS-AMP": rivals}
    matrix = gaussian_matrix(rows, SIZE, rng)
    return measure(truth, matrix, noise_std, rng, methods, uniform=not own_model)


def against_dcs_amp(effort: Effort) -> list[Chart]:
    """Chart the paper's Figs. 6a and 6b: Algorithm 3 against DCS-AMP, on two signal models."""
    models = {"DCS-AMP's model": True, "Signal Model 2, uniform": False}
    return [
        simulate(effort, partial(dcs_amp_trial, own)).nmse(title) for title, own in models.items()
    ]


def dynamic_filtering_trial(rng: Rng) -> Trial:
    """Draw a trial against BPDN, BPDN-DF and RWL1-DF: 2 of 20 coefficients are replaced a frame."""
    swaps = dict.fromkeys(range(1, 20), 2)
    noise_std = 0.001**0.5
    truth = random_walk(SIZE, 20, {0: 20} | swaps, swaps, step_variance=0.01, seed=rng)
    methods = {
        **_algorithm_3_variants(noise_std),
        "BPDN": [partial(bpdn, radius=share * noise_std * 70**0.5) for share in (0.3, 0.6, 1)],
        "BPDN-DF": [
            BpdnDf(*values) for values in product((0.01, 0.03, 0.09), (0.003, 0.015, 0.06, 0.25))
        ],
        "RWL1-DF": [
            Rwl1Df(0.01, *values, rounds=4)
            for values in product((0.002, 0.006, 0.02), (0.03, 0.1, 0.3))
        ],
    }
    return measure(truth, gaussian_matrix(70, SIZE, rng), noise_std, rng, methods)


def against_dynamic_filtering(effort: Effort) -> list[Chart]:
    """Chart the paper's Fig. 7: Algorithm 3 against BPDN-DF and RWL1-DF."""
    return [
        simulate(effort, dynamic_filtering_trial).nmse("20 coefficients, 2 replaced each frame")
    ]


def cskf_trial(step_variance: float, rng: Rng) -> Trial:
    """Draw a trial against CSKF-1 and CSKF-p, on a random walk of 10 fixed coefficients."""
    truth = random_walk(
        SIZE,
        20,
        {0: 10},
        step_variance=step_variance,
        entry_variance=100 / 3,
        uniform=True,
        seed=rng,
    )
    noise_std = _noise_std_for_snr(truth[0], 72, 25)
    model = SignalModel(step_variance, 100 / 3)
    methods = {
        **_algorithm_3_variants(noise_std),
        "CSKF-1": [Cskf(noise_std, model, std**2) for std in (20, 60, 200, 600)],
        "CSKF-p": [Cskf(noise_std, model, std**2, power=0.5) for std in (600, 2000, 6000, 20000)],
    }
    return measure(truth, gaussian_matrix(72, SIZE, rng), noise_std, rng, methods)


def against_cskf(effort: Effort) -> list[Chart]:
    """Chart the paper's Fig. 8: Algorithm 3 against CSKF, on a static and a dynamic signal."""
    return [
        simulate(effort, partial(cskf_trial, step)).nmse(title)
        for title, step in (("static", 0), ("dynamic", 1))
    ]
