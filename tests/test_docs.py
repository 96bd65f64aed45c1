import re
import shlex
from importlib.util import find_spec
from pathlib import Path

import pytest
from helpers import ROOT, nmse_db

from mri_kfcs.cli._main import build_parser

PAGES = [ROOT / "README.md", ROOT / "data/README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (ROOT / page).read_text("utf-8"), re.DOTALL)


def test_the_python_examples_run(cli, blank_plots):
    examples, names = blocks("docs/python.md", "python"), {"__name__": "__main__"}
    assert len(examples) == 8
    for example in examples:
        exec(example, names)
    if find_spec("torch"):
        exec(*blocks("docs/python.md", "py"), names)
        frame = names["frames"][0]
        expected = -2 * (frame.operator.H @ frame.samples)
        assert nmse_db(names["image"].grad.numpy(), expected) < -80


def test_the_command_line_example_runs(cli, blank_plots):
    for line in blocks("docs/command-line.md", "sh")[0].splitlines():
        cli(*shlex.split(line)[1:])
    assert Path("result.nii.gz").exists()


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_links_lead_somewhere_and_commands_parse(page):
    text = page.read_text("utf-8")
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", text):
        linked = page.parent / target if target else page
        assert linked.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", linked.read_text("utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings]
    for line in re.findall(r"^(?:mri-kfcs|scripts/run) ([^[\n]*)$", text, re.MULTILINE):
        build_parser().parse_args(shlex.split(line, comments=True))
