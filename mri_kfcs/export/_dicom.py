"""Magnitude images as a folder of DICOM files. They name no patient."""

import re
import shutil
import tempfile
from collections.abc import Callable
from functools import partial
from itertools import product
from pathlib import Path

import numpy as np
from pydicom import Dataset, FileMetaDataset, uid

from mri_kfcs.core import THROUGH_PLANE, Array, InputError, naming_file
from mri_kfcs.export._stack import VELOCITY_UNKNOWN, Stack
from mri_kfcs.export._window import SMALLEST_WHITE, decimals, window
from mri_kfcs.io import failed_write_error, unwritable_error

_PADDING = 65535  # far outside a velocity's 12 bits, so that it cannot pass for a measurement
_EXPORTED_NAME = re.compile(r"(slice|velocity)\d+_frame\d+\.dcm")
# Archives and validators want these, and the real ones would identify the patient.
_MADE_UP = {
    "PatientName": "Anonymous^",
    "StudyID": "1",
    "StudyDate": "20000101",
    "StudyTime": "000000",
}
_ALONG_PATIENT_AXES = ("rl", "ap", "fh")
_REQUIRED_BUT_UNKNOWN = [
    "PatientBirthDate",
    "PatientSex",
    "PatientPosition",
    "Laterality",
    "AccessionNumber",
    "ReferringPhysicianName",
    "Manufacturer",
    "PositionReferenceIndicator",
    "ScanOptions",
    "RepetitionTime",
    "EchoTime",
    "EchoTrainLength",
]


def write(stack: Stack, folder: Path, overwrite: bool) -> None:
    """Write a DICOM file for each image and velocity map, in place of any earlier export."""
    try:
        with naming_file(folder):
            earlier = _earlier_export(folder, overwrite)
        folder.parent.mkdir(parents=True, exist_ok=True)
        scratch = Path(tempfile.mkdtemp(prefix=".", dir=folder.parent))
    except OSError as error:
        raise unwritable_error(folder, error) from None
    try:
        header = _study_header(stack)
        _write_magnitude(header, stack, scratch)
        _write_velocity(header, stack, scratch)
        folder.mkdir(exist_ok=True)
        written = {file.replace(folder / file.name) for file in scratch.iterdir()}
        for stale in earlier - written:
            stale.unlink()
    except OSError as error:
        raise failed_write_error(folder, error) from None
    finally:
        shutil.rmtree(scratch)


def _write_magnitude(header: Dataset, stack: Stack, folder: Path) -> None:
    """Write a series of 16-bit magnitudes for each set and contrast."""
    per_count = stack.peak() / 65535
    white = stack.peak(0.999)
    if stack.uint16 or white < SMALLEST_WHITE:
        white /= per_count
    else:
        header.RescaleSlope, header.RescaleIntercept = decimals(per_count, 0)
        header.RescaleType = "US"
    header.WindowCenter, header.WindowWidth = window(white)

    def counts(slice_: int, time: int) -> Array:
        """Return one image's magnitude as stored values."""
        return np.rint(np.abs(stack.image(slice_, time)) / per_count).clip(0, 65535)

    for number, (label, slices) in enumerate(stack.series().items(), 1):
        _begin_series(header, stack, number, label, slices)
        _write_instances(header, stack, slices, counts, folder / "slice")


def _write_velocity(header: Dataset, stack: Stack, folder: Path) -> None:
    """Write a series of velocity maps for each flow-encoded set, if there are any.

    They are like Siemens' phase images: 12 bits with zero at 2048, and a rescale to cm/s.
    An unknown velocity is stored as the pixel padding value, which DICOM defines as no data.
    """

    def counts(venc: float, slice_: int, time: int) -> Array:
        """Return one velocity map as stored values."""
        velocity = stack.plane("velocity", slice_, time)
        return np.nan_to_num(np.rint(2048 * (1 + velocity / venc)).clip(0, 4095), nan=_PADDING)

    for number, (label, slices) in enumerate(stack.series().items(), 101):
        if not stack.is_flow_encoded(slices[0]):
            continue
        venc = stack.flow_encoding(slices[0]).venc
        _begin_series(header, stack, number, f"velocity, {label}", slices)
        header.ImageType = ["DERIVED", "SECONDARY", "P", "VELOCITY"]  # P marks a phase image
        header.SequenceName = f"kfcs_v{venc:.0f}{_direction_code(stack, slices[0])}"
        header.RescaleSlope, header.RescaleIntercept = decimals(venc / 2048, -venc)
        header.RescaleType = "cm/s"
        header.add_new("PixelPaddingValue", "US", _PADDING)
        header.WindowCenter, header.WindowWidth = decimals(0, 2 * venc)
        _write_instances(header, stack, slices, partial(counts, venc), folder / "velocity")


def _direction_code(stack: Stack, slice_: int) -> str:
    """Return Siemens' two letters for the direction of a slice's velocity, or none if unknown."""
    across, down, _ = stack.placement(slice_)
    direction, in_plane = stack.flow_encoding(slice_).direction, {"x": across, "y": down}
    if direction in in_plane:
        return _ALONG_PATIENT_AXES[np.abs(in_plane[direction]).argmax()]
    return "in" if direction == THROUGH_PLANE else ""


