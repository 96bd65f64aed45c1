"""What the live and the offline path both keep for one slice."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from mri_kfcs.calibration import Calibration, Receiver, Scanner
from mri_kfcs.core import Array, Frame, InputError, check_limits
from mri_kfcs.filters import Estimate, Measurement
from mri_kfcs.flow import Flow, Pair
from mri_kfcs.kernels import keep_freed_memory
from mri_kfcs.off_resonance import FieldTracker
from mri_kfcs.operators import Framing, resize_centred
from mri_kfcs.pipeline._options import Options
from mri_kfcs.pipeline._output import Output

Read = Callable[[int], tuple[Frame, Frame | None]]  # a frame and its guide


@dataclass(frozen=True)
class FlowSet:
    """A series of a flow scan. If it is `encoded`, its guide is the first set."""

    venc: float
    encoded: bool
    concomitant: Array | None = None


class Slice:
    def __init__(
        self,
        options: Options,
        receiver: Receiver,
        framing: Framing | None = None,
        flow: FlowSet | None = None,
    ) -> None:
        check_limits(receiver.shape, receiver.channels)
        keep_freed_memory()
        how, self._options, self._set = options.settings, options, flow
        self.calibration = Calibration(
            receiver, options.calibration, how.widens_grid, how.screens, how.guarded
        )
        self.output = Output(options, receiver, framing)
        self.field = FieldTracker(how.guarded and options.reading.pattern("field_map") != "none")
        self.flow = Flow(flow.concomitant) if flow and flow.encoded else None

    @property
    def scanner(self) -> Scanner:
        if self.calibration.scanner is None:
            raise InputError("every frame is empty; check the mask and the export")
        return self.calibration.scanner

    def survey(self, read: Read, total: int) -> Scanner:
        self.calibration.survey(lambda time: self.parts(*read(time))[:2], total)
        return self.scanner

    def parts(self, frame: Frame, guide: Frame | None) -> tuple[Frame, Frame | None, Frame | None]:
        """What the method solves, its guide, and a flow-encoded frame.

        For an encoded set the method solves the first set, and the flow follows from both.
        """
        return (guide, None, frame) if self.flow and guide else (frame, guide, None)

    def paired(self, image: Array, first: Measurement, encoded: Frame) -> Pair:
        other = Measurement.of(
            self.field.applied(encoded, first.frame.off_resonance), first.encoding.coils
        )
        if self.flow and self.flow.concomitant is not None:
            self.flow.concomitant = resize_centred(self.flow.concomitant, first.encoding.shape)
        return Pair(image, (first.encoding, first.projection), (other.encoding, other.projection))

    def with_velocity(self, estimate: Estimate, solved: tuple[Array, Array] | None) -> Estimate:
        """Zero for the first set, and NaN where the flow could not be `solved`."""
        if self._set is None:
            return estimate
        if solved is None:
            return replace(
                estimate,
                velocity=np.full(estimate.image.shape, np.nan if self.flow else 0, np.float32),
            )
        turns = (self.output.nearest(solved[1]) / np.pi + 1) % 2 - 1
        return replace(
            estimate,
            image=self.output.image(self.scanner, solved[0]),
            velocity=(self._set.venc * turns).astype(np.float32),
        )

    def record(self) -> dict[str, Any]:
        """What was estimated."""
        flow = Flow().record() | {"venc_cm_s": self._set.venc} if self._set else {}
        return self.scanner.record() | self.calibration.screen.record() | self.field.record() | flow
