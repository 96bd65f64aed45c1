import tracemalloc

import h5py
import numpy as np
import pytest
from helpers import acquire, heart, write_hdf5, write_scan

import mri_kfcs


def test_result_records_how_it_was_made(cli, scan, scan_file):
    assert "NMSE" in cli("reconstruct", scan_file, "-o", "out.h5", "--levels", 2).out
    with h5py.File("out.h5") as file:
        assert (file["image"].shape, file["image"].dtype) == (scan["truth"].shape, np.complex64)
        np.testing.assert_array_equal(file["truth"], scan["truth"])
        for name in (
            "nmse_db",
            "psnr_db",
            "ssim",
            "support_size",
            "additions",
            "deletions",
            "seconds",
        ):
            assert file[name].shape == (6,)
        expected = {"format_version": 1, "method": "kf-modcs", "levels": 2, "frame_period_ms": 40}
        expected |= {"package_version": mri_kfcs.__version__, "noise_std": scan["noise_std"]}
        assert {name: file.attrs[name] for name in expected} == expected


@pytest.mark.parametrize(
    "form", [np.s_[0], np.s_[:1], np.s_[0, :, :1], np.s_[:, :, :1], np.s_[:, None], None]
)
def test_masks_broadcast(form, tmp_path):
    scan = acquire(heart(3), fixed=True)
    arrays = {} if form is None else {"mask": scan["mask"][form].astype(np.uint8)}
    path = write_hdf5(
        tmp_path / "in.h5", {"noise_std": scan["noise_std"]}, kspace=scan["source"], **arrays
    )
    np.testing.assert_array_equal(
        mri_kfcs.reconstruct(path).image, mri_kfcs.reconstruct(**scan).image
    )


def test_what_the_mask_leaves_out_is_never_read(scan):
    spoiled = np.where(scan["mask"][:, None], scan["source"], np.nan)
    np.testing.assert_array_equal(
        mri_kfcs.reconstruct(**scan | {"source": spoiled}).image, mri_kfcs.reconstruct(**scan).image
    )


def with_nan(array):
    return np.where(np.arange(len(array)).reshape(-1, 1, 1, 1) == 4, np.nan, array)


@pytest.mark.parametrize(
    ("name", "spoil", "cause"),
    [
        ("source", with_nan, "frame 4: there is NaN"),
        ("source", lambda k: 0 * k, "every frame is empty"),
        ("source", lambda k: k[:0], "size 0"),
        ("source", lambda k: k.ravel(), "kspace has shape"),
        ("source", lambda k: np.full(k.shape, b"x"), "must hold numbers"),
        ("mask", lambda m: m[:4], "does not fit kspace"),
        ("mask", lambda m: m.transpose(0, 2, 1), "does not fit kspace"),
        ("mask", lambda m: np.fft.ifftshift(m, 1), "leaves out measured samples"),
        ("coil_maps", lambda m: m[:2], "along coil"),
        ("coil_maps", lambda m: 0 * m, "all zero"),
        ("truth", lambda t: t[:, 1:], "truth is"),
        ("noise_std", lambda _: "low", "noise_std must be"),
    ],
)
def test_a_malformed_file_is_refused(name, spoil, cause, scan, refused):
    write_scan("bad.h5", scan | {name: spoil(scan[name])})
    message = refused("reconstruct", "bad.h5", "-o", "out.h5", "--method", "zero-filled")
    assert message.startswith("bad.h5: ")
    assert cause in message


@pytest.mark.slow
def test_memory_does_not_grow_with_length(tmp_path, monkeypatch):
    # Or only the longer run, on a slow machine, would copy its state for a checkpoint.
    monkeypatch.setattr("mri_kfcs.pipeline._sinks.CHECKPOINT_SECONDS", np.inf)

    def peak(frames):
        mri_kfcs.simulate("heart", tmp_path / "in.h5", frames=frames, size=48, overwrite=True)
        tracemalloc.start()
        mri_kfcs.reconstruct(tmp_path / "in.h5", tmp_path / "out.h5", overwrite=True)
        try:
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    peak(2)  # loads the kernels
    assert peak(200) < 1.2 * peak(40)  # both fill the blocks in which a result is copied
