import csv
import json
import subprocess
import sys
from contextlib import ExitStack
from pathlib import Path

import numpy as np
import psutil
import pytest
from helpers import COMMAND, ROOT, background, wait_until, write_scan

import mri_kfcs
from mri_kfcs.batch._study import read_study

STUDY = (
    'inputs = ["scans/*.h5"]\nmethods = ["kf-modcs", "zero-filled"]\n[settings]\nlevels = [1, 2]\n'
)


def summary(folder="out"):
    with Path(folder, "summary.csv").open(newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))


def assert_equal_to_serial(rows):
    for row in rows:
        image = mri_kfcs.load_result(Path("out", row["result"])).image
        np.testing.assert_array_equal(image, mri_kfcs.reconstruct(row["input"]).image)


def long_inputs():
    Path("scans").mkdir()
    for seed, frames in enumerate((70, 70, 5)):  # the last waits for a free worker
        mri_kfcs.simulate("heart", f"scans/{seed}.h5", size=40, frames=frames, seed=seed)


def busy_child(parents):
    """A job's process, once it has saved a checkpoint."""
    for child in (child for parent in parents for child in psutil.Process(parent.pid).children()):
        for file in child.open_files():
            if file.path.endswith(".frames") and Path(file.path).with_name("checkpoint").exists():
                return child
    return None


def test_a_bad_file_costs_only_its_job_and_a_rerun_skips_the_rest(cli, scan):
    for folder, gain in (("a", 1), ("b", 2)):
        Path("scans", folder).mkdir(parents=True)
        write_scan(f"scans/{folder}/scan.h5", scan | {"source": gain * scan["source"]})
    Path("scans/notes.txt").write_text("not a scan")
    Path("=1+<b>.h5").write_text("broken")
    assert (
        "2 done, 0 skipped, 1 failed"
        in cli("batch", "scans", "=1+<b>.h5", "-o", "out", status=1).out
    )
    *good, bad = summary()
    assert_equal_to_serial(good)
    assert (bad["input"], bad["status"]) == ("'=1+<b>.h5", "failed")
    assert "the format is not" in bad["message"]
    assert "<b>" not in Path("out/summary.html").read_text()
    stamps = {path: path.stat().st_mtime_ns for path in Path("out").glob("*.h5")}
    assert "0 done, 2 skipped" in cli("batch", "scans", "-o", "out").out
    assert stamps == {path: path.stat().st_mtime_ns for path in Path("out").glob("*.h5")}
    assert summary()[0]["nmse_db"] == good[0]["nmse_db"]


def test_a_study_sweeps_each_setting_for_the_methods_that_have_it(cli, scan):
    Path("study/scans").mkdir(parents=True)
    write_scan("study/scans/one.h5", scan)
    Path("study/plan.toml").write_text(STUDY)
    cli("batch", "study/plan.toml", "-o", "out")
    assert [(row["method"], row["levels"]) for row in summary()] == [
        ("kf-modcs", "1"),
        ("kf-modcs", "2"),
        ("zero-filled", ""),
    ]
    assert mri_kfcs.load_result(Path("out", summary()[1]["result"])).attributes["levels"] == 2


@pytest.mark.slow
def test_the_example_study_from_python(tmp_path):
    def run():
        return mri_kfcs.run_batch(
            ROOT / "data/study.toml", tmp_path, "view-sharing", simulate={"size": 24, "frames": 2}
        )

    rows = run()
    assert [row["status"] for row in rows] == ["done"] * 8
    assert [row["achieved_acceleration"] for row in rows[:2]] == [4, 8]
    assert [row["status"] for row in run()] == ["skipped"] * 8


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be"])
def test_studies_as_people_save_them(encoding, tmp_path):
    path = tmp_path / "étude.toml"
    path.write_text(STUDY + "# é\n", "utf-8")
    expected = read_study(path)
    path.write_text(STUDY + "# é\n", encoding, newline="\r\n")
    assert read_study(path) == expected


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (STUDY.replace("levels", "levls"), "did you mean 'levels'?"),
        (STUDY.replace("methods", "metods"), "did you mean 'methods'?"),
        (STUDY + "accelerations = [2]", "'acceleration' under [simulate]"),
        (STUDY.replace("kf-modcs", "kfmodcs"), "did you mean 'kf-modcs'?"),
        (STUDY.replace("1, 2", "1, 99"), "levels is 99"),
        (STUDY.replace("1, 2", ""), "at least one value"),
        (STUDY.replace("scans/", "C:\\scans\\"), "single quotes"),
        (STUDY + "# caf\xe9", "line 5 is not valid UTF-8"),
    ],
    ids=lambda value: value[-25:],
)
def test_mistakes_in_a_study_stop_it_before_any_job(text, cause, refused):
    Path("plan.toml").write_text(text, "latin-1")
    message = refused("batch", "plan.toml", "-o", "out")
    assert message.startswith("plan.toml: ")
    assert cause in message


@pytest.mark.slow
def test_a_dead_worker_costs_no_job(cli):
    long_inputs()
    with background(*COMMAND, "batch", "scans", "-o", "out", stderr=subprocess.DEVNULL) as batch:
        wait_until(lambda: busy_child([batch])).kill()
        assert batch.wait() == 0
    assert "resuming after" in "".join(row["message"] for row in summary())
    assert_equal_to_serial(summary())


def test_dask_survives_a_worker_killed_in_mid_job(cli):
    long_inputs()
    dask, quiet = (sys.executable, "-m", "dask"), {"stderr": subprocess.DEVNULL}
    local = ("--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0")
    with ExitStack() as stack:
        stack.enter_context(
            background(
                *dask, "scheduler", "--port", 0, "--scheduler-file", "s.json", *local, **quiet
            )
        )
        wait_until(
            lambda: Path("s.json").exists() and Path("s.json").read_text().rstrip().endswith("}")
        )
        address = json.loads(Path("s.json").read_text())["address"]
        worker = (*dask, "worker", address, "--nthreads", 1, "--no-nanny", *local)
        workers = [stack.enter_context(background(*worker, **quiet)) for _ in range(2)]
        batch = stack.enter_context(
            background(*COMMAND, "batch", "scans", "-o", "out", "--scheduler", address, **quiet)
        )
        wait_until(lambda: busy_child(workers)).parent().kill()
        assert batch.wait(240) == 0
    assert "resuming after" in "".join(row["message"] for row in summary())
    assert_equal_to_serial(summary())


def test_a_missing_extra_is_named(cli, scan_file, monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    assert (
        "pip install '.[cluster]'"
        in cli("batch", scan_file, "-o", "out", "--scheduler", "127.0.0.1:1", status=2).err
    )
