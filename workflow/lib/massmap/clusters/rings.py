"""The shear in rings about a cluster: its profile, and the covariance of that."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy.special import j0, j1

from massmap.clusters.sources import Place, Sources, arcmin_between
from massmap.cosmology.haloes import Distance, Lensing, nfw, reduced
from massmap.cosmology.model import Cosmology
from massmap.cosmology.theory import convergence_cl
from massmap.geometry.projection import offsets
from massmap.support.arrays import ARCMIN, Array, ratio

_RINGS, _RANGE = 9, 30
"""The number of rings, and the factor between their outer and inner radius."""
_FEWEST_IN_A_RING = 4
_FARTHEST_HALO = 2.5
"""In radii of a circle. The shear of a halo beyond is nearly even across it, and has no profile."""
Profile = dict[str, list[float]]
"""Each ring's `radius` in arcmin, `tangential` and `cross` shear, their `error`, and the `fit`."""
_WAVENUMBERS = np.geomspace(0.02, 400, 1200)
"""In radians per Mpc: the scales that the rings feel."""
_LN_X_RANGE, _LN_X_STEP = (-10, 11), 2e-4
"""The range and the step of the table in ln x, where x = kR. The steps follow its waves up to x =
3,000, where no power is left."""
_SERIES_BELOW = 0.03
"""Below this x, the Bessel functions cancel to rounding."""
_OUTERMOST = 0.9
"""The share of the galaxies whose radius measures a field's reach. The rest lie in its corners."""
_FILLED_SHARE = 0.9
"""A field that reaches this share of a radius, by that measure, fills it."""
_LEAST_NOISE = 1e-12
"""The variance of a shape, for a catalogue that has no noise."""


@dataclass(frozen=True)
class FittedHalo:
    """An NFW lens, with its scale radius in arcmin.

    With a `redshift`, `kappa_s` is for sources with β = 1. Without, it holds for them all.
    """

    place: Place
    radius: float
    kappa_s: float
    redshift: float | None = None

    def lensing(self, sources: Sources) -> Lensing:
        """Its κ and γ at some sources, on their own axes."""
        offset, rotation = offsets(sources.galaxies.ra, sources.galaxies.dec, self.place)
        on_gamma, on_kappa = sources.efficiencies(self.redshift) if self.redshift else (1, 1)
        kappa, gamma = nfw(offset, self.radius, self.kappa_s)
        return on_kappa * kappa, on_gamma * gamma * rotation.conj()


def to_tangent(offset: Array, rotation: Array) -> Array:
    """The factor that makes an ellipticity its tangential part, plus i times its cross part."""
    return -rotation * offset.conj() / offset


def lensing_in(
    circles: Sequence[tuple[Place, float]], haloes: Sequence[FittedHalo], sources: Sources
) -> Lensing:
    """The haloes' summed lensing at the sources. It is whole only within the circles.

    Each circle is a place and a radius in arcmin. A halo is worked out once for all of them.
    """
    kappa, gamma = np.zeros(len(sources)), np.zeros(len(sources), complex)
    for halo in haloes:
        apart = [(arcmin_between(place, halo.place), radius) for place, radius in circles]
        reaches = [gap + radius for gap, radius in apart if gap < _FARTHEST_HALO * radius]
        if reaches and (rows := sources.within(halo.place, max(reaches))).any():
            own_kappa, own_gamma = halo.lensing(sources.select(rows))
            kappa[rows] += own_kappa
            gamma[rows] += own_gamma
    return kappa, gamma


def shear_profile(place: Place, outer: float, lensing: Lensing, sources: Sources) -> Profile:
    """The profile out to `outer` arcmin. Its fit is that of the `lensing` at the sources."""
    edges = np.geomspace(max(outer / _RANGE, sources.pixel), outer, _RINGS + 1)
    rows = sources.within(place, edges[-1]) & ~sources.within(place, edges[0])
    if not rows.any():
        return {}
    sources = sources.select(rows)
    offset, rotation = sources.around(place)
    e = sources.galaxies.ellipticity * to_tangent(offset, rotation)
    fit = reduced(lensing[0][rows], lensing[1][rows]) * to_tangent(offset, rotation)

    ring, weight = np.searchsorted(edges[1:-1], np.abs(offset)), sources.galaxies.weights
    columns = {"radius": np.abs(offset), "tangential": e.real, "cross": e.imag, "fit": fit.real}
    sums = {name: np.bincount(ring, weight * values) for name, values in columns.items()}
    sums["error"] = np.sqrt(np.bincount(ring, np.abs(weight * (e - fit)) ** 2 / 2))
    total = np.bincount(ring, weight)
    enough = (np.bincount(ring) >= _FEWEST_IN_A_RING) & (total > 0)
    return {name: (values[enough] / total[enough]).tolist() for name, values in sums.items()}


