"""A light cone of lens planes, with the galaxies that trace them."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from massmap.core.errors import MassmapError, check_positive
from massmap.core.redshifts import distribution_of
from massmap.core.tracers import Tracers
from massmap.cosmology.distances import slab_weights
from massmap.geometry.base import Geometry
from massmap.geometry.plane import Plane
from massmap.simulate.fields import lensing_spectrum, lognormal
from massmap.support.arrays import Array, Seed
from massmap.support.units import in_unit

_EDGES = np.linspace(0.05, 1.45, 11)
_TRACER_REDSHIFT = 0.5
"""The tracers' n(z) is z²·exp(-(z/0.5)^1.5), whose median is 0.7."""
_STOCHASTICITY = 0.4
"""The scatter of the galaxies' density at a given density of matter, over its whole scatter."""


@dataclass(frozen=True, eq=False)
class LightCone:
    """Simulated slabs of matter along the line of sight.

    Parameters
    ----------
    geometry
        The plane or sphere.
    edges
        The redshifts between the slabs.
    overdensity
        Each slab's δ, stacked.
    """

    geometry: Geometry
    edges: Array
    overdensity: Array

    def kappa(self, nz: Any = 1.0) -> Array:
        """Project the slabs.

        Parameters
        ----------
        nz
            The sources' distribution as a pair of arrays (z, n), or one redshift.

        Returns
        -------
        numpy.ndarray
            Their convergence, with a mean of zero.
        """
        weights = slab_weights(self.edges, distribution_of(nz))
        kappa = np.einsum("s,s...->...", weights, self.overdensity)
        return kappa - kappa.mean()

    def tracers(
        self,
        seed: Seed,
        *,
        density: float = 10,
        bias: float = 1.3,
        redshift_error: float = 0.03,
        depth: Array | None = None,
    ) -> Tracers:
        """Draw galaxies, whose density goes as (1 + δ) to the power of their bias.

        Parameters
        ----------
        seed
            Seeds the random draws.
        density
            The galaxies in an arcmin², or a quantity.
        bias
            That power. 0 gives random points.
        redshift_error
            The scatter of their photometric redshifts, over 1 + z.
        depth
            A factor on the density in each pixel.

        Returns
        -------
        Tracers
            The galaxies.
        """
        density = in_unit("density", density, "1/arcmin2")
        check_positive("density", density)
        rng, geometry = np.random.default_rng(seed), self.geometry
        middles = (self.edges[1:] + self.edges[:-1]) / 2
        shares = middles**2 * np.exp(-((middles / _TRACER_REDSHIFT) ** 1.5)) * np.diff(self.edges)
        pixels, redshifts = [], []
        for slab, delta in enumerate(self.overdensity):
            rate = np.maximum(1 + delta, 0) ** bias
            scatter = _STOCHASTICITY * bias * np.log1p(delta.std())
            rate = rate * rng.lognormal(0, scatter, delta.shape)
            rate *= density * geometry.pixel_size**2 * shares[slab] / shares.sum() / rate.mean()
            counts = rng.poisson(rate if depth is None else rate * depth).ravel()
            pixels.append(np.repeat(np.arange(counts.size), counts))
            redshifts.append(rng.uniform(self.edges[slab], self.edges[slab + 1], counts.sum()))
        pixel, z = np.concatenate(pixels), np.concatenate(redshifts)
        z = np.abs(z + redshift_error * (1 + z) * rng.standard_normal(z.size))
        if isinstance(geometry, Plane):
            y, x = np.unravel_index(pixel, geometry.shape) + rng.uniform(-0.49, 0.49, (2, z.size))
            return Tracers(*geometry.projection.to_sky(x, y), z)
        return Tracers(*geometry.sky(pixel), z)


def light_cone(geometry: Geometry, seed: Seed) -> LightCone:
    """Simulate ten lognormal slabs out to z = 1.45.

    For sources at z = 1, their convergence has the power of `lensing_spectrum()`.

    Parameters
    ----------
    geometry
        A sphere, or an unpadded plane with a pixel size and a centre.
    seed
        Seeds the random draws.

    Returns
    -------
    LightCone
        The slabs, which give the convergence and the tracers.
    """
    if geometry.grid != geometry.map_shape:
        raise MassmapError("Simulate on a geometry without padding.")
    rng, weights = np.random.default_rng(seed), slab_weights(_EDGES, distribution_of(1.0))
    power = lensing_spectrum().on(geometry) / float(np.sum(weights**2))
    slabs = [lognormal(geometry, power, 1, rng) for _ in weights]
    return LightCone(geometry, _EDGES, np.array(slabs))
