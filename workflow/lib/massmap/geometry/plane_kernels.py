"""Compiled loops over the rows of a flat map. Each takes the rows, or spans of them, first."""

import numpy as np

from massmap.support.arrays import Array
from massmap.support.compiled import compiled


@compiled
def interleave(real: Array, imaginary: Array, out: Array) -> None:
    for i in range(out.size):
        out[i] = complex(real[i], imaginary[i])


@compiled
def _is_zero(row: Array) -> bool:
    filled = False
    for x in range(row.size):
        filled |= row[x] != 0
    return not filled


@compiled
def filled_rows(field: Array) -> tuple[int, int]:
    """A range of rows, in whole vectors of them, outside which a field is zero."""
    start, stop = 0, len(field)
    while start < stop - 1 and _is_zero(field[start]):
        start += 1
    while stop > start + 1 and _is_zero(field[stop - 1]):
        stop -= 1
    return start // 16 * 16, min(-(-stop // 16) * 16, len(field))


@compiled
def hermitian_half(rows: Array, modes: Array, e_part: bool, half: Array) -> None:
    """The half-plane modes of the real field κ_E, or of κ_B."""
    ny, nx = modes.shape
    scale = np.float32(0.5)
    for y in rows:
        here, mirror, out = modes[y], modes[-y % ny], half[y]
        out[0] = mirror[0]
        for x in range(1, out.size):
            out[x] = mirror[np.uintp(nx - x)]
        for x in range(out.size):
            a, b = here[x], out[x]
            if e_part:
                out[x] = complex(scale * (a.real + b.real), scale * (a.imag - b.imag))
            else:
                out[x] = complex(scale * (a.imag + b.imag), scale * (b.real - a.real))


