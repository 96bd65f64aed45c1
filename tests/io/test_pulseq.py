"""Scans whose sequence pypulseq writes, and whose header is that of another protocol."""

from pathlib import Path

import numpy as np
import pypulseq as pp
import pytest
from helpers import heart, nmse_db, noise
from mrd_client import served_in_process
from writers import header, readout, twix_block, write_mrd, write_twix

from mri_kfcs import InputError, reconstruct
from mri_kfcs.io import ReadOptions, open_scan, read_sequence
from mri_kfcs.simulation._coils import coil_maps

pytestmark = pytest.mark.usefixtures("cli")
N, FOV, FRAMES = 32, 0.256, 3
TRUTH = heart(FRAMES, (N, N))
HOST = header((64, 128), (64, 64), depth=2)
GOLDEN = 1.94161
TRIGGER = pp.make_trigger("physio1", duration=1e-3)
PULSE = pp.make_block_pulse(0.1, duration=1e-4, use="excitation")


def sequence(shots, labels=False, noise_scans=0, oversampling=1, echoes=1, swap=False, before=()):
    """Each shot is its frame, the angle of its readout, and its line.

    `before` gives, by a shot's index, an event that comes before it.
    """
    seq, count = pp.Sequence(), oversampling * N
    read = pp.make_trapezoid("x", flat_area=N / FOV, flat_time=count * 40e-6, rise_time=2e-4)
    adc = pp.make_adc(count, duration=read.flat_time, delay=read.rise_time)
    for _ in range(noise_scans):
        seq.add_block(pp.make_adc(count, dwell=10e-6), pp.make_delay(4e-3))

    def played(gradient, across, angle):
        both = [gradient, *([pp.make_trapezoid("y", area=across, duration=1e-3)] if across else [])]
        return pp.rotate(*both, angle=angle + swap * np.pi / 2, axis="z") if angle or swap else both

    prephaser = pp.make_trapezoid("x", area=-read.area / 2, duration=1e-3)
    for index, (time, angle, line) in enumerate(shots):
        if index in before:
            seq.add_block(before[index])
        seq.add_block(PULSE)
        seq.add_block(*played(prephaser, line / FOV, angle))
        for echo in range(echoes):
            label = [pp.make_label("REP", "SET", time)] if labels else []
            seq.add_block(*played(pp.scale_grad(read, (-1) ** echo), 0, angle), adc, *label)
    frames = np.repeat([0] * noise_scans + [shot[0] for shot in shots], echoes)
    return scanned(seq, frames, noise_scans)


def scanned(seq, frames, noise_scans=0):
    """Write scan.seq, and return the samples of its ADC events, each of one of the `frames`."""
    seq.set_definition("FOV", [FOV, FOV, 0.005])
    seq.write("scan.seq")
    points = seq.calculate_kspace()[0][1::-1].T.reshape(len(frames), -1, 2) * FOV / N
    samples = samples_at(np.nan_to_num(points), TRUTH[frames])
    samples[:noise_scans] = 0
    return samples + 1e-3 * noise(np.random.default_rng(0), *samples.shape)


