"""The transforms behind band powers, on the plane and on the sphere.

Modes are a flat array. One that also stands for its conjugate twin carries √2, so that a sum of
|mode|² is the sum over all of them. White noise of variance σ² has the power σ².
"""

import math
from collections.abc import Sequence
from functools import lru_cache
from typing import Protocol

import numpy as np
from ducc0 import misc
from scipy import fft

from massmap.geometry.plane import Plane, fast_size
from massmap.geometry.sphere import Sphere
from massmap.measure.power.bands import Bands
from massmap.support.arrays import ARCMIN, Array, ratio

Pairs = Sequence[tuple[int, int]]
_MOST_LOW_MODES = 768
"""The most modes along an axis. The covariance needs only the broad shape of the weights."""
_LARGEST_KEPT, _MOST_KERNEL_BYTES = 1024, 3e7
"""The tiles and bins of a survey share a few squares, which are kept up to this side and size."""


class Basis(Protocol):
    """What the sums need of a geometry.

    Attributes
    ----------
    size
        The pixels that a transform spans.
    ell, count
        Each ring's multipole, and its modes.
    ring
        Each mode's ring.
    """

    size: int
    ell: Array
    count: Array
    ring: Array

    def e_and_b(self, shear: Array) -> Array:
        """The E and the B modes of a complex map."""

    def couplings(
        self, weights: Sequence[Array], pairs: Pairs, white: Array, summing: Array
    ) -> Array:
        """The power that each ring gives each band through the weights: [pair, part, band, ring].

        Part 0 keeps E as E, and part 1 turns it to B. `white` is taken off each pair's spectrum of
        weights, and `summing` makes bands of rings.
        """

    def low_modes(self, field: Array) -> Array:
        """The modes of a real map that lie at `low_ell`."""

    @property
    def low_ell(self) -> Array:
        """The multipoles of `low_modes`."""


class _Square:
    """The rings of modes on a square of so many pixels of this size, in arcmin.

    Rings have the square's symmetry. So the couplings need only one quadrant of it, whose
    transforms are those of cosines and sines.
    """

    def __init__(self, side: int, pixel: float) -> None:
        square, half = Plane((side, side), pixel), side // 2 + 1
        self.kernel = square.shear_kernel[:, :half].copy()
        mode_ell = square.rings * square.multipole_per_ring
        # Rings of half a step tell the lowest modes apart.
        ring = np.rint(2 * square.rings).astype(np.int32)
        ring = (np.cumsum(np.bincount(ring.ravel()) > 0) - 1)[ring]
        self.count = np.bincount(ring.ravel())
        self.ell = np.bincount(ring.ravel(), mode_ell.ravel()) / self.count
        self.ell[0] = 0.38 * square.multipole_per_ring  # the mean over the cell of mode 0
        self.ring = ring[:, :half].ravel()
        self.low = np.flatnonzero(square.rings[:, :half] < _MOST_LOW_MODES / 2)
        self.low_ell = mode_ell[:, :half].ravel()[self.low]

        self._quadrant = ring[:half, :half].copy()
        copies = np.r_[1, np.full(half - 2, 2), 1].astype(np.float32)
        self._copies = np.outer(copies, copies) / side**2
        spin = self.kernel[:half] ** 2
        self._cosine, self._sine = spin.real.copy(), spin.imag[1:-1, 1:-1].copy()
        self._kernels: dict[bytes, list[Array]] = {}

    def _kernels_of(self, of_ring: Array, threads: int) -> list[Array]:
        """A band's modes in real space: plain, and times cos 4φ and sin 4φ."""
        if (key := of_ring.tobytes()) in self._kernels:
            return self._kernels[key]
        band = of_ring[self._quadrant]
        band[0, 0] = 0
        kernels = [fft.dctn(part, 1, workers=threads) for part in (band, band * self._cosine)]
        kernels.append(fft.dstn(band[1:-1, 1:-1] * self._sine, 1, workers=threads))
        if len(self._kernels) * 3 * band.nbytes < _MOST_KERNEL_BYTES:
            self._kernels[key] = kernels
        return kernels

    def coupled(self, of_ring: Array, correlation: Array, threads: int) -> tuple[Array, Array]:
        """For each ring, a band convolved with the weights' spectrum: plain, and times cos 4φ."""
        plain, cosine, sine = self._kernels_of(of_ring, threads)
        total = fft.dctn(plain * correlation, 1, workers=threads, overwrite_x=True)
        turned = self._cosine * fft.dctn(cosine * correlation, 1, workers=threads, overwrite_x=True)
        inner = sine * correlation[1:-1, 1:-1]
        turned[1:-1, 1:-1] += self._sine * fft.dstn(inner, 1, workers=threads, overwrite_x=True)
        ring = self._quadrant.ravel()
        first, second = (
            np.bincount(ring, (each * self._copies).ravel()) for each in (total, turned)
        )
        return first, second


_small_square = lru_cache(3)(_Square)


