import csv
from types import SimpleNamespace

import h5py
import numpy as np
import pytest
from helpers import run_process, without, write_scan
from matplotlib.image import imread
from PIL import Image
from writers import header, readouts, write_mrd

import mri_kfcs
from mri_kfcs.results import Panel
from mri_kfcs.viewer._layers import open_source, panel_of

MAIN = ["ground truth", "reconstruction", "error"]
BOX = np.array([[9.5, 14.5], [9.5, 24.5], [19.5, 24.5], [19.5, 14.5]])


def show(window, *items):
    from mri_kfcs.viewer._window import show

    return show(window, [open_source(item) for item in items])


def drag(window, qtbot, offsets, button="LeftButton", key="NoModifier"):
    """Drag the mouse through these (x, y) offsets from the middle of the canvas."""
    from qtpy.QtCore import QPoint, Qt

    canvas = window.window._qt_viewer.canvas.native
    button = getattr(Qt.MouseButton, button)
    points = [canvas.rect().center() + QPoint(x, y) for x, y in offsets]
    qtbot.mousePress(canvas, button, getattr(Qt.KeyboardModifier, key), points[0])
    for point in points[1:]:
        qtbot.mouseMove(canvas, point)
        qtbot.wait(30)
    qtbot.mouseRelease(canvas, button, pos=points[-1])
    qtbot.wait(100)


def stroke(window, points):
    """Drag through these exact (y, x) points, in the window's units, with no real mouse."""
    event = SimpleNamespace(button=1, modifiers=(), type="mouse_press", position=points[0])
    following = window.mouse_drag_callbacks[-1](window, event)
    next(following)
    event.type = "mouse_move"
    for event.position in points[1:]:
        next(following)
    event.type = "mouse_release"
    next(following, None)


def outline_ends(layer):
    """The ends (y, x) of the pieces of line that are drawn on an image."""
    overlay = layer._overlays.get("outlines")
    return np.reshape(overlay.ends if overlay else (), (-1, 2))[:, ::-1]


def stored(image, **attributes):
    velocity = {"velocity": attributes.pop("velocity")} if "velocity" in attributes else {}
    return mri_kfcs.Result({"image": image.astype(np.complex64)} | velocity, attributes)


def cells(window):
    grid = window.canvas.grid
    return {layer.name: grid.position(i, window.layers) for i, layer in enumerate(window.layers)}


@pytest.mark.draws
def test_three_labelled_panels_share_a_slider_and_a_window(window, result, check_layout):
    show(window, result.path)
    inspector = check_layout(MAIN, "out.h5")
    truth, image, error = window.layers
    np.testing.assert_array_equal(truth.data, np.abs(result.truth))
    np.testing.assert_array_equal(image.data, np.abs(result.image))
    np.testing.assert_array_equal(error.data, np.abs(result.image - result.truth))
    assert error.colorbar.visible
    assert all(layer.name_overlay.visible for layer in window.layers)
    assert window.dims.nsteps[0] == 6
    window.dims.set_current_step(0, 0)
    first = window.screenshot(flash=False)
    limits = list(image.contrast_limits)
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


def test_a_result_of_two_slices_with_no_truth_shows_the_frame_change(window, scan, tmp_path):
    scan = without(scan, "truth") | {"source": np.array([scan["source"], 2 * scan["source"]])}
    result = mri_kfcs.reconstruct(write_scan(tmp_path / "in.h5", scan), tmp_path / "out.h5")
    inspector = show(window, result.path)
    assert [layer.name for layer in window.layers] == [
        "zero-filled",
        "reconstruction",
        "frame change",
    ]
    assert window.dims.nsteps[:2] == (2, 6)
    zero_filled = mri_kfcs.reconstruct(**scan, method="zero-filled").image
    np.testing.assert_allclose(window.layers[0].data, np.abs(zero_filled), atol=1e-5)
    np.testing.assert_array_equal(
        window.layers[2].data[1, 3], np.abs(np.diff(np.abs(result.image[1, 2:4]), axis=0))[0]
    )
    window.dims.set_current_step(0, 1)
    np.testing.assert_array_equal(
        inspector.curves.figure.axes[0].lines[0].get_ydata(), result.metrics["misfit"][1]
    )


