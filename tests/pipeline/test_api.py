import numpy as np
import pytest
from helpers import acquire, heart, nmse_db, noise, without

import mri_kfcs
from mri_kfcs import InputError, Reconstructor, reconstruct

METHODS = ["kf-modcs", "cs", "view-sharing", "zero-filled"]


@pytest.mark.parametrize("method", METHODS)
def test_later_frames_leave_earlier_images_unchanged(method, scan, rng):
    scan = without(scan, "noise_std", "truth")
    whole = reconstruct(**scan, method=method).image
    cut = scan | {"source": scan["source"][:3], "mask": scan["mask"][:3]}
    np.testing.assert_array_equal(reconstruct(**cut, method=method).image, whole[:3])
    scan["source"][3:] = 100 * noise(rng, *scan["source"][3:].shape)
    np.testing.assert_array_equal(reconstruct(**scan, method=method).image[:3], whole[:3])


@pytest.mark.parametrize("scale", [1e-7, 1e7])
@pytest.mark.parametrize("noise_known", [True, False])
def test_scaled_kspace_gives_the_scaled_image(scale, noise_known, scan):
    scaled = scan | {"source": scan["source"] * scale, "noise_std": scan["noise_std"] * scale}
    if not noise_known:
        scan, scaled = without(scan, "noise_std"), without(scaled, "noise_std")
    assert nmse_db(reconstruct(**scaled).image / scale, reconstruct(**scan).image) < -80


def test_unnormalised_coil_maps_divide_out(scan):
    shading = np.linspace(300, 900, scan["truth"].shape[-1], dtype="f")
    shaded = reconstruct(**scan | {"coil_maps": scan["coil_maps"] * shading}).image
    assert nmse_db(shaded * shading, reconstruct(**scan).image) < -80


def test_truth_is_only_scored(scan):
    result = reconstruct(**scan)
    np.testing.assert_array_equal(result.image, reconstruct(**without(scan, "truth")).image)
    gap = np.abs(result.image[2]) - np.abs(scan["truth"][2])
    psnr = 10 * np.log10(np.abs(scan["truth"][2]).max() ** 2 / np.mean(gap**2))
    assert result.metrics["psnr_db"][2] == pytest.approx(psnr, abs=1e-3)
    assert result.metrics["nmse_db"][2] == pytest.approx(
        nmse_db(result.image[2], scan["truth"][2]), abs=1e-3
    )
    assert 0.5 < result.metrics["ssim"][2] < 1


def test_files_arrays_and_frames_give_the_same_images(scan, scan_file, tmp_path):
    expected = reconstruct(**scan).image
    reconstruct(scan_file, tmp_path / "out.h5")
    np.testing.assert_array_equal(mri_kfcs.load_result(tmp_path / "out.h5").image, expected)
    live = Reconstructor(coil_maps=scan["coil_maps"], noise_std=scan["noise_std"])
    np.testing.assert_array_equal([live.step(kspace).image for kspace in scan["source"]], expected)


def test_the_number_of_threads_changes_nothing():
    scan = acquire(heart(2, (200, 200)), coils=2)
    np.testing.assert_array_equal(
        reconstruct(**scan, threads=1).image, reconstruct(**scan, threads=3).image
    )


def test_inputs_are_left_as_they_were(scan):
    before = {name: np.copy(value) for name, value in scan.items()}
    reconstruct(**scan)
    for name, value in before.items():
        np.testing.assert_array_equal(scan[name], value)


def test_a_refused_frame_does_not_spoil_the_series(scan):
    live = Reconstructor(coil_maps=scan["coil_maps"], noise_std=scan["noise_std"])
    live.step(scan["source"][0])
    with pytest.raises(InputError, match="start a new series"):
        live.step(scan["source"][1, :2])
    np.testing.assert_array_equal(live.step(scan["source"][1]).image, reconstruct(**scan).image[1])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"method": "kf-mods"}, "did you mean 'kf-modcs'"),
        ({"level": 2}, "did you mean 'levels'"),
        ({"levels": 0}, "from 1 to 12"),
        ({"levels": "2"}, "whole number"),
        ({"threads": 0}, "threads is 0"),
        ({"noise_std": -1}, "noise_std is -1"),
    ],
)
def test_wrong_arguments_name_their_remedy(arguments, message, scan):
    with pytest.raises(InputError, match=message):
        reconstruct(**scan | arguments)
