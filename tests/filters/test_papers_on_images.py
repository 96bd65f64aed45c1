"""The published methods on operators, against dense matrices and against zero filling."""

import numpy as np
import pytest
from helpers import acquire, dft_matrix, heart, nmse_db, noise

import mri_kfcs
from mri_kfcs import filters, reconstruct
from mri_kfcs.core import Frame
from mri_kfcs.experiments._cardiac import cut_to_sparse
from mri_kfcs.filters import FullMeasurement
from mri_kfcs.filters._catalogue import TrackerSettings
from mri_kfcs.filters.papers._algorithm_3 import KfModCsExact
from mri_kfcs.filters.papers._operator_state import OBSERVATION_VARIANCE, Gaussian, Moments
from mri_kfcs.filters.papers._state import Observation, State
from mri_kfcs.filters.papers._wavelet_model import Basis, Sensing
from mri_kfcs.operators import Coils
from mri_kfcs.simulation._coils import coil_maps
from mri_kfcs.solvers import LinearMap, lasso, soft_threshold

PUBLISHED = ["kf-modcs-exact", "kf-cs", "ls-cs", "modcs", "bpdn-df", "rwl1-df", "dcs-amp"]


class SmallProblem:
    """A frame's A = H Φ, both as operators and as a matrix made of the DFT's."""

    def __init__(self, shape, coils, mask):
        self.basis, self.mask, self.maps = (
            Basis(shape, TrackerSettings()),
            mask,
            coil_maps(shape, coils),
        )
        units = np.eye(mask.size, dtype="F").reshape(-1, *shape)
        synthesis = np.array([self.basis.synthesise(unit).ravel() for unit in units]).T
        fourier = np.kron(*map(dft_matrix, shape))[mask.ravel()]
        self.matrix = np.vstack([fourier * coil.ravel() for coil in self.maps]) @ synthesis

    def measurement(self, samples):
        frame = Frame(samples.reshape(len(self.maps), -1).astype("F"), self.mask.shape, self.mask)
        return FullMeasurement.of(frame, Coils(self.maps))

    def dense_update(self, prior, samples):
        support = np.flatnonzero(prior.support)
        state = State(prior.mean.ravel(), support, np.diag(prior.variance.ravel()[support]))
        observation = Observation(LinearMap.of(self.matrix), samples, OBSERVATION_VARIANCE)
        return state.updated(observation)


@pytest.mark.parametrize(("shape", "coils"), [((16, 16), 1), ((13, 18), 3)])
def test_the_update_on_operators_is_the_dense_kalman_update(rng, shape, coils):
    problem = SmallProblem(shape, coils, rng.random(shape) < 0.4)
    support = rng.random(shape) < 0.3
    variance = rng.uniform(1, 100, shape).astype("f")
    prior = Gaussian(10 * noise(rng, *shape) * support, variance * support)
    samples = 10 * noise(rng, len(problem.matrix)).astype(complex)
    mean = prior.updated_mean(Sensing(problem.basis, problem.measurement(samples)), steps=40)
    assert nmse_db(mean.ravel(), problem.dense_update(prior, samples).mean) < -50
    assert not mean[~support].any()


@pytest.mark.parametrize(("share_sampled", "tolerance"), [(1, 1e-3), (0.4, 0.3)])
def test_the_updated_variance_is_near_the_dense_covariances_diagonal(rng, share_sampled, tolerance):
    problem = SmallProblem((16, 16), 1, rng.random((16, 16)) < share_sampled)
    prior = Gaussian(np.zeros((16, 16), "F"), np.full((16, 16), 20, "f"))
    samples = np.zeros(len(problem.matrix), complex)
    variance = prior.updated_variance(Sensing(problem.basis, problem.measurement(samples)))
    exact = np.diag(problem.dense_update(prior, samples).covariance).real
    np.testing.assert_allclose(variance.ravel(), exact, rtol=tolerance)


