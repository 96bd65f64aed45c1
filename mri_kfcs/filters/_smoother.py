"""A fixed-lag smoother: the same filter, run backwards from the newest frame."""

import time
from collections.abc import Callable
from dataclasses import dataclass, replace

from mri_kfcs.core import Frame
from mri_kfcs.filters._kf_modcs import KfModCs
from mri_kfcs.filters._method import Estimate, Measurement


@dataclass(frozen=True)
class Held:
    frame: Frame
    estimate: Estimate
    smoothed: bool = False


class Smoother:
    """Holds each estimate back for `lag` frames.

    One backward pass serves the older half of the frames held, so the cost is about three times
    the filter's at any lag, and each image sees between half of `lag` and all of it.
    """

    def __init__(self, lag: int) -> None:
        self._lag = lag
        self.held: list[Held] = []

    def add(self, frame: Frame, estimate: Estimate) -> None:
        self.held.append(Held(frame, estimate))

    def release(
        self, method: object, measure: Callable[[Frame], Measurement], ending: bool
    ) -> list[Estimate]:
        count = len(self.held) if ending else len(self.held) - self._lag
        if count <= 0:
            return []
        if self._lag and isinstance(method, KfModCs) and not self.held[count - 1].smoothed:
            self._look_back(method, measure, max(count, self._lag // 2 + 1))
        released, self.held = self.held[:count], self.held[count:]
        return [item.estimate for item in released]

    def _look_back(
        self, method: KfModCs, measure: Callable[[Frame], Measurement], served: int
    ) -> None:
        belief, share, start = method.belief, method.tuning.backward_share, time.perf_counter()
        images = [item.estimate.image for item in self.held]
        for index in range(len(images) - 2, -1, -1)[
            : belief.age if belief else 0
        ]:  # not across a cut
            if self.held[index].smoothed or not belief:
                break
            if belief := method.advance(belief, measure(self.held[index].frame)):
                images[index] = share * belief.image + (1 - share) * images[index]
        seconds = (time.perf_counter() - start) / served
        for index, item in enumerate(self.held[:served]):
            estimate = replace(
                item.estimate, image=images[index], seconds=item.estimate.seconds + seconds
            )
            self.held[index] = Held(item.frame, estimate, smoothed=True)
