from pathlib import Path

import ismrmrd
import nibabel
import numpy as np
import pydicom
import pytest
from helpers import acquire, heart, nmse_db, write_hdf5
from PIL import Image
from writers import read_cfl

import mri_kfcs

ACROSS, DOWN = np.array([0.6, 0.8, 0]), np.array([0, 0, -1])
CENTRES = np.array([10, -20, 30]) + np.outer([0, 9], np.cross(ACROSS, DOWN))


def place(slice_, y, x):
    return CENTRES[slice_] + (x - 15) * 1.5 * ACROSS + (y - 10) * 2 * DOWN


@pytest.fixture
def image(cli):
    kspace = 1e-6 * acquire(heart(4, (21, 30)))["source"]
    attributes = {"pixel_spacing_mm": (2, 1.5), "frame_period_ms": 40, "slice_thickness_mm": 6}
    attributes |= {"orientation": [[*ACROSS, *DOWN]] * 2, "position_mm": CENTRES}
    write_hdf5("in.h5", attributes, kspace=[kspace, kspace[::-1] / 2])
    return mri_kfcs.reconstruct("in.h5", "out.h5", method="zero-filled").image


@pytest.mark.parametrize("name", ["a.nii", "a.nii.gz"])
def test_nifti(name, image, cli):
    cli("export", "out.h5", "-o", name)
    volume = nibabel.load(name)
    np.testing.assert_array_equal(volume.get_fdata(), np.abs(image).transpose(3, 2, 0, 1))
    np.testing.assert_allclose(volume.header.get_zooms(), (1.5, 2, 9, 0.04), rtol=1e-6)
    assert volume.header.get_xyzt_units() == ("mm", "sec")
    np.testing.assert_allclose(
        (volume.affine @ [7, 3, 1, 1])[:3] * [-1, -1, 1], place(1, 3, 7), atol=1e-4
    )


def test_dicom(image, cli, refused):
    cli("export", "out.h5", "-o", "series")
    files = [pydicom.dcmread(path) for path in sorted(Path("series").iterdir())]
    values = [pydicom.pixels.apply_modality_lut(file.pixel_array, file) for file in files]
    assert nmse_db(1e6 * np.reshape(values, image.shape), 1e6 * np.abs(image)) < -80
    assert len({file.SOPInstanceUID for file in files}) == 8
    assert (files[6].TriggerTime, files[6].PixelSpacing, files[6].SliceThickness) == (
        80,
        [2, 1.5],
        6,
    )
    np.testing.assert_allclose(files[6].ImagePositionPatient, place(1, 0, 0), atol=1e-6)
    assert "--overwrite" in refused("export", "out.h5", "-o", "series")
    Path("series/mine.txt").touch()
    cli("export", "out.h5", "-o", "series", "--slice", 1, "--overwrite")
    assert len(list(Path("series").iterdir())) == 5


def test_mrd(image, cli):
    cli("export", "out.h5", "-o", "a.mrd")
    with ismrmrd.Dataset("a.mrd", mode="r") as file:
        stored = file.read_image("image_1", 2)
    np.testing.assert_array_equal(stored.data[0, 0], image[1, 2])
    np.testing.assert_allclose(
        [*stored.field_of_view, *stored.position], [45, 42, 6, *CENTRES[1]], rtol=1e-6
    )
    assert (stored.slice, stored.repetition, float(stored.meta["FrameTime_ms"])) == (1, 2, 80)


def test_cfl(image, cli):
    cli("export", "out.h5", "-o", "a.cfl")
    assert (read_cfl("a").shape[10], read_cfl("a").shape[13]) == (4, 2)
    np.testing.assert_array_equal(read_cfl("a").squeeze().T, image)


def test_gif(image, cli):
    cli("export", "out.h5", "-o", "a.gif", "--slice", 0)
    with Image.open("a.gif") as file:
        assert (file.n_frames, file.info["duration"]) == (4, 40)
        file.seek(3)
        assert np.corrcoef(np.ravel(file.convert("L")), np.abs(image[0, 3]).ravel())[0, 1] > 0.999


def test_refusals(image, refused):
    assert "--format" in refused("export", "out.h5", "-o", "a.png")
    assert "never replaced" in refused("export", "out.h5", "-o", "out.h5", "--overwrite")
    assert "not a result" in refused("export", "in.h5", "-o", "a.nii")
