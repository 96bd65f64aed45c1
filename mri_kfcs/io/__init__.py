"""A Scan, and opening one. Readers yield frames lazily and never write to their input."""

from typing import TYPE_CHECKING

from mri_kfcs.core import door

if TYPE_CHECKING:
    from mri_kfcs.io._detect import CONTAINERS, detect, files_of
    from mri_kfcs.io._hdf5_access import FORMAT_VERSION, check_version, datasets, open_hdf5
    from mri_kfcs.io._images import open_images
    from mri_kfcs.io._labelled import Labelled
    from mri_kfcs.io._open import READERS, input_files, open_scan, path_of
    from mri_kfcs.io._options import COMPANIONS, ReadOptions, locate
    from mri_kfcs.io._paths import (
        check_hdf5_name,
        check_input,
        check_output,
        failed_write,
        publish,
        replacing,
        unwritable,
    )
    from mri_kfcs.io._scan import PLANE, Restack, Scan, ScanInfo, Wrapped
    from mri_kfcs.io.arrays._plausibility import check_kspace
    from mri_kfcs.io.formats._cfl import DIMENSIONS, SLICE, TIME, pair
    from mri_kfcs.io.formats._nifti import RAS_FROM_LPS
    from mri_kfcs.io.pulseq._matching import Follower
    from mri_kfcs.io.pulseq._prescription import Prescription
    from mri_kfcs.io.pulseq._sequence import read_sequence
    from mri_kfcs.io.readouts._assembly import Assembler, needing_sequence
    from mri_kfcs.io.readouts._ecg import beats_of, cardiac_phases
    from mri_kfcs.io.readouts._mrd_header import Protocol, parse_header
    from mri_kfcs.io.readouts._readouts import (
        CLOCKS,
        COUNTERS,
        IMAGE,
        KINDS,
        NOISE,
        NOISE_READOUTS,
        REFERENCE,
        Readout,
        classify,
        counter,
        flagged,
        noise_samples,
        reference_times,
        two_clocks,
    )
    from mri_kfcs.io.readouts._timing import clock_of, tick_of
    from mri_kfcs.io.readouts._wire import CLOSE_MESSAGE, image_message, messages, text_message
    from mri_kfcs.io.trajectories._units import Units
else:
    __getattr__, __dir__ = door(__name__)

__all__: list[str] = []
