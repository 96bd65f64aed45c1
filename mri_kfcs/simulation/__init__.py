"""Phantoms, sampling patterns and simulated k-space. The public names are the papers' signals."""

from typing import TYPE_CHECKING

from mri_kfcs.core import door

if TYPE_CHECKING:
    from mri_kfcs.simulation._masks import point_mask
    from mri_kfcs.simulation._phantoms import phantom
    from mri_kfcs.simulation._settings import PHANTOMS, SimulationSettings
    from mri_kfcs.simulation._signals import (
        bounded_power,
        gaussian_matrix,
        incoherent_matrix,
        markov_support,
        random_walk,
        sparse_vector,
    )
    from mri_kfcs.simulation._simulate import simulate
else:
    __getattr__, __dir__ = door(__name__)

__all__ = [
    "bounded_power",
    "gaussian_matrix",
    "incoherent_matrix",
    "markov_support",
    "random_walk",
    "sparse_vector",
]