def test_extras_are_one_click_away(window, result, scan):
    inspector = show(window, result.path)
    for name in ("phase", "sampling mask", "coil maps", "support", "uncertainty"):
        inspector.buttons[name].click()
    phase, magnitude = np.array(window.layers["phase"].data), np.abs(result.image)
    assert (
        magnitude[np.isnan(phase)].max()
        <= magnitude[~np.isnan(phase)].min()
        < 0.1 * magnitude.max()
    )
    np.testing.assert_array_equal(phase[magnitude > 0.1], np.angle(result.image)[magnitude > 0.1])
    np.testing.assert_array_equal(window.layers["sampling mask"].data, scan["mask"])
    np.testing.assert_array_equal(window.layers["uncertainty"].data, result.std)
    np.testing.assert_allclose(
        window.layers["coil maps"].data[0, :18, :22],
        np.abs(scan["coil_maps"][0, ::2, ::2]),
        atol=1e-5,
    )
    assert 0 < window.layers["support"].data[5].mean() < 1
    inspector.buttons["phase"].click()
    assert len(window.layers) == 7


@pytest.mark.draws
def test_a_line_dragged_on_an_image_gives_every_panels_profile(window, scan, qtbot):
    result = mri_kfcs.reconstruct(**scan, pixel_spacing_mm=(2, 3), frame_period_ms=40)
    inspector = show(window, result)
    inspector.buttons["x-t profile"].click()
    marks = inspector.arrangement.marks
    camera = window.scene.camera
    centre = np.array(camera.center[-2:])
    drag(window, qtbot, [(0, -60), (0, 60)])
    drag(window, qtbot, [(0, 0), (30, 10)], key="ShiftModifier")  # which pans, and draws nothing
    assert (centre - camera.center[-2:]) * camera.zoom == pytest.approx((10, 30), abs=1)
    (top, left), (bottom, right) = marks.line(panel_of(window.layers[0]))
    assert top < 17.5 < bottom
    assert (left, right) == pytest.approx((21.5, 21.5), abs=1)

    stroke(window, [[10, 60], [60, 60]])
    expected = np.abs([result.truth, result.image, result.image - result.truth])[:, :, 5:31, 20]
    for axes, profile in zip(inspector.profiles.figure.axes, expected, strict=True):
        np.testing.assert_allclose(axes.images[0].get_array(), profile.T, atol=1e-6)
        assert axes.images[0].get_extent() == [-20, 220, 50, 0]  # ms and mm
    assert window.canvas.overlays.scale_bar.visible
    assert len(window.layers) == 3  # a mark adds none


@pytest.mark.draws
def test_a_right_drag_sets_the_window_of_the_greys_and_their_profiles(window, result, qtbot):
    inspector = show(window, result.path)
    inspector.buttons["x-t profile"].click()
    truth, image, error = inspector.arrangement.images()
    assert image.contrast_limits_range[1] >= np.abs(result.truth).max()
    before = image.contrast_limits
    others = error.contrast_limits, window.scene.camera.zoom
    line = inspector.arrangement.marks.line(panel_of(image))
    drag(window, qtbot, [(0, 0), (50, 20), (100, 50)], "RightButton")
    assert np.ptp(image.contrast_limits) > 1.3 * np.ptp(before)
    assert np.mean(image.contrast_limits) > 1.2 * np.mean(before)
    assert truth.contrast_limits == image.contrast_limits
    assert list(inspector.profiles.figure.axes[1].images[0].get_clim()) == image.contrast_limits
    assert (error.contrast_limits, window.scene.camera.zoom) == others
    np.testing.assert_array_equal(inspector.arrangement.marks.line(panel_of(image)), line)


