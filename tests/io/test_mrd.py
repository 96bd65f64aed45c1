import subprocess
from pathlib import Path

import h5py
import ismrmrd
import numpy as np
import pytest
from helpers import acquire, heart, nmse_db, noise, require_program, to_image, to_kspace
from writers import PATIENT, header, oversampled, readout, readouts, write_mrd, write_stream

from mri_kfcs import load_result, reconstruct
from mri_kfcs.io._open import open_scan
from mri_kfcs.io._options import ReadOptions
from mri_kfcs.simulation._trajectories import trajectory

SHAPE = (21, 32)
TRUTH = heart(3, SHAPE)
FULL = to_kspace(TRUTH)[:, None].astype("F")
pytestmark = pytest.mark.usefixtures("cli")


def zero_filled(items, xml=None, **options):
    Path("in.mrd").unlink(missing_ok=True)
    return reconstruct(
        write_mrd("in.mrd", xml or header(SHAPE), items), method="zero-filled", **options
    ).image


def first_frame(items, xml):
    with open_scan(write_mrd("in.mrd", xml, items), ReadOptions()) as scan:
        return scan.frame(0, 0)


@pytest.mark.parametrize("flags", ["-a 1", "-a 2 -w 16 -C", "-a 3 -C -k"])
def test_files_from_the_ismrmrd_generator_are_read(flags):
    program = require_program("ismrmrd_generate_cartesian_shepp_logan")
    subprocess.run(
        [program, *f"-m 48 -c 6 -r 3 -n 0.01 -o g.h5 {flags}".split()],
        check=True,
        capture_output=True,
    )
    with h5py.File("g.h5") as file:
        truth = np.linalg.norm(file["dataset/coil_images"][0].view("F"), axis=0)[:, 24:72]
    assert nmse_db(np.abs(reconstruct("g.h5").image[-1]), truth) < -22


def test_other_readouts_are_left_out_and_counted(cli, rng):
    items = readouts(FULL)
    for flag in (20, 23, 24, 26, 27, 28, 29, 30, 31):
        items.insert(5, readout(1e3 * noise(rng, 1, 32), 10, [flag]))
    items.insert(0, readout(noise(rng, 2, 64), flags=[19]))  # an adjustment with other channels
    items[-1].set_flag(20)
    items[-1].set_flag(21)
    assert nmse_db(zero_filled(items), TRUTH) < -100
    assert "1 navigator, 1 phase correction, 2 feedback, 1 dummy" in cli("info", "in.mrd").out


