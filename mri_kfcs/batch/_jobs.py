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
from mri_kfcs.io import COMPANIONS, CONTAINERS, READERS, detect, files_of, locate
from mri_kfcs.pipeline import Options, settings_by_method
from mri_kfcs.simulation import PHANTOMS, SimulationSettings

_SUFFIXES = (".h5", ".hdf5", ".mrd", ".mat", ".npy", ".npz", ".cfl", ".dat")
MAX_JOBS = 100_000


@dataclass(frozen=True)
class Job:
    """Plain values only, so that it can travel as JSON. Paths are absolute."""

    input: str
    method: str
    settings: dict[str, Any]
    simulate: dict[str, Any] | None
    result: str


def plan(study: Study, folder: Path) -> list[Job]:
    """Every combination, checked before any is run."""
    variants, refused = [], []
    for method, given in settings_by_method(study.methods, study.settings).items():
        for settings in _sweep(given):
            settings |= {
                n: str(Path(settings[n]).resolve())
                for n in COMPANIONS
                if locate(settings.get(n))[0]
            }
            for name, value in settings.items():  # a value that is wrong by itself is an error
                Options.parse(method, None, {name: value})
            try:
                Options.parse(method, None, settings)
                variants.append((method, settings))
            except InputError as error:
                refused.append(error)
    if refused and not variants:
        raise refused[0]
    for cause, count in Counter(map(str, refused)).items():
        log.warning("%d combination(s) cannot run, and are skipped: %s", count, cause)
    scans: list[Any] = [None] if study.simulate is None else list(_sweep(study.simulate))
    for simulate in filter(None, scans):
        build_settings(SimulationSettings, simulate, "[simulate]")
    taken = {
        file
        for _, s in variants
        for name in COMPANIONS
        if (path := locate(s.get(name))[0])
        for file in files_of(path)
    }
    inputs = [
        found
        for text in study.inputs
        for found in _expand(text, folder, taken, study.simulate is not None)
    ]
    if len(inputs) * len(scans) * len(variants) > MAX_JOBS:
        raise InputError(f"the study has more than {MAX_JOBS:,} jobs; sweep fewer values")
    return [
        Job(
            source,
            method,
            settings,
            simulate,
            str(folder / _result_name(source, method, settings, simulate)),
        )
        for source, simulate, (method, settings) in itertools.product(inputs, scans, variants)
    ]


def _sweep(table: Mapping[str, Any]) -> Iterator[dict[str, Any]]:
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
        choices.append([_plain(item) for item in values])
    return (dict(zip(table, values, strict=True)) for values in itertools.product(*choices))


def _plain(value: Any) -> Any:
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    return value.item() if isinstance(value, np.generic) else value


def _expand(text: str, output: Path, taken: set[Path], simulating: bool) -> list[str]:
    """A folder stands for the k-space files under it, or when simulating for one DICOM series."""
    if simulating and text in PHANTOMS:
        return [text]
    path = Path(text).resolve()
    if not path.is_dir():
        return [str(files_of(path)[-1])]
    files = [
        file
        for file in sorted(path.rglob("*"))
        if file.is_file()
        and file not in taken
        and (output == path or output not in file.parents or output in path.parents)
        and not any(
            part.startswith(".") or part.endswith(".partial")
            for part in file.relative_to(path).parts
        )
    ]
    found = list(
        dict.fromkeys(str(files_of(file)[-1]) for file in files if _is_input(file, simulating))
    )
    return found or [str(path)]


def _is_input(path: Path, simulating: bool) -> bool:
    """A broken file with a k-space suffix counts, so that it is reported."""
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
    """Readable, with a digest that keeps equal names from different folders apart."""
    digest = hashlib.sha256(
        json.dumps([source, method, settings, simulate], sort_keys=True).encode()
    ).hexdigest()
    shown = (simulate or {}) | {k: v for k, v in settings.items() if k not in COMPANIONS}
    words = [Path(source).stem[:40], method, *(f"{name}-{value}" for name, value in shown.items())]
    readable = (
        re.sub(r"[^\w.-]+", "-", "_".join(words)).strip(".-").encode()[:150].decode(errors="ignore")
    )
    return f"{readable}_{digest[:8]}.h5"
