"""Every public name can be discovered: by its keywords, its docstring and a type checker."""

import argparse
import doctest
import inspect
import runpy
import typing
from pathlib import Path

import pytest
from helpers import ROOT

import mri_kfcs
from mri_kfcs.cli._main import build_parser

REFERENCE = runpy.run_path(str(ROOT / "scripts/reference.py"))
NAMES = REFERENCE["public_names"]()
COMMANDS = {
    "reconstruct": mri_kfcs.reconstruct,
    "compare": mri_kfcs.compare,
    "batch": mri_kfcs.run_batch,
    "simulate": mri_kfcs.simulate,
    "export": mri_kfcs.export_result,
    "info": mri_kfcs.open_scan,
}
# What has only one form: a flag that is a positional argument here, or the other way round.
ONLY_FLAGS = {"help", "output", "method"}
ONLY_KEYWORDS = {
    "reconstruct": {"progress", "method"},
    "compare": {"progress"},
    "batch": {"progress", "simulate"},
    "export": {"pixel_spacing_mm", "frame_period_ms"},
    "info": {"threads", "virtual_coils", "keep_trajectory"},
}


def leaf_types(annotation):
    parts = [part for part in typing.get_args(annotation) if not isinstance(part, list)]
    return {leaf for part in parts for leaf in leaf_types(part)} or {annotation}


@pytest.mark.parametrize("command", COMMANDS)
def test_the_keywords_agree_with_the_flags(command):
    (parsers,) = (a for a in build_parser()._actions if isinstance(a, argparse._SubParsersAction))
    flags = {a.dest: a for a in parsers.choices[command]._actions if a.option_strings}
    parameters = inspect.signature(COMMANDS[command]).parameters
    keywords = {name for name, own in parameters.items() if own.kind == own.KEYWORD_ONLY}
    assert keywords - ONLY_KEYWORDS.get(command, set()) == flags.keys() - ONLY_FLAGS
    for name in flags.keys() - ONLY_FLAGS:
        kind = bool if flags[name].nargs == 0 else flags[name].type or str
        assert (str if kind is Path else kind) in leaf_types(parameters[name].annotation), name


def test_a_reconstructor_has_a_keyword_for_each_option_that_it_takes():
    keywords = inspect.signature(mri_kfcs.Reconstructor).parameters
    values = {"offline": True, "calibration": "whole-series", "time": "phase", "half_shift": "x"}
    values |= {"uncentred": True} | dict.fromkeys(("axes", "variable", "select", "skip_coils"), "1")
    of_a_run = {"source", "output", "overwrite", "resume", "progress"}
    for name in inspect.signature(mri_kfcs.reconstruct).parameters.keys() - keywords - of_a_run:
        with pytest.raises(mri_kfcs.InputError, match="whole series"):
            mri_kfcs.Reconstructor(**{name: values.get(name, 2)})


@pytest.mark.parametrize("name", NAMES)
def test_a_docstring_names_each_parameter_and_its_example_runs(name, cli, blank_plots):
    item = NAMES[name]
    for member in (item, *REFERENCE["public_members"](item).values()):
        sections = REFERENCE["sections"](member)
        assert sections[""].strip()
        if not callable(member) or (member is item and name.endswith(("Error", ".Result"))):
            continue
        lists = [sections.get(own, "") for own in ("Parameters", "Other Parameters", "Attributes")]
        heads = [head for text in lists for head, _ in REFERENCE["entries"](text)]
        documented = {
            word.strip(" *") for head in heads for word in head.split(" : ")[0].split(",")
        }
        assert inspect.signature(member).parameters.keys() - {"self"} <= documented
    (example,) = doctest.DocTestFinder(recurse=False).find(item, name, globs={})
    report = []
    outcome = doctest.DocTestRunner().run(example, out=report.append)
    assert outcome.attempted
    assert not outcome.failed, "".join(report)


def test_the_reference_page_is_up_to_date():
    assert REFERENCE["PAGE"].read_text("utf-8") == REFERENCE["page"](), "run scripts/reference.py"
