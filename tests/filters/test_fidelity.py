"""What people measure survives, and a change of contrast is no fault."""

import events
import numpy as np
import pytest
from helpers import acquire, heart, nmse_db, noise, without

from mri_kfcs import reconstruct, simulate
from mri_kfcs.core import Frame
from mri_kfcs.filters import TUNING, FullMeasurement
from mri_kfcs.filters._refit import refit_on_support
from mri_kfcs.filters._tuning import Penalty, Refit
from mri_kfcs.filters.offline._weights import add_weaker_components, to_weights
from mri_kfcs.operators import Coils
from mri_kfcs.simulation._canvas import Canvas


def shares_kept(trial, sampling, **settings):
    series, measure = trial
    scans = [acquire(images.astype("F"), coils=4, **sampling) for images in series]
    images = [np.abs(reconstruct(**scan, **settings).image) for scan in scans]
    return measure(images, [np.abs(images) for images in series])


LINES = {"mask": "golden", "acceleration": 8, "snr_db": 20}


@pytest.fixture(scope="module")
def speech():
    return events.speech(heart(26, (48, 48), "vocal-tract"), reach=1)


def test_offline_keeps_a_closure_a_slit_and_a_trill(speech):
    found = shares_kept(speech, {"mask": "points", "acceleration": 8, "snr_db": 20}, offline=True)
    assert 0.8 < min(found.values()) <= max(found.values()) < 1.1, found


def test_offline_keeps_the_filling_of_a_heart():
    found = shares_kept(events.filling(48), LINES, offline=True)
    assert 0.75 < min(found.values()) <= max(found.values()) < 1.1, found


@pytest.mark.parametrize("offline", [True, False])
def test_less_smoothing_keeps_more_of_brief_events(speech, offline):
    little, much = (shares_kept(speech, LINES, offline=offline, smoothing=s) for s in (0.3, 5))
    assert np.mean(list(little.values())) > np.mean(list(much.values())) + 0.05, (little, much)


@pytest.mark.parametrize("offline", [True, False])
def test_more_smoothing_leaves_less_noise_in_a_still_image(offline):
    scan = acquire(np.repeat(heart(1), 16, axis=0), coils=4, snr_db=15)
    results = [reconstruct(**scan, offline=offline, smoothing=s) for s in (0.3, 3)]
    little, much = (np.std(np.diff(result.image[8:], axis=0)) for result in results)
    assert much < 0.8 * little
    assert [result.attributes["smoothing"] for result in results] == [0.3, 3]


def test_the_refit_solves_its_least_squares_problem_and_leaves_still_pixels_alone():
    rng, shape = np.random.default_rng(0), (8, 8)
    mask = np.zeros(shape, bool)
    mask[4] = True
    assert mask.mean() <= TUNING.usual_share
    measurement = FullMeasurement.of(
        Frame.from_grid(noise(rng, *shape), mask), Coils.uniform(shape)
    )
    energy = rng.uniform(0, 4, shape).astype("f") * (np.arange(8) < 5)
    image = noise(rng, 1, *shape)
    refit = Refit(threshold=2, variance=9, steps=20, blur=1)
    found = refit_on_support(measurement, measurement.gradient(image), energy.astype("f"), refit)

    pixels = np.eye(64, dtype="F").reshape(64, *shape)
    matrix = np.array([measurement.encoding.forward(pixel).ravel() for pixel in pixels]).T
    variance = (9 * energy**2 / (energy**2 + 4)).ravel()
    innovation = measurement.samples.ravel() - matrix @ image.ravel()
    covariance = (matrix * variance) @ matrix.conj().T + np.eye(len(matrix))
    expected = variance * (matrix.conj().T @ np.linalg.solve(covariance, innovation))
    np.testing.assert_allclose(found.ravel(), expected, atol=1e-2)
    assert not found[..., 5:].any()


def test_the_weights_of_the_joint_solve_equal_their_formulas():
    energy = np.random.default_rng(0).exponential(size=(5, 40)).astype("f")
    pooled = energy.copy()
    add_weaker_components(pooled)
    running_mean = np.cumsum(energy, axis=0) / np.arange(1, 6)[:, None]
    np.testing.assert_allclose(pooled, energy + running_mean, rtol=1e-5)
    weights = energy[0].copy()
    to_weights(weights, Penalty(2, 3, 0.5))
    expected = 2 * (energy[0] + 0.5) ** -1.5 + 3 * (energy[0] + 0.5) ** -0.5
    np.testing.assert_allclose(weights, expected, rtol=1e-4)


@pytest.mark.parametrize("offline", [True, False])
def test_a_bolus_gets_no_warning_and_leaves_no_ghosts(tmp_path, caplog, offline):
    since = np.maximum(np.arange(32) - 9, 0)[:, None, None] / 5
    ventricle = Canvas.square(48).ellipse(-0.12, 0.12, 0.17, 0.17)
    images = heart(1, (48, 48)) * (1 + 15 * ventricle * since**3 * np.exp(3 - 3 * since))
    simulate(
        images, tmp_path / "scan.h5", mask="golden", acceleration=6, coils=6, scanner=True, snr=24
    )
    result = reconstruct(tmp_path / "scan.h5", offline=offline)
    assert not [record for record in caplog.records if record.levelname == "WARNING"]
    assert nmse_db(np.abs(result.image[18:]), np.abs(result.truth[18:])) < (-30 if offline else -22)


def test_proton_density_frames_leave_no_ghosts_in_the_frames_after_them():
    images = events.perfusion(48)[0][0].astype("F")
    unsaturated = np.repeat(np.minimum(12 * np.abs(images[:1]), 4), 2, axis=0)
    scan = acquire(np.concatenate([unsaturated, images]), 6, "interleaved", snr_db=36)
    scan = without(scan, "coil_maps")
    later = scan | {name: scan[name][2:] for name in ("source", "mask", "truth")}
    with_them, alone = (
        nmse_db(np.abs(reconstruct(**own, offline=True).image[-28:]), np.abs(images[-28:]))
        for own in (scan, later)
    )
    assert with_them < alone + 1.5 < -22
