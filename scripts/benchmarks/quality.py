"""Error, in NMSE dB over the whole image / the moving pixels."""

import sys
from collections.abc import Callable
from contextlib import AbstractContextManager
from dataclasses import replace
from functools import partial
from typing import Any
from unittest import mock

import bart
import numpy as np
from helpers import tuned
from scenarios import NAMES, scenario
from scipy.stats import spearmanr
from suite import CASES, Suite, pair, row

import mri_kfcs
from mri_kfcs.filters import TUNING
from mri_kfcs.filters.live import _kf_modcs
from mri_kfcs.filters.live._prediction import Predictor
from mri_kfcs.io import ReadOptions, open_scan
from mri_kfcs.operators import Gridding, Nufft, WaveletFrame


def quick(suite: Suite) -> None:
    """Print the errors on two small scans."""
    _print_errors({name: suite.case(0, 64, 12, **CASES[name]) for name in list(CASES)[:2]})


def scans(suite: Suite) -> None:
    """Print the errors on the six scanner-like scans."""
    _print_errors(suite.cases)


def _print_errors(cases: dict) -> None:
    """Print each case's error offline, by BART if it is installed, live and by view sharing."""
    peers = ["BART"] if bart.INSTALLED else []
    row("Case", "Offline", *peers, "Live", "Live, settled", "View sharing, settled")
    rows = []
    for name, case in cases.items():
        live, shared = case.run().image, case.run(method="view-sharing").image
        scores = [case.score(case.run(offline=True).image)]
        scores += [bart.tuned(case)[0]] if bart.INSTALLED else []
        rows.append([*scores, case.score(live), case.score(live, True), case.score(shared, True)])
        row(name, *map(pair, rows[-1]))
    row("Mean", *map(pair, np.mean(rows, axis=0)))


def random_scans(suite: Suite) -> None:
    """Print the live error less view sharing's, in dB: settled, and in the worst frame."""
    draw = np.random.default_rng(0)
    gaps = []
    choices = {
        "mask": ["interleaved", "interleaved", "golden", "uniform", "lines", "radial", "spiral"],
        "acceleration": [3, 4, 6, 8, 10, 12],
        "coils": [2, 4, 8, 12, 20],
        "snr": [12, 18, 25, 32, 45],
        "field": [1.0, 1.0, 0.8],
    }
    for index in range(60):
        settings = {name: draw.choice(values).item() for name, values in choices.items()}
        case = suite.case(index, int(draw.choice([64, 96, 112])), 60, **settings)
        truth = np.abs(case.read("truth"))
        ours, plain = (
            np.sum((np.abs(case.run(**how).image) - truth) ** 2, axis=(1, 2))
            for how in ({}, {"method": "view-sharing"})
        )
        gaps.append(10 * np.log10([ours[30:].sum() / plain[30:].sum(), np.max(ours / plain)]))
        row(settings, pair(gaps[-1]))
    for share in (50, 90, 100):
        row(f"percentile {share}", pair(np.percentile(gaps, share, axis=0)))


def measured(suite: Suite) -> None:
    """Print the error in predicting half of each frame's measured spokes from the other half."""
    if suite.scan is None:
        sys.exit("name a radial scan with --scan; data/README.md says where one is")
    with open_scan(suite.scan, ReadOptions()) as scan:
        frames = [scan.frame(0, t) for t in range(scan.info.frames)]
        size = scan.info.grid[0]
    kspace = np.array([frame.samples for frame in frames])
    points = np.array([frame.trajectory for frame in frames])
    half = points.shape[1] // size // 2 * size
    given = {"source": kspace[..., :half], "trajectory": points[:, :half], "matrix": (size, size)}

    def error(images: np.ndarray) -> float:
        by_frame = zip(images, kspace, points, strict=True)
        missed, total = np.sum([_held_out_energies(*frame, half) for frame in by_frame], axis=0)
        return float(10 * np.log10(missed / total))

    for label, settings in (
        ("offline", {"offline": True}),
        ("live", {}),
        ("view sharing", {"method": "view-sharing"}),
    ):
        row(label, f"{error(mri_kfcs.reconstruct(**given, **settings).image):.1f}")
    if bart.INSTALLED:
        compensated = kspace[0] * np.hypot(*points[0].T)
        peak = np.abs(Gridding(points[0], (size, size)).coil_images(compensated)).max()
        first = bart.write_non_cartesian(
            kspace[:, :, None, :half] / peak, points[:, None, :half], size
        )

        def score(prior: str, sets: int) -> np.ndarray:
            bart.pics(first, prior, sets, 100, True)
            images = bart.read_cfl("x").reshape(size, size, sets, -1, order="F")
            return np.array(error(images[:, :, 0].T))

        found, prior, sets = bart.best(score)
        row("BART", f"{found:.1f}", prior, f"{sets} set(s)")


