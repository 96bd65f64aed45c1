"""Scans whose sequence pypulseq writes, and whose header is that of another protocol."""

import numpy as np
import pypulseq as pp
import pytest
from helpers import heart, nmse_db, noise
from writers import header, readout, twix_block, write_mrd, write_twix

from mri_kfcs import reconstruct
from mri_kfcs.io import ReadOptions, messages, open_scan
from mri_kfcs.pipeline import Options
from mri_kfcs.server._session import Session
from mri_kfcs.simulation._coils import coil_maps

pytestmark = pytest.mark.usefixtures("cli")
N, FOV, FRAMES = 32, 0.256, 3
TRUTH = heart(FRAMES, (N, N))
HOST = header((64, 128), (64, 64), depth=2)


def sequence(shots, labels=False, noise_scans=0, oversampling=1, echoes=1, swap=False):
    """Each shot is its frame, the angle of its readout, and its line."""
    seq, count = pp.Sequence(), oversampling * N
    read = pp.make_trapezoid("x", flat_area=N / FOV, flat_time=count * 40e-6, rise_time=2e-4)
    adc = pp.make_adc(count, duration=read.flat_time, delay=read.rise_time)
    for _ in range(noise_scans):
        seq.add_block(adc, pp.make_delay(4e-3))

    def played(gradient, across, angle):
        both = [gradient, *([pp.make_trapezoid("y", area=across, duration=1e-3)] if across else [])]
        return pp.rotate(*both, angle=angle + swap * np.pi / 2, axis="z") if angle or swap else both

    for time, angle, line in shots:
        seq.add_block(pp.make_block_pulse(0.1, duration=1e-4, use="excitation"))
        before = pp.make_trapezoid("x", area=-read.area / 2, duration=1e-3)
        seq.add_block(*played(before, line / FOV, angle))
        for echo in range(echoes):
            label = [pp.make_label("REP", "SET", time)] if labels else []
            seq.add_block(*played(pp.scale_grad(read, (-1) ** echo), 0, angle), adc, *label)
    seq.set_definition("FOV", [FOV, FOV, 0.005])
    seq.write("scan.seq")
    points = seq.calculate_kspace()[0][1::-1].T.reshape(-1, count, 2)[noise_scans:] * FOV / N
    waves = np.exp(-2j * np.pi * points[..., None] * (np.arange(N) - N // 2))
    images = TRUTH[np.repeat([shot[0] for shot in shots], echoes), None] * coil_maps((N, N), 3)
    samples = np.einsum("rsy,rcyx,rsx->rcs", waves[:, :, 0], images, waves[:, :, 1], optimize=True)
    samples = np.concatenate([np.zeros((noise_scans, 3, count)), samples / N])
    return samples + 1e-3 * noise(np.random.default_rng(0), *samples.shape)


def lines(order=range(-N // 2, N // 2)):
    return [(time, 0, line) for time in range(FRAMES) for line in order]


def spokes(count=40):
    return [(i // count, i * 1.94161, 0) for i in range(FRAMES * count)]


def stored(samples, parts=1):
    pieces = [piece for each in samples for piece in np.split(each, parts, axis=1)]
    return [readout(piece, index) for index, piece in enumerate(pieces)]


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
    session = Session(HOST.encode(), Options.parse("kf-modcs", 1, settings))
    sent = bytearray(b"".join(b"\xf0\x03" + item.to_bytes() for item in items) + b"\x04\x00")

    def read(size):
        taken, sent[:size] = bytes(sent[:size]), b""
        return taken

    live = [done.image for message in messages(read) for done in session.add(message)]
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
