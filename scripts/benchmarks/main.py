"""Run benchmarks by name. Run nothing else meanwhile: several of them are timed."""

import argparse
import importlib
import logging
import tempfile
from contextlib import chdir
from pathlib import Path

from suite import Suite

BENCHMARKS = {
    "quality": (
        "quick",
        "scans",
        "measured",
        "random_scans",
        "hold_out",
        "ablation",
        "uncertainty",
        "options",
    ),
    "fidelity": ("fidelity",),
    "examinations": ("cine", "patients", "flow", "speech", "volumes"),
    "timing": ("pace", "threads", "machinery", "bart_speed", "rtnlinv"),
    "published": ("published", "published_cost"),
    "workloads": ("latency", "two_at_once", "batch", "long_run"),
}
MODULE_OF = {name: module for module, names in BENCHMARKS.items() for name in names}

if __name__ == "__main__":
    parser = argparse.ArgumentParser("scripts/benchmark", description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help=f"{', '.join(MODULE_OF)}")
    parser.add_argument(
        "--images", type=Path, help="a folder of image series, in place of phantoms"
    )
    parser.add_argument("--scan", type=Path, help="for `measured`: a radial scan")
    arguments = parser.parse_args()
    for name in set(arguments.names) - set(MODULE_OF):
        parser.error(f"there is no benchmark {name!r}")
    logging.getLogger("mri_kfcs").setLevel(logging.ERROR)
    suite = Suite(*(path and path.resolve() for path in (arguments.images, arguments.scan)))
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        for name in arguments.names or ["quick"]:
            print(f"## {name}", flush=True)
            getattr(importlib.import_module(MODULE_OF[name]), name)(suite)