def _held_out_energies(
    image: np.ndarray, samples: np.ndarray, points: np.ndarray, half: int
) -> list[float]:
    """Return the energy of the error in predicting the samples from `half` on, and their own.

    Smooth coil maps are fitted to the image from the first half, so that no method's own count.
    """
    down, across = (np.cos(np.pi * np.outer(range(8), np.linspace(0, 1, n))) for n in image.shape)
    basis = np.array([np.outer(a, b) * image for a in down for b in across])
    root = np.hypot(*points.T)[:, None] ** 0.5  # each sample counts by its area
    design = root * Nufft(points, image.shape).forward(basis).T
    wanted = root * samples.T
    left = wanted[half:] - design[half:] @ np.linalg.lstsq(design[:half], wanted[:half], 1e-4)[0]
    return [np.linalg.norm(part) ** 2 for part in (left, wanted[half:])]


def hold_out(suite: Suite) -> None:
    """Print each method's NMSE and held-out error, and the rank correlation of the two."""
    for name, case in suite.cases.items():
        flags: dict[str, Any] = {"hold_out": 0.1, "overwrite": True, "offline": True}
        rows = mri_kfcs.compare(case.path, "compared", iterations=30, **flags)
        both = np.array([(r["nmse_db"], r["held_out_db"]) for r in rows])
        row(name, *map(pair, both), f"{spearmanr(*both.T)[0]:.1f}")


def _tuned(**changes: Any) -> Callable[[], AbstractContextManager]:
    """Return a switch that changes these constants of the default method."""
    return partial(tuned, TUNING, **changes)


def _replaced(owner: object, name: str, stand_in: Callable) -> Callable[[], AbstractContextManager]:
    """Return a switch that puts `stand_in` in the place of a function or method."""
    return partial(mock.patch.object, owner, name, stand_in)


def _predict_without_warp(
    self: Predictor, image: Any, *rest: Any, predict: Callable = Predictor.predict
) -> Any:
    """Return the usual prediction's scores, with the last image as it was."""
    return replace(predict(self, image, *rest), image=image)


def _energy_of_both_parts(*arguments: Any, energy: Callable = WaveletFrame.local_energy) -> Any:
    """Return the local energy averaged over the real and imaginary parts, so phase is ignored."""
    return np.repeat(energy(*arguments).mean(axis=0, keepdims=True), 2, axis=0)


def _no_displacement(_: Predictor, image: np.ndarray, later: np.ndarray) -> np.ndarray:
    """Return a displacement of zero between any two images."""
    return np.zeros((2, *image.shape), np.float32)


