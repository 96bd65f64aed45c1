"""Off-resonance and the delays of spirals."""

import numpy as np
import pytest
from helpers import nmse_db, noise

from mri_kfcs import reconstruct, simulate
from mri_kfcs.core import Frame
from mri_kfcs.operators import Coils, OffResonantFourier, encoding_of


def error(exam, **settings):
    result = reconstruct("in.mrd", **settings)
    return nmse_db(abs(result.image[-6:]), exam.truth[-6:]), result


@pytest.mark.parametrize(("hz", "most_terms"), [(20, 4), (400, 14)])
def test_the_expansion_agrees_with_the_exact_sum(hz, most_terms, rng):
    points, times = rng.uniform(-0.5, 0.5, (300, 2)), np.linspace(1e-3, 6e-3, 300)
    field, image = 30 + hz * rng.uniform(-1, 1, (12, 15)), noise(rng, 12, 15)
    places = (np.indices(image.shape).T - (6, 7)).T.reshape(2, -1)
    exact = np.exp(2j * np.pi * (np.outer(times, field) - points @ places)) / image.size**0.5
    operator, samples = OffResonantFourier(points, times, field), noise(rng, 300)
    assert operator.terms <= most_terms
    assert nmse_db(operator @ image, exact @ image.ravel()) < -50
    assert nmse_db((operator.H @ samples).ravel(), exact.conj().T @ samples) < -50
    frame = Frame(samples[None], image.shape, None, points, times=times, off_resonance=field)
    tuned = encoding_of(frame, Coils.uniform(image.shape))
    assert nmse_db(tuned.forward(image)[0], exact @ image.ravel()) < -27
    assert np.vdot(samples, tuned.forward(image)) == pytest.approx(
        np.vdot(tuned.adjoint(samples[None]), image), rel=1e-3
    )


@pytest.mark.parametrize("offline", [False, True])
def test_the_field_is_found_and_sharpens_the_image(offline, examined, caplog):
    exam = examined("speech", size=64, frames=20)
    found, result = error(exam, offline=offline)
    blurred, _ = error(exam, offline=offline, field_map="none")
    assert found < blurred - 1 and not caplog.records
    body = exam.truth[-1] > 0.3
    assert np.corrcoef(result.field_map[-1][body], exam.known[-1][body])[0, 1] > 0.6


def test_a_given_map_is_used_and_the_wrong_sign_is_warned_of(examined, caplog):
    exam = examined("speech", frames=14)
    assert error(exam, field_map=exam.known)[0] < error(exam, field_map="none")[0] - 1
    assert not caplog.records
    error(exam, field_map=-exam.known)
    assert "sign" in caplog.text


@pytest.mark.parametrize(("name", "size", "seed"), [("heart", 64, 0), ("vocal-tract", 80, 5)])
def test_a_scan_with_fat_and_no_blur_is_left_alone(name, size, seed, cli):
    made = {"size": size, "seed": seed, "coils": 8, "frames": 8}
    simulate(name, "in.h5", mask="spiral", scanner=True, **made)
    assert "--dwell-us" in cli("info", "in.h5").out
    timed, plain = (reconstruct("in.h5", **how) for how in ({"dwell_us": 10}, {}))
    assert timed.attributes["field_map_source"] == "none"
    np.testing.assert_allclose(timed.metrics["nmse_db"], plain.metrics["nmse_db"], atol=0.05)


@pytest.mark.parametrize("delays", [(0.8, 0.3), (-0.5, 1.2), (0, 0)])
def test_delays_are_found_on_each_axis(delays, examined):
    examined("speech", frames=9, delays=delays)
    found = reconstruct("in.mrd", method="zero-filled").attributes["gradient_delays"]
    np.testing.assert_allclose(found[:2], -np.array(delays), atol=0.12 * any(delays))


@pytest.mark.parametrize(
    ("field", "cause"), [(np.zeros((5, 5)), "does not fit"), (np.full((48, 48), np.nan), "NaN")]
)
def test_a_bad_field_map_is_refused(field, cause, examined, refused):
    examined("speech", frames=2)
    np.save("field.npy", field)
    assert cause in refused("reconstruct", "in.mrd", "-o", "out.h5", "--field-map", "field.npy")
