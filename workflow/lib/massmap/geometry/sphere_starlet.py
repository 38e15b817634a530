"""The harmonic starlet (Starck et al. 2006), in the plane's second-generation form.

With φ_0 = 1 and φ_j a B3 spline that ends at ℓ_max/2ʲ, scale j is analysed by
φ_j - φ_{j+1}²/φ_j and put back through φ_j. Each is transformed only to the ℓ that it holds.
"""

from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from massmap.core.errors import MassmapError
from massmap.geometry.base import Details, E, Geometry, Starlet
from massmap.support.arrays import Array, ratio

SMALLEST_LMAX = 16
_COARSEST_NSIDE = 16


def _b3_window(x: Array) -> Array:
    """The cubic B-spline, scaled to fall from 1 at x = 0 to 0 at x = 1."""
    return 2 * np.maximum(1 - x, 0) ** 3 - np.maximum(1 - 2 * x, 0) ** 3


class _SphereDetails(Details):
    """Each scale takes one transform, on just the rings of pixels that are measured."""

    geometry: Any

    @cached_property
    def _rings(self) -> Array:
        measured = np.zeros(self.geometry.map_shape, bool)
        measured[self.pixels] = True
        return self.geometry.rings_holding(measured)

    def of_map(self, kappa: Array) -> Array:
        planes = self.geometry.starlet.details_on(self._rings, self.scales, kappa)
        return planes.take(self.pixels, axis=1)

    def of_modes(self, modes: Array, padded: Geometry) -> Array:
        planes = self.geometry.starlet.details_on(self._rings, self.scales, alm=modes[E])
        return planes.take(self.pixels, axis=1)


class SphereStarlet(Starlet):
    finest_penalty = np.inf

    details = _SphereDetails

    def __init__(self, sphere: Any) -> None:
        """`sphere` is the `Sphere` that owns this starlet, and lends it its transforms."""
        if sphere.lmax < SMALLEST_LMAX:
            raise MassmapError(
                f"lmax = {sphere.lmax} is too small for the wavelets, which need {SMALLEST_LMAX}. "
                "Use a higher nside, or wiener or kaiser_squires."
            )
        self._sphere = sphere
        self.scales = min(4, int(np.log2(sphere.lmax)) - 2)
        ell = np.arange(sphere.lmax + 1)
        low = np.array([_b3_window(ell * 2**j / sphere.lmax) for j in range(self.scales + 1)])
        low[0] = 1
        self.windows = np.vstack([low[:-1] - ratio(low[1:] ** 2, low[:-1]), low[-1]])
        self.norms = np.sqrt((self.windows[:-1] ** 2 * (2 * ell + 1)).sum(axis=1) / sphere.grid[0])
        self._down, self._up = (w.astype(sphere.real)[:, sphere.ell] for w in (self.windows, low))
        self._lmax = [sphere.lmax // 2**j for j in range(self.scales + 1)]

    def _blank(self) -> Array:
        return np.zeros(self._sphere.grid, self._sphere.real)

    def _scale(self, alm: Array, j: int, out: Array) -> Array:
        return self._sphere.synthesis(alm * self._down[j], out, self._lmax[j])

    def _gather(self, scales: Iterable[tuple[int, Array]], out: Array) -> Array:
        """The field Σ φ_j w_j of (j, w_j) pairs."""
        total, lmax = np.zeros(self._sphere.ell.size, self._sphere.complex), 2
        for j, detail in scales:
            total += self._sphere.analysis(detail, self._lmax[j]) * self._up[j]
            lmax = max(lmax, self._lmax[j])
        return self._sphere.synthesis(total, out, lmax)

    def _without_finest(self, planes: Array) -> Array:
        return self._gather(((j, planes[j]) for j in range(1, len(planes))), self._blank())

    def decompose(self, field: Array) -> Array:
        planes = np.empty((self.scales + 1, field.size), self._sphere.real)
        alm = self._sphere.analysis(np.asarray(field, planes.dtype))
        for j in range(1, self.scales + 1):
            self._scale(alm, j, planes[j])
        # The finest scale also takes what lies beyond ℓ_max, so that the inverse is exact.
        planes[0] = field - self._without_finest(planes)
        return planes

    def details_on(
        self,
        rings: Array | None,
        scales: range,
        field: Array | None = None,
        alm: Array | None = None,
    ) -> Array:
        """Some scales of a field or of its modes, on these rings alone: one transform a scale."""
        sphere = self._sphere
        if alm is None:
            alm = sphere.analysis(np.asarray(field, sphere.real))
        planes = np.zeros((len(scales), *sphere.grid), sphere.real)
        for plane, j in zip(planes, scales, strict=True):
            if j == 0 and field is not None:  # with what lies beyond ℓ_max, as in `decompose`
                sphere.synthesis(alm * (1 - self._down[0]), plane, self._lmax[1], rings)
                np.subtract(field, plane, out=plane)
            else:
                sphere.synthesis(alm * self._down[j], plane, self._lmax[j], rings)
        return planes

    def compose(self, coefficients: Array) -> Array:
        planes = np.asarray(coefficients, self._sphere.real)
        return planes[0] + self._without_finest(planes)

    def denoiser(self, levels: Array) -> Callable[[Array], Array]:
        detail = self._blank()
        kept = [(j, float(level)) for j, level in enumerate([*levels, 0]) if np.isfinite(level)]

        def above(alm: Array, j: int, level: float) -> Array:
            self._scale(alm, j, detail)
            return np.multiply(detail, np.abs(detail) >= level, out=detail)

        def denoise(field: Array) -> Array:
            alm = self._sphere.analysis(field, self._lmax[kept[0][0]])
            return self._gather(((j, above(alm, j, level)) for j, level in kept), field)

        return denoise

    def _masking(self, j: int, kept: Array) -> Callable[[Array, Array], None]:
        """A function that adds the modes of φ_j(Ω_j·w_j) to a total.

        It works on a grid just fine enough for the scale, where Ω_j is a share of each pixel.
        """
        sphere, lmax = self._sphere, self._lmax[j]
        nside = max(-(-sphere.nside // 2**j), min(sphere.nside, _COARSEST_NSIDE))
        coarse = replace(sphere, nside=nside, lmax=lmax, shear_rings=None, observed=None)
        cells = coarse.pixel_at(*sphere.sky(np.flatnonzero(kept)))
        share = np.bincount(cells, minlength=coarse.grid[0]) * (nside / sphere.nside) ** 2
        share, rings = np.minimum(share, 1).astype(sphere.real), coarse.rings_holding(share > 0)
        held = np.flatnonzero(sphere.ell <= lmax)
        down, up, detail = self._down[j, held], self._up[j, held], np.zeros_like(share)

        def add(alm: Array, total: Array) -> None:
            coarse.multiply(coarse.synthesis(alm[held] * down, detail, rings=rings), share, detail)
            total[held] += up * coarse.analysis(detail, rings=rings)

        return add

    def projector(self, support: Array, part: int) -> Callable[[Array], Array]:
        maskings = {j: self._masking(j, kept) for j, kept in enumerate(support) if kept.any()}
        out, lmax = self._blank(), self._lmax[min(maskings, default=-1)]

        def project(modes: Array) -> Array:
            total = np.zeros_like(modes[part])
            for add in maskings.values():
                add(modes[part], total)
            return self._sphere.synthesis(total, out, lmax)

        return project
