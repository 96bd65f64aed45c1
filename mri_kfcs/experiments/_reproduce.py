"""Run experiments by name."""

import multiprocessing
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path
from pkgutil import resolve_name
from typing import Any

from tqdm import tqdm

from mri_kfcs.core import InputError, check_setting, suggest
from mri_kfcs.experiments._catalogue import EXPERIMENTS
from mri_kfcs.experiments._charts import save_charts
from mri_kfcs.experiments._trials import Effort
from mri_kfcs.io import check_output, open_images
from mri_kfcs.kernels import available_cores


def reproduce(
    names: Sequence[str],
    folder: Path,
    quick: bool,
    trials: int | None,
    images: Path | None,
    overwrite: bool,
) -> Iterator[str]:
    """Run each named experiment, write NAME.png and NAME.csv, and yield the findings as lines.

    A `quick` run is smaller, and its heading says so.
    """
    _check_request(names, trials, images)
    for name in names:
        for suffix in ("png", "csv"):
            check_output(folder / f"{name}.{suffix}", overwrite)
    pool = ProcessPoolExecutor(available_cores(), multiprocessing.get_context("spawn"))
    try:
        for name in names:
            title, function = EXPERIMENTS[name]
            run_experiment = resolve_name(f"mri_kfcs.experiments.{function}")
            effort = Effort(quick, trials, images, partial(_map_with_progress, pool, name))
            charts = run_experiment(effort)
            heading = f"{title} (quick run)" if quick else title
            save_charts(charts, heading, folder / f"{name}.png", folder / f"{name}.csv")
            yield f"{folder / name}.png, .csv: {title}"
            yield from (f"  {chart.title}; {line}" for chart in charts for line in chart.findings())
    finally:
        pool.shutdown(cancel_futures=True)


def _check_request(names: Sequence[str], trials: int | None, images: Path | None) -> None:
    """Refuse an unknown experiment, a bad number of trials, or images that cannot be used."""
    for name in names:
        if name not in EXPERIMENTS:
            raise InputError(f"there is no experiment {name!r}; {suggest(name, EXPERIMENTS)}")
    if trials is not None:
        check_setting("trials", trials, int, {"least": 1})
    if images is None:
        return
    if "cardiac" not in names:
        raise InputError("--images is for the cardiac experiment; name it, or leave the flag out")
    with open_images(images, None, None):
        pass  # a bad file is refused here, before any experiment has run


def _map_with_progress(
    pool: ProcessPoolExecutor, label: str, task: Callable[[Any], Any], items: Sequence[Any]
) -> Iterable[Any]:
    """Map `task` over `items` in the pool, with a progress bar if there is a terminal."""
    return tqdm(pool.map(task, items), label, len(items), leave=False, unit="trial", disable=None)