def test_modified_cs_on_operators_converges_to_the_dense_weighted_lasso(rng):
    problem = SmallProblem((12, 12), 2, rng.random((12, 12)) < 0.6)
    samples = 3 * noise(rng, len(problem.matrix))
    explained, weights = noise(rng, 12, 12), (rng.random((12, 12)) > 0.1).astype("f")
    sensing = Sensing(problem.basis, problem.measurement(samples))
    found = sensing.sparse_fit(lambda x: soft_threshold(x, weights), 300, explained)
    exact = lasso(problem.matrix, samples - problem.matrix @ explained.ravel(), weights.ravel())
    assert nmse_db(found.ravel(), exact) < -40


def test_a_variance_is_the_mean_energy_of_the_values_seen_in_its_band(rng):
    basis, seen = Basis((16, 16), TrackerSettings()), rng.random((16, 16)) < 0.5
    values = np.where(basis.is_detail, 2, 10j) * np.where(seen, 1, 99)
    variance = Moments.empty((16, 16)).including(values, seen).variance(basis)
    np.testing.assert_allclose(variance[seen], np.where(basis.is_detail, 4, 100)[seen], rtol=1e-4)


def test_algorithm_3_on_operators_tracks_what_the_literal_filter_does(rng):
    mask = rng.random((16, 16)) < 0.5
    mask[5:12, 5:12] = True
    problem = SmallProblem((16, 16), 1, mask)
    x = np.zeros(256, complex)
    x[rng.choice(256, 12, replace=False)] = 300 * np.exp(2j * np.pi * rng.random(12))
    literal, operators = (
        filters.kf_modcs(1.0, threshold=3, deletion_threshold=3),
        KfModCsExact((16, 16), TrackerSettings()),
    )
    for time in range(12):
        x = x + 3 * noise(rng, 256) * (x != 0)
        if time == 3:
            x[np.flatnonzero(x)[0]], x[np.flatnonzero(x == 0)[-1]] = 0, 300
        samples = problem.matrix @ x + noise(rng, len(problem.matrix))
        dense = literal.step(problem.matrix, samples)
        estimate = operators.step(problem.measurement(samples))
    assert nmse_db(operators.coefficients.ravel(), dense) < -35
    assert operators.support.ravel()[x != 0].all()
    assert estimate.support_size == np.count_nonzero(operators.coefficients)


@pytest.mark.parametrize(
    "sampling",
    [
        {"mask": "lines", "acceleration": 4, "coils": 1},
        {"mask": "radial", "acceleration": 5, "coils": 4},
    ],
)
def test_no_published_method_is_behind_zero_filling_or_warns(sampling, caplog, tmp_path):
    mri_kfcs.simulate("heart", tmp_path / "in.h5", size=45, frames=6, **sampling)
    plain, *errors = (
        reconstruct(tmp_path / "in.h5", method=method).metrics["nmse_db"][2:].mean()
        for method in ["zero-filled", *PUBLISHED]
    )
    assert max(errors) < plain + 0.3
    assert errors[0] < plain - 2
    assert not caplog.records


def test_algorithm_3_takes_a_large_image_and_shows_its_support():
    result = reconstruct(**acquire(heart(3, (101, 128)), coils=2), method="kf-modcs-exact")
    size, added, deleted = (result.metrics[n] for n in ("support_size", "additions", "deletions"))
    np.testing.assert_array_equal(size, np.cumsum(added - deleted))
    assert result.metrics["nmse_db"][-1] < -15


@pytest.mark.parametrize("snr_db", [25, 45])
def test_algorithm_3_recovers_images_as_sparse_as_the_papers(snr_db):
    truth = cut_to_sparse(np.abs(heart(10, (64, 64)))).astype("F")
    scan = acquire(truth, mask="points", acceleration=1 / 0.3, fixed=True, snr_db=snr_db)
    assert nmse_db(reconstruct(**scan, method="kf-modcs-exact").image[5:], truth[5:]) < -24


def test_the_null_space_solver_takes_the_cs_steps_place():
    scan = acquire(heart(2, (16, 16)), mask="points", acceleration=2)
    usual, null_space = (
        reconstruct(**scan, method="kf-modcs-exact", sparse_solver=solver).image
        for solver in ("bpdn", "null-space")
    )
    assert not np.array_equal(usual, null_space)
    assert nmse_db(null_space, scan["truth"]) < nmse_db(usual, scan["truth"]) + 3
