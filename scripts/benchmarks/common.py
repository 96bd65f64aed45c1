"""The benchmark suite's cases, and ours beside them."""

import sys
from functools import cache
from typing import Any

import numpy as np
from scenarios import NAMES, scenario

import mri_kfcs

try:
    from cases import CASES, Case
except ImportError:
    sys.exit("this needs the benchmark suite; set BENCH to the folder that holds its cases.py")


@cache
def suite() -> dict[str, Case]:
    return {name: build() for name, build in CASES.items()}


@cache
def hard() -> dict[str, Case]:
    scans = {name: scenario(name, size=96) for name in NAMES}
    return {
        n: Case(s["truth"], s["source"], s["coil_maps"], s["noise_std"], s["mask"])
        for n, s in scans.items()
    }


def run(case: Case, **settings: Any) -> mri_kfcs.Result:
    known = {} if case.blind else {"coil_maps": case.coil_maps, "noise_std": case.noise_std}
    if case.trajectory is not None:
        known |= {"trajectory": case.trajectory, "matrix": case.truth.shape[1:]}
    return mri_kfcs.reconstruct(case.kspace, mask=case.mask, **known, **settings)


def mean_score(cases: dict[str, Case], **settings: Any) -> str:
    return pair(
        np.mean([case.score(run(case, **settings).image) for case in cases.values()], axis=0)
    )


def pair(decibels: Any) -> str:
    return "{:.1f} / {:.1f}".format(*decibels)


def row(*cells: object) -> None:
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)
