"""Solvers that know nothing of MRI. The public ones take any matrix or PyLops operator."""

from typing import TYPE_CHECKING

from mri_kfcs.core import door

if TYPE_CHECKING:
    from mri_kfcs.solvers._cg import accumulate, conjugate_directions, conjugate_gradient
    from mri_kfcs.solvers._fista import fista
    from mri_kfcs.solvers._linear_map import LinearMap
    from mri_kfcs.solvers._null_space import null_space_kalman, null_space_without_aitken
    from mri_kfcs.solvers._sparse import bpdn, chambolle_pock, dantzig, gauss_dantzig, lasso
else:
    __getattr__, __dir__ = door(__name__)

__all__ = ["bpdn", "chambolle_pock", "dantzig", "gauss_dantzig", "lasso", "null_space_kalman"]
