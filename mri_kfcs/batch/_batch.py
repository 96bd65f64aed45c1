"""Run a batch and summarise it."""

import os
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import chain
from pathlib import Path
from typing import Any, TypeAlias, TypeVar

from tqdm import tqdm

from mri_kfcs.batch._jobs import Job, plan
from mri_kfcs.batch._study import Study, read_study
from mri_kfcs.batch._task import BatchTask, status_of
from mri_kfcs.core import (
    InputError,
    MethodError,
    PathLike,
    check_setting,
    given_keywords,
    log,
    naming_file,
    with_settings_listed,
)
from mri_kfcs.execution import Dask, Outcome, Processes, run_to_end
from mri_kfcs.io import check_output
from mri_kfcs.kernels import available_cores
from mri_kfcs.pipeline import SETTINGS, AnyMethod, as_list
from mri_kfcs.report import HEADINGS, METHOD_NOTE, table, text, write_csv, write_page

Value = TypeVar("Value")
Swept: TypeAlias = Value | Sequence[Value] | None  # a setting, or several values to try


@with_settings_listed(*SETTINGS)
def run_batch(  # noqa: D417
    inputs: PathLike | Sequence[PathLike],
    folder: PathLike,
    methods: Sequence[AnyMethod] | None = None,
    *,
    simulate: Mapping[str, Any] | None = None,
    scheduler: str | None = None,
    workers: int | None = None,
    threads: int | None = None,
    overwrite: bool = False,
    progress: bool = False,
    wavelet: Swept[str] = None,
    levels: Swept[int] = None,
    smoothing: Swept[float] = None,
    effort: Swept[float] = None,
    lag: Swept[int] = None,
    keep_spikes: Swept[bool] = None,
    uncertainty: Swept[bool] = None,
    weight: Swept[float] = None,
    iterations: Swept[int] = None,
    sparse_solver: Swept[str] = None,
    offline: Swept[bool] = None,
    calibration: Swept[str] = None,
    virtual_coils: Swept[int] = None,
    keep_trajectory: Swept[bool] = None,
    axes: Swept[str] = None,
    variable: Swept[str] = None,
    mask: Swept[PathLike] = None,
    coil_maps: Swept[PathLike] = None,
    trajectory: Swept[PathLike | float] = None,
    truth: Swept[PathLike] = None,
    weights: Swept[PathLike] = None,
    field_map: Swept[PathLike] = None,
    dwell_us: Swept[float] = None,
    trajectory_units: Swept[str] = None,
    matrix: Swept[Sequence[int]] = None,
    noise_std: Swept[float] = None,
    pixel_spacing_mm: Swept[float | Sequence[float]] = None,
    frame_period_ms: Swept[float] = None,
    slice: Swept[int] = None,
    time: Swept[str] = None,
    readouts_per_frame: Swept[int] = None,
    cine: Swept[int] = None,
    venc: Swept[float] = None,
    select: Swept[str] = None,
    skip_coils: Swept[str] = None,
    uncentred: Swept[bool] = None,
    half_shift: Swept[str] = None,
    trust_kspace: Swept[bool] = None,
    **settings: Any,
) -> list[dict[str, Any]]:
    """Reconstruct many scans with every combination of some methods and settings.

    A setting that is a list is swept. What is given here overrides a study's own. Finished jobs
    are skipped, and interrupted ones resumed.

    Parameters
    ----------
    inputs : path or sequence of paths
        K-space files, folders of them, or TOML studies.
    folder : path
        It gets each job's result, summary.csv and summary.html.
    methods : sequence, optional
        Methods as `reconstruct` takes them; by default a study's own, or else the default method.
    simulate : dict, optional
        Settings of `simulate`, by which the inputs are undersampled first. Lists are swept.
    scheduler : str, optional
        The address of a Dask scheduler. By default the jobs run on this machine.
    workers : int, optional
        Jobs at once on this machine; by default the cores.
    threads : int, optional
        For each job.
    overwrite : bool
        Do finished jobs again.
    progress : bool
        Show a progress bar, if standard error is a terminal.
    **settings
        Those of your own methods' classes.

    Returns
    -------
    list of dict
        The rows of summary.csv, whose ``status`` is "done", "skipped" or "failed".

    Examples
    --------
    >>> import mri_kfcs
    >>> scans = {"size": 32, "frames": 2, "acceleration": [2, 4]}
    >>> rows = mri_kfcs.run_batch("heart", "sweep", ["zero-filled"], simulate=scans, workers=1)
    >>> [(row["acceleration"], row["status"]) for row in rows]
    [(2, 'done'), (4, 'done')]
    """
    settings = given_keywords(locals(), *SETTINGS) | settings
    folder = Path(folder).resolve()
    items = [inputs] if isinstance(inputs, str | os.PathLike) else inputs
    jobs = {
        job.result: job
        for item in items
        for job in _jobs_of(item, folder, methods, simulate, settings)
    }
    if not jobs:
        raise InputError("there are no inputs; name a file, a folder or a study")
    if scheduler is not None and workers is not None:
        raise InputError("--workers is for this machine, and a cluster has its own; leave it out")
    for name in ("summary.csv", "summary.html"):
        check_output(folder / name, overwrite=True)
    rows = _execute(list(jobs.values()), scheduler, workers, threads, overwrite, progress)
    write_csv(folder / "summary.csv", rows)
    parts = [
        text("p", tally(rows)),
        table(rows, HEADINGS),
        text("p", METHOD_NOTE),
    ]
    write_page(folder / "summary.html", "Batch summary", parts)
    return rows


