import gc
import os
from types import SimpleNamespace

import numpy as np
import pytest
from helpers import acquire, heart, write_scan

from mri_kfcs.cli import main


def pytest_configure(config):
    """Each worker keeps to one core, or their threads would spin waiting for each other."""
    if hasattr(config, "workerinput") and hasattr(os, "sched_setaffinity"):
        cores = sorted(os.sched_getaffinity(0))
        os.sched_setaffinity(0, [cores[int(config.workerinput["workerid"][2:]) % len(cores)]])


def pytest_collection_finish():
    """Searching all that has been imported for garbage, again and again, slows every test."""
    gc.freeze()
    gc.set_threshold(50_000, 20, 100)


@pytest.fixture(autouse=True)
def only_warnings_are_caught(caplog):
    """Or notes would be too, once any test has run a command."""
    caplog.handler.setLevel("WARNING")


@pytest.fixture(autouse=True)
def compiling_is_not_announced(monkeypatch):
    """Or what a test is told would depend on which kernels earlier tests have used."""
    monkeypatch.setattr("mri_kfcs.kernels._compile._announce_compiling", lambda: None)


@pytest.fixture
def blank_plots(monkeypatch):
    """For tests that look at no picture, since drawing takes most of a small report's time."""
    monkeypatch.setattr("matplotlib.figure.Figure.draw", lambda *_: None)


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.fixture
def scan():
    return acquire(heart(), coils=3)


@pytest.fixture
def scan_file(scan, tmp_path):
    return write_scan(tmp_path / "in.h5", scan, pixel_spacing_mm=(2.0, 1.5), frame_period_ms=40.0)


@pytest.fixture
def cli(capsys, tmp_path, monkeypatch):
    """Runs a command in a scratch folder and checks its exit status."""
    monkeypatch.chdir(tmp_path)

    def run(*arguments, status=0):
        actual = main([str(argument) for argument in arguments])
        out, err = capsys.readouterr()
        assert actual == status, err
        return SimpleNamespace(out=out, err=err)

    return run


@pytest.fixture
def refused(cli, tmp_path):
    """Runs a command that must give status 2 and one message, and leave no file behind."""

    def run(*arguments):
        before = set(tmp_path.rglob("*"))
        err = cli(*arguments, status=2).err
        assert err.count("mri-kfcs: error: ") == 1
        assert set(tmp_path.rglob("*")) == before
        message = err.split("mri-kfcs: error: ")[1]
        assert message.count("\n") == 1
        return message

    return run
