"""Where the frames of a run go: into memory, or into a file that survives an interruption."""

import time
from collections.abc import Iterable
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from mri_kfcs.core import InputError, __version__, log, naming_file
from mri_kfcs.io import ScanInfo, check_hdf5_name, check_output, failed_write_error, input_files
from mri_kfcs.pipeline._build import AnyPipeline, build_pipeline
from mri_kfcs.pipeline._collector import Collector, Progress
from mri_kfcs.pipeline._identity import describe_change, fingerprint, has_other_code
from mri_kfcs.pipeline._options import Options
from mri_kfcs.pipeline._plan import Plan
from mri_kfcs.pipeline._records import Record, Step
from mri_kfcs.results import CannotSave, FrameWriter, Result, Snapshot, Spool, load_result

CHECKPOINT_SECONDS = 2.0


class MemorySink:
    """Keeps the frames of a run in arrays."""

    def __init__(self, collector: Collector, info: ScanInfo) -> None:
        self._collector, self._info = collector, info
        self._writer = FrameWriter({}, info.slices, info.frames)

    def store(self, steps: list[Step], pipeline: AnyPipeline | None) -> None:
        """Keep what has become known of frames."""
        for step in steps:
            self._writer.append(*step)

    def finish(self) -> Result:
        """Return the result of a run that has ended."""
        arrays = self._writer.store
        if self._info.restack:
            arrays = _write_slices({}, self._collector.restacked(self._read), self._info)
        return Result(arrays | self._collector.extras(), self._collector.attributes())

    def _read(self, series: int, time: int) -> Record:
        """Return what was kept of one frame."""
        return {name: values[series, time] for name, values in self._writer.store.items()}


