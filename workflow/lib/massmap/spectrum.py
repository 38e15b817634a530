"""Power spectra, held as given and laid on a geometry's modes when a method needs them."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from massmap.errors import MassmapError
from massmap.geometry.base import Geometry
from massmap.geometry.choose import geometry_for
from massmap.support.arrays import Array


def _checked(values: ArrayLike, name: str, ndim: int) -> Array:
    array = np.array(values)
    if array.dtype.kind not in "fiu" or array.ndim != ndim or array.size < 2:
        raise MassmapError(
            f"{name} must be a {ndim}-D array of at least two real numbers, "
            f"not {array.dtype} of shape {array.shape}."
        )
    bad = ~np.isfinite(array) | (array < 0)
    if bad.any():
        raise MassmapError(
            f"{name} has {bad.sum()} negative or non-finite values, the first being "
            f"{array[bad][0]:g}. Clip it at zero, or leave the spectrum out to have it estimated."
        )
    return array.astype(float)


@dataclass(frozen=True, eq=False)
class Spectrum:
    """The power of a convergence field. Build one with a `from_` method or `of`.

    Power is per pixel: white noise of variance σ² has P = σ², and P = Cℓ / Ω_pixel.
    """

    power: Array
    ell: Array | None = None
    radians_per_ring: float | None = None
    """Set when the rings were measured on a known grid, so that they suit one of another size."""

    @classmethod
    def from_rings(cls, power: ArrayLike, geometry: Geometry | None = None) -> Self:
        """P at 0, 1, 2, … cycles along the map's longer side; on the sphere, at each ℓ."""
        step = None if geometry is None else geometry.radians_per_ring
        return cls(_checked(power, "The spectrum", 1), radians_per_ring=step)

    @classmethod
    def from_cl(cls, ell: ArrayLike, cl: ArrayLike) -> Self:
        """Cℓ at rising multipoles, interpolated as a power law between them."""
        multipoles, power = _checked(ell, "ell", 1), _checked(cl, "The spectrum", 1)
        if multipoles.size != power.size or (np.diff(multipoles) <= 0).any():
            raise MassmapError(
                f"ell ({multipoles.size} values) must rise, and be as long as cl ({power.size})."
            )
        return cls(power, multipoles)

    @classmethod
    def from_grid(cls, power: ArrayLike) -> Self:
        """P on the Fourier modes of a flat map, in FFT order."""
        return cls(_checked(power, "The spectrum", 2))

    @classmethod
    def of(cls, kappa: ArrayLike, geometry: Geometry | None = None) -> Self:
        """The spectrum of a convergence map, averaged over whole rings."""
        field = np.asarray(kappa, float)
        geometry = geometry_for(field.shape, geometry)
        if not np.isfinite(field).all():
            raise MassmapError("The convergence map has NaN or infinite pixels. Fill them first.")
        modes = geometry.to_modes(geometry.embed((field - field.mean()).astype(geometry.real)))
        power = geometry.ring_power(modes)[0] * np.prod(geometry.grid) / field.size
        return cls.from_rings(power, geometry)

    def at(self, rings: Array, geometry: Geometry) -> Array:
        """P at the given ring numbers of `geometry`."""
        if self.ell is None:
            step = (self.radians_per_ring or geometry.radians_per_ring) / geometry.radians_per_ring
            known, power = np.arange(self.power.size) * step, self.power
        else:
            known, power = self.ell / geometry.multipole_per_ring, self.power / geometry.pixel_area
        if known[-1] < geometry.last_ring * (1 - 1e-6):
            name, unit = ("ring", 1.0) if self.ell is None else ("ℓ =", geometry.multipole_per_ring)
            raise MassmapError(
                f"The spectrum stops at {name} {known[-1] * unit:.0f}, but this map reaches "
                f"{name} {geometry.last_ring * unit:.0f}. Give a longer spectrum, or use "
                "larger pixels."
            )
        linear = np.interp(rings, known, power)
        if self.ell is None:
            return linear
        tiny = np.finfo(float).tiny
        x, xs, ys = (np.log(np.maximum(a, tiny, dtype=float)) for a in (rings, known, power))
        between_positive = np.interp(rings, known, (power == 0) | (known == 0)) == 0
        return np.where(between_positive, np.exp(np.interp(x, xs, ys)), linear)

    def on(self, geometry: Geometry) -> Array:
        """P on each of the geometry's modes, and zero on those that shear cannot see."""
        if self.power.ndim == 1:
            power = self.at(geometry.rings, geometry)
        elif self.power.shape == geometry.rings.shape:
            power = self.power
        elif self.power.shape == geometry.map_shape:
            power = self.power
            for axis, (n, m) in enumerate(zip(geometry.grid, self.power.shape, strict=True)):
                below, share = np.divmod(np.arange(n) * m / n, 1)
                low, high = (power.take(below.astype(int) + i, axis, mode="wrap") for i in (0, 1))
                power = low + np.expand_dims(share, 1 - axis) * (high - low)
        else:
            raise MassmapError(
                f"The spectrum is on a grid of shape {self.power.shape}, but the map has "
                f"{geometry.map_shape}. Use Spectrum.from_rings or from_cl, which suit any grid."
            )
        return power.astype(geometry.real) * (geometry.response > 0)
