"""The spin-2 transform on a survey's own pixels, at about half the cost of its whole rings.

A field up to ℓ_max is a trigonometric polynomial of that degree in each angle, and HEALPix's rings
sample it about twice as finely as that needs. So the Legendre sums are made on some of the rings,
the *nodes*. One FFT takes those to evenly spaced longitudes. The longitudes that the survey spans
are interpolated to the other rings, and then along each ring to its pixels.
"""

import math

import numpy as np
from ducc0 import fft, healpix, sht
from scipy.linalg import lapack, solve_triangular

from massmap.geometry import fourier
from massmap.support.arrays import Array
from massmap.support.compiled import compiled
from massmap.support.machine import one_blas_thread, share

_UNEXPLAINED = 1e-12
"""The share of a ring's variance that the nodes may miss. Its root is the worst ring's error."""
_SPARE_MULTIPOLES = 2
"""Interpolation is poorest at the edge of its band, so the band is this much wider."""
_OVERSAMPLING, _TAPS, _SHARPNESS = 1.5, 10, 2.05
"""The oversampling, width and shape of the kernel that interpolates along a ring (Barnett et al.
2019). Its error is then under 10⁻⁶."""
_STRIP = 256
"""The columns in one matrix product. It is fixed, so that no bit depends on the threads."""


def _across_rings(theta: Array, lmax: int) -> tuple[Array, Array]:
    """The colatitudes' indices with the nodes first, and the matrix from the nodes to the others.

    A pivoted Cholesky factor of the band's covariance takes the least explained ring each time.
    """
    covariance = np.sinc((theta[:, None] - theta) * (lmax + _SPARE_MULTIPOLES) / np.pi)
    with one_blas_thread():
        factor, order, rank, _ = lapack.dpstrf(covariance, _UNEXPLAINED)
        matrix = solve_triangular(factor[:rank, :rank], factor[:rank, rank:]).T
    nodes, others = np.split(order - 1, [rank])  # Fortran counts from 1
    return np.r_[np.sort(nodes), others], matrix[:, np.argsort(nodes)].astype(np.float32, "C")


def _kernel(offset: Array) -> Array:
    """The exponential of a semicircle, at offsets in steps of longitude."""
    return np.exp(_SHARPNESS * _TAPS * (np.sqrt(np.maximum(1 - (2 * offset / _TAPS) ** 2, 0)) - 1))


def _kernel_response(frequency: Array) -> Array:
    """Its Fourier transform, at frequencies in cycles a step."""
    places, weights = np.polynomial.legendre.leggauss(4 * _TAPS)
    offset = places * _TAPS / 2
    waves = np.cos(2 * np.pi * frequency[:, None] * offset)
    return np.sum(waves * weights * _kernel(offset), axis=1) * _TAPS / 2


