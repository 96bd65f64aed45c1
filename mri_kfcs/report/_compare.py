"""Run several methods on one input, and report on them."""

import os
from collections.abc import Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from mri_kfcs.filters import USUAL_METHODS
from mri_kfcs.io import check_output, input_files, open_scan, path_of
from mri_kfcs.pipeline import Options, Run, sampling, settings_by_method
from mri_kfcs.report._comparison import write_comparison
from mri_kfcs.report._pages import write_csv
from mri_kfcs.report._summary import summarise
from mri_kfcs.results import ResultPanels, open_result


def compare(
    source: str | os.PathLike[str] | ArrayLike,
    folder: str | os.PathLike[str],
    methods: Sequence[str] = USUAL_METHODS,
    *,
    threads: int | None = None,
    overwrite: bool = False,
    resume: bool = False,
    progress: bool = False,
    hold_out: float | None = None,
    **settings: Any,
) -> list[dict[str, Any]]:
    """Write each method's result, summary.csv, frames.csv and report.html into `folder`.

    `source` is a k-space file or array. A setting goes to the methods that have it. `hold_out`
    withholds that share of the readouts, and scores each method by how well it predicts them.
    A comparison that has no report yet carries on, unless `overwrite`; with `resume`, any does.
    Returns the rows of summary.csv.
    """
    methods = USUAL_METHODS[:1] if settings.get("cine") and methods is USUAL_METHODS else methods
    chosen, folder = settings_by_method(methods, settings), Path(folder)
    options = {name: Options.parse(name, threads, given) for name, given in chosen.items()}
    if hold_out is not None:
        options = {name: plain.holding_out(hold_out) for name, plain in options.items()}
    reading = next(iter(options.values())).reading
    paths = {name: folder / f"{name}.h5" for name in chosen}
    summary, by_frame, page = (
        folder / name for name in ("summary.csv", "frames.csv", "report.html")
    )
    unfinished = not page.exists() and any(any(folder.glob(f"{p.name}*")) for p in paths.values())
    resume |= unfinished and not overwrite
    with open_scan(source, reading) as scan:
        for path in (*paths.values(), summary, by_frame, page):
            check_output(path, overwrite or resume, input_files(source, reading))
        facts = "{} frames of {} x {}".format(scan.info.frames, *scan.info.image_shape)
        facts += (
            f", {scan.info.coils} coil{'s' * (scan.info.coils > 1)}. Sampling: {sampling(scan)}."
        )
    rows, frames = [], []
    for name, path in paths.items():
        result = Run(source, options[name], path, overwrite, resume).complete(progress)
        rows.append({"method": name, **summarise(result)})
        metrics = {key: np.atleast_2d(values) for key, values in result.metrics.items()}
        for at in np.ndindex(metrics["seconds"].shape):
            frames.append(
                {"method": name, "slice": at[0], "frame": at[1]}
                | {k: v[at].item() for k, v in metrics.items()}
            )
    if hold_out is not None:
        errors = [row["held_out_db"] for row in rows]
        for row in rows:
            row["rank"] = 1 + sum(error < row["held_out_db"] for error in errors)
    write_csv(summary, rows)
    write_csv(by_frame, frames)
    with ExitStack() as stack:
        files = {name: stack.enter_context(open_result(path)) for name, path in paths.items()}
        results = {name: ResultPanels(file, file.attrs) for name, file in files.items()}
        named = path_of(source)
        title = f"Methods compared on {named.name}" if named else "Methods compared"
        write_comparison(page, title, facts, rows, results)
    return rows
