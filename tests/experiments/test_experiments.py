"""Small, seeded versions of the papers' claims."""

import csv
from functools import partial
from pathlib import Path

import numpy as np
import pytest
from matplotlib.image import imread

from mri_kfcs.experiments import _cardiac, _kf_cs, _kf_modcs
from mri_kfcs.experiments._catalogue import EXPERIMENTS
from mri_kfcs.experiments._trials import Effort, simulate


def nmse_by_frame(trial, *arguments, trials=3):
    return simulate(Effort(trials=trials), partial(trial, *arguments)).nmse("").lines


def test_both_filters_converge_to_the_genie_and_modcs_needs_fewer_samples():
    ample, scarce = (nmse_by_frame(_kf_modcs.stability_trial, rows, 130) for rows in (70, 45))
    for name in ("KF-CS", "KF-ModCS"):
        assert ample[name][-1] < 1.1 * ample["genie-aided KF"][-1]
    assert scarce["KF-ModCS"].mean() < scarce["KF-CS"].mean()


@pytest.mark.slow
def test_simple_cs_fails_where_the_filters_do_not():
    nmse = nmse_by_frame(_kf_cs.comparison_trial, 59, 0.1266)
    assert 0.4 < nmse["CS (Dantzig)"][1:].mean() < 0.7
    assert max(nmse["KF-CS"].mean(), nmse["LS-CS"].mean()) < 0.03


@pytest.mark.slow
def test_ls_cs_breaks_down_before_kf_cs():
    nmse = nmse_by_frame(_kf_cs.comparison_trial, 45, 0.15, trials=5)
    assert nmse["LS-CS"][-8:].mean() > 1.5 * nmse["KF-CS"][-8:].mean()


def test_the_full_kalman_filter_diverges():
    scores = simulate(Effort(trials=3), partial(_kf_cs.icip_trial, 8)).mse("").lines
    assert scores["full KF"][-1] > 1.5 * scores["full KF"][0]
    assert scores["full KF"][-1] > 100 * scores["KF-CS, first support unknown"][-1]


def test_addition_rule_2_beats_rule_1_early_on():
    rules = {f"rule {rule}": {"addition_rule": rule, "fixed_value": 0.4} for rule in (1, 2)}
    nmse = nmse_by_frame(_kf_modcs.model_2_trial, 70, 20, (0.0086, 0.1), 25, rules, trials=5)
    assert nmse["rule 2"][:15].mean() < nmse["rule 1"][:15].mean()


def test_our_rules_miss_less_than_the_papers():
    nmse = nmse_by_frame(_kf_modcs.model_2_trial, 60, 15, (0.0043, 0.05), 20, {})
    assert nmse["KF-ModCS, our rules"][20:].mean() < nmse["KF-ModCS"][20:].mean() / 2


def test_the_command_lists_and_runs(cli, refused):
    assert [line.split()[0] for line in cli("reproduce").out.splitlines()] == list(EXPERIMENTS)
    assert "did you mean 'cardiac'" in refused("reproduce", "cardic", "-o", "out")
    cli("reproduce", "residual-stability", "null-space", "-o", "out", "--quick")
    rows = list(csv.DictReader(Path("out/residual-stability.csv").read_text().splitlines()))
    assert len(rows) == 2 * 2 * 70
    assert np.isfinite([float(row["value"]) for row in rows]).all()
    assert imread("out/null-space.png")[..., :3].std() > 0.05


def test_the_cardiac_run_sets_algorithm_3_beside_its_rivals_with_real_unknowns():
    truth = _cardiac.cut_to_sparse(_cardiac._true_images(None)[:1])
    runs = _cardiac._reconstruct_by_each(truth, 25, 0)
    norms = np.linalg.norm(runs - truth, axis=(2, 3))[:, 0]
    errors = dict(zip(_cardiac._METHOD_NAMES, norms, strict=True))
    assert errors["DCS-AMP, true first support"] < errors["BPDN"] < errors["zero filling"]
