"""3-D scans, and work side by side."""

import multiprocessing
import os
import signal
from pathlib import Path

import h5py
import numpy as np
import pytest
from helpers import acquire, heart, nmse_db, run_on_full_disk, to_image, to_kspace, tuned

from mri_kfcs import load_result, reconstruct, run_batch
from mri_kfcs.filters import TUNING
from mri_kfcs.pipeline import Options, Run

SMALL = {"size": 32, "frames": 5}


def keep(exam, kept):
    exam.samples = exam.samples[kept]
    exam.points = None if exam.points is None else exam.points[kept]
    exam.counters = {name: values[kept] for name, values in exam.counters.items()}


@pytest.mark.parametrize("name", ["stack-of-stars", pytest.param("volume", marks=pytest.mark.slow)])
def test_a_volume_has_its_slices_geometry_and_no_stripes(name, examined, cli, caplog):
    exam = examined(name, **SMALL, acceleration=3)
    cli("reconstruct", "in.mrd", "-o", "out.h5", "--offline")
    result = load_result("out.h5")
    assert nmse_db(abs(result.image), exam.truth) < -19 and not caplog.records
    np.testing.assert_allclose(np.array(result.geometry.position_mm)[:, 2], 8 * np.arange(-4, 4))
    axis, body = 0 if name == "stack-of-stars" else 3, result.image * (exam.truth > 0.2)
    steps = np.moveaxis(body, axis, 0)[1:] * np.moveaxis(body, axis, 0)[:-1].conj()
    assert np.abs(np.angle(steps.sum(axis=(1, 2, 3)))).max() < 0.25
    np.testing.assert_array_equal(
        reconstruct("in.mrd", offline=True, slice=5).image, result.image[5]
    )


@pytest.mark.slow
def test_planes_of_pure_noise_get_no_warning(examined, caplog):
    exam = examined("volume", size=40, frames=9, acceleration=4)
    assert exam.truth[..., 0].mean() < 1e-3
    assert nmse_db(abs(reconstruct("in.mrd").image[:, 6:]), exam.truth[:, 6:]) < -24
    assert not caplog.records


def test_a_short_volume_is_not_accused_of_losing_to_zeros_in_its_air(examined, caplog):
    examined("volume", size=32, frames=8, coils=4)
    reconstruct("in.mrd")
    assert not caplog.records


def test_partial_fourier_slice_oversampling_and_kz_in_the_trajectory(examined):
    exam = examined(
        "stack-of-stars", lambda e: keep(e, e.counters["kspace_encode_step_2"] > 0), **SMALL
    )
    plain = reconstruct("in.mrd", method="view-sharing").image
    assert nmse_db(abs(plain[:, -1]), exam.truth[:, -1]) < -10
    with h5py.File("in.mrd", "r+") as file:
        rows, xml = file["dataset/data"][()], file["dataset/xml"][0].decode()
        for row in rows:
            kz = (int(row["head"]["idx"]["kspace_encode_step_2"]) - 4) / 8
            row["traj"] = np.pad(
                row["traj"].reshape(-1, 2), [(0, 0), (0, 1)], constant_values=kz
            ).ravel()
        rows["head"]["trajectory_dimensions"], rows["head"]["idx"]["kspace_encode_step_2"] = 3, 0
        file["dataset/data"][...] = rows
        file["dataset/xml"][0] = "<z>48.0</z>".join(xml.rsplit("<z>64.0</z>", 1))
    np.testing.assert_allclose(
        reconstruct("in.mrd", method="view-sharing").image, plain[1:7], atol=1e-5
    )


@pytest.mark.parametrize("undersampled", [False, True])
def test_an_array_with_kz_agrees_with_a_plain_fft(undersampled, rng):
    truth = np.array([heart(2, (20, 24)) * (1 + z) for z in range(6)])
    kspace = to_kspace(
        np.fft.fftshift(np.fft.fft(np.fft.ifftshift(truth, 0), axis=0, norm="ortho"), 0)
    )
    kspace *= (rng.random((6, 2, 20, 1)) < 0.8) | (not undersampled)
    plain = to_image(
        np.fft.fftshift(np.fft.ifft(np.fft.ifftshift(kspace, 0), axis=0, norm="ortho"), 0)
    )
    result = reconstruct(kspace.transpose(3, 2, 0, 1), axes="kx,ky,kz,frame", method="zero-filled")
    assert nmse_db(result.image, plain) < -80
    assert result.attributes["volume"] == ("along kx" if undersampled else "along kz")


def test_a_stack_with_kz_undersampled_is_refused_by_name(examined, refused):
    examined(
        "stack-of-stars", lambda e: keep(e, e.counters["kspace_encode_step_2"] % 3 != 2), **SMALL
    )
    assert "no fully sampled axis" in refused("reconstruct", "in.mrd", "-o", "out.h5")


@pytest.fixture
def slices(cli, monkeypatch):
    monkeypatch.setattr("mri_kfcs.pipeline._plan._LEAST_SHARED", 0)
    kspace = acquire(heart(20, (24, 24)), coils=2)["source"]
    np.save("in.npy", [kspace, kspace[::-1], 2 * kspace])
    return "in.npy"


@pytest.mark.parametrize("offline", [False, True])
def test_the_images_do_not_depend_on_the_workers_and_a_killed_one_loses_nothing(offline, slices):
    with tuned(TUNING, longest_window=16 + 48 * (not offline)):
        alone = reconstruct(slices, offline=offline, threads=1).image
        with Run(slices, Options.parse("kf-modcs", 2, {"offline": offline}), Path("out.h5")) as run:
            next(iter(steps := iter(run)))
            os.kill(multiprocessing.active_children()[0].pid, signal.SIGKILL)
            for _ in steps:
                pass
            np.testing.assert_array_equal(run.finish().image, alone)


def test_dask_shares_the_slices_of_one_scan(slices):
    distributed = pytest.importorskip("distributed")
    with distributed.LocalCluster(
        n_workers=2,
        threads_per_worker=1,
        processes=False,
        host="127.0.0.1",
        dashboard_address=None,
        protocol="tcp",
    ) as cluster:
        (row,) = run_batch(slices, "out", scheduler=cluster.scheduler_address)
        assert (
            row["status"] == "done"
            and sum(w.state.executed_count for w in cluster.workers.values()) == 3
        )
    np.testing.assert_array_equal(
        load_result(Path("out", row["result"])).image, reconstruct(slices, threads=1).image
    )


def test_a_full_temporary_folder_is_named_in_one_message(examined):
    examined("volume", **SMALL)
    done = run_on_full_disk(20_000, "reconstruct", "in.mrd", "-o", "out.h5")
    assert done.returncode == 1 and "Traceback" not in done.stderr
    assert "TMPDIR" in done.stderr.splitlines()[-1]
    assert [path.name for path in Path().iterdir()] == ["in.mrd"]
