"""A scan's own operators, and a script's images as a result."""

import beating_scans as scans
import numpy as np
import pylops
import pytest
from beating_scans import BEAT
from helpers import heart, nmse_db
from own_methods import Scaled
from pylops.optimization.basic import cgls
from writers import write_mrd

from mri_kfcs import InputError, load_result, open_scan, reconstruct, simulate
from mri_kfcs.operators import Unfolding

pytestmark = pytest.mark.usefixtures("cli")
COMPLETE = {
    "lines": {"mask": "interleaved"},
    "folded lines": {"mask": "interleaved", "field": 0.625},
    "delayed spokes": {"mask": "radial", "delays": (0.8, 0.5)},
    "spiral, wide body": {"mask": "spiral", "field": 0.8},
}


@pytest.mark.parametrize("kind", COMPLETE)
def test_least_squares_fits_a_complete_scan_down_to_the_noise(kind, caplog):
    still = np.repeat(heart(1, (48, 48)), 2, axis=0)
    scan = simulate(still, coils=10, scanner=True, acceleration=1, snr=22, **COMPLETE[kind])
    with open_scan(scan) as opened:
        frames = opened.measurements()
        images = [cgls(f.operator, f.samples.ravel(), niter=25, tol=0)[0] for f in frames]
        result = opened.result(images)
    for frame, image in zip(frames, images, strict=True):
        assert pylops.utils.dottest(frame.operator, complexflag=3, rtol=1e-3)
        residual = frame.samples.ravel() - frame.operator @ image.ravel()
        assert 0.5 < np.mean(np.abs(residual) ** 2) < 1.3
    assert (frame.operator.dims == (60, 48)) == (kind == "folded lines")
    assert result.metrics["nmse_db"].max() < -16
    assert not caplog.records


@pytest.mark.parametrize("axis", [0, 1])
def test_a_second_set_of_maps_lies_one_fov_from_the_first_round_the_same_centre(axis, rng):
    by_set, unfolding = rng.normal(size=(2, 5, 6)), Unfolding((5, 6), axis)
    image = np.moveaxis(unfolding.unfold(by_set), axis, 0)
    first, second = np.moveaxis(by_set, axis + 1, 1)
    offsets = np.arange(len(first)) - len(first) // 2
    centre = len(image) // 2
    np.testing.assert_array_equal(image[centre + offsets], first)
    beyond = offsets + np.where(offsets < 0, len(first), -len(first))
    np.testing.assert_array_equal(image[centre + beyond], second)
    np.testing.assert_array_equal(unfolding.fold(unfolding.unfold(by_set)), by_set)


@pytest.mark.parametrize("mode", [{}, {"cine": BEAT}], ids=str)
@pytest.mark.parametrize(
    "kind", ["flow", "spiral", "gated", pytest.param("flow volume", marks=pytest.mark.slow)]
)
def test_a_scripts_images_give_the_result_that_the_same_method_does(kind, mode):
    path = write_mrd("in.mrd", *scans.scan(kind, 4 * BEAT + 3 if mode else 4))
    with open_scan(path, **mode) as scan:
        by_slice = [scan.measurements(index) for index in range(scan.info.slices)]
    assert pylops.utils.dottest(by_slice[0][1].operator, complexflag=3, rtol=1e-3)
    images = [[frame.operator.H @ frame.samples for frame in frames] for frames in by_slice]
    scan.result(images if scan.info.slices > 1 else images[0]).save("out.h5")
    found, expected = (
        load_result("out.h5"),
        reconstruct(path, method=Scaled(1), offline=True, **mode),
    )
    np.testing.assert_array_equal(found.image, expected.image)
    np.testing.assert_array_equal(found.velocity, expected.velocity)
    times_ms, period_ms = [frame.time_ms for frame in by_slice[0]], found.geometry.frame_period_ms
    if mode:
        np.testing.assert_allclose(times_ms, (np.arange(BEAT) + 0.5) * period_ms)


def test_wrong_images_and_a_closed_scan_are_refused(scan_file):
    with open_scan(scan_file) as scan:
        assert (scan.info.frames, scan.info.coils, scan.info.image_shape) == (6, 3, (36, 44))
        for images, named in (
            (np.ones((5, 36, 44)), "5 images for 6 frames"),
            (np.ones((6, 44, 36)), r"frame 0: the image has shape \(44, 36\)"),
            (None, "None in place of the images"),
        ):
            with pytest.raises(InputError, match=named):
                scan.result(images)
        with pytest.raises(InputError, match="slice is 1; it must be from 0 to 0"):
            scan.measurements(1)
    with pytest.raises(InputError, match="closed"):
        scan.measurements()


def test_a_scan_in_memory_is_the_one_that_a_file_would_hold():
    settings = {"size": 32, "frames": 3, "coils": 2, "mask": "radial"}
    simulate("heart", "in.h5", **settings)
    stored, held = reconstruct("in.h5"), reconstruct(simulate("heart", **settings), "out.h5")
    np.testing.assert_array_equal(held.image, stored.image)
    assert nmse_db(held.truth, stored.truth) < -200
    with pytest.raises(InputError, match="another input"):
        reconstruct(simulate("heart", seed=1, **settings), "out.h5", resume=True)
