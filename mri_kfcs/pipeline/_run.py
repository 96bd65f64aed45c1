"""One reconstruction, from opening its input to publishing its result."""

from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import Any, Self

from tqdm import tqdm

from mri_kfcs.core import say
from mri_kfcs.io import open_scan
from mri_kfcs.kernels import use_threads
from mri_kfcs.pipeline._hold_out import HeldOut
from mri_kfcs.pipeline._options import Options
from mri_kfcs.pipeline._resumable import ResumableOutput
from mri_kfcs.pipeline._series import Series, Step
from mri_kfcs.results import FrameWriter, Result


class _InMemory(FrameWriter):
    def __init__(self, series: Series, slices: int, frames: int) -> None:
        super().__init__({}, slices, frames)
        self._series = series

    def store_steps(self, steps: list[Step]) -> None:
        for step in steps:
            self.append(*step)

    def finish(self) -> Result:
        return Result(self.store | self._series.extras(), self._series.attributes())


class Run:
    """Enter it, iterate to the end, then call `finish`. Leaving earlier publishes nothing."""

    def __init__(
        self,
        source: Any,
        options: Options,
        output: Path | None = None,
        overwrite: bool = False,
        resume: bool = False,
    ) -> None:
        self._source, self._options = source, options
        self._output, self._overwrite, self._resume = output, overwrite, resume

    def __enter__(self) -> Self:
        with ExitStack() as stack:
            scan = stack.enter_context(open_scan(self._source, self._options.reading))
            if self._options.hold_out:
                scan = HeldOut(scan, self._options.hold_out)
            self.info, self._series = scan.info, Series(scan, self._options)
            stack.callback(self._series.close)
            self.total = scan.info.slices * scan.info.frames
            self._sink: _InMemory | ResumableOutput
            if self._output is None:
                self._sink = _InMemory(self._series, scan.info.slices, scan.info.frames)
            else:
                self._sink = ResumableOutput(self._output, self._series, scan.info)
                stack.push(self._sink.close)
                self._sink.open(self._source, self._options, self._overwrite, self._resume)
            self.solved: float = self.done
            self.was_finished = self.done == self.total
            for note in scan.info.notes:
                say(note)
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
        while self.done < self.total:
            advancing = self._series.advance()
            try:
                while True:
                    with use_threads(self._options.threads):
                        self.solved = self.done + next(advancing)
                    yield []
            except StopIteration as end:
                self._sink.store_steps(end.value)
                self.solved = self.done
                yield end.value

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
