"""GLIMPSE's solver: the primal–dual steps of Condat and Vũ, on a periodic starlet."""

from itertools import pairwise

import numpy as np
from ducc0 import fft

from massmap.geometry.plane import Plane
from massmap.methods.shared import kernels
from massmap.methods.shared.unbinned import Galaxies, norm
from massmap.support.arrays import Array
from massmap.support.compiled import compiled
from massmap.support.progress import track

SETTLED = 0.02
"""A pass is done when its last fifth changed the map by less than this share."""
_DUAL_SHARE = 2.5
"""The dual step, in units of the Hessian's norm. Any value converges. This one balances the two
steps, and takes a third as many as the usual 0.5."""


def _battle_lemarie(k: Array) -> tuple[Array, Array]:
    """The moduli of the cubic Battle–Lemarié low- and high-pass filters, at k cycles a pixel."""

    def overlap(f: Array) -> Array:
        return np.sum([np.sinc(f - np.rint(f) + n) ** 8 for n in range(-8, 9)], axis=0)

    low = np.minimum(np.cos(np.pi * k) ** 8 * overlap(k) / overlap(2 * k), 1)
    return np.sqrt(low), np.sqrt(1 - low)


@compiled
def _smooth(image: Array, step: int, out: Array) -> None:
    """out = h ⋆ image, with h = (1, 4, 6, 4, 1)/16 and taps `step` apart."""
    (ny, nx), four, six, scale = image.shape, np.float32(4), np.float32(6), np.float32(1 / 256)
    line = np.empty(2 * nx, image.dtype)
    again = line[nx:]
    farthest_left, left = line[-2 * step % nx :], line[-step % nx :]
    right, farthest_right = line[step % nx :], line[2 * step % nx :]
    for y in range(ny):
        a, b, c = image[(y - 2 * step) % ny], image[(y - step) % ny], image[y]
        d, e, row = image[(y + step) % ny], image[(y + 2 * step) % ny], out[y]
        for x in range(nx):
            line[x] = again[x] = (a[x] + e[x]) + four * (b[x] + d[x]) + six * c[x]
        for x in range(nx):
            outer, inner = farthest_left[x] + farthest_right[x], left[x] + right[x]
            row[x] = (outer + four * inner + six * line[x]) * scale


class PeriodicStarlet:
    """`filters` holds each plane's gain on the modes.

    Three Battle–Lemarié frames come first. They see only the finest scale, and make a lone
    bright pixel dearer than a smooth peak.
    """

    def __init__(self, plane: Plane) -> None:
        ky, kx = plane.frequencies
        kx, self._side = kx[:, : plane.grid[1] // 2 + 1], plane.grid[1]
        (low_y, high_y), (low_x, high_x) = _battle_lemarie(ky), _battle_lemarie(kx)
        filters, low = [high_y * low_x, low_y * high_x, high_y * high_x], np.ones_like(ky * kx)
        scales = range(plane.starlet.scales + 1)
        for j in scales:
            h = (np.cos(np.pi * 2**j * ky) * np.cos(np.pi * 2**j * kx)) ** 4
            filters.append(low * (1 - h))
            low = low * h
        self.filters = np.array([*filters, low], plane.real)
        self.detail_scales = [0, 0, 0, *scales]

    def analyse(self, field: Array) -> Array:
        """Φ*: a field's coefficients, a plane for each filter."""
        planes = np.empty((len(self.filters), *field.shape), field.dtype)
        modes = fft.r2c(field, inorm=2)
        for gain, plane in zip(self.filters[:3], planes, strict=False):
            fft.c2r(modes * gain, lastsize=self._side, forward=False, out=plane)
        planes[3] = field
        for j, (fine, coarse) in enumerate(pairwise(planes[3:])):
            _smooth(fine, 2**j, coarse)
            fine -= coarse
        return planes

    def adjoint(self, coefficients: Array) -> Array:
        """Φ: the adjoint of `analyse`."""
        total = coefficients[-1].copy()
        for j, detail in reversed(list(enumerate(coefficients[3:-1]))):
            _smooth(total - detail, 2**j, total)
            total += detail
        frames = zip(coefficients, self.filters[:3], strict=False)
        modes = sum(fft.r2c(plane) * gain for plane, gain in frames)
        return total + fft.c2r(modes, lastsize=self._side, forward=False, inorm=2)


class Solver:
    """Condat–Vũ steps on χ²/2 + Σ levels·|Φ*κ|, resumed from the last solution."""

    def __init__(self, galaxies: Galaxies, starlet: PeriodicStarlet, positive: bool) -> None:
        self._galaxies, self._starlet, self._positive = galaxies, starlet, positive
        self.kappa = np.zeros(galaxies.plane.grid, galaxies.plane.real)
        self.dual = starlet.analyse(self.kappa)

    def run(self, pull: Array, levels: Array, steps: int) -> float:
        """Take `steps` steps, and return the relative change over the last fifth of them."""
        lipschitz, starlet = self._galaxies.steepest, self._starlet
        primal_step = 1 / (_DUAL_SHARE + 0.5) / lipschitz
        dual_step = _DUAL_SHARE * lipschitz / float(np.sum(starlet.filters**2, axis=0).max())
        kappa = earlier = self.kappa
        for step in track(range(steps), "glimpse"):
            if step == steps * 4 // 5:
                earlier = kappa
            gradient = self._galaxies.curvature(kappa) - pull + starlet.adjoint(self.dual)
            previous, kappa = kappa, kappa - primal_step * gradient
            if self._positive:
                kappa = np.maximum(kappa, 0)
            ascent = starlet.analyse(dual_step * (2 * kappa - previous))
            kernels.bounded_sum(self.dual.ravel(), levels.ravel(), ascent.ravel())
            self.dual = ascent
        self.kappa = kappa
        # The floor keeps an empty map from counting its own rounding as change.
        return norm(kappa - earlier) / max(norm(kappa), 0.01 * norm(pull) / lipschitz)

    def settle(self, pull: Array, levels: Array, steps: int) -> float:
        """Run until the map stops changing, for at most five times `steps`."""
        for _ in range(5):
            change = self.run(pull, levels, steps)
            if change < SETTLED:
                break
        return change
