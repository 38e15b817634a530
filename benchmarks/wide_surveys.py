"""Simulated wide surveys in Parquet files: a Gaussian ΛCDM sky on the sphere, and NFW clusters."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from ducc0 import sht
from matplotlib.path import Path as Outline
from scipy.special import jv

from massmap import Sphere
from massmap.core.redshifts import distribution
from massmap.cosmology.distances import REDSHIFTS, cross_kernel, lensing_efficiency
from massmap.cosmology.haloes import Distance, nfw, reduced
from massmap.geometry.footprint import Footprint
from massmap.geometry.projection import offsets
from massmap.support.arrays import ARCMIN, Array

SHAPE_NOISE = 0.26
S8 = 0.8
CLUSTER_REDSHIFT = 0.2
_LMAX = 8192
"""Beyond the highest default band of 1′ pixels."""
_CLUSTER_REACH = 1.0
"""In degrees. A cluster's shear is under 10⁻³ there."""
_DRAWN_AT_ONCE = 4_000_000

Inside = Callable[[Array, Array], Array]
"""Which positions, in degrees with RA from −180°, lie in a survey."""


@dataclass(frozen=True)
class WideSurvey:
    """`box` is the range of RA and of Dec, in degrees. Each bin has an n(z) on `REDSHIFTS`."""

    box: tuple[float, float, float, float]
    galaxies: int
    files: int
    nz: list[Array]
    footprint: Inside | None = None
    clusters: int = 0


def wide_survey() -> WideSurvey:
    """607 deg² with 14.4 million galaxies, whose redshifts fill the bins 0.1, 0.4, 0.6, 0.9, 2."""
    whole = REDSHIFTS**2 * np.exp(-((REDSHIFTS / 0.5) ** 1.5))
    edges = [(0.1, 0.4), (0.4, 0.6), (0.6, 0.9), (0.9, 2)]
    nz = [whole * (low < REDSHIFTS) * (high > REDSHIFTS) for low, high in edges]
    return WideSurvey((20, 46.4, -35, -10), 14_400_000, 12, nz)


def des_survey(data: Path, share: float = 1) -> WideSurvey:
    """DES Year 3's outline and bins, or the `share` of that area that lies nearest its middle."""
    corners = np.loadtxt(data / "des/des-round19-poly.txt")
    corners[:, 0] = (corners[:, 0] + 180) % 360 - 180
    sphere = Sphere(1024)
    ra, dec = sphere.sky(np.arange(sphere.grid[0]))
    inside = Outline(corners).contains_points(np.c_[(ra + 180) % 360 - 180, dec])
    distance = np.abs(offsets(ra[inside], dec[inside], (30, -40))[0])
    inside[inside] = distance <= np.quantile(distance, share)

    def footprint(ra: Array, dec: Array) -> Array:
        return inside[sphere.pixel_at(ra, dec)]

    files = (data / f"des/desy3_nz_metacal_bin{number}.txt" for number in range(1, 5))
    nz = [distribution(*np.loadtxt(path).T) for path in files]
    (west, south), (east, north) = corners.min(axis=0), corners.max(axis=0)
    counts = round(1e8 * share), round(50 * share)
    return WideSurvey((west, east, south, north), *counts, nz, footprint, round(200 * share))


def _positions(survey: WideSurvey, count: int, rng: np.random.Generator) -> Array:
    """Rows of RA and Dec, spread evenly over the footprint."""
    west, east, south, north = survey.box
    parts, drawn = [], 0
    while drawn < count:
        ra = rng.uniform(west, east, _DRAWN_AT_ONCE)
        low, high = np.sin(np.radians([south, north]))
        dec = np.degrees(np.arcsin(rng.uniform(low, high, ra.size)))
        inside = survey.footprint(ra, dec) if survey.footprint else slice(None)
        parts.append(np.c_[ra[inside], dec[inside]])
        drawn += len(parts[-1])
    return np.vstack(parts)[:count]


def _clusters_power(ell: Array, masses: Array, nz: Array, area: float) -> Array:
    """The Cℓ of these clusters, spread over an area in steradians."""
    radius = np.geomspace(0.01, 60 * _CLUSTER_REACH, 3000)
    rings = (
        2 * np.pi * radius * np.gradient(radius) * ARCMIN**2 * jv(2, np.outer(ell, radius) * ARCMIN)
    )
    efficiency, power = nz @ lensing_efficiency(CLUSTER_REDSHIFT, REDSHIFTS), np.zeros(ell.size)
    for mass in masses:
        kappa, gamma = nfw(radius + 0j, *Distance.of(CLUSTER_REDSHIFT).halo(mass, 4))
        power += (rings @ reduced(efficiency * kappa, efficiency * gamma).real) ** 2 / area
    return power


