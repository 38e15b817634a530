"""What goes into a method and what comes out."""

import copy
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from massmap.errors import MassmapError
from massmap.geometry.base import Geometry
from massmap.geometry.choose import geometry_for
from massmap.spectrum import Spectrum
from massmap.support.arrays import Array, Seed, ratio
from massmap.support.intervals import credible_interval

UNSEEN = -1.6375e30
"""HEALPix's mark for a pixel without data."""


def blanks_as_nan(values: ArrayLike) -> Array:
    """An array with NaN for masked cells and HEALPix's UNSEEN."""
    array: Any = np.ma.asarray(values)
    if array.dtype.kind not in "fciu":
        raise MassmapError(f"A map must hold numbers, not {array.dtype}.")
    blank = np.ma.getmaskarray(array) | (np.abs(array.data.real / UNSEEN - 1) < 1e-5)
    return np.where(blank, np.nan, array.data) if blank.any() else array.data


def outline(geometry: Geometry, mask: Array) -> Array:
    """The mask with its lone empty pixels filled in."""
    return mask | (geometry.smooth(mask.astype(geometry.real), 1.5, "constant") > 0.4)


def field_of(geometry: Geometry, mask: Array) -> Array:
    """The field as the eye takes it: the mask, however sparse, with its small gaps filled."""
    seen = mask.astype(geometry.real)
    filled = float(np.percentile(geometry.smooth(seen, 3, "constant")[mask], 75))
    near, wide = (
        geometry.smooth(seen, n / np.sqrt(max(filled, 0.01)), "constant") for n in (1.5, 4)
    )
    return mask | (near > 0.45 * filled) | (wide > 0.55 * filled)


def _refuse(bad: Array, problem: str, cure: str) -> None:
    if bad.any():
        first = [int(i) for i in np.unravel_index(bad.argmax(), bad.shape)]
        raise MassmapError(f"{problem} in {bad.sum()} pixels, the first at {first}. {cure}")


class ShearMap:
    """Binned shear and its noise.

    Parameters
    ----------
    gamma
        γ₁ + iγ₂: a 2-D image, or a 1-D HEALPix map in RING order.
    variance
        The noise variance of one component, in each pixel or for all. Infinite or NaN where
        there are no data.
    geometry
        By default, the plane or sphere that the shape implies.
    noise_spectrum
        The power of one component of any stationary, correlated noise on top of `variance`.
    counts
        Galaxies in each pixel, if known.
    """

    def __init__(
        self,
        gamma: ArrayLike,
        variance: ArrayLike,
        geometry: Geometry | None = None,
        *,
        noise_spectrum: Spectrum | None = None,
        counts: Array | None = None,
    ) -> None:
        gamma, variance = blanks_as_nan(gamma), blanks_as_nan(variance)
        self.geometry = geometry_for(gamma.shape, geometry)
        if not np.iscomplexobj(gamma) or np.iscomplexobj(variance):
            raise MassmapError("Give the shear as complex, g1 + 1j * g2, and the variance as real.")
        if variance.ndim and variance.shape != gamma.shape:
            raise MassmapError(
                f"The shear has shape {gamma.shape} but the variance has {variance.shape}. "
                "Give both on the same pixels (on the sphere, at the same nside)."
            )
        with np.errstate(over="ignore"):
            variance = np.broadcast_to(variance, gamma.shape).astype(self.geometry.real, order="C")
        _refuse(
            variance <= 0, "The variance is zero or negative", "Use inf where there are no data."
        )
        self.mask: Array = np.isfinite(variance)
        if not self.mask.any():
            raise MassmapError(
                "There are no data: the variance is infinite or NaN in every pixel. Check the mask."
            )
        _refuse(
            self.mask & ~np.isfinite(gamma),
            "The shear is NaN or infinite where there are data",
            "Set the variance to inf there.",
        )
        variance[~self.mask] = np.inf
        self.variance: Array = variance
        self.gamma = self._masked(gamma)
        self.noise_spectrum, self.counts = noise_spectrum, counts

    def __repr__(self) -> str:
        return f"<ShearMap on a {self.geometry}, {self.mask.mean():.1%} observed>"

    def _masked(self, gamma: Array) -> Array:
        return np.ascontiguousarray(np.where(self.mask, gamma, 0), self.geometry.complex)

    def with_gamma(self, gamma: Array) -> Self:
        """The same survey with other shear values."""
        other = copy.copy(self)
        other.gamma = self._masked(gamma)
        return other

    def using(self, **settings: Any) -> "ShearMap":
        """The same data with other geometry settings: `threads`, `precision`, `pad` or `lmax`."""
        geometry = replace(self.geometry, **settings)
        return ShearMap(
            self.gamma,
            self.variance,
            geometry,
            noise_spectrum=self.noise_spectrum,
            counts=self.counts,
        )

    def padded(self, fraction: float) -> "ShearMap":
        """The same data with room for mass up to `fraction` of a side beyond any edge."""
        geometry = self.geometry.padded(fraction)
        return self if geometry == self.geometry else self.using(pad=vars(geometry)["pad"])

    def noise(self, seed: Seed) -> Array:
        """One realisation of the noise: Gaussian, of the variance that the solvers assume."""
        rng, geometry = np.random.default_rng(seed), self.geometry
        n = rng.standard_normal((2, *self.mask.shape))
        noise = np.sqrt(np.where(self.mask, self.variance, 0)) * (n[0] + 1j * n[1])
        if self.noise_spectrum is not None:
            white = geometry.to_modes(*rng.standard_normal((2, *geometry.grid), geometry.real))
            noise += geometry.crop(
                geometry.shear(white * np.sqrt(self.noise_spectrum.on(geometry)))
            )
        return self._masked(noise)

    def realisation(self, seed: Seed) -> Self:
        """This shear, taken as noise-free, with noise added."""
        return self.with_gamma(self.gamma + self.noise(seed))


