"""Coil maps that follow the scan: which frames they come from, and when they are fitted."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from mri_kfcs.calibration._centre import Evidence, View, adjacency, find_echo
from mri_kfcs.calibration._drift import find_drift
from mri_kfcs.calibration._map_fit import MapFit
from mri_kfcs.calibration._map_sets import MapSets
from mri_kfcs.calibration._scaling import Scaling
from mri_kfcs.core import Array, Frame, InputError, Shape

_WHOLE_BLOCK = 8  # adjacent reference lines that are enough by themselves
_MEMORY, _DECAY = 16, 0.8
_ADJACENT = 0.3
_EAGER, _INTERVAL = 12, 8  # frames in which fits follow closely, and the wait after them
_ROUNDS, _STEPS = 8, 12  # of a fit from nothing
_HURRIED_ROUNDS, _HURRIED_STEPS = 5, 6
_SURPRISE = 0.05
_DISCORD = 0.12
_FINEST = 144  # pixels a side; finer detail says no more of the maps


@dataclass
class MapTracker:
    shape: Shape
    scaling: Scaling
    frames: list[Frame] = field(default_factory=list)
    references_only: bool = False
    echo: Shape = (0, 0)
    fit: MapFit | None = None
    sets: MapSets | None = None
    determined: bool = False  # whether the sampling has been enough to find maps
    ready: bool = False  # whether the `sets` rest on that much
    due: bool = False  # whether the `sets` have yet to follow the `fit`
    tolerated: float = _DISCORD
    age: int = 0

    @cached_property
    def _views(self) -> list[View]:
        return [View.of(frame, self.echo) for frame in self.frames]

    def add(self, frame: Frame, forget: bool = True) -> None:
        parts = [frame]
        if frame.reference is not None:
            # A separate scan may have another contrast, so it is not averaged with the frames.
            lines = np.asarray(frame.reference.occupancy().any(axis=1))
            middle = lines[len(lines) // 2 - _WHOLE_BLOCK // 2 :][:_WHOLE_BLOCK]
            if middle.all() and not self.references_only:
                self.references_only, self.frames[:], self._views[:] = True, [], []
            parts.append(frame.reference)
        for part in parts[self.references_only :]:
            self._views.append(View.of(part, self.echo))
            self.frames.append(replace(part, reference=None, withheld=None))
        if forget:
            del self.frames[:-_MEMORY], self._views[:-_MEMORY]

    def drift(self) -> Array:
        """The overall phase of each of the last frames, against the very last."""
        if self.references_only:
            return np.ones(1)
        return find_drift(np.array([view.images for view in self._views]))

    def regrid(self, shape: Shape) -> "MapTracker":
        frames = [replace(frame, shape=shape) for frame in self.frames]
        return MapTracker(shape, self.scaling, frames, self.references_only)

    def refit(self, hurried: bool = False, thorough: bool = False) -> MapSets | None:
        """New maps, if they are due and the frames agree well enough to give any.

        If `hurried`, one call fits and the next makes the maps, so that no frame is late; but
        maps that have proved wrong are replaced at once. A `thorough` fit weighs all frames alike,
        and is the last.
        """
        self.age += self.determined
        if self.due:
            return self._make_sets()
        if self.age > _EAGER and self.age % _INTERVAL and not self._troubled:
            return None
        anew = self._recentre() or not self.determined
        evidence = Evidence(
            self._views, 1 if thorough else _DECAY, folds=self.frames[-1].mask is not None
        )
        if not evidence.level > 1e-9:
            if self.sets is not None:
                return None
            raise InputError(
                "the centre of k-space is empty, so coil maps cannot be estimated; pass --coil-maps"
            )
        fit = None if anew else self._carried(evidence)
        hurried &= self.sets is not None and not self._troubled
        hurried &= fit is not None or not self.determined
        self.determined = self.determined or adjacency(self._views) > _ADJACENT
        if fit is None:
            rounds, steps = (_HURRIED_ROUNDS, _HURRIED_STEPS) if hurried else (_ROUNDS, _STEPS)
            fit = MapFit.start(evidence)
            for _ in range(rounds if self.determined else 1):
                fit = fit.improved(evidence, steps)
            fit = fit.matched(evidence)
        fit = self._thorough(fit, evidence) if thorough else fit
        discord = fit.misfit - evidence.noise * evidence.strength * evidence.coils
        if not anew and discord > self.tolerated:  # as while the contrast passes through zero
            self.tolerated *= 1.25
            return None
        self.fit, self.tolerated = fit, max(_DISCORD, 1.5 * discord)
        self.due = True
        return None if hurried and self.determined else self._make_sets()

    def _make_sets(self) -> MapSets:
        assert self.fit is not None
        self.sets = MapSets.of(self.fit, self.shape, self.echo, self.scaling, self.sets)
        self.due, self.ready = False, self.determined
        return self.sets

    def _thorough(self, fit: MapFit, evidence: Evidence) -> MapFit:
        for _ in range(_ROUNDS):
            fit = fit.improved(evidence, _STEPS)
        if not (self.determined and self._has_gaps()):
            return fit
        views = [View.of(frame, self.echo, _FINEST) for frame in self.frames[-_MEMORY:]]
        return fit.refined(Evidence(views, 1, folds=True), _ROUNDS, _STEPS)

    def _has_gaps(self) -> bool:
        """Whether many lines are never measured. The maps must then suit the outer ones too."""
        masks = [frame.mask for frame in self.frames if frame.mask is not None]
        return bool(masks) and not self.references_only and np.any(masks, axis=0).mean() < 0.6

    def _recentre(self) -> bool:
        """The first frames may have missed the echo's own line."""
        if self.age > _EAGER // 2:
            return False
        echo = find_echo(self.frames)
        if np.abs(np.subtract(echo, self.echo)).max() <= 1:
            return False
        self.echo = echo
        del self._views
        return True

    def _carried(self, evidence: Evidence) -> MapFit | None:
        """One round on from the last fit, unless that cannot follow, as when contrast arrives."""
        if self.fit is None or self.fit.image.shape != evidence.inside.shape:
            return None
        matched = self.fit.matched(evidence)
        fit = matched.improved(evidence, _STEPS).matched(evidence)
        judged = matched if self._troubled else fit
        return None if judged.misfit > self.fit.misfit + _SURPRISE else fit

    @property
    def _troubled(self) -> bool:
        """Whether the frames have been disagreeing. Good maps then matter more than good time."""
        return self.ready and self.tolerated > 1.5 * _DISCORD
