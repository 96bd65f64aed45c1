"""The velocity of a flow scan, for a method that shares one image between the sets."""

from dataclasses import astuple, replace
from typing import Any

import numpy as np

from mri_kfcs.calibration import Scanner
from mri_kfcs.core import Array, Frame, Work
from mri_kfcs.filters import Estimate
from mri_kfcs.flow import FlowEstimate, FlowPair, FlowSolver
from mri_kfcs.operators import resize_centred
from mri_kfcs.pipeline._finish import Finisher
from mri_kfcs.pipeline._series import FlowSet, SortedFrame


def velocity_of(phase: Array, venc: float) -> Array:
    """Turn a phase in radians into cm/s, wrapped to within ±`venc`."""
    return (venc * ((phase / np.pi + 1) % 2 - 1)).astype(np.float32)


class VelocityStage:
    """For an encoded set, the method solves the first set, and this stage the phase between them.

    For any other series it changes nothing, but that a first set gets a velocity of zero.
    """

    def __init__(self, flow_set: FlowSet | None) -> None:
        self._set = flow_set
        self._is_encoded = bool(flow_set and flow_set.is_encoded)
        self.flow = FlowSolver(flow_set.concomitant if flow_set else None)

    def to_solve(self, frames: SortedFrame) -> SortedFrame:
        """Choose the frame that the method solves: the series' own, or that of its first set."""
        if self._is_encoded and frames.first_set:
            return SortedFrame(frames.first_set.frame)
        return frames

    def encoded(self, frames: SortedFrame) -> Frame | None:
        """Return the series' own frame if it is flow-encoded, and so left to this stage."""
        return frames.frame if self._is_encoded else None

    def step(self, pair: FlowPair) -> FlowEstimate:
        """Solve the phase between the sets in the next frame of a live scan."""
        self._follow_grid(pair)
        return self.flow.step(pair)

    def solve(self, pairs: list[FlowPair]) -> Work[list[FlowEstimate | None]]:
        """Solve the phase between the sets in each stored frame that has encoded samples.

        Any other frame gets None, since its phase would be the prior's, which is no flow.
        """
        self._follow_grid(pairs[0])
        measured = {index: pair for index, pair in enumerate(pairs) if pair.encoded[1].any()}
        flows = (yield from self.flow.solve(list(measured.values()))) if measured else []
        by_frame = dict(zip(measured, flows, strict=True))
        return [by_frame.get(index) for index in range(len(pairs))]

    def finish(
        self, first_set: Estimate, flow: FlowEstimate | None, scanner: Scanner, finisher: Finisher
    ) -> Estimate:
        """Turn the first set's finished estimate into the encoded set's, with its velocity."""
        assert self._set is not None
        if flow is None:
            return self.unsolved(first_set)
        velocity = velocity_of(finisher.framing.nearest(flow.phase), self._set.encoding.venc)
        image = finisher.output_image(scanner, flow.image)
        return replace(first_set, image=image, velocity=velocity)

    def unsolved(self, estimate: Estimate) -> Estimate:
        """Add a placeholder velocity map: zero for the reference set, NaN for an encoded one."""
        if self._set is None:
            return estimate
        value = np.nan if self._is_encoded else 0
        return replace(estimate, velocity=np.full(estimate.image.shape, value, np.float32))

    def record(self) -> dict[str, Any]:
        """Return the VENC, the direction and the constants, for the result's attributes."""
        if self._set is None:
            return {}
        venc, direction = astuple(self._set.encoding)
        return self.flow.record() | {"venc_cm_s": venc, "velocity_direction": direction}

    def _follow_grid(self, pair: FlowPair) -> None:
        """Resize the concomitant phase to the working grid, which may have widened."""
        if self.flow.concomitant is not None:
            self.flow.concomitant = resize_centred(self.flow.concomitant, pair.first[0].shape)
