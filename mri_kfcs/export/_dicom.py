"""Magnitude images as a folder of DICOM files. They name no patient."""

import re
import shutil
import tempfile
from collections.abc import Iterable
from pathlib import Path

import numpy as np
from pydicom import Dataset, FileMetaDataset, uid
from pydicom.valuerep import format_number_as_ds

from mri_kfcs.core import InputError, about
from mri_kfcs.export._stack import Stack
from mri_kfcs.io import failed_write, unwritable

_OURS = re.compile(r"slice\d+_frame\d+\.dcm")
_REQUIRED_BUT_UNKNOWN = [
    "PatientName",
    "PatientID",
    "PatientBirthDate",
    "PatientSex",
    "PatientPosition",
    "StudyDate",
    "StudyTime",
    "StudyID",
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
    try:
        with about(folder):
            old = _earlier_export(folder, overwrite)
        folder.parent.mkdir(parents=True, exist_ok=True)
        scratch = Path(tempfile.mkdtemp(prefix=".", dir=folder.parent))
    except OSError as error:
        raise unwritable(folder, error) from None
    try:
        header, step = _series_header(stack), stack.peak() / 65535
        header.RescaleSlope, header.RescaleIntercept, header.RescaleType = (
            _decimals([step])[0],
            0,
            "US",
        )
        header.WindowCenter, header.WindowWidth = _decimals([step * 32768, max(step * 65535, 1)])
        for slice_, time, image in stack:
            _place(header, stack, slice_, time)
            header.PixelData = np.rint(np.abs(image) / step).clip(0, 65535).astype("<u2").tobytes()
            header.save_as(
                scratch / f"slice{slice_:03}_frame{time:05}.dcm", enforce_file_format=True
            )
        folder.mkdir(exist_ok=True)
        written = {file.replace(folder / file.name) for file in scratch.iterdir()}
        for stale in old - written:
            stale.unlink()
    except OSError as error:
        raise failed_write(folder, error) from None
    finally:
        shutil.rmtree(scratch)


def _earlier_export(folder: Path, overwrite: bool) -> set[Path]:
    if folder.is_file():
        raise InputError("this is a file, and DICOM is written as a folder; choose another output")
    old = {file for file in folder.glob("*") if _OURS.fullmatch(file.name)}
    if old and not overwrite:
        raise InputError("the folder holds an earlier export; pass --overwrite to replace it")
    return old


def _series_header(stack: Stack) -> Dataset:
    header = Dataset()
    header.file_meta = FileMetaDataset()
    header.file_meta.TransferSyntaxUID = uid.ExplicitVRLittleEndian
    header.SOPClassUID, header.Modality = uid.MRImageStorage, "MR"
    for name in _REQUIRED_BUT_UNKNOWN:
        setattr(header, name, None)
    for name in ("StudyInstanceUID", "SeriesInstanceUID", "FrameOfReferenceUID"):
        setattr(header, name, uid.generate_uid())
    header.ImageType = ["DERIVED", "SECONDARY", "OTHER"]
    header.SeriesNumber, header.SeriesDescription = 1, "mri-kfcs, research use only"
    header.ScanningSequence, header.SequenceVariant, header.MRAcquisitionType = "RM", "NONE", "2D"
    header.Rows, header.Columns = stack.shape
    header.PixelSpacing, header.SliceThickness = (
        _decimals(stack.spacing),
        _decimals([stack.thickness])[0],
    )
    header.SamplesPerPixel, header.PhotometricInterpretation = 1, "MONOCHROME2"
    header.BitsAllocated, header.BitsStored, header.HighBit, header.PixelRepresentation = (
        16,
        16,
        15,
        0,
    )
    header.NumberOfTemporalPositions = stack.frames
    return header


def _place(header: Dataset, stack: Stack, slice_: int, time: int) -> None:
    across, down, _ = stack.placement(slice_)
    header.SOPInstanceUID = header.file_meta.MediaStorageSOPInstanceUID = uid.generate_uid()
    header.InstanceNumber = slice_ * stack.frames + time + 1
    header.TemporalPositionIdentifier = time + 1
    header.ImageOrientationPatient = _decimals([*across, *down])
    header.ImagePositionPatient = _decimals(stack.corner(slice_))
    if period := stack.geometry.frame_period_ms:
        header.TriggerTime, header.TemporalResolution = _decimals([time * period, period])


def _decimals(values: Iterable[float]) -> list[str]:
    return [format_number_as_ds(float(value)) for value in values]
