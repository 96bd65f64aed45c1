"""A user's own method in each mode and front end, and when it fails."""

import json
import pickle
import shutil
import sys
import threading
from pathlib import Path

import beating_scans as scans
import h5py
import numpy as np
import own_methods
import pytest
from beating_scans import BEAT
from helpers import acquire, heart, nmse_db, to_image, write_scan
from mrd_client import pixels, replies_to, serving
from own_methods import Dividing, Mean, Recursive, Scaled
from writers import write_mrd

from mri_kfcs import (
    Estimate,
    InputError,
    Method,
    Reconstructor,
    RunError,
    compare,
    load_result,
    reconstruct,
    run_batch,
)
from mri_kfcs.filters import find_method
from mri_kfcs.results import Snapshot

pytestmark = pytest.mark.usefixtures("cli")


def back_projection(scan):
    return (scan["coil_maps"].conj() * to_image(scan["source"])).sum(axis=1)


@pytest.fixture
def module(monkeypatch):
    """The methods as my_module.py in the working folder, which is not on Python's path."""
    monkeypatch.setattr(sys, "path", [entry for entry in sys.path if entry])
    yield Path(shutil.copy(own_methods.__file__, "my_module.py"))
    sys.modules.pop("my_module", None)


@pytest.mark.parametrize("mode", [{}, {"offline": True}, {"cine": BEAT}], ids=str)
@pytest.mark.parametrize("kind", ["lines", "spiral", "flow"])
def test_it_gives_the_right_images_in_each_mode(kind, mode):
    frames = 4 * BEAT + 3 if "cine" in mode else BEAT + 2
    result = reconstruct(write_mrd("in.mrd", *scans.scan(kind, frames)), method=Recursive, **mode)
    count = result.image.shape[-3]
    truth = np.array([scans.magnitude(time) for time in range(count)])
    assert count == (BEAT if "cine" in mode else frames)
    assert (
        nmse_db(abs(result.image[..., -3:, :, :]).mean(0 if kind == "flow" else ()), truth[-3:])
        < -12
    )
    assert result.attributes["method"] == "own_methods:Recursive"
    assert np.isfinite(result.metrics["misfit"][..., -1]).all()
    if kind == "flow":
        found = result.velocity[1, -1][scans.VESSEL].mean()
        assert found == pytest.approx(scans.velocity(count - 1)[scans.VESSEL].mean(), abs=15)


@pytest.mark.parametrize("kind", ["lines", "spiral"])
def test_the_server_gives_the_files_images(kind):
    xml, items = scans.scan(kind, 5)
    with serving(Recursive) as address:
        sent = pixels(replies_to(address, items, xml))
    stored = reconstruct(write_mrd("in.mrd", xml, items), method=Recursive, threads=1)
    np.testing.assert_array_equal(sent, stored.image)


def test_a_server_survives_it_and_keeps_the_traceback_from_the_client(caplog):
    xml, items = scans.scan("lines", 3)
    with serving(Dividing) as address:
        for _ in range(2):
            (reply,) = replies_to(address, items, xml)
            assert "Dividing failed" in reply
    assert "return 1 / 0" in caplog.text


def test_a_class_an_instance_and_a_name_take_and_record_settings(scan, scan_file, module, cli):
    by_class = reconstruct(**scan, method=Scaled, gain=2)
    by_instance = reconstruct(**scan, method=Scaled(2))
    for result in (by_class, by_instance):
        assert nmse_db(result.image, 2 * back_projection(scan)) < -100
        assert (result.attributes["method_gain"], result.attributes["method_label"]) == (2, "plain")
    live = Reconstructor(Recursive, coil_maps=scan["coil_maps"], noise_std=scan["noise_std"])
    stepped = [live.step(*frame).image for frame in zip(scan["source"], scan["mask"], strict=True)]
    cli("reconstruct", scan_file, "-o", "out.h5", "--method", "my_module:Recursive")
    np.testing.assert_array_equal(load_result("out.h5").image, stepped)
    assert load_result("out.h5").attributes["method_damping"] == 0.3
    assert not np.allclose(reconstruct(**scan, method=Recursive, damping=3).image, stepped)


def test_each_slice_starts_from_a_fresh_copy(scan):
    mine = Recursive()
    twice = {name: np.stack([scan[name]] * 2) for name in ("source", "mask", "truth")}
    images = reconstruct(**scan | twice, method=mine, axes="slice,frame,coil,ky,kx").image
    np.testing.assert_array_equal(*images)
    assert mine.last is None


