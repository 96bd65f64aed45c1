"""The one way in which every front end builds the pipeline of a series."""

from dataclasses import replace
from typing import Any

from mri_kfcs.core import Array, Shape, Work, scale_progress
from mri_kfcs.filters import Estimate
from mri_kfcs.flow import FlowSolver
from mri_kfcs.gating import Gating, RealTimeSeries
from mri_kfcs.pipeline._options import Options
from mri_kfcs.pipeline._pipeline import Pipeline
from mri_kfcs.pipeline._series import FlowSet, Read, Series, SortedFrame
from mri_kfcs.pipeline._velocity import VelocityStage, velocity_of
from mri_kfcs.pipeline._windows import Span


class PhaseContrastPipeline:
    """Reconstructs a flow-encoded set and the first set each by itself, and subtracts their phases.

    It stands in for a `Pipeline` where the method cannot share one image between the sets.
    """

    def __init__(self, options: Options, series: Series, flow: FlowSet) -> None:
        self._flow_set = flow
        self.encoded = Pipeline(options, replace(series, flow=None))
        self.first = Pipeline(options, replace(series, flow=None, number=flow.first_set))
        framing = self.encoded.finisher.framing
        self.flow = FlowSolver(
            None if flow.concomitant is None else framing.nearest(flow.concomitant)
        )

    @property
    def working_grid(self) -> Shape:
        return self.encoded.working_grid

    def survey(self, read: Read, total: int) -> None:
        self.first.survey(lambda time: _first_set(read(time)), total)
        self.encoded.survey(read, total)

    def step(self, frames: SortedFrame) -> list[Estimate]:
        return self._subtract(self.first.step(_first_set(frames)), self.encoded.step(frames))

    def flush(self) -> list[Estimate]:
        return self._subtract(self.first.flush(), self.encoded.flush())

    def real_time_series(self, read: Read, total: int) -> Work[RealTimeSeries]:
        return self.first.real_time_series(lambda time: _first_set(read(time)), total)

    def solve(self, read: Read, span: Span, gating: Gating | None = None) -> Work[list[Estimate]]:
        solving = self.first.solve(lambda time: _first_set(read(time)), span, gating)
        first = yield from scale_progress(solving, 0, 0.5)
        encoded = yield from scale_progress(self.encoded.solve(read, span, gating), 0.5, 1)
        return self._subtract(first, encoded)

    def method_grids(self) -> list[Shape | None]:
        return [self.first.grid, self.encoded.grid]

    def restart_methods(self, grids: list[Shape | None]) -> None:
        self.first.restart_methods(grids[:1])
        self.encoded.restart_methods(grids[1:])

    def record(self) -> dict[str, Any]:
        return self.encoded.record() | VelocityStage(self._flow_set).record()

    def coil_maps(self) -> Array:
        return self.encoded.coil_maps()

    def _subtract(self, first: list[Estimate], encoded: list[Estimate]) -> list[Estimate]:
        """Give each `encoded` estimate the velocity of its phase less that of the `first` set."""
        estimates = []
        for reference, estimate in zip(first, encoded, strict=True):
            if reference.image.any() and estimate.image.any():
                phase = self.flow.phase_between(reference.image, estimate.image)
                estimates.append(
                    replace(estimate, velocity=velocity_of(phase, self._flow_set.encoding.venc))
                )
            else:
                estimates.append(VelocityStage(self._flow_set).unsolved(estimate))
        return estimates


AnyPipeline = Pipeline | PhaseContrastPipeline


def build_pipeline(options: Options, series: Series) -> AnyPipeline:
    """Build what reconstructs this series, with every feature that the scan calls for."""
    if series.flow and series.flow.is_encoded and not options.can.share_image_between_sets:
        return PhaseContrastPipeline(options, series, series.flow)
    return Pipeline(options, series)


def _first_set(frames: SortedFrame) -> SortedFrame:
    """Return the first set's frame that came with a flow-encoded one."""
    assert frames.first_set is not None
    return frames.first_set
