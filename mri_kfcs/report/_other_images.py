"""Images that another program made, as a result that can be scored and shown beside ours."""

import os
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from mri_kfcs.core import (
    Array,
    Frame,
    InputError,
    __version__,
    as_complex64,
    held_back_messages,
    log,
    naming_file,
    score,
)
from mri_kfcs.filters import METHODS, names_own_method
from mri_kfcs.io import (
    FORMAT_VERSION,
    PLANE,
    HoldsImages,
    ReadOptions,
    check_kspace,
    detect,
    files_of,
    open_images,
    path_of,
)
from mri_kfcs.results import FORMAT_NAME, Result, ResultPanels, load_result

_TURNS: dict[str, Callable[[Array], Array]] = {
    "upside down": np.flipud,
    "mirrored": np.fliplr,
    "rotated by 180°": np.flip,
    "transposed": np.transpose,
    "rotated by 90°": np.rot90,
    "rotated by -90°": lambda image: np.rot90(image, -1),
    "transposed and rotated by 180°": lambda image: np.flip(image).T,
}


def is_images(item: Any) -> bool:
    """Tell whether something in a list of methods is images instead, or the name of their file."""
    if not isinstance(item, str):
        return isinstance(item, os.PathLike | Result | np.ndarray)
    is_method = item in METHODS or names_own_method(item)
    return not is_method and any(file.exists() for file in files_of(Path(item)))


def looks_like_images(path: Path, reading: ReadOptions) -> bool:
    """Tell whether a file that could not be read as k-space holds what plainly are images."""
    try:
        with held_back_messages(), open_images(path, reading.variable, reading.axes) as series:
            check_kspace([Frame.from_grid(series.images.read(PLANE))], ReadOptions())
    except InputError as error:
        return isinstance(error, HoldsImages)
    return False


def read_images(item: Any, variable: str | None = None, axes: str | None = None) -> Result:
    """Return a result as it is, and a file or an array of images as a result with no scores."""
    path = path_of(item)
    with naming_file(path):
        if isinstance(item, Result) or (path and detect(path) == "result"):
            return load_result(item)
    with open_images(path or np.asarray(item), variable, axes, prefer="image") as series:
        values = as_complex64(series.images.read(("slice", "frame", *PLANE)), "images")
    image = values if len(values) > 1 else values[0]
    attributes = {
        "format": FORMAT_NAME,
        "format_version": FORMAT_VERSION,
        "package_version": __version__,
        "method": path.name.partition(".")[0] or "images" if path else "images",
        "made_elsewhere": True,
    }
    untimed = np.full(image.shape[:-2], np.nan)
    return Result({"image": image, "seconds": untimed}, attributes | series.geometry.attributes())


def scored_beside(images: Result, reference: ResultPanels) -> Result:
    """Scale another program's `images` to suit a `reference`, and score them if that has a truth.

    Programs scale their images as they please, so one gain for all frames is fitted to the truth,
    or else to the reference's images. A result of ours is only checked for its size.
    """
    size = (reference.slices, reference.frames, *reference.shape)
    shape = size if reference.slices > 1 else size[1:]
    if images.image.shape != shape:
        axes = ("(frame, y, x)", "(slice, frame, y, x)")[reference.slices > 1]
        raise InputError(
            f"the images are {images.image.shape}, and the scan's are {shape} as {axes}; "
            "crop or transpose them to that"
        )
    if not images.attributes.get("made_elsewhere"):
        return images
    shown = reference.grey("", "truth" if reference.has_truth else "image")
    target = np.reshape([shown.frame(*at) for at in np.ndindex(size[:2])], shape)
    magnitude = np.abs(images.image).astype(float)
    if not magnitude.any():
        raise InputError("the images are all zero; check the program that made them")
    _warn_if_turned(images.attributes["method"], magnitude, target)
    gain = float(np.vdot(magnitude, target) / np.vdot(magnitude, magnitude))
    arrays = {"image": images.image * np.float32(gain), "seconds": images.metrics["seconds"]}
    if reference.has_truth:
        pairs = zip(*(a.reshape(-1, *size[2:]) for a in (arrays["image"], target)), strict=True)
        scores = [score(image, truth, magnitude=True) for image, truth in pairs]
        arrays |= {name: np.reshape([s[name] for s in scores], shape[:-2]) for name in scores[0]}
        arrays["truth"] = target
    found = {"gain": gain, "error_of": "magnitude"} | reference.geometry.attributes()
    return Result(arrays, images.attributes | found)


def _warn_if_turned(name: str, magnitude: Array, target: Array) -> None:
    """Warn if the mean of some images is far more like the `target`'s once flipped or turned."""
    mean, wanted = (a.reshape(-1, *a.shape[-2:]).mean(axis=0) for a in (magnitude, target))

    def unlikeness(image: Array) -> float:
        if image.shape != wanted.shape:
            return np.inf
        return float(1 - np.vdot(image, wanted) / (np.linalg.norm(image) * np.linalg.norm(wanted)))

    best = min(_TURNS, key=lambda turn: unlikeness(_TURNS[turn](mean)))
    if wanted.any() and unlikeness(_TURNS[best](mean)) < unlikeness(mean) / 2:
        log.warning("the images of %s seem to be %s, which spoils their scores", name, best)
