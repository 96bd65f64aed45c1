"""A fixed-lag smoother: the same filter, run backwards from the newest frame."""

import time
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace

from mri_kfcs.core import Array, Frame
from mri_kfcs.filters._method import Estimate
from mri_kfcs.filters._tuning import TUNING

LookBack = Callable[[Iterable[Frame]], Iterator[Array]]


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

    def release(self, look_back: LookBack, ending: bool) -> list[Estimate]:
        count = len(self.held) if ending else len(self.held) - self._lag
        if count <= 0:
            return []
        if self._lag and not self.held[count - 1].smoothed:
            self._smooth(look_back, max(count, self._lag // 2 + 1))
        released, self.held = self.held[:count], self.held[count:]
        return [item.estimate for item in released]

    def _smooth(self, look_back: LookBack, served: int) -> None:
        images, start = [item.estimate.image for item in self.held], time.perf_counter()
        order = [i for i in reversed(range(len(images) - 1)) if not self.held[i].smoothed]
        for index, image in zip(order, look_back(self.held[i].frame for i in order), strict=False):
            images[index] = images[index] + TUNING.backward_share * (image - images[index])
        seconds = (time.perf_counter() - start) / served
        for index, item in enumerate(self.held[:served]):
            estimate = replace(
                item.estimate, image=images[index], seconds=item.estimate.seconds + seconds
            )
            self.held[index] = Held(item.frame, estimate, smoothed=True)