def test_segmented_averaged_and_reversed_readouts_are_sorted_into_frames():
    items = readouts(0.5 * FULL, "phase") + readouts(
        1.5 * FULL[..., ::-1], "phase", {"average": 1}, flags=[22]
    )
    items.sort(key=lambda item: (item.idx.kspace_encode_step_1 // 4, item.idx.phase))
    assert nmse_db(zero_filled(items), TRUTH) < -100


@pytest.mark.parametrize("counter", ["slice", "set", "contrast"])
def test_series_are_never_merged(counter, cli):
    items = readouts(FULL) + readouts(2 * FULL, counters={counter: 3})
    assert nmse_db(zero_filled(items), np.array([TRUTH, 2 * TRUTH])) < -100
    assert f"{counter} 3" in cli("info", "in.mrd").out
    assert nmse_db(zero_filled(items, select=f"{counter}=3"), 2 * TRUTH) < -100


def test_the_time_counter_must_be_chosen_if_phase_and_repetition_both_vary(refused):
    items = readouts(FULL, "phase") + readouts(2 * FULL, "phase", {"repetition": 1})
    assert zero_filled(items, time="phase").shape == (2, 3, *SHAPE)
    assert zero_filled(items, time="repetition").shape == (3, 2, *SHAPE)
    assert "--time" in refused("info", "in.mrd")


def test_a_continuous_scan_is_cut_into_frames():
    items = [readout(frame[:, line], line) for frame in FULL for line in range(21)]
    assert nmse_db(zero_filled(items, readouts_per_frame=21), TRUTH) < -100


def test_oversampling_of_any_factor_is_cropped():
    wide = to_kspace(np.pad(TRUTH, ((0, 0), (3, 2), (8, 8))))[:, None]
    assert nmse_db(zero_filled(readouts(wide), header((26, 48), SHAPE)), TRUTH) < -100


def test_a_larger_recon_matrix_is_interpolated():
    image = zero_filled(readouts(FULL), header(SHAPE, (42, 64), fov=(42, 64)))
    assert nmse_db(image[:, 1::2, ::2], TRUTH) < -100


def test_partial_fourier_and_asymmetric_echo_are_unmeasured():
    frame = first_frame(readouts(FULL[:, :, 5:, 8:], center_sample=8), header(SHAPE, centre=5))
    assert frame.mask[5:, 8:].all()
    assert frame.mask.sum() == 16 * 24
    np.testing.assert_array_equal(frame.samples[0], FULL[0, 0, 5:, 8:].ravel())


def test_an_oversampled_asymmetric_echo_keeps_its_edge():
    frame = first_frame(
        readouts(oversampled(FULL)[..., 16:], center_sample=16), header((21, 64), SHAPE)
    )
    assert not frame.mask[:, :8].any()
    assert frame.mask[:, 9:].all()
    assert nmse_db(frame.samples[0], FULL[0, 0][frame.mask]) < -35


@pytest.mark.parametrize("centre", [16, 20])
def test_samples_are_discarded_whether_or_not_the_centre_sample_counts_them(centre):
    padded = np.pad(FULL, [(0, 0)] * 3 + [(4, 2)], constant_values=1e3)
    items = readouts(padded, discard_pre=4, discard_post=2, center_sample=centre)
    assert nmse_db(zero_filled(items), TRUTH) < -100


def test_pilot_tone_samples_are_dropped():
    extra = "<userParameters><userParameterLong><name>PilotTone</name>"
    extra += "<value>1</value></userParameterLong></userParameters>"
    frame = first_frame(readouts(FULL), header(SHAPE, extra=extra))
    np.testing.assert_array_equal(np.flatnonzero(frame.mask[0]), np.arange(3, 31))


def test_thin_and_empty_frames_are_predicted(cli):
    kspace = np.concatenate([FULL, FULL[::-1]])
    kspace[2] = 0
    kspace[4, :, :18] = 0
    write_mrd("in.mrd", header(SHAPE), readouts(kspace))
    assert "frame 2 is empty" in cli("reconstruct", "in.mrd", "-o", "out.h5").err
    assert nmse_db(load_result("out.h5").image[2], TRUTH[1]) < -20


def test_a_sparse_header_is_enough():
    xml = (
        "<h><encoding><oddity/><encodedSpace><matrixSize><x>32.0</x><y> 21 "
        "</y></matrixSize></encodedSpace></encoding></h>"
    )
    assert nmse_db(zero_filled(readouts(FULL, center_sample=0), xml), TRUTH) < -100


def test_noise_scans_prewhiten_and_set_the_noise_level(rng):
    scan = acquire(heart(6, (40, 40)), coils=4, snr_db=200)
    colour = 0.01 * (np.diag([1, 1, 2, 12]) + 0.7)
    coloured_noise = np.einsum("ab,tbyx->tayx", colour, noise(rng, 6, 4, 40, 40))
    kspace = (scan["source"] + coloured_noise) * scan["mask"][:, None]
    items = readouts(kspace, sample_time_us=2.0)
    scans = [
        readout(colour @ noise(rng, 4, 256) / 2, flags=[19], sample_time_us=8.0) for _ in range(8)
    ]
    extra = "<acquisitionSystemInformation><relativeReceiverNoiseBandwidth>1"
    extra += "</relativeReceiverNoiseBandwidth></acquisitionSystemInformation>"
    white = reconstruct(write_mrd("a.mrd", header((40, 40), extra=extra), scans + items))
    level = white.attributes["noise_std"]  # given alone, it declares the noise white
    plain = reconstruct(write_mrd("b.mrd", header((40, 40)), items), noise_std=level)
    assert white.attributes["noise_std"] == pytest.approx(np.linalg.norm(colour) / 2, rel=0.05)
    truth = np.abs(scan["truth"][3:])
    assert nmse_db(np.abs(white.image[3:]), truth) < nmse_db(np.abs(plain.image[3:]), truth) - 1


def test_a_separate_reference_scan_calibrates_a_fixed_pattern():
    scan = acquire(heart(4, (48, 48)), coils=8, mask="interleaved", acceleration=2, fixed=True)
    other_contrast = to_kspace(np.sqrt(np.abs(scan["truth"][0])) * scan["coil_maps"])
    reference = [readout(other_contrast[:, line], line, [20]) for line in range(14, 34)]
    result = reconstruct(
        write_mrd("in.mrd", header((48, 48)), reference + readouts(scan["source"]))
    )
    assert nmse_db(np.abs(result.image), np.abs(scan["truth"])) < -20


def test_radial_frames_may_differ_in_length_and_carry_a_weight_column():
    from mri_kfcs.operators import NonuniformFourier

    truth, items = heart(3, (32, 32)), []
    for time, spokes in enumerate((20, 13, 17)):
        for k in trajectory("radial", (32, 32), 2, time).reshape(-1, 64, 2)[:spokes]:
            stored = np.column_stack([32 * k[:, ::-1], np.hypot(*k.T)]).astype("f")
            samples = NonuniformFourier(k, (32, 32)) @ truth[time]
            items.append(readout(samples[None], trajectory=stored, counters={"repetition": time}))
    write_mrd("in.mrd", header((20, 64), (32, 32), trajectory="radial"), items)
    assert nmse_db(reconstruct("in.mrd").image, truth) < -14


def test_geometry_is_kept_and_the_patient_is_not(cli):
    items = readouts(FULL, "phase", position=(1, 2, 3), read_dir=(0, 1, 0), phase_dir=(0, 0, -1))
    write_mrd(
        "in.mrd",
        header(SHAPE, extra="<sequenceParameters><TR>49.5</TR></sequenceParameters>"),
        items,
    )
    outputs = [cli("info", "in.mrd"), cli("reconstruct", "in.mrd", "-o", "out.h5")]
    attributes = load_result("out.h5").attributes
    assert (attributes["frame_period_ms"], attributes["slice_thickness_mm"]) == (49.5, 7)
    assert attributes["orientation"].tolist() == [[0, 1, 0, 0, 0, -1]]
    assert attributes["position_mm"].tolist() == [[1, 2, 3]]
    assert PATIENT not in str(outputs)
    assert PATIENT.encode() not in Path("out.h5").read_bytes()


@pytest.mark.parametrize(
    ("xml", "extra", "cause"),
    [
        (header(SHAPE, trajectory="epi"), [], "EPI"),
        (
            header(SHAPE, depth=5000),
            [readout(FULL[0, :, 0], counters={"kspace_encode_step_2": 1})],
            "partitions",
        ),
        (header(SHAPE), [readout(FULL[0, :, 0], flags=[53])], "compressed"),
        (header(SHAPE), [readout(FULL[:2, 0, 0])], "--select channels=1"),
        (header(SHAPE), [readout(FULL[0, :, 0], 90)], "outside the 21 encoded lines"),
        (header(SHAPE, trajectory="spiral"), [], "no trajectory"),
        (header((60000, 60000)), [], "past the limit"),
        (header(SHAPE)[:200], [], "XML header is broken"),
        ('<!DOCTYPE h [<!ENTITY a "32">]><h>&a;</h>', [], "entities"),
    ],
    ids=lambda value: value if isinstance(value, str) and len(value) < 30 else "",
)
def test_what_is_unsupported_is_refused_by_name(xml, extra, cause, refused):
    assert cause in refused(
        "reconstruct", write_mrd("in.mrd", xml, readouts(FULL[:1]) + extra), "-o", "out.h5"
    )


def test_one_of_several_measurements_must_be_chosen(refused):
    for group, scale in (("first", 1), ("second", 2)):
        write_mrd("in.mrd", header(SHAPE), readouts(scale * FULL), group)
    assert "first, second" in refused("info", "in.mrd")
    image = reconstruct("in.mrd", variable="second", method="zero-filled").image
    assert nmse_db(image, 2 * to_image(FULL[:, 0])) < -100


def test_waveforms_are_passed_over_in_hdf5_and_stream_files(refused):
    ecg = ismrmrd.Waveform.from_array(np.zeros((5, 40), np.uint32))
    with ismrmrd.Dataset(write_mrd("a.mrd", header(SHAPE), readouts(FULL))) as file:
        file.append_waveform(ecg)
    write_stream("b.mrd", header(SHAPE), [ecg, *readouts(FULL), "a remark"])
    for path in ("a.mrd", "b.mrd"):
        assert nmse_db(reconstruct(path, method="zero-filled").image, TRUTH) < -100
    Path("b.mrd").write_bytes(Path("b.mrd").read_bytes()[:-900])
    assert "cut short" in refused("info", "b.mrd")


@pytest.mark.parametrize("start", [b"yardl\1\0\0\0", b'{"yardl":{"version":1'])
def test_version_2_is_refused_by_name(start, refused):
    Path("a.mrd").write_bytes(start + bytes(99))
    assert "MRD version 2" in refused("info", "a.mrd")


@pytest.mark.parametrize(("first", "centre"), [(12, 17), (12, 30), (12, 2), (0, 33)])
def test_a_wrong_centre_line_gives_way_to_the_data(first, centre, cli):
    full = to_kspace(heart(2, (48, 32)))[:, None] * (np.arange(48) >= first)[:, None]
    image = zero_filled(
        readouts(full[:, :, first:]), header((48, 32), centre=centre, last=47 - first)
    )
    assert nmse_db(image, to_image(full[:, 0])) < -100
    assert f"by the data it is {24 - first}" in cli("info", "in.mrd").out


def test_a_line_more_than_the_matrix_is_kept(cli):
    image = zero_filled(readouts(FULL), header((20, 32), centre=10))
    assert image.shape == (3, 20, 32)
    assert "21 lines" in cli("info", "in.mrd").out


@pytest.mark.parametrize("centre", [8, 15])
def test_a_reversed_asymmetric_echo_is_placed_whichever_end_its_centre_counts_from(centre):
    items = readouts(FULL[..., :7:-1], flags=[22], center_sample=centre)
    assert nmse_db(zero_filled(items), to_image(FULL[:, 0] * (np.arange(32) >= 8))) < -100


def test_a_wrong_centre_sample_gives_way_to_the_echo():
    wide = oversampled(FULL)
    xml = header((21, 64), SHAPE)
    right = zero_filled(readouts(wide[..., 16:], center_sample=16), xml)
    assert nmse_db(zero_filled(readouts(wide[..., 16:], center_sample=32), xml), right) < -100


def test_samples_are_never_dropped_silently(caplog):
    assert nmse_db(zero_filled(readouts(oversampled(FULL))), TRUTH) < -100
    assert "oversampled 2 times" in caplog.text
    zero_filled(readouts(FULL), header((21, 28)))
    assert "4 samples of a readout lie outside" in caplog.text
