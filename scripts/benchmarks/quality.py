"""Error, in NMSE dB over the whole image / the moving pixels."""

from dataclasses import replace
from typing import Any
from unittest import mock

import numpy as np
from common import hard, mean_score, pair, row, run, suite
from scipy.stats import spearmanr

from mri_kfcs.filters import _kf_modcs
from mri_kfcs.filters._catalogue import METHODS
from mri_kfcs.filters._prediction import Predictor
from mri_kfcs.filters._tuning import Tuning
from mri_kfcs.operators._wavelets import WaveletFrame


def stress() -> None:
    for name, case in hard().items():
        row(
            name,
            *(pair(case.score(run(case, method=m).image)) for m in ("kf-modcs", "view-sharing")),
        )


def ablation() -> None:
    predict, local_energy = Predictor.predict, WaveletFrame.local_energy

    def tuned(**changes: Any) -> Any:
        return mock.patch.object(Tuning, "at", lambda _: replace(Tuning(), **changes))

    def unmoved(self: Predictor, image: Any, *rest: Any) -> Any:
        return replace(predict(self, image, *rest), image=image)

    def either_part(*arguments: Any) -> Any:
        return np.repeat(local_energy(*arguments).mean(axis=0, keepdims=True), 2, axis=0)

    variants = {
        "the default": tuned(),
        "no Kalman filter: each frame alone": tuned(cut_misfit=-1, cut_surprise=-1),
        "no modified-CS": mock.patch.object(_kf_modcs, "modified_cs", lambda *_: 0),
        "an empty support": tuned(support_threshold=np.inf),
        "everything in the support": tuned(support_threshold=-1),
        "no spatial prior": tuned(prior_weight=1e-6),
        "no phase reference": mock.patch.object(WaveletFrame, "local_energy", either_part),
        "no optical flow": mock.patch.object(Predictor, "predict", unmoved),
        "no growth of p with motion": tuned(drift_by_motion=0),
        "no restart on a new scene": tuned(cut_misfit=np.inf),
        "one wavelet basis": tuned(shifts=1),
    }
    for name, change in variants.items():
        with change:
            row(name, mean_score(suite()), mean_score(hard()))


def lag() -> None:
    for frames in (0, 1, 2, 4, 8):
        row(frames, mean_score(suite(), lag=frames))


def uncertainty() -> None:
    """Share of errors within 1.96 std, and the rank correlation of std with the error."""
    for name, case in suite().items():
        result = run(case, uncertainty=True)
        gap = np.abs(result.image) - np.abs(case.truth) if case.blind else result.image - case.truth
        error, std = np.abs(gap)[5:].ravel(), result.std[5:].ravel()
        row(name, f"{np.mean(error < 1.96 * std):.1%}", f"{spearmanr(error[::7], std[::7])[0]:.2f}")


def published() -> None:
    case = suite()["cardiac-64-fixed"]
    for method in METHODS:
        row(method, pair(case.score(run(case, method=method).image)))
