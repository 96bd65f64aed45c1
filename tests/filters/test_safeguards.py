"""Each safeguard, on a scan that needs it: the error with it, and with it tuned out."""

import ast

import numpy as np
import pytest
from helpers import ROOT, heart, nmse_db, to_kspace, tuned
from scipy import ndimage

from mri_kfcs import reconstruct, simulate
from mri_kfcs.calibration._tuning import TUNING as CALIBRATION
from mri_kfcs.filters import TUNING
from mri_kfcs.filters.live._prediction import Predictor

pytestmark = pytest.mark.usefixtures("cli")
TIME = np.arange(36)[:, None, None]


def scanned(images, **settings):
    np.save("images.npy", images)
    simulate("images.npy", "in.h5", **{"coils": 8, "snr": 27, "scanner": True} | settings)


def errors(**settings):
    return reconstruct("in.h5", **settings).metrics["nmse_db"]


def beating(frames=36, name="heart"):
    return heart(frames, (64, 64), name)


def changed_slice():
    return np.where(TIME < 22, beating(), beating(name="vocal-tract"))


def late_bolus():
    return beating() * (1 + 6 * (abs(beating()) > 0.8) * np.clip((TIME - 22) / 3, 0, 1))


def dark_at_first():
    return beating(12) * np.where(TIME[:12] < 3, 0.2 * (np.arange(64)[:, None] < 26), 1)


CASES = {
    "lines that the maps guessed at": (
        lambda: scanned(heart(16, (80, 80), "vocal-tract"), mask="interleaved", acceleration=8),
        CALIBRATION,
        {"new_signal_share": np.inf, "max_map_change": 1},
    ),
    "an artefact that feeds itself": (
        lambda: scanned(
            heart(50, (64, 64), "vocal-tract", 3),
            mask="interleaved",
            acceleration=12,
            coils=2,
            snr=50,
            field=0.8,
        ),
        TUNING,
        {"divergence_ratio": np.inf},
    ),
    "a new scene": (
        lambda: scanned(changed_slice(), coils=1, scanner=False),
        TUNING,
        {"scene_cut": np.inf},
    ),
    "frames that show no one image": (
        lambda: scanned(late_bolus(), mask="interleaved"),
        CALIBRATION,
        {"max_excess_residual": np.inf, "steady_excess_residual": np.inf},
    ),
    "maps that prove wrong": (
        lambda: scanned(dark_at_first(), mask="golden"),
        CALIBRATION,
        {"restart_rise": np.inf},
    ),
}


@pytest.mark.parametrize("name", CASES)
@pytest.mark.slow
def test_each_safeguard_saves_some_frame_over_2_db(name):
    make, tuning, removed = CASES[name]
    make()
    guarded = errors()
    with tuned(tuning, **removed):
        gain = errors() - guarded
    assert gain.max() > 2 and gain.mean() > 0


def test_a_frame_of_only_faint_outer_lines_is_not_taken_for_a_new_scene(monkeypatch):
    truth, rng = beating(48), np.random.default_rng(0)
    in_block = np.arange(64) // 8 == np.arange(48)[:, None] % 8
    mask = np.broadcast_to(in_block[:, :, None], truth.shape)
    std = np.sqrt(np.mean(abs(truth) ** 2)) * 10 ** (-15 / 20)
    noise = rng.standard_normal(truth.shape) + 1j * rng.standard_normal(truth.shape)
    kspace = (to_kspace(truth) + std * noise / np.sqrt(2)) * mask
    given = {"mask": mask, "noise_std": std, "coil_maps": np.ones((1, 64, 64), "F")}

    def error():
        image = reconstruct(kspace[:, None].astype("F"), trust_kspace=True, **given).image
        return nmse_db(abs(image), abs(truth))

    def own_detail_only(self, spectrum, target, sampling):
        return self._detail_energy(target) + 1

    guarded = error()
    monkeypatch.setattr(Predictor, "_reference_detail", own_detail_only)
    assert error() > guarded + 1


@pytest.mark.parametrize("acceleration", [14, 18])
def test_breathing_in_sparse_lines_leaves_live_coil_maps_nearly_as_good(acceleration):
    y, x = np.mgrid[:96, :96]
    reach = 3 * np.exp(-(((np.hypot(y - 48, x - 48) / 37) ** 2) ** 2))
    images = [
        ndimage.map_coordinates(image, [y + reach * np.sin(np.pi * t / 50) ** 4, x])
        for t, image in enumerate(heart(44, (96, 96)))
    ]
    scanned(images, mask="golden", acceleration=acceleration)
    live, informed = (errors(calibration=how)[22:].mean() for how in ("causal", "whole-series"))
    assert live < informed + 1.5


@pytest.mark.parametrize("package", ["calibration", "filters"])
def test_no_constant_lies_outside_the_stored_sets(package):
    """But for halves and quarters, small counts, and guards against dividing by zero."""
    stray = [
        (path.name, node.value)
        for path in (ROOT / "mri_kfcs" / package).rglob("_*.py")
        if path.parent.name != "papers"
        if path.stem not in ("_tuning", "_settings", "_catalogue")
        for node in ast.walk(ast.parse(path.read_text()))
        if isinstance(node, ast.Constant) and type(node.value) is float
        if 1e-3 < node.value < 1e6 and node.value not in (0.25, 0.5, 1, 2)
    ]
    assert not stray
