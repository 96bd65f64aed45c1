"""One client's readouts, as frames: at once if the scan is real-time, or at its end if gated."""

from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from mri_kfcs.core import InputError, log, log_note
from mri_kfcs.io._options import ReadOptions
from mri_kfcs.io.pulseq._matching import StreamMatcher
from mri_kfcs.io.pulseq._prescription import Prescription
from mri_kfcs.io.pulseq._sequence import read_sequence
from mri_kfcs.io.readouts._ecg import Waveform
from mri_kfcs.io.readouts._mrd_header import parse_header
from mri_kfcs.io.readouts._readout_scan import ReadoutScan
from mri_kfcs.io.readouts._readouts import (
    CONTRAST_COUNTERS,
    IMAGE,
    KINDS,
    Readout,
    classify,
    counter,
)
from mri_kfcs.io.readouts._timeline import retrospective_phases
from mri_kfcs.io.streams._limits import (
    MAX_GAP,
    MAX_KEPT_BYTES,
    bytes_of,
    check_held,
    check_series,
)
from mri_kfcs.io.streams._live_scan import LiveScan, ReadyFrame, check_one_plane


class ReadoutStream:
    """Takes the messages of a scan with this XML header, and yields its frames as they are ready.

    A segmented cine has no frame before its last beat, nor has a series of echoes or inversion
    times. So those are held, and then read as a file is.
    """

    def __init__(self, xml: bytes, options: ReadOptions) -> None:
        self._xml, self._options = xml, options
        self.header = parse_header(xml)
        self._matcher, prescribed = None, None
        has_all_frames_open = options.time in CONTRAST_COUNTERS
        self._is_held = has_all_frames_open or retrospective_phases(self.header, options) > 1
        if path := options.sequence:
            prescription = Prescription(read_sequence(path), self.header)
            self._matcher = StreamMatcher(prescription, tests=not options.trust_kspace)
            self._is_held |= prescription.is_segmented_cine
            for note in () if self._is_held else prescription.notes:
                log_note(note)
            prescribed = replace(prescription.protocol, parameters=self.header.parameters)
        self._live = LiveScan(xml, options, prescribed)
        # Every message so far, for as long as the scan is held or may yet have to be.
        self._messages: list[Readout | Waveform] | None = []
        self._message_bytes = 0
        self._first_head: Any = None  # of the imaging readouts

    def add(self, message: Readout | Waveform) -> Iterator[ReadyFrame]:
        """Take the next readout or stretch of the ECG, and yield the frames that it completes."""
        self._keep(message)
        if isinstance(message, Waveform):
            return
        if (readout := self._matcher.take(message) if self._matcher else message) is None:
            return
        kind = KINDS[classify(readout.head)]
        if kind == IMAGE:
            self._first_head = readout.head if self._first_head is None else self._first_head
            check_one_plane(readout.head, self._first_head)
        if not self._is_held:
            yield from self._live.add(readout, kind)
            if self._live.is_segmented:
                self._hold_from_now()

    def finish(self) -> Iterator[ReadyFrame]:
        """End the scan, and yield the frames that are left."""
        if not self._is_held:
            yield from self._live.finish()
        elif self._first_head is not None:
            scan = self._read_held_scan()
            for series, time in np.ndindex(scan.info.slices, scan.info.frames):
                yield ReadyFrame(scan, series, time, scan.last_head(series, time))

    def _keep(self, message: Readout | Waveform) -> None:
        """Keep a message if the scan is held, or while a small cine is still in doubt."""
        self._message_bytes += bytes_of(message)
        if self._is_held:
            check_held(self._message_bytes)
        elif self._message_bytes > MAX_KEPT_BYTES or not self._live.may_be_segmented:
            self._messages = None
        if self._messages is not None:
            self._messages.append(message)

    def _hold_from_now(self) -> None:
        """Stop answering live, since the scan has proved to be a segmented cine."""
        if self._messages is None:
            raise InputError(
                f"this cine proves to be segmented only after {MAX_KEPT_BYTES:,} bytes; "
                "reconstruct it from a file"
            )
        if self._live.has_begun:
            log.warning("the cine proves to be segmented; its images are sent again when it ends")
        self._is_held = True

    def _read_held_scan(self) -> ReadoutScan:
        """Open the held messages as the file that they would have made."""
        assert self._messages is not None
        readouts = [message for message in self._messages if isinstance(message, Readout)]
        waveforms = [message for message in self._messages if isinstance(message, Waveform)]
        heads = np.array([readout.head for readout in readouts])
        has_sets = np.ptp(counter(heads, "set")) and self._options.time != "set"
        scan = ReadoutScan(
            "MRD stream",
            heads,
            lambda rows: [readouts[row] for row in rows],
            partial(parse_header, self._xml),
            self._options if has_sets else replace(self._options, venc=None),  # it serves any scan
            ExitStack(),
            waveforms=lambda: waveforms,
        )
        info = scan.info
        if info.slab:
            raise InputError(
                "3-D encoding is not supported live; reconstruct this scan from a file"
            )
        check_series(info.slices, info)
        if info.frames > MAX_GAP + len(readouts) // info.slices:
            raise InputError("most frames of this cine are empty; reconstruct it from a file")
        scan.info = replace(info, noise_std=self._options.noise_std)
        for note in info.notes:
            log_note(note)
        return scan
