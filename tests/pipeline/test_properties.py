"""Seeded property tests."""

import struct
import tempfile
from contextlib import chdir, suppress
from pathlib import Path

import numpy as np
from helpers import noise, to_kspace
from hypothesis import given, settings
from hypothesis import strategies as st
from writers import header, readouts, write_cfl, write_mat73, write_mrd

from mri_kfcs import InputError, reconstruct
from mri_kfcs.batch._study import read_study
from mri_kfcs.io import messages
from mri_kfcs.io._open import open_scan
from mri_kfcs.io._options import ReadOptions
from mri_kfcs.io.arrays._axes import parse_axes
from mri_kfcs.io.formats._cfl import parse_header as parse_cfl
from mri_kfcs.io.readouts._mrd_header import parse_header as parse_xml
from mri_kfcs.operators import Sensing, Wavelet

quick = settings(max_examples=25, deadline=None, derandomize=True, database=None)
shapes, seeds = st.tuples(st.integers(4, 33), st.integers(4, 33)), st.integers(0, 2**16)


@quick
@given(shapes, st.integers(1, 5), st.integers(1, 4), seeds)
def test_operators_are_adjoint_and_the_wavelet_keeps_energy(shape, levels, shifts, seed):
    rng, wavelet = np.random.default_rng(seed), Wavelet(shape, levels=levels, shifts=shifts)
    sensing = Sensing(rng.random(shape) < 0.7, noise(rng, 2, *shape), wavelet=wavelet)
    x, y, image = noise(rng, sensing.shape[1]), noise(rng, sensing.shape[0]), noise(rng, *shape)
    assert abs(np.vdot(y, sensing @ x) - np.vdot(sensing.H @ y, x)) < 1e-3
    assert abs(np.linalg.norm(wavelet @ image) / np.linalg.norm(image) - 1) < 1e-5


@quick
@given(shapes, st.integers(1, 3), st.integers(1, 3), st.permutations(range(4)), seeds)
def test_what_is_written_is_read(shape, frames, coils, order, seed):
    kspace = noise(np.random.default_rng(seed), frames, coils, *shape)
    axes = ",".join(np.array(["frame", "coil", "ky", "kx"])[order])
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        np.save("k.npy", kspace.transpose(order))
        write_mat73("k.mat", k=kspace.transpose(order))
        write_cfl("k", kspace, (10, 3, 1, 0))
        write_mrd("k.mrd", header(shape), readouts(kspace))
        for name, named in (("k.npy", axes), ("k.mat", axes), ("k.cfl", None), ("k.mrd", None)):
            with open_scan(name, ReadOptions(axes=named, trust_kspace=True)) as scan:
                read = [scan.frame(0, time).samples for time in range(scan.info.frames)]
            np.testing.assert_array_equal(np.reshape(read, kspace.shape), kspace)


@settings(quick, max_examples=12)
@given(shapes, st.integers(1, 3), st.integers(1, 3), st.booleans(), seeds)
def test_no_image_depends_on_a_later_frame(shape, coils, cut, lines, seed):
    rng = np.random.default_rng(seed)
    mask = rng.random((4, 1, shape[0], 1 if lines else shape[1])) < 0.6
    mask[:, :, shape[0] // 2] = True
    kspace = mask * to_kspace(3 + noise(rng, 4, coils, *shape))
    whole, part = (reconstruct(k, trust_kspace=True).image for k in (kspace, kspace[:cut]))
    np.testing.assert_array_equal(whole[:cut], part)


def spliced(text):
    """`text` with a stretch replaced by arbitrary bytes."""
    places = st.integers(0, len(text))
    return st.builds(
        lambda at, cut, new: text[:at] + new + text[at + cut :],
        places,
        st.integers(0, 8),
        st.binary(max_size=6),
    )


@settings(quick, max_examples=150)
@given(
    spliced(b"# Dimensions\n8 8 1 2\n"),
    spliced(header((8, 8)).encode()),
    spliced(b'inputs = ["a"]\n[settings]\nlevels = [1, 2]\n'),
    spliced(struct.pack("<HI", 3, 2) + b"<a" + struct.pack("<H", 1008) + bytes(340) + b"\4\0"),
    st.text("framecoilkyx, (", max_size=20),
)
def test_our_parsers_raise_nothing_but_input_errors(cfl, xml, study, stream, axes):
    def read(size):
        nonlocal stream
        taken, stream = stream[:size], stream[size:]
        if len(taken) < size:
            raise InputError("cut short")
        return taken

    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "s.toml").write_bytes(study)
        for parse, accepted in (
            (lambda: parse_cfl(cfl), lambda shape: len(shape) == 16 and min(shape) > 0),
            (lambda: parse_xml(xml), lambda protocol: protocol.depth.encoded >= 0),
            (lambda: read_study(Path(folder, "s.toml")), lambda parsed: parsed.inputs),
            (lambda: list(messages(read)), lambda found: len(found) < 4),
            (lambda: parse_axes(axes, np.zeros((2, 3, 4))), lambda array: "ky" in array.axes),
        ):
            with suppress(InputError):
                assert accepted(parse())
