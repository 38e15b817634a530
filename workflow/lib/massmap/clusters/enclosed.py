"""The projected mass within a radius, by the ζ_c of Clowe et al. 2000.

The statistic is taken on the residual shear of an NFW halo, and added to that halo's own mass. So
the halo supplies only what the shear cannot: the outer annulus's κ, and a core without galaxies.
"""

import math
from collections.abc import Sequence

import numpy as np

from massmap.clusters.masses import C_PRIOR, Interval, Lens, Mass
from massmap.clusters.rings import RingMeans, Surroundings
from massmap.clusters.sources import Sources
from massmap.cosmology.haloes import Distance, nfw, reduced
from massmap.support.arrays import Array, ratio
from massmap.support.conventions import LEAST_DENOMINATOR

LEAST_ROOM = 1.5
"""The galaxies must reach this factor beyond a radius."""
_RINGS = 10
_STEP = 0.01
"""The step in ln M and in ln c over which the halo's slopes are taken."""
_MASS_PRIOR = 0.5
"""In ln M, on how far the outskirts may move the halo."""


def _zeta_matrix(edges: Array) -> Array:
    """From each ring's γ_t to the mean κ within each edge, less the last ring's κ."""
    widths = 2 * np.diff(np.log(edges))
    widths[-1] /= 1 - (edges[-2] / edges[-1]) ** 2
    return np.triu(np.tile(widths, (widths.size, 1)))


def _halo_at(radius: Array, distance: Distance, m200: float, c: float) -> tuple[Array, Array]:
    """κ and γ_t for sources with β = 1, at radii in Mpc."""
    kappa, gamma = nfw(radius / distance.mpc_per_arcmin + 0j, *distance.halo(m200, c))
    return kappa, -gamma.real


def _response(
    rings: RingMeans, kappa: Array, gamma: Array, m200: float, c: float, noise: Array
) -> Array:
    """How the mean κ within the first edge answers each ring's residual reduced shear.

    `kappa` and `gamma` are the halo's at each source, for its own distance.
    """
    around, edges = rings.around, rings.edges
    focus = 1 / np.maximum(1 - kappa, LEAST_DENOMINATOR)
    by_gamma = rings.mean(around.on_gamma * focus) + ~rings.used
    by_kappa = rings.mean(around.on_kappa * gamma * focus**2)

    # The annulus's κ is that of the halo, once its mass and concentration suit these rings.
    middles = np.sqrt((edges[1:] ** 2 + edges[:-1] ** 2) / 2)
    halo, *moved = (
        np.array(_halo_at(middles, around.distance, m200 * math.exp(m), c * math.exp(k)))
        for m, k in ((0, 0), (_STEP, 0), (0, _STEP))
    )
    kappa_slopes, gamma_slopes = np.swapaxes((np.array(moved) - halo) / _STEP, 0, 1)
    slopes = by_gamma * gamma_slopes + by_kappa * kappa_slopes
    weighted = slopes * ratio(1.0, noise)
    refit = np.linalg.solve(weighted @ slopes.T + np.diag([_MASS_PRIOR**-2, C_PRIOR**-2]), weighted)
    annulus = kappa_slopes[:, -1] @ refit

    # Δg = by_gamma·Δγ + by_kappa·Δκ, and a ring's Δκ is the mean within it less its Δγ.
    zeta = _zeta_matrix(edges)
    to_kappa = (zeta + np.vstack([zeta[1:], zeta[-1:]])) / 2 - np.eye(len(zeta))
    to_kappa[-1] = 0
    system = np.diag(by_gamma) + by_kappa[:, None] * to_kappa
    to_gamma = np.linalg.solve(system, np.eye(len(zeta)) - np.outer(by_kappa, annulus))
    return zeta[0] @ to_gamma + annulus


def _across_gaps(used: Array) -> Array:
    """From the rings' means to the same, with an empty ring's interpolated from its neighbours."""
    index, known = np.arange(used.size), np.flatnonzero(used)
    columns = [np.interp(index, known, unit[known], left=0) for unit in np.eye(used.size)]
    return np.transpose(columns)


def widest_gap(
    lens: Lens, mass: Mass, sources: Sources, radius: float
) -> tuple[float, float] | None:
    """The ends, in Mpc, of the widest range beyond a radius in which a whole ring is empty."""
    distance = Distance.of(lens.redshift, sources.cosmology)
    radii = np.sort(np.abs(sources.around(lens.place)[0])) * distance.mpc_per_arcmin
    radii = radii[max(np.searchsorted(radii, radius) - 1, 0) : np.searchsorted(radii, mass.reach)]
    steps = np.diff(np.log(np.maximum(radii, radius)))
    if not steps.size or steps.max() < math.log(mass.reach / radius) / _RINGS:
        return None
    return float(radii[steps.argmax()]), float(radii[steps.argmax() + 1])


def enclosed_masses(
    lens: Lens, mass: Mass, sources: Sources, radii: Sequence[float], structure: bool
) -> list[Interval | None]:
    """In M☉, within each radius in proper Mpc; None where the galaxies do not reach far enough."""
    distance = Distance.of(lens.redshift, sources.cosmology)
    near = sources.near(lens.place, mass.reach / distance.mpc_per_arcmin)
    if near is None:
        return [None for _ in radii]
    sources = near
    around = Surroundings(sources, lens.place, lens.redshift, sources.galaxies.weights)
    m200, c = mass.m200[0], mass.concentration[0]
    kappa, gamma = _halo_at(np.maximum(around.radius, 1e-3), distance, m200, c)
    kappa, gamma = around.on_kappa * kappa, around.on_gamma * gamma
    left = sources.galaxies.ellipticity - reduced(kappa, gamma + 0j) / around.to_tangent

    # The outer annulus must hold galaxies, so the rings end where those do.
    outermost = float(around.radius[around.weight > 0].max(initial=0)) * (1 + 1e-9)

    def within(radius: float) -> Interval | None:
        is_reached = radius <= mass.reach / LEAST_ROOM and radius < outermost
        if not (is_reached and sources.pixel * distance.mpc_per_arcmin <= radius):
            return None
        rings = around.rings(np.geomspace(radius, outermost, _RINGS + 1))
        response = _response(rings, kappa, gamma, m200, c, rings.noise(left))
        response = response @ _across_gaps(rings.used)
        mean_kappa = np.sum(_halo_at(np.array([radius]), distance, m200, c))  # κ̄ = κ + γ_t
        mean_kappa += response @ rings.tangential(left)
        error = math.sqrt(response @ rings.covariance(left, structure) @ response)
        unit = math.pi * radius**2 * distance.critical_surface_density
        return unit * mean_kappa, unit * (mean_kappa - error), unit * (mean_kappa + error)

    return list(map(within, radii))
