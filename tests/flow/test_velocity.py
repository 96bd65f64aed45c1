"""The steps of the velocity estimate, against dense matrices and readouts made one by one."""

from dataclasses import replace

import beating_scans
import numpy as np
import pytest
from beating_scans import MAPS, SIZE, X, Y
from helpers import noise, to_kspace
from writers import write_mrd

from mri_kfcs import reconstruct
from mri_kfcs.flow import FlowPair, FlowSolver
from mri_kfcs.flow._gauss_newton import Iterate, gauss_newton_step
from mri_kfcs.flow._prior import Prior, RandomField
from mri_kfcs.flow._tuning import TUNING
from mri_kfcs.flow._within_frame import at_mean_velocity
from mri_kfcs.operators import CartesianEncoding, Coils

IMAGE = (30 / (1 + np.exp(25 * (np.hypot(Y, X) - 0.85)))).astype("F")
PROFILE = np.maximum(1 - (np.hypot(Y - 0.3, X + 0.2) / 0.2) ** 2, 0)  # 2.4 pixels in radius
FRAME_MS = 60


def pair_of(phase_at, time, lines, rng=None):
    """Read `lines` in the order given, each with the phase of its moment, counted in frames."""
    moments = time + (np.arange(len(lines)) + 0.5) / len(lines) - 0.5
    mask, times_ms = np.zeros((SIZE, SIZE), bool), np.zeros((SIZE, SIZE))
    kspace = np.array([to_kspace(MAPS * IMAGE)] * 2, "F")
    for line, moment in zip(lines, moments, strict=True):
        mask[line], times_ms[line] = True, FRAME_MS * moment
        kspace[1, :, line] = to_kspace(MAPS * IMAGE * np.exp(1j * phase_at(moment)))[:, line]
    if rng:
        kspace += noise(rng, *kspace.shape)
    encoding = CartesianEncoding(Coils(MAPS.astype("F")), mask)
    first, encoded = ((encoding, encoding.adjoint_by_set(each[:, mask])) for each in kspace)
    return FlowPair(IMAGE[None], first, encoded, times_ms[mask])


def finished(work):
    while True:
        try:
            next(work)
        except StopIteration as end:
            return end.value


def dense(field):
    shape = field.curvature(1).shape
    units = np.eye(np.prod(shape), dtype="f")
    return np.transpose([field.expand(unit.reshape(shape)).ravel() for unit in units])


@pytest.mark.parametrize("width", [0, 0.9, 2.5])
def test_a_random_field_has_its_stated_variance(width):
    scale = np.random.default_rng(0).uniform(1, 2, (9, 12))
    matrix = dense(RandomField(scale, width, 0.3))
    np.testing.assert_allclose(np.linalg.norm(matrix.real, axis=1), scale.ravel(), rtol=1e-5)
    np.testing.assert_allclose(np.linalg.norm(matrix.imag, axis=1), 0.3 * scale.ravel(), rtol=1e-5)


def test_a_gauss_newton_step_is_the_linearised_posterior_mean(monkeypatch):
    monkeypatch.setattr("mri_kfcs.flow._gauss_newton.TUNING", replace(TUNING, steps=150))
    rng, shape = np.random.default_rng(1), (8, 10)
    maps, mask = noise(rng, 2, *shape) / 2, rng.random(shape) < 0.5
    image, last_image, mean_image = 2 + noise(rng, 3, *shape)
    last_phase, background = 0.3 * noise(rng, *shape), rng.normal(size=shape).astype("f")
    samples = noise(rng, 2, 2, mask.sum())
    scales = rng.uniform(0.3, 1, (3, *shape)).astype("f")
    fields = RandomField(scales[0]), RandomField(scales[1], 2, 0.2), RandomField(scales[2], 1, 0.2)
    encoding = CartesianEncoding(Coils(maps), mask)
    pair = FlowPair(image[None], *((encoding, encoding.adjoint_by_set(own)) for own in samples))
    last = Iterate(last_image[None], last_phase)
    ours = gauss_newton_step(pair, last, background, Prior(mean_image, *fields))

    pixels = np.eye(mask.size).reshape(-1, 1, *shape)
    sense = to_kspace(maps * pixels)[..., mask].reshape(mask.size, -1).T
    turned = sense * np.exp(1j * (last_phase + background)).ravel()
    by_phase = turned * 1j * last_image.ravel()
    of_image, of_phase = dense(fields[0]), np.hstack([dense(field) for field in fields[1:]])
    model = np.block(
        [[sense @ of_image, 0 * sense @ of_phase], [turned @ of_image, by_phase @ of_phase]]
    )
    at_prior_mean = np.vstack([sense, turned]) @ mean_image.ravel()
    at_prior_mean[len(sense) :] -= by_phase @ last_phase.ravel()
    hessian = (model.conj().T @ model).real + np.eye(model.shape[1])
    best = np.linalg.solve(hessian, (model.conj().T @ (samples.ravel() - at_prior_mean)).real)
    change, phase = np.split(best, [of_image.shape[1]])
    # The solver stops at a thousandth of its first residual.
    np.testing.assert_allclose(ours.phase.ravel(), of_phase @ phase, atol=0.02)
    np.testing.assert_allclose(ours.image[0].flat, mean_image.flat + of_image @ change, atol=0.02)


