import re
import shlex
from importlib.util import find_spec
from pathlib import Path

import av
import numpy as np
import pydicom
import pytest
from helpers import ROOT, nmse_db

from mri_kfcs.cli._main import build_parser

PAGES = [
    ROOT / "README.md",
    ROOT / "CONTRIBUTING.md",
    ROOT / "data/README.md",
    *sorted((ROOT / "docs").glob("*.md")),
]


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


def run_example(cli, heading):
    """Run one section of the worked examples, and return all that it prints."""
    page = (ROOT / "docs/examples.md").read_text("utf-8")
    section, printed = page.split(f"## {heading}")[1].split("\n## ")[0], ""
    for language, block in re.findall(r"```(sh|python)\n(.*?)```", section, re.DOTALL):
        if language == "python":
            exec(block, {})
        else:
            printed += "".join(cli(*shlex.split(line)[1:]).err for line in block.splitlines())
    return printed


def test_the_speech_example_makes_a_video_with_its_sound(cli):
    assert "warning" not in run_example(cli, "Speech")
    with av.open("speech.mp4") as film:
        assert (film.streams.video[0].frames, film.streams.video[0].average_rate) == (24, 62.5)
        sound = np.hstack([piece.to_ndarray()[0] for piece in film.decode(audio=0)])
        hz = np.fft.rfftfreq(len(sound), 1 / film.streams.audio[0].rate)
    assert hz[np.abs(np.fft.rfft(sound)).argmax()] == pytest.approx(440, abs=5)


def test_the_cardiac_example_makes_dicom_with_each_slices_pulse(cli):
    assert "warning" not in run_example(cli, "A cardiac stack")
    files = [pydicom.dcmread(path) for path in sorted(Path("stack-dicom").iterdir())]
    assert len(files) == 48 and len({file.SeriesInstanceUID for file in files}) == 1
    pulses = [60_000 / file.NominalInterval for file in files[::16]]
    assert pulses == pytest.approx([69, 66, 70], rel=0.04)


def test_one_place_lists_every_flag_of_reconstruct(capsys):
    with pytest.raises(SystemExit):
        build_parser().parse_args(["reconstruct", "--help"])
    usage = capsys.readouterr().out.split("\n\n")[0]
    page = (ROOT / "docs/command-line.md").read_text("utf-8")
    section = page.split("## reconstruct")[1].split("\n## ")[0]
    listed = set(re.findall(r"`(--[a-z-]+)", section))
    assert listed == set(re.findall(r"--[a-z-]+", usage)) | {"--output"}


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
