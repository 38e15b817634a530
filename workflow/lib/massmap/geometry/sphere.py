"""The curved sky: HEALPix in RING order, with spherical harmonics."""

import math
import warnings
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from ducc0 import healpix, misc, sht

from massmap.core.errors import MassmapError, check_count
from massmap.geometry.base import B, E, Geometry, Starlet, in_pixels
from massmap.geometry.sphere_starlet import SphereStarlet
from massmap.support.arrays import ARCMIN, Array, ratio
from massmap.support.machine import memory_bytes
from massmap.support.units import in_degrees

if TYPE_CHECKING:
    from massmap.geometry.misfit import Misfit
    from massmap.geometry.sphere_shear import ShearTransform

BYTES_PER_PIXEL = 200
"""What MCALens holds at its peak, with some to spare."""
_INTERPOLATED_NSIDES, _INTERPOLATED_SHARE = range(64, 1025), 0.3
"""A footprint of at most this share of the sky gets a `ShearTransform`. On a wider or coarser one
that saves nothing, and on a finer one its matrices take gigabytes."""
_COVERINGS_KEPT = 8
"""Enough for a survey's redshift bins, whose masks differ."""


def nside_of(pixels: int) -> int:
    """The nside of a full-sky map of this length."""
    nside = math.isqrt(pixels // 12)
    if pixels == 0 or 12 * nside**2 != pixels:
        raise MassmapError(
            f"A 1-D map must be a full HEALPix sky of 12·nside² pixels, and {pixels} is no such "
            "size. Give the whole sky, with infinite variance where there are no data."
        )
    return nside


def check_memory(nside: int) -> None:
    """Refuse an nside whose solvers would not fit in this machine."""
    have, need = memory_bytes(), 12 * nside**2 * BYTES_PER_PIXEL
    if need > have:
        fits = 2 ** int(math.log2(math.sqrt(have / BYTES_PER_PIXEL / 12)))
        raise MassmapError(
            f"nside {nside} needs about {need / 1e9:.0f} GB and this machine has "
            f"{have / 1e9:.0f} GB. Use nside {fits} or less, or a larger machine."
        )


def _angles(ra: Array, dec: Array | None) -> Array:
    """Rows of colatitude and longitude, in radians."""
    longitude, latitude = in_degrees(ra, dec)
    return np.radians(np.stack([90 - latitude, longitude % 360], axis=-1))


@dataclass(frozen=True)
class Sphere(Geometry):
    """A HEALPix sky in RING order, whose (γ₁, γ₂) are healpy's (Q, U).

    Modes are a (2, n) array, E then B, in healpy's order. Those with m > 0 carry a factor √2,
    as each also stands for its twin at -m.

    Parameters
    ----------
    nside
        The HEALPix resolution.
    lmax
        The highest multipole. By default 2·nside.
    shear_rings
        The pixel rings that the shear operations visit, as `covering` sets them. By default, all.
    observed
        The pixels that they visit, if `covering` finds those to be few.
    partial
        Whether its maps cover a part of the sky, and take memory for that alone. Only a transform
        then asks whether the whole sphere fits in this machine.
    threads
        The cores that the transforms use. The result does not depend on it.
    precision
        Floating-point precision of the solvers: "single" or "double".
    """

    convention = "healpix"
    nside: int
    lmax: int = 0
    shear_rings: tuple[int, ...] | None = field(default=None, repr=False, compare=False)
    observed: Array | None = field(default=None, repr=False, compare=False, kw_only=True)
    partial: bool = field(default=False, repr=False, compare=False, kw_only=True)

    def __post_init__(self) -> None:
        super().__post_init__()
        check_count("nside", self.nside)
        if not self.partial:
            check_memory(self.nside)
        object.__setattr__(self, "lmax", self.lmax or 2 * self.nside)
        check_count("lmax", self.lmax, least=2)
        if self.lmax >= 3 * self.nside:
            raise MassmapError(
                f"nside {self.nside} cannot hold lmax = {self.lmax}. "
                f"Use {3 * self.nside - 1} or less."
            )

    def __str__(self) -> str:
        return f"sphere of nside {self.nside} ({self.pixel_size:.3g}′ pixels), ℓ ≤ {self.lmax}"

    @property
    def map_shape(self) -> tuple[int]:
        return (12 * self.nside**2,)

    @property
    def pixel_size(self) -> float:
        return math.sqrt(math.pi / 3) / self.nside / ARCMIN

    @cached_property
    def _base(self) -> Any:
        return healpix.Healpix_Base(self.nside, "RING")

    @cached_property
    def _all_rings(self) -> dict[str, Array]:
        return self._base.sht_info()

    @cached_property
    def ring_table(self) -> Array:
        """Each ring of pixels' colatitude, first longitude, first pixel and length, as rows."""
        names = "theta", "phi0", "ringstart", "nphi"
        return np.array([self._all_rings[name] for name in names], float)

    def rings_holding(self, mask: Array) -> Array:
        """Find the rings of pixels that a mask touches.

        Parameters
        ----------
        mask
            True on the pixels wanted.

        Returns
        -------
        numpy.ndarray
            The indices of those rings.
        """
        return np.flatnonzero(
            np.logical_or.reduceat(mask, self._all_rings["ringstart"].astype(int))
        )

    @cached_property
    def _coverings(self) -> dict[bytes, Self]:
        """The latest, by their masks. A survey's mocks then share their transforms."""
        return {}

    def covering(self, mask: Array) -> Self:
        key, kept = np.packbits(mask).tobytes(), self._coverings
        if (sphere := kept.get(key)) is None:
            is_small = self.nside in _INTERPOLATED_NSIDES and 0 < mask.mean() <= _INTERPOLATED_SHARE
            rings = tuple(self.rings_holding(mask))
            observed = np.flatnonzero(mask) if is_small else None
            sphere = kept[key] = replace(self, shear_rings=rings, observed=observed)
            for oldest in list(kept)[:-_COVERINGS_KEPT]:
                del kept[oldest]
        return sphere

    @cached_property
    def _m_start(self) -> Array:
        m = np.arange(self.lmax + 1)
        return (m * (2 * self.lmax + 1 - m) // 2).astype(np.uint64)

    @cached_property
    def ell(self) -> Array:
        """The multipole of each mode of one part."""
        check_memory(self.nside)
        return np.concatenate([np.arange(m, self.lmax + 1) for m in range(self.lmax + 1)])

    @cached_property
    def rings(self) -> Array:
        return np.tile(self.ell.astype(self.real), (2, 1))

    @property
    def last_ring(self) -> int:
        return self.lmax

    @property
    def radians_per_ring(self) -> float:
        return self.pixel_size * ARCMIN

    @cached_property
    def response(self) -> Array:
        ell = self.rings
        return np.maximum(ratio((ell + 2) * (ell - 1), ell * (ell + 1)), 0)

    @cached_property
    def _scales(self) -> dict[int, tuple[Array, Array]]:
        """By spin, the factors from modes to ducc0's a_ℓm, and back from its adjoint."""
        twins = np.full(self.rings.shape, math.sqrt(2), self.real)
        twins[:, : self.lmax + 1] = 1
        unit, lensing = math.sqrt(self.pixel_area), np.sqrt(self.response)
        return {
            0: (unit / twins[:1], unit * twins[:1]),
            2: (unit * lensing / twins, unit * lensing * twins),
        }

    def _layout(self, spin: int, lmax: int | None, rings: Any) -> dict[str, Any]:
        lmax = self.lmax if lmax is None else lmax
        chosen = slice(None) if rings is None else np.asarray(rings, int)
        layout: dict[str, Any] = {name: v[chosen] for name, v in self._all_rings.items()}
        # A ring and its mirror across the equator cost as one. Where such pairs far outnumber the
        # multipoles, it pays to work on fewer and interpolate.
        index = np.arange(4 * self.nside - 1)
        pairs = np.unique(np.minimum(index, index[::-1])[chosen]).size
        layout["theta_interpol"] = pairs > 1.5 * lmax
        layout["mstart"] = self._m_start[: lmax + 1]
        return layout | {"spin": spin, "lmax": lmax, "nthreads": self.threads}

    def synthesis(
        self, alm: Array, out: Array, lmax: int | None = None, rings: Any = None
    ) -> Array:
        """Transform one part's modes to a field.

        Parameters
        ----------
        alm
            The modes of the E or the B part.
        out
            The array to hold the field.
        lmax
            Use only the multipoles up to this.
        rings
            Write only these rings of pixels.

        Returns
        -------
        numpy.ndarray
            `out`.
        """
        scaled = self.multiply(alm[None], self._scales[0][0])
        sht.synthesis(alm=scaled, map=out[None], **self._layout(0, lmax, rings))
        return out

    def analysis(self, pixels: Array, lmax: int | None = None, rings: Any = None) -> Array:
        """Apply the adjoint of `synthesis`.

        Parameters
        ----------
        pixels
            A real field.
        lmax
            Compute only the multipoles up to this.
        rings
            Read only these rings of pixels.

        Returns
        -------
        numpy.ndarray
            One part's modes.
        """
        alm = np.zeros((1, self.ell.size), self.complex)
        sht.adjoint_synthesis(map=pixels[None], alm=alm, **self._layout(0, lmax, rings))
        return self.multiply(alm, self._scales[0][1], alm)[0]

    def rotated(self, field: Array, rotation: Array) -> Array:
        """Turn a field on the sky, in harmonic space.

        Parameters
        ----------
        field
            A real field.
        rotation
            A 3 × 3 matrix of unit vectors.

        Returns
        -------
        numpy.ndarray
            The field whose value at each unit vector v is the first field's at `rotation` @ v.
        """
        from scipy.spatial.transform import Rotation

        with warnings.catch_warnings(action="ignore"):  # a turn about the pole has many angles
            angles = Rotation.from_matrix(rotation.T).as_euler("zyz")
        scale = self._scales[0][0][0]
        alm = self.analysis(np.asarray(field, self.real)) * scale
        turned = sht.rotate_alm(alm, self.lmax, *angles, nthreads=self.threads)
        return self.synthesis(turned / scale, np.empty(self.grid, self.real))

    def filter_parts(self, modes: Array, e_gain: Array, b_gain: Array, out: Array) -> Array:
        for part, gain in enumerate((e_gain, b_gain)):
            self.multiply(modes[part], gain[part], out[part])
        return out

    def to_modes(self, e: Array, b: Array | None = None, out: Array | None = None) -> Array:
        out = self.new_modes() if out is None else out
        for part, pixels in enumerate((e, b)):
            if pixels is None or not pixels.any():
                out[part] = 0
            else:
                out[part] = self.analysis(pixels, rings=self.rings_holding(pixels != 0))
        return out

    def to_field(self, modes: Array, part: int, out: Array | None = None) -> Array:
        return self.synthesis(modes[part], np.empty(self.grid, self.real) if out is None else out)

    @cached_property
    def _transforms(self) -> dict[int, "ShearTransform"]:
        """The shear transforms of the `observed` pixels, by their ℓ_max."""
        return {}

    def _spin_2(self, alm: Array, gamma: Array, lmax: int | None, adjoint: bool = False) -> None:
        """From a_ℓm to the shear or back, in place. They have a row for E, and perhaps for B."""
        if self.observed is None or self.precision == "double":
            pixels = gamma.view(self.real).reshape(-1, 2).T
            mode = "STANDARD" if len(alm) > 1 else "GRAD_ONLY"
            either_way = sht.adjoint_synthesis if adjoint else sht.synthesis
            either_way(alm=alm, map=pixels, mode=mode, **self._layout(2, lmax, self.shear_rings))
            return
        if (lmax := lmax or self.lmax) not in self._transforms:
            from massmap.geometry.sphere_shear import ShearTransform  # compiled, so loaded late

            arguments = self.nside, self.observed, lmax, self._m_start, self.threads
            self._transforms[lmax] = ShearTransform(*arguments)
        transform = self._transforms[lmax]
        (transform.adjoint if adjoint else transform.synthesis)(alm, gamma)

    def shear(self, modes: Array, out: Array | None = None, lmax: int | None = None) -> Array:
        """Apply the lensing operator A.

        Parameters
        ----------
        modes
            The modes of a convergence.
        out
            An array to hold the result. By default a new one is made.
        lmax
            Use only the multipoles up to this.

        Returns
        -------
        numpy.ndarray
            Its complex shear.
        """
        out = np.zeros(self.grid, self.complex) if out is None else out
        parts = slice(None if modes[B].view(self.real).any() else B)  # E alone is quicker
        self._spin_2(self.multiply(modes[parts], self._scales[2][0][parts]), out, lmax)
        return out

    def misfit(self, seen: Array) -> "Misfit":
        from massmap.geometry.misfit import SphereMisfit

        return SphereMisfit(self, seen)

    def shear_adjoint(
        self, gamma: Array, out: Array | None = None, lmax: int | None = None
    ) -> Array:
        """Apply A†, the adjoint of `shear`.

        Parameters
        ----------
        gamma
            A complex shear field.
        out
            An array to hold the result. By default a new one is made.
        lmax
            Compute only the multipoles up to this.

        Returns
        -------
        numpy.ndarray
            Modes.
        """
        out = self.new_modes() if out is None else out
        self._spin_2(out, gamma, lmax, adjoint=True)
        return self.multiply(out, self._scales[2][1], out)

    def e_of_shear(self, gamma: Array, out: Array | None = None) -> Array:
        out = self.new_modes() if out is None else out
        self._spin_2(out[:B], gamma, None, adjoint=True)
        self.multiply(out[E], self._scales[2][1][E], out[E])
        out[B] = 0
        return out

    def ring_power(self, modes: Array, part: int = E) -> tuple[Array, Array]:
        count = 2 * np.arange(self.lmax + 1) + 1
        return np.bincount(self.ell, np.abs(modes[part]) ** 2) / count, count

    def remap_correlation(self, power: Array, function: Callable[[Array], Array]) -> Array:
        # ξ(θ) is an m = 0 field; Gauss–Legendre rings integrate it.
        count = 2 * self.lmax + 2
        layout = {"theta": misc.GL_thetas(count), "lmax": self.lmax, "mmax": 0, "spin": 0}
        layout |= {"nphi": np.ones(count, np.uint64), "phi0": np.zeros(count)}
        layout |= {"ringstart": np.arange(count, dtype=np.uint64)}
        norm = self.pixel_area * np.sqrt((2 * np.arange(self.lmax + 1) + 1) / (4 * np.pi))
        alm = (power[:1, : self.lmax + 1] * norm).astype(complex)
        weighted = function(sht.synthesis(alm=alm, **layout)) * misc.GL_weights(count, 1)
        remapped = sht.adjoint_synthesis(map=weighted, **layout)[0].real / norm
        return np.tile(remapped[self.ell].astype(self.real), (2, 1))

    def variance(self, power: Array) -> float:
        count = 2 * np.arange(self.lmax + 1) + 1
        return float(np.sum(count * power[0, : self.lmax + 1])) / self.grid[0]

    def _starlet(self) -> Starlet:
        return SphereStarlet(self)

    def smooth(self, field: Array, sigma: float, edge: str = "reflect") -> Array:
        if in_pixels("sigma", sigma, self) == 0:
            return field
        return self.e_map(self.to_modes(field.astype(self.real)) * self.gaussian(sigma))

    def inpainting_transform(self, field: Array) -> Array:
        return self.analysis(field)

    def inpainting_inverse(self, coefficients: Array) -> Array:
        return self.synthesis(coefficients, np.empty(self.grid, self.real))

    def pixel_at(self, ra: Array, dec: Array | None = None) -> Array:
        return self._base.ang2pix(_angles(ra, dec), self.threads)

    def locate(self, ra: Array, dec: Array | None = None) -> tuple[Array, Array]:
        angles = _angles(ra, dec)
        index = self._base.ang2pix(angles, self.threads)
        # North turns between a galaxy and its pixel's centre, by a large angle beside a pole.
        centre = self._base.pix2ang(index, self.threads)
        (theta, phi), (theta0, phi0) = angles.T, centre.T
        along, mean, across = (
            (angle / 2).astype(self.real) for angle in (phi - phi0, theta + theta0, theta - theta0)
        )
        # Its phase is half the turn, and the shear turns by twice that.
        half = np.cos(along) * np.cos(across) + 1j * (np.sin(along) * np.cos(mean)).astype(float)
        return index, -((half / half.conj()) ** 2)

    def sky(self, index: Array) -> tuple[Array, Array]:
        theta, phi = np.degrees(self._base.pix2ang(np.asarray(index, np.int64))).T
        return phi, 90 - theta

    def interpolator(self, field: Array) -> Callable[[Array, Array], Array]:
        from healpy import get_interp_val

        def at(ra: Array, dec: Array | None = None) -> Array:
            return get_interp_val(field, *in_degrees(ra, dec), lonlat=True)

        return at

    def neighbours(self, index: Array) -> Array:
        return self._base.neighbors(index) if index.size else np.zeros((0, 8), int)

    def positions(self, mask: Array) -> Array:
        return self._base.pix2vec(np.flatnonzero(mask)) / self.radians_per_ring
