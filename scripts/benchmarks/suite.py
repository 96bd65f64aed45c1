"""Scanner-like cases, made by `simulate`. A method gets the samples and their nominal places."""

import sys
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from helpers import to_image, to_kspace

import mri_kfcs
from mri_kfcs.io import PLANE, open_images
from mri_kfcs.operators import resize_centred
from mri_kfcs.simulation._phantoms import phantom

CASES: dict[str, dict[str, Any]] = {
    "golden lines, R 8": {"mask": "golden", "acceleration": 8},
    "interleaved lines, R 6": {"mask": "interleaved", "acceleration": 6},
    "fixed lines, R 6": {"mask": "uniform", "acceleration": 6},
    "folded, R 4": {"mask": "interleaved", "acceleration": 4, "field": 0.75},
    "delayed spokes, R 15": {"mask": "radial", "acceleration": 15, "delays": (0.8, 0.5)},
    "spiral, wide body, R 6": {"mask": "spiral", "acceleration": 6, "field": 0.8},
}


def score(truth: np.ndarray, images: np.ndarray, settled: bool = False) -> np.ndarray:
    """NMSE of magnitudes in dB: the whole image, and the tenth of it that moves most."""
    motion, first = truth.var(axis=0), len(truth) // 2 * settled
    error, power = (np.abs(images) - truth)[first:] ** 2, truth[first:] ** 2
    regions = motion >= 0, motion >= np.quantile(motion, 0.9)
    return 10 * np.log10([np.mean(error[:, r].sum(1) / power[:, r].sum(1)) for r in regions])


@dataclass(frozen=True)
class Case:
    images: Path
    path: Path
    settings: dict[str, Any]

    def read(self, name: str) -> Any:
        with h5py.File(self.path) as file:
            return file[name][()] if name in file else None

    def run(self, **settings: Any) -> mri_kfcs.Result:
        return mri_kfcs.reconstruct(self.path, **settings)

    def score(self, images: np.ndarray, settled: bool = False) -> np.ndarray:
        return score(np.abs(self.read("truth")), images, settled)


@dataclass
class Suite:
    folder: Path | None
    scan: Path | None
    made: int = 0

    @cached_property
    def _series(self) -> list[np.ndarray]:
        found = []
        for path in sorted(self.folder.iterdir()) if self.folder else ():
            try:
                with open_images(path, None, None) as series:
                    stack, middle = series.images, series.images.size("slice") // 2
                    times = range(stack.size("frame"))
                    images = np.array([stack.read(PLANE, slice=middle, frame=t) for t in times])
            except mri_kfcs.InputError:
                continue
            if len(images) >= 16:
                print(f"images: {path.name}")
                found.append(images)
        if self.folder and not found:
            sys.exit(f"{self.folder} holds no image series of 16 frames or more")
        return found

    def images(self, index: int, size: int, frames: int) -> np.ndarray:
        """The last frames of a series, repeated if they are too few, at this resolution."""
        if not self._series:
            return np.array(list(phantom(("heart", "vocal-tract")[index % 2], size, frames, index)))
        images = self._series[index % len(self._series)][-frames:].astype(complex)
        return to_image(resize_centred(to_kspace(images), (size, size)))[
            np.arange(frames) % len(images)
        ]

    def case(self, index: int = 0, size: int = 128, frames: int = 20, **settings: Any) -> Case:
        self.made += 1
        np.save(images := Path(f"images{self.made}.npy"), self.images(index, size, frames))
        path = Path(f"case{self.made}.h5")
        chosen = {"coils": 8, "snr": 25, "seed": index} | settings
        mri_kfcs.simulate(images, path, scanner=True, **chosen)
        return Case(images, path, chosen)

    @cached_property
    def cases(self) -> dict[str, Case]:
        return {name: self.case(i, **given) for i, (name, given) in enumerate(CASES.items())}

    @cached_property
    def live(self) -> dict[str, Case]:
        return {
            "lines, 192², 16 coils": self.case(
                0, 192, 100, mask="golden", acceleration=8, coils=16
            ),
            "spokes, 128², 8 coils": self.case(0, 128, 100, **CASES["delayed spokes, R 15"]),
            "spiral, 84², 8 coils": self.case(
                1, 104, 100, mask="spiral", acceleration=6, field=0.81
            ),
        }


def pair(decibels: Any) -> str:
    return "{:.1f} / {:.1f}".format(*decibels)


def row(*cells: object) -> None:
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)
