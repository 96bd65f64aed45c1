"""One reconstruction of a stored scan, from opening its input to publishing its result."""

from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import replace
from itertools import chain
from pathlib import Path
from typing import Any, Self

from tqdm import tqdm

from mri_kfcs.core import log, log_note, without_repeated_warnings
from mri_kfcs.execution import Executor, InProcess, Outcome, Processes, with_threads
from mri_kfcs.io import open_scan
from mri_kfcs.kernels import use_threads
from mri_kfcs.pipeline._build import AnyPipeline
from mri_kfcs.pipeline._collector import Collector
from mri_kfcs.pipeline._hold_out import HeldOut
from mri_kfcs.pipeline._jobs import Finished
from mri_kfcs.pipeline._options import Options
from mri_kfcs.pipeline._plan import Plan
from mri_kfcs.pipeline._records import Step
from mri_kfcs.pipeline._series import note_uncorrected_field
from mri_kfcs.pipeline._sinks import FileSink, MemorySink
from mri_kfcs.results import Result


class Run:
    """Enter it, iterate to the end, then call `finish`. Leaving earlier publishes nothing.

    Its jobs go to the `executor`, if one is given; otherwise to this machine's cores.
    """

    def __init__(
        self,
        source: Any,
        options: Options,
        output: Path | None = None,
        overwrite: bool = False,
        resume: bool = False,
        executor: Executor | None = None,
        says_notes: bool = True,
    ) -> None:
        self._says_notes = says_notes  # on how the scan is read
        self._source, self._options, self._executor = source, options, executor
        self._output, self._overwrite, self._resume = output, overwrite, resume
        self._pipeline: AnyPipeline | None = None  # of a series that is being stepped here

    def __enter__(self) -> Self:
        with ExitStack() as stack:
            scan = stack.enter_context(open_scan(self._source, self._options.reading))
            if self._options.hold_out:
                scan = HeldOut(scan, self._options.hold_out)
            self._plan = Plan(scan, self._options)
            self._collector = Collector(scan, self._options, self._plan)
            self.info = replace(scan.info, frames=self._plan.frames)
            self.total = self.info.slices * self.info.frames
            self._sink = self._open_sink(stack)
            self.solved: float = self.done  # with the work on unfinished jobs, in frames
            self.was_finished = self.done == self.total
            if self._says_notes:
                for note in scan.info.notes:
                    log_note(note)
                note_uncorrected_field(self._options, scan.info.timed)
            self._plan.note_short_series()
            stack.enter_context(without_repeated_warnings())
            self._stack = stack.pop_all()
        return self

    def __exit__(self, *error: Any) -> None:
        self._stack.__exit__(*error)

    @property
    def done(self) -> int:
        """The number of frames that have been taken, over all series."""
        return self._collector.progress.done

    def __iter__(self) -> Iterator[list[Step]]:
        """Yield what has become known of frames, which is nothing while a job is being solved.

        The run may be left at any turn.
        """
        for news in self._work():
            if isinstance(news, Finished):
                steps = self._collector.take(news)
                self._sink.store(steps, self._pipeline)
                self.solved = max(self.solved, self.done)
                yield steps
            else:
                self.solved = max(self.solved, self.done + news)
                yield []

    def finish(self) -> Result:
        """Publish the result, once the run has been iterated to its end."""
        return self._sink.finish()

    def complete(self, progress: bool = False) -> Result:
        """Enter, iterate and finish, with a `progress` bar if standard error is a terminal."""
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

    def _open_sink(self, stack: ExitStack) -> MemorySink | FileSink:
        """Open the place where frames go, and take up an interrupted run if that is asked for."""
        if self._output is None:
            return MemorySink(self._collector, self.info)
        sink = FileSink(self._output, self._collector, self._plan, self.info)
        stack.push(sink.close)
        self._pipeline = sink.open(self._source, self._options, self._overwrite, self._resume)
        return sink

    def _work(self) -> Iterator[Finished | float]:
        """Yield what the jobs finish, in order, and meanwhile how many frames are under way."""
        while self.done < self.total:
            series, time = divmod(self.done, self.info.frames)
            if self._plan.is_live and (time or not self._is_shared(series)):
                yield from self._step_series(series, time)
            else:
                yield from self._run_jobs(series, time)

    def _is_shared(self, series: int) -> bool:
        """Tell whether the jobs from this series on go to workers."""
        if self._executor:
            return self._plan.can_be_shared(series)
        return self._plan.is_worth_workers(series)

    def _step_series(self, series: int, first: int) -> Iterator[Finished]:
        """Reconstruct a live series from frame `first` on in this process, yielding each frame."""
        job = self._plan.whole_series(series)
        if self._pipeline is None:
            with use_threads(self._options.threads):
                self._pipeline = job.start()
        for finished in job.steps(self._pipeline, first):
            if finished.record is not None:
                self._pipeline = None
            yield finished

    def _run_jobs(self, series: int, first: int) -> Iterator[Finished | float]:
        """Run all the jobs that are left. The images do not depend on who does the work."""
        for _ in with_threads(self._plan.find_gating(), self._options.threads):
            yield 0.0
        jobs = self._plan.jobs(series, first)
        job = next(jobs)
        is_alone = series == self.info.slices - 1 and job.span.frames.stop == job.span.total
        executor = self._choose_executor(self._is_shared(series) and not is_alone)
        tasks = chain([job], jobs)
        if not isinstance(executor, InProcess):
            tasks = (task.packed() for task in tasks)  # type: ignore[assignment]
        for news in executor.run(tasks):
            yield news.unwrap() if isinstance(news, Outcome) else news

    def _choose_executor(self, shared: bool) -> Executor:
        """Return this process, or if the work is `shared` the given executor or new processes."""
        threads = self._options.threads
        if not shared:
            return InProcess(threads)
        if self._executor:
            return self._executor
        workers = self._stack.enter_context(Processes(threads, may_fork=True))
        try:
            workers.start()
        except OSError as error:
            log.info("no worker can be started (%s), so this process does all the work", error)
            return InProcess(threads)
        return workers