@compiled
def mirror_half(rows: Array, modes: Array) -> None:
    """Complete a real field's modes from those with k_x ≥ 0."""
    ny, nx = modes.shape
    for y in rows:
        here, mirror = modes[y], modes[-y % ny]
        for x in range(nx // 2 + 1, nx):
            here[np.uintp(x)] = np.conj(mirror[np.uintp(nx - x)])


@compiled
def ring_sums(modes: Array, ring: Array, sign: int, sums: Array) -> None:
    """Add up the power on each ring of the E part, or with sign -1 of the B part."""
    ny, nx = modes.shape
    for y in range(ny):
        here, mirror = modes[y], modes[-y % ny]
        for x in range(nx):
            own, twin = here[x], mirror[nx - x if x else 0]
            real, imaginary = own.real + sign * twin.real, own.imag - sign * twin.imag
            sums[ring[y, x]] += (real * real + imaginary * imaginary) / 4


@compiled
def filter_parts(rows: Array, modes: Array, e_gain: Array, b_gain: Array, out: Array) -> None:
    """The modes of κ_E and of iκ_B are the even and odd parts of κ's under k → -k, conjugated."""
    ny, nx = modes.shape
    half = np.float32(0.5)
    twin = np.empty_like(modes[0])
    for y in rows:
        here, mirror, e, b, row = modes[y], modes[-y % ny], e_gain[y], b_gain[y], out[y]
        twin[0] = mirror[0]
        for x in range(1, nx):
            twin[x] = mirror[np.uintp(nx - x)]
        for x in range(nx):
            same, other = half * (e[x] + b[x]), half * (e[x] - b[x])
            row[x] = complex(
                same * here[x].real + other * twin[x].real,
                same * here[x].imag - other * twin[x].imag,
            )


@compiled
def convolve(rows: Array, padded: Array, taps: Array, out: Array) -> None:
    """A symmetric filter along both axes. `taps` run from its centre outwards, and `padded` has
    room for them on every side."""
    reach = taps.size - 1
    line, total = np.empty(padded.shape[1]), np.empty(out.shape[1])
    for y in rows:
        for x in range(line.size):
            line[x] = taps[0] * padded[y + reach, x]
        for k in range(1, taps.size):
            tap, a, b = taps[k], padded[y + reach - k], padded[y + reach + k]
            for x in range(line.size):
                line[x] += tap * (a[x] + b[x])
        for x in range(total.size):
            total[x] = taps[0] * line[x + reach]
        for k in range(1, taps.size):
            tap, left, right = taps[k], line[reach - k :], line[reach + k :]
            for x in range(total.size):
                total[x] += tap * (left[x] + right[x])
        for x in range(total.size):
            out[y, x] = total[x]


@compiled
def _smooth_row(image: Array, span: Array, step: int, line: Array, out: Array) -> None:
    """h ⋆ image on a span, with h = (1, 4, 6, 4, 1)/16, taps `step` apart and edges repeated.

    A span is a row, and the first and last but one of its columns. `out` starts at the first.
    """
    y, start, stop = span[0], span[1], span[2]
    last, nx = image.shape[0] - 1, image.shape[1]
    left, right = max(start - 2 * step, 0), min(stop + 2 * step, nx)
    four, six, scale = np.float32(4), np.float32(6), np.float32(1 / 256)
    a, b, c = image[max(y - 2 * step, 0)][left:], image[max(y - step, 0)][left:], image[y][left:]
    d, e = image[min(y + step, last)][left:], image[min(y + 2 * step, last)][left:]
    before = left - start + 2 * step
    summed = line[before:]
    for x in range(right - left):
        summed[x] = (a[x] + e[x]) + four * (b[x] + d[x]) + six * c[x]
    for x in range(before):
        line[x] = summed[0]
    for x in range(right - left, stop + 2 * step - left):
        summed[np.uintp(x)] = summed[np.uintp(right - left - 1)]
    near, middle, far, farthest = line[step:], line[2 * step :], line[3 * step :], line[4 * step :]
    for x in range(stop - start):
        out[x] = ((line[x] + farthest[x]) + four * (near[x] + far[x]) + six * middle[x]) * scale


@compiled
def smooth(spans: Array, image: Array, step: int, out: Array) -> None:
    """out = h ⋆ image."""
    line = np.empty(image.shape[1] + 4 * step, image.dtype)
    for span in spans:
        _smooth_row(image, span, step, line, out[span[0]][span[1] :])


@compiled
def add_smoothed(spans: Array, image: Array, step: int, out: Array) -> None:
    """out += h ⋆ image."""
    line, low = (
        np.empty(image.shape[1] + 4 * step, image.dtype),
        np.empty(image.shape[1], image.dtype),
    )
    for span in spans:
        _smooth_row(image, span, step, line, low)
        row = out[span[0]][span[1] : span[2]]
        for x in range(row.size):
            row[x] += low[x]


@compiled
def detail_above(spans: Array, coarse: Array, step: int, level: float, fine: Array) -> None:
    """fine -= h ⋆ coarse, then zero what is smaller than `level`."""
    line, low = np.empty(fine.shape[1] + 4 * step, fine.dtype), np.empty(fine.shape[1], fine.dtype)
    for span in spans:
        _smooth_row(coarse, span, step, line, low)
        row = fine[span[0]][span[1] : span[2]]
        for x in range(row.size):
            value = row[x] - low[x]
            row[x] = np.float32(0) if abs(value) < level else value


@compiled
def detail_within(spans: Array, coarse: Array, step: int, support: Array, fine: Array) -> None:
    """fine = support · (fine - h ⋆ coarse).

    Each row has a span that holds its support, and then the ends of what may not be zero in it.
    """
    line, low = np.empty(fine.shape[1] + 4 * step, fine.dtype), np.empty(fine.shape[1], fine.dtype)
    for span in spans:
        whole, start, stop = fine[span[0]], span[1], span[2]
        if stop > start:
            _smooth_row(coarse, span, step, line, low)
            row, keep = whole[start:stop], support[span[0]][start:stop]
            for x in range(row.size):
                row[x] = (row[x] - low[x]) * np.float32(keep[x])
        before, after = whole[span[3] : min(start, span[4])], whole[stop : span[4]]
        for x in range(before.size):
            before[x] = 0
        for x in range(after.size):
            after[x] = 0
