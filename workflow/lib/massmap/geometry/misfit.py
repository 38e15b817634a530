"""The step that every solver repeats: from modes to shear, through the weights, and back."""

import math
import weakref
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from massmap.geometry import fourier
from massmap.support.arrays import Array
from massmap.support.compiled import compiled, times
from massmap.support.machine import elementwise

Step = Callable[..., Array]
"""Takes one set of modes, or two to be added."""
_EXACT_NSIDE = 128
"""From here, a sum over HEALPix pixels is an integral over the sky to a part in 1,000."""
_SPARE = 8
"""The zeros after each row of an array that is written by columns. Without them, the cells of a
column compete for one place in the cache if the rows' length is a power of two."""


# A real times a complex number is written out, since numba would make both complex.
@compiled
def _weighted_misfit(gamma: Array, weight: Array, model: Array) -> None:
    for i in range(model.size):
        w, miss = weight[i], gamma[i] - model[i]
        model[i] = complex(w * miss.real, w * miss.imag)


@compiled
def _weighted(weight: Array, model: Array) -> None:
    for i in range(model.size):
        model[i] = complex(weight[i] * model[i].real, weight[i] * model[i].imag)


@compiled
def _sum_times(a: Array, b: Array, kernel: Array, out: Array) -> None:
    for i in range(out.size):
        out[i] = times(a[i] + b[i], kernel[i])


def _weighing(threads: int, weight: Array, gamma: Array | None) -> Callable[[Array], Any]:
    if gamma is None:
        return partial(elementwise, _weighted, threads, weight)
    return partial(elementwise, _weighted_misfit, threads, gamma, weight)


class Misfit:
    """Makes steps that share their buffers: each result is valid until the next step."""

    def __init__(self, geometry: Any, seen: Array) -> None:
        """`seen` marks the pixels of the grid that can have weight."""
        self._geometry, self._modes = geometry, geometry.new_modes()
        self._pixels = np.zeros(geometry.grid, geometry.complex)

    def step(self, weight: Array, gamma: Array | None = None) -> Step:
        """κ ↦ A†(weight · (γ - Aκ)), or without `gamma` A†(weight · Aκ)."""
        geometry, weigh = self._geometry, _weighing(self._geometry.threads, weight, gamma)

        def step(modes: Array, more: Array | None = None) -> Array:
            weigh(geometry.shear(modes if more is None else modes + more, self._pixels))
            return geometry.shear_adjoint(self._pixels, self._modes)

        return step

    def e_step(self, weight: Array) -> Step:
        """κ ↦ A†(weight · Aκ), where only the E part of the result is wanted."""
        return self.step(weight)

    def step_pair(self, first: Array, second: Array, gamma: Array) -> tuple[Step, Step]:
        """The two steps of MCALens, with these weights. They must be called in turn.

        Only the starlet's projector reads the first's result, and only its output changes the
        modes before the second.
        """
        return self.step(first, gamma), self.step(second, gamma)


class SphereMisfit(Misfit):
    """On a whole sky of even weight, A†A is a filter on the modes, and needs no transform."""

    def _is_even(self, weight: Array) -> bool:
        return self._geometry.nside >= _EXACT_NSIDE and weight.min() == weight.max()

    def step(self, weight: Array, gamma: Array | None = None) -> Step:
        if not self._is_even(weight):
            return super().step(weight, gamma)
        sphere, level = self._geometry, weight.flat[0]
        gain = level * sphere.response
        pull = None if gamma is None else level * sphere.shear_adjoint(gamma)

        def step(modes: Array, more: Array | None = None) -> Array:
            model = np.multiply(modes if more is None else modes + more, gain, out=self._modes)
            return model if pull is None else np.subtract(pull, model, out=model)

        return step

    def e_step(self, weight: Array) -> Step:
        if self._is_even(weight):
            return self.step(weight)
        sphere, weigh = self._geometry, _weighing(self._geometry.threads, weight, None)

        def step(modes: Array) -> Array:
            weigh(sphere.shear(modes, self._pixels))
            return sphere.e_of_shear(self._pixels, self._modes)

        return step

    def step_pair(self, first: Array, second: Array, gamma: Array) -> tuple[Step, Step]:
        """The projector ends at half of ℓ_max, so two of the four transforms do too.

        The little that positivity adds beyond that is sheared one step later.
        """
        if self._is_even(first):
            return super().step_pair(first, second, gamma)
        sphere, pixels, half = self._geometry, self._pixels, self._geometry.lmax // 2
        weigh_first, weigh_second = (_weighing(sphere.threads, w, gamma) for w in (first, second))
        sheared, shear = sphere.new_modes(), np.zeros_like(pixels)

        def first_step(modes: Array, more: Array) -> Array:
            if np.add(modes, more, out=sheared).any():
                sphere.shear(sheared, shear)
            else:  # as at the start of a solve
                shear.fill(0)
            np.copyto(pixels, shear)
            weigh_first(pixels)
            return sphere.shear_adjoint(pixels, self._modes, half)

        def second_step(modes: Array, more: Array) -> Array:
            sphere.shear(modes + more - sheared, pixels, half)
            weigh_second(np.add(pixels, shear, out=pixels))
            return sphere.shear_adjoint(pixels, self._modes)

        return first_step, second_step


class PlaneMisfit(Misfit):
    """Holds the pixels transposed, so that every transform runs along rows, which is quicker.

    Columns without weight are skipped, and the transforms' norms are folded into the data.
    """

    def __init__(self, geometry: Any, seen: Array) -> None:
        (ny, nx), columns = geometry.grid, np.flatnonzero(seen.any(axis=0))
        self._geometry, self._modes = geometry, geometry.new_modes()
        self._columns = slice(columns[0], columns[-1] + 1)
        self._pixels = np.zeros((nx, ny + _SPARE), geometry.complex)
        self._halfway = np.zeros((ny, nx + _SPARE), geometry.complex)[:, :nx]
        self._copies: dict[int, Array] = {}

    def _turned(self, array: Array, scale: float) -> Array:
        """One copy for all the steps that use an array, kept while it and this object live."""
        if (key := id(array)) not in self._copies:
            self._copies[key] = copy = np.zeros(self._pixels[self._columns].shape, array.dtype)
            np.multiply(array.T[self._columns], scale, out=copy[:, :-_SPARE])
            forget = weakref.finalize(array, self._copies.pop, key)
            weakref.finalize(self, forget)
        return self._copies[key]

    def step(self, weight: Array, gamma: Array | None = None) -> Step:
        plane, work, halfway, columns = self._geometry, self._modes, self._halfway, self._columns
        threads, kernel, pixels = plane.threads, plane.shear_kernel, self._pixels[:, :-_SPARE]
        held, with_spare = pixels[columns], self._pixels[columns]
        shear = None if gamma is None else self._turned(gamma, math.sqrt(work.size))
        weigh = _weighing(threads, self._turned(weight, 1 / work.size), shear)

        def step(modes: Array, more: Array | None = None) -> Array:
            if more is None:
                plane.multiply(modes, kernel, work)
            else:
                elementwise(_sum_times, threads, modes, more, kernel, work)
            fourier.raw_rows(work, pixels.T, threads, forward=False)
            fourier.raw_rows(held, held, threads, forward=False)
            weigh(with_spare)
            fourier.raw_rows(held, halfway.T[columns], threads, forward=True)
            fourier.raw_rows(halfway, work, threads, forward=True)
            return plane.multiply(work, plane.adjoint_kernel, work)

        return step
