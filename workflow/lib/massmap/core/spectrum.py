"""Power spectra, held as given and laid on a geometry's modes when a method needs them."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from massmap.core.errors import MassmapError
from massmap.geometry.base import Geometry
from massmap.geometry.grids import geometry_for
from massmap.geometry.sphere import Sphere
from massmap.support.arrays import Array

_LOWEST_RING = 0.3
"""The modes that are longer than a plane are given this wavenumber, in units of its first ring."""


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


@dataclass(frozen=True, eq=False, repr=False)
class Spectrum:
    """The power of a convergence field. Build one with a `from_` method or `of`.

    Power is per pixel: white noise of variance σ² has P = σ², and P = Cℓ / Ω_pixel.

    Parameters
    ----------
    power
        P on rings or on a grid of modes; with `ell`, Cℓ in steradians.
    ell
        The multipoles of Cℓ.
    radians_per_ring
        The phase that ring 1 gains across a pixel. Rings that have it suit a grid of another size.
    """

    power: Array
    ell: Array | None = None
    radians_per_ring: float | None = None

    def __repr__(self) -> str:
        if self.ell is not None:
            return f"<Spectrum: Cℓ from ℓ = {self.ell[0]:g} to {self.ell[-1]:g}>"
        if self.power.ndim == 1:
            return f"<Spectrum on {self.power.size} rings>"
        return f"<Spectrum on a grid of {self.power.shape[1]} × {self.power.shape[0]} modes>"

    @classmethod
    def from_rings(cls, power: ArrayLike, geometry: Geometry | None = None) -> Self:
        """Take the power on rings of wavenumber.

        Parameters
        ----------
        power
            P at 0, 1, 2, … cycles along the map's longer side; on the sphere, at each ℓ.
        geometry
            The grid that the rings belong to. By default, that of whichever map it is used on.

        Returns
        -------
        Spectrum
            The spectrum.
        """
        step = None if geometry is None else geometry.radians_per_ring
        return cls(_checked(power, "The spectrum", 1), radians_per_ring=step)

    @classmethod
    def from_cl(cls, ell: ArrayLike, cl: ArrayLike) -> Self:
        """Take an angular power spectrum, which is interpolated as a power law.

        Parameters
        ----------
        ell
            Rising multipoles. They must reach the map's smallest scale.
        cl
            Cℓ at each, in steradians.

        Returns
        -------
        Spectrum
            The spectrum.
        """
        multipoles, power = _checked(ell, "ell", 1), _checked(cl, "The spectrum", 1)
        if multipoles.size != power.size or (np.diff(multipoles) <= 0).any():
            raise MassmapError(
                f"ell ({multipoles.size} values) must rise, and be as long as cl ({power.size})."
            )
        return cls(power, multipoles)

    @classmethod
    def from_grid(cls, power: ArrayLike) -> Self:
        """Take the power on a flat map's Fourier modes.

        Parameters
        ----------
        power
            P on each mode, in FFT order.

        Returns
        -------
        Spectrum
            The spectrum.
        """
        return cls(_checked(power, "The spectrum", 2))

    @classmethod
    def of(cls, kappa: ArrayLike, geometry: Geometry | None = None) -> Self:
        """Measure the spectrum of a convergence map that has no noise and no gaps.

        Parameters
        ----------
        kappa
            The convergence map.
        geometry
            By default, the plane or sphere that the map's shape implies.

        Returns
        -------
        Spectrum
            Its power, averaged over whole rings.
        """
        field = np.asarray(kappa, float)
        geometry = geometry_for(field.shape, geometry)
        if not np.isfinite(field).all():
            raise MassmapError("The convergence map has NaN or infinite pixels. Fill them first.")
        modes = geometry.to_modes(geometry.embed((field - field.mean()).astype(geometry.real)))
        power = geometry.ring_power(modes)[0] * np.prod(geometry.grid) / field.size
        return cls.from_rings(power, geometry)

    def at(self, rings: Array, geometry: Geometry) -> Array:
        """Interpolate the power.

        Parameters
        ----------
        rings
            Wavenumbers, in the rings of the geometry.
        geometry
            The plane or sphere.

        Returns
        -------
        numpy.ndarray
            P at each.
        """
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
        """Lay the power on a geometry's modes.

        Parameters
        ----------
        geometry
            The plane or sphere.

        Returns
        -------
        numpy.ndarray
            P on each mode, and zero on those that shear cannot see.
        """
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


def variance_over_skies(
    template: Array, geometry: Geometry, cl: Callable[[Array], Array], lmax: int | None = None
) -> float:
    """The variance of Σ Re(conj(template)·γ) over skies with the spectrum `cl`.

    On a plane, the template needs empty room around it. `lmax` cuts the sum on a sphere.
    """
    template = template.astype(geometry.complex, copy=False)
    if isinstance(geometry, Sphere):
        power, count = geometry.ring_power(geometry.shear_adjoint(template, lmax=lmax))
    else:
        power, count = geometry.ring_power(geometry.shear_adjoint(template))
        # Modes longer than the plane give it a uniform shear, half of which the template feels.
        power[0] = abs(template.sum()) ** 2 / template.size / 2
    ell = np.maximum(np.arange(power.size), _LOWEST_RING) * geometry.multipole_per_ring
    return float(np.sum(cl(ell) / geometry.pixel_area * power * count))
