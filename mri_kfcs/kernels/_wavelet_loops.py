"""Compiled, periodic, orthonormal 2-D wavelet transforms of one real plane.

Coefficients are laid out as `pywt.coeffs_to_array` does. An odd length transforms all but its
last sample, which joins the approximation unchanged: that stays orthonormal without padding.

The taps are tuples, so that their loops unroll, and every hot loop runs over a slice from zero,
so that it vectorises.
"""

import numpy as np

from mri_kfcs.core import Array
from mri_kfcs.kernels._compile import inline, kernel

Taps = tuple[float, ...]


@inline
def _copy(source: Array, target: Array, count: int) -> None:
    for j in range(count):
        target[j] = source[j]


@inline
def _split_row(row: Array, n: int, low: Taps, high: Taps, work: Array, out: Array) -> None:
    half, reach = n // 2, len(low) // 2
    even, odd = work[0], work[1]
    lead = reach // 2  # pairs that wrap round at the start
    first = 2 * lead + 1 - reach
    inner, to_even, to_odd = row[first:], even[lead:], odd[lead:]
    for i in range(half - first):
        to_even[i] = inner[2 * i]
        to_odd[i] = inner[2 * i + 1]
    for edge in range(reach - 1 + first):
        i = edge if edge < lead else edge + half - first
        at = 2 * i + 1 - reach
        while at < 0:
            at += 2 * half
        while at >= 2 * half:
            at -= 2 * half
        even[i] = row[at]
        odd[i] = row[at + 1 if at + 1 < 2 * half else 0]
    detail = out[n - half :]
    for i in range(half):
        a = low[0] * even[i] + low[1] * odd[i]
        d = high[0] * even[i] + high[1] * odd[i]
        for k in range(1, reach):
            a += low[2 * k] * even[i + k] + low[2 * k + 1] * odd[i + k]
            d += high[2 * k] * even[i + k] + high[2 * k + 1] * odd[i + k]
        out[i] = a
        detail[i] = d
    if n % 2:
        out[half] = row[n - 1]


@inline
def _merge_row(row: Array, n: int, low: Taps, high: Taps, work: Array, out: Array) -> None:
    half, reach = n // 2, len(low) // 2
    approximation, detail, merged, evens, odds = work[0], work[1], work[2], work[4], work[5]
    _copy(row, approximation, half)
    _copy(row[n - half :], detail, half)
    for i in range(half, half + reach - 1):
        approximation[i] = approximation[i - half]
        detail[i] = detail[i - half]
    for i in range(half):
        even = low[1] * approximation[i] + high[1] * detail[i]
        odd = low[0] * approximation[i] + high[0] * detail[i]
        for k in range(1, reach):
            even += low[2 * k + 1] * approximation[i + k] + high[2 * k + 1] * detail[i + k]
            odd += low[2 * k] * approximation[i + k] + high[2 * k] * detail[i + k]
        evens[i] = even
        odds[i] = odd
    for i in range(half):  # apart, since the loop above would not vectorise with it
        merged[2 * i] = evens[i]
        merged[2 * i + 1] = odds[i]
    turn = (reach - 1) % (2 * half)
    _copy(merged, out[turn:], 2 * half - turn)
    _copy(merged[2 * half - turn :], out, turn)
    if n % 2:
        out[n - 1] = row[half]


@kernel
def analyse(image: Array, low: Taps, high: Taps, levels: int, shifts: Array, out: Array) -> None:
    """Transform `image` (y, x), rolled back by each of `shifts`, into `out` (shift, y, x)."""
    height, width = image.shape
    taps = len(low)
    rows = np.empty((height + taps, width + 8), image.dtype)
    work = np.empty((3, width + taps), image.dtype)
    for s in range(len(shifts)):
        plane, ny, nx = out[s], height, width
        dy, dx = shifts[s, 0] % height, shifts[s, 1] % width
        for level in range(levels):
            half, row = ny // 2, work[2]
            for y in range(ny):
                at = y + taps // 2 - 1 if y < 2 * half else height + taps - 1
                if level == 0:
                    source = image[(y + dy) % height]
                    _copy(source[dx:], row, nx - dx)
                    _copy(source, row[nx - dx :], dx)
                else:
                    _copy(plane[y], row, nx)
                _split_row(row, nx, low, high, work, rows[at])
            for edge in range(taps - 2):
                at = edge if edge < taps // 2 - 1 else edge + 2 * half
                _copy(rows[(at + 1 - taps // 2) % (2 * half) + taps // 2 - 1], rows[at], nx)
            for y in range(half):
                window, smooth, detail = rows[2 * y :], plane[y], plane[ny - half + y]
                for x in range(nx):
                    a, d = low[0] * window[0, x], high[0] * window[0, x]
                    for k in range(1, taps):
                        a += low[k] * window[k, x]
                        d += high[k] * window[k, x]
                    smooth[x] = a
                    detail[x] = d
            if ny % 2:
                _copy(rows[height + taps - 1], plane[half], nx)
            ny, nx = ny - half, nx - nx // 2


@kernel
def synthesise(
    coefficients: Array, low: Taps, high: Taps, levels: int, shifts: Array, out: Array
) -> None:
    """The adjoint of `analyse`, given its taps reversed: the sum of the inverse transforms."""
    height, width = out.shape
    reach = len(low) // 2
    smooth = np.empty((height // 2 + reach, width + 8), out.dtype)
    detail = np.empty_like(smooth)
    coarse = np.empty((height, width + 8), out.dtype)
    work = np.empty((6, width + len(low)), out.dtype)
    out[:] = 0
    for s in range(len(shifts)):
        plane = coefficients[s]
        dy, dx = shifts[s, 0] % height, shifts[s, 1] % width
        for level in range(levels - 1, -1, -1):
            ny, nx = -(-height >> level), -(-width >> level)
            half, row = ny // 2, work[3]
            for y in range(ny):
                _copy(plane[y], row, nx)
                if y < ny - half and level < levels - 1:
                    _copy(coarse[y], row, nx - nx // 2)
                if y < ny - half:
                    target = smooth[y if y < half else half + reach - 1]
                else:
                    target = detail[y - (ny - half)]
                _merge_row(row, nx, low, high, work, target)
            for y in range(half, half + reach - 1):
                _copy(smooth[y - half], smooth[y], nx)
                _copy(detail[y - half], detail[y], nx)
            for y in range(ny - half):
                if y < half:
                    a, d, even, odd = smooth[y:], detail[y:], work[3], work[4]
                    for x in range(nx):
                        e = low[1] * a[0, x] + high[1] * d[0, x]
                        o = low[0] * a[0, x] + high[0] * d[0, x]
                        for k in range(1, reach):
                            e += low[2 * k + 1] * a[k, x] + high[2 * k + 1] * d[k, x]
                            o += low[2 * k] * a[k, x] + high[2 * k] * d[k, x]
                        even[x] = e
                        odd[x] = o
                else:
                    _copy(smooth[half + reach - 1], work[3], nx)
                for parity in range(2 if y < half else 1):
                    at = (2 * y + parity + reach - 1) % (2 * half) if y < half else ny - 1
                    if level:
                        _copy(work[3 + parity], coarse[at], nx)
                    else:
                        _add_rolled(work[3 + parity], dx, out[(at + dy) % height])


@inline
def _add_rolled(row: Array, shift: int, out: Array) -> None:
    head, tail = out[shift:], row[len(out) - shift :]
    for x in range(len(head)):
        head[x] += row[x]
    for x in range(shift):
        out[x] += tail[x]
