"""Clean simulated surveys of every kind, and how often the checks find fault with them.

Each sky is drawn on pixels four times finer than the survey's, and is wider than its field.
"""

import math
import warnings
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from scipy import stats
from timing import Row, in_parallel

import massmap
from massmap import Catalogue, MassMap, Plane, ShearMap, Sphere, simulate
from massmap.binning import Binner
from massmap.cosmology.model import DEFAULT
from massmap.cosmology.theory import MULTIPOLES, convergence_cl
from massmap.errors import collect_findings
from massmap.redshifts import distribution
from massmap.spectrum import Spectrum
from massmap.support.arrays import Array

SURVEYS = 200
SHAPE_NOISE = 0.26
CENTRE = 40.0, -30.0
_FINER = 4
_KINDS = ("binned", "catalogue", "binned", "tiles", "catalogue", "sphere")
_MOST_GALAXIES = 1_200_000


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


def clean_survey(seed: int) -> tuple[Catalogue | ShearMap, dict[str, Any]]:
    """One survey of the mixture, with the options that it is analysed with."""
    rng, kind = np.random.default_rng([seed, 27]), _KINDS[seed % len(_KINDS)]
    density = math.exp(rng.uniform(math.log(2), math.log(30)))
    pixel = math.exp(rng.uniform(math.log(0.3), math.log(14)))
    side = int(rng.choice([48, 64, 96, 128] if pixel > 5 else [64, 96, 128, 160]))
    options: dict[str, Any] = {"source_redshift": 1, "threads": 1}
    if kind == "tiles":
        pixel, side = rng.uniform(0.8, 3), 128
        options["tile"] = 80 * pixel / 60
    if kind == "sphere":
        options["nside"] = 256
        pixel, side = Sphere(256).pixel_size, 48
    sky = Sky(side, pixel, density, seed, uneven=seed % 5 > 0, lognormal=seed % 4 == 1)
    if kind == "binned":
        return sky.binned(), options
    while sky.density * (sky.side * pixel) ** 2 > _MOST_GALAXIES and sky.density > 2:
        sky = replace(sky, density=max(sky.density * 0.8, 2))
    if kind == "catalogue":
        sky = replace(sky, side=min(side, 4 * round(math.sqrt(_MOST_GALAXIES / 2) / pixel / 4)))
    return sky.catalogue(), options | ({} if kind == "sphere" else {"pixel": pixel})


def _checked(seed: int) -> dict[str, Any]:
    """Each check's level on a clean survey, and the B mode's p-value as its message gives it."""
    data, options = clean_survey(seed)
    findings = {
        each.name: each for each in massmap.check(data, massmap.Request(seed=seed, **options))
    }
    p_value = float(findings["b_mode"].message.split("(p ")[1][2:].split(")")[0])
    return {name: str(finding.level) for name, finding in findings.items()} | {"p": p_value}


def b_p_value(sky: Sky, as_catalogue: bool = False) -> float:
    shear = sky.binned()
    if as_catalogue:
        binner = Binner(sky.plane)
        binner.add(sky.catalogue())
        shear = binner.shear("east")
    return massmap.b_mode_test(shear, seed=sky.seed).p_value


def clean_surveys() -> Iterator[Row]:
    surveys = in_parallel(_checked, range(SURVEYS))
    p_values = np.array([survey["p"] for survey in surveys])
    shares = " / ".join(f"{np.mean(p_values <= limit):.1%}" for limit in (0.01, 0.05, 0.5))
    uniform = f"Kolmogorov–Smirnov p = {stats.kstest(p_values, 'uniform').pvalue:.2f}"
    yield f"B-mode p ≤ 0.01 / 0.05 / 0.5, in {SURVEYS} clean surveys", shares, uniform
    for level in ("fail", "caution"):
        names = [[name for name, each in survey.items() if each == level] for survey in surveys]
        counts = Counter(name for survey in names for name in survey)
        listed = ", ".join(f"{name} {count}" for name, count in counts.items())
        yield f"… with any {level}", f"{np.mean(list(map(bool, names))):.1%}", listed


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
    with warnings.catch_warnings(action="ignore"), collect_findings(afresh=True) as findings:
        replace(galaxies, properties=properties).bin(sky.pixel)
    return next(finding for finding in findings if finding.name == "properties")


def _property_on_a_wide_field(seed: int) -> massmap.Finding:
    return property_finding(seed, sky=Sky(64, 10, 2, seed, lognormal=seed % 2 == 1))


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


def properties() -> Iterator[Row]:
    for name, draw, count in (
        ("16", property_finding, SURVEYS),
        ("90", _property_on_a_wide_field, 60),
    ):
        found = [finding.needs_attention for finding in in_parallel(draw, range(count))]
        yield (
            f"False positives with ten smooth properties, on {name} deg²",
            f"{sum(found)} of {count}",
            "1% is stated",
        )
    sloped = in_parallel(partial(property_finding, slope=0.06), range(40))
    found = [each.needs_attention and "follows seeing" in each.message for each in sloped]
    yield (
        "… a slope of 0.06 an arcsec on the seeing is named",
        f"{sum(found)} of 40",
        "beside those ten",
    )
    covered = np.mean(np.abs(in_parallel(unrelated_pair, range(SURVEYS))) <= 1, axis=0)
    for name, (e, b) in zip(("finest", "coarsest"), covered, strict=True):
        yield (
            f"The 68% error of `correlate` covers, at the {name} scale",
            f"E {e:.1%}, B {b:.1%}",
            f"{SURVEYS} pairs",
        )
