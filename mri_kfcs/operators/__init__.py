"""Matrix-free PyLops operators for MRI."""

from typing import TYPE_CHECKING

from mri_kfcs._lazy import exports

if TYPE_CHECKING:
    from mri_kfcs.operators._linear import (
        CoilSensitivities,
        MaskedFourier,
        NonuniformFourier,
        Sensing,
        SupportRestriction,
        Wavelet,
    )

__all__ = [
    "CoilSensitivities",
    "MaskedFourier",
    "NonuniformFourier",
    "Sensing",
    "SupportRestriction",
    "Wavelet",
]
__getattr__ = exports(__name__, dict.fromkeys(__all__, "_linear"))
