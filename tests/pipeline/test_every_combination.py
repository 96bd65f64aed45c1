"""Mode x kind of scan x method x front end: each gives the right images, or is refused by name."""

import csv
from functools import cache
from itertools import product
from pathlib import Path

import beating_scans as scans
import ismrmrd
import numpy as np
import pytest
from beating_scans import BEAT, BODY, FIELD_HZ, KINDS, MAPS, VENC, VESSEL
from helpers import nmse_db
from mrd_client import pixels, replies_to, serving
from writers import write_mrd

from mri_kfcs import InputError, Reconstructor, compare, load_result, reconstruct, run_batch
from mri_kfcs.io import ReadOptions, open_scan

MODES = {"live": {}, "lag": {"lag": 2}, "offline": {"offline": True}, "cine": {"cine": BEAT}}
METHODS = {"kf-modcs": {"uncertainty": True}, "view-sharing": {}}
CELLS = [
    cell for cell in product(KINDS, MODES, METHODS) if cell[1:] != ("lag", "view-sharing")
]  # which has a test of its own
SETTLED = slice(-3, None)
pytestmark = pytest.mark.usefixtures("cli")


def length(mode):
    return 4 * BEAT + 3 if mode == "cine" else BEAT + 2


@pytest.fixture(scope="module")
def written(tmp_path_factory):
    folder = tmp_path_factory.mktemp("scans")

    @cache
    def write(kind, frames):
        return write_mrd(folder / f"{kind} {frames}.mrd", *scans.scan(kind, frames))

    return lambda kind, mode: write(kind, length(mode))


@pytest.fixture(scope="module")
def solved(written):
    @cache
    def solve(kind, mode, method):
        settings = MODES[mode] | METHODS[method]
        return reconstruct(written(kind, mode), method=method, threads=1, **settings)

    return solve


def by_series(values):
    return values.reshape(-1, *values.shape[-3:])


@pytest.mark.parametrize(("kind", "mode", "method"), CELLS)
def test_a_file_gives_the_right_images_with_every_feature(kind, mode, method, solved, caplog):
    result, has, is_default = solved(kind, mode, method), KINDS[kind], method == "kf-modcs"
    images = by_series(result.image)
    times = np.arange(BEAT if mode == "cine" or has.segmented else length(mode))
    assert images.shape[:2] == (has.echoes * has.sets * has.slices, len(times))
    truth = np.array([scans.magnitude(time) for time in times])
    worst = max(nmse_db(abs(series[SETTLED]), truth[SETTLED]) for series in images)
    assert worst < (-18 if is_default else -12)
    assert not caplog.records
    assert np.isfinite(result.metrics["misfit"][..., SETTLED]).all()
    if is_default:
        error = np.abs(abs(images) - truth)[:, SETTLED][..., BODY]
        covered = np.mean(error < 2 * by_series(result.std)[:, SETTLED][..., BODY])
        # It knows nothing of a spiral's remaining blur. A cine averages noise, but not that.
        least_on_spirals = 0.25 if mode == "cine" else 0.35
        assert covered > (least_on_spirals if has.spiral else 0.6)
    if is_default and has.echoes > 1:
        assert result.attributes["field_map_source"] == "two echoes"
        for hz in by_series(result.field_map)[:, -1]:
            assert nmse_db(hz[BODY], FIELD_HZ[BODY]) < -5
    if has.sets > 1:
        first, encoded = np.split(by_series(result.velocity)[:, SETTLED], 2)
        true = np.array([scans.velocity(time)[VESSEL].mean() for time in times[SETTLED]])
        assert not first.any()
        assert np.abs(encoded[..., VESSEL].mean(axis=-1) - true).max() < (8 if is_default else 15)
        assert np.abs(encoded[..., BODY & ~VESSEL]).mean() < (3 if is_default else 6)


