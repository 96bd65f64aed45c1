"""The result file, its writer, spool and checkpoints, and the panels that show it."""

from typing import TYPE_CHECKING

from mri_kfcs.core import door

if TYPE_CHECKING:
    from mri_kfcs.results._checkpoint import Snapshot
    from mri_kfcs.results._hdf5_file import hdf5_target, new_hdf5
    from mri_kfcs.results._panels import Panel, ResultPanels, counters, slice_labels
    from mri_kfcs.results._result import (
        FORMAT_NAME,
        METRICS,
        Contents,
        Result,
        contents,
        load_result,
        open_result,
    )
    from mri_kfcs.results._spool import Spool
    from mri_kfcs.results._writer import FrameWriter
else:
    __getattr__, __dir__ = door(__name__)

__all__: list[str] = []
