"""--offline, and ranking by readouts held out."""

from itertools import pairwise
from pathlib import Path

import numpy as np
import pytest
from helpers import acquire, heart, nmse_db, noise, tuned, without, write_scan

from mri_kfcs import InputError, Reconstructor, compare, load_result, reconstruct, simulate
from mri_kfcs.calibration._tuning import TUNING as CALIBRATION
from mri_kfcs.filters import TUNING
from mri_kfcs.kernels import warp, warp_adjoint
from mri_kfcs.pipeline import Options, Run, _collector
from mri_kfcs.pipeline._windows import plan_windows

pytestmark = pytest.mark.usefixtures("cli")


def scanned(mask, **settings):
    chosen = {"coils": 6, "scanner": True, "size": 48, "frames": 14, "mask": mask} | settings
    simulate("heart", "in.h5", **chosen)
    return "in.h5"


@pytest.mark.parametrize("mask", ["interleaved", "golden", "radial"])
def test_it_beats_the_causal_run_in_every_frame_that_has_a_later_one(mask, caplog):
    path = scanned(mask, acceleration=5)
    causal, offline = (reconstruct(path, offline=flag) for flag in (False, True))
    before, after = causal.metrics["nmse_db"], offline.metrics["nmse_db"]
    assert (after[:-1] < before[:-1]).all() and after[7:].mean() < before[7:].mean() - 0.7
    assert after[-1] < before[-1] + 0.3  # which has no later frame to gain from
    assert (causal.attributes["causal"], offline.attributes["causal"]) == (True, False)
    assert not caplog.records


@pytest.mark.parametrize("mask", ["interleaved", "golden", "radial"])
def test_its_first_frame_is_within_a_db_of_its_last(mask):
    errors = reconstruct(scanned(mask, acceleration=5), offline=True).metrics["nmse_db"]
    assert errors[0] < errors[-1] + 1


def test_a_causal_run_with_poor_first_frames_mentions_it(cli):
    assert "--offline" in cli("reconstruct", scanned("interleaved"), "-o", "a.h5").err
    assert "--offline" not in cli("reconstruct", "in.h5", "-o", "b.h5", "--offline").err
    path = scanned("lines", acceleration=1, overwrite=True, frames=3)
    assert "--offline" not in cli("reconstruct", path, "-o", "c.h5").err


def test_an_event_of_one_frame_stays_in_that_frame():
    truth, spot = heart(15, (48, 48)), np.s_[:, 10:14, 22:26]
    plain = np.abs(truth[spot]).mean(axis=(1, 2))
    truth[7][spot[1:]] *= 1 + 0.5 / plain[7]
    image = reconstruct(**acquire(truth, coils=4, acceleration=4), offline=True).image
    added = np.abs(image[spot]).mean(axis=(1, 2)) - plain
    assert 0.4 < added[7] < 0.55  # some is lost to the lines that the frame lacks
    assert np.abs(np.delete(added, 7)).max() < 0.05


@pytest.mark.parametrize(("frames", "closed"), [(16, True), (9, False)])
def test_a_whole_beat_is_found_to_be_a_loop(frames, closed):
    y, x = np.mgrid[-1:1:40j, -1:1:40j]
    radius = 0.4 + 0.15 * np.cos(2 * np.pi * np.arange(frames) / 16)[:, None, None]
    truth = (np.hypot(y, x) < 0.9) * (0.4 + 1 / (1 + np.exp(40 * (np.hypot(y, x) - radius))))
    result = reconstruct(**acquire(truth.astype("F"), coils=3), offline=True)
    assert result.attributes["closed_loop"] == closed


def test_windows_leave_no_seam(monkeypatch):
    scan = acquire(heart(40, (32, 32)), coils=2)
    whole = reconstruct(**scan, offline=True)
    with tuned(TUNING, longest_window=16, cine_frames=16):
        faded = reconstruct(**scan, offline=True)
        monkeypatch.setattr(_collector, "cross_fade", lambda earlier, later: later)
        cut = reconstruct(**scan, offline=True)

    def error_steps(result):
        return np.linalg.norm(np.diff(result.image - result.truth, axis=0), axis=(1, 2))

    def largest_jump_db(result):
        return np.abs(np.diff(result.metrics["nmse_db"])).max()

    assert largest_jump_db(faded) < largest_jump_db(whole) < largest_jump_db(cut)
    assert (error_steps(faded) < 1.4 * error_steps(whole)).all()
    assert (error_steps(cut) > 2 * error_steps(whole)).any()


@pytest.mark.parametrize(("frames", "side"), [(20, 320), (30, 512), (50, 256), (1, 2048)])
def test_a_cine_of_usual_size_is_one_window(frames, side):
    assert plan_windows(frames, side**2) == [range(frames)]


@pytest.mark.parametrize(("frames", "side"), [(65, 64), (51, 256), (1000, 100), (17, 2048)])
def test_a_longer_series_is_solved_twice_only_where_windows_fade(frames, side):
    windows = plan_windows(frames, side**2)
    assert (windows[0].start, windows[-1].stop) == (0, frames)
    assert {a.stop - b.start for a, b in pairwise(windows)} == {TUNING.overlap}
    assert np.ptp([len(window) for window in windows]) <= 1


