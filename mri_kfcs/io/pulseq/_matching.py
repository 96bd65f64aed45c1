"""Match a scanner's readouts to those of the sequence: a whole file's, or one at a time.

A scanner may cut a long readout of the sequence into several of its own, and may play the whole
sequence several times.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import count

import numpy as np

from mri_kfcs.core import Array, InputError, log, log_note
from mri_kfcs.io.pulseq._fit import check_sequence_fits, readouts_to_test
from mri_kfcs.io.pulseq._prescription import Prescription
from mri_kfcs.io.pulseq._sequence import EVERY_PLAY, FIRST_PLAY, LAST_PLAY
from mri_kfcs.io.readouts._readouts import NOISE_FLAG, Load, Readout, flagged
from mri_kfcs.io.readouts._sequence_clock import SequenceClock


@dataclass(frozen=True)
class MatchedFile:
    """A file's readouts as the sequence has them, after the scanner's own noise scans."""

    heads: Array
    load: Load
    clock: SequenceClock
    notes: list[str]


def match_file(prescription: Prescription, heads: Array, load: Load, tests: bool) -> MatchedFile:
    """Describe a file's readouts by the sequence. If it `tests`, their samples must bear it out."""
    is_noise = flagged(heads, NOISE_FLAG)
    noise, rows = np.flatnonzero(is_noise), np.flatnonzero(~is_noise)
    stored_starts = np.cumsum([0, *heads["number_of_samples"][rows].astype(int)])
    played, play = _played_readouts(prescription, stored_starts)
    bounds = np.searchsorted(stored_starts, np.cumsum([0, *prescription.lengths[played]]))
    noise_heads = heads[noise]
    if not prescription.noise[played].any():
        noise_heads = _with_noise_dwell(prescription, noise_heads, noise < rows[0])

    def load_one(index: int) -> Readout:
        if (at := index - len(noise)) < 0:
            return replace(load(noise[[index]])[0], head=noise_heads[index])
        return prescription.readout(load(rows[bounds[at] : bounds[at + 1]]), played[at], play[at])

    notes = list(prescription.notes)
    if play[-1]:
        notes.append(f"the scanner played the sequence {play[-1] + 1} times")
    if tests:
        tested = np.flatnonzero(np.isin(played, readouts_to_test(prescription)) & (play == 0))
        readouts = [load_one(len(noise) + at) for at in tested.tolist()]
        notes += check_sequence_fits(prescription, played[tested], readouts) if readouts else []
    return MatchedFile(
        np.concatenate([noise_heads, prescription.heads(heads[rows[bounds[:-1]]], played, play)]),
        lambda indices: [load_one(index) for index in indices],
        _clock(prescription, played, play, len(noise)),
        notes,
    )


def _readouts_of_play(prescription: Prescription, is_first: bool, is_last: bool) -> Array:
    """Return a mask of the readouts that one of the scanner's plays of the sequence takes."""
    once = prescription.sequence.readouts["once"]
    return (
        (once == EVERY_PLAY) | (is_first & (once == FIRST_PLAY)) | (is_last & (once == LAST_PLAY))
    )


def _played_readouts(prescription: Prescription, stored_starts: Array) -> tuple[Array, Array]:
    """Find which of the sequence's readouts the file holds, and in which play each was taken.

    Its noise scans may be missing, since the scanner may have flagged them. `stored_starts` says
    where each of the file's readouts starts among the samples, and where the last one ends.
    """
    lengths = prescription.lengths
    for stored in (np.ones(len(lengths), bool), ~prescription.noise):
        repeated = lengths[stored & _readouts_of_play(prescription, False, False)].sum()
        further, left_over = divmod(stored_starts[-1] - lengths[stored].sum(), repeated or np.inf)
        if further < 0 or left_over or further >= len(stored_starts):
            continue
        by_play = [
            np.flatnonzero(stored & _readouts_of_play(prescription, play == 0, play == further))
            for play in range(int(further) + 1)
        ]
        played = np.concatenate(by_play)
        if np.isin(np.cumsum(lengths[played]), stored_starts).all():
            return played, np.repeat(np.arange(len(by_play)), [len(own) for own in by_play])
    raise _mismatch_error(stored_starts[-1], lengths.sum())


def _with_noise_dwell(prescription: Prescription, heads: Array, is_early: Array) -> Array:
    """Give the sequence's dwell time to its noise scans, which the scanner has flagged as such.

    Of the noise `heads` that are early, those are the last. Any before them are adjustments.
    """
    leading = np.arange(int(prescription.noise.argmin()))
    wanted = prescription.lengths[leading].sum()
    from_the_end = np.cumsum((heads["number_of_samples"] * is_early)[::-1])[::-1]
    if wanted and wanted in from_the_end:
        own = is_early & (from_the_end <= wanted)
        heads["sample_time_us"][own] = prescription.sequence.readouts["dwell_us"][0]
    return heads


