"""Where the partitions of a 3-D scan lie."""

from collections.abc import Callable

import numpy as np

from mri_kfcs.core import Array
from mri_kfcs.io._scan import Slab
from mri_kfcs.io.readouts._grid import ASTRAY, power_of
from mri_kfcs.io.readouts._mrd_header import Protocol
from mri_kfcs.io.readouts._readouts import PARTITION, Readout
from mri_kfcs.io.readouts._sorting import Sorting
from mri_kfcs.io.volumes._planes import no_complete_axis
from mri_kfcs.io.volumes._volume import check_partitions

Load = Callable[[Array], list[Readout]]
_LOOKED_AT = 24  # readouts


def number_partitions(heads: Array, rows: Array, load: Load) -> None:
    """Count them in `heads`, where only the trajectory's third column has kz."""
    if heads["trajectory_dimensions"][rows].min() < 3 or np.ptp(heads["idx"][PARTITION][rows]):
        return
    some = [
        r.trajectory
        for r in load(np.unique(np.random.default_rng(0).choice(rows, _LOOKED_AT)))
        if len(r.trajectory)
    ]
    slack = 1e-4 * max(np.abs(points[:, :2]).max() for points in some)
    if not all(
        np.ptp(points[:, 2]) <= slack for points in some
    ):  # a density weight, or refused later
        return
    if np.ptp([points[0, 2] for points in some]) > slack:
        kz = np.array(
            [
                r.trajectory[0, 2]
                for part in np.array_split(rows, len(rows) // 256 + 1)
                for r in load(part)
            ],
            float,
        )
        gaps = np.diff(np.sort(kz))
        steps = (kz - kz.min()) / gaps[gaps > slack].min(initial=np.ptp(kz))
        if np.abs(steps - np.rint(steps)).max() > 0.1:
            raise no_complete_axis("kz is not evenly spaced")
        check_partitions(round(steps.max()) + 1)
        heads["idx"][PARTITION][rows] = np.rint(steps)


def slab_of(
    sorting: Sorting, protocol: Protocol, load: Load, say: Callable[[str], None]
) -> tuple[Slab, int]:
    """With the counter of kz = 0: the header's if the signal is strongest near it."""
    counters, depth = sorting.keys[:, sorting.apart.index(PARTITION)], protocol.depth
    check_partitions(max(depth.encoded, int(np.ptp(counters)) + 1))
    kin = sorting.kin(0, PARTITION)
    peaks = [
        max(power_of(r).max(initial=0) for r in load(sorting.series[s][: 2 * _LOOKED_AT]))
        for s in kin
    ]
    peak, low, high = int(counters[kin][np.argmax(peaks)]), int(counters.min()), int(counters.max())
    stated = depth.centre, (low + high + 1) // 2, high + 1 - (depth.encoded + 1) // 2, peak
    centre = next(
        c for c in stated if c is not None and abs(c - peak) <= min(ASTRAY, (high - low) // 6)
    )
    if depth.centre not in (None, centre):
        say(f"the header's centre partition is {depth.centre}, but by the data it is {centre}")
    count = max(depth.encoded, 2 * (centre - low), 2 * (high - centre) + 1)
    count += count // 2 + high - centre >= count
    groups: dict[int, list[int | None]] = {}
    for series, counter in enumerate(counters):
        groups.setdefault(sorting.kin(series, PARTITION)[0], [None] * count)[
            counter - centre + count // 2
        ] = series
    whole, wanted = depth.encoded_mm or protocol.thickness_mm, protocol.thickness_mm
    slices = min(max(round(count * wanted / whole), 1), count) if whole and wanted else count
    kept = range(count // 2 - slices // 2, count // 2 - slices // 2 + slices)
    return Slab(list(groups.values()), kept, whole and whole / count), centre
