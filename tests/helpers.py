"""References and small scans that the tests share. The references use NumPy alone."""

import os
import shutil
import subprocess
import sys
import time
from contextlib import contextmanager
from functools import cache
from pathlib import Path

import h5py
import numpy as np
import pytest

from mri_kfcs.simulation._coils import coil_maps
from mri_kfcs.simulation._masks import MASKS
from mri_kfcs.simulation._phantoms import phantom

ROOT = Path(__file__).resolve().parent.parent
PLANE = (-2, -1)
COMMAND = [sys.executable, "-m", "mri_kfcs"]


def to_kspace(image):
    return np.fft.fftshift(np.fft.fft2(np.fft.ifftshift(image, PLANE), norm="ortho"), PLANE)


def to_image(kspace):
    return np.fft.fftshift(np.fft.ifft2(np.fft.ifftshift(kspace, PLANE), norm="ortho"), PLANE)


def dft_matrix(n):
    index = np.arange(n) - n // 2
    return np.exp(-2j * np.pi * np.outer(index, index) / n) / np.sqrt(n)


def noise(rng, *shape):
    return ((rng.normal(size=shape) + 1j * rng.normal(size=shape)) / np.sqrt(2)).astype("F")


def nmse_db(image, truth):
    return 10 * np.log10(np.sum(np.abs(image - truth) ** 2) / np.sum(np.abs(truth) ** 2) + 1e-30)


def acquire(truth, coils=1, mask="lines", acceleration=3, snr_db=30, seed=0, fixed=False):
    """The arguments of `reconstruct` for a scan of `truth`."""
    rng, shape = np.random.default_rng(seed), truth.shape[1:]
    masks = np.array([MASKS[mask](shape, acceleration, t, rng) for t in range(len(truth))])
    if fixed:
        masks[:] = masks[0]
    maps = coil_maps(shape, coils)
    noise_std = float(np.sqrt(np.mean(np.abs(truth) ** 2)) * 10 ** (-snr_db / 20))
    kspace = to_kspace(truth[:, None] * maps) + noise_std * noise(rng, len(truth), coils, *shape)
    kspace = np.where(masks[:, None], kspace, 0).astype("F")
    return {
        "source": kspace,
        "mask": masks,
        "coil_maps": maps,
        "noise_std": noise_std,
        "truth": truth,
    }


def heart(frames=6, shape=(36, 44), name="heart", seed=0):
    size = max(shape)
    top, left = ((size - n) // 2 for n in shape)
    images = np.array(_drawn(name, size, frames, seed))
    return images[:, top : top + shape[0], left : left + shape[1]]


@cache
def _drawn(*settings):
    return list(phantom(*settings))


def write_hdf5(path, attributes=(), **arrays):
    with h5py.File(path, "w") as file:
        file.update(arrays)
        file.attrs.update(dict(attributes))
    return path


def write_scan(path, scan, **attributes):
    arrays = {k: v for k, v in scan.items() if k not in ("source", "noise_std")}
    if "noise_std" in scan:
        attributes["noise_std"] = scan["noise_std"]
    return write_hdf5(path, attributes, kspace=scan["source"], **arrays)


def without(scan, *names):
    return {name: value for name, value in scan.items() if name not in names}


@contextmanager
def tuned(tuning, **changes):
    """With some of these frozen constants changed."""
    before = dict(vars(tuning))
    vars(tuning).update(changes)
    try:
        yield
    finally:
        vars(tuning).update(before)


def run_process(*arguments, **options):
    command = [*COMMAND, *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, timeout=300, **options)


def run_on_full_disk(limit, *arguments):
    """Python would leave its cached modules cut short, for later tests to trip on."""
    resource = pytest.importorskip("resource")  # Unix only
    return run_process(
        *arguments,
        env=os.environ | {"PYTHONDONTWRITEBYTECODE": "1"},
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (limit, limit)),
    )


def real_file(name):
    folder = os.environ.get("MRI_KFCS_DATA")
    if not (folder and (ROOT / folder / name).exists()):
        pytest.skip(f"{name} is real data; data/README.md says how to set MRI_KFCS_DATA")
    return ROOT / folder / name


def require(present, what):
    """CI installs every tool, so there a missing one is a failure."""
    if not present:
        (pytest.fail if os.environ.get("CI") else pytest.skip)(f"needs {what}")


def require_program(name):
    require(shutil.which(name), f"the program {name}")
    return shutil.which(name)


def wait_until(condition, seconds=120):
    """The limit only stops a broken test from hanging."""
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.005)
    return value


@contextmanager
def background(*command, **options):
    with subprocess.Popen([str(word) for word in command], text=True, **options) as process:
        try:
            yield process
        finally:
            process.kill()
