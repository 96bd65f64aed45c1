"""What every room shares: errors, limits, types, the settings base, frames, geometry, metrics."""

from typing import TYPE_CHECKING

from mri_kfcs.core._lazy import door

if TYPE_CHECKING:
    from mri_kfcs.core._beats import Beats
    from mri_kfcs.core._errors import InputError, RunError, about, parsing
    from mri_kfcs.core._frame import Frame, binary_mask, check_range, single
    from mri_kfcs.core._geometry import Geometry, positive
    from mri_kfcs.core._lazy import load
    from mri_kfcs.core._limits import (
        MAX_COILS,
        MAX_FRAME_VALUES,
        MAX_FRAMES,
        MAX_PARTITIONS,
        MAX_READOUTS,
        MAX_SIDE,
        check_limits,
    )
    from mri_kfcs.core._log import Doubt, log, say
    from mri_kfcs.core._metrics import average, decibels, score
    from mri_kfcs.core._recent import Recent
    from mri_kfcs.core._settings import (
        Settings,
        build_settings,
        checked,
        period_setting,
        setting,
        spacing_setting,
        suggest,
    )
    from mri_kfcs.core._text import decode
    from mri_kfcs.core._types import Array, Real, Shape
    from mri_kfcs.core._version import __version__
    from mri_kfcs.core._work import within
else:
    __getattr__, __dir__ = door(__name__)

__all__: list[str] = []
