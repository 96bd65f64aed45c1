"""Other tools on the same cases. They get the true coil maps and their best weight."""

import json
import subprocess
import tempfile
import time
from pathlib import Path

import numpy as np
from common import hard, pair, row, run, suite
from peers import FIGURES, WHOLE_SERIES, bart_pics, write_cfl


def bart_iterations() -> None:
    """Whole-series BART at its best options, doubling the iterations until it reaches our error."""
    best = json.loads(FIGURES.read_text())
    for name in ("cardiac-128-r4", "cardiac-128-blind", "cardiac-128-radial"):
        case = suite()[name]
        run(case)  # loads the kernels
        start, ours = time.perf_counter(), case.score(run(case).image)
        row(name, "mri-kfcs", pair(ours), f"{time.perf_counter() - start:.1f} s")
        for iterations in (25, 50, 100, 200):
            images, seconds = bart_pics(
                case, f"{best[name]['BART whole series']['options']} -i{iterations}"
            )
            row(
                name, f"BART, {iterations} iterations", pair(case.score(images)), f"{seconds:.1f} s"
            )
            if case.score(images)[0] <= ours[0]:
                break


def bart_stress() -> None:
    for name, case in hard().items():
        score, options = min(
            (case.score(bart_pics(case, options)[0]), options) for options in WHOLE_SERIES
        )
        row(name, pair(score), options)


def rtnlinv() -> None:
    """It finds its own maps, so magnitudes are scored, after the best smooth change of shading."""
    case = suite()["cardiac-128-radial"]
    (frames, size, _), coils, time_axis = (
        case.truth.shape,
        len(case.coil_maps),
        [1] * 6 + [len(case.truth)],
    )
    ky, kx = np.moveaxis(case.trajectory, -1, 0) * size
    with tempfile.TemporaryDirectory() as name:
        write_cfl(
            Path(name, "t"),
            np.stack([kx, ky, 0 * kx], -1),
            [3, 2 * size, kx.shape[1] // (2 * size), 1, *time_axis],
        )
        write_cfl(
            Path(name, "k"),
            case.kspace,
            [1, 2 * size, kx.shape[1] // (2 * size), coils, *time_axis],
        )
        for steps in (6, 8, 10):
            start = time.perf_counter()
            subprocess.run(
                f"bart rtnlinv -d0 -i{steps} -t t k x".split(),
                cwd=name,
                check=True,
                capture_output=True,
            )
            seconds, images = (
                time.perf_counter() - start,
                np.abs(np.fromfile(Path(name, "x.cfl"), "F")),
            )
            side = round((images.size / frames) ** 0.5)
            middle = slice(side // 2 - size // 2, side // 2 + size // 2)
            images = _shaded_like(
                images.reshape(frames, side, side)[:, middle, middle], np.abs(case.truth)
            )
            row(
                f"rtnlinv -i{steps}",
                pair(case.score(images * np.exp(1j * np.angle(case.truth)))),
                f"{1e3 * seconds / frames:.0f} ms",
            )


def _shaded_like(images: np.ndarray, truth: np.ndarray) -> np.ndarray:
    y, x = np.meshgrid(*[np.linspace(-1, 1, n) for n in truth.shape[1:]], indexing="ij")
    terms = np.array([y**i * x**j for i in range(5) for j in range(5 - i)])
    design = (terms[:, None] * images[5:]).reshape(len(terms), -1).T
    return images * np.tensordot(np.linalg.lstsq(design, truth[5:].ravel())[0], terms, 1)


def sigpy() -> None:
    """Needs `pip install sigpy`."""
    from sigpy.mri.app import L1WaveletRecon

    for name, weights in (
        ("cardiac-128-r4", (3e-4, 1e-3, 3e-3)),
        ("cardiac-128-radial", (3e-4, 1e-3, 3e-3, 1e-2)),
    ):
        case, found = suite()[name], []
        for weight in weights:
            start, images = time.perf_counter(), []
            for t, kspace in enumerate(case.kspace):
                sampling = (
                    {"weights": case.mask[t]}
                    if case.trajectory is None
                    else {"coord": case.trajectory[t] * 128}
                )
                images.append(
                    L1WaveletRecon(
                        kspace, case.coil_maps, weight, show_pbar=False, **sampling
                    ).run()
                )
            found.append(
                (case.score(np.array(images)), weight, (time.perf_counter() - start) / len(images))
            )
        score, weight, seconds = min(found)
        row(name, pair(score), f"weight {weight}", f"{1e3 * seconds:.0f} ms")
