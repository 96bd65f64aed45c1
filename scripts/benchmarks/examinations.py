"""Whole examinations of the phantom, from `simulate --exam`, with 8 coils."""

import subprocess
import sys
import time
from pathlib import Path
from typing import Any

import bart
import numpy as np
from scipy import signal
from suite import Suite, pair, row, score

import mri_kfcs
from mri_kfcs.simulation import SimulationSettings
from mri_kfcs.simulation._exams import PHASES, TR_MS, Body, Exam, breath_at, examine
from mri_kfcs.simulation._mrd_output import write_exam

_TEN_SECONDS = 278  # frames


def _made(name: str, **settings: Any) -> Exam:
    exam = examine(SimulationSettings(exam=name, coils=8, **settings))
    _write(exam)
    return exam


def _write(exam: Exam) -> None:
    Path("exam.mrd").unlink(missing_ok=True)
    write_exam(exam, Path("exam.mrd"), 240)


def _run(**settings: Any) -> mri_kfcs.Result:
    return mri_kfcs.reconstruct("exam.mrd", **settings)


def cine(suite: Suite) -> None:
    """Without an ECG, the score is at the best start of the beat."""
    exam = _made("gated")
    row("retrospective", pair(score(exam.truth, _run(offline=True).image)))
    exam = _made("free-breathing", frames=_TEN_SECONDS)
    row("--cine, ECG", pair(score(exam.truth, _run(cine=PHASES).image)))
    for settings in ({"cine": PHASES}, {"offline": True, "readouts_per_frame": 13}):
        start = time.perf_counter()
        peak = subprocess.check_output([sys.executable, "-c", _PEAK.format(settings)], text=True)
        row(settings, f"{time.perf_counter() - start:.0f} s", f"{peak.strip()} MB")
    if bart.INSTALLED:
        row("BART, true phases", pair(_by_bart(exam)))
    exam.since_beat_ms = None
    _write(exam)
    image, fine = _run(cine=PHASES).image, signal.resample(exam.truth, 4 * PHASES)
    starts = (score(np.roll(fine, by, axis=0)[::4], image) for by in range(len(fine)))
    row("--cine, self-gated", pair(min(starts, key=np.mean)))


def _by_bart(exam: Exam) -> np.ndarray:
    """Of each true phase, it gets the best number of the spokes nearest to end-expiration."""
    body, ms = Body(SimulationSettings(), 1), TR_MS * np.arange(len(exam.samples))
    phases = (PHASES * np.array([body.cycle(moment) for moment in ms])).astype(int)
    stillest = np.array([np.argsort(breath_at(ms) + 9 * (phases != p)) for p in range(PHASES)])

    def scored(prior: str, sets: int, count: int = 60) -> np.ndarray:
        assert exam.points is not None
        samples, points = (x[stillest[:, :count]] for x in (exam.samples, exam.points))
        first = bart.write_off_grid(samples.swapaxes(1, 2), points, body.size)
        return score(exam.truth, bart.pics(first, prior, sets, 100, True)[0])

    found, prior, sets = bart.best(scored)
    return min(found, *(scored(prior, sets, count) for count in (40, 90)), key=np.mean)


def flow(suite: Suite) -> None:
    """Errors in the vessel's flow, after the first quarter of the frames."""
    exam = _made("flow", acceleration=8)
    assert exam.known is not None
    late, vessel = len(exam.known) // 4, exam.known.max(axis=0) > 0
    true = exam.known[late:, vessel].sum(axis=1)
    for offline in (False, True):
        velocity = _run(offline=offline).velocity
        assert velocity is not None
        ours, top = velocity[1, late:][:, vessel].sum(axis=1), true > 0.8 * true.max()
        errors = ours[top].sum() / true[top].sum() - 1, ours.sum() / true.sum() - 1
        worst = np.abs(ours - true).max() / true.max()
        row("offline" if offline else "live", *(f"{e:+.1%}" for e in errors), f"{worst:.1%}")


def speech(suite: Suite) -> None:
    """The errors; then a live frame's time over that with no correction, with blur and without."""
    exam = _made("speech")
    for label, field in (("none", "none"), ("estimated", None), ("true", exam.known)):
        live, offline = (_run(field_map=field, offline=way).image for way in (False, True))
        row(label, pair(score(exam.truth, offline)), pair(score(exam.truth, live, settled=True)))
    sharp = suite.case(1, 96, 100, mask="spiral", acceleration=6).path
    for label, path, given in (("blurred", "exam.mrd", {}), ("sharp", sharp, {"dwell_us": 4})):
        runs = [
            mri_kfcs.reconstruct(path, threads=1, field_map=field, **given).metrics["seconds"]
            for field in (None, "none") * 3
        ]
        row(label, f"{np.min(runs[::2], axis=0).sum() / np.min(runs[1::2], axis=0).sum():.2f}")


def volumes(suite: Suite) -> None:
    for name in ("stack-of-stars", "volume"):
        truth = np.hstack(_made(name, size=64, frames=20, acceleration=6).truth)
        live, offline = (np.hstack(_run(offline=way).image) for way in (False, True))
        row(name, pair(score(truth, offline)), pair(score(truth, live, settled=True)))


_PEAK = """
import resource, mri_kfcs
from pathlib import Path
mri_kfcs.reconstruct("exam.mrd", **{})
own = Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0]
print(max(int(own), resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss) // 1024)
"""
