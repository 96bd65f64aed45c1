"""From images to a k-space file, a frame at a time."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import asdict, dataclass
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import h5py
import numpy as np

from mri_kfcs.core import (
    Array,
    Geometry,
    InputError,
    Shape,
    as_complex64,
    build_settings,
    check_limits,
)
from mri_kfcs.io import (
    FORMAT_VERSION,
    PLANE,
    ReadOptions,
    ScanInfo,
    check_hdf5_name,
    check_output,
    files_of,
    open_images,
    open_scan,
    path_of,
)
from mri_kfcs.results import FrameWriter, Result, new_hdf5
from mri_kfcs.simulation import _phantoms
from mri_kfcs.simulation._masks import MASKS
from mri_kfcs.simulation._retrospective import holds_kspace, undersample
from mri_kfcs.simulation._scanner import SimulatedScanner
from mri_kfcs.simulation._settings import PHANTOMS, SimulationSettings
from mri_kfcs.simulation._trajectories import nyquist_readouts, readout_count

# Each is a slice, a frame, and the arrays to store for it.
Records = Iterator[tuple[int, int, dict[str, Array]]]
_EXAM_SETTINGS = {"exam", "size", "frames", "coils", "snr", "seed", "acceleration"}
_IMAGE_ONLY_SETTINGS = {"snr", "coils", "size", "scanner", "field", "delays"}


@dataclass(frozen=True)
class _TrueImages:
    """The images from which k-space is simulated, read a frame at a time."""

    slices: int
    frames: int
    shape: Shape
    images: Callable[[int], Iterator[Array]]  # the frames of one slice
    geometry: Geometry


def simulate_to_file(source: Any, output: Path, overwrite: bool, settings: dict[str, Any]) -> float:
    """Write the scan that the given `settings` describe, and return its acceleration."""
    chosen = build_settings(SimulationSettings, settings, "simulate")
    if not _is_mrd(output):
        check_hdf5_name(output, "name it .h5, or .mrd for raw readouts")
    if chosen.exam:
        return _simulate_exam(source, chosen, set(settings), output, overwrite)
    path = source.path if isinstance(source, Result) else path_of(source)
    inputs = files_of(path) if path else []
    is_measured = not _is_phantom(source) and path and path.exists() and holds_kspace(path, chosen)
    if not is_measured:
        with _open_true_images(source, chosen) as truth:
            check_limits(truth.shape, chosen.coils, truth.frames, truth.slices)
            check_output(output, overwrite, inputs)
            return _simulate_from_images(truth, chosen, output)
    if refused := settings.keys() & _IMAGE_ONLY_SETTINGS:
        raise InputError(
            f"{path}: this is measured k-space, which keeps its own {min(refused)}; leave that out"
        )
    with open_scan(source, ReadOptions(axes=chosen.axes, variable=chosen.variable)) as scan:
        check_output(output, overwrite, inputs)
        info = scan.info
        frames = min(chosen.frames or info.frames, info.frames)
        records = undersample(scan, chosen, frames)
        return _write_scan(output, records, (info.slices, frames), chosen, _kept_attributes(info))


def _kept_attributes(info: ScanInfo) -> dict[str, Any]:
    """Return the attributes of a measured scan that still hold for its undersampled k-space."""
    geometry = info.geometry
    attributes: dict[str, Any] = {
        "frame_period_ms": geometry.frame_period_ms,
        "noise_std": info.noise_std,
    }
    if info.grid == info.image_shape:
        attributes |= geometry.attributes()
        if info.framing and info.framing.rotated_180 and geometry.orientation:
            attributes["orientation"] = -np.array(geometry.orientation)
    return attributes


def _simulate_exam(
    source: Any, settings: SimulationSettings, given: set[str], output: Path, overwrite: bool
) -> float:
    """Write an --exam as MRD, and return its acceleration. `given` names the user's settings."""
    from mri_kfcs.simulation._body import DEFAULT_SIZE
    from mri_kfcs.simulation._exams import simulate_exam
    from mri_kfcs.simulation._mrd_output import write_exam

    is_speech = settings.exam == "speech"
    phantom = "vocal-tract" if is_speech else "heart"
    if not _is_phantom(source) or source != phantom or not _is_mrd(output):
        raise InputError(
            f"--exam {settings.exam} is of the phantom {phantom}, and is written as .mrd; "
            "name those"
        )
    usable = _EXAM_SETTINGS | {"delays"} if is_speech else _EXAM_SETTINGS
    if refused := given - usable:
        flag = min(refused).replace("_", "-")
        raise InputError(f"--{flag} does not apply to this --exam; leave it out")
    size = settings.size or DEFAULT_SIZE
    check_limits((size, size), settings.coils)
    check_output(output, overwrite)
    exam = simulate_exam(settings)
    write_exam(exam, output, _phantoms.FIELD_OF_VIEW_MM[phantom])
    return exam.truth.size / (exam.samples.size / settings.coils)


