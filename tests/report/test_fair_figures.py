"""Labels, lag and motion; and the exports that a paper needs."""

import re

import av
import numpy as np
import pytest
import scipy.io
from helpers import acquire, heart
from PIL import Image

from mri_kfcs import Result, compare, reconstruct, run_batch
from mri_kfcs.report import table
from mri_kfcs.report._motion import measure_motion

pytestmark = pytest.mark.usefixtures("cli", "blank_plots")


def test_each_row_says_what_it_used_and_view_sharing_is_two_sided_offline():
    scan = acquire(heart(8), mask="interleaved")
    methods = ["view-sharing", "kf-modcs"]
    live = compare(folder="live", methods=methods, offline=False, **scan)
    offline = compare(folder="offline", methods=methods, offline=True, **scan)
    assert [row["uses"] for row in live + offline] == ["causal"] * 2 + ["offline"] * 2
    assert offline[0]["nmse_db"] < live[0]["nmse_db"] - 5
    assert abs(offline[0]["lag_frames"]) < live[0]["lag_frames"] / 2
    assert live[1]["settled_nmse_db"] < live[1]["nmse_db"] - 3


def test_a_known_delay_and_damping_are_measured():
    def wave(lag, amplitude):
        return (2 + amplitude * np.sin((np.arange(80) - lag) / 3))[:, None, None] * np.ones((4, 4))

    delayed = Result({"image": wave(0.25, 1), "truth": wave(0, 1)}, {"frame_period_ms": 40})
    damped = Result({"image": wave(0, 0.7), "truth": wave(0, 1)}, {})
    assert measure_motion(delayed)["lag_ms"] == pytest.approx(10, abs=0.5)
    assert measure_motion(damped)["motion_kept"] == pytest.approx(0.7)


def test_mp4_keeps_the_true_pace_and_png_and_mat_hold_the_images(scan):
    result = reconstruct(**scan, method="zero-filled", frame_period_ms=12)
    for name in ("a.mp4", "a.png", "a.mat"):
        result.save(name)
    with av.open("a.mp4") as film:
        np.testing.assert_allclose(
            [frame.time for frame in film.decode()], 0.012 * np.arange(6), atol=1e-4
        )
    with Image.open("a_frame00005.png") as picture:
        assert np.corrcoef(np.ravel(picture), abs(result.image[5]).ravel())[0, 1] > 0.99
    np.testing.assert_array_equal(scipy.io.loadmat("a.mat")["image"][:, :, 3, 0], result.image[3])


def test_a_study_skips_combinations_that_cannot_run(scan_file, caplog):
    rows = run_batch(scan_file, "out", workers=1, offline=[False, True], lag=[2])
    assert [(row["status"], row["offline"]) for row in rows] == [("done", False)]
    assert "1 combination(s) cannot run" in caplog.text


def test_a_tables_numbers_line_up():
    rows = [{"lag": 2.825e-06, "ms": 123.456}, {"lag": -0.06587, "ms": 1.2}, {"lag": -1e-9}]
    cells = re.findall(r'"number">([^<]*)', table(rows, {}))
    assert cells == ["0.000", "123", "-0.066", "1", "0.000", ""]
