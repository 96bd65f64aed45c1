"""A frame's tuned encoding as a PyLops operator on one plain image, for users' own methods."""

import numpy as np

from mri_kfcs.core import Array, Shape
from mri_kfcs.operators._encoding import Encoding
from mri_kfcs.operators._linear import _ShapedOperator
from mri_kfcs.operators._unfolding import Unfolding


class FrameEncoding(_ShapedOperator):
    """The SENSE operator of one calibrated frame, from an unfolded image to (coil, sample)."""

    def __init__(self, encoding: Encoding, unfolding: Unfolding, samples_shape: Shape) -> None:
        self._encoding, self._unfolding = encoding, unfolding
        super().__init__(unfolding.shape, samples_shape, np.complex64)

    def _apply(self, x: Array) -> Array:
        if 0 in self.dimsd:
            return np.zeros(self.dimsd, np.complex64)
        return self._encoding.forward(self._unfolding.fold(np.array(x, order="C")))

    def _apply_adjoint(self, y: Array) -> Array:
        if 0 in self.dimsd:
            return np.zeros(self.dims, np.complex64)
        return self._unfolding.unfold(self._encoding.adjoint_by_set(np.array(y, order="C")))
