"""The flat sky: a rectangle of square pixels, with Fourier modes."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from ducc0 import fft

from massmap.core.errors import MassmapError, check_count, check_positive
from massmap.core.messages import Message
from massmap.geometry import fourier
from massmap.geometry.base import E, Geometry, Starlet, in_pixels
from massmap.support.arrays import Array, ratio
from massmap.support.machine import elementwise, rowwise
from massmap.support.units import in_degrees, in_unit, position

if TYPE_CHECKING:
    from massmap.geometry.misfit import Misfit
    from massmap.geometry.projection import Projection

_PADDING: dict[str, Any] = {"reflect": "symmetric", "constant": "constant"}
"""NumPy's names for what lies beyond an edge."""


def fast_size(pixels: int) -> int:
    """The next side that transforms quickly."""
    return int(fft.good_size(int(pixels), True))


@dataclass(frozen=True)
class Plane(Geometry):
    """A map indexed `[y, x]`.

    Parameters
    ----------
    shape
        Rows and columns.
    pixel_arcmin
        A pixel's side, in arcmin or as a quantity. Cℓ, catalogues and angles need it.
    centre
        The map's middle, as RA and Dec in degrees or a `SkyCoord`. The projection is gnomonic,
        with x east and y north.
    pad
        Unobserved pixels to add on each side, for a field that is not periodic. The padded
        grid is rounded up to a fast size.
    wcs
        The FITS header text of an image that came with a projection of its own.
    threads
        The cores that the transforms use. The result does not depend on it.
    precision
        Floating-point precision of the solvers: "single" or "double".
    """

    convention = "east"
    shape: tuple[int, int]
    pixel_arcmin: float | None = None
    centre: tuple[float, float] | None = None
    pad: int = 0
    wcs: str | None = field(default=None, repr=False)

    def __post_init__(self) -> None:
        super().__post_init__()
        if np.shape(self.shape) != (2,):
            raise MassmapError(f"A plane's shape is (rows, columns), not {self.shape!r}.")
        for side in self.shape:
            check_count("Each side of a map", side, least=2)
        object.__setattr__(self, "shape", (int(self.shape[0]), int(self.shape[1])))
        check_count("pad", self.pad, least=0)
        if self.pixel_arcmin is not None:
            pixel = in_unit("pixel_arcmin", self.pixel_arcmin, "arcmin")
            check_positive("pixel_arcmin", pixel)
            object.__setattr__(self, "pixel_arcmin", pixel)
        if self.centre is not None:
            ra, dec = position("The centre", self.centre)
            object.__setattr__(self, "centre", (ra % 360, dec))

    def __str__(self) -> str:
        text = f"plane of {self.shape[1]} × {self.shape[0]} pixels"
        if self.pixel_arcmin:
            text += f" of {self.pixel_arcmin:.3g}′"
        if self.centre:
            text += f" about RA {self.centre[0]:.4f}°, Dec {self.centre[1]:.4f}°"
        return text

    @property
    def is_on_the_sky(self) -> bool:
        return self.centre is not None

    @property
    def map_shape(self) -> tuple[int, int]:
        return self.shape

    @cached_property
    def grid(self) -> tuple[int, int]:
        ny, nx = (fast_size(n + 2 * self.pad) if self.pad else n for n in self.shape)
        return ny, nx

    @property
    def pixel_size(self) -> float:
        if self.pixel_arcmin is None:
            raise MassmapError(
                Message(
                    "This needs the pixel's size on the sky. Give it with geometry=Plane(shape, "
                    "pixel_arcmin=...), or {--pixel}."
                )
            )
        return self.pixel_arcmin

    @cached_property
    def _window(self) -> tuple[slice, ...]:
        starts = [(whole - n) // 2 for whole, n in zip(self.grid, self.shape, strict=True)]
        return tuple(slice(i, i + n) for i, n in zip(starts, self.shape, strict=True))

    def embed(self, field: Array) -> Array:
        if not self.pad:
            return field
        whole = np.zeros(self.grid, field.dtype)
        whole[self._window] = field
        return whole

    def crop(self, field: Array) -> Array:
        return field[self._window].copy() if self.pad else field

    def padded(self, fraction: float) -> Self:
        pad = math.ceil(fraction * min(self.shape))
        return self if pad <= self.pad else replace(self, pad=pad)

    @property
    def frequencies(self) -> tuple[Array, Array]:
        """k_y as a column and k_x as a row, in cycles a pixel."""
        ky, kx = (np.fft.fftfreq(n).astype(self.real) for n in self.grid)
        return ky[:, None], kx[None, :]

    @cached_property
    def rings(self) -> Array:
        ky, kx = self.frequencies
        return np.sqrt(ky**2 + kx**2) * max(self.shape)

    @property
    def last_ring(self) -> int:
        return max(self.shape) // 2

    @property
    def radians_per_ring(self) -> float:
        return 2 * math.pi / max(self.shape)

    @cached_property
    def response(self) -> Array:
        return (self.rings > 0).astype(self.real)

    @cached_property
    def shear_kernel(self) -> Array:
        """(k_x + i k_y)² / k² on the modes."""
        ky, kx = self.frequencies
        scale = ratio(1, kx**2 + ky**2)
        kernel = np.empty(self.grid, self.complex)
        kernel.real, kernel.imag = (kx**2 - ky**2) * scale, 2 * kx * ky * scale
        return kernel

    @cached_property
    def adjoint_kernel(self) -> Array:
        """The conjugate of `shear_kernel`, which takes the shear's modes to κ's."""
        return self.shear_kernel.conj()

    def filter_parts(self, modes: Array, e_gain: Array, b_gain: Array, out: Array) -> Array:
        from massmap.geometry.plane_kernels import filter_parts

        rowwise(filter_parts, self.threads, np.arange(len(modes)), modes, e_gain, b_gain, out)
        return out

    def to_modes(self, e: Array, b: Array | None = None, out: Array | None = None) -> Array:
        if b is None:
            return fourier.forward(e, out, self.threads)
        out = self.new_modes() if out is None else out
        from massmap.geometry.plane_kernels import interleave

        elementwise(interleave, self.threads, e, b, out)
        return fourier.forward(out, out, self.threads)

    def to_field(
        self, modes: Array, part: int, out: Array | None = None, rows: slice = np.s_[:]
    ) -> Array:
        """Transform one part of the modes back to pixels.

        Parameters
        ----------
        modes
            E and B modes, as `to_modes` gives them.
        part
            0 for E, and 1 for B.
        out
            An array to hold the result. By default a new one is made.
        rows
            The rows that are needed. The others may hold anything.

        Returns
        -------
        numpy.ndarray
            A real field on the grid.
        """
        from massmap.geometry.plane_kernels import hermitian_half

        ny, nx = self.grid
        half = np.empty((ny, nx // 2 + 1), self.complex)
        rowwise(hermitian_half, self.threads, np.arange(ny), modes, part == E, half)
        out = np.empty(self.grid, self.real) if out is None else out
        return fourier.real_backward(half, out, self.threads, rows)

    def both_fields(self, modes: Array) -> tuple[Array, Array]:
        both = fourier.backward(modes, np.empty_like(modes), self.threads)
        return both.real, both.imag

    def shear(self, modes: Array, out: Array | None = None) -> Array:
        out = self.multiply(modes, self.shear_kernel, out)
        return fourier.backward(out, out, self.threads)

    def misfit(self, seen: Array) -> "Misfit":
        from massmap.geometry.misfit import PlaneMisfit

        return PlaneMisfit(self, seen)

    def shear_adjoint(self, gamma: Array, out: Array | None = None) -> Array:
        out = fourier.forward(gamma, out, self.threads)
        return self.multiply(out, self.adjoint_kernel, out)

    @cached_property
    def _whole_rings(self) -> tuple[Array, Array]:
        ring = np.rint(self.rings).astype(np.int32)
        return ring, np.bincount(ring.ravel())

    def ring_power(self, modes: Array, part: int = E) -> tuple[Array, Array]:
        from massmap.geometry.plane_kernels import ring_sums

        ring, count = self._whole_rings
        ring_sums(modes, ring, 1 if part == E else -1, sums := np.zeros(count.size))
        power = ratio(sums, count)
        # A narrow map can leave a ring without a mode.
        index = np.arange(count.size)
        return np.interp(index, index[count > 0], power[count > 0]), count

    def remap_correlation(self, power: Array, function: Callable[[Array], Array]) -> Array:
        correlation = fft.c2c(power.astype(float), forward=False, inorm=2).real
        return fft.c2c(function(correlation)).real.astype(self.real)

    def variance(self, power: Array) -> float:
        return float(power.mean(dtype=float))

    def _starlet(self) -> Starlet:
        from massmap.geometry.plane_starlet import PlaneStarlet

        return PlaneStarlet(self)

    def smooth(self, field: Array, sigma: float, edge: str = "reflect") -> Array:
        from massmap.geometry.plane_kernels import convolve

        field, sigma = np.asarray(field), in_pixels("sigma", sigma, self)
        reach = int(4 * sigma + 0.5)
        usual = field.ndim == 2 and field.dtype in (np.float32, np.float64) and edge in _PADDING
        if reach < 1:
            return field.copy()
        if not usual:
            from scipy.ndimage import gaussian_filter

            return gaussian_filter(field, sigma, mode=edge)
        # The same filter, cut at 4σ.
        taps = np.exp(-0.5 * (np.arange(-reach, reach + 1) / sigma) ** 2)
        taps /= taps.sum()
        if sigma < 10:
            padded = np.pad(np.ascontiguousarray(field), reach, _PADDING[edge])
            out = np.empty(field.shape, field.dtype)
            rowwise(convolve, self.threads, np.arange(len(out)), padded, taps[reach:], out)
            return out
        # The cosine transform reflects at the edges.
        room = 0 if edge == "reflect" else reach // 2 + 1
        ends = [(room, room and fast_size(side + 2 * room) - side - room) for side in field.shape]
        modes = fourier.cosine(np.pad(field, ends), self.threads)
        for axis, n in enumerate(modes.shape):
            wrapped = np.bincount(np.arange(-reach, reach + 1) % (2 * n), taps, 2 * n)
            modes *= np.expand_dims(np.fft.rfft(wrapped).real[:n].astype(modes.dtype), 1 - axis)
        smooth = fourier.cosine(modes, self.threads, inverse=True)
        return np.ascontiguousarray(smooth[room:, room:][: len(field), : field.shape[1]])

    def inpainting_transform(self, field: Array) -> Array:
        return fourier.cosine(field, self.threads)

    def inpainting_inverse(self, coefficients: Array) -> Array:
        return fourier.cosine(coefficients, self.threads, inverse=True)

    @cached_property
    def projection(self) -> "Projection":
        """The gnomonic projection between the sky and the pixels."""
        from massmap.geometry.projection import Projection

        if self.centre is None:
            raise MassmapError(
                Message(
                    "This needs the map's place on the sky. Give it with Plane(shape, "
                    "pixel_arcmin, centre=(ra, dec)), or {--centre}."
                )
            )
        return Projection(self.shape, self.pixel_size, self.centre, self.wcs)

    def pixel_at(self, ra: Array, dec: Array | None = None) -> Array:
        return self.projection.pixel_at(*in_degrees(ra, dec))

    def locate(self, ra: Array, dec: Array | None = None) -> tuple[Array, Array]:
        return self.projection.locate(*in_degrees(ra, dec))

    def axes(self, index: Array, own_north: bool = False) -> tuple[Array, bool]:
        y, x = np.unravel_index(index, self.shape)
        return self.projection.axes(x, y, own_north)

    def sky(self, index: Array) -> tuple[Array, Array]:
        y, x = np.unravel_index(index, self.shape)
        return self.projection.to_sky(x, y)

    def interpolator(self, field: Array) -> Callable[[Array, Array], Array]:
        from scipy.ndimage import map_coordinates, spline_filter

        spline = spline_filter(field, output=np.float32, mode="nearest")

        def at(ra: Array, dec: Array | None = None) -> Array:
            x, y = self.projection.place(*in_degrees(ra, dec))
            inside = (np.abs(2 * x + 1 - self.shape[1]) <= self.shape[1]) & (
                np.abs(2 * y + 1 - self.shape[0]) <= self.shape[0]
            )
            values = map_coordinates(
                spline, np.where(inside, [y, x], 0), mode="nearest", prefilter=False
            )
            return np.where(inside, values, np.nan)

        return at

    def neighbours(self, index: Array) -> Array:
        ny, nx = self.shape
        y, x = np.divmod(index[:, None], nx)
        y = y + np.array([-1, -1, -1, 0, 0, 1, 1, 1])
        x = x + np.array([-1, 0, 1, -1, 1, -1, 0, 1])
        return np.where((y >= 0) & (y < ny) & (x >= 0) & (x < nx), y * nx + x, -1)

    def positions(self, mask: Array) -> Array:
        return np.argwhere(mask)


def unpadded(geometry: Geometry) -> Geometry:
    """The map's own pixels. A sphere has no padding."""
    return replace(geometry, pad=0) if isinstance(geometry, Plane) else geometry


def padding_of(geometry: Geometry, pad: int) -> dict[str, int]:
    """The settings that put `pad` empty pixels around a map. Only a plane can have any."""
    check_count("pad", pad, least=0)
    if isinstance(geometry, Plane):
        return {"pad": pad}
    if pad:
        raise MassmapError(Message("The sphere has no edge to pad. Leave out {--pad}."))
    return {}
