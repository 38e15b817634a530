"""What goes into a method and what comes out."""

import copy
import os
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from massmap.core.errors import MassmapError
from massmap.core.messages import Message
from massmap.core.spectrum import Spectrum
from massmap.geometry.base import Geometry
from massmap.geometry.grids import geometry_for
from massmap.geometry.plane import Plane
from massmap.support.arrays import Array, Seed, ratio
from massmap.support.intervals import credible_interval

UNSEEN = -1.6375e30
"""HEALPix's mark for a pixel without data."""


def blanks_as_nan(values: ArrayLike) -> Array:
    """An array with NaN for masked cells and HEALPix's UNSEEN."""
    array: Any = np.ma.asarray(values)
    if array.dtype.kind not in "fciu":
        raise MassmapError(f"A map must hold numbers, not {array.dtype}.")
    blank = np.ma.getmaskarray(array) | (np.abs(array.data.real / np.float32(UNSEEN) - 1) < 1e-5)
    return np.where(blank, np.nan, array.data) if blank.any() else array.data


def _wcs_of(geometry: Geometry) -> Any:
    if not isinstance(geometry, Plane):
        raise MassmapError("A HEALPix map has no WCS. geometry.sky gives its pixels' positions.")
    return geometry.projection.wcs.deepcopy()


def _refuse(bad: Array, problem: str, cure: str) -> None:
    if bad.any():
        first = [int(i) for i in np.unravel_index(bad.argmax(), bad.shape)]
        raise MassmapError(
            Message(
                "{problem} in {bad} pixels, the first at {first}. {cure}",
                problem=problem,
                bad=bad.sum(),
                first=first,
                cure=cure,
            )
        )


