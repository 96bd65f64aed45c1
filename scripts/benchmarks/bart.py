"""BART on the whole series. It is told the trajectory really played, and the body's extent."""

import shutil
import subprocess
import time
from functools import cache

import numpy as np
from suite import Case
from writers import read_cfl, write_cfl

from mri_kfcs.operators import resize_centred
from mri_kfcs.simulation._trajectories import delayed

INSTALLED = shutil.which("bart") is not None


def bart(*commands: str) -> float:
    """The seconds that they take together."""
    start = time.perf_counter()
    for command in commands:
        subprocess.run(["bart", *command.split()], check=True, capture_output=True)
    return time.perf_counter() - start


def write_off_grid(kspace: np.ndarray, points: np.ndarray, size: int) -> list[str]:
    """For (frame, coil, shot, sample). Returns the commands that make the mean k-space."""
    coordinates = size * np.pad(points[..., ::-1], [(0, 0)] * 3 + [(0, 1)])
    write_cfl("k", kspace, (10, 3, 2, 1))
    write_cfl("t", coordinates, (10, 2, 1, 0))
    write_cfl("k_all", np.hstack(kspace), (3, 2, 1))
    write_cfl("t_all", np.vstack(coordinates), (2, 1, 0))
    return [f"nufft -i -t -d {size}:{size}:1 t_all k_all coils", "fft -u 3 coils mean"]


def pics(
    first: list[str], weight: float, sets: int, iterations: int, off_grid: bool
) -> tuple[np.ndarray, float]:
    """Magnitudes by total variation in time and wavelets in space, and the seconds taken."""
    prior = f"-R T:1024:0:{weight:g} -R W:3:0:{weight / 5:g}" + " -t t" * off_grid
    seconds = bart(
        *first, f"ecalib -m{sets} mean maps", f"pics -d0 -w1 -i{iterations} {prior} k maps x"
    )
    images = read_cfl("x")
    return np.linalg.norm(
        images.reshape((*images.shape[:2], sets, -1), order="F"), axis=2
    ).T, seconds


def reconstruct(case: Case, weight: float, sets: int, iterations: int) -> tuple[np.ndarray, float]:
    truth, points, first = np.abs(case.read("truth")), case.read("trajectory"), []
    kspace, shape = case.read("kspace") / truth.max(), truth.shape[1:]
    if points is None:
        write_cfl("k", kspace, (10, 3, 1, 0))
        write_cfl(
            "mean", kspace.sum(axis=0) / np.maximum(case.read("mask").sum(axis=0), 1), (3, 1, 0)
        )
    else:
        size = 2 * round(shape[0] / case.settings.get("field", 1) / 2)
        if delays := case.settings.get("delays"):
            points = np.array([delayed(frame, shape, delays) for frame in points])
        first = write_off_grid(kspace[:, :, None] * shape[0] / size, points[:, None], size)
    images, seconds = pics(first, weight, sets, iterations, points is not None)
    return truth.max() * resize_centred(images, shape), seconds


def tuned(case: Case) -> tuple[np.ndarray, float, int]:
    """Its best score at 100 iterations, by the truth, with that weight and number of map sets."""

    @cache
    def score(step: int, sets: int) -> np.ndarray:
        return case.score(reconstruct(case, 0.003 * 3**step, sets, 100)[0])

    folds = "field" in case.settings and case.read("trajectory") is None
    sets, step = min((1, 2)[: 1 + folds], key=lambda sets: score(0, sets).sum()), 0
    for way in (1, -1):
        while abs(step) < 4 and score(step + way, sets).sum() < score(step, sets).sum():
            step += way
    return score(step, sets), 0.003 * 3**step, sets
