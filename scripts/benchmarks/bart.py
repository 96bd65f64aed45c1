"""BART on the whole series. It is told the trajectory really played, and the body's extent."""

import shutil
import subprocess
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np
from suite import Case
from writers import read_cfl, write_cfl

from mri_kfcs.operators import resize_centred
from mri_kfcs.simulation._trajectories import delayed

INSTALLED = shutil.which("bart") is not None
PRIORS = (
    "-R T:1024:0:{weight:g} -R W:3:0:{fifth:g}",  # total variation in time, wavelets in space
    "-e -R L:3:3:{fifth:g}",  # locally low rank
)


def run_bart(*commands: str) -> float:
    """Run these BART commands in turn, and return the seconds that they take together."""
    start = time.perf_counter()
    for command in commands:
        subprocess.run(["bart", *command.split()], check=True, capture_output=True)
    return time.perf_counter() - start


def write_non_cartesian(kspace: np.ndarray, points: np.ndarray, size: int) -> list[str]:
    """Write non-Cartesian `kspace` (frame, coil, shot, sample) and its `points` as BART's files.

    Return the commands that grid all the frames into the mean k-space, for ESPIRiT.
    """
    coordinates = size * np.pad(points[..., ::-1], [(0, 0)] * 3 + [(0, 1)])
    write_cfl("k", kspace, (10, 3, 2, 1))
    write_cfl("t", coordinates, (10, 2, 1, 0))
    write_cfl("k_all", np.hstack(kspace), (3, 2, 1))
    write_cfl("t_all", np.vstack(coordinates), (2, 1, 0))
    return [f"nufft -i -t -d {size}:{size}:1 t_all k_all coils", "fft -u 3 coils mean"]


def pics(
    mean_commands: list[str], prior: str, sets: int, iterations: int, non_cartesian: bool
) -> tuple[np.ndarray, float]:
    """Run ESPIRiT and `pics` on the files written; return magnitudes (frame, y, x) and seconds."""
    options = f"{prior} -t t" if non_cartesian else prior
    seconds = run_bart(
        *mean_commands,
        f"ecalib -m{sets} mean maps",
        f"pics -d0 -w1 -i{iterations} {options} k maps x",
    )
    images = read_cfl("x")
    by_set = images.reshape((*images.shape[:2], sets, -1), order="F")
    return np.linalg.norm(by_set, axis=2).T, seconds


def reconstruct(case: Case, prior: str, sets: int, iterations: int) -> tuple[np.ndarray, float]:
    """Reconstruct a case by BART, and return its magnitudes on the truth's scale, and seconds."""
    truth = np.abs(case.read("truth"))
    shape = truth.shape[1:]
    kspace = case.read("kspace") / truth.max()
    points = case.read("trajectory")
    mean_commands = []
    if points is None:
        write_cfl("k", kspace, (10, 3, 1, 0))
        write_cfl(
            "mean", kspace.sum(axis=0) / np.maximum(case.read("mask").sum(axis=0), 1), (3, 1, 0)
        )
    else:
        size = 2 * round(shape[0] / case.settings.get("field", 1) / 2)
        if delays := case.settings.get("delays"):
            points = np.array([delayed(frame, shape, delays) for frame in points])
        mean_commands = write_non_cartesian(
            kspace[:, :, None] * shape[0] / size, points[:, None], size
        )
    images, seconds = pics(mean_commands, prior, sets, iterations, points is not None)
    return truth.max() * resize_centred(images, shape), seconds


def best(score: Callable[[str, int], np.ndarray]) -> tuple[np.ndarray, str, int]:
    """Search for the lowest `score(prior, sets)`, and return it with its prior and sets of maps.

    Each prior's weight goes up and down in steps of three times, unless it starts 2 dB behind.
    """
    tried: dict[tuple[str, int], np.ndarray] = {}

    def error(family: str, step: int, sets: int) -> float:
        key = family.format(weight=0.003 * 3**step, fifth=0.0006 * 3**step), sets
        if key not in tried:
            tried[key] = score(*key)
        return float(np.mean(tried[key]))

    sets = min((1, 2), key=lambda sets: error(PRIORS[0], 0, sets))
    for family in PRIORS:
        if not error(family, 0, sets) < min(map(np.mean, tried.values())) + 2:
            continue
        step = 0
        for change in (1, -1):
            while abs(step) < 6 and error(family, step + change, sets) < error(family, step, sets):
                step += change
    prior, sets = min(tried, key=lambda key: np.mean(tried[key]))
    return tried[prior, sets], prior, sets


def tuned(case: Case) -> tuple[np.ndarray, str, int, int]:
    """Return BART's best score on a case, with its prior, sets of maps and iterations.

    It is tuned against the truth at 100 iterations. The best setting then gets 300, if that is
    better.
    """
    if case.path not in _TUNED:
        score, prior, sets = best(lambda *setting: case.score(reconstruct(case, *setting, 100)[0]))
        longer = case.score(reconstruct(case, prior, sets, 300)[0])
        is_better = longer.mean() < score.mean()
        _TUNED[case.path] = (longer, prior, sets, 300) if is_better else (score, prior, sets, 100)
    return _TUNED[case.path]


_TUNED: dict[Path, tuple[np.ndarray, str, int, int]] = {}