# Each mechanism, and how to switch it off.
LIVE_MECHANISMS = {
    "the Kalman filter: each frame alone": _tuned(scene_cut=-1, scene_cut_over_usual=-1),
    "modified-CS": _replaced(_kf_modcs, "modified_cs", lambda *_, **__: 0),
    "the sparsity of modified-CS": _tuned(cs_weight=1e-6),
    "the support: it is empty": _tuned(support_threshold=np.inf),
    "the support's threshold: all is in it": _tuned(support_threshold=-1),
    "the spatial prior": _tuned(prior_weight=1e-6),
    "the phase reference": _replaced(WaveletFrame, "local_energy", _energy_of_both_parts),
    "optical flow": _replaced(Predictor, "predict", _predict_without_warp),
    "the second wavelet basis": _tuned(wavelet_shifts=1),
    "extra steps while the cost falls": _tuned(extra_steps=0),
    "the growth of the k-space variance": _tuned(kspace_drift=0, drift_by_motion=0),
    "the restart at a new scene": _tuned(scene_cut=np.inf),
    "reweighting at a start": _tuned(start_rounds=1, hurried_rounds=1),
    "the refit": _tuned(live_refit=replace(TUNING.live_refit, steps=0)),
}
OFFLINE_MECHANISMS = {
    "the joint solve: the filter's passes alone": _tuned(
        joint_rounds=0, joint_extra_rounds=0, offline_refit=replace(TUNING.offline_refit, steps=0)
    ),
    "the term on the change between frames": _tuned(
        change_penalty=TUNING.change_penalty.times(1e-5)
    ),
    "its motion compensation": _replaced(Predictor, "displacement_between", _no_displacement),
    "the low-rank term": _tuned(
        low_rank_penalty=TUNING.low_rank_penalty.times(1e-5),
        still_penalty=TUNING.still_penalty.times(1e-5),
    ),
    "reweighting: one round": _tuned(joint_rounds=1, joint_extra_rounds=0),
    "further rounds until it settles": _tuned(joint_extra_rounds=0),
    "momentum between rounds": _tuned(joint_momentum=0),
    "the refit": _tuned(offline_refit=replace(TUNING.offline_refit, steps=0)),
    "the closed loop": _tuned(loop_min_frames=np.inf),
    "pooled frames for the first image": _tuned(pass_pooled_frames=1),
}


def ablation(suite: Suite) -> None:
    """Print the dB lost without each mechanism, on the six scans and on the hard sequences."""
    hard = [scenario(name) for name in NAMES]

    def errors(offline: bool) -> np.ndarray:
        scans = [case.run(offline=offline) for case in suite.cases.values()]
        others = [mri_kfcs.reconstruct(**scan, offline=offline) for scan in hard]
        by_frame = np.mean([result.metrics["nmse_db"] for result in scans], axis=0)
        on_hard = np.mean([result.metrics["nmse_db"] for result in others])
        if offline:
            return np.array([by_frame.mean(), on_hard])
        first_half, settled = np.split(by_frame, 2)
        return np.array([settled.mean(), first_half.mean(), on_hard])

    def print_losses(mechanisms: dict[str, Callable], offline: bool) -> None:
        usual = errors(offline)
        for name, switched_off in mechanisms.items():
            with switched_off():
                row(name, *(f"{lost:z.1f}" for lost in errors(offline) - usual))

    row("Live, without", "Six scans, settled", "Their first half", "Hard sequences")
    print_losses(LIVE_MECHANISMS, offline=False)
    row("Offline, without", "Six scans", "Hard sequences")
    print_losses(OFFLINE_MECHANISMS, offline=True)


def uncertainty(suite: Suite) -> None:
    """Print the share of the magnitudes' errors within 1.96 std: live and settled, and offline."""
    for name, case in suite.cases.items():
        shares = []
        for offline in (False, True):
            result = case.run(uncertainty=True, offline=offline)
            first = 0 if offline else 10
            error = np.abs(np.abs(result.image) - np.abs(result.truth))
            shares.append(f"{np.mean((error < 1.96 * result.std)[first:]):.0%}")
        row(name, *shares)


def options(suite: Suite) -> None:
    """Print each option's settled error, and its time for a frame over the default's."""
    usual = 0.0
    for settings in (
        {},
        {"effort": 0.5},
        {"effort": 2},
        {"lag": 2},
        {"lag": 4},
        {"virtual_coils": 6},
    ):
        results = [(case, case.run(**settings)) for case in suite.cases.values()]
        scores = [case.score(result.image, settled=True) for case, result in results]
        seconds = np.mean([np.median(result.metrics["seconds"]) for _, result in results])
        usual = usual or float(seconds)
        row(settings, pair(np.mean(scores, axis=0)), f"{seconds / usual:.1f}")
