"""The à trous starlet on the plane: c_{j+1} = h_j c_j and w_j = c_j - h_j c_{j+1}."""

import math
from collections.abc import Callable, Sequence
from functools import cache
from typing import Any

import numpy as np

from massmap.core.errors import MassmapError
from massmap.geometry import plane_kernels as kernels
from massmap.geometry.base import Starlet
from massmap.support.arrays import Array
from massmap.support.machine import rowwise

SMALLEST_SIDE = 8
_EMPTY, _VECTOR = 2**30, 32


@cache
def first_generation_norms(scales: int) -> Array:
    """‖c_j - c_{j+1}‖ of a unit impulse, which the paper's program takes as the unit of λ.

    The true noise of w_j is 6 to 18% higher, so its λ = 5 is about 4.3σ.
    """
    fine, norms = np.ones(1), []
    for j in range(scales):
        taps = np.zeros(4 * 2**j + 1)
        taps[:: 2**j] = np.array([1, 4, 6, 4, 1]) / 16
        fine, coarse = np.pad(fine, 2 * 2**j), np.convolve(fine, taps)
        # Both are separable, so each 2-D inner product is the square of a 1-D one.
        norms.append((fine @ fine) ** 2 - 2 * (fine @ coarse) ** 2 + (coarse @ coarse) ** 2)
        fine = coarse
    return np.sqrt(norms)


def _spans_of(mask: Array) -> Array:
    """Each row's first marked column, and minus its end: a union is then a minimum."""
    width = mask.shape[1]
    ends = np.array([mask.argmax(axis=1), mask[:, ::-1].argmax(axis=1) - width])
    return np.where(mask.any(axis=1), ends, _EMPTY)


def _within_reach(spans: Array, scale: int) -> Array:
    """The spans that h at this scale links to any of `spans`."""
    reach, far = spans.copy(), 2 ** (scale + 1)
    for shift in (far // 2, far):
        np.minimum(reach[:, shift:], spans[:, :-shift], out=reach[:, shift:])
        np.minimum(reach[:, :-shift], spans[:, shift:], out=reach[:, :-shift])
    # Taps beyond an edge repeat its row.
    for edge, near in ((0, np.s_[: far + 1]), (-1, np.s_[-far - 1 :])):
        np.minimum(reach[:, near], spans[:, [edge]], out=reach[:, near])
        reach[:, edge] = np.minimum(reach[:, edge], spans[:, near].min(axis=1))
    return reach - far


def _ends(spans: Array, width: int) -> tuple[Array, Array]:
    """Where each row starts and stops. Whole vectors are quicker than a ragged end."""
    start, minus_stop = spans // _VECTOR * _VECTOR
    stop = np.minimum(np.maximum(-minus_stop, 0), width)
    return np.minimum(np.maximum(start, 0), stop), stop


def _listed(spans: Array, width: int, *more: Array) -> Array:
    """The rows that are not empty in the last of the spans, with their ends in each."""
    ends = [end for each in (spans, *more) for end in _ends(each, width)]
    return np.array([np.arange(spans.shape[1]), *ends]).T[ends[-1] > ends[-2]]


@cache
def _whole_rows(shape: tuple[int, ...]) -> Array:
    return _listed(_spans_of(np.ones(shape, bool)), shape[1])


class PlaneStarlet(Starlet):
    finest_penalty = 1.0

    def __init__(self, geometry: Any) -> None:
        """`geometry` is the `Plane` that owns this starlet."""
        side = min(geometry.map_shape)
        if side < SMALLEST_SIDE:
            raise MassmapError(
                f"A map of shape {geometry.map_shape} is too small for the wavelets, which need "
                f"{SMALLEST_SIDE} pixels a side. Use smaller pixels, or wiener or kaiser_squires."
            )
        self.scales = int(math.log(side)) - 1
        self.norms = first_generation_norms(self.scales)
        self._geometry = geometry

    def _run(self, kernel: Callable[..., None], image: Array, *arguments: object) -> None:
        rowwise(kernel, self._geometry.threads, _whole_rows(image.shape), image, *arguments)

    def _analyse(self, planes: Sequence[Array] | Array, levels: Array) -> None:
        """Turn the field in `planes[0]` into its coefficients, keeping those above `levels`."""
        for j, level in enumerate(levels.astype(self._geometry.real)):
            self._run(kernels.smooth, planes[j], 2**j, planes[j + 1])
            if np.isfinite(level):
                self._run(kernels.detail_above, planes[j + 1], 2**j, level, planes[j])

    def decompose(self, field: Array) -> Array:
        planes = np.empty((self.scales + 1, *field.shape), self._geometry.real)
        planes[0] = field
        self._analyse(planes, np.zeros(self.scales))
        return planes

    def compose(self, coefficients: Array) -> Array:
        planes = np.array(coefficients, self._geometry.real, order="C")
        for j in reversed(range(self.scales)):
            self._run(kernels.add_smoothed, planes[j + 1], 2**j, planes[j])
        return planes[0].copy()

    def denoiser(self, levels: Array) -> Callable[[Array], Array]:
        coarser = np.empty((self.scales, *self._geometry.grid), self._geometry.real)

        def denoise(field: Array) -> Array:
            planes = [field, *coarser]
            self._analyse(planes, levels)
            for j in reversed(range(self.scales)):
                kernel = kernels.add_smoothed if np.isfinite(levels[j]) else kernels.smooth
                self._run(kernel, planes[j + 1], 2**j, planes[j])
            return field

        return denoise

    def projector(self, support: Array, part: int) -> Callable[[Array], Array]:
        geometry, threads = self._geometry, self._geometry.threads
        held, width = [_spans_of(mask) for mask in support], geometry.grid[1]
        depth = 1 + max(np.flatnonzero(support.any(axis=(1, 2))), default=0)
        # From coarse to fine: the spans of c_{j+1} that are read, and those of the sum that are
        # not zero. Nothing else is computed.
        read: list[Array] = []
        written: list[Array] = []
        needed = summed = np.full_like(held[0], _EMPTY)
        for j in reversed(range(depth)):
            read.insert(0, np.minimum(needed, _within_reach(held[j], j)))
            written.insert(0, _within_reach(summed, j))
            needed, summed = _within_reach(read[0], j), np.minimum(written[0], held[j])
        first, *_, last = [*_listed(needed, width)[:, 0]] * 2 or [0, 0]
        rows, transformed = (
            np.s_[first // 16 * 16 : last // 16 * 16 + 16],
            np.full_like(summed, _EMPTY),
        )
        transformed[:, rows] = [[0], [-width]]
        filled = map(np.minimum, [transformed, *read], written)
        kept = [_listed(own, width, spans) for own, spans in zip(held, filled, strict=False)]
        read, written = ([_listed(spans, width) for spans in each] for each in (read, written))
        planes = list(np.zeros((depth + 1, *geometry.grid), geometry.real))
        flags = support.view(np.uint8)

        def project(modes: Array) -> Array:
            geometry.to_field(modes, part, planes[0], rows)
            for j in range(depth):
                fine, coarse = planes[j], planes[j + 1]
                rowwise(kernels.smooth, threads, read[j], fine, 2**j, coarse)
                rowwise(kernels.detail_within, threads, kept[j], coarse, 2**j, flags[j], fine)
            for j in reversed(range(depth - 1)):
                rowwise(kernels.add_smoothed, threads, written[j], planes[j + 1], 2**j, planes[j])
            return planes[0]

        return project
