"""KF-ModCS and its relatives. They see operators and samples, never files.

The public names are the published algorithms, for any matrix or PyLops operator. The default MRI
method is reached through `mri_kfcs.reconstruct` and `mri_kfcs.Reconstructor`.
"""

from typing import TYPE_CHECKING

from mri_kfcs.core import door

if TYPE_CHECKING:
    from mri_kfcs.filters._beat import least_squares, solve_beat
    from mri_kfcs.filters._catalogue import (
        DEFAULT_METHOD,
        METHODS,
        USUAL_METHODS,
        DensePaperSettings,
        KfModCsSettings,
        MethodSettings,
        SharingSettings,
    )
    from mri_kfcs.filters._method import Estimate, Measurement, Method
    from mri_kfcs.filters._offline import smooth
    from mri_kfcs.filters._passes import filter_both_ways
    from mri_kfcs.filters._screened import screened_step
    from mri_kfcs.filters._smoother import Smoother
    from mri_kfcs.filters._tuning import TUNING, Tuning
    from mri_kfcs.filters.papers._on_images import DcsAmpOnImages, kf_modcs_exact, plain_bpdn
    from mri_kfcs.filters.papers._references import FullKalman, Genie, ModifiedCs
    from mri_kfcs.filters.papers._rivals import BpdnDf, Cskf, DcsAmp, Rwl1Df
    from mri_kfcs.filters.papers._state import SignalModel
    from mri_kfcs.filters.papers._variants import (
        detection_delay,
        kf_cs_2008,
        kf_cs_2009,
        kf_cs_residual,
        kf_modcs,
    )
else:
    __getattr__, __dir__ = door(__name__)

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