def _simulate_from_images(truth: _TrueImages, settings: SimulationSettings, output: Path) -> float:
    """Sample each true image, write the scan, and return its acceleration."""
    scanner = SimulatedScanner(next(truth.images(0)), settings)
    check_limits(scanner.shape)
    records = (
        (slice_, time, scanner.acquire(image, slice_, time))
        for slice_ in range(truth.slices)
        for time, image in enumerate(truth.images(slice_))
    )
    attributes = truth.geometry.attributes() | {"image_shape": scanner.shape}
    attributes["noise_std"] = None if settings.scanner else scanner.noise_std
    maps = scanner.maps if scanner.stores_coil_maps else None
    return _write_scan(output, records, (truth.slices, truth.frames), settings, attributes, maps)


def _write_scan(
    output: Path,
    records: Records,
    slices_and_frames: tuple[int, int],
    settings: SimulationSettings,
    attributes: dict[str, Any],
    coil_maps: Array | None = None,
) -> float:
    """Write the `records` as the project's HDF5 or as MRD, and return the acceleration."""
    stated = Geometry().stated(settings.pixel_spacing_mm, settings.frame_period_ms)
    attributes = attributes | stated.attributes() | {"format_version": FORMAT_VERSION}
    attributes |= {f"simulation_{name}": value for name, value in asdict(settings).items()}
    if not _is_mrd(output):
        return _write_hdf5(output, records, slices_and_frames, settings, attributes, coil_maps)

    from mri_kfcs.simulation._mrd_output import write_mrd

    with TemporaryDirectory(prefix=".", dir=output.parent) as folder:
        scratch = Path(folder, "scan")
        acceleration = _write_hdf5(scratch, records, slices_and_frames, settings, attributes, None)
        with h5py.File(scratch) as file:
            shape = file["truth"].shape[-2:]
            write_mrd(file, output, readout_count(settings.mask, shape, settings.acceleration))
    return acceleration


def _write_hdf5(
    output: Path,
    records: Records,
    slices_and_frames: tuple[int, int],
    settings: SimulationSettings,
    attributes: dict[str, Any],
    coil_maps: Array | None,
) -> float:
    """Write the `records` as the project's own k-space file, and return the acceleration."""
    with new_hdf5(output) as file:
        writer = FrameWriter(file, *slices_and_frames)
        sampled_points = 0
        for slice_, time, arrays in records:
            writer.append(slice_, time, arrays)
            sampled_points += int(np.sum(arrays.get("mask", 0)))
        if coil_maps is not None and len(coil_maps) > 1:
            file["coil_maps"] = coil_maps
        file.attrs.update({name: value for name, value in attributes.items() if value is not None})
        if settings.mask in MASKS:
            return float(file["mask"].size / max(sampled_points, 1))
        shape = file["truth"].shape[-2:]
        readouts = readout_count(settings.mask, shape, settings.acceleration)
        return nyquist_readouts(settings.mask, shape) / readouts


def _is_mrd(output: Path) -> bool:
    """Tell whether an output's name asks for raw MRD readouts."""
    return output.suffix.lower() == ".mrd"


def _is_phantom(source: Any) -> bool:
    """Tell whether `source` is the name of a built-in phantom."""
    return isinstance(source, str) and source in PHANTOMS


def _phantom_images(name: str, settings: SimulationSettings) -> _TrueImages:
    """Describe the phantom `name` at the size and length that the settings ask for."""
    size, frames = settings.size or 128, settings.frames or 40
    spacing_mm = _phantoms.FIELD_OF_VIEW_MM[name] / size
    return _TrueImages(
        slices=1,
        frames=frames,
        shape=(size, size),
        images=lambda _: _phantoms.phantom(name, size, frames, settings.seed),
        geometry=Geometry((spacing_mm, spacing_mm), _phantoms.FRAME_PERIOD_MS),
    )


@contextmanager
def _open_true_images(source: Any, settings: SimulationSettings) -> Iterator[_TrueImages]:
    """Open a phantom's name, a file of images, a Result or an array as the true images."""
    if _is_phantom(source):
        yield _phantom_images(str(source), settings)
        return
    path = path_of(source)
    if path and not path.exists():
        raise InputError(
            f"{source}: there is no such file, and the phantoms are {' and '.join(PHANTOMS)}"
        )
    with open_images(path or np.asarray(source), settings.variable, settings.axes) as series:
        if settings.size:
            raise InputError("--size is for phantoms; images keep their own size")
        stored = series.images
        frames = min(settings.frames or stored.size("frame"), stored.size("frame"))

        def read_slice(slice_: int) -> Iterator[Array]:
            """Yield each frame (y, x) of one slice, as complex64."""
            for time in range(frames):
                yield as_complex64(stored.read(PLANE, slice=slice_, frame=time), "images")

        yield _TrueImages(
            slices=stored.size("slice"),
            frames=frames,
            shape=(stored.size("ky"), stored.size("kx")),
            images=read_slice,
            geometry=source.geometry if isinstance(source, Result) else series.geometry,
        )
