"""Many reconstructions at once, on this machine or on a Dask cluster."""

from typing import TYPE_CHECKING

from mri_kfcs.core import door

if TYPE_CHECKING:
    from mri_kfcs.batch._batch import run_batch, tally
else:
    __getattr__, __dir__ = door(__name__)

__all__: list[str] = []
