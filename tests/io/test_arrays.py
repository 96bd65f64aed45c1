"""Arrays as users really store them, and k-space that is not what it seems."""

import h5py
import numpy as np
import pytest
import scipy.io
from helpers import acquire, heart, nmse_db, to_image, to_kspace, write_hdf5
from writers import header, oversampled, readouts, write_cfl, write_mat73, write_mrd

from mri_kfcs import load_result, reconstruct, simulate

pytestmark = pytest.mark.usefixtures("cli")
SCAN = acquire(heart(5, (40, 36)), coils=3)
KSPACE, MASK = SCAN["source"], SCAN["mask"]


def images(source, **options):
    return reconstruct(source, method="zero-filled", **options).image


def same(source, **options):
    assert nmse_db(images(source, **options), images(KSPACE)) < -70


@pytest.mark.parametrize("axis", range(5))
def test_real_and_imaginary_parts_on_any_axis(axis, cli):
    np.save("a.npy", parts := np.stack([KSPACE.real, KSPACE.imag], axis))
    same("a.npy")
    same(parts, axes="frame,coil,ky,kx")
    assert "part 2" in cli("info", "a.npy").out


def test_two_axes_of_size_two_need_naming(refused):
    np.save("a.npy", np.stack([KSPACE.real[:2], KSPACE.imag[:2]], 2))
    assert "--axes" in refused("info", "a.npy")
    np.testing.assert_array_equal(images("a.npy", axes="t,coil,part,ky,kx"), images(KSPACE[:2]))


def test_coil_maps_in_parts():
    maps = SCAN["coil_maps"].astype("F")
    parted = images(KSPACE, coil_maps=np.stack([maps.real, maps.imag], -1))
    np.testing.assert_array_equal(parted, images(KSPACE, coil_maps=maps))


def test_real_kspace_is_never_taken_silently(cli):
    np.save("a.npy", KSPACE.real)
    assert "warning: the k-space is real" in cli("reconstruct", "a.npy", "-o", "b.h5").err


def test_structs_and_cells_of_version_5():
    cell = np.empty((1, 5), object)
    cell[0] = list(KSPACE.transpose(0, 3, 2, 1))
    scipy.io.savemat("a.mat", {"raw": {"kspace": KSPACE.T + 1, "mask": MASK.T, "name": "x"}})
    assert (
        nmse_db(images("a.mat", axes="x,y,c,t"), images(np.where(MASK[:, None], KSPACE + 1, 0)))
        < -70
    )
    scipy.io.savemat("b.mat", {"study": {"frames": cell, "tr": 2.7}})
    same("b.mat", axes="kx,ky,coil,frame")
    one = images("b.mat", variable="study.frames{2}", axes="kx,ky,coil")
    np.testing.assert_array_equal(one, images(KSPACE[1:2]))


def test_structs_and_cells_of_version_7_3():
    write_mat73("a.mat", **{f"#refs#/{t}": frame.T for t, frame in enumerate(KSPACE)})
    with h5py.File("a.mat", "r+") as file:
        links = [[file[f"#refs#/{t}"].ref] for t in range(5)]
        cell = file.create_dataset("study/frames", data=links, dtype=h5py.ref_dtype)
        cell.attrs["MATLAB_class"] = np.bytes_("cell")
    same("a.mat", axes="kx,ky,coil,frame")
    write_mat73("b.mat", **{"raw/data": KSPACE.T, "raw/noise": KSPACE[0].T})
    for name in ("raw.data", "raw/data"):
        same("b.mat", variable=name, axes="kx,ky,coil,frame")


def test_masks_shaped_like_the_kspace_or_by_line(refused):
    full = np.where(MASK[:, None], KSPACE, 1e-3)
    for mask in (KSPACE != 0, MASK[:, None], MASK[..., 0], MASK[..., :1]):
        same(full, mask=mask)
    write_hdf5("a.h5", kspace=KSPACE, mask=(KSPACE != 0) * np.arange(3)[:, None, None])
    assert "differs between coils" in refused("info", "a.h5")


