"""Compiled loops over the rows of a flat map. Each takes the rows to work on first."""

import numpy as np

from massmap.support.arrays import Array
from massmap.support.compiled import compiled


@compiled
def hermitian_half(rows: Array, modes: Array, factor: complex, half: Array) -> None:
    """The half-plane modes of the real field Re(2·factor·κ)."""
    ny, nx = modes.shape
    for y in rows:
        here, mirror, out = modes[y], modes[-y % ny], half[y]
        out[0] = factor * here[0] + np.conj(factor * mirror[0])
        for x in range(1, out.size):
            out[x] = factor * here[x] + np.conj(factor * mirror[np.uintp(nx - x)])


@compiled
def mirror_half(rows: Array, modes: Array) -> None:
    """Complete a real field's modes from those with k_x ≥ 0."""
    ny, nx = modes.shape
    for y in rows:
        here, mirror = modes[y], modes[-y % ny]
        for x in range(nx // 2 + 1, nx):
            here[np.uintp(x)] = np.conj(mirror[np.uintp(nx - x)])


@compiled
def ring_sums(modes: Array, ring: Array, sign: int, rings: int) -> Array:
    """The summed power on each ring of the E part, or with sign -1 of the B part."""
    (ny, nx), sums = modes.shape, np.zeros(rings)
    for y in range(ny):
        here, mirror = modes[y], modes[-y % ny]
        for x in range(nx):
            twice = here[x] + sign * np.conj(mirror[nx - x if x else 0])
            sums[ring[y, x]] += (twice.real**2 + twice.imag**2) / 4
    return sums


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
def _smooth_row(image: Array, y: int, step: int, line: Array, out: Array) -> None:
    """One row of h ⋆ image, with h = (1, 4, 6, 4, 1)/16, taps `step` apart, edges repeated."""
    last, nx = image.shape[0] - 1, image.shape[1]
    four, six, scale = np.float32(4), np.float32(6), np.float32(1 / 256)
    a, b, c = image[max(y - 2 * step, 0)], image[max(y - step, 0)], image[y]
    d, e = image[min(y + step, last)], image[min(y + 2 * step, last)]
    middle = line[2 * step :]
    for x in range(nx):
        middle[x] = (a[x] + e[x]) + four * (b[x] + d[x]) + six * c[x]
    line[: 2 * step] = middle[0]
    middle[nx:] = middle[nx - 1]
    near, far, farthest = line[step:], line[3 * step :], line[4 * step :]
    for x in range(nx):
        out[x] = ((line[x] + farthest[x]) + four * (near[x] + far[x]) + six * middle[x]) * scale


@compiled
def smooth(rows: Array, image: Array, step: int, out: Array) -> None:
    """out = h ⋆ image."""
    line = np.empty(image.shape[1] + 4 * step, image.dtype)
    for y in rows:
        _smooth_row(image, y, step, line, out[y])


@compiled
def add_smoothed(rows: Array, image: Array, step: int, out: Array) -> None:
    """out += h ⋆ image."""
    line, low = np.empty(image.shape[1] + 4 * step, image.dtype), np.empty_like(image[0])
    for y in rows:
        _smooth_row(image, y, step, line, low)
        row = out[y]
        for x in range(row.size):
            row[x] += low[x]


@compiled
def detail_above(rows: Array, coarse: Array, step: int, level: float, fine: Array) -> None:
    """fine -= h ⋆ coarse, then zero what is smaller than `level`."""
    line, low = np.empty(fine.shape[1] + 4 * step, fine.dtype), np.empty_like(fine[0])
    for y in rows:
        _smooth_row(coarse, y, step, line, low)
        row = fine[y]
        for x in range(row.size):
            value = row[x] - low[x]
            row[x] = np.float32(0) if abs(value) < level else value


@compiled
def detail_within(
    rows: Array, coarse: Array, step: int, support: Array, touched: Array, fine: Array
) -> None:
    """fine = support · (fine - h ⋆ coarse); `touched` marks the rows that hold any support."""
    line, low = np.empty(fine.shape[1] + 4 * step, fine.dtype), np.empty_like(fine[0])
    for y in rows:
        row, keep = fine[y], support[y]
        if touched[y]:
            _smooth_row(coarse, y, step, line, low)
            for x in range(row.size):
                row[x] = (row[x] - low[x]) * np.float32(keep[x])
        else:
            row[:] = 0
