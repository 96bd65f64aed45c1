"""Run several methods on one input, and report on them."""

import re
from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np

from mri_kfcs.core import (
    InputError,
    MethodError,
    PathLike,
    RunError,
    given_keywords,
    log,
    with_settings_listed,
)
from mri_kfcs.filters import USUAL_METHODS
from mri_kfcs.io import Scan, check_output, files_of, input_files, open_scan, path_of
from mri_kfcs.pipeline import (
    SETTINGS,
    AnyMethod,
    Companion,
    Options,
    Run,
    Source,
    as_list,
    describe_sampling,
    settings_by_method,
)
from mri_kfcs.report._comparison import write_comparison
from mri_kfcs.report._other_images import is_images, read_images, scored_beside
from mri_kfcs.report._pages import write_csv
from mri_kfcs.report._summary import summarise
from mri_kfcs.results import Result, ResultPanels, contents, load_result, open_result


@with_settings_listed(*SETTINGS)
def compare(  # noqa: D417
    source: Source,
    folder: PathLike,
    methods: Sequence[AnyMethod | Companion | Result] = USUAL_METHODS,
    *,
    threads: int | None = None,
    overwrite: bool = False,
    resume: bool = False,
    progress: bool = False,
    hold_out: float | None = None,
    wavelet: str | None = None,
    levels: int | None = None,
    smoothing: float | None = None,
    effort: float | None = None,
    lag: int | None = None,
    keep_spikes: bool | None = None,
    uncertainty: bool | None = None,
    weight: float | None = None,
    iterations: int | None = None,
    sparse_solver: str | None = None,
    offline: bool | None = None,
    calibration: str | None = None,
    virtual_coils: int | None = None,
    keep_trajectory: bool | None = None,
    axes: str | None = None,
    variable: str | None = None,
    mask: Companion | None = None,
    coil_maps: Companion | None = None,
    trajectory: Companion | float | None = None,
    truth: Companion | None = None,
    weights: Companion | None = None,
    field_map: Companion | None = None,
    dwell_us: float | None = None,
    trajectory_units: str | None = None,
    matrix: Sequence[int] | None = None,
    noise_std: float | None = None,
    pixel_spacing_mm: float | Sequence[float] | None = None,
    frame_period_ms: float | None = None,
    slice: int | None = None,
    time: str | None = None,
    readouts_per_frame: int | None = None,
    cine: int | None = None,
    venc: float | None = None,
    select: str | None = None,
    skip_coils: str | None = None,
    uncentred: bool | None = None,
    half_shift: str | None = None,
    trust_kspace: bool | None = None,
    **settings: Any,
) -> list[dict[str, Any]]:
    """Run several methods on one scan, and write a report that sets them side by side.

    A setting goes to the methods that have it. NMSE is the mean over the frames of
    ‖image - truth‖² / ‖truth‖², in dB.

    Parameters
    ----------
    source : path, array_like or simulated scan
        As `reconstruct` takes it.
    folder : path
        It gets each method's result, summary.csv, frames.csv and report.html.
    methods : sequence
        Methods as `reconstruct` takes them, or images that have been made already: a `Result`, an
        array (frame, y, x), or another program's file. The last two are scaled to fit the truth.
    threads : int, optional
        By default the cores, up to 4.
    overwrite : bool
        Replace an earlier comparison. Without it, one that has no report yet carries on.
    resume : bool
        Keep whatever an earlier comparison finished.
    progress : bool
        Show a progress bar, if standard error is a terminal.
    hold_out : float, optional
        Withhold this share of the readouts, and score each method by how well it predicts them.
    **settings
        Those of your own methods' classes.

    Returns
    -------
    list of dict
        The rows of summary.csv. A method that cannot run has the ``status`` "failed" and a
        ``message``; only if none can run is the error raised.

    Examples
    --------
    >>> import mri_kfcs
    >>> scan = mri_kfcs.simulate("heart", size=32, frames=4, acceleration=2)
    >>> ours, plain = mri_kfcs.compare(scan, "comparison", ["kf-modcs", "zero-filled"])
    >>> ours["nmse_db"] < plain["nmse_db"]
    True
    """
    given = given_keywords(locals(), *SETTINGS) | settings
    folder, items = Path(folder), as_list(methods)
    entrants = _entrants(items, threads, given, hold_out)
    reading = next(e for e in entrants.values() if isinstance(e, Options)).reading
    paths = {name: result_path(folder, name) for name in entrants}
    summary, by_frame, page = (
        folder / name for name in ("summary.csv", "frames.csv", "report.html")
    )
    unfinished = not page.exists() and any(any(folder.glob(f"{p.name}*")) for p in paths.values())
    resume |= unfinished and not overwrite
    inputs = input_files(source, reading) + _image_files(items)
    with open_scan(source, reading) as scan:
        for path in (*paths.values(), summary, by_frame, page):
            check_output(path, overwrite or resume, inputs)
        facts = _describe_input(scan)

    def run(name: str, options: Options) -> Result:
        return Run(source, options, paths[name], overwrite, resume).complete(progress)

    outcomes = _results_of(entrants, run, paths)
    rows = [_summary_row(name, outcomes[name]) for name in entrants]
    results = {name: r for name in entrants if isinstance(r := outcomes[name], Result)}
    if hold_out is not None:
        _rank([row for row in rows if row["method"] in results])
    write_csv(summary, rows)
    write_csv(by_frame, [row for item in results.items() for row in _rows_by_frame(*item)])
    named = path_of(source)
    title = f"Methods compared on {named.name}" if named else "Methods compared"
    with ExitStack() as stack:
        files = {name: stack.enter_context(open_result(paths[name])) for name in results}
        panels = {name: ResultPanels(file, file.attrs) for name, file in files.items()}
        write_comparison(page, title, facts, rows, panels)
    return rows