@dataclass(frozen=True, eq=False, repr=False)
class MassMap:
    """A convergence map. Layers that a method does not make are None.

    `gaussian + sparse` is `e`. `significance` counts the scales detected at each pixel. `rms` is
    the scatter that noise causes; `std` is the posterior's, which also counts what the data
    leave unconstrained. `low90` and `high90` are what a file keeps of its `samples`.
    """

    e: Array
    b: Array
    mask: Array
    geometry: Geometry
    method: str
    parameters: dict[str, Any] = field(default_factory=dict)
    diagnostics: dict[str, Any] = field(default_factory=dict)
    gaussian: Array | None = None
    sparse: Array | None = None
    significance: Array | None = None
    rms: Array | None = None
    std: Array | None = None
    samples: Array | None = None
    low90: Array | None = None
    high90: Array | None = None

    def __post_init__(self) -> None:
        if not (np.isfinite(self.e).all() and np.isfinite(self.b).all()):
            raise MassmapError(
                f"{self.method} overflowed. Check the units of the shear, the variance and the "
                'spectrum, or use precision="double".'
            )

    def __repr__(self) -> str:
        return f"<MassMap by {self.method} on a {self.geometry}>"

    @property
    def snr(self) -> Array | None:
        """|κ_E| over the RMS or, failing that, the posterior's standard deviation."""
        scatter = self.std if self.rms is None else self.rms
        return None if scatter is None else ratio(np.abs(self.e), scatter)

    def interval(self, level: float = 0.9, *, central: bool = False) -> tuple[Array, Array]:
        """The low and high ends of an interval that holds `level` of each pixel's posterior.

        By default its expected miss is the same above and below; `central` gives equal tails.
        """
        if self.samples is None:
            if self.low90 is None or self.high90 is None:
                raise MassmapError("Intervals come from massmap.posterior; this map has none.")
            if level != 0.9 or central:
                raise MassmapError("A file keeps interval(0.9) alone. Run posterior for another.")
            return self.low90, self.high90
        return credible_interval(self.samples, level, central)
