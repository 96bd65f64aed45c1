"""KF-ModCS and its relatives. They see operators and samples, never files.

The public names are the published algorithms, for any matrix or PyLops operator. The default MRI
method is reached through `mri_kfcs.reconstruct` and `mri_kfcs.Reconstructor`.
"""

from typing import TYPE_CHECKING

from mri_kfcs._lazy import exports

if TYPE_CHECKING:
    from mri_kfcs.filters._papers._references import FullKalman, Genie, ModifiedCs
    from mri_kfcs.filters._papers._rivals import BpdnDf, Cskf, DcsAmp, Rwl1Df
    from mri_kfcs.filters._papers._state import SignalModel
    from mri_kfcs.filters._papers._variants import (
        detection_delay,
        kf_cs_2008,
        kf_cs_2009,
        kf_cs_residual,
        kf_modcs,
    )

__all__ = [
    "BpdnDf",
    "Cskf",
    "DcsAmp",
    "FullKalman",
    "Genie",
    "ModifiedCs",
    "Rwl1Df",
    "SignalModel",
    "detection_delay",
    "kf_cs_2008",
    "kf_cs_2009",
    "kf_cs_residual",
    "kf_modcs",
]
__getattr__ = exports(
    __name__,
    dict.fromkeys(__all__, "_papers._variants")
    | dict.fromkeys(("FullKalman", "Genie", "ModifiedCs"), "_papers._references")
    | dict.fromkeys(("BpdnDf", "Cskf", "DcsAmp", "Rwl1Df"), "_papers._rivals")
    | {"SignalModel": "_papers._state"},
)