@pytest.mark.draws
def test_each_region_gives_every_panels_mean_spread_and_area(
    window, result, qtbot, tmp_path, monkeypatch
):
    inspector = show(window, result.path)
    inspector.buttons["region"].click()
    marks = inspector.arrangement.marks
    dy, dx = result.geometry.pixel_spacing_mm or (1, 1)
    drag(window, qtbot, [(-50, -50), (0, -55), (50, -50), (50, 50), (-50, 50), (-50, 0)])
    (outline,) = marks.regions(panel_of(window.layers[0]))
    assert outline.mean(axis=0) == pytest.approx((17.5, 21.5), abs=3)
    stroke(window, BOX * (dy, dx))
    assert len(window.layers) == 3
    inside = np.abs([result.truth, result.image, result.image - result.truth])[..., 10:20, 15:25]
    means, stds = inside.mean(axis=(2, 3)), inside.std(axis=(2, 3))
    lines = [line for axes in inspector.means.figure.axes for line in axes.lines]
    drawn = [line for line in lines if line.get_label().startswith("1:")]
    added = [line for line in lines if line.get_label().startswith("2:")]
    np.testing.assert_allclose([line.get_ydata() for line in added], means, rtol=1e-5)
    assert len(drawn) == 3 and drawn[0].get_color() != added[0].get_color()
    chosen = str(tmp_path / "saved"), ""
    monkeypatch.setattr("qtpy.QtWidgets.QFileDialog.getSaveFileName", lambda *_: chosen)
    inspector.buttons["save CSV"].click()
    rows = list(csv.DictReader((tmp_path / "saved.csv").read_text().splitlines()))
    for ending, expected in ((", region 2", means), (", region 2 std", stds)):
        saved = [[float(r[name + ending]) for r in rows] for name in MAIN]
        np.testing.assert_allclose(saved, expected, rtol=1e-4)
    assert float(rows[0]["region 2 area (mm2)"]) == 100 * dy * dx
    assert rows[0]["reconstruction"] != rows[0]["reconstruction, region 2"]
    assert rows[2]["time_ms"] == "80"

    window.layers["reconstruction"].contrast_limits = 0, 1e-6
    inspector.buttons["save GIF"].click()
    with Image.open(tmp_path / "saved.gif") as file:
        assert file.n_frames == 6 and file.width > 1200
        assert np.median(np.split(np.array(file.convert("L"))[:, :1200], 3, axis=1)[1]) == 255


def test_each_slice_of_a_gated_cine_is_timed_by_its_own_pulse(window, tmp_path):
    shape = 2, 10, 16, 16
    arrays = {"image": np.ones(shape, np.complex64), "velocity": np.full(shape, 50, np.float32)}
    attributes = {
        "pixel_spacing_mm": (2, 2),
        "venc_cm_s": 100,
        "frame_period_ms": 75,
        "rr_interval_ms": [1000, 500],
    }
    inspector = show(window, mri_kfcs.Result(arrays, attributes))
    inspector.buttons["region"].click()
    window.dims.set_current_step(1, 3)
    for slice_, period_ms in enumerate((100, 50)):
        window.dims.set_current_step(0, slice_)
        (flow,) = inspector.means.figure.axes[-1].lines
        net_ml = flow.get_ydata()[0] * 10 * period_ms / 1000
        assert net_ml > 1 and f"net {net_ml:.1f} ml" in flow.get_label()
        np.testing.assert_allclose(flow.get_xdata(), period_ms * np.arange(10))
        assert window.canvas.overlays.text.text.endswith(f"frame 3, {3 * period_ms} ms")
        assert window.window._qt_viewer.dims.slider_widgets[1].fps == 1000 / period_ms
        inspector.save_csv(tmp_path / f"{slice_}.csv")
        *_, last = csv.DictReader((tmp_path / f"{slice_}.csv").read_text().splitlines())
        assert float(last["time_ms"]) == pytest.approx(9 * period_ms)
        assert float(last["velocity volume (ml)"]) == pytest.approx(net_ml, rel=1e-4)


def test_a_stack_opens_with_its_slices_side_by_side_and_playing_together(window, rng):
    image = rng.uniform(size=(6, 4, 16, 16))
    labels = [f"slice {z}, contrast {echo}" for z in range(3) for echo in range(2)]
    inspector = show(window, stored(image, slice_labels=labels))
    shown = [layer for layer in window.layers if layer.visible]
    assert [layer.name for layer in shown] == ["slice 0", "slice 1", "slice 2"]
    assert [cells(window)[layer.name] for layer in shown] == [(0, 0), (0, 1), (0, 2)]
    for echo in (0, 1):
        np.testing.assert_allclose([layer.data[echo] for layer in shown], image[echo::2], 1e-6)
    assert window.dims.axis_labels[0] == "slice, contrast"
    inspector.buttons["all slices"].click()
    assert [(layer.name, layer.visible) for layer in window.layers] == [
        ("reconstruction", True),
        ("frame change", True),
    ]


