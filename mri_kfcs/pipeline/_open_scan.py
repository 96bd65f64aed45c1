"""A stored scan for a script: its calibrated frames go out, and the script's images come back."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from mri_kfcs.core import Geometry, InputError, Shape, Work, check_setting, log_note, run_work
from mri_kfcs.filters import (
    Capabilities,
    Estimate,
    FullMethod,
    Measurement,
    MethodEntry,
    Solution,
    Window,
    for_user,
    from_user,
    one_for_each,
    place_of,
    unfolding_for,
)
from mri_kfcs.io import Scan, open_scan
from mri_kfcs.kernels import use_threads
from mri_kfcs.pipeline._options import Options
from mri_kfcs.pipeline._pipeline import Pipeline
from mri_kfcs.pipeline._plan import Plan
from mri_kfcs.pipeline._run import Run
from mri_kfcs.pipeline._series import note_uncorrected_field
from mri_kfcs.results import Result

Images = ArrayLike | Sequence[Any]


@dataclass(frozen=True)
class Info:
    """The sizes of an open scan.

    Attributes
    ----------
    format : str
        The format of its file.
    slices : int
        The number of series: each slice, flow encoding and echo counts. A Cartesian volume that is
        undersampled along kz has one for each pixel along the readout, whose images are (z, y).
    frames : int
        The number of frames in the longest series, or of phases in a cine.
    coils : int
        The number of receive coils, before any compression.
    image_shape : (int, int)
        The size (y, x) of a series' images, once they are cropped to the field of view.
    geometry
        As a `Result` has it.
    """

    format: str
    slices: int
    frames: int
    coils: int
    image_shape: Shape
    geometry: Geometry


class OpenScan:
    """A scan that `open_scan` has opened.

    Attributes
    ----------
    info : Info
        Its sizes.
    """

    def __init__(self, source: Any, scan: Scan, options: Options) -> None:
        self._source, self._options = source, options
        self._plan: Plan | None = Plan(scan, options)
        self._is_gated = False
        own = scan.info
        self.info = Info(
            own.format, own.slices, self._plan.frames, own.coils, own.image_shape, own.geometry
        )

    def measurements(self, slice: int = 0) -> list[Measurement]:
        """Return every frame of one slice, calibrated from the whole series.

        They stay usable after the scan is closed.

        Parameters
        ----------
        slice : int
            Which of the ``info.slices``, counted from 0.

        Returns
        -------
        list of Measurement
            One for each frame, or for each phase of a cine.
        """
        if self._plan is None:
            raise InputError("the scan is closed; ask for its measurements inside the with block")
        index = check_setting("slice", slice, int, {"least": 0, "most": self.info.slices - 1})
        with use_threads(self._options.threads):
            if not self._is_gated:
                run_work(self._plan.find_gating())
                self._is_gated = True
            job = next(self._plan.jobs(index, 0))
            pipeline = replace(job, series=replace(job.series, flow=None)).start()
            assert isinstance(pipeline, Pipeline)
            window, _ = run_work(pipeline.measure(job.read, job.span, job.gating))
        return [for_user(measurement, unfolding_for(measurement)) for measurement in window]

    def result(self, images: Images) -> Result:
        """Finish your images as a method's are, and score them if the scan has a truth.

        They are checked against their samples, put in the input's scale and cropped to its field
        of view. A flow scan gets its velocity, and a volume's planes are stacked.

        Parameters
        ----------
        images : array_like or sequence
            An image or an `Estimate` for each measurement, as `Method.step` returns one. If the
            scan has several slices, a sequence of those for each.

        Returns
        -------
        Result
            It is in memory, and `Result.save` writes it.
        """
        by_slice = [images] if self.info.slices == 1 else _for_each_slice(images, self.info.slices)
        options = replace(self._options, entry=_GivenImagesEntry(dict(enumerate(by_slice))))
        return Run(self._source, options, says_notes=False).complete()


def _for_each_slice(images: Any, slices: int) -> Sequence[Any]:
    """Return the images of each slice, or refuse what can only be those of one."""
    is_one_slice = isinstance(images, np.ndarray) and images.ndim < 4
    if is_one_slice or not hasattr(images, "__len__") or len(images) != slices:
        raise InputError(
            f"the scan has {slices} slices; give the images of each, or open it with slice=N"
        )
    return images


@contextmanager
def opened(source: Any, threads: int | None, given: Mapping[str, Any]) -> Iterator[OpenScan]:
    """Yield a scan that is read and calibrated as the `given` settings say."""
    options = Options.parse(_GivenImagesEntry({}), threads, {**given, "offline": True})
    with open_scan(source, options.reading) as scan:
        for note in scan.info.notes:
            log_note(note)
        note_uncorrected_field(options, scan.info.timed)
        handle = OpenScan(source, scan, options)
        try:
            yield handle
        finally:
            handle._plan = None


class _GivenImages(FullMethod):
    """A method whose images have been made already, for each series by its number."""

    def __init__(self, images: Mapping[int, Any]) -> None:
        self._images = images

    def solve(self, measurements: Window) -> Work[Solution]:
        """Check the images that were given for these frames, and return them."""
        yield 0
        full = list(measurements)
        if full[0].series not in self._images:
            raise InputError("velocity needs the images of both flow sets; leave out slice=N")
        estimates: list[Estimate] = []
        images = one_for_each(self._images[full[0].series], full)
        for image, measurement in zip(images, full, strict=True):
            try:
                estimates.append(from_user(image, measurement, unfolding_for(measurement)))
            except InputError as error:
                raise InputError(f"{place_of(measurement)}: {error}") from None
        return Solution(estimates, full)


class _GivenImagesEntry(MethodEntry):
    """The entry under which a script's images go through the pipeline."""

    name = "script"

    def __init__(self, images: Mapping[int, Any]) -> None:
        self._images = images

    @property
    def can(self) -> Capabilities:
        return Capabilities(step=False, solve_windows=True, take_whole_series=True, may_fail=True)

    def start(self, shape: Shape, settings: Any) -> FullMethod:
        return _GivenImages(self._images)
