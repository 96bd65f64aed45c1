import signal
import subprocess
import sys
from pathlib import Path

import beating_scans
import h5py
import numpy as np
import pytest
from helpers import (
    COMMAND,
    acquire,
    background,
    heart,
    run_on_full_disk,
    tuned,
    wait_until,
    without,
    write_scan,
)
from writers import write_mrd

import mri_kfcs
from mri_kfcs.filters import METHODS, TUNING
from mri_kfcs.pipeline._options import Options
from mri_kfcs.pipeline._run import Run

RECONSTRUCT = ("reconstruct", "long.h5", "-o", "out.h5")
FRAME_BYTES = 8 * 40 * 40
# The command with a pause in each frame, or it may end before a signal can be sent.
SLOWED = (
    sys.executable,
    "-c",
    """
import signal, time
from mri_kfcs.cli import main
from mri_kfcs.pipeline._pipeline import Pipeline
signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job would ignore it
step = Pipeline.step
Pipeline.step = lambda *given, **named: time.sleep(0.06) or step(*given, **named)
raise SystemExit(main())
""",
)


def contents(path):
    with h5py.File(path) as file:
        return {name: file[name][()].tobytes() for name in file if name != "seconds"}


@pytest.fixture(scope="module")
def unbroken(tmp_path_factory):
    folder = tmp_path_factory.mktemp("unbroken")
    write_scan(
        folder / "long.h5", without(acquire(heart(80, (40, 40)), coils=3), "coil_maps", "noise_std")
    )
    mri_kfcs.reconstruct(folder / "long.h5", folder / "out.h5")
    return folder


@pytest.fixture
def expected(unbroken, cli):
    Path("long.h5").write_bytes((unbroken / "long.h5").read_bytes())
    return contents(unbroken / "out.h5")


def reached(frames):
    spooled = Path("out.h5.partial/image.frames")
    return (
        Path("out.h5.partial/checkpoint").exists()
        and spooled.stat().st_size >= frames * FRAME_BYTES
    )


def interrupt(source, frames, overwrite=False, method="kf-modcs", **settings):
    """Stop as Ctrl-C would, with a checkpoint at exactly that frame."""
    with Run(source, Options.parse(method, 1, settings), Path("out.h5"), overwrite) as run:
        run._sink._next_checkpoint = np.inf
        run._sink._fingerprint.result()  # no checkpoint is taken before it
        for _ in run:
            run._sink._next_checkpoint = 0 if run.done == frames - 1 else np.inf
            if run.done == frames + 1:
                break


@pytest.mark.parametrize("stop", [getattr(signal, "SIGKILL", signal.SIGTERM), signal.SIGINT])
def test_a_killed_run_resumes_to_the_same_result(stop, expected, cli):
    for frames in (3, 15):
        with background(*SLOWED, *RECONSTRUCT, "--resume", stderr=subprocess.PIPE) as process:
            wait_until(lambda frames=frames: reached(frames))
            process.send_signal(stop)
            assert "Traceback" not in process.communicate()[1]
        assert process.returncode == (130 if stop == signal.SIGINT else -9)
        assert not Path("out.h5").exists()
    assert "resuming after" in cli(*RECONSTRUCT, "--resume").err
    assert contents("out.h5") == expected
    assert sorted(path.name for path in Path().iterdir()) == ["long.h5", "out.h5"]


@pytest.mark.parametrize(
    "limit", [60 * FRAME_BYTES, 120 * FRAME_BYTES], ids=["in mid-run", "at the end"]
)
def test_a_full_disk_keeps_the_earlier_result_and_the_work(limit, expected, cli):
    cli(*RECONSTRUCT, "--method", "zero-filled")
    earlier = Path("out.h5").read_bytes()
    done = run_on_full_disk(limit, *RECONSTRUCT, "--overwrite")
    assert done.returncode == 1
    assert "--resume" in done.stderr
    assert "Traceback" not in done.stderr
    assert Path("out.h5").read_bytes() == earlier
    assert "resuming after" in cli(*RECONSTRUCT, "--resume").err
    assert contents("out.h5") == expected


@pytest.mark.parametrize("method", METHODS)
def test_every_method_saves_its_whole_state(method, cli):
    kspace = acquire(heart(4, (12, 14)), coils=2, acceleration=2)["source"]
    np.save("in.npy", [kspace, kspace[::-1]])
    mri_kfcs.reconstruct("in.npy", "whole.h5", method=method)
    interrupt("in.npy", 6, method=method)
    assert (
        "resuming after 6"
        in cli("reconstruct", "in.npy", "-o", "out.h5", "--method", method, "--resume").err
    )
    assert contents("out.h5") == contents("whole.h5")


