"""Sort the readouts of a segmented cine into cardiac phases, by the beats that they bear out."""

import json
from dataclasses import asdict, dataclass

import numpy as np

from mri_kfcs.core import Array, Doubt
from mri_kfcs.heartbeat import (
    HEARTBEAT,
    Beats,
    Candidate,
    best_candidate,
    ecg_candidates,
    held_out_error_of_segments,
    rhythm_warning,
    shared_course,
)
from mri_kfcs.io.readouts._readouts import PARTITION, counter
from mri_kfcs.io.readouts._table import Table

_LINE_COUNTERS = ("kspace_encode_step_1", PARTITION, "set", "contrast")
_MOST_TESTED = 32  # beats of a slice, from each of which one line is tested
_LEAST_REPEATS = 5  # of a line in its beat, to show a course in time


@dataclass(frozen=True)
class SortedBeats:
    """The cardiac phases of one slice's readouts."""

    rows: Array  # of the table, that are used
    phases: Array
    record: dict[str, object]  # for the result's attributes
    notes: list[str]


def sort_by_beats(
    table: Table, rows: Array, times_ms: Array, triggers_ms: Array, phases: int
) -> SortedBeats | None:
    """Give each of one slice's `rows` its phase, or return None if no beat of it is whole.

    An irregular beat is left out, but for the lines that no other beat has.
    """
    order = np.argsort(times_ms, kind="stable")
    rows, times_ms = rows[order], times_ms[order]
    candidates = ecg_candidates(_with_closing_triggers(triggers_ms, times_ms), times_ms)
    if not candidates:
        return None
    counters = [counter(table.heads[rows], name) for name in _LINE_COUNTERS]
    lines = np.unique(counters, axis=1, return_inverse=True)[1].ravel()
    courses = _time_courses(table, rows, times_ms, lines, candidates[0].beats)
    chosen, _ = best_candidate(candidates, lambda beats: held_out_error_of_segments(courses, beats))
    beats = chosen.beats
    beat, cycle, inside = beats.locate(times_ms)
    regular = beats.regular[beat] & inside
    has_regular_beat = np.bincount(lines, regular & (cycle > 0.5)) > 0
    used = np.flatnonzero(regular | (inside & ~has_regular_beat[lines]))
    beats_used = np.unique(beat[used])
    record = {
        "gating_source": chosen.source,
        "beats_found": len(beats.starts_ms),
        "beats_used": len(beats_used),
        "readouts_used": round(len(used) / len(rows), 3),
        **beats.attributes(phases),
        "gating_tuning": json.dumps(asdict(HEARTBEAT)),
    }
    notes = _doubts(chosen, beats.lengths_ms[beats_used], shared_course(courses, beats))
    return SortedBeats(rows[used], (cycle[used] * phases).astype(int), record, notes)


def _with_closing_triggers(triggers_ms: Array, times_ms: Array) -> Array:
    """Add a trigger where each breath-hold stops, as a segmented scan stops at an R wave."""
    if (beats := Beats.of(triggers_ms, times_ms)) is None:
        return triggers_ms
    next_starts = np.append(beats.starts_ms[1:], np.inf)
    stops = times_ms[np.searchsorted(times_ms, next_starts) - 1] + np.median(np.diff(times_ms))
    is_long_enough = stops - beats.starts_ms > beats.median_ms / 2
    return np.union1d(triggers_ms, stops[~beats.whole & is_long_enough])


def _time_courses(
    table: Table, rows: Array, times_ms: Array, lines: Array, recorded: Beats
) -> list[tuple[Array, Array]]:
    """Return, for one line from each `recorded` beat, its times and how it changes through them.

    Those are its two strongest courses (time, 2), as shares of all its change, so that a line
    which shows only noise counts for little.
    """
    beat, courses = recorded.locate(times_ms).beat, []
    numbers = np.unique(beat)
    for number in numbers[:: -(-len(numbers) // _MOST_TESTED)]:
        own = np.flatnonzero(beat == number)
        repeats = own[lines[own] == lines[own[len(own) // 2]]]
        data = [readout.samples() for readout in table.load(rows[repeats])]
        if len(data) < _LEAST_REPEATS or len({samples.shape for samples in data}) > 1:
            continue
        change = np.array(data, complex).reshape(len(data), -1).view(float)
        change -= change.mean(axis=0)
        energies, vectors = np.linalg.eigh(change @ change.T)
        shares = energies[-2:].clip(0) / (energies.sum() or 1)
        courses.append((times_ms[repeats], vectors[:, -2:] * np.sqrt(shares)))
    return courses


def _doubts(chosen: Candidate, lengths_used_ms: Array, shared: float) -> list[str]:
    """List the warnings for a slice. Each line has only its own beat, so no fault averages out.

    `lengths_used_ms` are those of the beats that gave lines, and `shared` measures how well the
    motion in k-space keeps time with the triggers.
    """
    beats = chosen.beats
    if chosen.dropped or chosen.added:
        return [
            Doubt(
                f"the ECG is faulty, so {chosen.describe_mending()}; lines that were scanned in "
                "part of a beat are missing in its other phases, so check the cine, or scan again"
            )
        ]
    if warning := rhythm_warning(beats):
        return [Doubt(f"{warning}; a real-time scan would show each")]
    odd = lengths_used_ms[np.abs(lengths_used_ms / beats.median_ms - 1) > HEARTBEAT.ectopic]
    if len(odd):
        return [
            Doubt(
                f"some lines were scanned only in {len(odd)} beat(s) of another length than the "
                f"usual {beats.median_ms:.0f} ms, as round an ectopic beat, so the cine may be "
                "blurred"
            )
        ]
    if shared < HEARTBEAT.least_shared:
        return [
            Doubt(
                "the motion in k-space does not keep time with the ECG's triggers, so the cine is "
                "doubtful; the leads may give noise, or the trigger may be simulated"
            )
        ]
    return []
