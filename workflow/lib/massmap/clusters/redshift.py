"""A cluster's redshift, from how its shear grows with the sources' distance."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from massmap.clusters.masses import (
    FEWEST_SOURCES,
    STRONG,
    Group,
    Interval,
    Lens,
    Mass,
    companions,
    outer_radius,
)
from massmap.clusters.options import MassModel
from massmap.clusters.search import Peak
from massmap.clusters.sources import Place, Sources, arcmin_between
from massmap.cosmology.distances import REDSHIFTS, lensing_efficiency
from massmap.support.arrays import Array
from massmap.support.compiled import compiled

NEAREST_LENS = 0.05
"""At a lower redshift, 3 Mpc would span a degree."""
_TRIALS = np.arange(0.02, 1.5, 0.02)
_WIDEST_INTERVAL = 0.3
"""A wider one says little more than that the cluster is in front of the sources."""
_CORE, _NEAR_NEIGHBOURS = 0.5, 12
"""Two radii in arcmin. Galaxies within the first are left out, and peaks within the second share
the fit of the mass."""
_LEAST_EFFICIENCY = 0.01
"""No redshift is tried at which the sources' mean β is lower, since next to none lie behind it."""
_RULED_OUT = 100
"""Once χ² has risen by this from its least, no higher redshift is tried."""
_STEPS = 3
"""The Gauss–Newton steps that fit an amplitude, in which the shear is nearly linear."""
_LEAST_DENOMINATOR = 0.3
"""1 - κ is held above this, so that no galaxy near a critical curve rules a trial."""


@compiled
def _misfit(
    products: Array, kappa: Array, efficiencies: tuple[Array, Array], amplitude: float
) -> tuple[float, float]:
    """Σw|e - g|² at the best amplitude of a profile, and the noise that scales it to a χ².

    The `products` are w|e|², w·Re(e·γ*) and w|γ|², with the profile's γ.
    """
    on_gamma, on_kappa = efficiencies
    squares = noise = curvature = 0.0
    for _ in range(_STEPS):
        squares = noise = curvature = pull = 0.0
        for i in range(kappa.size):
            shape, both, shear = products[0, i], products[1, i], products[2, i]
            focus = 1 / max(1 - amplitude * on_kappa[i] * kappa[i], _LEAST_DENOMINATOR)
            model, slope = amplitude * on_gamma[i] * focus, on_gamma[i] * focus**2
            square, bend = shape - model * (2 * both - model * shear), slope**2 * shear
            pull += slope * (both - model * shear)
            squares, noise, curvature = squares + square, noise + bend * square, curvature + bend
        amplitude += pull / curvature
    return squares, noise / curvature / 2


def circle_of(peak: Peak, sources: Sources) -> tuple[Place, float]:
    """A peak's place, and how far out its galaxies are wanted while its redshift is unknown."""
    return peak.place, outer_radius(None, sources.cosmology, sources.pixel, peak.scale)


def lens_redshift(peak: Peak, of_all: Array, sources: Sources) -> Interval | None:
    """The redshift of a peak, if the data can tell it. `of_all` is the γ of every peak."""
    rows = sources.within(*circle_of(peak, sources))
    rows &= ~sources.within(peak.place, max(_CORE, 1.5 * sources.pixel))
    kappa, gamma = peak.lensing(sources.galaxies.ra[rows], sources.galaxies.dec[rows])
    rows[rows] = weak = kappa < STRONG
    if np.count_nonzero(rows) < FEWEST_SOURCES or peak.kappa_s <= 0:
        return None
    sources, kappa, gamma = sources.select(rows), kappa[weak], gamma[weak]
    galaxies = sources.galaxies
    e = galaxies.ellipticity - of_all[rows] + gamma

    nz = sources.distribution(galaxies.weights)
    means = lensing_efficiency(_TRIALS[:, None], REDSHIFTS, sources.cosmology) @ nz / nz.sum()
    allowed = _TRIALS[means >= _LEAST_EFFICIENCY]
    if allowed.size < 3:
        return None
    products = galaxies.weights * np.real([e * e.conj(), e * gamma.conj(), gamma * gamma.conj()])
    fits = []
    for redshift, mean in zip(allowed, means, strict=False):
        fits.append(_misfit(products, kappa, sources.efficiencies(redshift), 1 / mean))
        least, noise = min(fits)
        if fits[-1][0] - least > _RULED_OUT * noise:
            break
    fine = np.linspace(0.01, allowed[-1], 1000)
    chi_squared = (np.interp(fine, allowed[: len(fits)], np.transpose(fits)[0]) - least) / noise
    odds = np.cumsum(np.exp(-(chi_squared - chi_squared.min()) / 2))
    value, low, high = np.interp([0.5, 0.16, 0.84], odds / odds[-1], fine)
    return (value, low, high) if high - low < min(_WIDEST_INTERVAL, 0.4 * allowed[-1]) else None


def _widened(mass: Interval, factors: Sequence[float]) -> Interval:
    """A mass, with the shifts by these factors added to its errors in quadrature."""
    value, low, high = mass
    shifts = [value * (factor - 1) for factor in factors]
    down, up = math.hypot(value - low, min(*shifts, 0)), math.hypot(high - value, max(*shifts, 0))
    return value, max(value - down, 0), value + up


def mass_allowing_for(
    redshift: Interval, lens: Lens, others: Sequence[Lens], sources: Sources, model: MassModel
) -> Mass:
    """A cluster's mass, with the error of its measured redshift added to its errors."""
    near = [each for each in others if arcmin_between(each.place, lens.place) < _NEAR_NEIGHBOURS]
    lenses = [lens, *near]
    lenses = [lenses[index] for index in companions(lenses, sources)[0]]
    # A faint neighbour's redshift may come out so low that its own radius would span the field.
    farthest = max(arcmin_between(each.place, lens.place) for each in lenses)
    outer = outer_radius(
        lens.redshift, sources.cosmology, sources.pixel, lens.scale, sources.radii[1]
    )
    group = Group(lenses, sources.near(lens.place, farthest + outer) or sources, model)
    mass = group.mass(0)
    factors = np.transpose([group.mass_factors(0, max(z, NEAREST_LENS)) for z in redshift[1:]])
    m200, m500c, m200m = map(_widened, (mass.m200, mass.m500c, mass.m200m), factors)
    others_share = ((mass.m200[2] - mass.m200[1]) / (m200[2] - m200[1])) ** 2
    shares = {name: share * others_share for name, share in mass.shares.items()}
    shares["redshift"] = 1 - others_share
    return replace(mass, m200=m200, m500c=m500c, m200m=m200m, shares=shares)