@pytest.mark.parametrize("settings", [{}, {"method": "view-sharing"}, {"lag": 2}, {"lag": 4}])
def test_a_radial_scan_resumes(settings, cli):
    mri_kfcs.simulate("heart", "in.h5", mask="radial", size=24, frames=6, coils=2)
    mri_kfcs.reconstruct("in.h5", "whole.h5", **settings)
    interrupt("in.h5", 3, **settings)
    mri_kfcs.reconstruct("in.h5", "out.h5", resume=True, **settings)
    assert contents("out.h5") == contents("whole.h5")


def test_changes_are_noticed_and_a_finished_result_is_left_alone(scan_file, cli, refused):
    command = ("reconstruct", scan_file, "-o", "out.h5", "--resume")
    interrupt(scan_file, 3)
    assert "other settings" in refused(*command, "--levels", 2)
    assert "resuming after 3" in cli(*command).err
    stamp = Path("out.h5").stat().st_mtime_ns
    assert "already finished" in cli(*command).err
    assert Path("out.h5").stat().st_mtime_ns == stamp
    with h5py.File(scan_file, "r+") as file:
        file["kspace"][5] *= 2
    assert "has since changed" in refused(*command)
    cli(*command, "--overwrite")
    np.testing.assert_array_equal(
        mri_kfcs.load_result("out.h5").image, mri_kfcs.reconstruct(scan_file).image
    )


@pytest.mark.parametrize("name", ["checkpoint", "image.frames"])
def test_damaged_work_is_redone(name, scan_file, cli):
    interrupt(scan_file, 3)
    Path("out.h5.partial", name).write_bytes(b"torn")
    assert "starting afresh" in cli("reconstruct", scan_file, "-o", "out.h5", "--resume").err
    np.testing.assert_array_equal(
        mri_kfcs.load_result("out.h5").image, mri_kfcs.reconstruct(scan_file).image
    )


def test_two_runs_do_not_mix(expected, cli):
    with background(*COMMAND, *RECONSTRUCT, stderr=subprocess.DEVNULL) as first:
        wait_until(lambda: reached(1))
        first.send_signal(signal.SIGSTOP)
        assert (
            "another run"
            in cli(*RECONSTRUCT, "--overwrite", "--method", "zero-filled", status=2).err
        )
        first.send_signal(signal.SIGCONT)
        assert first.wait() == 0
    assert contents("out.h5") == expected


@pytest.mark.parametrize("frames", [1, 3, 6])
@pytest.mark.parametrize("mask", ["interleaved", "spiral", "radial"])
def test_calibration_resumes_at_any_stage(mask, frames, cli):
    settings = {"size": 48, "frames": 9, "coils": 3, "scanner": True, "field": 0.6}
    mri_kfcs.simulate("heart", "in.h5", mask=mask, **settings)
    mri_kfcs.reconstruct("in.h5", "whole.h5")
    interrupt("in.h5", frames + 1)
    assert "resuming" in cli("reconstruct", "in.h5", "-o", "out.h5", "--resume").err
    assert contents("out.h5") == contents("whole.h5")


@pytest.mark.parametrize(("solved", "kept"), [(7, 5), (20, 16), (30, 30)])
def test_an_offline_run_left_at_any_time_loses_no_finished_window(solved, kept, cli):
    write_scan("in.h5", without(acquire(heart(30, (24, 24)), coils=2), "coil_maps"))
    with tuned(TUNING, longest_window=16, cine_frames=16):
        mri_kfcs.reconstruct("in.h5", "whole.h5", offline=True)
        with Run("in.h5", Options.parse("kf-modcs", 1, {"offline": True}), Path("out.h5")) as run:
            next(None for _ in run if run.solved >= solved)
        err = cli("reconstruct", "in.h5", "-o", "out.h5", "--offline", "--resume").err
    assert f"resuming after {kept} " in err
    assert contents("out.h5") == contents("whole.h5")


@pytest.mark.parametrize("settings", [{}, {"lag": 2}, {"method": "view-sharing"}])
def test_a_flow_scan_resumes_in_its_encoded_set(settings, cli):
    write_mrd("in.mrd", *beating_scans.scan("flow", 8))
    mri_kfcs.reconstruct("in.mrd", "whole.h5", **settings)
    interrupt("in.mrd", 13, **settings)
    mri_kfcs.reconstruct("in.mrd", "out.h5", resume=True, **settings)
    assert contents("out.h5") == contents("whole.h5")
