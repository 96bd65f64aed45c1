"""Whole jobs, through the command line: batches, live scans and long runs."""

import os
import subprocess
import sys
import tempfile
import time
from contextlib import chdir

import numpy as np
from helpers import COMMAND, ROOT, acquire, background, heart
from writers import header, readouts, write_mrd

import mri_kfcs


def _run(*arguments: object, cores: int) -> float:
    """The seconds that one command takes on this many cores."""
    allowed = sorted(os.sched_getaffinity(0))[:cores]
    start, command = time.perf_counter(), [*COMMAND, *map(str, arguments)]
    subprocess.run(
        command,
        preexec_fn=lambda: os.sched_setaffinity(0, allowed),
        capture_output=True,
        check=True,
    )
    return time.perf_counter() - start


def batch() -> None:
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        for seed in range(8):
            mri_kfcs.simulate("heart", f"scans/{seed}.h5", coils=4, frames=100, seed=seed)
        one, two = (_run("batch", "scans", "-o", f"out{cores}", cores=cores) for cores in (1, 2))
    print(f"8 jobs: {one:.1f} s on one core, {two:.1f} s on two: {one / two:.2f} times")


def latency() -> None:
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        for size, period in ((128, 50), (256, 120)):
            kspace = acquire(heart(200, (size, size)), coils=8, acceleration=8)["source"]
            items = readouts(kspace)
            for item in items[size // 8 - 1 :: size // 8]:
                item.set_flag(14)  # last in repetition
            write_mrd(f"{size}.mrd", header((size, size)), items)
            with background(*COMMAND, "serve", "--port", 0, stderr=subprocess.PIPE) as server:
                port = server.stderr.readline().split()[3].rstrip(";").split(":")[1]
                print(f"{size} x {size}, a frame every {period} ms: ", end="", flush=True)
                replay = [
                    ROOT / "scripts/replay.py",
                    f"{size}.mrd",
                    "--port",
                    port,
                    "--frame-period-ms",
                    str(period),
                ]
                subprocess.run([sys.executable, *replay], check=True)


def long_run() -> None:
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        for frames in (200, 2000):
            mri_kfcs.simulate("heart", "in.h5", size=96, coils=4, frames=frames, overwrite=True)
            peak = subprocess.check_output([sys.executable, "-c", _PEAK], text=True).strip()
            metrics = mri_kfcs.load_result("out.h5").metrics
            print(f"{frames} frames: peak memory {peak} MB")
        for name, part in (("frames 100 to 599", np.s_[100:600]), ("the last 500", np.s_[-500:])):
            print(
                f"{name}: {1e3 * np.median(metrics['seconds'][part]):.1f} ms, "
                f"{metrics['nmse_db'][part].mean():.2f} dB"
            )


_PEAK = """
import re, mri_kfcs
mri_kfcs.reconstruct("in.h5", "out.h5", overwrite=True)
print(int(re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1]) // 1024)
"""
