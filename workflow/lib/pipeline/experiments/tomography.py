"""Redshift bins mapped together against each mapped alone, on skies with a known answer."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.path import Path

from massmap import simulate
from massmap.core.maps import MassMap, ShearMap
from massmap.core.redshifts import distribution
from massmap.cosmology.distances import REDSHIFTS, cross_kernel
from massmap.geometry.plane import Plane
from massmap.geometry.sphere import Sphere
from massmap.measure.scores import error_versus_scale
from massmap.methods import TOGETHER
from massmap.methods.by_name import method_named
from massmap.methods.tomography import joint
from massmap.support.arrays import Array
from pipeline.datasets.published import Dataset

SHIFT = 0.05
_CONE_DENSITY, _CONE_NOISE = 7.5, 0.26
_DES_DENSITY, _DES_NOISE = 1.47, (0.243, 0.262, 0.259, 0.301)
"""DES Y3's galaxies an arcmin² in each bin, and their σ of one component."""


@dataclass(frozen=True)
class Sky:
    """Each bin's true κ, its shear without noise, and its n(z) on `REDSHIFTS`."""

    truths: Array
    clean: list[ShearMap]
    nz: list[Array]


def light_cone(dataset: Dataset) -> Sky:
    """Four bins of three source planes each."""
    plane = Plane(dataset["planes"].shape[1:], dataset["pixel"])
    truths = dataset["planes"].reshape(4, 3, *plane.shape).mean(axis=1)
    variance = _CONE_NOISE**2 / (_CONE_DENSITY * plane.pixel_size**2)
    nz = [
        np.mean([distribution(z, 1) for z in row], axis=0)
        for row in np.reshape(dataset["redshifts"], (4, 3))
    ]
    return Sky(truths, [ShearMap(plane.shear_of(k), variance, plane) for k in truths], nz)


def des_like(dataset: Dataset, nside: int, seed: int) -> Sky:
    """A Gaussian sky behind DES's footprint, bins and noise."""
    sphere, nz = Sphere(nside), list(dataset["nz"])
    ra, dec = sphere.sky(np.arange(sphere.grid[0]))
    outline = np.column_stack([(dataset["outline"][:, 0] + 180) % 360, dataset["outline"][:, 1]])
    inside = Path(outline).contains_points(np.column_stack([(ra + 180) % 360, dec]))
    kernel = cross_kernel([*nz, distribution(1, 1)])
    truths = simulate.correlated_fields(sphere, kernel[:-1, :-1] / kernel[-1, -1], [seed, 51])
    variances = (
        np.where(inside, s**2 / (_DES_DENSITY * sphere.pixel_size**2), np.inf) for s in _DES_NOISE
    )
    return Sky(
        truths,
        [ShearMap(sphere.shear_of(k), v, sphere) for k, v in zip(truths, variances, strict=True)],
        nz,
    )


def maps_of(sky: Sky, seed: int) -> Iterator[tuple[str, str, list[MassMap]]]:
    """Each method's maps of one noise realisation, by each way of mapping."""
    shears = [shear.realisation([seed, number]) for number, shear in enumerate(sky.clean)]
    for method in TOGETHER:
        # These skies are periodic.
        own: dict[str, Any] = {"b_mode": False} | ({"pad": 0} if method == "wiener" else {})
        yield method, "separate", [method_named(method)(shear, **own) for shear in shears]
        for shift in (0, SHIFT, -SHIFT) if method == "wiener" else (0,):
            nz = [(REDSHIFTS + shift, n) for n in sky.nz]
            way = f"joint, n(z) {shift:+g}" if shift else "joint"
            yield method, way, joint(shears, nz, method, **own)


def scored(skies: list[Sky]) -> tuple[pd.DataFrame, dict[str, Array]]:
    """The error over the truth's RMS, averaged over one realisation a sky; and the first's maps."""
    rows, example = [], {"truth": np.asarray(skies[0].truths)}
    for seed, sky in enumerate(skies):
        for method, way, maps in maps_of(sky, seed):
            if (seed, method) == (0, "wiener") and way in ("separate", "joint"):
                example[way] = np.array([mass.e for mass in maps])
            for number, (mass, truth) in enumerate(zip(maps, sky.truths, strict=True), 1):
                centred = truth - truth[mass.mask].mean()
                error = error_versus_scale(mass.e, centred, mass.mask, [0], mass.geometry)[0] / 100
                rows.append((method, way, number, error))
    table = pd.DataFrame(rows, columns=["method", "maps", "bin", "error_over_rms"])
    return table.groupby(["method", "maps", "bin"], as_index=False, sort=False).mean(), example
