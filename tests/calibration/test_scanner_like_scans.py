"""Small seeded versions of what scanners do, made by the simulator, with nothing told."""

import h5py
import numpy as np
import pytest
from helpers import acquire, heart, nmse_db, to_image, to_kspace, tuned, without
from writers import header, readouts, write_mrd

from mri_kfcs import Reconstructor, load_result, reconstruct, simulate
from mri_kfcs.calibration._tuning import TUNING

pytestmark = pytest.mark.usefixtures("cli")
SIZE = 64
Y, X = np.meshgrid(*[np.linspace(-1, 1, SIZE, endpoint=False)] * 2, indexing="ij")
TIME = np.arange(16)[:, None, None]


def simulate_scan(source="heart", **settings):
    chosen = {"coils": 8, "snr": 27, "scanner": True, "overwrite": True}
    if isinstance(source, str):
        chosen |= {"size": SIZE, "frames": 16}
    else:
        np.save("images.npy", source)
        source = "images.npy"
    simulate(source, "in.h5", **chosen | settings)
    return "in.h5"


def settled_error(result):
    """The mean NMSE in dB of the second half of the frames."""
    errors = result.metrics["nmse_db"]
    return errors[len(errors) // 2 :].mean()


def view_sharing_errors(path):
    """Each frame's error, with no coil maps."""
    with h5py.File(path) as file:
        latest, errors = 0, []
        for kspace, mask, truth in zip(file["kspace"], file["mask"], file["truth"], strict=True):
            latest = np.where(mask, kspace, latest)
            errors.append(nmse_db(np.linalg.norm(to_image(latest), axis=0), np.abs(truth)))
    return np.array(errors)


CHANGES = {
    "nothing": lambda images: images,
    "echo off centre": lambda images: images * np.exp(1j * np.pi * (5 * X - 4 * Y)),
    "phase drift": lambda images: images * np.exp(0.15j * TIME),
    "bolus": lambda images: images * (1 + 2 * (abs(images) > 0.8) * np.clip(TIME / 4 - 1, 0, 1)),
    "inversion": lambda images: images * (1 - 2 * np.exp(-(TIME + 0.3) / (2 + 4 * abs(images)))),
}


@pytest.mark.parametrize("mask", ["interleaved", "golden"])
@pytest.mark.parametrize("change", CHANGES)
def test_clinical_patterns_settle_well_ahead_of_view_sharing(mask, change, caplog):
    path = simulate_scan(CHANGES[change](heart(16, (SIZE, SIZE))), mask=mask)
    result, plain = reconstruct(path), view_sharing_errors(path)
    assert settled_error(result) < min(plain[8:].mean() - 2, -19)
    assert not caplog.records
    if change != "inversion":  # at its null there is next to no signal to score
        assert (result.metrics["nmse_db"] < plain + 1).all()


@pytest.mark.parametrize(
    ("source", "size", "acceleration", "coils"),
    [
        ("heart", 96, 6, 8),
        ("heart", 112, 8, 6),
        ("vocal-tract", 80, 8, 8),
        ("vocal-tract", 64, 10, 4),
    ],
)
def test_aliasing_that_the_coils_cannot_resolve_does_not_grow(source, size, acceleration, coils):
    path = simulate_scan(
        source, mask="interleaved", size=size, frames=30, acceleration=acceleration, coils=coils
    )
    behind = reconstruct(path).metrics["nmse_db"] - view_sharing_errors(path)
    assert behind.max() < 2.5 and behind[15:].mean() < -1


def test_few_acs_lines_give_maps_nearly_as_good_as_the_true_ones():
    scan = acquire(heart(6, (SIZE, SIZE)), coils=8, mask="uniform", acceleration=4)
    given, estimated = reconstruct(**scan), reconstruct(**without(scan, "coil_maps", "noise_std"))
    assert settled_error(estimated) < nmse_db(abs(given.image[3:]), abs(given.truth[3:])) + 1.5


@pytest.mark.parametrize("mask", ["interleaved", "uniform"])
def test_a_body_that_folds_gets_a_second_set_of_maps(mask, caplog):
    assert reconstruct(simulate_scan(mask=mask, frames=6)).attributes["coil_map_sets"] == 1
    result = reconstruct(simulate_scan(mask=mask, field=0.55, size=80, acceleration=3))
    assert result.attributes["coil_map_sets"] == 2
    assert not caplog.records
    with tuned(TUNING, fold_energy=np.inf):
        assert settled_error(result) < min(settled_error(reconstruct("in.h5")) - 4, -17)


def test_fold_over_is_sought_along_y_in_a_rectangular_fov():
    path = simulate_scan(mask="interleaved", field=0.6, acceleration=3, frames=12)
    error = settled_error(reconstruct(path))
    with tuned(TUNING, phase_axis_bias=0):
        assert error < settled_error(reconstruct(path)) - 1


@pytest.mark.parametrize(("delays", "coils"), [((0.9, -0.5), 6), ((-2.5, 1.5), 1), ((0, 0), 3)])
def test_gradient_delays_are_found(delays, coils):
    result = reconstruct(
        simulate_scan(mask="radial", acceleration=8, frames=6, delays=delays, coils=coils)
    )
    np.testing.assert_allclose(result.attributes["gradient_delays"], (*delays, 0), atol=0.03)
    assert settled_error(result) < -15


def test_gradient_delays_are_found_with_two_spokes_a_frame():
    path = simulate_scan(mask="radial", size=40, acceleration=32, coils=4, delays=(1.5, -1))
    found = reconstruct(path, method="zero-filled").attributes["gradient_delays"]
    np.testing.assert_allclose(found, (1.5, -1, 0), atol=0.1)


@pytest.mark.slow
def test_gradient_delays_that_change_are_followed():
    settings = {"mask": "radial", "size": 24, "frames": 220, "coils": 2, "acceleration": 4}
    with h5py.File(simulate_scan(delays=(0.4, -0.1), **settings)) as file:
        later = file["kspace"][20:]
    with h5py.File(simulate_scan(delays=(0.9, -0.5), **settings), "r+") as file:
        file["kspace"][20:] = later
    found = reconstruct("in.h5", method="zero-filled").attributes["gradient_delays"]
    np.testing.assert_allclose(found, (0.4, -0.1, 0), atol=0.1)


def test_a_phase_that_follows_the_spoke_is_not_taken_for_a_delay():
    with h5py.File(simulate_scan(mask="radial", acceleration=8, frames=4), "r+") as file:
        ends = file["trajectory"][()].reshape(4, -1, 2 * SIZE, 2)[:, :, :1]
        phase = np.repeat(-2 * ends @ (0.1, -0.2), 2 * SIZE, axis=2).reshape(4, 1, -1)
        file["kspace"][()] *= np.exp(1j * phase)
    attributes = reconstruct("in.h5").attributes
    np.testing.assert_allclose(attributes["gradient_delays"], 0, atol=0.03)
    np.testing.assert_allclose(attributes["eddy_phases"], (0.1, -0.2), atol=0.02)


@pytest.mark.parametrize(("mask", "field"), [("radial", 0.6), ("spiral", 0.75), ("spiral", 0.6)])
def test_a_body_wider_than_the_fov_is_reconstructed_on_a_wider_grid(mask, field, caplog):
    result = reconstruct(simulate_scan(mask=mask, field=field, size=72, frames=12, coils=6))
    assert result.image.shape[1:] == (round(72 * field),) * 2
    assert result.attributes["working_grid"][1] >= 0.9 * 72
    assert settled_error(result) < -18
    assert not caplog.records


def test_a_noisy_correlated_coil_is_found_without_a_noise_scan(rng):
    scan = without(acquire(heart(8, (SIZE, SIZE)), coils=6, snr_db=20), "coil_maps")
    level, shape = scan.pop("noise_std"), scan["mask"].shape
    clean = settled_error(reconstruct(**scan))
    hum = level * (rng.normal(size=shape) + 1j * rng.normal(size=shape)) * scan["mask"]
    scan["source"] = scan["source"] + hum[:, None] * np.reshape([8, 5j, 0, 0, 2, 0], (6, 1, 1))
    assert settled_error(reconstruct(**scan)) < clean + 3
    assert (
        settled_error(reconstruct(**scan, noise_std=level)) > clean + 5
    )  # which declares it white


def test_the_phase_of_still_tissue_holds_while_the_maps_are_refreshed():
    image = reconstruct(simulate_scan(np.repeat(heart(1, (SIZE, SIZE)), 24, axis=0))).image
    bright = abs(image[-1]) > 0.4
    turns = np.angle(image[1:] * image[:-1].conj())[:, bright].std(axis=1)
    assert turns[:3].max() < 0.15 and turns[3:].max() < 0.03  # the first are still aliased
    assert np.abs(np.angle(np.sum(image * image[-1].conj(), axis=(1, 2)))).max() < 0.03


@pytest.mark.parametrize("counter", ["set", "contrast"])
def test_sets_and_echoes_share_their_maps_so_their_phase_difference_is_true(counter):
    first, turn = heart(8, (SIZE, SIZE)), 1.0 + 1.5 * X - Y**2
    items = [
        item
        for index, truth in enumerate((first, 0.6 * first * np.exp(1j * turn)))
        for item in readouts(acquire(truth, coils=4)["source"], counters={counter: index})
    ]
    write_mrd("in.mrd", header((SIZE, SIZE)), items)
    image = reconstruct("in.mrd").image
    slip = np.angle(image[1] * image[0].conj() * np.exp(-1j * turn))[abs(first) > 0.4]
    assert np.sqrt(np.mean(slip**2)) < 0.08
    np.testing.assert_array_equal(reconstruct("in.mrd", slice=1).image, image[1])


@pytest.mark.parametrize(
    "settings",
    [{"mask": "interleaved", "field": 0.6}, {"mask": "spiral", "field": 0.6}, {"mask": "radial"}],
)
def test_calibration_is_causal_and_keeps_the_scale(settings):
    with h5py.File(simulate_scan(frames=7, size=56, coils=10, **settings)) as file:
        kspace, shape = file["kspace"][()], tuple(file.attrs["image_shape"])
        points = file["trajectory"][()] if "trajectory" in file else [None] * 7
    whole = reconstruct("in.h5").image
    for scale in (1, 1e-6):
        live = Reconstructor(matrix=None if points[0] is None else shape)
        images = [live.step(scale * kspace[t], trajectory=points[t]).image for t in range(6)]
        assert nmse_db(np.array(images) / scale, whole[:6]) < (-200 if scale == 1 else -45)


def spoiled_maps(scan, rng):
    return scan | {"coil_maps": scan["coil_maps"][:, ::-1]}


def spoiled_lines(scan, rng):
    turns = np.exp(1j * rng.uniform(-3, 3, (len(scan["source"]), 1, SIZE, 1)))
    return without(scan, "coil_maps", "noise_std") | {"source": scan["source"] * turns}


@pytest.mark.parametrize(
    ("spoil", "cause"), [(spoiled_maps, "coil maps that"), (spoiled_lines, "out of phase")]
)
def test_data_that_the_model_cannot_fit_get_one_warning_with_its_cause(spoil, cause, rng, caplog):
    scan = acquire(heart(14, (SIZE, SIZE)), coils=6)
    assert np.median(reconstruct(**scan).metrics["misfit"]) < 1
    assert not caplog.records
    result = reconstruct(**spoil(scan, rng))
    (record,) = caplog.records
    assert cause in record.getMessage()
    assert np.median(result.metrics["misfit"]) > 2


def test_wrong_maps_fall_back_to_view_sharing(rng):
    scan = acquire(heart(10, (SIZE, SIZE)), coils=6)
    latest = 0
    for kspace, mask in zip(scan["source"], scan["mask"], strict=True):
        latest = np.where(mask, kspace, latest)
    image = reconstruct(**spoiled_maps(scan, rng)).image[-1]
    assert nmse_db(abs(image), np.linalg.norm(to_image(latest), axis=0)) < -60


def test_delays_left_in_are_warned_of_and_the_misfit_is_printed(cli):
    simulate_scan(mask="radial", acceleration=8, frames=3, delays=(1, 0.6))
    done = cli("reconstruct", "in.h5", "-o", "out.h5", "--keep-trajectory")
    assert done.err.count("mri-kfcs: warning:") == 1
    assert "trajectory" in done.err
    assert f"misfit {np.median(load_result('out.h5').metrics['misfit']):.1f}" in done.out


def test_sampling_that_cannot_give_maps_is_warned_of(caplog):
    reconstruct(simulate_scan(mask="interleaved", fixed_mask=True, frames=3))
    (record,) = caplog.records
    assert "--coil-maps" in record.getMessage()


def test_one_coil_survives_an_echo_off_centre():
    scan = without(acquire(heart(10, (SIZE, SIZE))), "coil_maps")
    moved = scan["truth"] * np.exp(1j * np.pi * 6 * X)
    noise = scan["source"] - to_kspace(scan["truth"][:, None]) * scan["mask"][:, None]
    source = to_kspace(moved[:, None]) * scan["mask"][:, None] + noise
    shifted = reconstruct(**scan | {"source": source, "truth": moved})
    assert settled_error(shifted) < settled_error(reconstruct(**scan)) + 1.5
