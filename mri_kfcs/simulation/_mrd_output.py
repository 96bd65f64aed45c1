"""A simulated scan as raw MRD readouts, as a scanner's converter would write them."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import h5py
import numpy as np

from mri_kfcs.core import Array, InputError
from mri_kfcs.export import mrd_header
from mri_kfcs.io import ismrmrd, replacing
from mri_kfcs.results import hdf5_target
from mri_kfcs.simulation._body import Exam
from mri_kfcs.simulation._exams import ECHO_MS

_TICK_MS = 2.5  # of the time stamps


class _Readout(NamedTuple):
    """One line, spoke or arm of a frame."""

    line: int
    centre_sample: int
    samples: Array  # (coil, sample)
    trajectory: Array | None = None  # (sample, 2): kx and ky


def write_mrd(scan: h5py.File, output: Path, readouts_per_frame: int) -> None:
    """Convert a simulated `scan` from the project's own file to MRD.

    `readouts_per_frame` is how many spokes or arms a non-Cartesian frame is cut into.
    """
    attributes = scan.attrs
    *slices, frames, ny, nx = scan["truth"].shape
    dy, dx = attributes.get("pixel_spacing_mm", (1, 1))
    fov_mm = nx * dx, ny * dy, attributes.get("slice_thickness_mm", 1)
    kind = "cartesian" if "mask" in scan else attributes["simulation_mask"]
    period_ms = attributes.get("frame_period_ms")
    xml = mrd_header((ny, nx), fov_mm, int(np.prod(slices)), frames, kind, period_ms)
    with (
        replacing(output) as scratch,
        hdf5_target(scratch) as target,
        ismrmrd.Dataset(target, mode="w") as file,
    ):
        file.write_xml_header(xml)
        for index in np.ndindex(*slices, frames):
            kspace = scan["kspace"][index]
            if kind == "cartesian":
                readouts = _cut_into_lines(kspace, scan["mask"][index])
            else:
                readouts = _cut_into_arms(kspace, scan["trajectory"][index], readouts_per_frame)
            slice_ = index[0] if slices else 0
            items = [_acquisition(readout, slice_, index[-1], attributes) for readout in readouts]
            items[-1].set_flag(ismrmrd.ACQ_LAST_IN_REPETITION)
            for item in items:
                file.append_acquisition(item)


def _cut_into_lines(kspace: Array, mask: Array) -> Iterator[_Readout]:
    """Yield the sampled lines of `kspace` (coil, ky, kx), and refuse a `mask` of single points."""
    sampled = np.flatnonzero(mask.any(axis=0))
    columns = slice(sampled[0], sampled[-1] + 1)
    centre_sample = mask.shape[1] // 2 - int(sampled[0])
    for line in np.flatnonzero(mask.any(axis=1)):
        if not mask[line, columns].all():
            raise InputError("MRD holds whole readouts, not points; choose another mask or output")
        yield _Readout(int(line), centre_sample, kspace[:, line, columns])


def _cut_into_arms(kspace: Array, points: Array, count: int) -> Iterator[_Readout]:
    """Yield `count` spokes or arms of equal length from `kspace` (coil, sample) at `points`."""
    pairs = zip(np.split(kspace, count, axis=1), np.split(points[:, ::-1], count), strict=True)
    for index, (samples, trajectory) in enumerate(pairs):
        centre_sample = int(np.hypot(*trajectory.T).argmin())
        yield _Readout(index, centre_sample, samples, trajectory.copy())


def _acquisition(readout: _Readout, slice_: int, time: int, attributes: Any) -> ismrmrd.Acquisition:
    """Make an MRD acquisition, with its slice's place if the file's `attributes` have that."""
    item = ismrmrd.Acquisition.from_array(
        readout.samples.copy(), readout.trajectory, center_sample=readout.centre_sample
    )
    item.idx.kspace_encode_step_1 = readout.line
    item.idx.slice = slice_
    item.idx.repetition = time
    if "orientation" in attributes and "position_mm" in attributes:
        across, down = np.split(attributes["orientation"][slice_], 2)
        item.read_dir, item.phase_dir = tuple(across), tuple(down)
        item.slice_dir = tuple(np.cross(across, down))
        item.position = tuple(attributes["position_mm"][slice_])
    return item


def write_exam(exam: Exam, output: Path, fov_mm: float) -> None:
    """Write an examination as an MRD file, the way that Siemens' converter would."""
    xml = _exam_header(exam, fov_mm)
    table = _exam_table(exam)
    with (
        replacing(output) as scratch,
        hdf5_target(scratch) as target,
        h5py.File(target, "w") as file,
    ):
        file.create_dataset("dataset/data", data=table, maxshape=(None,))
        file.create_dataset("dataset/xml", (1,), h5py.special_dtype(vlen=bytes))[0] = xml


def _trajectory_type(exam: Exam) -> str:
    """Return MRD's name for the trajectory. Spiral arms start at k = 0, and spokes do not."""
    if exam.points is None:
        return "cartesian"
    return "radial" if exam.points[0, 0].any() else "spiral"


def _exam_header(exam: Exam, fov_mm: float) -> bytes:
    """Return the XML header of an examination, whose slices are 8 mm thick."""
    partitions = int(np.max(exam.counters.get("kspace_encode_step_2", 0))) + 1
    size_mm = fov_mm, fov_mm, 8 * partitions
    xsd = ismrmrd.xsd
    header = xsd.CreateFromDocument(
        mrd_header(exam.truth.shape[-2:], size_mm, 1, 1, _trajectory_type(exam))
    )
    header.encoding[0].encodedSpace.matrixSize.z = partitions
    header.encoding[0].reconSpace.matrixSize.z = partitions
    header.sequenceParameters = xsd.sequenceParametersType(TR=[float(exam.tr_ms)], TE=[ECHO_MS])
    parameters = [
        xsd.userParameterDoubleType(name=name, value=float(value))
        for name, value in exam.parameters.items()
    ]
    header.userParameters = xsd.userParametersType(userParameterDouble=parameters)
    return xsd.ToXML(header).encode()


def _exam_table(exam: Exam) -> Array:
    """Return MRD's table of acquisitions: each readout's header, trajectory and samples."""
    count, coils, length = exam.samples.shape
    table = np.zeros(count, ismrmrd.hdf5.acquisition_dtype)
    head = table["head"]
    head["version"] = 1
    times_ms = np.arange(count) * exam.tr_ms if exam.times_ms is None else exam.times_ms
    head["acquisition_time_stamp"] = 1000 + times_ms // _TICK_MS
    if exam.since_beat_ms is not None:
        head["physiology_time_stamp"][:, 0] = exam.since_beat_ms // _TICK_MS
    head["number_of_samples"] = length
    head["active_channels"] = coils
    head["sample_time_us"] = exam.dwell_us
    head["center_sample"] = 0 if _trajectory_type(exam) == "spiral" else length // 2
    head["trajectory_dimensions"] = 0 if exam.points is None else 2
    head["read_dir"], head["phase_dir"], head["slice_dir"] = np.eye(3)
    for name, values in exam.counters.items():
        head["idx"][name] = values
    for index in range(count):
        kx_ky = np.empty(0) if exam.points is None else exam.points[index, :, ::-1]
        table["traj"][index] = kx_ky.ravel().astype(np.float32)
        table["data"][index] = np.ascontiguousarray(exam.samples[index]).view(np.float32).ravel()
    return table
