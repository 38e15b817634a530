"""A light cone of lens planes, with the galaxies that trace them."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from massmap.core.errors import check_positive
from massmap.core.redshifts import distribution_of
from massmap.core.tracers import Tracers
from massmap.cosmology.distances import slab_weights
from massmap.cosmology.model import DEFAULT
from massmap.geometry.base import Geometry
from massmap.geometry.plane import Plane
from massmap.simulate.matter import Matter
from massmap.simulate.model import Physics, Shells
from massmap.simulate.surveys import scattered_in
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
            return Tracers(*geometry.projection.to_sky(*scattered_in(geometry, pixel, rng)), z)
        return Tracers(*geometry.sky(pixel), z)


def light_cone(geometry: Geometry, seed: Seed) -> LightCone:
    """Simulate ten lognormal slabs out to z = 1.45.

    They are the shells of `massmap simulate` without haloes, and have halofit's power.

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
    matter = Matter.of(DEFAULT)
    # Every plane of a slab counts by its depth alone, so that the slab is an overdensity.
    evenly = matter.thickness / matter.full
    shells = Shells(geometry, matter, evenly[None], Physics("lognormal"), _EDGES.tolist())
    drawn = zip(shells.draw(np.random.default_rng(seed)), shells.full.tolist(), strict=True)
    return LightCone(geometry, _EDGES, np.array([shell.kappa / full - 1 for shell, full in drawn]))
