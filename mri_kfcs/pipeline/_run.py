"""One reconstruction, from opening its input to publishing its result."""

import logging
import re
import threading
from collections import Counter
from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import Any, Self

from tqdm import tqdm

from mri_kfcs.core import log, say
from mri_kfcs.io import ScanInfo, open_scan
from mri_kfcs.pipeline._hold_out import HeldOut
from mri_kfcs.pipeline._options import Options
from mri_kfcs.pipeline._records import Step
from mri_kfcs.pipeline._resumable import ResumableOutput
from mri_kfcs.pipeline._series import Series
from mri_kfcs.pipeline._workers import Workers
from mri_kfcs.results import FrameWriter, Result


class _InMemory(FrameWriter):
    def __init__(self, series: Series, info: ScanInfo) -> None:
        super().__init__({}, info.slices, info.frames)
        self._series, self._info = series, info

    def store_steps(self, steps: list[Step]) -> None:
        for step in steps:
            self.append(*step)

    def finish(self) -> Result:
        planes, writer = self.store, self
        if restack := self._info.restack:
            writer = _InMemory(self._series, replace(self._info, slices=len(restack.wanted)))
            writer.store_steps(
                list(self._series.restacked(lambda *at: {k: v[at] for k, v in planes.items()}))
            )
        return Result(writer.store | self._series.extras(), self._series.attributes())


class _SaidOnce(logging.Filter):
    """What each slice or window finds for itself is said once; if of one frame, a few times."""

    def __init__(self) -> None:
        self._thread, self._said = threading.get_ident(), Counter[str]()

    def filter(self, record: logging.LogRecord) -> bool:
        text = re.sub(r"[0-9.-]+", "", record.getMessage())
        if record.thread != self._thread or record.levelno < logging.WARNING or "empty" in text:
            return True
        self._said[text] += 1
        return self._said[text] <= (5 if text.startswith("frame") and "later" not in text else 1)


class Run:
    """Enter it, iterate to the end, then call `finish`. Leaving earlier publishes nothing."""

    def __init__(
        self,
        source: Any,
        options: Options,
        output: Path | None = None,
        overwrite: bool = False,
        resume: bool = False,
        workers: Workers | None = None,
    ) -> None:
        self._source, self._options, self._workers = source, options, workers
        self._output, self._overwrite, self._resume = output, overwrite, resume

    def __enter__(self) -> Self:
        with ExitStack() as stack:
            scan = stack.enter_context(open_scan(self._source, self._options.reading))
            if self._options.hold_out:
                scan = HeldOut(scan, self._options.hold_out)
            self._series = Series(scan, self._options, self._workers)
            stack.callback(self._series.close)
            self.info = replace(scan.info, frames=self._series.frames)
            self.total = self.info.slices * self.info.frames
            self._sink: _InMemory | ResumableOutput
            if self._output is None:
                self._sink = _InMemory(self._series, self.info)
            else:
                self._sink = ResumableOutput(self._output, self._series, self.info)
                stack.push(self._sink.close)
                self._sink.open(self._source, self._options, self._overwrite, self._resume)
            self.solved: float = self.done
            self.was_finished = self.done == self.total
            for note in scan.info.notes:
                say(note)
            log.addFilter(once := _SaidOnce())
            stack.callback(log.removeFilter, once)
            self._stack = stack.pop_all()
        return self

    def __exit__(self, *error: Any) -> None:
        self._stack.__exit__(*error)

    @property
    def done(self) -> int:
        return self._series.progress.done

    def __iter__(self) -> Iterator[list[Step]]:
        """What has become known of frames, which is nothing while a window is being solved.

        `solved` then counts that work too, in frames. The run may be left at any turn.
        """
        for steps in self._series:
            if isinstance(steps, list):
                self._sink.store_steps(steps)
            self.solved = max(self.solved, self.done + (0 if isinstance(steps, list) else steps))
            yield steps if isinstance(steps, list) else []

    def finish(self) -> Result:
        return self._sink.finish()

    def complete(self, progress: bool = False) -> Result:
        """All of the above. The progress bar shows only on a terminal."""
        with self:
            with tqdm(
                desc=self._options.method,
                total=self.total,
                leave=False,
                initial=self.done,
                disable=None if progress else True,
                bar_format="{l_bar}{bar}| {n:.0f}/{total} frames [{elapsed}<{remaining}]",
            ) as bar:
                for _ in self:
                    bar.update(max(self.solved - bar.n, 0))
            return self.finish()