@pytest.mark.draws
def test_flow_opens_at_its_peak_in_colour_over_the_anatomy(window, settle):
    velocity = np.zeros((2, 8, 32, 32), np.float32)
    velocity[1, :, 4:12, 20:28] = np.array([0, 5, 10, 20, 30, 30, 40, 10])[:, None, None]
    velocity[1, 0] = np.nan
    image = np.full(velocity.shape, 0.5)
    image[..., -2:, :] = 1
    flow = stored(image, velocity=velocity, venc_cm_s=100, slice_labels=["set 0", "set 1"])
    inspector = show(window, flow)
    assert (window.dims.current_step[:2], window.dims.axis_labels[0]) == ((1, 6), "set")
    assert window.layers["velocity"]._overlays["unit"].text == "cm/s"
    for name in ("phase", "region", "phase"):  # the region is first drawn in a smaller cell
        inspector.buttons[name].click()
    settle()
    picture = window.screenshot(flash=False)[..., :3].astype(int)
    zoom = window.scene.camera.zoom

    def on_screen(y, x):
        offset = zoom * np.subtract((y, x), window.scene.camera.center[-2:])
        return np.rint(np.divide(picture.shape[:2], 2) + offset).astype(int)

    red, green, blue = picture[*on_screen(5, 21)]
    assert red > 240 and max(green, blue) < 80
    assert picture[*on_screen(20, 10)] == pytest.approx([128] * 3, abs=3)
    # The region is suggested on the vessel, and is drawn where it is measured.
    (outline,) = inspector.arrangement.marks.regions(panel_of(window.layers[0]))
    assert outline.mean(axis=0) == pytest.approx((7.5, 23.5), abs=1)
    is_yellow = (picture == (255, 255, 0)).all(axis=-1)
    is_yellow[:, -80:] = False  # the colour bar
    drawn_at = np.argwhere(is_yellow).mean(axis=0)
    assert drawn_at == pytest.approx(on_screen(*outline.mean(axis=0)), abs=zoom / 5)
    window.dims.set_current_step(1, 0)
    assert window.canvas.overlays.text.text == "set 1, frame 0, velocity unknown"


def test_each_files_figures_are_its_own_and_say_what_they_leave_out(window, tmp_path):
    def flow(name, mm, period_ms):
        velocity = np.full((4, 32, 32), 10, np.float32)
        velocity[0] = np.nan
        arrays = {"image": np.ones(velocity.shape, np.complex64), "velocity": velocity}
        attributes = {"method": name, "pixel_spacing_mm": (mm, mm), "frame_period_ms": period_ms}
        return mri_kfcs.Result(arrays | {"time_ms": 7 + period_ms * np.arange(4.0)}, attributes)

    inspector = show(window, flow("a", 1, 100), flow("b", 3, 50))
    inspector.buttons["region"].click()
    stroke(window, BOX)  # 10 x 10 pixels of the one, and 3 x 4 of the other
    assert [line.get_label() for line in inspector.means.figure.axes[-1].lines] == [
        f"1: net {ml} ml in the time shown,\nless 1 frame of unknown flow" for ml in (3.0, 1.6)
    ]
    inspector.save_csv(tmp_path / "saved.csv")
    *_, last = csv.DictReader((tmp_path / "saved.csv").read_text().splitlines())
    for heading, expected in {
        "region 1 area (mm2)": [100, 108],
        "mid-frame time (ms)": [307, 157],
    }.items():
        assert [float(last[f"{name}: {heading}"]) for name in "ab"] == expected


