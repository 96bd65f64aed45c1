import numpy as np
import pytest
from helpers import to_image
from writers import header, readouts, write_cfl, write_mrd

import mri_kfcs
from mri_kfcs.io import ReadOptions
from mri_kfcs.viewer._layers import open_source, source_of
from mri_kfcs.viewer._reader import get_reader

MAIN = ["ground truth", "reconstruction", "error"]


@pytest.fixture
def widget(window):
    return window.window.add_plugin_dock_widget("mri-kfcs", "Reconstruct")[1]


def run(widget, qtbot):
    widget.start.click()
    qtbot.waitUntil(lambda: widget.worker is None, timeout=120_000)
    return widget.messages.toPlainText()


def test_the_reader_opens_a_result(window, result, check_layout):
    layers = window.open(result.path, plugin="mri-kfcs")
    inspector = check_layout(MAIN, "out.h5")
    np.testing.assert_array_equal(layers[1].data, np.abs(result.image))
    assert window.window.add_plugin_dock_widget("mri-kfcs", "Inspect")[1] is inspector


def test_the_reader_opens_kspace(window, scan, scan_file, tmp_path, check_layout):
    write_cfl(tmp_path / "k", scan["source"], (10, 3, 1, 0))
    write_mrd(tmp_path / "k.mrd", header((36, 44)), readouts(scan["source"]))
    magnitude = np.linalg.norm(scan["source"], axis=1)
    for path in (scan_file, tmp_path / "k.cfl", tmp_path / "k.mrd"):
        window.layers.clear()
        image, kspace = window.open(path, plugin="mri-kfcs")
        check_layout(["zero-filled", "k-space (dB)"], path.name, "zero-filled")
        np.testing.assert_allclose(
            image.data, np.linalg.norm(to_image(scan["source"]), axis=1), atol=1e-5
        )
        shown = np.nan_to_num(10 ** (np.array(kspace.data) / 20))
        np.testing.assert_allclose(shown, magnitude / magnitude[0].max(), atol=1e-5)


def test_kspace_offers_reconstruct_with_the_flags_that_it_was_read_by(
    window, scan_file, qtbot, settle
):
    from mri_kfcs.viewer._window import show

    inspector = show(window, [open_source(scan_file, ReadOptions(skip_coils="1"))])
    offered = [name for name, button in inspector.buttons.items() if button.isVisible()]
    assert offered == ["Reconstruct…", "sampling mask", "x-t profile", "region", "save GIF"]
    inspector.buttons["Reconstruct…"].click()
    widget = window.window.add_plugin_dock_widget("mri-kfcs", "Reconstruct")[1]
    assert "Saved" in run(widget, qtbot)
    expected = mri_kfcs.reconstruct(scan_file, skip_coils="1").image
    np.testing.assert_array_equal(window.layers["reconstruction"].data, np.abs(expected))
    assert not settle().buttons["Reconstruct…"].isVisible()
    assert source_of(window.layers["reconstruction"]).reading.skip_coils == "1"  # for another run


def test_the_reader_leaves_plain_images_to_others(scan, tmp_path):
    np.save(tmp_path / "images.npy", np.abs(scan["truth"]))
    assert get_reader(str(tmp_path / "images.npy")) is None


def test_the_sample_menu_opens_a_reconstructed_phantom(window, check_layout):
    truth, image, _ = window.open_sample("mri-kfcs", "vocal-tract")
    check_layout(MAIN, "vocal-tract phantom")
    assert np.corrcoef(truth.data[20].ravel(), image.data[20].ravel())[0, 1] > 0.99


@pytest.mark.slow
def test_the_widget_saves_what_the_library_gives_and_overwrites_it(
    window, widget, check_layout, scan_file, tmp_path, qtbot
):
    window.open(scan_file, plugin="mri-kfcs")
    for levels in (2, 1):
        widget.forms["kf-modcs"].editors["levels"].setText(str(levels))
        if levels == 1:
            assert run(widget, qtbot).endswith("; tick “overwrite” to replace it")
            widget.overwrite.click()
        assert "Saved" in run(widget, qtbot)
        check_layout(MAIN, "in-kf-modcs.h5")
        expected = mri_kfcs.reconstruct(scan_file, levels=levels).image
        saved = mri_kfcs.load_result(tmp_path / "in-kf-modcs.h5")
        np.testing.assert_array_equal(saved.image, expected)
        np.testing.assert_array_equal(window.layers[1].data, np.abs(expected))
    widget.more.setChecked(True)
    qtbot.wait(50)
    assert widget.window().height() <= widget.screen().size().height()
    assert not widget.start.visibleRegion().isEmpty()


def test_frames_show_as_they_arrive_and_a_cancelled_run_resumes(window, widget, tmp_path, qtbot):
    mri_kfcs.simulate("heart", tmp_path / "long.h5", size=48, frames=100)
    widget.input.setText(str(tmp_path / "long.h5"))
    widget.start.click()
    qtbot.waitUntil(lambda: widget.progress.value() > 2, timeout=120_000)
    assert widget.live.data[2].any()
    assert not widget.live.data[-1].any()
    widget.cancel.click()
    qtbot.waitUntil(lambda: widget.worker is None, timeout=60_000)
    assert not (tmp_path / "long-kf-modcs.h5").exists()
    assert (len(window.layers), widget.start.isEnabled()) == (0, True)
    assert "Cancelled" in widget.messages.toPlainText()
    assert "resuming after" in run(widget, qtbot)
    expected = mri_kfcs.reconstruct(tmp_path / "long.h5").image
    np.testing.assert_array_equal(window.layers[1].data, np.abs(expected))


def test_errors_and_warnings_stay_in_the_widget_in_its_own_words(widget, scan, tmp_path, qtbot):
    kspace = scan["source"].copy()
    kspace[:, 1] = 0  # a dead coil
    kspace[3] = 0  # an empty frame
    np.savez(tmp_path / "<b>k.npz", kspace=kspace)
    widget.input.setText(str(tmp_path / "<b>k.npz"))
    messages = run(widget, qtbot)
    assert "<b>k.npz: " in messages and "; set “skip coils” to 1 to go on without it" in messages
    assert widget.general.editors["skip_coils"].isVisible()
    widget.general.editors["skip_coils"].setText("1")
    assert "Warning: frame 3 is empty" in run(widget, qtbot)
    assert widget.messages.isVisible()
