"""A simulated scan as raw MRD readouts, as a scanner's converter would write them."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import h5py
import ismrmrd
import numpy as np
from ismrmrd import xsd
from ismrmrd.hdf5 import acquisition_dtype

from mri_kfcs.core import Array, InputError
from mri_kfcs.export import mrd_header
from mri_kfcs.io import replacing
from mri_kfcs.results import hdf5_target
from mri_kfcs.simulation._exams import ECHO_MS, Exam

Piece = tuple[int, int, Array, Array | None]  # line counter, centre sample, samples, trajectory


def write_mrd(scan: h5py.File, output: Path, readouts: int) -> None:
    """From the project's own file. Off the grid, each frame has this many `readouts`."""
    shape, on_grid, attributes = scan["truth"].shape[-2:], "mask" in scan, scan.attrs
    *slices, frames = scan["truth"].shape[:-2]
    dy, dx = attributes.get("pixel_spacing_mm", (1, 1))
    size = shape[1] * dx, shape[0] * dy, attributes.get("slice_thickness_mm", 1)
    kind = "cartesian" if on_grid else attributes["simulation_mask"]
    xml = mrd_header(
        shape, size, int(np.prod(slices)), frames, kind, attributes.get("frame_period_ms")
    )
    with (
        replacing(output) as scratch,
        hdf5_target(scratch) as target,
        ismrmrd.Dataset(target, mode="w") as file,
    ):
        file.write_xml_header(xml)
        for at in np.ndindex(*slices, frames):
            kspace = scan["kspace"][at]
            pieces = (
                _lines(kspace, scan["mask"][at])
                if on_grid
                else _arms(kspace, scan["trajectory"][at], readouts)
            )
            items = [_acquisition(piece, at, attributes) for piece in pieces]
            items[-1].set_flag(ismrmrd.ACQ_LAST_IN_REPETITION)
            for item in items:
                file.append_acquisition(item)


def _lines(kspace: Array, mask: Array) -> Iterator[Piece]:
    columns = np.flatnonzero(mask.any(axis=0))
    for line in np.flatnonzero(mask.any(axis=1)):
        if not mask[line, columns[0] : columns[-1] + 1].all():
            raise InputError("MRD holds whole readouts, not points; choose another mask or output")
        samples = kspace[:, line, columns[0] : columns[-1] + 1]
        yield int(line), mask.shape[1] // 2 - int(columns[0]), samples, None


def _arms(kspace: Array, points: Array, count: int) -> Iterator[Piece]:
    pairs = zip(np.split(kspace, count, axis=1), np.split(points[:, ::-1], count), strict=True)
    for index, (samples, places) in enumerate(pairs):
        yield index, int(np.hypot(*places.T).argmin()), samples, places.copy()


def _acquisition(piece: Piece, at: tuple[int, ...], attributes: Any) -> ismrmrd.Acquisition:
    (line, centre, samples, points), slice_ = piece, sum(at[:-1])
    item = ismrmrd.Acquisition.from_array(samples.copy(), points, center_sample=centre)
    item.idx.kspace_encode_step_1, item.idx.slice, item.idx.repetition = line, slice_, at[-1]
    if "orientation" in attributes and "position_mm" in attributes:
        across, down = np.split(attributes["orientation"][slice_], 2)
        item.read_dir, item.phase_dir = tuple(across), tuple(down)
        item.slice_dir = tuple(np.cross(across, down))
        item.position = tuple(attributes["position_mm"][slice_])
    return item


def write_exam(exam: Exam, output: Path, field_mm: float) -> None:
    """With time stamps of 2.5 ms, and parameters named as Siemens' converter names them."""
    (count, coils, length), shape = exam.samples.shape, exam.truth.shape[-2:]
    slices = int(np.max(exam.counters.get("kspace_encode_step_2", 0))) + 1
    kind = "cartesian" if exam.points is None else "radial" if exam.points[0, 0].any() else "spiral"
    header = xsd.CreateFromDocument(mrd_header(shape, (field_mm, field_mm, 8 * slices), 1, 1, kind))
    header.encoding[0].encodedSpace.matrixSize.z = header.encoding[0].reconSpace.matrixSize.z = (
        slices
    )
    header.sequenceParameters = xsd.sequenceParametersType(TR=[float(exam.tr_ms)], TE=[ECHO_MS])
    named = [
        xsd.userParameterDoubleType(name=k, value=float(v)) for k, v in exam.parameters.items()
    ]
    header.userParameters = xsd.userParametersType(userParameterDouble=named)
    rows = np.zeros(count, acquisition_dtype)
    head = rows["head"]
    head["version"], head["acquisition_time_stamp"] = 1, 1000 + np.arange(count) * exam.tr_ms // 2.5
    head["physiology_time_stamp"][:, 0] = (
        0 if exam.since_beat_ms is None else exam.since_beat_ms // 2.5
    )
    head["number_of_samples"] = length
    head["active_channels"] = coils
    head["sample_time_us"] = exam.dwell_us
    head["center_sample"] = length // 2 * (kind != "spiral")
    head["trajectory_dimensions"] = 2 * (kind != "cartesian")
    head["read_dir"], head["phase_dir"], head["slice_dir"] = np.eye(3)
    for name, values in exam.counters.items():
        head["idx"][name] = values
    for at in range(count):
        rows["data"][at] = np.ascontiguousarray(exam.samples[at]).view(np.float32).ravel()
        rows["traj"][at] = np.ravel([] if exam.points is None else exam.points[at, :, ::-1]).astype(
            "f"
        )
    with (
        replacing(output) as scratch,
        hdf5_target(scratch) as target,
        h5py.File(target, "w") as file,
    ):
        file.create_dataset("dataset/data", data=rows, maxshape=(None,))
        file.create_dataset("dataset/xml", (1,), h5py.special_dtype(vlen=bytes))[0] = xsd.ToXML(
            header
        ).encode()