class FlatBasis:
    """The box around the data, on a square twice as wide. No pair of pixels then wraps around."""

    def __init__(self, plane: Plane, seen: Array, bands: Bands) -> None:
        rows, columns = (np.flatnonzero(seen.any(axis=axis)) for axis in (1, 0))
        self._box = np.s_[rows[0] : rows[-1] + 1, columns[0] : columns[-1] + 1]
        longest_wave = 2 * math.pi / (bands.own_edges[0] * plane.pixel_size * ARCMIN)
        side = 2 * fast_size(math.ceil(max(np.ptp(rows) + 1, np.ptp(columns) + 1, longest_wave)))
        self._shape, self._half, self._threads = (side, side), side // 2 + 1, plane.threads
        self.size = side**2
        self._square = (_small_square if side <= _LARGEST_KEPT else _Square)(side, plane.pixel_size)
        self.count, self.ell, self.ring = self._square.count, self._square.ell, self._square.ring
        self._twins = np.full(self._half, math.sqrt(2), np.float32)
        self._twins[[0, -1]] = 1

    def _modes(self, field: Array) -> Array:
        boxed = field[self._box].astype(np.float32)
        # An axis at a time, so that the empty rows cost nothing.
        options = {"n": self._shape[0], "norm": "ortho", "workers": self._threads}
        return fft.fft(fft.rfft(boxed, **options), axis=0, **options)

    def e_and_b(self, shear: Array) -> Array:
        first, second = self._modes(shear.real), self._modes(shear.imag)
        kernel = self._square.kernel * self._twins
        e, b = (
            kernel.real * first + kernel.imag * second,
            kernel.real * second - kernel.imag * first,
        )
        return np.array([e.ravel(), b.ravel()])

    def couplings(
        self, weights: Sequence[Array], pairs: Pairs, white: Array, summing: Array
    ) -> Array:
        """A band's window is its ring of modes, convolved with the weights' spectrum.

        The share that stays E is cos²2φ = (1 + cos 4φ)/2, with φ the angle between two modes.
        """
        modes, half = list(map(self._modes, weights)), self._half
        result = np.empty((len(pairs), 2, *summing.shape))
        for pair, ((a, b), level) in enumerate(zip(pairs, white, strict=True)):
            power = (modes[a] * modes[b].conj()).real - np.float32(level)
            # Only the part that is even in each axis reaches a whole ring.
            even = (power[:half] + power[-np.arange(half)]) / np.float32(2 * self.size)
            correlation = fft.dctn(even, 1, workers=self._threads)
            for band, of_ring in enumerate(summing.astype(np.float32)):
                total, turned = self._square.coupled(of_ring, correlation, self._threads)
                result[pair, :, band] = (total + turned) / 2, (total - turned) / 2
        return result

    def low_modes(self, field: Array) -> Array:
        return (self._modes(field) * self._twins).ravel()[self._square.low]

    @property
    def low_ell(self) -> Array:
        return self._square.low_ell


class SphereBasis:
    """Spherical harmonics, as plain sums over the pixels that hold data."""

    def __init__(self, sphere: Sphere, seen: Array, bands: Bands) -> None:
        nside, threads = sphere.nside, sphere.threads

        def up_to(lmax: float) -> Sphere:
            return Sphere(nside, int(np.clip(lmax, 2, 3 * nside - 1)), threads=threads)

        self._shear, self._mask = up_to(bands.edges[-1] - 1).covering(seen), up_to(3 * nside)
        self._broad = up_to(min(2 * bands.edges[-1], _MOST_LOW_MODES))
        self._rings_seen = sphere.rings_holding(seen)
        self.size = seen.size
        self.ell = np.arange(math.sqrt(self.size))  # as many modes as there are pixels
        self.count, self.ring = 2 * self.ell + 1, self._shear.ell

    def e_and_b(self, shear: Array) -> Array:
        modes = self._shear.shear_adjoint(shear.astype(np.complex64, copy=False))
        modes *= ratio(1, np.sqrt(self._shear.response))  # those of the shear, and not of κ
        return modes

    def couplings(
        self, weights: Sequence[Array], pairs: Pairs, white: Array, summing: Array
    ) -> Array:
        coupling_matrix = getattr(misc, "experimental", misc).coupling_matrix_rect
        sphere, rows = self._mask, self._shear.lmax + 1
        modes = [sphere.analysis(weight, rings=self._rings_seen) for weight in weights]
        summing = (summing * self.count)[:, :rows]
        matrix = np.empty((2, rows, self.ell.size))
        result = np.empty((len(pairs), 2, len(summing), self.ell.size))
        for pair, ((a, b), level) in enumerate(zip(pairs, white, strict=True)):
            power = np.bincount(sphere.ell, (modes[a] * modes[b].conj()).real)
            cl = sphere.pixel_area * (power / self.count[: power.size] - level)
            # Beyond the transform's reach the spectrum is white, which couples all modes alike.
            tail = cl[-max(cl.size // 10, 1) :].mean()
            coupling_matrix((cl - tail)[None], [4], matrix, sphere.threads)
            matrix += tail / (8 * np.pi)
            result[pair] = summing @ matrix * self.count * (self.ell >= 2)
        return result

    def low_modes(self, field: Array) -> Array:
        return self._broad.analysis(field.astype(np.float32), rings=self._rings_seen)

    @property
    def low_ell(self) -> Array:
        return np.sqrt(self._broad.ell * (self._broad.ell + 1.0))
