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
    """Return the NMSE of magnitudes in dB: of the whole image, and of the tenth that moves most.

    If `settled`, only the second half of the frames counts.
    """
    first = len(truth) // 2 if settled else 0
    error = (np.abs(images) - truth)[first:] ** 2
    power = truth[first:] ** 2
    motion = truth.var(axis=0)
    regions = motion >= 0, motion >= np.quantile(motion, 0.9)
    ratios = [np.mean(error[:, region].sum(1) / power[:, region].sum(1)) for region in regions]
    return 10 * np.log10(ratios)


@dataclass(frozen=True)
class Case:
    """One simulated scan: the file of its images, its k-space file, and the settings used."""

    images: Path
    path: Path
    settings: dict[str, Any]

    def read(self, name: str) -> Any:
        """Return the dataset `name` of the k-space file, or None if it has none."""
        with h5py.File(self.path) as file:
            return file[name][()] if name in file else None

    def run(self, **settings: Any) -> mri_kfcs.Result:
        """Reconstruct the scan with these settings."""
        return mri_kfcs.reconstruct(self.path, **settings)

    def score(self, images: np.ndarray, settled: bool = False) -> np.ndarray:
        """Return the NMSE of `images` in dB, over all pixels and over the moving ones."""
        return score(np.abs(self.read("truth")), images, settled)


@dataclass
class Suite:
    """The benchmarks' inputs: cases from phantoms or a `folder` of images, and a real `scan`."""

    folder: Path | None
    scan: Path | None
    cases_made: int = 0

    @cached_property
    def _user_series(self) -> list[np.ndarray]:
        """The middle slice of each series in the folder that has 16 frames or more."""
        found = []
        for path in sorted(self.folder.iterdir()) if self.folder else ():
            try:
                with open_images(path, None, None) as series:
                    stack = series.images
                    middle = stack.size("slice") // 2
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
        """Return the last `frames` of series `index`, repeated if too few, at `size` pixels."""
        if not self._user_series:
            return np.array(list(phantom(("heart", "vocal-tract")[index % 2], size, frames, index)))
        images = self._user_series[index % len(self._user_series)][-frames:].astype(complex)
        resized = to_image(resize_centred(to_kspace(images), (size, size)))
        return resized[np.arange(frames) % len(images)]

    def case(self, index: int = 0, size: int = 128, frames: int = 20, **settings: Any) -> Case:
        """Simulate a scanner-like scan of series `index`, by default with 8 coils at 25 dB."""
        return self.scan_of(self.images(index, size, frames), **{"seed": index} | settings)

    def scan_of(self, images: np.ndarray, **settings: Any) -> Case:
        """Simulate a scanner-like scan of these `images`, by default with 8 coils at 25 dB."""
        self.cases_made += 1
        source, path = Path(f"images{self.cases_made}.npy"), Path(f"case{self.cases_made}.h5")
        np.save(source, images)
        chosen = {"coils": 8, "snr": 25} | settings
        mri_kfcs.simulate(source, path, scanner=True, **chosen)
        return Case(source, path, chosen)

    @cached_property
    def cases(self) -> dict[str, Case]:
        """The six scans of `CASES`, on which errors are measured."""
        return {name: self.case(i, **given) for i, (name, given) in enumerate(CASES.items())}

    @cached_property
    def live(self) -> dict[str, Case]:
        """Three scans of 100 frames, on which times are measured."""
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
    """Format two scores in dB as "whole / moving"."""
    return "{:.1f} / {:.1f}".format(*decibels)


def row(*cells: object) -> None:
    """Print the cells as one row of a Markdown table."""
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)
