"""Sparse solvers for any matrix or PyLops operator. They know nothing of MRI."""

from typing import TYPE_CHECKING

from mri_kfcs._lazy import exports

if TYPE_CHECKING:
    from mri_kfcs.solvers._null_space import null_space_kalman
    from mri_kfcs.solvers._sparse import bpdn, chambolle_pock, dantzig, gauss_dantzig, lasso

__all__ = ["bpdn", "chambolle_pock", "dantzig", "gauss_dantzig", "lasso", "null_space_kalman"]
__getattr__ = exports(
    __name__, dict.fromkeys(__all__, "_sparse") | {"null_space_kalman": "_null_space"}
)
