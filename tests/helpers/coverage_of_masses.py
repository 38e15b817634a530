"""Whether a mass's 68% interval holds the truth that often, under a sky with structure."""

import os
import tempfile
import warnings
from dataclasses import dataclass
from functools import cache, partial
from pathlib import Path

import numpy as np
import pandas as pd
from astropy.io import fits
from scipy import fft

import massmap
from helpers import lenses, mocks
from massmap.cosmology.haloes import Distance, reduced
from massmap.support.arrays import Array

DENSITY, SHAPE_NOISE = 30, 0.26
_LIGHT_CONE_SIDE = 210
"""In arcmin."""


@dataclass(frozen=True)
class Trial:
    mass: float
    redshift: float
    half_masked: bool = False
    free: bool = False
    n_body: bool = False

    def __str__(self) -> str:
        text = f"{self.mass / 1e14:g} × 10¹⁴ M☉ at z = {self.redshift}"
        if self.half_masked:
            text += ", half masked"
        if self.free:
            text += ", c free and scattered"
        return f"{text}, behind the N-body light cone" if self.n_body else text


@cache
def _light_cone() -> tuple[Array, Array]:
    """The modes of the planes' mean κ, weighted by the sources' n(z); and that n(z)."""
    paths = list(Path(os.environ["MASSMAP_DATA"], "light_cone").glob("*.fit"))
    z = np.array([int(path.stem.split("_z")[1]) / 100 for path in paths])
    order = np.argsort(z)
    share = np.interp(z[order], mocks.NZ_GRID, mocks.NZ) * np.gradient(z[order])
    kappa = np.average([fits.getdata(paths[i]) for i in order], axis=0, weights=share)
    return fft.fft2(kappa), np.array([z[order], share / share.sum()])


def drawn(trial: Trial, seed: int) -> massmap.Catalogue:
    """Galaxies around a halo at `lenses.CENTRE`.

    An odd seed has the noise and Gaussian sky of the seed before it, with their signs turned.
    Chance then cancels in the mean mass, and leaves the bias.
    """
    pair, sign = (seed, 1) if trial.n_body else (seed // 2, (-1) ** seed)
    rng = np.random.default_rng([pair, 22, round(trial.mass / 1e13), round(100 * trial.redshift)])
    distance = Distance.of(trial.redshift)
    radius = 3.05 / distance.mpc_per_arcmin
    offset = lenses.scattered(rng, 2 * radius, DENSITY)
    offset = offset[(np.abs(offset) < radius) & ((offset.real > 0) | (not trial.half_masked))]
    if trial.n_body:
        modes, (planes, shares) = _light_cone()
        z = rng.choice(planes, offset.size, p=shares)
        place = complex(*rng.uniform(radius, _LIGHT_CONE_SIDE - radius, 2))
        sky = mocks.sampled(modes, _LIGHT_CONE_SIDE, offset + place)
    else:
        z = 0.65 * rng.gamma(2, size=offset.size) ** (2 / 3)
        sky = mocks.gaussian_sky(rng, offset, 10 * radius, 512, trial.redshift)
    concentration = distance.concentration(trial.mass) * 10 ** (0.15 * trial.free * rng.normal())
    kappa, gamma = mocks.halo_lensing(offset, z, [(0, trial.mass, concentration, trial.redshift)])
    noise = SHAPE_NOISE * (rng.standard_normal((offset.size, 2)) @ [1, 1j])
    e = reduced(kappa + sign * sky[0], gamma + sign * sky[1]) + sign * noise
    ra, dec = lenses.sky(offset)
    return massmap.Catalogue(ra, dec, e.real, e.imag, redshift=z, convention="east")


def fitted(trial: Trial, seed: int) -> tuple[float, bool, bool]:
    """The mass over the truth, and whether its interval holds that: with structure, and without."""
    catalogue, concentration = drawn(trial, seed), "free" if trial.free else "duffy"
    fit = partial(massmap.fit_nfw, catalogue, lenses.CENTRE, trial.redshift)
    with warnings.catch_warnings(action="ignore"):
        full, plain = (fit(concentration=concentration, structure=on) for on in (True, False))
    holds = [each.m200_low <= trial.mass <= each.m200_high for each in (full, plain)]
    return full.m200 / trial.mass, holds[0], holds[1]


def false_rows(seed: int) -> tuple[int, int]:
    """The rows of a halo-free Gaussian sky of 1 deg², and those that stand clear of structure."""
    rng = np.random.default_rng([seed, 23])
    offset = lenses.scattered(rng, 60, 15)
    z = 0.65 * rng.gamma(2, size=offset.size) ** (2 / 3)
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings(action="ignore"):
        gamma = mocks.gaussian_sky(rng, offset, 120)[1]
        path = lenses.write(Path(folder, "cat.fits"), rng, offset, gamma, z=z)
        request = massmap.Request(input=path, convention="west", seed=seed, threads=1)
        table = massmap.find_clusters(request.but(lens_redshift=0.3))
    return len(table), int(np.sum(table.expected_false_structure <= 0.1))


def write_stack_survey(folder: Path, seed: int, count: int = 200, density: float = 12) -> Path:
    """A survey with `count` haloes of 10¹⁴ M☉ at z = 0.2 to 0.6, and their list in known.csv."""
    rng = np.random.default_rng([seed, 24])
    across, spacing = int(np.ceil(np.sqrt(count))), 20
    side = across * spacing
    offset = lenses.scattered(rng, side, density)
    z = 0.65 * rng.gamma(2, size=offset.size) ** (2 / 3)
    cells = np.array(np.divmod(np.arange(count), across)).T + rng.uniform(0.2, 0.8, (count, 2))
    places, redshifts = (spacing * cells - side / 2) @ [1, 1j], rng.uniform(0.2, 0.6, count)
    kappa, gamma = mocks.gaussian_sky(rng, offset, 1.2 * side, 1536, 0.4)
    for place, redshift in zip(places, redshifts, strict=True):
        near = np.flatnonzero(np.abs(offset - place) < 40)
        halo = place, 1e14, Distance.of(redshift).concentration(1e14), redshift
        own = mocks.halo_lensing(offset[near], z[near], [halo])
        kappa[near] += own[0]
        gamma[near] += own[1]
    ra, dec = lenses.sky(places)
    pd.DataFrame({"ra": ra, "dec": dec, "z": redshifts}).to_csv(folder / "known.csv", index=False)
    g = reduced(kappa, gamma) * lenses.to_local_axes(offset)
    return lenses.write(folder / "cat.fits", rng, offset, g, z=z)
