"""Triaxial NFW haloes, turned at random, and how often a mass's interval holds their M200c."""

import warnings
from dataclasses import dataclass

import numpy as np
from scipy.optimize import brentq
from scipy.spatial.transform import Rotation

import massmap
from helpers import lenses, mocks
from massmap.cosmology.distances import lensing_efficiency
from massmap.cosmology.haloes import Distance, enclosed, nfw_lens, reduced

_DIRECTIONS = Rotation.random(2000, 0).apply([0, 0, 1])
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(20)


def shape_of(rng):
    """The matrix S of an ellipsoid x·S·x = 1 of unit volume, with the axes of Jing & Suto 2002."""
    shortest = np.clip(rng.normal(0.54, 0.113), 0.2, 1)
    axes = np.array([shortest, rng.uniform(shortest, 1), 1])
    turn = Rotation.random(None, rng).as_matrix()
    return turn @ np.diag((axes / axes.prod() ** (1 / 3)) ** -2.0) @ turn.T


def spherical_radius(shape, concentration):
    """R200 in scale radii, of the halo that has this concentration when it is round."""
    stretch = np.sqrt(np.sum(_DIRECTIONS @ shape * _DIRECTIONS, axis=1))
    round_density = enclosed(concentration) / concentration**3

    def excess(radius):
        return np.mean(enclosed(radius * stretch) / stretch**3) / radius**3 - round_density

    return brentq(excess, 0.3 * concentration, 2 * concentration)


def lensing(offset, shape, scale, kappa_s):
    """κ and γ of the projected ellipsoid, by the integrals of Keeton 2001 (astro-ph/0102341)."""
    projected = shape[:2, :2] - np.outer(shape[:2, 2], shape[:2, 2]) / shape[2, 2]
    (major, minor), axes = np.linalg.eigh(projected)
    q, turn = np.sqrt(major / minor), complex(*axes[:, 0])
    place = offset / turn * np.sqrt(major) / scale
    x, y = place.real, place.imag
    log_squares = np.linspace(-18, 14, 3000)
    profile = nfw_lens(np.exp(log_squares / 2), 1, kappa_s / np.sqrt(shape[2, 2]))[0]
    slope = np.gradient(profile, log_squares) / np.exp(log_squares)

    t = (_NODES[:, None] + 1) / 2
    u, du = t**2, t * _WEIGHTS[:, None]
    w = 1 - (1 - q**2) * u
    at = np.log(u * (x**2 + y**2 / w))
    values, slopes = np.interp(at, log_squares, profile), np.interp(at, log_squares, slope)
    j = [np.sum(du * values / w ** (n + 0.5), axis=0) for n in range(2)]
    k = [np.sum(du * u * slopes / w ** (n + 0.5), axis=0) for n in range(3)]
    xx, yy = q * (2 * x**2 * k[0] + j[0]), q * (2 * y**2 * k[2] + j[1])
    kappa = np.interp(np.log(x**2 + y**2 / q**2), log_squares, profile)
    return kappa, ((xx - yy) / 2 + 2j * q * x * y * k[1]) * turn**2


@dataclass(frozen=True)
class Trial:
    """Without `structure`, the sky has none, and the fit allows for none."""

    mass: float
    shape_noise: float = 0.26
    structure: bool = True
    redshift: float = 0.25
    density: float = 50

    def __str__(self):
        sky = "" if self.structure else ", no structure"
        return f"{self.mass / 1e14:g} × 10¹⁴ M☉, triaxial, σe = {self.shape_noise}{sky}"


def fitted(trial, seed, concentration=None):
    """The mass over the truth and whether its interval covers; then the same of c.

    An odd seed has the halo of the seed before it, with the signs of its noise and sky turned.
    """
    rng, distance = np.random.default_rng([seed // 2, 45]), Distance.of(trial.redshift)
    sign = (-1) ** seed
    offset = lenses.scattered(rng, 30, trial.density)
    z = 0.65 * rng.gamma(2, size=offset.size) ** (2 / 3)
    c = distance.concentration(trial.mass) * 10 ** (0.15 * rng.normal())
    shape = shape_of(rng)
    true_c = spherical_radius(shape, c)
    true_mass = trial.mass * (true_c / c) ** 3
    halo = lensing(offset, shape, *distance.halo(trial.mass, c))
    kappa, gamma = (lensing_efficiency(trial.redshift, z) * each for each in halo)
    if trial.structure:
        sky = mocks.gaussian_sky(rng, offset, 150, 512, trial.redshift)
        kappa, gamma = kappa + sign * sky[0], gamma + sign * sky[1]
    noise = trial.shape_noise * (rng.standard_normal((z.size, 2)) @ [1, 1j])
    e = reduced(kappa, gamma) + sign * noise
    galaxies = massmap.Catalogue(*lenses.sky(offset), e.real, e.imag, redshift=z, convention="east")
    with warnings.catch_warnings(action="ignore"):
        fit = massmap.fit_nfw(
            galaxies,
            lenses.CENTRE,
            trial.redshift,
            concentration=concentration,
            structure=trial.structure,
        )
    of_mass = fit.m200 / true_mass, fit.m200_low <= true_mass <= fit.m200_high
    if fit.c is None:
        return *of_mass, np.nan, np.nan
    return *of_mass, fit.c / true_c, fit.c_low <= true_c <= fit.c_high