def test_readouts_are_brought_to_their_frames_mean_velocity():
    def phase_at(moment):
        return PROFILE * (1.5 + 0.3 * moment - 0.6 * moment**2)

    lines = np.random.default_rng(2).permutation(SIZE)
    pairs = [pair_of(phase_at, time, lines) for time in (-1, 0, 1)]
    means = [phase_at(time) - PROFILE * 0.6 / 12 for time in (-1, 0, 1)]
    steady = pair_of(lambda _: means[1], 0, lines).encoded[1]
    image = IMAGE * np.exp(1j * means[1])
    corrected = at_mean_velocity(pairs, means, image).encoded[1]
    assert np.linalg.norm(corrected - steady) < 0.1 * np.linalg.norm(pairs[1].encoded[1] - steady)

    for times_ms in (None, pairs[1].acquired_ms):  # unknown, or interleaved as in a cine
        others = [replace(pair, acquired_ms=times_ms) for pair in pairs]
        assert at_mean_velocity(others, means, image) is others[1]


def test_a_small_vessels_peak_is_its_frames_mean_and_not_the_moment_of_the_central_lines():
    def pulse(moment):
        return 2 * np.cos(np.pi * moment / 5) ** 4

    rng, pairs = np.random.default_rng(3), []
    for time in range(16):
        lines = np.union1d(np.arange(time % 3, SIZE, 3), [SIZE // 2])
        pairs.append(pair_of(lambda moment: PROFILE * pulse(moment), time, lines, rng))
    phases = np.array([estimate.phase for estimate in finished(FlowSolver().solve(pairs))])
    true = pulse(np.linspace(-0.5, 0.5, 99)).mean() * PROFILE.sum()
    assert phases[[5, 10]][:, PROFILE > 0].sum(axis=1).mean() == pytest.approx(true, rel=0.03)


@pytest.mark.parametrize("offline", [False, True])
def test_a_frame_that_lost_its_encoded_readouts_has_an_unknown_velocity(offline, tmp_path):
    xml, items = beating_scans.scan("flow", 8)
    kept = [item for item in items if (item.idx.repetition, item.idx.set) != (5, 1)]
    velocity = reconstruct(write_mrd(tmp_path / "in.mrd", xml, kept), offline=offline).velocity
    assert np.isnan(velocity[1, 5]).all()
    assert np.isfinite(velocity[1, [4, 6]]).all()


def test_the_solver_is_told_when_a_files_readouts_were_taken(tmp_path, monkeypatch):
    times_ms = []

    def record(pairs, *rest):
        times_ms.append(pairs[1].acquired_ms.mean())
        return at_mean_velocity(pairs, *rest)

    monkeypatch.setattr("mri_kfcs.flow._velocity.at_mean_velocity", record)
    reconstruct(write_mrd(tmp_path / "in.mrd", *beating_scans.scan("flow", 8)), offline=True)
    np.testing.assert_allclose(np.diff(times_ms), [beating_scans.PERIOD_MS] * 5, rtol=0.01)
