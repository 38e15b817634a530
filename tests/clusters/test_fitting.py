"""The solver behind every fit of haloes, against another."""

import numpy as np
import pytest
from astropy.coordinates import SkyCoord
from helpers import lenses
from scipy.optimize import least_squares
from scipy.special import jv

from massmap import Catalogue
from massmap.clusters.fitting import HaloFit
from massmap.clusters.halo import Halo
from massmap.clusters.masses import Group, Lens
from massmap.clusters.options import MassModel
from massmap.clusters.rings import _WAVENUMBERS, _windows
from massmap.clusters.sources import Sources
from massmap.geometry.projection import offsets

NOISE = 0.26


def halo_at(offset):
    return Halo(lambda p: (0j, np.log(p[0]) / 2, 0.05 * p[0] ** 0.5), offset)


@pytest.mark.parametrize("seed", range(5))
def test_the_slopes_are_those_of_the_misfit_on_both_sides_of_a_critical_curve(seed):
    rng = np.random.default_rng(seed)
    places = rng.normal(0, 2, 2 * 3000).view(complex)
    factors = rng.uniform(0.5, 1, places.size), np.exp(2j * np.pi * rng.random(places.size))
    haloes = [Halo(lambda p: (complex(*p[:2]), p[2], p[3] ** 2), places, *factors) for _ in "ab"]
    fit = HaloFit(haloes, 0 * places, rng.uniform(0.5, 2, places.size))
    parameters = rng.uniform([-1, -1, 0, 0.6], [1, 1, 0.5, 0.8], (2, 4)).ravel()
    assert np.sum(fit.kappa(parameters) > 1) > 10

    # A step may not cross a critical curve, where |g| = 1 and the slope jumps.
    g = np.abs(fit.misfit(parameters).view(complex)) / fit.root
    smooth = np.repeat(g < 0.99, 2)

    steps = 1e-4 * np.eye(parameters.size)
    for step, slope in zip(steps, fit.linearised(parameters)[1].T, strict=True):
        change = (fit.misfit(parameters + step) - fit.misfit(parameters - step)) / 2e-4
        assert np.linalg.norm((slope - change)[smooth]) < 1e-3 * np.linalg.norm(change[smooth])


@pytest.mark.parametrize("seed", range(20))
def test_neighbours_with_no_signal_reach_the_least_misfit_within_their_bounds(seed):
    rng = np.random.default_rng(seed)
    places, e = (rng.normal(0, sigma, 2 * 5000).view(complex) for sigma in (6, NOISE))
    centres = rng.normal(0, 4, 2 * 3).view(complex)
    fit = HaloFit([halo_at(places - centre) for centre in centres], e, np.ones(e.size))

    best = fit.best(np.full((3, 1), 2.0), (np.array(0.01), np.array(100.0))).ravel()
    polished = least_squares(fit.misfit, 1.001 * best, bounds=(0.01, 100), ftol=1e-12)
    assert np.sum(fit.misfit(best) ** 2) - 2 * polished.cost < 0.02 * NOISE**2


def test_the_tabulated_windows_are_the_mean_of_j2_over_each_ring():
    edges, some = np.geomspace(0.15, 3, 5), slice(0, 900, 30)
    for ring, window in enumerate(_windows(edges)):
        radii = np.sqrt(np.linspace(*edges[ring : ring + 2] ** 2, 4001)[1::2])
        mean = jv(2, radii[:, None] * _WAVENUMBERS[some]).mean(axis=0)
        np.testing.assert_allclose(window[some], mean, atol=1e-5)


def test_a_refit_at_another_redshift_moves_the_mass_as_a_fit_from_nothing_does():
    rng = np.random.default_rng(0)
    offset = lenses.scattered(rng, 24, 20)
    z = lenses.redshifts(rng, offset.size)
    g = lenses.reduced_shear(offset, z, [(0, 1e15, 4, 0.4)])
    g += rng.normal(0, 0.05, 2 * g.size).view(complex)
    sources = Sources(Catalogue(*lenses.sky(offset), g.real, g.imag, redshift=z, convention="east"))
    model = MassModel(concentration=None, free=True, structure=False)
    near, far = (Group([Lens(lenses.CENTRE, redshift)], sources, model) for redshift in (0.4, 0.5))

    factors = np.divide(
        *([fit.m200[0], fit.m500c[0], fit.m200m[0]] for fit in (far.mass(0), near.mass(0)))
    )
    assert factors.min() > 1.1
    assert near.mass_factors(0, 0.5) == pytest.approx(factors, rel=0.05)


@pytest.mark.parametrize("reach", [0.01, 1.99, 5])
@pytest.mark.parametrize("centre", [(3.5, 30.5), (0.1, -62), (200, 84)])
def test_offsets_are_astropys_both_near_and_far(centre, reach):
    ra, dec = np.array(centre)[:, None] + np.random.default_rng(0).uniform(-reach, reach, (2, 300))
    middle, places = SkyCoord(*centre, unit="deg"), SkyCoord(ra, dec, unit="deg")
    outward, back = middle.position_angle(places).rad, places.position_angle(middle).rad

    offset, rotation = offsets(ra, dec, centre)
    expected = middle.separation(places).arcmin * 1j * np.exp(-1j * outward)
    np.testing.assert_allclose(offset, expected, atol=1e-8)
    np.testing.assert_allclose(rotation, np.exp(2j * (back - outward)), atol=1e-8)