@pytest.mark.parametrize(("kind", "mode", "method"), CELLS)
def test_the_server_gives_the_files_images_or_refuses_by_name(kind, mode, method, solved):
    settings, has = MODES[mode] | METHODS[method], KINDS[kind]
    if mode in ("offline", "cine"):
        with pytest.raises(InputError, match="--offline"), serving(method, settings):
            pass
        return
    xml, items = scans.scan(kind, length(mode))
    with serving(method, settings) as address:
        replies = replies_to(address, items, xml)
    if has.slices > 1:
        assert replies == [
            "ERROR 3-D encoding is not supported live; reconstruct this scan from a file"
        ]
        return
    expected = solved(kind, mode, method)
    for series, images in enumerate(by_series(expected.image)):
        sent = pixels(image for image in replies if image.image_series_index == series)
        np.testing.assert_array_equal(sent, images)
    phases = [image for image in replies if image.image_type == ismrmrd.IMTYPE_PHASE]
    assert bool(phases) == (has.sets > 1)
    if phases:
        known = expected.velocity[1][[image.repetition for image in phases]]
        assert len(phases) == np.isfinite(expected.velocity[1, :, 0, 0]).sum()
        np.testing.assert_allclose((pixels(phases) / 2048 - 1) * VENC, known, atol=VENC / 2048)
        assert len({image.image_series_index for image in replies}) == 3
        assert (phases[0].meta["FlowVelocity"], phases[0].meta["FlowDirDisplay"]) == (
            "100",
            "FLOW_DIR_TP_IN",
        )


@pytest.mark.parametrize("flagged", ["each echo", "the last readout"])
def test_a_flagged_frame_waits_for_its_second_echo(flagged, solved):
    xml, items = scans.scan("two echoes", length("live"))
    items = [ismrmrd.Acquisition.from_bytes(item.to_bytes()) for item in items]
    for item in items:
        if item.idx.kspace_encode_step_1 == 1 and (flagged == "each echo" or item.idx.contrast):
            item.set_flag(ismrmrd.ACQ_LAST_IN_REPETITION)
    with serving() as address:
        images = sorted(replies_to(address, items, xml), key=lambda image: image.contrast)
    expected = solved("two echoes", "live", "kf-modcs").image
    np.testing.assert_array_equal(pixels(images).reshape(expected.shape), expected)


def spiral_arrays():
    items = scans.scan("spiral", length("live"))[1]
    frames = [items[first : first + 2] for first in range(0, len(items), 2)]
    kspace = np.array([np.hstack([arm.data for arm in arms]) for arms in frames])
    return kspace, np.array([np.vstack([arm.traj[:, ::-1] for arm in arms]) for arms in frames])


@pytest.mark.parametrize("field_map", [None, FIELD_HZ, "none"], ids=["found", "given", "none"])
@pytest.mark.parametrize(("mode", "method"), [("live", m) for m in METHODS] + [("lag", "kf-modcs")])
def test_a_reconstructor_corrects_a_spiral_as_a_file_does(mode, method, field_map):
    kspace, points = spiral_arrays()
    settings = MODES[mode] | {"matrix": BODY.shape, "dwell_us": scans.DWELL_US}
    live = Reconstructor(method, field_map=field_map, **settings)
    estimates = [
        live.step(samples, trajectory=at) for samples, at in zip(kspace, points, strict=True)
    ]
    estimates = [*filter(None, estimates), *live.finish()]
    stored = reconstruct(kspace, trajectory=points, method=method, field_map=field_map, **settings)
    np.testing.assert_array_equal([estimate.image for estimate in estimates], stored.image)
    if field_map is FIELD_HZ:
        np.testing.assert_allclose(estimates[-1].field_map, FIELD_HZ, atol=1e-3)


