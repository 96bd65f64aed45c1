"""What a result stores of each frame, and how planes across the readout become slices."""

from collections.abc import Iterator, Sequence

import numpy as np

from mri_kfcs.core import Array, as_complex64, score
from mri_kfcs.filters import Estimate
from mri_kfcs.io import Restack, Scan
from mri_kfcs.operators import Framing

Record = dict[str, Array]  # what is stored of one frame, by the result's names
Step = tuple[int, int, Record]  # series, time, and that record


def record_of(estimate: Estimate) -> Record:
    """Convert an estimate to the arrays that a result stores."""
    record = {k: np.asarray(value) for k, value in vars(estimate).items() if value is not None}
    if "zero_filled" in record:
        record["zero_filled"] = np.abs(record["zero_filled"])
    if "support" in record:
        record["support"] = np.rint(255 * record["support"].clip(0, 1)).astype(np.uint8)
    return record


def is_scored_by_magnitude(scan: Scan, truth: Array) -> bool:
    """Tell whether errors ignore phase: estimated maps leave it open, and a real truth has none."""
    maps_estimated = scan.info.coils > 1 and "coil_maps" not in scan.companions
    return maps_estimated or not np.iscomplexobj(truth)


def with_scores(record: Record, scan: Scan, slice_: int, time: int) -> Record:
    """Add the true image and the errors against it to a frame's record, if the scan has a truth."""
    if (given := scan.truth(slice_, time)) is None:
        return record
    truth = as_complex64(given, "truth")
    errors = score(record["image"], truth, is_scored_by_magnitude(scan, given))
    scores = {name: np.asarray(value) for name, value in errors.items()}
    return record | {"truth": truth if np.iscomplexobj(given) else truth.real} | scores


def restack_planes(restack: Restack, planes: Sequence[Record]) -> Iterator[Record]:
    """Yield the records of one frame's slices (y, x), from those of its planes (z, y) at each x."""
    for index in restack.wanted:
        volume, z = divmod(index, len(restack.kept))
        own = planes[volume * restack.planes : (volume + 1) * restack.planes]
        record = {}
        for name, first in own[0].items():
            values = [plane[name] for plane in own]
            if first.ndim:
                rows = np.stack([plane[restack.kept[z]] for plane in values], axis=1)
                record[name] = _on_output_pixels(name, rows, restack.framing)
            else:
                record[name] = _metric_of_slice(name, values, len(restack.kept)).astype(first.dtype)
        yield record


def _on_output_pixels(name: str, values: Array, framing: Framing | None) -> Array:
    """Crop and interpolate a restacked array as suits its `name`. A mask is in k-space."""
    if framing is None or name == "mask":
        return values
    return framing.apply(values) if name == "image" else framing.nearest(values)


def _metric_of_slice(name: str, by_plane: Sequence[Array], slices: int) -> Array:
    """Combine the planes' values of a metric: by their median, or counts and seconds by shares."""
    known = [float(value) for value in by_plane if np.isfinite(value)] or [np.nan]
    is_common = name in ("misfit", "held_out_db", "time_ms")
    return np.asarray(np.median(known) if is_common else np.sum(known) / slices)