def test_solve_gets_every_frame_of_a_long_series_and_needs_offline():
    scan = acquire(np.tile(heart(5, (16, 16)), (20, 1, 1)), coils=2)
    mean = back_projection(scan).mean(axis=0)
    for image in reconstruct(**scan, method=Mean, offline=True).image:
        assert nmse_db(image, mean) < -90
    with pytest.raises(InputError, match=r"Mean has a solve and no step; pass --offline"):
        reconstruct(**scan, method=Mean)


def test_an_empty_frame_repeats_the_last_image(scan):
    scan["mask"][2] = scan["source"][2] = False
    images = reconstruct(**scan, method=Scaled(1)).image
    np.testing.assert_array_equal(images[2], images[1])


def test_an_image_that_does_not_fit_its_samples_gets_the_warning(scan, caplog):
    reconstruct(**scan, method=Scaled(3))
    assert "a method that does not suit this scan" in caplog.text


def test_compare_scores_it_and_goes_on_when_it_fails(scan_file, module, cli, blank_plots):
    methods = ["my_module:Recursive", "my_module:Dividing", "zero-filled"]
    ran = cli("compare", scan_file, "-o", "out", "--method", *methods)
    assert "by my_module:Recursive" in ran.out
    assert "my_module:Dividing could not run: frame 0" in ran.out
    assert "    return 1 / 0\n" in ran.err
    rows = compare(scan_file, "two", [Scaled(1), Scaled(0.5), "zero-filled"])
    assert [row["method"] for row in rows[:2]] == ["own_methods:Scaled", "own_methods:Scaled-2"]
    assert rows[0]["nmse_db"] == pytest.approx(rows[2]["nmse_db"]) != rows[1]["nmse_db"]


def test_a_study_sweeps_its_settings_and_a_failure_keeps_its_traceback(scan, module, cli):
    Path("study").mkdir()
    write_scan("study/in.h5", scan)
    module.rename("study/my_module.py")
    text = 'inputs = "in.h5"\nmethods = ["my_module:Scaled", "my_module:Dividing"]\n'
    Path("study/s.toml").write_text(text + "[settings]\ngain = [1, 2]\n")
    ran = cli("batch", "study/s.toml", "-o", "out", "--workers", 1, status=1)
    assert "2 done, 0 skipped, 1 failed" in ran.out
    assert "    return 1 / 0\n" in ran.err
    for gain in (1, 2):
        (path,) = Path("out").glob(f"*gain-{gain}_*.h5")
        assert nmse_db(load_result(path).image, gain * back_projection(scan)) < -100


def test_its_code_reaches_a_worker_that_lacks_its_module(module):
    pickled = pickle.dumps(find_method("my_module:Scaled"))
    module.unlink()
    del sys.modules["my_module"]
    assert pickle.loads(pickled).source(3).gain == 3


def test_a_batch_refuses_what_cannot_reach_a_worker(scan_file):
    mine = Recursive()
    mine.lock = threading.Lock()
    with pytest.raises(InputError, match="Recursive cannot be sent to a worker"):
        run_batch(scan_file, "out", [mine])


def failing_at(frame, wrong, seen, **state):
    """A recursive method whose result for one frame is what `wrong` makes of it."""

    class Mine(Recursive):
        def __init__(self):
            self._count = 0
            vars(self).update(state)

        def step(self, measurement):
            seen.append(self._count)
            image = super().step(measurement).reshape(measurement.operator.dims)
            self._count += 1
            return wrong(image) if seen[-1] == frame else image

    return Mine


@pytest.mark.parametrize(
    ("wrong", "named"),
    [
        (lambda image: image[99], "raised IndexError"),
        (lambda image: image.T, r"has shape \(44, 36\).*\(36, 44\)"),
        (lambda image: image * np.nan, "NaN"),
        (lambda image: None, "image is None"),
        (lambda image: Estimate(image, std=image[0].real), "std has shape"),
        (lambda image: reconstruct("missing.h5"), "raised InputError"),
    ],
)
def test_a_failure_names_the_method_and_frame_and_loses_none(wrong, named, scan, caplog):
    seen = []
    with pytest.raises(RunError, match=rf"^frame 4: \S*Mine .*{named}") as failure:
        reconstruct(**scan, output="out.h5", method=failing_at(4, wrong, seen))
    assert (failure.value.__cause__ is not None) == named.startswith("raised")
    resumed = reconstruct(**scan, output="out.h5", method=failing_at(9, wrong, seen), resume=True)
    assert seen == [0, 1, 2, 3, 4, 4, 5]
    np.testing.assert_array_equal(resumed.image, reconstruct(**scan, method=Recursive).image)
    assert not caplog.records


