from functools import partial

import numpy as np
import pylops
import pytest
from helpers import acquire, heart, nmse_db, noise, write_scan
from scipy.stats import norm

from mri_kfcs import filters, reconstruct
from mri_kfcs.experiments._cardiac import cut_to_sparse
from mri_kfcs.filters import SignalModel
from mri_kfcs.filters.papers._addition import SingularValue, default_fixed_value
from mri_kfcs.filters.papers._state import Observation
from mri_kfcs.simulation import bounded_power, gaussian_matrix, markov_support, random_walk
from mri_kfcs.solvers import null_space_kalman
from mri_kfcs.solvers._linear_map import LinearMap

NOISE, MODEL = 0.02, SignalModel(0.01, 4)
VARIANTS = {
    "algorithm 1": partial(filters.kf_modcs, NOISE, MODEL),
    "algorithm 3": partial(filters.kf_modcs, NOISE),
    "rules 1": partial(filters.kf_modcs, NOISE, addition_rule=1, deletion_rule=1),
    "kf-cs 2": partial(filters.kf_modcs, NOISE, MODEL, modified=False, restart=True),
    "2008": partial(filters.kf_cs_2008, NOISE, MODEL, 0.1, rounds=3),
    "2009": partial(filters.kf_cs_2009, NOISE, MODEL, final_least_squares=True),
    "ls-cs": partial(filters.kf_cs_2009, NOISE, None),
    "residual": partial(filters.kf_cs_residual, NOISE, MODEL, 0.1, deletion_threshold=0.05),
    "null-space": partial(
        filters.kf_cs_residual, NOISE, MODEL, 0.2, solver=partial(null_space_kalman, iterations=300)
    ),
    "modcs": partial(filters.ModifiedCs, NOISE),
    "bpdn-df": partial(filters.BpdnDf, 0.02, 0.01),
    "rwl1-df": partial(filters.Rwl1Df, 0.02, 0.005, 0.1, 3),
    "dcs-amp": partial(filters.DcsAmp, NOISE, 0.1, 0.02, 4, 0.01, 0.7),
    "cskf-1": partial(filters.Cskf, NOISE, MODEL, 30.0),
    "cskf-p": partial(filters.Cskf, NOISE, MODEL, 3000.0, 0.5),
}


def track(method, sensing, truth, rng):
    draw = partial(noise, rng) if np.iscomplexobj(truth) else rng.standard_normal
    return np.array(
        [method.step(sensing, sensing @ x + NOISE * draw(sensing.shape[0])) for x in truth]
    )


@pytest.mark.parametrize("name", VARIANTS)
@pytest.mark.parametrize(
    "phase", [1, np.exp(1j * np.arange(64))], ids=["real matrix", "complex operator"]
)
def test_every_variant_follows_a_growing_support(name, phase, rng):
    truth = random_walk(64, 8, {0: 4, 3: 1}, step_variance=0.01, entry_variance=4, seed=3)
    matrix = gaussian_matrix(36, 64) * phase
    sensing = matrix if np.isrealobj(matrix) else pylops.MatrixMult(matrix, dtype=complex)
    truth = truth * phase
    estimates = track(VARIANTS[name](), sensing, truth, rng)
    assert nmse_db(estimates[5:], truth[5:]) < -17


def test_the_reduced_filter_equals_the_papers_full_equations(rng):
    model = SignalModel(0.3, 2, decay=0.1)
    matrix = noise(rng, 8, 20).astype(complex)
    supports = [[1, 5], [1, 5, 7], [1, 5, 7], [5, 7, 9]]
    genie = filters.Genie(0.5, model, supports)
    x = np.zeros(20)
    covariance = np.zeros((20, 20))
    before = np.zeros(20, bool)
    for support in supports:
        on = np.isin(np.arange(20), support)
        y = noise(rng, 8)
        x = 0.9 * on * x
        process_noise = np.diag(0.3 * (on & before) + 2 * (on & ~before))
        covariance = 0.81 * np.outer(on, on) * covariance + process_noise
        innovation_covariance = matrix @ covariance @ matrix.conj().T + 0.25 * np.eye(8)
        gain = covariance @ matrix.conj().T @ np.linalg.inv(innovation_covariance)
        x = x + gain @ (y - matrix @ x)
        covariance = (np.eye(20) - gain @ matrix) @ covariance
        before = on
        np.testing.assert_allclose(genie.step(matrix, y), x, atol=1e-9)


def test_only_support_columns_of_an_operator_are_formed(rng):
    matrix = gaussian_matrix(60, 2000)
    formed = set()

    def forward(x):
        if np.count_nonzero(x) == 1:
            formed.update(np.flatnonzero(x))
        return matrix @ x

    sensing = pylops.FunctionOperator(forward, matrix.T.dot, 60, 2000)
    truth = random_walk(2000, 4, {0: 3}, step_variance=0.01, entry_variance=4, seed=1)
    assert nmse_db(track(filters.kf_modcs(NOISE), sensing, truth, rng), truth) < -20
    assert 3 <= len(formed) < 100