@pytest.mark.parametrize(
    ("settings", "named"),
    [
        ({"offline": True}, "offline"),
        ({"cine": BEAT}, "cine"),
        ({"venc": VENC}, "venc"),
        ({"method": "view-sharing", "lag": 2}, "lag"),
        ({"field_map": FIELD_HZ, "matrix": BODY.shape}, "--dwell-us"),
        ({"field_map": FIELD_HZ[1:], "matrix": BODY.shape, "dwell_us": 5}, "field map has shape"),
    ],
)
def test_a_reconstructor_refuses_what_it_cannot_do_before_any_frame(settings, named):
    with pytest.raises(InputError, match=named):
        Reconstructor(**settings)


@pytest.mark.parametrize("mode", MODES)
def test_compare_gives_each_method_that_can_run_its_own_images(mode, written, solved, blank_plots):
    rows = compare(written("flow", mode), "out", list(METHODS), threads=1, **MODES[mode])
    for row in rows:
        own_mode = "live" if (mode, row["method"]) == ("lag", "view-sharing") else mode
        result = load_result(f"out/{row['method']}.h5")
        np.testing.assert_array_equal(
            result.velocity, solved("flow", own_mode, row["method"]).velocity
        )


@pytest.mark.slow
def test_a_comparison_of_cines_includes_the_usual_methods(written, cli, blank_plots):
    cli("compare", written("lines", "cine"), "-o", "out", "--cine", BEAT, "--iterations", 10)
    methods = [
        row["method"] for row in csv.DictReader(Path("out/summary.csv").read_text().splitlines())
    ]
    assert len(methods) == 4
    truth = np.array([scans.magnitude(time) for time in range(BEAT)])
    for method in methods:
        assert nmse_db(abs(load_result(f"out/{method}.h5").image), truth) < -20


@pytest.mark.slow
def test_a_batch_gives_each_kind_of_scan_the_same_images(written, solved):
    for mode, kinds in {"live": ["flow", "two echoes", "gated"], "cine": ["flow", "gated"]}.items():
        rows = run_batch([written(kind, mode) for kind in kinds], mode, workers=1, **MODES[mode])
        for kind, row in zip(kinds, rows, strict=True):
            image = load_result(Path(mode, row["result"])).image
            np.testing.assert_array_equal(image, solved(kind, mode, "kf-modcs").image)


@pytest.mark.parametrize("mode", MODES)
def test_wrong_coil_maps_get_a_warning_in_every_mode(mode, written, caplog):
    reconstruct(written("lines", mode), coil_maps=MAPS[:, ::-1, ::-1], **MODES[mode])
    assert "coil maps that are flipped" in caplog.text


@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize("kind", ["spiral", "two echoes"])
def test_off_resonance_is_corrected_in_every_mode(kind, mode, written, solved):
    corrected = solved(kind, mode, "kf-modcs").image
    blurred = reconstruct(written(kind, mode), field_map="none", **MODES[mode]).image
    truth = np.array([scans.magnitude(time) for time in range(corrected.shape[-3])])
    errors = [nmse_db(abs(by_series(x)[0, SETTLED]), truth[SETTLED]) for x in (corrected, blurred)]
    assert errors[0] < errors[1] - 2


@pytest.mark.parametrize("along", ["kz", "kx"])
def test_each_plane_of_a_volume_has_its_own_concomitant_phase(along):
    xml, items = scans.scan("flow volume", length("live"))
    if along == "kx":  # no longer a stack, since the partitions have different lines
        items = [
            i for i in items if (i.idx.kspace_encode_step_1, i.idx.kspace_encode_step_2) != (12, 0)
        ]
    offsets_mm = (np.arange(scans.SLICES) - scans.SLICES // 2) * scans.SLICE_MM
    expected = np.array([scans.concomitant_phase(offset) for offset in offsets_mm])
    with open_scan(write_mrd("in.mrd", xml, items), ReadOptions()) as scan:
        count = scan.info.slices // 2
        planes = [scan.concomitant(count + plane) for plane in range(count)]
    np.testing.assert_allclose(np.stack(planes, 0 if along == "kz" else 2), expected, atol=1e-4)
