"""Time a frame, and a series beside BART."""

import subprocess
import sys
import time
import timeit
from contextlib import nullcontext
from typing import Any
from unittest import mock

import bart
import numpy as np
from helpers import COMMAND, acquire, heart
from scipy import fft
from suite import CASES, Case, Suite, pair, row

import mri_kfcs
from mri_kfcs.filters.papers._state import Observation, State
from mri_kfcs.kernels import _fft, _spin


def frame_seconds(case: Case, **settings: Any) -> np.ndarray:
    """Of each frame after the first, with nothing known beforehand. The least of three runs."""
    return np.min([case.run(**settings).metrics["seconds"][1:] for _ in range(3)], axis=0)


def pace(suite: Suite) -> None:
    """On one thread. A unit is SciPy's FFT of 8 coils, there and back, at the image's size."""
    for name, case in suite.live.items():
        seconds = frame_seconds(case, threads=1)
        coils = np.ones((8, *case.read("truth").shape[1:]), "F")
        unit = min(timeit.repeat(lambda c=coils: fft.ifft2(fft.fft2(c)), number=1, repeat=100))
        median = np.median(seconds)
        row(
            name,
            f"{1e3 * median:.0f} ms",
            f"{median / unit:.0f} units",
            f"{seconds.max() / median:.1f}",
        )


def _side_by_side(suite: Suite, ways: list[tuple[Any, int]]) -> None:
    """A median frame's time in each way, over the first's. They take turns, as machines drift."""
    for name, case in suite.live.items():
        runs = []
        for change, count in ways * 3:
            with change:
                runs.append(case.run(threads=count).metrics["seconds"])
        least = np.reshape(runs, (3, len(ways), -1)).min(axis=0)
        medians = np.median(least, axis=1)
        row(name, *(f"{median / medians[0]:.2f}" for median in medians))


def threads(suite: Suite) -> None:
    row("", "one thread", "two")
    _side_by_side(suite, [(nullcontext(), 1), (nullcontext(), 2)])


def machinery(suite: Suite) -> None:
    """Without each piece of hand-written machinery."""

    def by_scipy(array: np.ndarray, inverse: bool, overwrite: bool) -> np.ndarray:
        return (fft.ifft2 if inverse else fft.fft2)(array, norm="ortho", overwrite_x=overwrite)

    scipy_fft = mock.patch.object(_fft, "_transform", by_scipy)
    plain_wait = mock.patch.object(_spin, "wait_for_change", lambda *_: 0)
    row("", "one thread", "with SciPy's FFT", "two threads", "with a plain wait")
    _side_by_side(suite, [(nullcontext(), 1), (scipy_fft, 1), (nullcontext(), 2), (plain_wait, 2)])


def _whole_command(case: Case, *flags: str) -> tuple[np.ndarray, float]:
    start = time.perf_counter()
    command = [*COMMAND, "reconstruct", case.path, "-o", "out.h5", "--overwrite", *flags]
    subprocess.run(command, check=True, capture_output=True)
    return mri_kfcs.load_result("out.h5").image, time.perf_counter() - start


def bart_speed(suite: Suite) -> None:
    """Whole commands. BART gets the fewest iterations that come within 0.2 dB of its best."""
    if not bart.INSTALLED:
        sys.exit("this needs BART")
    for name in ("interleaved lines, R 6", "delayed spokes, R 15"):
        case = suite.cases[name]
        _, prior, sets = bart.tuned(case)
        runs = {n: bart.reconstruct(case, prior, sets, n) for n in (25, 50, 75, 100, 150, 200)}
        scores = {n: case.score(images) for n, (images, _) in runs.items()}
        enough = min(n for n in runs if scores[n][0] < min(s[0] for s in scores.values()) + 0.2)
        row(name, f"BART, {enough} iterations", pair(scores[enough]), f"{runs[enough][1]:.1f} s")
        for flags in (["--offline"], []):
            images, seconds = _whole_command(case, *flags)
            row(name, " ".join(flags) or "live", pair(case.score(images)), f"{seconds:.1f} s")


def rtnlinv(suite: Suite) -> None:
    """BART's own live method, on spokes with no delays. It gets the best smooth shading."""
    case = suite.case(4, **CASES["delayed spokes, R 15"] | {"delays": None})
    truth, kspace = np.abs(case.read("truth")), case.read("kspace")
    (frames, size, _), points = truth.shape, case.read("trajectory")
    bart.write_off_grid(
        kspace.reshape(frames, 8, -1, 2 * size), points.reshape(frames, -1, 2 * size, 2), size
    )
    for steps in (6, 8, 10):
        seconds = bart.bart(f"rtnlinv -d0 -i{steps} -t t k x")
        images = bart.resize_centred(np.abs(bart.read_cfl("x").squeeze().T), (size, size))
        y, x = np.meshgrid(*[np.linspace(-1, 1, size)] * 2, indexing="ij")
        terms = np.array([y**i * x**j for i in range(5) for j in range(5 - i)])
        design = (terms[:, None] * images[10:]).reshape(len(terms), -1).T
        images *= np.tensordot(np.linalg.lstsq(design, truth[10:].ravel())[0], terms, 1)
        row(
            f"rtnlinv, {steps} steps",
            pair(case.score(images, True)),
            f"{1e3 * seconds / frames:.0f} ms",
        )
    result = case.run()
    row(
        "mri-kfcs",
        pair(case.score(result.image, True)),
        f"{1e3 * result.metrics['seconds'].mean():.0f} ms",
    )


def dense(suite: Suite) -> None:
    """kf-modcs-exact beside the same filter with the paper's equation 9 on the full covariance."""
    scan = acquire(heart(4, (64, 64)), mask="points", fixed=True)
    matrices = []

    def updated_in_full(state: State, seen: Observation) -> State:
        if not matrices:
            matrices.append(seen.sensing.whole("the full filter"))
        matrix, on = matrices[0], np.ix_(state.support, state.support)
        covariance = np.zeros((matrix.shape[1],) * 2, complex)
        covariance[on] = state.covariance
        spread = matrix @ covariance
        gain = (
            np.linalg.solve(
                spread @ matrix.conj().T + seen.noise_variance * np.eye(len(matrix)), spread
            )
            .conj()
            .T
        )
        return State(
            state.mean + gain @ seen.residual(state.mean),
            state.support,
            (covariance - gain @ spread)[on],
        )

    reduced = mri_kfcs.reconstruct(**scan, method="kf-modcs-exact", threads=1)
    with mock.patch.object(State, "updated", updated_in_full):
        full = mri_kfcs.reconstruct(**scan, method="kf-modcs-exact", threads=1)
    fast, slow = (result.metrics["seconds"][2:].mean() for result in (reduced, full))
    gap = np.linalg.norm(full.image - reduced.image) / np.linalg.norm(full.image)
    row(f"{fast:.2f} s", f"{slow:.1f} s", f"{slow / fast:.0f} times", f"images differ by {gap:.0e}")
