"""Damaged files and streams, and a full disk, end in one message and leave nothing."""

import io
import warnings
from pathlib import Path

import numpy as np
import pytest
import scipy.io
from helpers import acquire, heart, run_on_full_disk, run_process, write_hdf5
from writers import (
    header,
    oversampled,
    readout,
    readouts,
    twix_blocks,
    write_cfl,
    write_mat73,
    write_mrd,
    write_stream,
    write_twix,
)

import mri_kfcs
from mri_kfcs import InputError, RunError
from mri_kfcs.io import messages
from mri_kfcs.pipeline import Options
from mri_kfcs.server._session import Session
from mri_kfcs.simulation._trajectories import trajectory

SHAPE, TRIES = (12, 16), 40
KSPACE = acquire(heart(2, SHAPE), coils=2, acceleration=2)["source"]
POINTS = np.array([trajectory("radial", (16, 16), 6, t) for t in (0, 1)], "f")
SAMPLES = np.repeat((1 + 1j) / (1 + 400 * np.sum(POINTS**2, -1))[:, None], 2, axis=1).astype("F")
SPOKES = [
    readout(SAMPLES[t, :, i : i + 32], 0, [], POINTS[t, i : i + 32], {"repetition": t})
    for t in (0, 1)
    for i in range(0, POINTS.shape[1], 32)
]
WRITERS = {
    "a.h5": lambda n: write_hdf5(n, {"noise_std": 0.01}, kspace=KSPACE, mask=KSPACE[:, 0] != 0),
    "a.npy": lambda n: np.save(n, KSPACE),
    "a.npz": lambda n: np.savez(n, kspace=SAMPLES, trajectory=POINTS, image_shape=(16, 16)),
    "a.mat": lambda n: scipy.io.savemat(
        n, {"raw": {"kspace": KSPACE.T[:, :, :, None]}}, do_compression=True
    ),
    "a73.mat": lambda n: write_mat73(n, kspace=KSPACE.T[:, :, :, None]),
    "a.cfl": lambda n: write_cfl("a", KSPACE, (10, 3, 1, 0)),
    "a.hdr": lambda n: write_cfl("a", KSPACE, (10, 3, 1, 0)),
    "a.mrd": lambda n: write_mrd(n, header(SHAPE), readouts(KSPACE)),
    "lines.bin": lambda n: write_stream(n, header(SHAPE), readouts(KSPACE)),
    "spokes.bin": lambda n: write_stream(n, header((16, 16), trajectory="radial"), SPOKES),
    "a.dat": lambda n: write_twix(n, SHAPE, ("cine", twix_blocks(oversampled(KSPACE)))),
}
pytestmark = pytest.mark.usefixtures("cli")


def damaged(good):
    rng, used = np.random.default_rng(0), np.flatnonzero(np.frombuffer(good, np.uint8))
    for _ in range(TRIES):
        at, way = int(rng.choice(used)), rng.integers(6)
        patch = [
            bytes([good[at] ^ 1 << rng.integers(8)]),
            b"\xff" * 4,
            bytes(int(rng.integers(1, 200))),
            rng.bytes(16),
            b"\x7e" * 8,
            None,
        ][way]
        yield good[:at] + (patch + good[at + len(patch) :] if patch else b"")


def survives(action):
    with warnings.catch_warnings():
        warnings.simplefilter("error", RuntimeWarning)
        try:
            assert np.isfinite(action()).all()
        except (InputError, RunError):
            return False
    return True


@pytest.mark.parametrize("name", WRITERS)
@pytest.mark.slow
def test_a_damaged_file_gives_images_or_a_message(name):
    WRITERS[name](name)
    assert survives(lambda: mri_kfcs.reconstruct(name).image)
    outcomes = []
    for content in damaged(Path(name).read_bytes()):
        Path(name).write_bytes(content)
        outcomes.append(survives(lambda: mri_kfcs.reconstruct(name, threads=1).image))
    assert not all(outcomes)


@pytest.mark.parametrize("name", ["lines.bin", "spokes.bin"])
def test_a_damaged_live_stream(name):
    def stream(content):
        def read(size):
            if len(data := source.read(size)) < size:
                raise InputError("the client left")
            return data

        source = io.BytesIO(content)
        xml, *items = [*messages(read)] or [b""]
        if not isinstance(xml, bytes) or any(isinstance(item, bytes) for item in items):
            raise InputError("the header must come first")
        session = Session(xml, Options.parse("kf-modcs", 1, {}))
        done = [*(image for item in items for image in session.add(item)), *session.finish()]
        return [finished.image for finished in done]

    good = Path(WRITERS[name](name)).read_bytes()
    assert survives(lambda: stream(good))
    assert not all([survives(lambda c=content: stream(c)) for content in damaged(good)])  # noqa: C419


@pytest.mark.parametrize("output", ["k.h5", "a.mrd", "a.nii", "a.cfl", "a.gif", "dicom"])
def test_every_writer_fails_cleanly_on_a_full_disk(output):
    mri_kfcs.reconstruct(acquire(heart(8, (64, 64)))["source"], "r.h5", method="zero-filled")
    command = ("simulate", "heart", "--size", 64) if output == "k.h5" else ("export", "r.h5")
    done = run_on_full_disk(6000, *command, "-o", output)
    assert (done.returncode, done.stderr.count("\n")) == (1, 1), done.stderr
    assert "free some space" in done.stderr
    assert [path.name for path in Path().iterdir()] == ["r.h5"]


def test_no_progress_bar_in_a_log(scan_file):
    assert "\r" not in run_process("reconstruct", scan_file, "-o", "a.h5").stderr
