"""When the coil maps are fitted, and which fits are used."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from mri_kfcs.calibration._centre import view_of
from mri_kfcs.calibration._fitting import fit_maps
from mri_kfcs.calibration._map_fit import MapFit
from mri_kfcs.calibration._map_sets import MapSets
from mri_kfcs.calibration._scanner import Scanner
from mri_kfcs.calibration._tuning import TUNING
from mri_kfcs.core import Frame


@dataclass
class Schedule:
    """If `paced`, one frame fits and the next makes the maps, so that neither is late."""

    paced: bool
    age: int = 0  # frames since the maps could first be found
    pending: MapFit | None = None
    tolerated: float = TUNING.discord
    late: bool = True  # whether the last frame did both

    def refit(self, scanner: Scanner, frames: Sequence[Frame]) -> Scanner:
        last, self.late = scanner.maps.fit, False
        self.age = self.age + 1 if scanner.maps.ready else 0
        fit, self.pending = self.pending, None
        if last and fit:
            return with_maps(scanner, fit)
        if self.age > TUNING.eager and self.age % TUNING.interval:
            if last and not last.by_reference:  # its share of the next fit's work
                view_of(frames[-1], last.echo, TUNING.side)
            return scanner
        fit, hurried = fit_maps(frames, last, self.paced and last is not None)
        if fit is None:
            return scanner
        if self.age and fit.discord > self.tolerated:  # as while contrast passes through zero
            self.tolerated *= TUNING.discord_easing
            return scanner
        self.tolerated = max(TUNING.discord, TUNING.discord_rise * fit.discord)
        if hurried and fit.determined:
            self.pending = fit
            return scanner
        self.late = True
        return with_maps(scanner, fit)


def with_maps(scanner: Scanner, fit: MapFit) -> Scanner:
    return replace(scanner, maps=MapSets.of(fit, scanner.scaling, scanner.maps))
