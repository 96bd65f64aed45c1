"""What a release has promised. Add to interface.json; never change or remove an entry."""

import argparse
import importlib
import inspect
import json
import shutil
from pathlib import Path

import h5py
import numpy as np
import pytest
from helpers import nmse_db

import mri_kfcs
from mri_kfcs.cli._main import build_parser
from mri_kfcs.filters._catalogue import METHODS
from mri_kfcs.viewer._layers import main_layers, open_source

HERE = Path(__file__).parent
PACKAGES = ("", ".operators", ".solvers", ".filters", ".simulation", ".cli")


def parameters(function):
    """Positional parameters with their place, and keyword ones; "!" marks a required one."""
    found = list(inspect.signature(function).parameters.values())
    return [
        p.name
        + (f"@{i}" if p.kind == p.POSITIONAL_OR_KEYWORD else "")
        + ("!" if p.default is p.empty and p.kind < p.VAR_KEYWORD else "")
        for i, p in enumerate(found)
    ]


def interface():
    listed = {"methods": list(METHODS)}
    for package in PACKAGES:
        module = importlib.import_module(f"mri_kfcs{package}")
        for name in module.__all__:
            item, key = getattr(module, name), f"{module.__name__}.{name}"
            plain = not callable(item) or name.endswith("Error") or name == "Result"
            listed[key] = [] if plain else parameters(item)
            own = [k for k in getattr(item, "__mro__", ()) if k.__module__.startswith("mri_kfcs")]
            for member in (m for kind in own for m in vars(kind) if m[0] != "_"):
                value = getattr(item, member)
                listed[f"{key}.{member}"] = parameters(value) if inspect.isfunction(value) else []
    (commands,) = (a for a in build_parser()._actions if isinstance(a, argparse._SubParsersAction))
    for name, parser in commands.choices.items():
        listed[f"mri-kfcs {name}"] = [
            flag for action in parser._actions for flag in action.option_strings
        ]
    return {name: " ".join(entries) for name, entries in listed.items()}


def test_the_interface_is_the_promised_one():
    promised, present = json.loads((HERE / "interface.json").read_text()), interface()
    for name, entries in promised.items():
        assert set(entries.split()) <= set(present[name].split()), f"{name} broke its promise"
    assert present == promised, "something new is public; add it to interface.json"


def test_a_version_1_input_still_reconstructs():
    result = mri_kfcs.reconstruct(HERE / "input-v1.h5")
    assert (result.attributes["noise_std_source"], result.attributes["frame_period_ms"]) == (
        "given",
        45,
    )
    assert nmse_db(result.image, result.truth) < -15


def test_a_version_1_result_still_opens_whole(cli):
    path = HERE / "result-v1.h5"
    result = mri_kfcs.load_result(path)
    with h5py.File(path) as file:
        for name, values in (
            {"image": result.image, "truth": result.truth, "std": result.std} | result.metrics
        ).items():
            np.testing.assert_array_equal(values, file[name])
        assert result.attributes.keys() == file.attrs.keys()
    assert (len(result.metrics), result.attributes["format_version"]) == (7, 1)
    source = open_source(path)
    np.testing.assert_array_equal(main_layers(source)[1][0], np.abs(result.image))
    assert [panel.frame(0, 2).shape for panel in source.panels.extras()] == [(16, 16)] * 5
    assert "kf-modcs" in cli("info", path).out
    cli("export", path, "-o", "out.nii")


@pytest.mark.parametrize(
    ("name", "command"), [("input-v1.h5", "reconstruct"), ("result-v1.h5", "export")]
)
def test_a_newer_version_is_refused_by_name(name, command, refused):
    with h5py.File(shutil.copyfile(HERE / name, "new.h5"), "r+") as file:
        file.attrs["format_version"] = 2
    assert "format version 2" in refused(command, "new.h5", "-o", "out.nii")