def _cosmic_shear(
    places: Array, nz: Array, less: Callable[[Array], Array], rng: np.random.Generator
) -> Array:
    """γ in the convention `east`, exactly at each position, from CCL's own spectrum.

    That spectrum holds the clusters' power too, so the sky has `less` of it.
    """
    import pyccl

    model = pyccl.Cosmology(
        Omega_c=0.255, Omega_b=0.045, h=0.7, n_s=0.96, sigma8=S8, transfer_function="eisenstein_hu"
    )
    tracer = pyccl.WeakLensingTracer(model, dndz=(REDSHIFTS, nz))
    ell = np.geomspace(2, _LMAX, 200)
    cl = pyccl.angular_cl(model, tracer, tracer, ell) - less(ell)
    cl = np.interp(np.arange(_LMAX + 1), ell, cl, left=0)
    scale = np.concatenate([np.sqrt(cl[m:] / 2, dtype="f4") for m in range(_LMAX + 1)])
    alm = scale * rng.standard_normal((1, scale.size, 2), "f4").view("c8")[..., 0]
    alm[0, : _LMAX + 1] = math.sqrt(2) * alm[0, : _LMAX + 1].real
    angles = np.radians(np.c_[90 - places[:, 1], places[:, 0] % 360])
    first, second = sht.synthesis_general(
        alm=alm, spin=2, lmax=_LMAX, loc=angles, epsilon=1e-3, nthreads=2, mode="GRAD_ONLY"
    )
    return -(first + 1j * second)  # from healpy's signs


def _cluster_shear(ra: Array, dec: Array, redshift: Array, clusters: pd.DataFrame) -> Array:
    gamma, distance = np.zeros(ra.size, "c8"), Distance.of(CLUSTER_REDSHIFT)
    for ra0, dec0, mass in clusters.to_numpy():
        rows = np.flatnonzero(np.abs(dec - dec0) < _CLUSTER_REACH)
        rows = rows[np.abs(ra[rows] - ra0) * math.cos(math.radians(dec0)) < 1.1 * _CLUSTER_REACH]
        offset, rotation = offsets(ra[rows], dec[rows], (ra0, dec0))
        efficiency = lensing_efficiency(CLUSTER_REDSHIFT, redshift[rows])
        kappa, own = nfw(offset, *distance.halo(mass, 4))
        inside = np.abs(offset) < 60 * _CLUSTER_REACH
        gamma[rows] += inside * reduced(efficiency * kappa, efficiency * own / rotation)
    return gamma


def write_survey(survey: WideSurvey, folder: Path) -> None:
    """Write the catalogue in `galaxies`, as strips of RA, with `nz.txt` and `clusters.csv`.

    All bins see one sky, each with the strength that its n(z) gives it.
    """
    rng = np.random.default_rng(29)
    shares = np.sum(survey.nz, axis=1) / np.sum(survey.nz)
    nz = np.array([each / each.sum() for each in survey.nz])
    strength = cross_kernel(list(nz)) @ shares
    strength /= strength @ shares
    clusters = pd.DataFrame(_positions(survey, survey.clusters + 1, rng), columns=["ra", "dec"])[1:]
    clusters["m200"] = 10 ** rng.uniform(14.7, 15.4, len(clusters))
    places = _positions(survey, survey.galaxies, rng)
    strips = np.array_split(np.argsort(places[:, 0]), survey.files)
    area = Footprint.of(*places[:: 1 + len(places) // 200_000].T).area * (60 * ARCMIN) ** 2
    of_clusters = partial(
        _clusters_power, masses=clusters.m200.to_numpy(), nz=shares @ nz, area=area
    )
    sky = _cosmic_shear(places, shares @ nz, of_clusters, rng)
    (folder / "galaxies").mkdir(parents=True, exist_ok=True)
    for number, rows in enumerate(map(np.sort, strips)):
        ra, dec = places[rows].T
        cell = rng.choice(nz.size, ra.size, p=(shares[:, None] * nz).ravel())
        redshift_bin, redshift = cell // REDSHIFTS.size, REDSHIFTS[cell % REDSHIFTS.size]
        e = strength[redshift_bin] * sky[rows] + _cluster_shear(ra, dec, redshift, clusters)
        e += SHAPE_NOISE * rng.standard_normal((ra.size, 2), "f4").view("c8")[:, 0]
        columns = {
            "ra": ra % 360,
            "dec": dec,
            "e1": e.real.astype("f4"),
            "e2": -e.imag.astype("f4"),
        }
        if survey.footprint:  # DES publishes each galaxy's bin, and not its redshift
            columns["bin"] = (redshift_bin + 1).astype("i1")
        else:
            columns["z"] = redshift.astype("f4")
        pd.DataFrame(columns).to_parquet(folder / f"galaxies/simulated_{number}.parquet")
    np.savetxt(folder / "nz.txt", np.c_[REDSHIFTS, nz.T], header="z bin1 bin2 bin3 bin4")
    clusters.to_csv(folder / "clusters.csv", index=False)
