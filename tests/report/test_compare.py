import csv
import json
import os
import re
import subprocess
from pathlib import Path

import numpy as np
import pytest
from helpers import require_program, without, write_scan

import mri_kfcs

PROBE = """<script>onload = () => document.body.textContent = "PROBE" + JSON.stringify({
  widths: [...document.images].map(image => image.naturalWidth),
  rows: [...document.querySelectorAll("tbody tr")].map(row => row.cells[0].textContent),
  title: document.querySelector("h1").textContent,
  overflow: document.documentElement.scrollWidth > innerWidth}) + "END"</script>"""


def test_the_table_holds_each_methods_own_figures(cli, refused, scan_file):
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


@pytest.mark.parametrize("withheld", [(), ("truth",)])
def test_the_page_stands_alone_in_chromium(withheld, cli, scan, tmp_path):
    name = "<img src=x> & $a$.h5"
    cli("compare", write_scan(name, without(scan, *withheld)), "-o", "out")
    page = Path("out/report.html").read_text()
    assert not re.search(r'(src|href)="(?!data:)', page)
    Path("alone.html").write_text(page + PROBE)
    flags = (
        "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking "
        "--disable-component-update --disable-sync"
    )
    command = [
        require_program("chromium"),
        *flags.split(),
        f"--user-data-dir={tmp_path / 'profile'}",
    ]
    command += ["--no-sandbox"] * (hasattr(os, "geteuid") and os.geteuid() == 0)
    done = subprocess.run(
        [*command, "--dump-dom", (tmp_path / "alone.html").as_uri()],
        capture_output=True,
        text=True,
        timeout=120,
    )
    seen = json.loads(re.search("PROBE(.*)END", done.stdout)[1])
    assert seen["rows"] == ["kf-modcs", "cs", "view-sharing", "zero-filled"]
    assert len(seen["widths"]) == 5
    assert min(seen["widths"]) > 500
    assert "&lt;img src=x&gt;" in seen["title"]
    assert not seen["overflow"]
