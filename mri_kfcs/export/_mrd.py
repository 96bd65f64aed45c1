"""Complex images as an MRD file, with one image series for each slice."""

from pathlib import Path

import ismrmrd
import numpy as np

from mri_kfcs.export._stack import Stack
from mri_kfcs.io import check_output, replacing


def write(stack: Stack, path: Path, overwrite: bool) -> None:
    check_output(path, overwrite, [stack.source])
    (ny, nx), (dy, dx), period = stack.shape, stack.spacing, stack.geometry.frame_period_ms
    with replacing(path) as scratch, ismrmrd.Dataset(str(scratch), mode="w") as file:
        for slice_, time, values in stack:
            across, down, centre = stack.placement(slice_)
            image = ismrmrd.Image.from_array(
                values,
                transpose=False,
                image_type=ismrmrd.IMTYPE_COMPLEX,
                field_of_view=(nx * dx, ny * dy, stack.thickness),
                position=tuple(centre),
                read_dir=tuple(across),
                phase_dir=tuple(down),
                slice_dir=tuple(np.cross(across, down)),
                slice=slice_,
                repetition=time,
                image_index=time,
                image_series_index=slice_,
            )
            if period:  # the header's own time stamps have no defined unit
                image.meta["FrameTime_ms"] = str(time * period)
            file.append_image(f"image_{slice_}", image)