def test_addition_rule_1_stops_at_the_singular_value(rng):
    matrix = gaussian_matrix(30, 60)
    estimate = rng.normal(size=60)
    support = np.array([3, 8])
    observation = Observation(LinearMap.of(matrix), np.zeros(30), 1)
    added = SingularValue(1, 0.4)(observation, support, estimate)
    order = [i for i in np.argsort(-np.abs(estimate)) if i not in support]
    smallest = [
        np.linalg.svd(matrix[:, [3, 8, *order[:n]]])[1][-1] for n in (len(added), len(added) + 1)
    ]
    assert list(added) == order[: len(added)]
    assert smallest[0] >= 0.4 > smallest[1]
    assert [default_fixed_value(v) for v in (0.2, 0.21, 0.25, 0.26, 0.3)] == pytest.approx(
        [0.7, 0.6, 0.5, 0.4, 0.3]
    )


def test_algorithm_3_learns_the_variances(rng):
    truth = random_walk(128, 40, {0: 10}, step_variance=0.04, entry_variance=25, seed=2)
    learner = filters.kf_modcs(NOISE)
    track(learner, gaussian_matrix(70, 128), truth, rng)
    assert learner.model.step_variance == pytest.approx(0.04, rel=0.35)


def test_zero_coefficients_are_deleted_and_constant_ones_keep_their_value(rng):
    truth = np.zeros((12, 64))
    truth[:, 1] = 3  # constant
    truth[:4, 2] = 2  # falls to zero
    truth[:, 3] = 2 + (-1) ** np.arange(12)  # keeps moving
    method = filters.kf_cs_2008(
        NOISE, SignalModel(1, 9), 0.1, known_support=[1, 2, 3], constant=0.05
    )
    last = track(method, gaussian_matrix(36, 64), truth, rng)[-1]
    assert list(method.support) == [3]
    assert (last[1], last[2]) == (pytest.approx(3, abs=0.1), 0)


def test_detection_delay_is_the_first_that_meets_the_risk():
    delay = filters.detection_delay(0.5, 2.0, 3, 0.1)
    chances = [
        (2 * norm.sf(np.sqrt(4 * 0.5 / (2.0 * (wait + 1))))) ** 3 for wait in (delay - 1, delay)
    ]
    assert chances[0] < 0.9 <= chances[1]


def test_signal_models_keep_their_schedules():
    walk = random_walk(50, 6, {0: 5, 2: 3}, {4: 2}, seed=1)
    assert np.count_nonzero(walk, axis=1).tolist() == [5, 5, 8, 8, 6, 6]
    np.testing.assert_array_equal(walk, random_walk(50, 6, {0: 5, 2: 3}, {4: 2}, seed=1))
    support_sizes = np.count_nonzero(bounded_power(200, 11, 20, 2), axis=1)
    assert support_sizes.tolist() == [20, 22, 22, 22, 22, 22, 22, 22, 20, 22, 22]
    on = markov_support(256, 400, 20, 0.0086, 0.1, decay=0.05, step_variance=0.1) != 0
    assert on.sum(axis=1).mean() == pytest.approx(20, abs=3)
    assert (on[:-1] & ~on[1:]).sum() / on[:-1].sum() == pytest.approx(0.1, abs=0.02)


@pytest.mark.parametrize(
    "method", ["kf-modcs-exact", "kf-cs", "ls-cs", "modcs", "bpdn-df", "rwl1-df", "dcs-amp"]
)
def test_each_published_method_works_on_images_without_flags(method):
    scan = acquire(heart(4, (32, 32)), mask="points", acceleration=2, fixed=True, snr_db=25)
    assert nmse_db(reconstruct(**scan, method=method).image, scan["truth"]) < -10


def test_the_dense_solver_refuses_a_large_problem_and_names_the_remedy(refused):
    write_scan("big.h5", acquire(heart(1, (128, 128))))
    dense = "--method", "kf-modcs-exact", "--sparse-solver", "null-space"
    assert "leave it out" in refused("reconstruct", "big.h5", "-o", "out.h5", *dense)


def sparse_scan(snr_db):
    """Scan a disc that crosses the image, cut to its largest tenth of coefficients."""
    y, x = np.mgrid[:32, :32]
    moving = [0.2 + (np.hypot(y - 16, x - 8 - 1.5 * t) < 4) for t in range(10)]
    truth = cut_to_sparse(np.array(moving, "F")).astype("F")
    return acquire(truth, mask="points", acceleration=2, fixed=True, snr_db=snr_db)


def test_algorithm_3_follows_a_moving_object_and_gains_from_a_higher_snr():
    noisy, clean = (
        reconstruct(**sparse_scan(db), method="kf-modcs-exact").metrics for db in (20, 35)
    )
    assert clean["additions"][1:].all() and clean["deletions"][2:].any()
    assert clean["nmse_db"][3:].max() < -20
    assert clean["nmse_db"][3:].mean() < noisy["nmse_db"][3:].mean() - 4


def test_dcs_amp_does_not_take_repeated_aliasing_for_evidence():
    scan = acquire(np.repeat(heart(1, (32, 32)), 8, axis=0), mask="points", fixed=True)
    errors = reconstruct(**scan, method="dcs-amp").metrics["nmse_db"]
    assert errors[-1] < errors[0] + 0.5


def test_a_known_support_may_be_a_boolean_mask(rng):
    matrix, signal = rng.normal(size=(8, 20)), np.zeros(20)
    signal[[3, 17]] = 2, -1
    estimate = filters.Genie(0.01, None, [signal != 0]).step(matrix, matrix @ signal)
    np.testing.assert_allclose(estimate, signal, atol=1e-6)
