"""The whole chain, from catalogues in three redshift bins to posteriors."""

import warnings
from itertools import pairwise

import numpy as np
import pandas as pd

import massmap
from massmap import Catalogue, Plane, Request, Sphere, simulate
from massmap.core.binning import Binner
from massmap.core.catalogue import concatenated
from massmap.cosmology.distances import REDSHIFTS
from massmap.cosmology.model import DEFAULT
from massmap.simulate.observing import pixel_shear
from massmap.simulate.shells import aligned_galaxies, binned_convergence, cosmology_at, sky_for
from massmap.survey import statistics as steps
from massmap.survey.mocks import MockMaps

EDGES = [0.2, 0.6, 1.0, 2.0]
RANGES = {"Omega_m": (0.15, 0.45), "sigma8": (0.6, 1.0), "A_IA": (-1, 2)}
PLANE, SPHERE = Plane((48, 48), 5, (30, -30)), Sphere(32)
M_RANGE = (-0.03, 0.03)
LOW_NOISE = 0.006


def _on_the_sphere(cosmology, seed, alignment, gains):
    """A cap of 8,000 deg². Few galaxies with little noise stand for a deep survey's many."""
    rng, fine = np.random.default_rng(seed), sky_for(SPHERE)
    nz = [(low < REDSHIFTS) * (high > REDSHIFTS) for low, high in pairwise(EDGES)]
    maps = binned_convergence(fine, [n / n.sum() for n in nz], cosmology, rng, alignment)
    depth = simulate.cap(SPHERE, 0, 8000)[SPHERE.pixel_at(*fine.sky(np.arange(maps[0].size)))]
    pixels = np.repeat(np.arange(depth.size), np.rint(3 * depth).astype(int))
    bins = []
    for number, kappa in enumerate(maps):
        ra, dec = fine.sky(pixels) + rng.uniform(-0.01, 0.01, (2, pixels.size))
        e = gains[number] * pixel_shear(fine, kappa)[pixels] / fine.locate(ra, dec)[1]
        e = e + rng.normal(0, LOW_NOISE, (pixels.size, 2)) @ [1, 1j]
        z = rng.uniform(*EDGES[number : number + 2], pixels.size)
        bins.append(Catalogue(ra % 360, dec, e.real, e.imag, convention="east", redshift=z))
    return concatenated(bins)


def galaxies(geometry, at, seed):
    """A survey's catalogue at these parameters."""
    cosmology = cosmology_at(DEFAULT, at)
    gains = [1 + at.get(f"m{number}", 0) for number in (1, 2, 3)]
    if isinstance(geometry, Sphere):
        return _on_the_sphere(cosmology, seed, at["A_IA"], gains)
    return aligned_galaxies(geometry, EDGES, cosmology, seed, at["A_IA"], gains)


def request_for(geometry, path, **options):
    grid = {"pixel": PLANE.pixel_size, "centre": PLANE.centre}
    grid = {"nside": geometry.nside} if isinstance(geometry, Sphere) else grid
    return Request(input=path, convention="east", z_bins=EDGES, **grid, **options)


def measured(geometry, folder, count, ranges=RANGES, **options):
    """A survey's request, and its statistics against a suite that is simulated for it."""
    folder.mkdir(exist_ok=True)
    galaxies(geometry, {"A_IA": 0.5}, 0).write(folder / "cat.fits", simulated=True)
    request = request_for(geometry, folder / "cat.fits")
    if not (folder / "suite/suite.json").exists():
        massmap.simulate_suite(request.but(count=count, vary=ranges), folder / "suite")
    request = request.but(simulations=folder / "suite", nuisance={"m": M_RANGE}, **options)
    return request, massmap.map_statistics(request, folder / "out", overwrite=True)


def _binned(catalogue, geometry, shape_noise):
    binner = Binner(geometry)
    binner.add(catalogue)
    return binner.shear(catalogue.convention, shape_noise)


def surveys(geometry, request, stored, count):
    """The true parameters and the vector of other surveys, whose galaxies lie alike."""
    rng, suite = np.random.default_rng(1), steps._suite(request)
    survey = massmap.read_survey(request)
    shears = steps._shears(request, survey, suite)
    rings = steps._suite_power(
        request, MockMaps(request, suite, survey), steps._observers(request, shears, suite)
    )
    summariser = steps._summariser(request, survey, shears, rings)
    for seed in range(1, count + 1):
        ranges = RANGES | {f"m{number}": M_RANGE for number in (1, 2, 3)}
        at = {name: rng.uniform(*ends) for name, ends in ranges.items()}
        found = galaxies(geometry, at, seed)
        bins = (found.select(np.digitize(found.redshift, EDGES) == n) for n in (1, 2, 3))
        binned = [_binned(each, survey.shear.geometry, request.shape_noise) for each in bins]
        at["S8"] = at["sigma8"] * np.sqrt(at["Omega_m"] / 0.3)
        yield at, summariser.vector(binned, stored.noise_levels)


def posteriors(emulator, drawn):
    """A row a survey: each parameter's rank, and S8's error and offset."""
    rows = []
    for at, vector in drawn:
        with warnings.catch_warnings(action="ignore"):
            result = massmap.infer(vector, emulator)
        row = {name: np.mean(values < at[name]) for name, values in result.samples.items()}
        row |= {"error": result.samples.S8.std(), "offset": result.samples.S8.mean() - at["S8"]}
        rows.append(row | {"true_A_IA": at["A_IA"], "p_value": result.p_value})
    return pd.DataFrame(rows)
