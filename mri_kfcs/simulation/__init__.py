"""Phantoms, sampling patterns and simulated k-space. The public names are the papers' signals."""

from typing import TYPE_CHECKING

from mri_kfcs._lazy import exports

if TYPE_CHECKING:
    from mri_kfcs.simulation._signals import (
        bounded_power,
        gaussian_matrix,
        incoherent_matrix,
        markov_support,
        random_walk,
        sparse_vector,
    )

__all__ = [
    "bounded_power",
    "gaussian_matrix",
    "incoherent_matrix",
    "markov_support",
    "random_walk",
    "sparse_vector",
]
__getattr__ = exports(__name__, dict.fromkeys(__all__, "_signals"))