@cache
def _disc_integrals() -> Array:
    """∫ J₂(x) x dx from zero, at even steps of ln x. Every cluster has rings of its own."""
    x = np.exp(np.arange(*_LN_X_RANGE, _LN_X_STEP))
    return np.where(x < _SERIES_BELOW, x**4 / 32 * (1 - x**2 / 18), 2 - 2 * j0(x) - x * j1(x))


def _windows(edges: Array) -> Array:
    """The mean of J₂(kR) over each ring's area."""
    table, ln_x = _disc_integrals(), np.log(edges)[:, None] + np.log(_WAVENUMBERS)
    place = np.clip((ln_x - _LN_X_RANGE[0]) / _LN_X_STEP, 0, table.size - 2)
    row = place.astype(int)
    integrals = table[row] + (place - row) * (table[row + 1] - table[row])
    return 2 * np.diff(integrals, axis=0) / np.outer(np.diff(edges**2), _WAVENUMBERS**2)


def ring_structure(edges: Array, distance: Distance, nz: Array, cosmology: Cosmology) -> Array:
    """C_ij = ∫ ℓ dℓ/2π · Cℓ g_i g_j, for the mean tangential shear in whole rings."""
    ell, windows = _WAVENUMBERS * distance.mpc_per_arcmin / ARCMIN, _windows(edges)
    power = ell * np.gradient(ell) / (2 * np.pi) * convergence_cl(ell, nz, cosmology)
    return np.einsum("ik,jk->ij", windows * power, windows)


class Surroundings:
    """The sources about a lens.

    Attributes
    ----------
    radius
        Each galaxy's distance from the centre, in proper Mpc.
    weight
        Each galaxy's weight, times its lensing efficiency.
    """

    def __init__(self, sources: Sources, place: Place, redshift: float, weight: Array) -> None:
        self.sources, self.distance = sources, Distance.of(redshift, sources.cosmology)
        offset, rotation = sources.around(place)
        self.radius = np.abs(offset) * self.distance.mpc_per_arcmin
        self.to_tangent = to_tangent(np.where(offset, offset, 1), rotation)
        self.on_gamma, self.on_kappa = sources.efficiencies(redshift)
        self.weight = weight * self.on_gamma

    def reach(self, outer: float) -> float:
        """How far they surround it, in Mpc: `outer` at most."""
        radii = self.radius[self.radius < outer]
        reach = np.quantile(radii, _OUTERMOST) / math.sqrt(_OUTERMOST) if radii.size else 0
        return outer if reach > _FILLED_SHARE * outer else float(reach)

    def rings(self, edges: Array, fewest: int = 1) -> "RingMeans":
        """Sort the sources into rings. A ring with fewer than `fewest` of them is left out."""
        ring, size = np.searchsorted(edges, self.radius), edges.size + 1
        used = np.bincount(ring, self.weight > 0, size) >= fewest
        used[[0, -1]] = False
        share = ratio(self.weight, np.bincount(ring, self.weight, size)[ring]) * used[ring]
        return RingMeans(self, edges, ring, share, used[1:-1])


@dataclass(frozen=True)
class RingMeans:
    """Each source's `ring`, counted from 1, and its `share` in that ring's mean."""

    around: Surroundings
    edges: Array
    ring: Array
    share: Array
    used: Array

    def mean(self, values: Array) -> Array:
        """The mean in each ring of a value that is given for each source."""
        return np.bincount(self.ring, self.share * values, self.edges.size + 1)[1:-1]

    def tangential(self, e: Array) -> Array:
        """The mean tangential part of shapes on the galaxies' own axes."""
        return self.mean((e * self.around.to_tangent).real)

    def noise(self, left: Array) -> Array:
        """Each mean's variance. The cross part of the residuals, `left`, measures the noise."""
        squares = (self.around.weight * (self.share > 0)) ** 2
        cross = (left * self.around.to_tangent).imag
        sources = self.around.sources
        # A pixel's weight is its inverse variance. A galaxy's need not be.
        variance = ratio(1.0, sources.galaxies.weights) if sources.pixel else np.ones_like(cross)
        scale = ratio(np.sum(squares * cross**2), np.sum(squares * variance))
        return self.mean(self.share * np.maximum(scale * variance, _LEAST_NOISE))

    def covariance(self, left: Array, with_structure: bool) -> Array:
        """The covariance of the rings' tangential means."""
        covariance, around = np.diag(self.noise(left)), self.around
        if with_structure and self.used.any():
            nz = around.sources.distribution(around.weight * (self.share > 0))
            structure = ring_structure(self.edges, around.distance, nz, around.sources.cosmology)
            covariance += structure * np.outer(self.used, self.used)
        return covariance
