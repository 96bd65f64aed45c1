from pathlib import Path

import h5py
import numpy as np
import pytest
from helpers import run_process, without, write_scan
from matplotlib.image import imread

import mri_kfcs
from mri_kfcs.viewer._layers import open_panels


def show(window, *paths):
    from mri_kfcs.viewer._window import show

    return show(window, [(Path(path), open_panels(Path(path))) for path in paths])


def test_three_labelled_panels_share_a_slider_and_a_window(window, result):
    inspector = show(window, result.path)
    truth, image, error = window.layers
    assert [layer.name for layer in window.layers] == ["ground truth", "reconstruction", "error"]
    assert window.canvas.grid.actual_shape(window.layers) == (1, 3)
    np.testing.assert_array_equal(truth.data, np.abs(result.truth))
    np.testing.assert_array_equal(image.data, np.abs(result.image))
    np.testing.assert_array_equal(error.data, np.abs(result.image - result.truth))
    assert error.colorbar.visible
    assert all(layer.name_overlay.visible for layer in window.layers)
    assert window.dims.nsteps[0] == 6
    window.dims.set_current_step(0, 0)
    first, limits = window.screenshot(flash=False), list(image.contrast_limits)
    window.dims.set_current_step(0, 5)
    assert (window.screenshot(flash=False) != first).any()
    assert (inspector.curves.frame, list(image.contrast_limits)) == (5, limits)
    truth.contrast_limits = (0, 0.5)
    assert list(image.contrast_limits) == [0, 0.5]
    np.testing.assert_array_equal(
        inspector.curves.figure.axes[0].lines[0].get_ydata(), result.metrics["nmse_db"]
    )
    inspector.curves.picked.emit(2)
    assert window.dims.current_step[0] == 2
    assert window.window._qt_viewer.dims.slider_widgets[0].fps == 25


def test_without_a_truth_and_with_slices(window, scan, tmp_path):
    scan = without(scan, "truth") | {"source": np.array([scan["source"], 2 * scan["source"]])}
    result = mri_kfcs.reconstruct(write_scan(tmp_path / "in.h5", scan), tmp_path / "out.h5")
    inspector = show(window, result.path)
    assert [layer.name for layer in window.layers] == [
        "zero-filled",
        "reconstruction",
        "change from previous frame",
    ]
    assert window.dims.nsteps[:2] == (2, 6)
    zero_filled = mri_kfcs.reconstruct(**scan, method="zero-filled").image
    np.testing.assert_allclose(window.layers[0].data, np.abs(zero_filled), atol=1e-5)
    np.testing.assert_array_equal(
        window.layers[2].data[1, 3], np.abs(np.diff(np.abs(result.image[1, 2:4]), axis=0))[0]
    )
    window.dims.set_current_step(0, 1)
    np.testing.assert_array_equal(
        inspector.curves.figure.axes[0].lines[0].get_ydata(), result.metrics["support_size"][1]
    )


def test_extras_are_one_click_away(window, result, scan):
    inspector = show(window, result.path)
    for name in ("phase", "sampling mask", "coil maps", "moving support", "uncertainty"):
        inspector.buttons[name].click()
    np.testing.assert_array_equal(window.layers["phase"].data, np.angle(result.image))
    np.testing.assert_array_equal(window.layers["sampling mask"].data, scan["mask"])
    np.testing.assert_array_equal(window.layers["uncertainty"].data, result.std)
    np.testing.assert_allclose(
        window.layers["coil maps"].data[0, :18, :22],
        np.abs(scan["coil_maps"][0, ::2, ::2]),
        atol=1e-5,
    )
    assert 0 < window.layers["moving support"].data[5].mean() < 1
    inspector.buttons["phase"].click()
    assert len(window.layers) == 7


def test_a_line_dragged_on_an_image_gives_every_panels_profile(window, result, qtbot):
    from qtpy.QtCore import QPoint, Qt

    inspector = show(window, result.path)
    inspector.buttons["x-t profile"].click()
    qtbot.wait(50)
    canvas, before = window.window._qt_viewer.canvas.native, inspector.arrangement.line
    start, end = (QPoint(canvas.width() // 2, canvas.height() // 2 + dy) for dy in (-60, 60))
    qtbot.mousePress(canvas, Qt.MouseButton.LeftButton, pos=start)
    qtbot.mouseMove(canvas, end)
    qtbot.wait(50)
    qtbot.mouseRelease(canvas, Qt.MouseButton.LeftButton, pos=end)
    qtbot.waitUntil(lambda: inspector.arrangement.line is not before)
    (top, left), (bottom, right) = inspector.arrangement.line
    assert top < 17.5 < bottom
    assert (left, right) == pytest.approx((21.5, 21.5), abs=1)

    inspector.arrangement.line_layers()[0].add_lines(np.array([[5, 20], [30, 20]]))
    expected = np.abs([result.truth, result.image, result.image - result.truth])[:, :, 5:31, 20]
    for axes, profile in zip(inspector.profiles.figure.axes, expected, strict=True):
        np.testing.assert_allclose(axes.images[0].get_array(), profile.T, atol=1e-6)
    inspector.buttons["x-t profile"].click()
    assert len(window.layers) == 3


def test_several_results_get_a_row_each(window, result, scan_file, tmp_path):
    other = mri_kfcs.reconstruct(scan_file, tmp_path / "other.h5", method="view-sharing")
    inspector = show(window, result.path, other.path)
    assert window.canvas.grid.actual_shape(window.layers) == (2, 3)
    np.testing.assert_array_equal(window.layers["other: reconstruction"].data, np.abs(other.image))
    assert len(inspector.curves.figure.axes[0].lines) == 2


def test_a_long_result_is_not_read_whole(window, tmp_path, monkeypatch):
    with h5py.File(tmp_path / "long.h5", "w") as file:
        for name in ("image", "truth"):
            file.create_dataset(name, (2000, 128, 128), "F", chunks=(1, 128, 128))[1500] = 3
    sizes, read = [], h5py.Dataset.__getitem__

    def counted(dataset, index):
        sizes.append((values := read(dataset, index)).size)
        return values

    monkeypatch.setattr(h5py.Dataset, "__getitem__", counted)
    show(window, tmp_path / "long.h5")
    window.dims.set_current_step(0, 1500)
    assert window.layers["reconstruction"].get_value((1500, 5, 5), world=True) == 3
    assert 0 < sum(sizes) < 150 * 128 * 128


def test_the_command_saves_a_screenshot(display, result, tmp_path):
    done = run_process("view", result.path, "--screenshot", tmp_path / "shot.png")
    assert done.returncode == 0, done.stderr
    assert imread(tmp_path / "shot.png")[..., :3].std() > 0.1


def test_no_window_is_one_line_and_never_an_abort(refused, result, monkeypatch):
    monkeypatch.setattr("sys.platform", "linux")
    monkeypatch.delenv("WAYLAND_DISPLAY", raising=False)
    monkeypatch.setenv("DISPLAY", "")
    assert "no display" in refused("view", result.path)
    monkeypatch.setenv("DISPLAY", "unusable")
    monkeypatch.setenv("QT_QPA_PLATFORM", "xcb")
    assert "Qt cannot open" in refused("view", result.path)
    monkeypatch.setattr("mri_kfcs.viewer._launch.find_spec", lambda name: None)
    assert "pip install '.[viewer]'" in refused("view", result.path)
