"""Fused element-wise steps of the solvers, on flat arrays. Each writes to its last argument.

A real times a complex number is written out, since numba would make both complex.
"""

import numpy as np

from massmap.support.arrays import Array
from massmap.support.compiled import compiled
from massmap.support.machine import BLOCK


@compiled
def weighted(weight: Array, modes: Array, out: Array) -> None:
    """out = weight · modes."""
    for i in range(out.size):
        out[i] = complex(weight[i] * modes[i].real, weight[i] * modes[i].imag)


@compiled
def add_weighted(weight: Array, modes: Array, total: Array) -> None:
    """total += weight · modes."""
    for i in range(total.size):
        total[i] += complex(weight[i] * modes[i].real, weight[i] * modes[i].imag)


@compiled
def filtered_sum(step: Array, gain: Array, modes: Array) -> None:
    """modes = gain · (modes + step)."""
    for i in range(modes.size):
        g, total = gain[i], modes[i] + step[i]
        modes[i] = complex(g * total.real, g * total.imag)


@compiled
def positive_sum(step: Array, field: Array) -> None:
    """field = max(0, field + step)."""
    for i in range(field.size):
        field[i] = max(field[i] + step[i], np.float32(0))


@compiled
def combine(x: Array, a: float, b: float, y: Array) -> None:
    """y = a·x + b·y."""
    for i in range(y.size):
        y[i] = a * x[i] + b * y[i]


@compiled
def mix(matrix: Array, rows: Array, out: Array) -> None:
    """out = matrix · rows, a block at a time so that it stays in the cache."""
    for start in range(0, rows.shape[1], BLOCK):
        for i in range(len(out)):
            total = out[i, start : start + BLOCK]
            total[:] = 0
            for j in range(len(rows)):
                share, row = matrix[i, j], rows[j, start : start + BLOCK]
                for k in range(total.size):
                    total[k] += share * row[k]


@compiled
def block_dots(a: Array, b: Array) -> Array:
    """The dot product of two real arrays in each block, summed in double precision."""
    sums, lanes = np.empty(-(-a.size // BLOCK)), np.empty(64)
    for block in range(sums.size):
        lanes[:] = 0
        for start in range(block * BLOCK, min((block + 1) * BLOCK, a.size), 64):
            x, y = a[start : start + 64], b[start : start + 64]
            for i in range(x.size):
                lanes[i] += np.float64(x[i]) * y[i]
        total = 0.0
        for lane in lanes:  # quicker to compile than `sum`
            total += lane
        sums[block] = total
    return sums


@compiled
def bounded_sum(other: Array, bound: Array, total: Array) -> None:
    """total = total + other, held within ±bound."""
    for i in range(total.size):
        total[i] = min(max(total[i] + other[i], -bound[i]), bound[i])