class SelfPairs(NamedTuple):
    """The galaxies' pairs with themselves, which band powers take out.

    Each is over the sum of weights²·variance of the pixels.

    Parameters
    ----------
    noise
        Σw²|e|²/2.
    weight
        Σw².
    """

    noise: float
    weight: float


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
    weights
        Their summed weight in each pixel, if known. The n(z) of a survey is weighted so too.
    self_pairs
        Two sums over the galaxies that make the noise of band powers exact. Binning sets them.
    """

    def __init__(
        self,
        gamma: ArrayLike,
        variance: ArrayLike,
        geometry: Geometry | None = None,
        *,
        noise_spectrum: Spectrum | None = None,
        counts: Array | None = None,
        weights: Array | None = None,
        self_pairs: SelfPairs | None = None,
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
        self.noise_spectrum, self.counts, self.self_pairs = noise_spectrum, counts, self_pairs
        # Single precision keeps a file's weights the same as those in memory.
        self.weights = None if weights is None else np.array(weights, np.float32)

    def __repr__(self) -> str:
        return f"<ShearMap on a {self.geometry}, {self.mask.mean():.1%} observed>"

    @property
    def wcs(self) -> Any:
        """The astropy WCS of a flat map."""
        return _wcs_of(self.geometry)

    def plot(self, ax: Any = None) -> Any:
        """Draw the size of the smoothed shear and, on a plane, sticks along its direction.

        Parameters
        ----------
        ax
            The matplotlib axes to draw in. By default a new figure is made.

        Returns
        -------
        matplotlib.axes.Axes
            The axes that were drawn in.
        """
        from massmap.report.objects import plot_shear

        return plot_shear(self, ax)

    def write(self, path: str | os.PathLike[str]) -> None:
        """Write a FITS file, which `read_shear` and the command line read.

        Parameters
        ----------
        path
            The file to make or replace.
        """
        from massmap.io.products import write_shear

        write_shear(self, path)

    def _masked(self, gamma: Array) -> Array:
        return np.ascontiguousarray(np.where(self.mask, gamma, 0), self.geometry.complex)

    def with_gamma(self, gamma: Array) -> Self:
        """Put other shear values in the same survey.

        Parameters
        ----------
        gamma
            γ₁ + iγ₂, on the same pixels.

        Returns
        -------
        ShearMap
            That shear, with this mask and noise.
        """
        other = copy.copy(self)
        other.gamma, other.self_pairs = self._masked(gamma), None
        return other

    def using(self, **settings: Any) -> "ShearMap":
        """Change how the same data are solved.

        Parameters
        ----------
        **settings
            Fields of the geometry: `threads`, `precision`, `pad` or `lmax`.

        Returns
        -------
        ShearMap
            The data on that geometry.
        """
        geometry = replace(self.geometry, **settings)
        return ShearMap(
            self.gamma,
            self.variance,
            geometry,
            noise_spectrum=self.noise_spectrum,
            counts=self.counts,
            weights=self.weights,
            self_pairs=self.self_pairs,
        )

    def padded(self, fraction: float) -> "ShearMap":
        """Make room for mass beyond any edge.

        Parameters
        ----------
        fraction
            The least padding, as a share of the shorter side.

        Returns
        -------
        ShearMap
            The same data on a padded geometry.
        """
        geometry = self.geometry.padded(fraction)
        return self if geometry == self.geometry else self.using(pad=vars(geometry)["pad"])

    def noise(self, seed: Seed) -> Array:
        """Draw noise: Gaussian, of the variance that the solvers assume.

        Parameters
        ----------
        seed
            Seeds the random draws.

        Returns
        -------
        numpy.ndarray
            A complex map, zero where there are no data.
        """
        rng, geometry = np.random.default_rng(seed), self.geometry
        n = rng.standard_normal((2, *self.mask.shape))
        noise = np.empty(self.mask.shape, geometry.complex)
        noise.real, noise.imag = np.multiply(
            n, np.sqrt(np.where(self.mask, self.variance, 0)), out=n
        )
        if self.noise_spectrum is not None:
            white = geometry.to_modes(*rng.standard_normal((2, *geometry.grid), geometry.real))
            correlated = geometry.shear(white * np.sqrt(self.noise_spectrum.on(geometry)))
            noise += self.mask * geometry.crop(correlated)
        return noise

    def realisation(self, seed: Seed) -> Self:
        """Add noise to this shear, which is taken as noise-free.

        Parameters
        ----------
        seed
            Seeds the random draws.

        Returns
        -------
        ShearMap
            The noisy shear.
        """
        return self.with_gamma(self.gamma + self.noise(seed))


def within(shear: ShearMap, region: Array) -> ShearMap | None:
    """The data in a region of the map, if there are any."""
    if not (shear.mask & region).any():
        return None
    return ShearMap(shear.gamma, np.where(region, shear.variance, np.inf), shear.geometry)


@dataclass(frozen=True, eq=False, repr=False)
class MassMap:
    """A convergence map. Layers that a method does not make are None.

    Parameters
    ----------
    e
        The convergence κ: the E mode. Shear does not fix its mean.
    b
        The B mode. Lensing makes none, so it shows the noise and any systematic errors.
    mask
        True on the observed pixels.
    geometry
        The plane or sphere.
    method
        The name of the method that made it.
    parameters
        That method's settings.
    diagnostics
        How the solve went, such as its `residual` and whether it `converged`.
    gaussian, sparse
        The smooth part of `e` and its peaks, which sum to it.
    significance
        The number of wavelet scales with a detection at each pixel.
    rms
        The scatter of κ that noise causes.
    std
        The posterior's standard deviation, which also counts what the data leave unconstrained.
    samples
        Maps drawn from the posterior, stacked.
    low90, high90
        The 90% interval, which is what a file keeps of the samples.
    light, residual
        In a guided map, the part of `e` that galaxies predict, and the part that only the shear
        shows.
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
    light: Array | None = None
    residual: Array | None = None

    def __post_init__(self) -> None:
        if getattr(self.geometry, "partial", False):  # checked as it is read, without the blank sky
            return
        extremes = [extreme(part) for part in (self.e, self.b) for extreme in (np.min, np.max)]
        if not np.isfinite(extremes).all():
            raise MassmapError(
                f"{self.method} overflowed. Check the units of the shear, the variance and the "
                'spectrum, or use precision="double".'
            )

    def __repr__(self) -> str:
        seen = self.e[self.mask]
        span = f", κ from {seen.min():.2g} to {seen.max():.2g}" if seen.size else ""
        return f"<MassMap by {self.method} on a {self.geometry}{span}>"

    @property
    def wcs(self) -> Any:
        """The astropy WCS of a flat map."""
        return _wcs_of(self.geometry)

    def plot(
        self,
        ax: Any = None,
        *,
        layer: str = "e",
        limits: tuple[float, float] | None = None,
        contours: Sequence[float] | None = None,
    ) -> Any:
        """Draw the E map, or another layer, with a colour bar, and with east on the left.

        Parameters
        ----------
        ax
            The matplotlib axes to draw in. Make them with `projection=mass.wcs` to have RA and Dec
            on them. By default a new figure is made.
        layer
            Its name, such as "b", "rms" or "signed_snr".
        limits
            The ends of the colour scale. By default they leave out the most extreme pixels.
        contours
            The levels of signal-to-noise at which to draw contours.

        Returns
        -------
        matplotlib.axes.Axes
            The axes that were drawn in.
        """
        from massmap.report.objects import plot_mass

        return plot_mass(self, ax, layer, limits, contours)

    def write(self, path: str | os.PathLike[str]) -> None:
        """Write a FITS file with every layer, which `read_map` reads.

        Parameters
        ----------
        path
            The file to make or replace.
        """
        from massmap.io.products import write_map

        write_map(self, path)

    @property
    def snr(self) -> Array | None:
        """|κ_E| over the RMS or, failing that, the posterior's standard deviation."""
        scatter = self.std if self.rms is None else self.rms
        return None if scatter is None else ratio(np.abs(self.e), scatter)

    @property
    def signed_snr(self) -> Array | None:
        """`snr` with κ's sign, so that a void is negative. NaN where there are no data."""
        snr = self.snr
        return None if snr is None else np.where(self.mask, np.copysign(snr, self.e), np.nan)

    def interval(self, level: float = 0.9, *, central: bool = False) -> tuple[Array, Array]:
        """Give each pixel's credible interval, from the posterior's samples.

        Parameters
        ----------
        level
            The probability that it holds.
        central
            Leave equal probabilities above and below. By default the expected miss is the same
            above and below, which reaches higher on a peak.

        Returns
        -------
        tuple[numpy.ndarray, numpy.ndarray]
            Maps of its low and high ends.
        """
        if self.samples is None:
            if self.low90 is None or self.high90 is None:
                raise MassmapError("Intervals come from massmap.posterior; this map has none.")
            if level != 0.9 or central:
                raise MassmapError("A file keeps interval(0.9) alone. Run posterior for another.")
            return self.low90, self.high90
        return credible_interval(self.samples, level, central)
