"""Encodings, wavelets and framing. The public names are their matrix-free PyLops classes."""

from typing import TYPE_CHECKING

from mri_kfcs.core import door

if TYPE_CHECKING:
    from mri_kfcs.operators._coils import Coils, Fold
    from mri_kfcs.operators._encoding import CartesianEncoding, Encoding, cartesian_encoding
    from mri_kfcs.operators._framing import Framing, resize_centred
    from mri_kfcs.operators._gridding import (
        Gridding,
        TrajectoryEncoding,
        density_weights,
        encoding_of,
    )
    from mri_kfcs.operators._linear import (
        CoilSensitivities,
        MaskedFourier,
        NonuniformFourier,
        OffResonantFourier,
        Sensing,
        SupportRestriction,
        Wavelet,
    )
    from mri_kfcs.operators._nufft import Nufft
    from mri_kfcs.operators._wavelets import PARTS, WaveletFrame
else:
    __getattr__, __dir__ = door(__name__)

__all__ = [
    "CoilSensitivities",
    "MaskedFourier",
    "NonuniformFourier",
    "OffResonantFourier",
    "Sensing",
    "SupportRestriction",
    "Wavelet",
]
