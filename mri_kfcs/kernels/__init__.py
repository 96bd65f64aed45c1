"""Everything compiled or threaded: SIMD, the FFT, wavelet and warp loops, the thread pool."""

from typing import TYPE_CHECKING

from mri_kfcs.core import door

if TYPE_CHECKING:
    from mri_kfcs.kernels._butterflies import plan
    from mri_kfcs.kernels._column_loops import columns_to_lines, convolve_columns, lines_to_columns
    from mri_kfcs.kernels._compile import kernel
    from mri_kfcs.kernels._fft import fft2, frequency_radius, ifft2, to_image, to_kspace
    from mri_kfcs.kernels._fft_loops import convolve
    from mri_kfcs.kernels._gridding import (
        TAPS,
        crowding,
        find_taps,
        interpolate,
        rows_from_grid,
        rows_to_grid,
        spread,
        transform_columns,
    )
    from mri_kfcs.kernels._lane_loops import convolve_wrapped, inner_products, weighted_sum
    from mri_kfcs.kernels._memory import keep_freed_memory
    from mri_kfcs.kernels._simd import LANES
    from mri_kfcs.kernels._threads import available_cores, in_pieces, share, use_threads
    from mri_kfcs.kernels._warp import warp, warp_adjoint
    from mri_kfcs.kernels._wavelet_loops import analyse, synthesise
else:
    __getattr__, __dir__ = door(__name__)

__all__: list[str] = []
