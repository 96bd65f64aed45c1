"""Turn studies into jobs, each with a result file of its own."""

import hashlib
import itertools
import json
import os
import re
from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from mri_kfcs.batch._study import Study
from mri_kfcs.core import InputError, build_settings, log
from mri_kfcs.filters import MethodEntry
from mri_kfcs.io import COMPANIONS, CONTAINERS, READERS, detect, files_of, locate
from mri_kfcs.pipeline import Options, check_alone, settings_by_method
from mri_kfcs.simulation import PHANTOMS, SimulationSettings

_SUFFIXES = (".h5", ".hdf5", ".mrd", ".mat", ".npy", ".npz", ".cfl", ".dat")
MAX_JOBS = 100_000


@dataclass(frozen=True)
class Job:
    """One reconstruction of a batch. Its paths are absolute."""

    input: str
    method: MethodEntry
    settings: dict[str, Any]
    simulate: dict[str, Any] | None
    shown_settings: dict[str, Any]  # as plain values, with those that an instance came with
    result: str


def plan(study: Study, folder: Path) -> list[Job]:
    """Make a job of every combination of input, simulation, method and settings, all checked."""
    variants = _runnable_variants(study)
    simulations: list[Any] = [None] if study.simulate is None else list(_sweep(study.simulate))
    for simulate in filter(None, simulations):
        build_settings(SimulationSettings, simulate, "[simulate]")
    companions = {file for _, settings in variants for file in _companion_files(settings)}
    inputs = [
        found
        for text in study.inputs
        for found in _expand(text, folder, companions, study.simulate is not None)
    ]
    if len(inputs) * len(simulations) * len(variants) > MAX_JOBS:
        raise InputError(f"the study has more than {MAX_JOBS:,} jobs; sweep fewer values")
    jobs = []
    for source, simulate, (method, settings) in itertools.product(inputs, simulations, variants):
        shown = method.describe(settings)
        result = folder / _result_name(source, method.name, shown, simulate)
        jobs.append(Job(source, method, settings, simulate, shown, str(result)))
    return jobs


def _runnable_variants(study: Study) -> list[tuple[MethodEntry, dict[str, Any]]]:
    """List each method with each combination of its settings, and warn of those that conflict."""
    variants, refused = [], []
    for method, given in settings_by_method(study.methods, study.settings):
        method.check_it_can_be_sent()
        for settings in map(_with_absolute_paths, _sweep(given)):
            for name, value in settings.items():  # a value that is wrong by itself is an error
                check_alone(method, name, value)
            try:
                Options.parse(method, None, settings)
                variants.append((method, settings))
            except InputError as error:
                refused.append(error)
    if refused and not variants:
        raise refused[0]
    for cause, count in Counter(map(str, refused)).items():
        log.warning("%d combination(s) cannot run, and are skipped: %s", count, cause)
    return variants


def _with_absolute_paths(settings: dict[str, Any]) -> dict[str, Any]:
    """Return settings whose files are named so that a worker in any folder finds them."""
    named = [name for name in COMPANIONS if locate(settings.get(name))[0]]
    return settings | {name: str(Path(settings[name]).resolve()) for name in named}


def _companion_files(settings: dict[str, Any]) -> list[Path]:
    """List the files that settings name, such as coil maps, which are not inputs themselves."""
    paths = [locate(settings.get(name))[0] for name in COMPANIONS]
    return [file for path in paths if path for file in files_of(path)]


def _sweep(table: Mapping[str, Any]) -> Iterator[dict[str, Any]]:
    """Yield every combination of a table's values, of which a list stands for each of its items."""
    choices, count = [], 1
    for name, value in table.items():
        one_pair = name == "matrix" and np.ndim(np.array(value, object)) == 1
        values = (
            list(value) if isinstance(value, list | tuple | range) and not one_pair else [value]
        )
        if name in COMPANIONS and not all(isinstance(item, str | os.PathLike) for item in values):
            raise InputError(
                f"in a batch, {name} must be a name or a path; save the array to a file"
            )
        count *= len(values)
        if not 0 < count <= MAX_JOBS:
            raise InputError(
                f"{name} must list at least one value, and a study at most {MAX_JOBS:,} jobs; "
                "mend the list"
            )
        choices.append([_plain_value(item) for item in values])
    return (dict(zip(table, values, strict=True)) for values in itertools.product(*choices))


def _plain_value(value: Any) -> Any:
    """Turn a path or a NumPy scalar into the Python value that JSON can hold."""
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    return value.item() if isinstance(value, np.generic) else value


def _expand(text: str, output: Path, taken: set[Path], simulating: bool) -> list[str]:
    """List the inputs that `text` names: a file, a phantom, or the scans under a folder.

    A folder with no such file stands for itself, as a DICOM series does. The `output` folder and
    the `taken` files are passed over. When `simulating`, phantoms and files of images are inputs
    too.
    """
    if simulating and text in PHANTOMS:
        return [text]
    path = Path(text).resolve()
    if not path.is_dir():
        return [str(files_of(path)[-1])]
    output_is_inside = output != path and output not in path.parents

    def is_candidate(file: Path) -> bool:
        """Tell whether a file is neither hidden, unfinished, in the output folder, nor taken."""
        parts = file.relative_to(path).parts
        hidden = any(part.startswith(".") or part.endswith(".partial") for part in parts)
        is_result = output_is_inside and output in file.parents
        return file.is_file() and not (hidden or is_result or file in taken)

    files = filter(is_candidate, sorted(path.rglob("*")))
    scans = (str(files_of(file)[-1]) for file in files if _is_input(file, simulating))
    found = list(dict.fromkeys(scans))
    return found or [str(path)]


def _is_input(path: Path, simulating: bool) -> bool:
    """Tell whether a file is a scan. A broken one with such a suffix is, to be reported.

    When `simulating`, a file of images counts too.
    """
    try:
        kind = detect(path)
    except InputError:
        kind = "unknown"
    images = ("nifti", "gzip", "tiff", "gif") if simulating else ()
    return kind in (*CONTAINERS, *READERS, *images) or (
        kind == "unknown" and path.suffix.lower() in _SUFFIXES
    )


def _result_name(
    source: str, method: str, settings: dict[str, Any], simulate: dict[str, Any] | None
) -> str:
    """Name a job's result readably, with a digest that keeps equal names from two folders apart."""
    digest = hashlib.sha256(
        json.dumps([source, method, settings, simulate], sort_keys=True).encode()
    ).hexdigest()
    shown = (simulate or {}) | {k: v for k, v in settings.items() if k not in COMPANIONS}
    words = [Path(source).stem[:40], method, *(f"{name}-{value}" for name, value in shown.items())]
    readable = (
        re.sub(r"[^\w.-]+", "-", "_".join(words)).strip(".-").encode()[:150].decode(errors="ignore")
    )
    return f"{readable}_{digest[:8]}.h5"
