"""Orthonormal 2-D transforms whose every bit is the same for any number of threads.

ducc0 rounds a line differently in a vector register and alone, and its own threads change which
lines are which. So a large array goes an axis at a time, in fixed strips that our threads share.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from ducc0 import fft

from massmap.support.arrays import Array
from massmap.support.machine import WORTH_A_THREAD, rowwise, share

_ORTHONORMAL = 1
_STRIP = 128


def _along(
    axis: int,
    transform: Callable[..., Any],
    array: Array,
    out: Array,
    threads: int,
    norm: int = _ORTHONORMAL,
) -> Array:
    if array.size < WORTH_A_THREAD:
        return transform(array, axes=(axis,), inorm=norm, out=out)

    def work(first: int, last: int) -> None:
        for start in range(first * _STRIP, last * _STRIP, _STRIP):
            strip = np.s_[start : start + _STRIP] if axis else np.s_[:, start : start + _STRIP]
            transform(array[strip], axes=(axis,), inorm=norm, out=out[strip])

    share(work, -(-array.shape[1 - axis] // _STRIP), threads)
    return out


def _both(transform: Callable[..., Any], array: Array, out: Array | None, threads: int) -> Array:
    if array.size < WORTH_A_THREAD:
        return transform(array, inorm=_ORTHONORMAL, out=out)
    out = np.empty_like(array) if out is None else out
    return _along(0, transform, _along(1, transform, array, out, threads), out, threads)


_inverse = partial(fft.c2c, forward=False)


def raw_rows(array: Array, out: Array, threads: int, forward: bool) -> None:
    """Transform each row, with no norm."""
    _along(1, fft.c2c if forward else _inverse, array, out, threads, norm=0)


def forward(field: Array, out: Array | None, threads: int) -> Array:
    """The modes of a complex field, or at about half the cost those of a real one."""
    if np.iscomplexobj(field):
        return _both(fft.c2c, field, out, threads)
    from massmap.geometry.plane_kernels import filled_rows, mirror_half

    out = np.empty(field.shape, np.result_type(field, 1j)) if out is None else out
    half, (start, stop) = out[:, : field.shape[1] // 2 + 1], filled_rows(field)
    # While it fits in the cache, a transform is quicker if it reads whole columns.
    between = np.empty_like(half, order="F") if field.size < WORTH_A_THREAD else half
    between[:start] = between[stop:] = 0
    _along(1, fft.r2c, field[start:stop], between[start:stop], threads)
    _along(0, fft.c2c, between, half, threads)
    rowwise(mirror_half, threads, np.arange(len(out)), out)
    return out


def backward(modes: Array, out: Array, threads: int) -> Array:
    return _both(_inverse, modes, out, threads)


def real_backward(half: Array, out: Array, threads: int, rows: slice) -> Array:
    """These rows of the real field of the modes with k_x ≥ 0, which are overwritten."""
    to_real = partial(fft.c2r, lastsize=out.shape[1], forward=False, allow_overwriting_input=True)
    _along(0, _inverse, half, half, threads)
    _along(1, to_real, half[rows], out[rows], threads)
    return out


def cosine(field: Array, threads: int, inverse: bool = False) -> Array:
    return _both(partial(fft.dct, type=3 if inverse else 2), field, None, threads)