def test_a_regions_phase_is_averaged_across_the_wrap():
    angles = np.array([[np.pi - 0.1, 0.1 - np.pi]])
    panel = Panel("phase difference", lambda *_: angles, "hsv", (-np.pi, np.pi), unit="rad")
    inside = np.ones(angles.shape, bool)
    assert (abs(panel.mean(0, 0, inside)), panel.spread(0, 0, inside)) == pytest.approx(
        (np.pi, 0.1)
    )


def test_a_volumes_cuts_show_where_they_cut(window, rng):
    image = rng.uniform(size=(2, 3, 16, 20))
    inspector = show(window, stored(image, volume="kz", pixel_spacing_mm=(2, 2)))
    inspector.buttons["cut along y"].click()
    for slice_ in (0, 1):
        window.dims.set_current_step(0, slice_)
        (row, left), (_, right) = outline_ends(window.layers["reconstruction"])
        (depth, _), _ = outline_ends(window.layers["cut along y"])
        assert (left, right) == (0, 19)
        cut = window.layers["cut along y"].data[slice_, 0]
        np.testing.assert_allclose(cut[int(depth)], image[slice_, 0, int(row)], 1e-6)


def test_two_files_have_a_clock_each_and_marks_end_at_the_smaller_image(window, rng, settle):
    large = stored(rng.uniform(size=(5, 32, 32)), method="large", frame_period_ms=40)
    small = stored(rng.uniform(size=(3, 32, 16)), method="small", frame_period_ms=12)
    inspector = show(window, large, small)
    window.dims.set_current_step(0, 2)
    caption = window.canvas.overlays.text.text
    assert caption.split("     ") == ["large: frame 2, 80 ms", "small: frame 2, 24 ms"]
    inspector.buttons["x-t profile"].click()
    ends = [outline_ends(window.layers[f"{name}: reconstruction"]) for name in ("large", "small")]
    assert [own[:, 1].max() for own in ends] == pytest.approx([31, 15], abs=0.6)
    profile = inspector.profiles.figure.axes[2].images[0].get_array()
    assert profile.mask[16:].all() and not profile.mask[:16].any()
    window.layers["large: frame change"].visible = False
    settle()
    assert cells(window)["small: reconstruction"] == (1, 0)  # it keeps to its own row


def test_regions_are_the_users_own_shapes_too_and_a_click_removes_one(window, result, settle):
    inspector = show(window, result.path)
    inspector.buttons["region"].click()

    def areas():
        return [line.get_label() for line in inspector.means.figure.axes[-1].lines]

    stroke(window, BOX * (2, 1.5))
    shapes = window.add_shapes(ndim=2, scale=(2, 1.5), units="mm")
    settle()
    shapes.add_rectangles(np.array([[-0.5, -0.5], [4.5, 9.5]]))
    assert areas() == ["1: 300 mm²", "2: 150 mm²"]
    stroke(window, [BOX.mean(axis=0) * (2, 1.5)])
    assert areas() == ["1: 150 mm²"]


def test_two_sets_show_their_phase_difference(window, scan, tmp_path):
    sets = [readouts(scan["source"] * np.exp(0.7j * n), counters={"set": n}) for n in (0, 1)]
    write_mrd(tmp_path / "flow.mrd", header((36, 44)), sets[0] + sets[1])
    show(window, mri_kfcs.reconstruct(tmp_path / "flow.mrd")).buttons["phase difference"].click()
    differences = np.array(window.layers["phase difference"].data)[:, -1]
    np.testing.assert_allclose(np.nanmedian(differences, axis=(1, 2)), 0.7, atol=0.02)


@pytest.mark.slow
def test_toggling_a_panel_keeps_the_zoom(window, result, settle):
    inspector = show(window, result.path)
    camera = window.scene.camera
    settle()
    camera.zoom, camera.center = 3 * camera.zoom, (0, 10, 12)
    view = camera.zoom, *camera.center
    for name in ("phase", "x-t profile", "phase", "x-t profile"):
        inspector.buttons[name].click()
        settle()
        assert (camera.zoom, *camera.center) == pytest.approx(view, rel=0.01)


