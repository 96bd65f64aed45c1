import csv
import json
import os
import re
import subprocess
from itertools import count
from pathlib import Path

import numpy as np
import pytest
from helpers import require_program, without, write_scan

import mri_kfcs
from mri_kfcs.cli import main
from mri_kfcs.pipeline._collector import Collector

PROBE = """<script>onload = () => document.body.textContent = "PROBE" + JSON.stringify({
  widths: [...document.images].map(image => image.naturalWidth),
  rows: [...document.querySelectorAll("tbody tr")].map(row => row.cells[0].textContent),
  title: document.querySelector("h1").textContent,
  overflow: document.documentElement.scrollWidth > innerWidth}) + "END"</script>"""


def test_the_table_holds_each_methods_own_figures(cli, refused, scan_file, blank_plots):
    cli(
        "compare",
        scan_file,
        "-o",
        "out",
        "--method",
        "kf-modcs",
        "--method",
        "zero-filled",
        "--levels",
        2,
    )
    rows = list(csv.DictReader(Path("out/summary.csv").read_text().splitlines()))
    assert [row["method"] for row in rows] == ["kf-modcs", "zero-filled"]
    ratios = 10 ** (mri_kfcs.reconstruct(scan_file, levels=2).metrics["nmse_db"] / 10)
    assert float(rows[0]["nmse_db"]) == pytest.approx(10 * np.log10(ratios.mean()), abs=1e-3)
    assert len(Path("out/frames.csv").read_text().splitlines()) == 13
    assert "--overwrite" in refused("compare", scan_file, "-o", "out")
    assert "did you mean" in refused(
        "compare", scan_file, "-o", "new", "--method", "cs", "zerofilled"
    )


def in_chromium(path):
    page, folder = Path(path).read_text(), Path.cwd()
    assert not re.search(r'(src|href)="(?!data:)', page)
    Path("alone.html").write_text(page + PROBE)
    flags = (
        "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking "
        "--disable-component-update --disable-sync --window-size=1200,800"
    )
    command = [require_program("chromium"), *flags.split(), f"--user-data-dir={folder / 'profile'}"]
    command += ["--no-sandbox"] * (hasattr(os, "geteuid") and os.geteuid() == 0)
    command += ["--dump-dom", (folder / "alone.html").as_uri()]
    done = subprocess.run(command, capture_output=True, text=True, timeout=120)
    return json.loads(re.search("PROBE(.*)END", done.stdout)[1])


@pytest.mark.parametrize("withheld", [(), ("truth",)])
def test_the_page_stands_alone_in_chromium(withheld, cli, scan):
    name = "<img src=x> & $a$.h5"
    cli("compare", write_scan(name, without(scan, *withheld)), "-o", "out", "--iterations", 5)
    seen, page = in_chromium("out/report.html"), Path("out/report.html").read_text()
    assert seen["rows"] == ["kf-modcs", "cs", "view-sharing", "zero-filled"]
    assert len(seen["widths"]) == 5
    assert min(seen["widths"]) > 500
    assert "&lt;img src=x&gt;" in seen["title"]
    assert not seen["overflow"]
    assert '</h1>\n<img alt="Cine"' in page
    assert f"{scan['source'].shape[1]} coils" in page
    assert f"acceleration {1 / scan['mask'].mean():.2f}" in page


def test_a_failed_job_stands_out_and_leaves_the_table_on_the_screen(scan_file, cli):
    (junk := Path("very-long-name-" * 12 + ".h5")).write_text("not k-space")
    mri_kfcs.run_batch([scan_file, junk], "out", ["zero-filled"], workers=1)
    assert not in_chromium("out/summary.html")["overflow"]
    assert Path("out/summary.html").read_text().count('<tr class="failed">') == 2


@pytest.mark.usefixtures("blank_plots")
@pytest.mark.parametrize("flags", [(), ("--resume",)])
def test_an_interrupted_comparison_carries_on(flags, cli, scan_file, monkeypatch, capsys):
    words, advance, calls = ["compare", str(scan_file), "-o", "out"], Collector.take, count()

    def interrupted(*arguments):
        if next(calls) == 8:
            raise KeyboardInterrupt
        return advance(*arguments)

    monkeypatch.setattr(Collector, "take", interrupted)
    assert main(words) == 130
    assert "--resume" in capsys.readouterr().err
    cli(*words, *flags)
    assert next(calls) <= 4 * 6 + 2  # one frame past the checkpoint is done again
    assert Path("out/report.html").exists()
