import json
import subprocess
from pathlib import Path

import ismrmrd
import nibabel
import numpy as np
import pydicom
import pytest
from helpers import acquire, heart, nmse_db, require_program, to_kspace, write_hdf5
from PIL import Image, ImageSequence
from writers import header, read_cfl, readouts, write_mrd

import mri_kfcs

ACROSS, DOWN = np.array([0.6, 0.8, 0]), np.array([0, 0, -1])
CENTRES = np.array([10, -20, 30]) + np.outer([0, 9], np.cross(ACROSS, DOWN))


def pixel_position_mm(slice_, y, x):
    return CENTRES[slice_] + (x - 15) * 1.5 * ACROSS + (y - 10) * 2 * DOWN


@pytest.fixture
def image(cli):
    kspace = 1e-6 * acquire(heart(4, (21, 30)))["source"]
    attributes = {"pixel_spacing_mm": (2, 1.5), "frame_period_ms": 40, "slice_thickness_mm": 6}
    attributes |= {"orientation": [[*ACROSS, *DOWN]] * 2, "position_mm": CENTRES}
    write_hdf5("in.h5", attributes, kspace=[kspace, kspace[::-1] / 2])
    return mri_kfcs.reconstruct("in.h5", "out.h5", method="zero-filled").image


@pytest.mark.parametrize("name", ["a.nii", "a.nii.gz"])
def test_nifti_keeps_the_magnitudes_and_geometry(name, image, cli):
    cli("export", "out.h5", "-o", name)
    volume = nibabel.load(name)
    np.testing.assert_array_equal(volume.get_fdata(), np.abs(image).transpose(3, 2, 0, 1))
    np.testing.assert_allclose(volume.header.get_zooms(), (1.5, 2, 9, 0.04), rtol=1e-6)
    assert volume.header.get_xyzt_units() == ("mm", "sec")
    np.testing.assert_allclose(
        (volume.affine @ [7, 3, 1, 1])[:3] * [-1, -1, 1], pixel_position_mm(1, 3, 7), atol=1e-4
    )


def test_dicom_keeps_the_geometry_and_replaces_only_its_own_files(image, cli, refused):
    cli("export", "out.h5", "-o", "series")
    files = [pydicom.dcmread(path) for path in sorted(Path("series").iterdir())]
    values = [pydicom.pixels.apply_modality_lut(file.pixel_array, file) for file in files]
    assert nmse_db(1e6 * np.reshape(values, image.shape), 1e6 * np.abs(image)) < -80
    assert len({file.SOPInstanceUID for file in files}) == 8
    assert files[6].TriggerTime == 80
    assert files[6].PixelSpacing == [2, 1.5]
    assert files[6].SliceThickness == 6
    np.testing.assert_allclose(files[6].ImagePositionPatient, pixel_position_mm(1, 0, 0), atol=1e-6)
    assert "--overwrite" in refused("export", "out.h5", "-o", "series")
    Path("series/mine.txt").touch()
    cli("export", "out.h5", "-o", "series", "--slice", 1, "--overwrite")
    assert len(list(Path("series").iterdir())) == 5


def test_mrd_keeps_the_complex_images_and_geometry(image, cli):
    cli("export", "out.h5", "-o", "a.mrd")
    with ismrmrd.Dataset("a.mrd", mode="r") as file:
        stored = file.read_image("image_1", 2)
    np.testing.assert_array_equal(stored.data[0, 0], image[1, 2])
    np.testing.assert_allclose(
        [*stored.field_of_view, *stored.position], [45, 42, 6, *CENTRES[1]], rtol=1e-6
    )
    assert (stored.slice, stored.repetition, float(stored.meta["FrameTime_ms"])) == (1, 2, 80)


def test_cfl_has_time_and_slices_on_barts_dimensions(image, cli):
    cli("export", "out.h5", "-o", "a.cfl")
    assert (read_cfl("a").shape[10], read_cfl("a").shape[13]) == (4, 2)
    np.testing.assert_array_equal(read_cfl("a").squeeze().T, image)


def test_a_gif_shows_each_frame_of_the_chosen_slice(image, cli):
    cli("export", "out.h5", "-o", "a.gif", "--slice", 1)
    with Image.open("a.gif") as file:
        assert (file.n_frames, file.info["duration"]) == (4, 40)
        file.seek(3)
        small = np.array(file.convert("L").resize(image.shape[:1:-1], Image.Resampling.BOX))
    inside = np.s_[4:-4]  # the labels lie above and below
    assert np.corrcoef(small[inside].ravel(), np.abs(image[1, 3])[inside].ravel())[0, 1] > 0.98