def test_a_mask_by_line_of_square_kspace(caplog):
    scan = acquire(heart(2, (32, 32)), fixed=True)
    lines = scan["mask"][0, :, 0]
    np.testing.assert_array_equal(images(scan["source"], mask=lines), images(scan["source"]))
    assert not caplog.records
    images(to_kspace(scan["truth"]), mask=lines)
    assert "the mask is read as (kx 32)" in caplog.text


@pytest.mark.parametrize("full", [True, False])
@pytest.mark.parametrize(
    ("order", "axes"), [((0, 2, 3, 1), "frame,ky,kx,coil"), ((2, 3, 0, 1), "ky,kx,frame,coil")]
)
def test_axes_in_another_order_are_named(order, axes, full, refused):
    scan = acquire(heart(5, (40, 36)), coils=6, acceleration=1 if full else 3)
    np.save("a.npy", scan["source"].transpose(order))
    assert f"--axes, such as {axes}" in refused("info", "a.npy")
    assert nmse_db(images("a.npy", axes=axes), images(scan["source"])) < -70


WRITERS = {
    "npy": lambda k: (np.save("a.npy", k), "a.npy")[1],
    "cfl": lambda k: (write_cfl("a", k, (10, 3, 1, 0)), "a.cfl")[1],
    "mrd": lambda k: write_mrd("a.mrd", header((48, k.shape[-1]), (48, 48)), readouts(k)),
}


@pytest.mark.parametrize("form", [*WRITERS, "oversampled mrd"])
@pytest.mark.parametrize("axes", ["x", "y", "xy"])
def test_a_shift_by_half_the_field(form, axes, cli, refused):
    clean = acquire(heart(3, (48, 48)), coils=2, acceleration=2)["source"]
    kspace = oversampled(clean) if "over" in form else clean
    y, x = np.indices(kspace.shape[2:])
    path = WRITERS[form[-3:]](kspace * (-1) ** (y * ("y" in axes) + x * ("x" in axes)))
    assert f"pass --half-shift {axes}." in refused("info", path)
    assert nmse_db(images(path, half_shift=axes), images(clean)) < -70
    cli("info", path, "--trust-kspace")


def test_a_one_sided_fftshift():
    truth = heart(2, (32, 36))
    kspace = np.fft.fftshift(np.fft.fft2(truth, norm="ortho"), (1, 2))
    assert nmse_db(images(kspace, half_shift="xy"), truth) < -100


@pytest.mark.parametrize("channels", [3, 4])
def test_colour_becomes_grey_for_simulate(channels):
    grey = np.abs(heart(4))
    np.save("a.npy", grey[..., None] * [0.5, 1, 1.5, 9][:channels])
    simulate("a.npy", "k.h5", acceleration=1, snr=200)
    with h5py.File("k.h5") as file:
        assert nmse_db(to_image(file["kspace"][()]).reshape(grey.shape), grey) < -100


def test_simulate_lists_what_it_reads(refused, tmp_path):
    (tmp_path / "a.mp4").write_bytes(b"\0\0\0 ftypisom" * 9)
    assert "DICOM, NIfTI, TIFF" in refused("simulate", "a.mp4", "-o", "k.h5")


@pytest.mark.parametrize("frame", [0, 3])
@pytest.mark.parametrize("places", [[(20, 18), (20, 19)], [(20, 3), (20, 6)], [(19, 0), (21, 30)]])
def test_vast_samples_are_called_corrupt(frame, places, refused):
    kspace = KSPACE.copy()
    for y, x in places:
        kspace[frame, 1, y, x] = 1e38
    np.save("a.npy", kspace)
    write_mrd("a.mrd", header((40, 36), (40, 18)), readouts(kspace))
    for path in ("a.npy", "a.mrd"):
        assert "corrupt" in refused("reconstruct", path, "-o", "out.h5")


def test_a_flat_image_is_not_called_corrupt(cli):
    np.save("a.npy", to_kspace(np.full((3, 30, 30), 1 + 1j)))
    cli("reconstruct", "a.npy", "-o", "out.h5")
    assert nmse_db(load_result("out.h5").image, np.full((3, 30, 30), 1 + 1j)) < -20
