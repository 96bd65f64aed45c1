import os
import sys

import pytest
from helpers import require

import mri_kfcs


@pytest.fixture
def display():
    require(sys.platform != "linux" or os.environ.get("DISPLAY"), "a display; install xvfb")


@pytest.fixture
def window(display, qapp):
    import napari

    viewer = napari.Viewer()
    yield viewer
    viewer.close()


@pytest.fixture
def result(scan_file, tmp_path):
    return mri_kfcs.reconstruct(scan_file, tmp_path / "out.h5", uncertainty=True)