def samples_at(points, images):
    waves = np.exp(-2j * np.pi * points[..., None] * (np.arange(N) - N // 2))
    by_coil = images[:, None] * coil_maps((N, N), 3)
    along_y, along_x = waves[:, :, 0], waves[:, :, 1]
    return np.einsum("rsy,rcyx,rsx->rcs", along_y, by_coil, along_x, optimize=True) / N


def edit(change):
    Path("scan.seq").write_text(change(Path("scan.seq").read_text()))


def opened(items, **settings):
    """The description and the frames of a scan of these readouts, by scan.seq."""
    Path("in.mrd").unlink(missing_ok=True)
    options = ReadOptions(trajectory="scan.seq", **settings)
    with open_scan(write_mrd("in.mrd", HOST, items), options) as scan:
        return scan.info, [scan.frame(0, time) for time in range(scan.info.frames)]


def images_of(items, **settings):
    Path("in.mrd").unlink(missing_ok=True)
    return reconstruct(write_mrd("in.mrd", HOST, items), trajectory="scan.seq", **settings).image


def lines(order=range(-N // 2, N // 2)):
    return [(time, 0, line) for time in range(FRAMES) for line in order]


def spokes(count=40):
    return [(i // count, i * GOLDEN, 0) for i in range(FRAMES * count)]


def stored(samples, parts=1, stamps=None):
    pieces = [piece for each in samples for piece in np.split(each, parts, axis=1)]
    stamps = [0] * len(pieces) if stamps is None else stamps
    return [
        readout(piece, index, acquisition_time_stamp=int(stamps[index]))
        for index, piece in enumerate(pieces)
    ]


@pytest.mark.parametrize(
    "how",
    [
        {},
        {"labels": True, "oversampling": 2},
        {"noise_scans": 3},
        {"order": sorted(range(-N // 2, N // 2), key=abs)},
        {"order": range(N // 2 - 1, -N // 2 - 1, -1)},
    ],
)
@pytest.mark.parametrize("parts", [1, 2])
def test_lines_take_the_cartesian_path_with_the_sequences_pixel_size(how, parts):
    how = dict(how)
    shots = lines(how.pop("order")) if "order" in how else lines()
    write_mrd("in.mrd", HOST, stored(sequence(shots, **how), parts))
    with open_scan("in.mrd", ReadOptions(trajectory="scan.seq")) as scan:
        assert scan.info.cartesian
    result = reconstruct("in.mrd", trajectory="scan.seq")
    assert nmse_db(abs(result.image), abs(TRUTH) * how.get("oversampling", 1) ** 0.5) < -28
    assert tuple(result.attributes["pixel_spacing_mm"]) == (8, 8)
    assert result.attributes["slice_thickness_mm"] == 5
    assert result.attributes["frame_period_ms"] == pytest.approx(
        N * (1.5 + 0.04 * N * how.get("oversampling", 1))
    )


def test_a_readout_along_y_and_bipolar_echoes():
    write_mrd("in.mrd", HOST, stored(sequence(lines(), echoes=2, swap=True)))
    image = reconstruct("in.mrd", trajectory="scan.seq").image
    assert image.shape == (2, FRAMES, N, N)
    assert nmse_db(abs(image), abs(np.array([TRUTH.swapaxes(1, 2)] * 2))) < -25


@pytest.mark.parametrize("parts", [1, 2])
def test_spokes_in_segments_after_noise_scans_from_a_file_and_live(parts):
    items = stored(sequence(spokes(), noise_scans=2, oversampling=2), parts)
    settings = {"trajectory": "scan.seq", "readouts_per_frame": 40}
    image = reconstruct(write_mrd("in.mrd", HOST, items), **settings).image
    assert nmse_db(abs(image), abs(TRUTH)) < -20
    live = [done.image for done in served_in_process(HOST, items, **settings)]
    np.testing.assert_array_equal(live, image)


def test_twix_without_its_sequence_is_not_cropped_and_asks_for_it(cli):
    samples = sequence(lines())[:N]
    blocks = [twix_block(each, line, centre_line=N // 2) for line, each in enumerate(samples)]
    write_twix(
        "in.dat", (N, N), ("gre", blocks), more='tSequenceFileName = "%CustomerSeq%\\pulseq"\n'
    )
    assert ".seq" in cli("reconstruct", "in.dat", "-o", "out.h5").err
    turned = np.roll(abs(TRUTH[:1, ::-1, ::-1]), 1, (1, 2))
    assert nmse_db(abs(reconstruct("in.dat").image), turned) < -25


def test_another_sequence_or_a_broken_one_is_refused(refused, tmp_path):
    write_mrd("in.mrd", HOST, stored(sequence(lines())[:-1]))
    command = "reconstruct", "in.mrd", "-o", "out.h5", "--trajectory", "scan.seq"
    assert "the .seq that was played" in refused(*command)
    (tmp_path / "scan.seq").write_text("[VERSION]\nnonsense")
    assert "scan.seq" in refused(*command)


# The file


def with_rotations(text, angles, more=""):
    """Format 1.5.1, with the two blocks after each excitation turned by its angle."""
    head, rest = text.replace("revision 0", "revision 1").split("[BLOCKS]\n")
    blocks, rest = rest.split("\n\n", 1)
    rows = [
        f"{row.rsplit(maxsplit=1)[0]} {i // 3 + 1 if i % 3 else len(angles) + 1}"
        for i, row in enumerate(blocks.splitlines())
    ]
    numbered = list(enumerate(angles, 1))
    extensions = [
        "[EXTENSIONS]",
        *(f"{i} 7 {i} 0" for i, _ in numbered),
        f"{len(angles) + 1} 2 1 {len(angles) + 2}\n{len(angles) + 2} 3 1 0",
        "\nextension ROTATIONS 7",
        *(f"{i} {np.cos(a / 2):.9f} 0 0 {np.sin(a / 2):.9f}" for i, a in numbered),
        "\nextension RF_SHIMS 2\n1 2 1 0 1 1.5708\n\nextension LABELSET 3\n1 1 OFF",
    ]
    head = head.replace("[DEFINITIONS]\n", f"[DEFINITIONS]\nRequiredExtensions ROTATIONS{more}\n")
    rest = rest.replace("[SHAPES]", "\n".join(extensions) + "\n\n[SHAPES]")
    return head + "[BLOCKS]\n" + "\n".join(rows) + "\n\n" + rest


def points_by_pypulseq():
    reference = pp.Sequence()
    reference.read("scan.seq")
    return reference.calculate_kspace()[0].T


def test_rotations_give_the_kspace_of_turned_gradients_beside_shims_and_the_label_off():
    shots = spokes(3)
    sequence(shots)
    expected = points_by_pypulseq()
    sequence([(0, 0, 0)] * len(shots))
    edit(lambda text: with_rotations(text, [angle for _, angle, _ in shots]))
    played = read_sequence(Path("scan.seq"))
    np.testing.assert_allclose(played.points, expected, atol=2e-3)
    assert played.labels["OFF"].all() and not played.notes


def test_shaped_gradients_a_refocusing_pulse_and_labels_are_as_pypulseq_has_them():
    seq = pp.Sequence()
    pulse, select, _ = pp.make_sinc_pulse(
        0.3, duration=1e-3, slice_thickness=0.01, return_gz=True, use="excitation"
    )
    wave = pp.make_arbitrary_grad("x", 2e4 * np.sin(np.linspace(0, 2 * np.pi, 90)), first=0, last=0)
    ramp = pp.make_extended_trapezoid("y", np.array([0, 3e4, 1e4, 0]), times=np.arange(4) * 3e-4)
    for shot in range(4):
        seq.add_block(pulse, select, pp.make_label("LIN", "INC", 2))
        seq.add_block(ramp, *[pp.make_label("LIN", "SET", 9)] * (shot == 2))
        seq.add_block(pp.make_block_pulse(np.pi, duration=1e-3, use="refocusing"))
        seq.add_block(wave, ramp, pp.make_adc(20, dwell=4e-5, delay=3e-5))
    seq.write("scan.seq")
    played = read_sequence(Path("scan.seq"))
    np.testing.assert_allclose(played.points, points_by_pypulseq(), atol=1e-6)
    assert played.labels["LIN"].tolist() == [2, 4, 9, 11]


@pytest.mark.parametrize(
    "saved",
    [
        lambda text: "\ufeff" + text.replace("\n", "\r\n"),
        lambda text: text.replace(" ", "\t").replace("\n\n", "\n"),
        lambda text: text.replace("revision 0", "revision 2"),
    ],
)
def test_a_file_as_an_editor_saves_it_or_of_a_later_revision_is_the_same(saved):
    sequence(lines()[:4])
    expected = points_by_pypulseq()
    Path("saved.seq").write_bytes(saved(Path("scan.seq").read_text()).encode())
    np.testing.assert_allclose(read_sequence(Path("saved.seq")).points, expected, atol=1e-6)


@pytest.mark.parametrize(
    ("change", "named"),
    [
        (lambda text: text.replace("minor 5", "minor 6"), "format 1.6.0"),
        (lambda text: with_rotations(text, [0, 1], " WOBBLE"), "extension WOBBLE"),
        (lambda text: "\x01pulseq\x02", "binary format"),
        (
            lambda text: text.replace("\n1 32 40000", "\n1 4000000000 40000"),
            "8,000,000,000 samples",
        ),
        (lambda text: text.replace("num_samples 2", "num_samples 9000000000"), "points in its"),
    ],
)
def test_a_file_that_is_beyond_us_is_refused_by_name_and_not_called_damaged(change, named):
    sequence(lines()[:2])
    edit(change)
    with pytest.raises(InputError, match=named) as refusal:
        read_sequence(Path("scan.seq"))
    assert "damaged" not in str(refusal.value)


def test_an_unknown_extension_that_is_not_required_is_a_warning():
    sequence(lines()[:2])
    edit(lambda text: with_rotations(text, [0, 1]).replace("RF_SHIMS", "WOBBLE"))
    assert "WOBBLE" in read_sequence(Path("scan.seq")).notes[0]


# Triggers, and several plays


@pytest.mark.parametrize("radial", [False, True])
def test_triggers_mark_the_beats_of_a_cine_with_no_labels_from_a_file_and_live(radial, caplog):
    views = [(8 * beat + view, phase) for beat, phase, view in np.ndindex(4, FRAMES, 8)]
    shots = [(t, v * np.pi / 32, 0) if radial else (t, 0, v - N // 2) for v, t in views]
    items = stored(sequence(shots, before=dict.fromkeys(range(0, 96, 24), TRIGGER)))
    result = reconstruct(write_mrd("in.mrd", HOST, items), trajectory="scan.seq")
    assert nmse_db(abs(result.image), abs(TRUTH)) < (-17 if radial else -28)
    assert result.attributes["frame_period_ms"] == pytest.approx(8 * (1.5 + 0.04 * N))
    live = [done.image for done in served_in_process(HOST, items, trajectory="scan.seq")]
    np.testing.assert_array_equal(live, result.image)
    assert not caplog.records


def test_whole_frames_after_each_trigger_stay_a_series():
    shots = lines()[: 2 * N] * 2
    info, _ = opened(stored(sequence(shots, before={0: TRIGGER, 2 * N: TRIGGER})))
    assert (info.slices, info.frames) == (1, 4)


@pytest.mark.parametrize("tick_ms", [2.5, 1, None])
@pytest.mark.parametrize("radial", [False, True])
def test_a_wait_for_a_trigger_belongs_in_the_frame_period(tick_ms, radial):
    samples = sequence(spokes(N) if radial else lines(), before=dict.fromkeys((0, 32, 64), TRIGGER))
    index = np.arange(len(samples))
    ms = 5000 + 900 * (index // N) + (1.5 + 0.04 * N) * (index % N)
    info, _ = opened(stored(samples, stamps=tick_ms and ms // tick_ms))
    assert info.frames == FRAMES
    assert info.geometry.frame_period_ms == (tick_ms and pytest.approx(900, abs=0.5))
    assert tick_ms or "period is unknown" in " ".join(info.notes)


@pytest.mark.parametrize("radial", [False, True])
def test_a_sequence_of_one_frame_that_is_played_again_and_again(radial):
    one = spokes(40)[:40] if radial else lines()[:N]
    items = stored(sequence([(t, *shot[1:]) for t in range(FRAMES) for shot in one]))
    written_out = images_of(items)
    sequence(one)
    np.testing.assert_allclose(images_of(items), written_out, atol=1e-4)
    live = [done.image for done in served_in_process(HOST, items, trajectory="scan.seq")]
    np.testing.assert_allclose(live, written_out, atol=1e-4)
    assert len(live) == FRAMES
    period_ms = opened(items)[0].geometry.frame_period_ms
    assert period_ms == pytest.approx(len(one) * (1.5 + 0.04 * N))


def test_blocks_labelled_once_are_in_the_first_or_the_last_play_alone():
    once = {at: pp.make_label("ONCE", "SET", value) for at, value in ((0, 1), (N, 0), (2 * N, 2))}
    first, repeated, last = np.split(sequence(lines(), before=once), 3)
    _, frames = opened(stored([*first, *repeated, *2 * repeated, *3 * repeated, *last]))
    strengths = [np.linalg.norm(frame.samples) for frame in frames]
    expected = np.linalg.norm(np.reshape([first, repeated, last], (3, -1)), axis=1)[[0, 1, 1, 1, 2]]
    np.testing.assert_allclose(strengths, expected * (1, 1, 2, 3, 1), rtol=1e-4)


# Is it this scan's?

CENTRIC = lines(sorted(range(-N // 2, N // 2), key=abs))
INTERLEAVED = lines([*range(-N // 2, N // 2, 2), *range(1 - N // 2, N // 2, 2)])


@pytest.mark.parametrize(
    ("played", "given"),
    [(CENTRIC, lines()), (lines(), INTERLEAVED), (spokes(N), lines()), (lines(), spokes(N))],
)
def test_the_sequence_of_another_scan_is_refused_and_live_warned_of(played, given, caplog):
    items = stored(sequence(played))
    sequence(given)
    with pytest.raises(InputError, match=r"another scan's; pass the \.seq"):
        opened(items)
    assert opened(items, trust_kspace=True)
    list(served_in_process(HOST, items, trajectory="scan.seq", method="zero-filled"))
    assert "another scan's" in caplog.text


def test_spokes_at_other_angles_are_warned_of():
    items = stored(sequence([(0, i * np.pi / 40, 0) for i in range(40)], oversampling=2))
    assert not opened(items)[0].notes
    sequence(spokes(40)[:40], oversampling=2)
    assert "disagree where the .seq" in opened(items)[0].notes[0]


# Its sizes


def without_fov(text):
    return text.replace("FOV", "Other")


@pytest.mark.parametrize(
    ("shots", "oversampling", "mm"), [(lines(), 1, 256), (lines(), 2, 256), (spokes(9), 2, 500)]
)
def test_with_no_fov_the_sampling_gives_it_and_nothing_is_cropped(shots, oversampling, mm):
    items = stored(sequence(shots, oversampling=oversampling))
    edit(without_fov)
    info, _ = opened(items)
    size = np.multiply(info.image_shape, info.geometry.pixel_spacing_mm)
    np.testing.assert_allclose(size, mm, rtol=1e-3)
    assert f"{mm} x {mm} mm" in info.notes[0]


def test_with_no_fov_partitions_are_still_slices():
    seq = pp.Sequence()
    read = pp.make_trapezoid("x", flat_area=N / FOV, flat_time=N * 40e-6, rise_time=2e-4)
    for z, y in np.ndindex(4, N):
        areas = {"x": -read.area / 2, "y": (y - N // 2) / FOV, "z": (z - 2) / 0.04}
        seq.add_block(PULSE)
        seq.add_block(*(pp.make_trapezoid(c, area=a, duration=1e-3) for c, a in areas.items()))
        seq.add_block(read, pp.make_adc(N, duration=read.flat_time, delay=read.rise_time))
    samples = scanned(seq, [0] * 4 * N) * np.repeat([0.1, 0.3, 1, 0.3], N)[:, None, None]
    edit(without_fov)
    info, _ = opened(stored(samples))
    assert (info.slices, info.frames) == (4, 1)
    assert info.geometry.slice_thickness_mm == pytest.approx(10, rel=1e-3)


@pytest.mark.parametrize("order", [range(-16, 17), range(-15, 16), range(-8, 16)])
def test_a_line_more_or_fewer_leaves_the_image_square(order):
    image = images_of(stored(sequence(lines(order))))
    assert image.shape == TRUTH.shape and nmse_db(abs(image), abs(TRUTH)) < -20


def spiral(gaps, echoes=1):
    """Eight arms a frame, whose ADC stops for a while in mid-arm if there are `gaps`."""
    seq, turn = pp.Sequence(pp.Opts(max_grad=1e9, max_slew=1e14)), np.linspace(0, 1, 601)
    for arm in range(8):
        path = N / 2 / FOV * turn * np.exp(2j * np.pi * (2 * turn + arm / 8))
        seq.add_block(PULSE)
        for _ in range(echoes):
            for piece, (start, stop) in enumerate(((0, 300), (300, 600))):
                waves = np.diff(path[start : stop + 1]) / 1e-5
                ends = {"first": 0, "last": 0, "system": seq.system}
                seq.add_block(
                    pp.make_arbitrary_grad("x", waves.real, **ends),
                    pp.make_arbitrary_grad("y", waves.imag, **ends),
                    pp.make_adc(200, dwell=1e-5, delay=1e-3 * piece * gaps),
                )
            back = {"x": -path[-1].real, "y": -path[-1].imag}
            seq.add_block(*(pp.make_trapezoid(c, area=a, duration=1e-3) for c, a in back.items()))
    return stored(scanned(seq, [0] * 16 * echoes))


@pytest.mark.parametrize("echoes", [1, 2])
def test_parts_of_one_arm_are_segments_and_the_same_arm_again_is_an_echo(echoes):
    info, (frame,) = opened(spiral(gaps=True, echoes=echoes))
    assert info.slices == echoes and frame.count_equal_readouts(400) == 8
    assert frame.times[399] == pytest.approx(5.99e-3)


def test_echo_planar_with_ramp_sampling_is_refused():
    seq, read = pp.Sequence(), pp.make_trapezoid("x", area=N / FOV, duration=1e-3, rise_time=3e-4)
    seq.add_block(PULSE)
    seq.add_block(*(pp.make_trapezoid(c, area=-N / 2 / FOV, duration=1e-3) for c in "xy"))
    for line in range(N):
        seq.add_block(pp.scale_grad(read, (-1) ** line), pp.make_adc(40, duration=1e-3))
        seq.add_block(pp.make_trapezoid("y", area=1 / FOV, duration=2e-4))
    with pytest.raises(InputError, match="EPI"):
        opened(stored(scanned(seq, [0] * N)))


@pytest.mark.parametrize("flags", [(), (19,)])
def test_a_noise_scans_dwell_time_is_the_sequences(flags):
    samples = sequence(lines(), noise_scans=2)
    items = [readout(each, flags=flags, sample_time_us=77) for each in samples[:2]]
    write_mrd("in.mrd", HOST, items + stored(samples[2:]))
    with open_scan("in.mrd", ReadOptions(trajectory="scan.seq")) as scan:
        gain = np.sqrt(10 / 40 / 0.793)
        np.testing.assert_allclose(scan.noise(), np.hstack(samples[:2]) * gain, rtol=1e-5)