def _write_instances(
    header: Dataset,
    stack: Stack,
    slices: list[int],
    counts: Callable[[int, int], Array],
    prefix: Path,
) -> None:
    """Write a file for each frame of these `slices`, with the pixels `counts(slice, frame)`."""
    for (place, slice_), time in product(enumerate(slices), range(stack.frames)):
        _describe_instance(header, stack, slice_, time)
        header.InstanceNumber = time * len(slices) + place + 1
        header.PixelData = counts(slice_, time).astype("<u2").tobytes()
        header.save_as(f"{prefix}{slice_:03}_frame{time:05}.dcm", enforce_file_format=True)


def _earlier_export(folder: Path, overwrite: bool) -> set[Path]:
    """Return the files of an earlier export in `folder`, or refuse them without `overwrite`."""
    if folder.is_file():
        raise InputError("this is a file, and DICOM is written as a folder; choose another output")
    earlier = {file for file in folder.glob("*") if _EXPORTED_NAME.fullmatch(file.name)}
    if earlier and not overwrite:
        raise InputError("the folder holds an earlier export; pass --overwrite to replace it")
    return earlier


def _study_header(stack: Stack) -> Dataset:
    """Make the DICOM header with the tags that every file of an export shares."""
    header = Dataset()
    header.file_meta = FileMetaDataset()
    header.file_meta.TransferSyntaxUID = uid.ExplicitVRLittleEndian
    header.SOPClassUID = uid.MRImageStorage
    header.Modality = "MR"
    for name, value in (dict.fromkeys(_REQUIRED_BUT_UNKNOWN) | _MADE_UP).items():
        setattr(header, name, value)
    for name in ("StudyInstanceUID", "FrameOfReferenceUID"):
        setattr(header, name, uid.generate_uid())
    header.PatientID = f"KFCS{header.StudyInstanceUID[-12:]}"  # so that no two exports are merged
    header.ImageType = ["DERIVED", "SECONDARY", "OTHER"]
    header.ScanningSequence = "RM"  # research mode
    header.SequenceVariant = "NONE"
    header.MRAcquisitionType = "3D" if "volume" in stack.held.attributes else "2D"
    header.Rows, header.Columns = stack.shape
    header.PixelSpacing = decimals(*stack.spacing)
    (header.SliceThickness,) = decimals(stack.thickness)
    header.SamplesPerPixel = 1
    header.PhotometricInterpretation = "MONOCHROME2"
    header.BitsAllocated = 16
    header.BitsStored = 16
    header.HighBit = 15
    header.PixelRepresentation = 0
    header.NumberOfTemporalPositions = header.CardiacNumberOfImages = stack.frames
    return header


def _begin_series(
    header: Dataset, stack: Stack, number: int, label: str, slices: list[int]
) -> None:
    """Set the header's tags for a new DICOM series of these `slices`."""
    header.SeriesInstanceUID = uid.generate_uid()
    header.SeriesNumber = number
    header.SeriesDescription = ", ".join(filter(None, ["mri-kfcs, research use only", label]))[:64]
    if len(slices) > 1:
        gap = np.linalg.norm(stack.corner(slices[1]) - stack.corner(slices[0]))
        (header.SpacingBetweenSlices,) = decimals(float(gap))


def _describe_instance(header: Dataset, stack: Stack, slice_: int, time: int) -> None:
    """Set the header's UID, position, time and comment for the image of one slice and frame."""
    across, down, _ = stack.placement(slice_)
    header.pop("ImageComments", None)
    if stack.lacks_velocity(slice_, time):
        header.ImageComments = VELOCITY_UNKNOWN
    header.SOPInstanceUID = header.file_meta.MediaStorageSOPInstanceUID = uid.generate_uid()
    header.AcquisitionNumber = time + 1
    header.TemporalPositionIdentifier = time + 1
    header.ImageOrientationPatient = decimals(*across, *down)
    header.ImagePositionPatient = decimals(*stack.corner(slice_))
    (header.SliceLocation,) = decimals(float(np.cross(across, down) @ stack.corner(slice_)))
    if inversion_ms := stack.contrast_time_ms("inversion_times_ms", slice_, time):
        header.ScanningSequence = ["RM", "IR"]
        (header.InversionTime,) = decimals(inversion_ms)
    if echo_ms := stack.contrast_time_ms("echo_times_ms", slice_, time):
        (header.EchoTime,) = decimals(echo_ms)
    if rr_ms := stack.rr_interval_ms(slice_):
        header.NominalInterval = round(rr_ms)
        header.HeartRate = round(60_000 / rr_ms)
    if period := stack.frame_period_ms(slice_):
        # Converters take the time between volumes from here, and a trigger time needs gating.
        (header.RepetitionTime,) = decimals(stack.geometry.frame_period_ms or period)
        header.ScanOptions = "CG"
        header.TriggerTime, header.TemporalResolution = decimals(time * period, period)