def tally(rows: Sequence[Mapping[str, Any]]) -> str:
    """Count in words how many of the summary's rows are done, skipped and failed."""
    counts = Counter(row["status"] for row in rows)
    return ", ".join(f"{counts[status]} {status}" for status in ("done", "skipped", "failed"))


def _jobs_of(
    item: PathLike,
    folder: Path,
    methods: Sequence[AnyMethod] | None,
    simulate: Mapping[str, Any] | None,
    settings: dict[str, Any],
) -> list[Job]:
    """Plan the jobs of one file, folder or study. What the caller gave overrides a study's own."""
    is_study = Path(item).suffix.lower() == ".toml"
    study = read_study(Path(item), as_list(methods or [])) if is_study else Study([os.fspath(item)])
    if methods:
        study = study.with_methods(as_list(methods))
    study = replace(study, settings=study.settings | settings)
    if simulate is not None:
        study = replace(study, simulate=(study.simulate or {}) | dict(simulate))
    with naming_file(item if is_study else None):
        return plan(study, folder)


def _execute(
    jobs: list[Job],
    scheduler: str | None,
    workers: int | None,
    threads: int | None,
    overwrite: bool,
    progress: bool,
) -> list[dict[str, Any]]:
    """Run the jobs on this machine's cores or on a cluster, and return the summary's rows."""
    for name, value in (("workers", workers), ("threads", threads)):
        if value is not None:
            check_setting(name, value, int, {"least": 1, "most": 256})
    workers = min(workers or max(available_cores() // (threads or 1), 1), len(jobs))
    threads = threads or (1 if scheduler else min(max(available_cores() // workers, 1), 4))
    tasks = [BatchTask(job, threads, overwrite) for job in jobs]
    outcomes = _run_here(tasks, workers) if scheduler is None else _run_on_dask(tasks, scheduler)
    statuses = {}
    for outcome in tqdm(
        outcomes, "batch", len(jobs), leave=False, unit="job", disable=None if progress else True
    ):
        status = statuses[outcome.index] = status_of(outcome)
        if status["status"] == "failed":
            name = Path(jobs[outcome.index].result).name
            in_users_code = outcome.error if isinstance(outcome.error, MethodError) else None
            log.warning("%s failed: %s", name, status["message"], exc_info=in_users_code)
    return [_summary_row(job, statuses[index]) for index, job in enumerate(jobs)]


def _run_here(tasks: list[BatchTask], workers: int) -> Iterator[Outcome]:
    """Yield the outcomes of tasks that run in other processes, so that a crash fails only one."""
    with Processes(workers) as executor:
        yield from (news for news in executor.run(tasks, False) if isinstance(news, Outcome))


def _run_on_dask(tasks: list[BatchTask], address: str) -> Iterator[Outcome]:
    """Yield the outcomes of tasks on a cluster.

    If whole scans would leave workers idle, the large ones run from here, in pieces.
    """
    with Dask.connect(address) as client:
        pieces = Dask(client)
        few = len(tasks) < pieces.threads
        spread = [index for index, task in enumerate(tasks) if few and task.can_be_spread()]
        whole = [index for index in range(len(tasks)) if index not in spread]
        running = Dask(client, isolated=True).run([tasks[index] for index in whole], False)
        first_news = next(running, 0.0)  # this sends them off
        for index in spread:
            yield run_to_end(index, replace(tasks[index], executor=pieces))
        for news in chain([first_news], running):
            if isinstance(news, Outcome):
                yield replace(news, index=whole[news.index])


def _summary_row(job: Job, status: dict[str, Any]) -> dict[str, Any]:
    """Make a job's row of the summary: its input, its settings, and what came of it."""
    path, here = Path(job.input), Path.cwd().resolve()
    simulation = {
        f"simulate_{name}" if name in job.settings else name: value
        for name, value in (job.simulate or {}).items()
    }
    return {
        "input": str(path.relative_to(here) if path.is_relative_to(here) else path),
        "method": job.method.name,
        **simulation,
        **job.shown_settings,
        **status,
        "result": "" if status["status"] == "failed" else Path(job.result).name,
    }
