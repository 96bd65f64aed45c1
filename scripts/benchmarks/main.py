"""Run benchmarks by name. Run nothing else meanwhile: several of them are timed."""

import importlib
import sys

BENCHMARKS = {
    "stress": "quality",
    "ablation": "quality",
    "lag": "quality",
    "uncertainty": "quality",
    "published": "quality",
    "effort": "timing",
    "scaling": "timing",
    "dense": "timing",
    "batch": "workloads",
    "latency": "workloads",
    "long_run": "workloads",
    "bart_iterations": "others",
    "bart_stress": "others",
    "rtnlinv": "others",
    "sigpy": "others",
}

if __name__ == "__main__":
    if not sys.argv[1:] or not set(sys.argv[1:]) <= set(BENCHMARKS):
        sys.exit(f"usage: scripts/benchmark NAME...\nnames: {', '.join(BENCHMARKS)}")
    for name in sys.argv[1:]:
        print(f"## {name}", flush=True)
        getattr(importlib.import_module(BENCHMARKS[name]), name)()