def result_path(folder: Path, name: str) -> Path:
    """Return the file in which a comparison keeps the result of the method with this `name`."""
    return folder / (re.sub(r"[^\w-]+", ".", name).strip(".") + ".h5")


def _entrants(
    items: Sequence[Any], threads: int | None, given: Mapping[str, Any], hold_out: float | None
) -> dict[str, Options | Result]:
    """Return the options of each method, and then any images that exist, under distinct names.

    Images are scored through a method's result, so if they are alone, zero filling joins them.
    """
    images = [read_images(item) for item in items if is_images(item)]
    methods = [item for item in items if not is_images(item)] or ["zero-filled"] * bool(images)
    options = [Options.parse(m, threads, own) for m, own in settings_by_method(methods, given)]
    if hold_out is not None:
        if images:
            raise InputError("--hold-out cannot score images that were made from all the readouts")
        options = [plain.holding_out(hold_out) for plain in options]
    entrants: dict[str, Options | Result] = {}
    named = [(own.method, own) for own in options] + [(r.attributes["method"], r) for r in images]
    for first_choice, entrant in named:
        taken = {result_path(Path(), name.lower()) for name in entrants}
        choices = (first_choice, *(f"{first_choice}-{n}" for n in range(2, len(named) + 1)))
        entrants[next(c for c in choices if result_path(Path(), c.lower()) not in taken)] = entrant
    return entrants


def _image_files(items: Sequence[Any]) -> list[Path]:
    """List the files of the images among the `items`, which must not be overwritten."""
    images = filter(is_images, items)
    paths = [item.path if isinstance(item, Result) else path_of(item) for item in images]
    return [file for path in paths if path for file in files_of(path)]


def _results_of(
    entrants: Mapping[str, Options | Result],
    run: Callable[[str, Options], Result],
    paths: Mapping[str, Path],
) -> dict[str, Result | Exception]:
    """Run each method and score any images, and keep the error of one that fails, unless all do."""
    outcomes: dict[str, Result | Exception] = {}

    def finished() -> list[Result]:
        return [outcome for outcome in outcomes.values() if isinstance(outcome, Result)]

    for name, entrant in entrants.items():
        try:
            if isinstance(entrant, Options):
                outcomes[name] = run(name, entrant)
            elif finished():
                outcomes[name] = _store_scored(entrant, finished()[0], paths[name])
        except (InputError, RunError, MemoryError) as error:
            outcomes[name] = error
    errors = [outcome for outcome in outcomes.values() if isinstance(outcome, Exception)]
    if not finished():
        raise errors[0]
    for failure in (error for error in errors if isinstance(error, MethodError)):
        log.warning("%s", failure, exc_info=failure)
    return outcomes


def _store_scored(images: Result, reference: Result, path: Path) -> Result:
    """Score images against the truth of a method's result, and save them as a result file."""
    with contents(reference) as held:
        scored = scored_beside(images, ResultPanels(held.arrays, held.attributes))
    scored.save(path, overwrite=True)
    return load_result(path)


def _summary_row(name: str, outcome: Result | Exception) -> dict[str, Any]:
    """Return a method's row of the summary: its figures, or why it has none."""
    if isinstance(outcome, Exception):
        return {"method": name, "status": "failed", "message": _reason(outcome)}
    return {"method": name, **summarise(outcome)}


def _reason(error: Exception) -> str:
    """Say why a method failed, without the input's path."""
    return "it ran out of memory" if isinstance(error, MemoryError) else str(error.args[0])


def _rank(rows: list[dict[str, Any]]) -> None:
    """Give each row its `rank`, from 1, by the error on the held-out readouts."""
    errors = [row["held_out_db"] for row in rows]
    for row in rows:
        row["rank"] = 1 + sum(error < row["held_out_db"] for error in errors)


def _describe_input(scan: Scan) -> str:
    """Give a scan's sizes and its sampling in two sentences, for the head of the report."""
    info = scan.info
    size = "{} x {}".format(*info.image_shape)
    coils = "1 coil" if info.coils == 1 else f"{info.coils} coils"
    return f"{info.frames} frames of {size}, {coils}. Sampling: {describe_sampling(scan)}."


def _rows_by_frame(method: str, result: Result) -> list[dict[str, Any]]:
    """Return a row of metrics for each slice and frame of one method's result."""
    metrics = {name: np.atleast_2d(values) for name, values in result.metrics.items()}
    return [
        {"method": method, "slice": slice_, "frame": time}
        | {name: values[slice_, time].item() for name, values in metrics.items()}
        for slice_, time in np.ndindex(metrics["seconds"].shape)
    ]
