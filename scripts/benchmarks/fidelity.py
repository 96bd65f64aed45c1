"""How much of what people measure survives: a heart's filling, fast speech, a perfusion defect."""

from collections.abc import Callable
from typing import Any

import bart
import events
import numpy as np
from suite import Case, Suite, row, score

WAYS: dict[str, dict[str, Any]] = {
    "offline": {"offline": True},
    "smoothing 0.3": {"offline": True, "smoothing": 0.3},
    "smoothing 3": {"offline": True, "smoothing": 3},
    "live": {},
}


def fidelity(suite: Suite) -> None:
    """Print the percentage kept of each thing, and the NMSE in dB after the first frames."""
    throat = suite.images(1, 84, 40)
    spiral = {"mask": "spiral", "acceleration": 8}
    trials = {
        "heart, lines, R 8": (events.filling(96), {"mask": "golden", "acceleration": 8}),
        "heart, lines, R 16": (events.filling(96), {"mask": "golden", "acceleration": 16}),
        "heart, 9 spokes": (events.filling(96), {"mask": "radial", "acceleration": 17}),
        "speech": (events.speech(throat, reach=1.2), spiral | {"snr": 25}),
        "faint speech": (events.speech(throat, reach=0.6), spiral | {"snr": 18}),
        "perfusion, R 8": (events.perfusion(96), {"mask": "golden", "acceleration": 8}),
    }
    row("Scan", "Kept", *WAYS, *(["BART"] if bart.INSTALLED else []))
    for name, ((series, measure), settings) in trials.items():
        cases = [suite.scan_of(images, **{"snr": 20} | settings) for images in series]
        by_way = [[np.abs(case.run(**way).image) for case in cases] for way in WAYS.values()]
        if bart.INSTALLED:
            setting = bart.tuned(cases[-1])[1:]
            by_way.append([bart.reconstruct(case, *setting)[0] for case in cases])
        _print_trial(name, cases, by_way, measure)


def _print_trial(name: str, cases: list[Case], by_way: list[list], measure: Callable) -> None:
    """Print a row for each thing that is measured, with a column for each way's images."""
    truths = [np.abs(case.read("truth")) for case in cases]
    figures = [measure(images, truths) for images in by_way]
    for thing in figures[0]:
        row(name, thing, *(f"{own[thing]:.0%}" for own in figures))
    settled = np.s_[events.SETTLED :]
    errors = (score(truths[-1][settled], images[-1][settled])[0] for images in by_way)
    row(name, "NMSE", *(f"{error:.1f}" for error in errors))
