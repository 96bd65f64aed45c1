"""No export lets a frame without a velocity pass for one without flow."""

import subprocess
from pathlib import Path

import beating_scans
import h5py
import ismrmrd
import nibabel
import numpy as np
import pydicom
import pytest
import scipy.io
from helpers import require_program
from PIL import Image, ImageDraw
from writers import read_cfl, write_mrd

import mri_kfcs

FRAMES = 6
UNKNOWN = [True, True, False, True, False, False]  # at the start, and in a gap


@pytest.fixture
def result(cli):
    write_mrd("in.mrd", *beating_scans.scan("flow", FRAMES))
    mri_kfcs.reconstruct("in.mrd", "out.h5", method="zero-filled")
    with h5py.File("out.h5", "r+") as file:
        velocity = np.zeros(file["velocity"].shape)
        velocity[1] = np.linspace(-100, 99.9, velocity.shape[-1])
        velocity[1, UNKNOWN] = np.nan
        file["velocity"][...] = velocity
    return mri_kfcs.load_result("out.h5")


def test_dicom_pads_and_comments(result, cli):
    cli("export", "out.h5", "-o", "series")
    files = [pydicom.dcmread(path) for path in sorted(Path("series").glob("velocity*"))]
    read = [
        np.where(
            file.pixel_array == file.PixelPaddingValue,
            np.nan,
            pydicom.pixels.apply_modality_lut(file.pixel_array, file),
        )
        for file in files
    ]
    np.testing.assert_allclose(read, result.velocity[1], atol=0.05)
    assert [file.get("ImageComments") == "velocity unknown" for file in files] == UNKNOWN


def test_a_padded_dicom_file_is_valid(result, cli):
    cli("export", "out.h5", "-o", "series")
    command = [require_program("dciodvfy"), "series/velocity001_frame00000.dcm"]
    report = subprocess.run(command, capture_output=True, text=True).stderr
    assert "MRImage" in report and "Error" not in report, report


def test_nifti_and_matlab_keep_nan(result, cli):
    cli("export", "out.h5", "-o", "a.nii")
    cli("export", "out.h5", "-o", "a.mat")
    nifti = nibabel.load("a_velocity.nii").get_fdata()[:, :, 0].T
    np.testing.assert_array_equal(nifti, result.velocity[1])
    matlab = scipy.io.loadmat("a.mat")["velocity"].transpose(3, 2, 0, 1)
    np.testing.assert_array_equal(matlab, result.velocity)


def test_mrd_and_png_comment_on_the_encoded_image(result, cli):
    cli("export", "out.h5", "-o", "a.mrd")
    cli("export", "out.h5", "-o", "a.png")
    with ismrmrd.Dataset("a.mrd", mode="r") as file:
        for set_, time in np.ndindex(2, FRAMES):
            expected = "velocity unknown" if set_ and UNKNOWN[time] else None
            assert file.read_image(f"image_{set_}", time).meta.get("ImageComments") == expected
            with Image.open(f"a_slice{set_:03}_frame{time:05}.png") as picture:
                assert picture.info.get("Comment") == expected


def test_a_cfl_header_lists_the_frames(result, cli):
    cli("export", "out.h5", "-o", "a.cfl")
    assert Path("a.hdr").read_text().endswith("# velocity unknown (slice:frame)\n1:0 1:1 1:3\n")
    subprocess.run([require_program("bart"), "copy", "a", "b"], check=True)
    np.testing.assert_array_equal(read_cfl("b").squeeze().T, result.image)


@pytest.mark.parametrize("name", ["a.gif", "a.mp4"])
def test_a_film_is_captioned(name, result, cli, monkeypatch):
    if name == "a.mp4":
        pytest.importorskip("av")
    texts, draw = [], ImageDraw.ImageDraw.text

    def record(self, place, text, *rest):
        texts.append(text)
        draw(self, place, text, *rest)

    monkeypatch.setattr(ImageDraw.ImageDraw, "text", record)
    cli("export", "out.h5", "-o", name)
    captions = [text for text in texts if text in ("unknown", "-100 to 100")]
    assert [caption == "unknown" for caption in captions] == UNKNOWN


def test_a_reference_set_that_ends_early_gets_no_velocity_series(result, cli):
    with h5py.File("out.h5", "r+") as file:
        file["velocity"][:, -1] = np.nan
    cli("export", "out.h5", "-o", "series")
    assert len(list(Path("series").glob("velocity*"))) == FRAMES
