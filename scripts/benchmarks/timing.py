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
from helpers import COMMAND
from scipy import fft
from suite import CASES, Case, Suite, pair, row

import mri_kfcs
from mri_kfcs.kernels import _fft, _spin


def frame_seconds(case: Case, **settings: Any) -> np.ndarray:
    """Return the seconds of each frame after the first, as the least of three runs."""
    return np.min([case.run(**settings).metrics["seconds"][1:] for _ in range(3)], axis=0)


def pace(suite: Suite) -> None:
    """Print a median frame's time on one thread, and the slowest frame's over that.

    A unit is the time of SciPy's FFT of 8 coils, there and back, at the image's size.
    """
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


def _print_relative_times(suite: Suite, variants: list[tuple[Any, int]]) -> None:
    """Print a median frame's time in each variant, over the first variant's.

    A variant is a context to run in and a number of threads. They take turns, as machines drift.
    """
    for name, case in suite.live.items():
        runs = []
        for context, thread_count in variants * 3:
            with context:
                runs.append(case.run(threads=thread_count).metrics["seconds"])
        least = np.reshape(runs, (3, len(variants), -1)).min(axis=0)
        medians = np.median(least, axis=1)
        row(name, *(f"{median / medians[0]:.2f}" for median in medians))


def threads(suite: Suite) -> None:
    """Print a frame's time on two threads, relative to one."""
    row("", "one thread", "two")
    _print_relative_times(suite, [(nullcontext(), 1), (nullcontext(), 2)])


def machinery(suite: Suite) -> None:
    """Print a frame's relative time with SciPy's FFT for ours, and with no spinning wait."""

    def by_scipy(array: np.ndarray, inverse: bool, overwrite: bool) -> np.ndarray:
        return (fft.ifft2 if inverse else fft.fft2)(array, norm="ortho", overwrite_x=overwrite)

    scipy_fft = mock.patch.object(_fft, "_transform", by_scipy)
    plain_wait = mock.patch.object(_spin, "wait_for_change", lambda *_: 0)
    row("", "one thread", "with SciPy's FFT", "two threads", "with a plain wait")
    _print_relative_times(
        suite, [(nullcontext(), 1), (scipy_fft, 1), (nullcontext(), 2), (plain_wait, 2)]
    )


def _time_command(case: Case, *flags: str) -> tuple[np.ndarray, float]:
    """Run `mri-kfcs reconstruct` in a new process, and return its images and its seconds."""
    start = time.perf_counter()
    command = [*COMMAND, "reconstruct", case.path, "-o", "out.h5", "--overwrite", *flags]
    subprocess.run(command, check=True, capture_output=True)
    return mri_kfcs.load_result("out.h5").image, time.perf_counter() - start


def bart_speed(suite: Suite) -> None:
    """Print the error and the time of our whole command, beside BART's.

    BART gets the fewest iterations that come within 0.2 dB of its best.
    """
    if not bart.INSTALLED:
        sys.exit("this needs BART")
    for name in ("interleaved lines, R 6", "delayed spokes, R 15"):
        case = suite.cases[name]
        _, prior, sets, _ = bart.tuned(case)
        runs = {n: bart.reconstruct(case, prior, sets, n) for n in (25, 50, 75, 100, 150, 200)}
        scores = {n: case.score(images) for n, (images, _) in runs.items()}
        best_db = min(score[0] for score in scores.values())
        enough = min(n for n in runs if scores[n][0] < best_db + 0.2)
        row(name, f"BART, {enough} iterations", pair(scores[enough]), f"{runs[enough][1]:.1f} s")
        for flags in (["--offline"], []):
            images, seconds = _time_command(case, *flags)
            row(name, " ".join(flags) or "live", pair(case.score(images)), f"{seconds:.1f} s")


def _best_shading(images: np.ndarray, truth: np.ndarray) -> np.ndarray:
    """Fit the quartic gain (y, x) that brings square `images` nearest to the `truth`."""
    axis = np.linspace(-1, 1, images.shape[-1])
    y, x = np.meshgrid(axis, axis, indexing="ij")
    terms = np.array([y**i * x**j for i in range(5) for j in range(5 - i)])
    design = (terms[:, None] * images).reshape(len(terms), -1).T
    return np.tensordot(np.linalg.lstsq(design, truth.ravel())[0], terms, 1)


def rtnlinv(suite: Suite) -> None:
    """Print the error and time of BART's real-time NLINV and ours, on spokes with no delays."""
    case = suite.case(4, **CASES["delayed spokes, R 15"] | {"delays": None})
    truth, kspace = np.abs(case.read("truth")), case.read("kspace")
    frames, size, _ = truth.shape
    points = case.read("trajectory")
    bart.write_non_cartesian(
        kspace.reshape(frames, 8, -1, 2 * size), points.reshape(frames, -1, 2 * size, 2), size
    )
    for steps in (6, 8, 10):
        seconds = bart.run_bart(f"rtnlinv -d0 -i{steps} -t t k x")
        images = bart.resize_centred(np.abs(bart.read_cfl("x").squeeze().T), (size, size))
        images *= _best_shading(images[10:], truth[10:])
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