@pytest.mark.parametrize("period", [7, 24, 36.6])
def test_a_gif_is_enlarged_and_true_to_aspect_and_pace(period, tmp_path):
    path, images = tmp_path / "a.gif", heart(30, (24, 32))
    mri_kfcs.export_result(images, path, pixel_spacing_mm=(3, 1.5), frame_period_ms=period)
    with Image.open(path) as file:
        delays = [page.info["duration"] for page in ImageSequence.Iterator(file)]
        assert file.height > 500
        assert file.height / file.width == pytest.approx(72 / 48, abs=0.01)
    assert min(delays) >= 20
    assert sum(delays) == pytest.approx(30 * period, abs=5)


def test_an_unknown_suffix_the_input_itself_and_kspace_are_refused(image, refused):
    assert "--format" in refused("export", "out.h5", "-o", "a.jpg")
    assert "never replaced" in refused("export", "out.h5", "-o", "out.h5", "--overwrite")
    assert "not a result" in refused("export", "in.h5", "-o", "a.nii")


@pytest.mark.parametrize("scale", [1e-12, 1e-6, 0.3, 5e4])
@pytest.mark.parametrize("flags", [(), ("--uint16",)])
def test_dicom_shows_the_image_through_its_window(scale, flags, cli):
    truth = np.abs(heart(1))
    mri_kfcs.reconstruct(scale * to_kspace(heart(1)), "out.h5", method="zero-filled")
    cli("export", "out.h5", "-o", "series", *flags)
    file = pydicom.dcmread(next(Path("series").iterdir()))
    values = pydicom.pixels.apply_modality_lut(file.pixel_array, file)
    shown = pydicom.pixels.apply_windowing(values, file)
    assert file.WindowWidth >= 1
    np.testing.assert_allclose(shown / shown.max(), truth[0] / truth.max(), atol=0.02)


@pytest.fixture
def interleaved_slices(cli):
    """Two sets of three slices, acquired in the order 0, 2, 1. Brightness tells the position."""
    full, items = to_kspace(heart(4, (20, 24)))[:, None], []
    for slice_, set_ in np.ndindex(3, 2):
        rank = [0, 2, 1][slice_]
        where = {"position": (0, 0, 9 * rank), "read_dir": (1, 0, 0), "phase_dir": (0, 1, 0)}
        kspace = (rank + 1) * 10**set_ * full
        items += readouts(kspace, "phase", {"slice": slice_, "set": set_}, **where)
    period = "<sequenceParameters><TR>40</TR></sequenceParameters>"
    mri_kfcs.reconstruct(
        write_mrd("in.mrd", header((20, 24), extra=period), items), "out.h5", method="zero-filled"
    )


def brightness(volume):
    values = volume.get_fdata().mean(axis=(0, 1, 3))
    return values / values.min()


def test_nifti_sorts_slices_and_keeps_sets_apart(interleaved_slices, cli):
    cli("export", "out.h5", "-o", "a.nii")
    volume = nibabel.load("a.nii")
    np.testing.assert_allclose(brightness(volume), [[1, 10], [2, 20], [3, 30]], rtol=1e-4)
    assert volume.affine[2, 2] == 9


def test_dicom_passes_dciodvfy_and_dcm2niix(interleaved_slices, cli):
    cli("export", "out.h5", "-o", "series")
    file = next(Path("series").iterdir())
    report = subprocess.run(
        [require_program("dciodvfy"), file], capture_output=True, text=True
    ).stderr
    assert "MRImage" in report and "Error" not in report, report
    command = [require_program("dcm2niix"), "-f", "s%s", "-o", ".", "series"]
    subprocess.run(command, check=True, capture_output=True)
    volumes = [nibabel.load(path) for path in sorted(Path().glob("s*.nii"))]
    assert len(volumes) == 2
    for volume in volumes:
        np.testing.assert_allclose(volume.header.get_zooms(), (2, 2, 9, 0.04), rtol=1e-4)
        np.testing.assert_allclose(brightness(volume), [1, 2, 3], rtol=1e-2)
        assert volume.affine[2, 2] > 0
    assert "set 1" in json.loads(Path("s2.json").read_text())["SeriesDescription"]


def test_mrd_has_a_header_attributes_and_a_16_bit_form(image, cli, refused):
    cli("export", "out.h5", "-o", "a.mrd", "--uint16")
    with ismrmrd.Dataset("a.mrd", mode="r") as file:
        xml, stored = file.read_xml_header(), file.read_image("image_1", 2)
    assert ismrmrd.xsd.CreateFromDocument(xml).encoding[0].reconSpace.matrixSize.x == 30
    assert (stored.data.dtype, stored.image_type) == (np.uint16, ismrmrd.IMTYPE_MAGNITUDE)
    values = stored.data[0, 0] * float(stored.meta["MagnitudePerCount"])
    assert nmse_db(1e6 * values, 1e6 * np.abs(image[1, 2])) < -70
    np.testing.assert_allclose(np.array(stored.meta["ImageRowDir"], float), ACROSS)
    assert "holds images" in refused("reconstruct", "a.mrd", "-o", "again.h5")