@pytest.mark.slow
def test_all_layers_can_be_deleted(window, result, settle, check_layout):
    inspector = show(window, result.path)
    for name in ("phase", "x-t profile", "region"):
        inspector.buttons[name].click()
    window.layers.clear()
    assert not any(b.isVisible() or b.isChecked() for b in settle().buttons.values())
    assert not window.canvas.grid.enabled
    window.open(result.path, plugin="mri-kfcs")
    assert check_layout(MAIN, "out.h5").curves.figure.axes


@pytest.mark.slow
def test_the_users_shapes_lie_on_the_reconstruction(window, result, settle):
    inspector = show(window, result.path)
    own = window.add_shapes([[5, 5], [9, 9]], name="mine")
    for name in ("x-t profile", "phase", "x-t profile"):
        settle().buttons[name].click()
        assert cells(window)["mine"] == cells(window)["reconstruction"]
        assert len(set(cells(window).values())) == len(inspector.arrangement.images())
    assert len(own.data) == 1


def test_a_result_that_is_written_again_replaces_its_row(window, result, scan_file, check_layout):
    show(window, result.path)
    old = np.abs(result.image)
    new = mri_kfcs.reconstruct(scan_file, result.path, overwrite=True, method="zero-filled")
    np.testing.assert_array_equal(window.layers[1].data, old)
    window.open(result.path, plugin="mri-kfcs")
    check_layout(MAIN, "out.h5")
    np.testing.assert_array_equal(window.layers[1].data, np.abs(new.image))


def test_a_result_shows_itself(display, qapp, scan, monkeypatch, blank_plots):
    monkeypatch.setattr("napari.run", lambda: None)
    monkeypatch.setattr("vispy.scene.SceneCanvas._draw_scene", lambda *_: None)
    result = mri_kfcs.reconstruct(**scan)
    viewer = result.show()
    np.testing.assert_array_equal(viewer.layers.selection.active.data, np.abs(result.image))
    viewer.close()


@pytest.mark.slow
def test_several_results_get_a_row_each(window, result, scan_file, tmp_path):
    other = mri_kfcs.reconstruct(scan_file, tmp_path / "other.h5", method="view-sharing")
    inspector = show(window, result.path, other.path)
    assert window.canvas.grid.actual_shape(window.layers) == (2, 3)
    np.testing.assert_array_equal(window.layers["other: reconstruction"].data, np.abs(other.image))
    assert len(inspector.curves.figure.axes[0].lines) == 2
    for name in ("uncertainty", "phase", "x-t profile"):
        inspector.buttons[name].click()
    positions = cells(window)
    assert (positions["out: uncertainty"], positions["other: uncertainty (none)"]) == (
        (0, 3),
        (1, 3),
    )
    assert (positions["out: phase"], positions["other: phase"]) == ((0, 4), (1, 4))
    assert positions["other: ground truth"] == (1, 0)


def test_long_names_are_cut_to_what_differs(window, scan_file, tmp_path):
    names = [f"volunteer-017-short-axis-{method}-rerun.h5" for method in ("cs", "kf")]
    show(
        window,
        *(mri_kfcs.reconstruct(scan_file, tmp_path / n, method="zero-filled") for n in names),
    )
    assert [layer.name for layer in window.layers][1::3] == [
        "cs: reconstruction",
        "kf: reconstruction",
    ]


def test_a_long_result_is_not_read_whole(window, tmp_path, monkeypatch):
    with h5py.File(tmp_path / "long.h5", "w") as file:
        for name in ("image", "truth"):
            file.create_dataset(name, (2000, 128, 128), "F", chunks=(1, 128, 128))[1500] = 3
    sizes = []
    read = h5py.Dataset.__getitem__

    def counted(dataset, index):
        values = read(dataset, index)
        sizes.append(values.size)
        return values

    monkeypatch.setattr(h5py.Dataset, "__getitem__", counted)
    show(window, tmp_path / "long.h5")
    window.dims.set_current_step(0, 1500)
    assert window.layers["reconstruction"].get_value((1500, 5, 5), world=True) == 3
    assert 0 < sum(sizes) < 150 * 128 * 128


def test_the_command_saves_a_screenshot(display, result, scan_file, tmp_path):
    done = run_process("view", result.path, scan_file, "--screenshot", tmp_path / "shot.png")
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
