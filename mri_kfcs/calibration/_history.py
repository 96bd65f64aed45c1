"""The last few frames, for when what was learned from them has to be set aside."""

from dataclasses import dataclass, field, replace

import numpy as np

from mri_kfcs.core import Array, Frame, Recent, Shape

_FRAMES = 16
_GRIDS = 4  # or as many as would fill k-space this often


@dataclass
class History:
    frames: list[Frame] = field(default_factory=list)
    count: int = 0  # of all that were added
    visited: Array | None = None  # the points of the grid that any has measured
    known: float = 0.0  # their energy when first measured
    novelty: float = 0.0  # the share of that which the last frame brought

    def add(self, frame: Frame) -> None:
        self.frames.append(replace(frame, reference=None, withheld=None))
        self.count += 1
        self._note_new(frame)
        room = _GRIDS * np.prod(frame.shape)
        while len(self.frames) > _FRAMES or sum(f.samples.shape[1] for f in self.frames[1:]) > room:
            del self.frames[0]

    def _note_new(self, frame: Frame) -> None:
        self.novelty = 0.0
        if frame.mask is not None:
            before = np.zeros_like(frame.mask) if self.visited is None else self.visited
            new = float(np.linalg.norm(frame.samples[:, ~before[frame.mask]])) ** 2
            self.visited, self.known = before | frame.mask, self.known + new
            self.novelty = new / (self.known or 1)

    def pooled(self, shape: Shape, drift: Array | None = None) -> Frame:
        """The latest samples, turned to the last frame's phase as far as `drift` gives theirs."""
        recent = Recent()
        for age, frame in reversed(list(enumerate(reversed(self.frames)))):
            turn = 1 if drift is None else complex(drift[-min(age + 1, len(drift))]).conjugate()
            recent.add(replace(frame, samples=frame.samples * turn, shape=shape))
        return recent.pooled()
