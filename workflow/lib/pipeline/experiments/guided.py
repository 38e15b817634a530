"""Guided maps, scored on a simulated catalogue's truth and on COSMOS's held-out shear."""

from typing import Any

import numpy as np
import pandas as pd

from massmap import simulate
from massmap.core.binning import geometry_of
from massmap.core.catalogue import Catalogue
from massmap.core.maps import MassMap
from massmap.core.redshifts import distribution, redshift_cells
from massmap.core.tracers import Tracers
from massmap.cosmology.distances import REDSHIFTS
from massmap.cosmology.model import DEFAULT
from massmap.geometry.plane import Plane
from massmap.measure.cross_validation import REFERENCE, Folds, block_gains, scores_of
from massmap.measure.scores import error_versus_scale
from massmap.methods.fast_mcalens import fast_mcalens
from massmap.methods.guided import guided
from massmap.methods.shared.light import galaxy_map
from massmap.methods.wiener import wiener
from massmap.support.arrays import ratio
from massmap.survey.catalogues import bin_catalogue
from pipeline.datasets.published import Dataset

_NEAREST_SOURCE, _SHAPE_NOISE, _REDSHIFT_ERROR = 0.6, 0.26, 0.03
_MICE_PIXEL, _COSMOS_PIXEL = 1.0, 0.5
"""In arcmin."""
_SPARSE_DENSITY = 3
"""Tracers an arcmin²."""
COSMOS_NZ = REDSHIFTS, REDSHIFTS**2 * np.exp(-3 * REDSHIFTS / 1.1)
"""The catalogue has no redshifts. This has the survey's mean of 1.1."""
ZCOSMOS_CUT = "Flag == 1 and Center_region == 1 and z_spec > 0.05 and z_spec < 1.2"


def simulated_galaxies() -> Dataset:
    """A stand-in for MICE whose galaxies trace its mass, on the simulator's light cone."""
    plane = Plane((60, 52), _MICE_PIXEL, (3.5, 30.5))
    cone = simulate.light_cone(plane, 41)
    tracers, kappa = cone.tracers(42, density=26, redshift_error=0), cone.kappa()
    ra, dec = tracers.ra.astype(float), tracers.dec.astype(float)
    pixel, rotation = plane.locate(ra, dec)
    e = plane.shear_of(kappa).flat[pixel] / rotation
    columns = {"ra": ra, "dec": dec, "e1": e.real, "e2": e.imag, "redshift": tracers.redshift}
    return columns | {"true_kappa": kappa.flat[pixel], "convention": "east"}


def _errors_of_one(dataset: Dataset, sigmas: list[float], seed: int) -> dict[str, Any]:
    rng, z = np.random.default_rng([seed, 31]), dataset["redshift"]
    behind = z > _NEAREST_SOURCE
    ra, dec, e1, e2 = (dataset[name][behind] for name in ("ra", "dec", "e1", "e2"))
    noise, convention = rng.normal(0, _SHAPE_NOISE, (2, ra.size)), dataset.get("convention")
    sources = Catalogue(ra, dec, e1 + noise[0], e2 + noise[1], convention=convention or "healpix")
    plane = geometry_of(sources, _MICE_PIXEL, None, None)
    shear, pixel = bin_catalogue(sources, plane), plane.locate(ra, dec)[0]
    sums = (np.bincount(pixel, v, shear.mask.size) for v in (dataset["true_kappa"][behind], None))
    truth = ratio(*sums).reshape(shear.mask.shape)
    truth = (truth - truth[shear.mask].mean()) * shear.mask
    nz = REDSHIFTS, np.bincount(redshift_cells(z[behind]), minlength=REDSHIFTS.size)

    photometric = np.abs(z + _REDSHIFT_ERROR * (1 + z) * rng.standard_normal(z.size))
    every = Tracers(dataset["ra"], dataset["dec"], photometric)
    share = _SPARSE_DENSITY * shear.mask.sum() * _MICE_PIXEL**2 / z.size
    ra, dec = (each.min() + each.max() - each for each in (every.ra, every.dec))
    tracers = {
        "guided": every,
        "guided_sparse": every.select(rng.random(z.size) < share),
        "guided_unrelated": Tracers(ra, dec, every.redshift),
    }
    maps = {"wiener": wiener(shear), "fast_mcalens": fast_mcalens(shear)}
    maps |= {name: guided(shear, each, nz=nz) for name, each in tracers.items()}
    return {name: error_versus_scale(m.e, truth, shear.mask, sigmas) for name, m in maps.items()}


def error_rows(dataset: Dataset, sigmas: list[float], realisations: int) -> pd.DataFrame:
    """The scoreboard's rows: each method's error at each scale, and that less Wiener's."""
    runs = [_errors_of_one(dataset, sigmas, seed) for seed in range(realisations)]
    errors = {method: pd.DataFrame([run[method] for run in runs]) for method in runs[0]}
    tables = [
        pd.DataFrame(
            {
                "method": method,
                "sigma_px": sigmas,
                "sigma_arcmin": np.multiply(sigmas, _MICE_PIXEL),
                "error_percent": error.mean(),
                "realisations": realisations,
                "difference": (error - errors[REFERENCE]).mean(),
                "difference_error": (error - errors[REFERENCE]).sem(),
            }
        )
        for method, error in errors.items()
    ]
    return pd.concat(tables).assign(experiment="mice_tracers")


def cosmos(galaxies: Catalogue, tracers: Tracers) -> tuple[pd.DataFrame, dict[str, Any]]:
    """The cross-validated gains within the tracers' footprint, and the maps of all the galaxies."""
    plane = geometry_of(galaxies, _COSMOS_PIXEL, None, None)
    shear, folds = bin_catalogue(galaxies, plane), Folds(plane, 4)
    folds.add(galaxies)
    splits = folds.splits(galaxies.convention)
    predicted, footprint = galaxy_map(shear, tracers, distribution(*COSMOS_NZ), DEFAULT)
    methods: dict[str, Any] = {"wiener": wiener, "fast_mcalens": fast_mcalens}
    methods["guided"] = lambda part: guided(part, tracers, nz=COSMOS_NZ)
    gains = {name: block_gains(splits, method, footprint) for name, method in methods.items()}
    maps = {"alone": fast_mcalens(shear), "guided": methods["guided"](shear)}
    maps["galaxies"] = MassMap(predicted, 0 * predicted, footprint, plane, "galaxies")
    return scores_of(gains, gains[REFERENCE]).assign(experiment="cosmos_tracers"), maps
