"""What `mri-kfcs info` says about a file."""

from pathlib import Path

import numpy as np

from mri_kfcs._metrics import average
from mri_kfcs.io._hdf5 import open_scan
from mri_kfcs.io._result import is_result, load_result, open_result
from mri_kfcs.io._scan import Scan

Rows = list[tuple[str, str]]
_FRAMES_LOOKED_AT = 50


def describe(path: Path) -> Rows:
    if is_result(path):
        return _result(path)
    with open_scan(path) as scan:
        return _scan(scan)


def _result(path: Path) -> Rows:
    result = load_result(path)
    with open_result(path) as file:
        rows = [(name, str(file[name].shape)) for name in file if name not in result.metrics]
    rows += [(name, f"{average(name, v):.4g} (mean)") for name, v in result.metrics.items()]
    return [(k, str(v)) for k, v in result.attributes.items() if k != "tuning"] + rows


def _scan(scan: Scan) -> Rows:
    info = scan.info
    maps = (
        "from the input" if info.has_coil_maps else "not needed" if info.coils == 1 else "missing"
    )
    noise = "will be estimated" if info.noise_std is None else f"{info.noise_std:.4g}"
    return [
        ("format", info.format),
        ("axes", info.layout),
        ("series", f"{info.slices} slice(s), {info.frames} frame(s), {info.coils} coil(s)"),
        ("image", "{} x {}".format(*info.grid)),
        ("sampling", _sampling(scan)),
        ("coil maps", maps),
        ("noise level", noise),
        ("truth", "yes, for scoring only" if info.has_truth else "no"),
        *(
            (name, str(np.round(value, 3).tolist()))
            for name, value in info.geometry.attributes().items()
        ),
    ]


def _sampling(scan: Scan) -> str:
    count = min(scan.info.frames, _FRAMES_LOOKED_AT)
    masks = np.array([scan.frame(0, time).mask for time in range(count)])
    if not masks.any():
        return "no samples"
    product = masks.any(axis=2, keepdims=True) & masks.any(axis=1, keepdims=True)
    text = "lines" if (masks == product).all() else "points"
    if count > 1:
        text += ", fixed" if (masks == masks[0]).all() else ", changing"
    text += f", acceleration {1 / masks.mean():.2f}"
    return text if count == scan.info.frames else f"{text} (first {count} frames)"
