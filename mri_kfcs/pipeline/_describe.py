"""What `mri-kfcs info` says about a file."""

from pathlib import Path

import numpy as np

from mri_kfcs.core import Array, Doubt, mean_over_frames, naming_file
from mri_kfcs.io import ReadOptions, Scan, ScanInfo, detect, open_scan
from mri_kfcs.results import load_result, open_result

Rows = list[tuple[str, str]]
_FRAMES_LOOKED_AT = 50


def describe(path: Path, options: ReadOptions) -> Rows:
    """Return labelled lines of text on what a result holds, or on how a scan will be read."""
    with naming_file(path):
        if detect(path) == "result":
            return _describe_result(path)
    with open_scan(path, options) as scan:
        return _describe_scan(scan)


def _describe_result(path: Path) -> Rows:
    """List a result's attributes, the shapes of its arrays, and the means of its metrics."""
    result = load_result(path)
    rows = [
        (name, str(value))
        for name, value in result.attributes.items()
        if not name.endswith(("tuning", "chosen_settings", "gating_signals"))
    ]
    with open_result(path) as file:
        rows += [(name, str(file[name].shape)) for name in file if name not in result.metrics]
    return rows + [
        (name, f"{mean_over_frames(name, v):.4g} (mean)") for name, v in result.metrics.items()
    ]


def _describe_scan(scan: Scan) -> Rows:
    """List a scan's sizes, its sampling, and what is given or will be estimated."""
    info, noise = scan.info, scan.noise()
    maps = "not needed" if info.coils == 1 else "will be estimated from the frames seen so far"
    level = "will be estimated from the first frame" if noise is None else "from the noise scans"
    slices = len(info.restack.wanted) if info.restack else info.slices
    geometry = {k: v for k, v in info.geometry.attributes().items() if np.ndim(v) < 2}
    rows = [
        ("format", info.format),
        ("axes", info.layout),
        ("series", f"{slices} slice(s), {info.frames} frame(s), {info.coils} coil(s)"),
        *((f"slice {index}", label) for index, label in enumerate(info.slice_labels)),
        ("image", _describe_image(info)),
        ("sampling", describe_sampling(scan)),
        ("VENC", _describe_flow(scan)),
        ("skipped readouts", ", ".join(f"{n} {kind}" for kind, n in info.skipped.items())),
        ("coil maps", "given" if "coil_maps" in scan.companions else maps),
        ("noise level", level if info.noise_std is None else f"{info.noise_std:.4g}"),
        ("whitening", "" if noise is None else f"from {noise.shape[1]} noise samples a coil"),
        ("truth", "yes, for scoring only" if "truth" in scan.companions else "no"),
        *((name, str(np.round(value, 3).tolist())) for name, value in geometry.items()),
        *(("warning" if isinstance(note, Doubt) else "note", note) for note in info.notes),
    ]
    return [(label, text) for label, text in rows if text]


def _describe_flow(scan: Scan) -> str:
    """Give the VENC and the direction of each flow encoding in words, if there are any."""
    series = range(scan.info.slices if scan.info.has_flow else 0)
    encodings = dict.fromkeys(filter(None, map(scan.flow_encoding, series)))
    return "; ".join(f"{own.venc:g} cm/s, direction {own.direction}" for own in encodings)


def _describe_image(info: ScanInfo) -> str:
    """Give the size of the image in words, and that of the working grid where it differs."""
    grid, image = ("{} x {}".format(*shape) for shape in (info.grid, info.image_shape))
    if info.restack:
        return f"planes (z, y) of {grid}"
    return image if grid == image else f"{image}, from a working grid of {grid}"


def describe_sampling(scan: Scan) -> str:
    """Give the pattern and the acceleration of a scan's first frames in words."""
    count = min(scan.info.frames, _FRAMES_LOOKED_AT)
    masks, sizes, has_acs = [], [], False
    for time in range(count):
        frame = scan.frame(0, time)
        masks.append(frame.occupancy())
        sizes.append(frame.samples.shape[1])
        has_acs |= frame.reference is not None
    if not any(sizes):
        return "no samples"
    if scan.info.cartesian:
        kind = "lines" if all(map(_is_whole_lines, masks)) else "points"
        words = [kind, f"acceleration {masks[0].size / np.mean(sizes):.2f}"]
    else:
        words = ["non-Cartesian", f"{np.mean(sizes):.0f} samples a frame"]
        words.append(f"acceleration {1 / np.mean(masks):.1f} by the grid points reached")
    if count > 1:
        words.insert(1, "fixed" if all((mask == masks[0]).all() for mask in masks) else "changing")
    if 0 in sizes:
        words.append(f"{sizes.count(0)} empty frame(s)")
    if has_acs:
        words.append("calibration lines")
    return ", ".join(words) + ("" if count == scan.info.frames else f" (first {count} frames)")


def _is_whole_lines(mask: Array) -> bool:
    """Tell whether every sampled row of a mask has the same samples."""
    return bool((mask == np.outer(mask.any(axis=1), mask.any(axis=0))).all())
