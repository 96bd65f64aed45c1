"""Images that another program made, scored and shown beside ours."""

from pathlib import Path

import h5py
import nibabel
import numpy as np
import pytest
import scipy.io
from helpers import noise, write_hdf5
from writers import write_cfl

from mri_kfcs import InputError, compare, export_result, load_result, reconstruct
from mri_kfcs.viewer._layers import open_sources

pytestmark = pytest.mark.usefixtures("cli", "blank_plots")
WRITERS = {
    "bart.cfl": lambda images: write_cfl("bart", images, (10, 1, 0)),
    "sigpy.npy": lambda images: np.save("sigpy.npy", images),
    "real.npy": lambda images: np.save("real.npy", np.abs(images)),
    "matlab.mat": lambda images: scipy.io.savemat("matlab.mat", {"x": images.transpose(1, 2, 0)}),
    "mrpro.h5": lambda images: write_hdf5("mrpro.h5", image=images),
    "scanner.nii": lambda images: nibabel.save(
        nibabel.Nifti1Image(np.abs(images).T[:, :, None], np.diag([-1.0, -1, 1, 1])), "scanner.nii"
    ),
    "exported.mrd": lambda images: export_result(images, "exported.mrd"),
}


@pytest.fixture
def theirs(scan, rng):
    return 1e-4 * (scan["truth"] + 0.02 * noise(rng, *scan["truth"].shape))


def errors_at_best_gain(images, truth):
    ours, true = np.abs(images).astype(float), np.abs(truth)
    gain = np.linalg.lstsq(ours.reshape(-1, 1), true.ravel())[0]
    return 10 * np.log10(((gain * ours - true) ** 2).sum((1, 2)) / (true**2).sum((1, 2)))


@pytest.mark.parametrize("name", WRITERS)
def test_the_viewer_scores_them_by_the_truth_of_a_result(name, theirs, scan, caplog):
    WRITERS[name](theirs)
    (alone,) = open_sources([name])
    np.testing.assert_allclose(alone.panels.grey("").frame(0, 2), np.abs(theirs[2]), rtol=1e-5)
    scored, _ = open_sources([name, reconstruct(**scan, method="zero-filled")])
    expected = errors_at_best_gain(theirs, scan["truth"])
    np.testing.assert_allclose(scored.panels.metrics(0)["nmse_db"], expected, atol=0.01)
    assert not caplog.records


def test_compare_scores_them_and_says_how_they_were_scaled(theirs, scan, scan_file, cli):
    WRITERS["bart.cfl"](theirs)
    np.save("small.npy", theirs[:, 1:])
    out = cli("compare", scan_file, "-o", "out", "--method", "bart.cfl", "small.npy", "cs").out
    assert "by bart, made elsewhere; scaled by" in out
    assert "small could not run: the images are (6, 35, 44)" in out
    expected = errors_at_best_gain(theirs, scan["truth"])
    np.testing.assert_allclose(load_result("out/bart.h5").metrics["nmse_db"], expected, atol=0.01)
    assert "bart" in Path("out/report.html").read_text()


def test_compare_takes_arrays_and_results_and_notices_a_flip(theirs, scan_file, caplog):
    ours = reconstruct(scan_file, method="view-sharing")
    rows = compare(scan_file, "out", [theirs[:, ::-1], ours])
    assert [row["method"] for row in rows] == ["zero-filled", "images", "view-sharing"]
    assert "seem to be upside down" in caplog.text
    np.testing.assert_array_equal(load_result("out/view-sharing.h5").image, ours.image)
    with pytest.raises(InputError, match="hold-out"):
        compare(scan_file, "held", [theirs], hold_out=0.1)


def test_compare_never_overwrites_them(theirs, scan_file, cli):
    WRITERS["mrpro.h5"](theirs)
    cli("compare", scan_file, "-o", ".", "--method", "mrpro.h5", "--overwrite", status=2)
    with h5py.File("mrpro.h5") as file:
        np.testing.assert_array_equal(file["image"], theirs)


def test_an_export_named_h5_says_that_it_is_mrd_and_info_describes_it(theirs, cli, caplog):
    export_result(theirs, "meant.h5", format="mrd")
    assert not caplog.records
    export_result(theirs, "mine.h5")
    assert "holds MRD images, and is not a result" in caplog.text
    assert "6 frame(s)" in cli("info", "mine.h5").out