def test_a_state_that_cannot_be_saved_starts_its_slice_again(scan, caplog):
    seen, state = [], {"rng": np.random.default_rng(0)}
    scan |= {name: np.stack([scan[name]] * 2) for name in ("source", "mask", "truth")}
    scan |= {"axes": "slice,frame,coil,ky,kx", "output": "out.h5"}
    in_second_slice = failing_at(
        3, lambda image: image[99] if len(seen) == 10 else image, seen, **state
    )
    with pytest.raises(RunError, match=r"^slice 1, frame 3"):
        reconstruct(**scan, method=in_second_slice)
    images = reconstruct(**scan, method=in_second_slice, resume=True).image
    assert seen[10:] == [0, 1, 2, 3, 4, 5]
    assert "could not be saved, as its attribute rng" in caplog.text
    assert "slice 1 starts again" in caplog.text
    np.testing.assert_array_equal(*images)


def test_the_command_shows_the_users_traceback_and_notices_mended_code(scan_file, module, cli):
    command = "reconstruct", scan_file, "-o", "out.h5", "--method", "my_module:Dividing", "--resume"

    def edit(old, new):
        module.write_text(module.read_text().replace(old, new))
        del sys.modules["my_module"]

    *traceback, message = cli(*command, status=1).err.splitlines()
    assert message.startswith("mri-kfcs: error: frame 0: my_module:Dividing raised ZeroDivision")
    assert [line for line in traceback if "File" in line] == [traceback[1]]
    assert "my_module.py" in traceback[1]
    edit("1 / 0", "measurement.operator.H @ measurement.samples")
    cli(*command)
    edit("return measurement", "return 0.5 * measurement")
    assert "made with other code of my_module:Dividing" in cli(*command, status=2).err


@pytest.mark.parametrize(
    ("name", "named"),
    [
        ("absent:Mine", "there is no module absent"),
        ("my_module:Recursiv", "did you mean 'Recursive'"),
        ("my_module:cgls", "derives from mri_kfcs.Method"),
        ("my_module:Method", "neither step nor solve"),
        ("my_module:Scaled", "needs the setting 'gain'"),
        ("my_module.Scaled", "my_module:MyMethod"),
        ("broken:Mine", "raised NameError: name 'oops' is not defined (broken.py:2)"),
    ],
)
def test_a_wrong_name_is_refused_before_any_work(name, named, scan_file, module, cli):
    Path("broken.py").write_text("\noops\n")
    assert named in cli("reconstruct", scan_file, "-o", "out.h5", "--method", name, status=2).err
    assert not list(Path().glob("out*"))


def test_no_file_causes_an_import(scan, cli, monkeypatch):
    Path("planted.py").write_text("open('imported', 'w')\nclass Mine: pass\n")
    monkeypatch.syspath_prepend(Path.cwd())
    write_scan("in.h5", scan, method="planted:Mine")
    cli("reconstruct", "in.h5", "-o", "out.h5", "--method", "zero-filled")
    with h5py.File("out.h5", "r+") as file:
        file.attrs["method"] = "planted:Mine"
        file.attrs["chosen_settings"] = json.dumps({"method": "planted:Mine"})
    cli("info", "out.h5")
    cli("export", "out.h5", "-o", "out.nii")
    cli("reconstruct", "in.h5", "-o", "out.h5", "--resume", status=2)
    for name in ("planted:Mine", "mri_kfcs.__main__:main", "mri_kfcs.core._frame:dataclass"):
        with pytest.raises(InputError, match="checkpoint"):
            Snapshot({"state": {"record": {}, "class": name}}, {}).get("state")
    assert not Path("imported").exists()


def test_it_is_told_the_time_of_each_frame(scan_file):
    times = []

    class Timed(Method):
        def step(self, measurement):
            times.append(measurement.time_ms)
            return measurement.operator.H @ measurement.samples

    reconstruct(scan_file, method=Timed)
    assert times == [20, 60, 100, 140, 180, 220]
    Reconstructor(Timed, frame_period_ms=10, noise_std=1).step(np.ones((8, 8)))
    Reconstructor(Timed, noise_std=1).step(np.ones((8, 8)))
    assert times[6:] == [5, None]
