import pytest
from helpers import acquire, heart

from mri_kfcs.calibration._noise import estimate_noise_std
from mri_kfcs.core._frame import Frame


@pytest.mark.parametrize(
    ("coils", "mask", "snr_db"),
    [(1, "lines", 20), (1, "points", 12), (8, "lines", 35), (8, "points", 35)],
)
def test_noise_level_is_found(coils, mask, snr_db):
    scan = acquire(heart(1, (128, 128)), coils, mask, 4, snr_db)
    estimate = estimate_noise_std(Frame.from_grid(scan["source"][0], scan["mask"][0]))
    assert estimate == pytest.approx(scan["noise_std"], rel=0.3)


def test_signal_that_fills_a_single_coil_leaves_the_estimate_within_a_factor_of_two():
    scan = acquire(heart(1, (128, 128)), snr_db=30, acceleration=4)
    assert 0.5 < estimate_noise_std(Frame.from_grid(scan["source"][0])) / scan["noise_std"] < 2