class FileSink:
    """Spools the frames of a run to disk with checkpoints, and holds the rules of --resume."""

    def __init__(self, path: Path, collector: Collector, plan: Plan, info: ScanInfo) -> None:
        self._path, self._collector, self._plan, self._info = path, collector, plan, info
        self._spool: Spool | None = None
        self._background = ThreadPoolExecutor(1)  # for what waits on the disk
        self._saving: Future[None] | None = None
        self._next_checkpoint = 0.0  # by the monotonic clock
        self._unwritten: Snapshot | None = None  # of the last frame of a method that may fail
        self._has_work = False

    def open(
        self, source: Any, options: Options, overwrite: bool, resume: bool
    ) -> AnyPipeline | None:
        """Start afresh, carry on from a checkpoint, or find that there is nothing left to do.

        Return the restored pipeline, if the interrupted run was in the middle of a live series.
        """
        path, inputs = self._path, input_files(source, options.reading)
        check_hdf5_name(path, "name it .h5, and make other formats from that by `mri-kfcs export`")
        check_output(path, overwrite or resume, inputs)
        spool = self._spool = Spool(path, self._info.slices, self._info.frames)
        self._overwrite, self._options = overwrite, options
        self._fingerprint = self._background.submit(fingerprint, source, options)
        with naming_file(path):
            if resume and self._is_finished(spool):
                log.info("%s is already finished", path)
                self._collector.progress.done = self._info.slices * self._info.frames
                spool.clear()
                return None
            saved = self._usable_checkpoint(spool) if resume else None
            pipeline = self._restore(spool, saved) if saved else None
        check_output(path, self._overwrite, inputs)  # another run may have finished meanwhile
        if not saved:
            if not resume and spool.checkpoint.exists():
                log.info("starting afresh; --resume would have carried on the interrupted run")
            spool.clear()
        self._has_work = True
        return pipeline

    def store(self, steps: list[Step], pipeline: AnyPipeline | None) -> None:
        """Spool what has become known of frames, and take a checkpoint if one is due.

        That is after each job that solves frames together, and now and then in a live series,
        whose `pipeline` is saved too.
        """
        assert self._spool
        after_each = not self._plan.is_live
        try:
            for step in steps:
                self._spool.append(*step)
            if self._saving is not None and (after_each or self._saving.done()):
                self._saving.result()
                self._saving = None
        except OSError as error:
            raise failed_write_error(self._path, error, " with --resume") from None
        unfinished = self._collector.progress.done < self._info.slices * self._info.frames
        is_free = not self._saving and self._fingerprint.done()  # a large input takes a while
        is_due = unfinished and is_free and time.monotonic() >= self._next_checkpoint
        self._unwritten = None
        if after_each or is_due:
            self._saving = self._background.submit(self._write, self._snapshot(pipeline))
            self._next_checkpoint = time.monotonic() + CHECKPOINT_SECONDS
        elif unfinished and self._options.can.may_fail:
            self._unwritten = self._snapshot(pipeline)

    def finish(self) -> Result:
        """Build the result file of a run that has ended, and open it."""
        assert self._spool
        self._background.shutdown()
        if self._has_work:
            attributes = self._collector.attributes() | self._fingerprint.result()
            fill = self._fill_with_slices if self._info.restack else None
            try:
                self._spool.publish(self._collector.extras(), attributes, fill)
            except (OSError, RuntimeError) as error:
                raise failed_write_error(self._path, error, " with --resume") from None
        return load_result(self._path)

    def close(self, error_type: type[BaseException] | None, *_: Any) -> None:
        """Release the output. The work is kept for --resume, unless the input was at fault."""
        self._background.shutdown()
        if self._unwritten is not None:
            with suppress(OSError):  # the last checkpoint still stands
                self._write(self._unwritten)
        if self._spool is not None:
            bad_input = error_type is not None and issubclass(error_type, InputError)
            self._spool.close(keep=not (self._has_work and bad_input))

    def _is_finished(self, spool: Spool) -> bool:
        """Tell whether the output is this very run's result, and refuse to replace another."""
        if not self._path.exists():
            return False
        may_replace = self._overwrite or spool.checkpoint.exists()
        try:
            earlier, now = load_result(self._path).attributes, self._fingerprint.result()
        except InputError:
            if may_replace:
                return False
            raise InputError(
                "the output exists and is not a result; pass --overwrite to replace it"
            ) from None
        changed = describe_change(earlier, now)
        if not changed and has_other_code(earlier, now):
            changed = f"other code of {self._options.method}"
        if changed and not may_replace:
            raise InputError(f"this result was made with {changed}; pass --overwrite to replace it")
        return not changed

    def _usable_checkpoint(self, spool: Spool) -> Snapshot | None:
        """Read the checkpoint, if there is one that this run can carry on from."""
        if not spool.checkpoint.exists():
            return None
        try:
            saved = Snapshot.read(spool.checkpoint)
            changed = describe_change(saved.get("identity"), self._fingerprint.result())
            same_version = saved.get("version") == __version__
        except InputError:
            changed, same_version = None, False
        if changed and not self._overwrite:
            raise InputError(
                f"the interrupted run had {changed}; leave out --resume to start afresh"
            )
        if same_version and not changed and spool.holds(saved.get("sizes")):
            return saved
        cause = f"had {changed}" if changed else "cannot be used"
        log.warning("the interrupted run %s; starting afresh", cause)
        return None

    def _restore(self, spool: Spool, saved: Snapshot) -> AnyPipeline | None:
        """Take up a checkpoint's progress, and return its live pipeline if it has one."""
        spool.layout = saved.get("layout")
        self._overwrite |= saved.get("overwrite")
        progress = self._collector.progress = saved.get("progress")
        if obstacle := saved.get("obstacle"):
            log.warning(
                "the state of %s could not be saved, as %s; slice %d starts again",
                self._options.method,
                obstacle,
                progress.done // self._info.frames,
            )
        if progress.done and has_other_code(saved.get("identity"), self._fingerprint.result()):
            log.warning(
                "the code of %s has changed since the first %d frame(s) were made, and they are "
                "kept; leave out --resume to make them again",
                self._options.method,
                progress.done,
            )
        log.info("resuming after %d frame(s)", progress.done)
        if not (grids := saved.get("grids")):
            return None
        job = self._plan.whole_series(progress.done // self._info.frames)
        fresh = build_pipeline(job.options, job.series)
        fresh.restart_methods(grids)
        return saved.get("pipeline", fresh)

    def _snapshot(self, pipeline: AnyPipeline | None) -> Snapshot:
        """Copy the run's state as it is now, so that it can be written while the run goes on.

        If a user's method holds what cannot be saved, it is the state before the method's series.
        """
        progress = self._collector.progress
        try:
            return self._snapshot_at(progress, pipeline)
        except CannotSave as obstacle:
            start = progress.done - progress.done % self._info.frames
            return self._snapshot_at(
                replace(progress, done=start, final=start), None, str(obstacle)
            )

    def _snapshot_at(
        self, progress: Progress, pipeline: AnyPipeline | None, obstacle: str = ""
    ) -> Snapshot:
        """Copy all that is needed to carry on from this `progress`."""
        assert self._spool
        return Snapshot.of(
            {
                "identity": self._fingerprint.result(),
                "version": __version__,
                "overwrite": self._overwrite,
                "layout": self._spool.layout,
                "sizes": self._spool.sizes(progress.final),
                "progress": progress,
                "grids": pipeline and pipeline.method_grids(),
                "pipeline": pipeline,
                "obstacle": obstacle,
            }
        )

    def _write(self, snapshot: Snapshot) -> None:
        """Make a snapshot the checkpoint, once the frames that it counts on are on the disk."""
        assert self._spool
        self._spool.sync()
        snapshot.write(self._spool.checkpoint)

    def _fill_with_slices(self, file: Any) -> None:
        """Fill the result file with the slices of a volume, from its spooled planes."""
        assert self._spool
        _write_slices(file, self._collector.restacked(self._spool.read), self._info)


def _write_slices(store: Any, steps: Iterable[Step], info: ScanInfo) -> Any:
    """Write a volume's restacked slices into `store`, a dict or an HDF5 file, and return that."""
    assert info.restack
    writer = FrameWriter(store, len(info.restack.wanted), info.frames)
    for step in steps:
        writer.append(*step)
    return store
