"""An MRD file with one image series for each slice, and single images for the server."""

from pathlib import Path
from typing import Any

import numpy as np

from mri_kfcs.core import Array, Shape
from mri_kfcs.export._stack import VELOCITY_UNKNOWN, Stack
from mri_kfcs.export._window import decimals, window
from mri_kfcs.io import check_output, ismrmrd, replacing
from mri_kfcs.results import hdf5_target

_ZERO_PHASE = 2048  # a scanner's phase images run from -π at 0 to π at twice this


def mrd_image(
    values: Array,
    white: float,
    step: float | None = None,
    lacks_velocity: bool = False,
    **head: Any,
) -> ismrmrd.Image:
    """Make an MRD image of complex values or magnitudes, to be shown up to the level `white`.

    With a `step`, the magnitudes become 16-bit counts of it. `head` holds the header's fields.
    A flow-encoded image that `lacks_velocity` says so, as its phase would read as no flow.
    """
    meta: dict[str, Any] = {"ImageComments": VELOCITY_UNKNOWN} if lacks_velocity else {}
    if step is not None:
        values = np.rint(np.abs(values) / step).clip(0, 65535).astype(np.uint16)
        white, meta["MagnitudePerCount"] = white / step, f"{step:.9g}"
    kind = ismrmrd.IMTYPE_COMPLEX if np.iscomplexobj(values) else ismrmrd.IMTYPE_MAGNITUDE
    return _image(values, kind, white, meta, head)


def mrd_velocity_image(
    velocity: Array, venc: float, direction: str | None, **head: Any
) -> ismrmrd.Image:
    """Make a phase image as Siemens' scanners do: 12 bits for ±`venc` cm/s, with zero at 2048."""
    counts = np.rint(_ZERO_PHASE * (1 + velocity / venc)).clip(0, 2 * _ZERO_PHASE - 1)
    meta = {"FlowVelocity": f"{venc:g}"} | ({"FlowDirDisplay": direction} if direction else {})
    return _image(counts.astype(np.uint16), ismrmrd.IMTYPE_PHASE, 2 * _ZERO_PHASE, meta, head)


def _image(
    values: Array, kind: int, white: float, meta: dict[str, Any], head: dict[str, Any]
) -> ismrmrd.Image:
    """Make an MRD image of this `kind`, with the attributes that a scanner needs to show it."""
    image = ismrmrd.Image.from_array(values, transpose=False, image_type=kind, **head)
    centre, width = window(white)
    image.meta.update(
        meta,
        WindowCenter=centre,
        WindowWidth=width,
        ImageRowDir=decimals(*head["read_dir"]),
        ImageColumnDir=decimals(*head["phase_dir"]),
        DataRole="Image",
        ImageProcessingHistory=["PYTHON", "MRI-KFCS"],
        SeriesDescription="mri-kfcs",
        Keep_image_geometry="1",
    )
    return image


def write(stack: Stack, path: Path, overwrite: bool) -> None:
    """Write a result's images to an MRD file, with one image series for each slice."""
    check_output(path, overwrite, stack.sources)
    (ny, nx), (dy, dx) = stack.shape, stack.spacing
    size, white = (nx * dx, ny * dy, stack.thickness), stack.peak(0.999)
    step = stack.peak() / 65535 if stack.uint16 else None
    with (
        replacing(path) as scratch,
        hdf5_target(scratch) as target,
        ismrmrd.Dataset(target, mode="w") as file,
    ):
        file.write_xml_header(mrd_header(stack.shape, size, stack.slices, stack.frames))
        for slice_, time, values in stack:
            across, down, centre = stack.placement(slice_)
            counters = {k: int(stack.counters[slice_].get(k, 0)) for k in ("contrast", "set")}
            image = mrd_image(
                values,
                white,
                step,
                stack.lacks_velocity(slice_, time),
                field_of_view=size,
                position=tuple(centre),
                read_dir=tuple(across),
                phase_dir=tuple(down),
                slice_dir=tuple(np.cross(across, down)),
                slice=slice_,
                repetition=time,
                image_index=time,
                image_series_index=slice_,
                **counters,
            )
            if period := stack.frame_period_ms(slice_):  # the header's time stamps have no unit
                image.meta["FrameTime_ms"] = str(time * period)
            file.append_image(f"image_{slice_}", image)


def mrd_header(
    shape: Shape,
    size: tuple[float, float, float],
    slices: int,
    frames: int,
    trajectory: str = "other",
    period_ms: float | None = None,
) -> bytes:
    """Write the least XML header that MRD's schema allows. `size` is the FOV (x, y, z) in mm."""
    xsd = ismrmrd.xsd
    space = xsd.encodingSpaceType(
        matrixSize=xsd.matrixSizeType(x=shape[1], y=shape[0], z=1),
        fieldOfView_mm=xsd.fieldOfViewMm(x=float(size[0]), y=float(size[1]), z=float(size[2])),
    )
    limits = xsd.encodingLimitsType(
        kspace_encoding_step_1=xsd.limitType(minimum=0, maximum=shape[0] - 1, center=shape[0] // 2),
        slice=xsd.limitType(minimum=0, maximum=slices - 1, center=0),
        repetition=xsd.limitType(minimum=0, maximum=min(frames, 65536) - 1, center=0),
    )
    encoding = xsd.encodingType(
        encodedSpace=space,
        reconSpace=space,
        encodingLimits=limits,
        trajectory=xsd.trajectoryType(trajectory),
    )
    header = xsd.ismrmrdHeader(
        experimentalConditions=xsd.experimentalConditionsType(H1resonanceFrequency_Hz=0),
        encoding=[encoding],
        sequenceParameters=xsd.sequenceParametersType(TR=[float(period_ms)]) if period_ms else None,
    )
    return xsd.ToXML(header).encode()
