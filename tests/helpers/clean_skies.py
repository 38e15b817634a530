"""Clean simulated surveys of every kind, and how often the checks find fault with them.

Each sky is drawn on pixels four times finer than the survey's, and is wider than its field.
"""

import math
import warnings
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

import numpy as np

import massmap
from massmap import Catalogue, MassMap, Plane, ShearMap, simulate
from massmap.checks import regions
from massmap.checks.evidence import Regions
from massmap.core.binning import Binner, footprint_of
from massmap.core.redshifts import distribution
from massmap.core.spectrum import Spectrum
from massmap.cosmology.model import DEFAULT
from massmap.cosmology.theory import MULTIPOLES, convergence_cl
from massmap.reading.cells import CellSums
from massmap.support.arrays import Array
from massmap.survey.catalogues import as_files

SHAPE_NOISE = 0.26
CENTRE = 40.0, -30.0
_FINER = 4


def spectrum() -> Spectrum:
    """ΛCDM's, for sources at z = 1."""
    return Spectrum.from_cl(MULTIPOLES, convergence_cl(MULTIPOLES, distribution(1, 1), DEFAULT))


@dataclass(frozen=True)
class Sky:
    """A field of `side` pixels of `pixel` arcmin, with `density` galaxies an arcmin² where deepest.

    `b_share` is its B power over its E power.
    """

    side: int
    pixel: float
    density: float
    seed: int
    uneven: bool = True
    lognormal: bool = False
    b_share: float = 0

    @property
    def plane(self) -> Plane:
        return Plane((self.side, self.side), self.pixel, CENTRE)

    @property
    def fine(self) -> Plane:
        return Plane((_FINER * self.side,) * 2, self.pixel / _FINER, CENTRE)

    def fine_shear(self) -> Array:
        wider = Plane((3 * _FINER * self.side // 2,) * 2, self.pixel / _FINER)
        power, rng = spectrum().on(wider), np.random.default_rng([self.seed, 1])

        def gaussian() -> Array:
            return wider.shear(wider.white_modes(rng) * np.sqrt(power))

        if self.lognormal:
            gamma = wider.shear_of(simulate.lognormal(wider, power, 0.05, rng))
        else:
            gamma = gaussian()
        if self.b_share:
            gamma += 1j * math.sqrt(self.b_share) * gaussian()
        return gamma[: _FINER * self.side, : _FINER * self.side]

    def depth(self) -> Array:
        if not self.uneven:
            return np.ones(self.plane.shape)
        depth = simulate.ragged_depth(self.plane, self.seed, 0.8)
        return depth / depth.max()

    def binned(self) -> ShearMap:
        """The sky's mean in each pixel, plus noise."""
        mean = self.fine_shear().reshape(self.side, _FINER, self.side, _FINER).mean(axis=(1, 3))
        with np.errstate(divide="ignore"):
            variance = SHAPE_NOISE**2 / (self.density * self.pixel**2 * self.depth())
        return ShearMap(mean, variance, self.plane).realisation([self.seed, 2])

    def catalogue(self) -> Catalogue:
        """Galaxies at random places, each with the shear of its fine pixel."""
        rng, fine = np.random.default_rng([self.seed, 3]), self.fine
        count = round(self.density * (self.side * self.pixel) ** 2)
        x, y = rng.uniform(0, fine.shape[0], (2, count))
        kept = rng.random(count) < self.depth()[y.astype(int) // _FINER, x.astype(int) // _FINER]
        ra, dec = fine.projection.to_sky(x[kept] - 0.5, y[kept] - 0.5)
        index, rotation = fine.locate(ra, dec)
        noise = rng.normal(0, SHAPE_NOISE, (2, ra.size))
        e = self.fine_shear().flat[index] / rotation + noise[0] + 1j * noise[1]
        return Catalogue(ra, dec, e.real, e.imag, convention="east")


def b_p_value(sky: Sky, as_catalogue: bool = False) -> float:
    shear = sky.binned()
    if as_catalogue:
        binner = Binner(sky.plane)
        binner.add(sky.catalogue())
        shear = binner.shear("east")
    return massmap.b_mode_test(shear, seed=sky.seed).p_value


def smooth_map(plane: Plane, seed: Any, scale: float) -> Array:
    """A random map of unit variance that is smooth over `scale` pixels."""
    field = plane.smooth(np.random.default_rng(seed).standard_normal(plane.shape), scale)
    return (field - field.mean()) / field.std()


def property_finding(
    seed: int, slope: float = 0, smooth: int = 10, sky: Sky | None = None
) -> massmap.Finding:
    """The check on 16 deg² of 1° pointings, whose e1 has this `slope` on their seeing in arcsec."""
    sky = sky or Sky(96, 2.5, 8, seed, uneven=False, lognormal=seed % 2 == 1)
    galaxies, rng = sky.catalogue(), np.random.default_rng([seed, 5])
    index = sky.plane.locate(galaxies.ra, galaxies.dec)[0]
    scales = np.geomspace(3, 30, smooth)
    properties = {
        f"map{n}": smooth_map(sky.plane, [seed, 6, n], scale).flat[index]
        for n, scale in enumerate(scales)
    }
    if slope:
        pointings = rng.standard_normal((4, 4))
        pointings = 0.1 * (pointings - pointings.mean()) / pointings.std()
        seeing = np.kron(pointings, np.ones((sky.side // 4,) * 2)).flat[index]
        properties["seeing"] = 0.9 + seeing
        galaxies = replace(galaxies, e1=galaxies.e1 + slope * seeing)
    return of_properties(replace(galaxies, properties=properties), sky.pixel)


def of_properties(galaxies: massmap.Catalogue, pixel: float) -> massmap.Finding:
    """What the check of a catalogue's properties finds, as it is binned."""
    with warnings.catch_warnings(action="ignore"):
        survey = massmap.read_survey(*as_files(galaxies, massmap.Request(pixel=pixel)))
    findings = survey.record.settled.findings
    return next(finding for finding in findings if finding.name == "properties")


def unrelated_pair(seed: int) -> Array:
    """For the finest and the coarsest scale, r over its error for E and for B."""
    pixel = (1.0, 3.0, 7.0, 14.0)[seed % 4]
    sky = Sky(64, pixel, 10, seed, lognormal=seed % 3 == 1)
    other = replace(sky, seed=seed + 10**6, uneven=seed % 2 == 1)
    maps: list[MassMap] = [
        massmap.kaiser_squires(each.binned(), smoothing=1) for each in (sky, other)
    ]
    table = massmap.correlate(*maps).iloc[[0, -1]]
    return table[["r_e", "r_b"]].to_numpy() / table[["r_e_error", "r_b_error"]].to_numpy()


FAULTS: dict[str, Callable[[Array], Array]] = {
    "none": lambda e: e,
    "e2": np.conj,
    "e1": lambda e: -np.conj(e),
    "swapped": lambda e: 1j * np.conj(e),
    "doubled": lambda e: 2 * e,
}


@lru_cache(1)
def _on_36_square_degrees(seed: int) -> tuple[Catalogue, Array]:
    sky = Sky(120, 3, 20, seed, uneven=False, lognormal=seed % 2 == 1)
    galaxies = sky.catalogue()
    x, y = (
        np.clip((v + 0.5) // 40, 0, 2)
        for v in sky.plane.projection.place(galaxies.ra, galaxies.dec)
    )
    return galaxies, 3 * y + x


def nine_files(seed: int, fault: str) -> list[Catalogue]:
    """Squares of 4 deg² with 20 galaxies an arcmin². That numbered `seed` has the fault."""
    galaxies, number = _on_36_square_degrees(seed)
    files = [galaxies.select(number == each) for each in range(9)]
    e = FAULTS[fault](files[seed % 9].ellipticity)
    files[seed % 9] = replace(files[seed % 9], e1=e.real, e2=e.imag)
    return files


def in_nine_files(seed: int, fault: str, merged: bool = False) -> massmap.Finding:
    """The check `regions` on those files, or on one that holds them all."""
    sums = CellSums(lambda: footprint_of(_on_36_square_degrees(seed)[0]))
    for number, galaxies in enumerate(nine_files(seed, fault)):
        sums.add(galaxies, 0 if merged else number)
    return regions.judge(Regions(sums.cells("east"), [f"file{n}" for n in range(9)]))
