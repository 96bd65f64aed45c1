import numpy as np
import pytest
from helpers import to_image
from writers import header, readouts, write_cfl, write_mrd

import mri_kfcs
from mri_kfcs.viewer._reader import get_reader


@pytest.fixture
def widget(window):
    return window.window.add_plugin_dock_widget("mri-kfcs", "Reconstruct")[1]


@pytest.fixture
def notices(monkeypatch):
    from napari.utils.notifications import NotificationManager

    seen = []
    monkeypatch.setattr(NotificationManager, "dispatch", lambda _, notice: seen.append(notice))
    return seen


def test_the_reader_opens_results_and_kspace(window, result, scan, scan_file, tmp_path):
    np.testing.assert_array_equal(
        window.open(result.path, plugin="mri-kfcs")[1].data, np.abs(result.image)
    )
    write_cfl(tmp_path / "k", scan["source"], (10, 3, 1, 0))
    write_mrd(tmp_path / "k.mrd", header((36, 44)), readouts(scan["source"]))
    for path in (scan_file, tmp_path / "k.cfl", tmp_path / "k.mrd"):
        image, mask = window.open(path, plugin="mri-kfcs")
        np.testing.assert_allclose(
            image.data, np.linalg.norm(to_image(scan["source"]), axis=1), atol=1e-5
        )
        np.testing.assert_array_equal(mask.data, scan["mask"])


def test_the_reader_leaves_plain_images_to_others(scan, tmp_path):
    np.save(tmp_path / "images.npy", np.abs(scan["truth"]))
    assert get_reader(str(tmp_path / "images.npy")) is None


def test_sample_data(window):
    truth, image, _ = window.open_sample("mri-kfcs", "vocal-tract")
    assert np.corrcoef(truth.data[20].ravel(), image.data[20].ravel())[0, 1] > 0.99


def test_the_widget_saves_what_the_library_gives(
    window, widget, notices, scan_file, tmp_path, qtbot
):
    window.layers.selection.active = window.open(scan_file, plugin="mri-kfcs")[0]
    widget.forms["kf-modcs"].editors["levels"].setText("2")
    widget.start.click()
    qtbot.waitUntil(lambda: widget.worker is None, timeout=120_000)
    expected = mri_kfcs.reconstruct(scan_file, levels=2).image
    np.testing.assert_array_equal(mri_kfcs.load_result(tmp_path / "in-kf-modcs.h5").image, expected)
    np.testing.assert_array_equal(
        window.layers["in-kf-modcs: reconstruction"].data, np.abs(expected)
    )
    assert "Saved" in notices[-1].message


def test_frames_show_as_they_arrive_and_a_run_can_be_cancelled(
    window, widget, notices, tmp_path, qtbot
):
    mri_kfcs.simulate("heart", tmp_path / "long.h5", size=48, frames=600)
    widget.input.setText(str(tmp_path / "long.h5"))
    widget.start.click()
    qtbot.waitUntil(
        lambda: widget.progress.value() > 2 and window.dims.current_step[0] < 200, timeout=120_000
    )
    assert widget.live.data[2].any()
    assert not widget.live.data[-1].any()
    widget.cancel.click()
    qtbot.waitUntil(lambda: widget.worker is None, timeout=60_000)
    assert widget.progress.value() < 600
    assert not (tmp_path / "long-kf-modcs.h5").exists()
    assert (len(window.layers), widget.start.isEnabled()) == (0, True)
    assert "Cancelled" in notices[-1].message


def test_errors_become_notifications(widget, notices, tmp_path, qtbot):
    (tmp_path / "junk.h5").write_text("not k-space")
    widget.input.setText(str(tmp_path / "junk.h5"))
    widget.start.click()
    qtbot.waitUntil(lambda: widget.worker is None, timeout=60_000)
    assert str(notices[-1].severity) == "error"
    assert "junk.h5: the format is not" in notices[-1].message