def test_lines_that_no_frame_samples_get_the_steps_that_parallel_imaging_needs():
    scan = acquire(heart(8, (48, 48)), coils=8, acceleration=4, fixed=True, snr_db=40)
    usual = reconstruct(**scan, offline=True)
    with tuned(TUNING, joint_gap_steps=1):
        brief = reconstruct(**scan, offline=True)
    assert usual.metrics["nmse_db"].mean() < brief.metrics["nmse_db"].mean() - 0.5


def test_progress_counts_the_solving_in_small_steps(scan):
    with Run(scan.pop("source"), Options.parse("kf-modcs", 1, scan | {"offline": True})) as run:
        shares = np.array([run.solved / run.total for _ in run])
    assert (np.diff(shares) >= 0).all() and shares[-1] == 1
    assert np.diff(shares[:-1]).max() < 0.07 and len(set(shares)) > 20


def test_uncertainty_describes_the_smoothed_image():
    scan = acquire(heart(12, (48, 48)), coils=4, acceleration=4)
    causal, offline = (
        reconstruct(**scan, uncertainty=True, offline=flag) for flag in (False, True)
    )
    assert 0.88 < np.mean(np.abs(offline.image - offline.truth) < 2 * offline.std) < 0.999
    assert offline.std[0].mean() < 0.7 * causal.std[0].mean()


def test_a_fixed_pattern_refines_its_maps_against_all_samples():
    path = scanned("uniform", size=128, frames=3, acceleration=4, coils=8)
    refined = reconstruct(path, offline=True).metrics["nmse_db"].mean()
    with tuned(CALIBRATION, fine_fit_coverage=0):
        assert refined < reconstruct(path, offline=True).metrics["nmse_db"].mean() - 0.1


def test_scale_threads_and_odd_series_do_not_matter(scan):
    blind = without(scan, "coil_maps", "noise_std", "truth")
    image = reconstruct(**blind, offline=True, threads=1).image
    np.testing.assert_array_equal(reconstruct(**blind, offline=True, threads=2).image, image)
    scaled = reconstruct(**blind | {"source": blind["source"] * 2.0**-20}, offline=True).image
    assert nmse_db(scaled * 2.0**20, image) < -50
    scan["source"][[0, 3]] = scan["mask"][[0, 3]] = 0
    assert reconstruct(**scan, offline=True).metrics["nmse_db"].max() < -12
    one = {k: v[1:2] if k in ("source", "mask", "truth") else v for k, v in scan.items()}
    assert reconstruct(**one, offline=True).metrics["nmse_db"][0] < -12


def test_what_cannot_look_ahead_says_so(scan):
    with pytest.raises(InputError, match="use reconstruct"):
        Reconstructor(offline=True)
    with pytest.raises(InputError, match="leave out --lag"):
        reconstruct(**scan, offline=True, lag=2)


def test_a_batch_takes_it(scan_file, cli):
    cli("batch", scan_file, "-o", "study", "--offline")
    (result,) = Path("study").rglob("*.h5")
    assert load_result(result).attributes["offline"]


def test_the_warp_has_its_adjoint(rng):
    x, y, flow = noise(rng, 12, 9), noise(rng, 12, 9), 2 * rng.standard_normal((2, 12, 9), "f")
    assert np.vdot(y, warp(x, flow)) == pytest.approx(np.vdot(warp_adjoint(y, flow), x), rel=1e-4)


@pytest.mark.parametrize("mask", ["golden", "radial"])
@pytest.mark.slow
def test_held_out_readouts_rank_the_methods_as_the_truth_does(mask, blank_plots):
    methods = ("view-sharing", "kf-modcs", "zero-filled")
    rows = compare(scanned(mask, acceleration=3), "out", methods, hold_out=0.15, offline=True)
    by_truth = np.argsort(np.argsort([row["nmse_db"] for row in rows])) + 1
    assert [row["rank"] for row in rows] == by_truth.tolist()


def test_held_out_readouts_are_whole_off_centre_and_never_seen(cli, blank_plots):
    scan = without(acquire(heart(), coils=3, acceleration=2), "truth")
    flags = "--hold-out", 0.2, "--method", "zero-filled", "kf-modcs"
    out = cli("compare", write_scan("in.h5", scan), "-o", "a", *flags).out
    assert out.startswith("1. 6 frames by kf-modcs") and "held-out error" in out
    first = load_result("a/kf-modcs.h5")
    withheld = scan["mask"] & ~first._read("mask")["mask"]
    assert (withheld == withheld[..., :1]).all() and not withheld[:, 16:21].any()
    assert withheld.sum() / scan["mask"].sum() == pytest.approx(0.2, abs=0.05)
    scan["source"] = np.where(withheld[:, None], -scan["source"], scan["source"])
    cli("compare", write_scan("other.h5", scan), "-o", "b", *flags)
    second = load_result("b/kf-modcs.h5")
    np.testing.assert_array_equal(second.image, first.image)
    assert second.metrics["held_out_db"].mean() > first.metrics["held_out_db"].mean() + 3