def _product(matrix: Array, rows: Array, out: Array, threads: int) -> None:
    """out = matrix · rows, for a real matrix and complex rows."""
    rows, out = rows.view(np.float32), out.view(np.float32)

    def some_strips(first: int, last: int) -> None:
        for start in range(first * _STRIP, last * _STRIP, _STRIP):
            strip = np.s_[:, start : start + _STRIP]
            np.matmul(matrix, rows[strip], out=out[strip])

    with one_blas_thread():
        share(some_strips, -(-rows.shape[1] // _STRIP), threads)


@compiled
def _to_circles(sums: Array, sharpening: Array, circles: Array) -> None:
    """From the two components' sums at m ≥ 0, the Fourier series of γ₁ + iγ₂ on each node."""
    count = sharpening.size
    for node in range(len(circles)):
        first, second, circle = sums[0, node], sums[1, node], circles[node]
        circle[count : circle.size - count + 1] = 0
        for m in range(count):
            a, b, gain = first[m], second[m], sharpening[m]
            circle[-m] = complex(gain * (a.real + b.imag), gain * (b.real - a.imag))
            circle[m] = complex(gain * (a.real - b.imag), gain * (b.real + a.imag))


@compiled
def _from_circles(circles: Array, sharpening: Array, sums: Array) -> None:
    """The adjoint of `_to_circles`."""
    for node in range(len(circles)):
        first, second, circle = sums[0, node], sums[1, node], circles[node]
        for m in range(sharpening.size):
            a, b, gain = circle[m], circle[-m], sharpening[m] * np.float32(0.5)
            first[m] = complex(gain * (a.real + b.real), gain * (a.imag - b.imag))
            second[m] = complex(gain * (a.imag + b.imag), gain * (b.real - a.real))


@compiled
def _to_pixels(grid: Array, starts: Array, weights: Array, pixels: Array, gamma: Array) -> None:
    """Each pixel is a weighted sum of the cells of the grid from its start."""
    for row in range(pixels.size):
        cells, real, imaginary = grid[starts[row] :], np.float32(0), np.float32(0)
        for tap in range(_TAPS):
            real += weights[row, tap] * cells[tap].real
            imaginary += weights[row, tap] * cells[tap].imag
        gamma[pixels[row]] = complex(real, imaginary)


@compiled
def _from_pixels(grid: Array, starts: Array, weights: Array, pixels: Array, gamma: Array) -> None:
    """The adjoint of `_to_pixels`, added to the grid."""
    for row in range(pixels.size):
        cells, value = grid[starts[row] :], gamma[pixels[row]]
        for tap in range(_TAPS):
            cells[tap] += complex(weights[row, tap] * value.real, weights[row, tap] * value.imag)


@compiled
def _add_columns(values: Array, columns: Array, circles: Array) -> None:
    for node in range(len(circles)):
        for place in range(columns.size):
            circles[node, columns[place]] += values[node, place]


class ShearTransform:
    """The transform between a_ℓm up to `lmax` and the shear of some `pixels`, in single precision.

    The a_ℓm have a row for E, and may have one for B. `m_start` is their layout, as ducc0 takes it.
    """

    def __init__(self, nside: int, pixels: Array, lmax: int, m_start: Array, threads: int) -> None:
        self._threads = threads
        colatitude, longitude = healpix.Healpix_Base(nside, "RING").pix2ang(pixels).T
        theta, ring = np.unique(colatitude, return_inverse=True)
        order, self._to_others = _across_rings(theta, lmax)
        self._nodes = self._to_others.shape[1]
        self._legendre = {
            "spin": 2,
            "lmax": lmax,
            "mval": np.arange(lmax + 1, dtype=np.uint64),
            "mstart": m_start[: lmax + 1],
            "theta": theta[order[: self._nodes]],
            "nthreads": threads,
        }

        self._length = length = fft.good_size(math.ceil(_OVERSAMPLING * 2 * lmax), True)
        self._sharpening = (1 / _kernel_response(np.arange(lmax + 1) / length)).astype(np.float32)
        place = longitude * length / (2 * math.pi)
        first = np.ceil(place - _TAPS / 2).astype(int)
        weights = _kernel((first - place)[:, None] + np.arange(_TAPS)).astype(np.float32)
        # Those beside RA 0° may stand at both ends, so that each pixel's cells are consecutive.
        spanned = np.unique(np.unique(first)[:, None] + np.arange(_TAPS))
        self._columns, self._shape = spanned % length, (theta.size, spanned.size)
        starts = np.argsort(order)[ring] * spanned.size + np.searchsorted(spanned, first)
        self._along_rings = starts, weights, pixels

    def synthesis(self, alm: Array, gamma: Array) -> None:
        """Write the shear of the pixels in `gamma`, a whole map."""
        nodes, mode = self._nodes, "STANDARD" if len(alm) > 1 else "GRAD_ONLY"
        circles = np.empty((nodes, self._length), np.complex64)
        _to_circles(sht.alm2leg(alm=alm, mode=mode, **self._legendre), self._sharpening, circles)
        fourier.raw_rows(circles, circles, self._threads, forward=False)

        grid = np.empty(self._shape, np.complex64)
        circles.take(self._columns, axis=1, out=grid[:nodes], mode="clip")
        _product(self._to_others, grid[:nodes], grid[nodes:], self._threads)
        _to_pixels(grid.ravel(), *self._along_rings, gamma)

    def adjoint(self, alm: Array, gamma: Array) -> None:
        """Write `alm`, by the adjoint of `synthesis`."""
        nodes, mode = self._nodes, "STANDARD" if len(alm) > 1 else "GRAD_ONLY"
        grid = np.zeros(self._shape, np.complex64)
        _from_pixels(grid.ravel(), *self._along_rings, gamma)
        on_nodes = np.empty_like(grid[:nodes])
        _product(self._to_others.T, grid[nodes:], on_nodes, self._threads)
        on_nodes += grid[:nodes]

        circles = np.zeros((nodes, self._length), np.complex64)
        _add_columns(on_nodes, self._columns, circles)
        fourier.raw_rows(circles, circles, self._threads, forward=True)
        sums = np.empty((2, nodes, self._sharpening.size), np.complex64)
        _from_circles(circles, self._sharpening, sums)
        sht.leg2alm(leg=sums, alm=alm, mode=mode, **self._legendre)