def _clock(prescription: Prescription, played: Array, play: Array, before: int) -> SequenceClock:
    """Time the `played` readouts by the sequence, after so many others that come `before` them."""
    sequence = prescription.sequence
    own = sequence.readouts[played]
    has_trigger = (own["beat"] > 0) & ((play == 0) | (own["trigger_once"] == EVERY_PLAY))
    since_trigger = np.where(has_trigger, own["start_seconds"] - own["trigger_seconds"], np.nan)
    columns = (
        1000 * (own["start_seconds"] + play * sequence.repeated_seconds),
        1000 * since_trigger,
        own["stretch"] + play * (own["stretch"].max() + 1),
    )
    return SequenceClock(*(np.pad(column, (before, 0), "edge") for column in columns))


def _mismatch_error(samples: int, played: int) -> InputError:
    """Make the error for a scan of so many `samples`, whose sequence has `played` others."""
    return InputError(
        f"the scan has {samples:,} samples a coil where the sequence plays {played:,}, or has "
        "them in other readouts; pass the .seq that was played"
    )


class StreamMatcher:
    """Follows a sequence through the readouts of a live scan, however often it is played.

    If it `tests`, the first readouts must bear the sequence out, or else there is a warning.
    """

    def __init__(self, prescription: Prescription, tests: bool) -> None:
        self._prescription, self._noise_samples = prescription, 0
        self._order = self._readouts_in_order()
        self._due: tuple[int, int] | None = None  # the sequence's readout, and the play
        self._parts: list[Readout] = []
        self._to_test = readouts_to_test(prescription) if tests else np.zeros(0, int)
        self._tested: list[Readout] = []

    def take(self, readout: Readout) -> Readout | None:
        """Take a scanner's readout, and return the sequence's readout if that is now whole."""
        if flagged(readout.head, NOISE_FLAG):
            return self._noise_scan(readout)
        played, play = self._due = self._due or next(self._order)
        self._parts.append(readout)
        lengths = self._prescription.lengths
        held = sum(part.data.shape[1] for part in self._parts)
        if held > lengths[played]:
            raise _mismatch_error(lengths[:played].sum() + held, lengths[: played + 1].sum())
        if held < lengths[played]:
            return None
        whole = self._prescription.readout(self._parts, played, play)
        self._parts, self._due = [], None
        if len(self._tested) < len(self._to_test) and played == self._to_test[len(self._tested)]:
            self._test_with(whole)
        return whole

    def _noise_scan(self, readout: Readout) -> Readout:
        """Count a flagged noise scan, and give it the dwell time of the sequence's own."""
        prescription, length = self._prescription, readout.data.shape[1]
        self._noise_samples += length
        alike = prescription.sequence.readouts[
            prescription.noise & (prescription.lengths == length)
        ]
        if not len(alike):
            return readout
        head = np.array(readout.head)
        head["sample_time_us"] = alike["dwell_us"][0]
        return replace(readout, head=head[()])

    def _readouts_in_order(self) -> Iterator[tuple[int, int]]:
        """Yield each readout that is due, and its play. It starts at the first that is not flagged.

        The sequence's noise scans are passed over if the scanner flagged just as many samples.
        """
        prescription = self._prescription
        leading_samples = prescription.lengths[: prescription.noise.argmin()].sum()
        sent = ~(prescription.noise & (self._noise_samples == leading_samples))
        yield from ((played, 0) for played in np.flatnonzero(sent).tolist())
        repeated = np.flatnonzero(sent & _readouts_of_play(prescription, False, False)).tolist()
        if not repeated or (prescription.sequence.readouts["once"][sent] == LAST_PLAY).any():
            raise InputError(
                "the scan goes on after the readouts that the .seq labels ONCE, which cannot be "
                "followed live; reconstruct it from a file"
            )
        for play in count(1):
            yield from ((played, play) for played in repeated)

    def _test_with(self, readout: Readout) -> None:
        """Keep a readout for the test of the sequence, and run that once it has them all."""
        self._tested.append(readout)
        if len(self._tested) < len(self._to_test):
            return
        try:
            for doubt in check_sequence_fits(self._prescription, self._to_test, self._tested):
                log_note(doubt)
        except InputError as error:  # a scan that is under way cannot be had again
            log.warning("%s", error)
        self._to_test, self._tested = self._to_test[:0], []
