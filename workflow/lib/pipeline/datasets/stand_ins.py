"""Simulated data sets with the shapes, pixels and noise of the published ones."""

from collections.abc import Callable

import numpy as np

from massmap import simulate
from massmap.core.errors import MassmapError
from massmap.core.maps import ShearMap
from massmap.core.redshifts import distribution
from massmap.core.spectrum import Spectrum
from massmap.cosmology.distances import REDSHIFTS, cross_kernel
from massmap.geometry.plane import Plane
from massmap.support.arrays import Array, ratio
from pipeline import STAND_IN
from pipeline.datasets.published import PIXELS, Dataset, masked


def _sky(name: str, side: int, sigma: float, seed: int) -> tuple[Plane, Array, Spectrum]:
    """A map whose expected σ_κ is the published one's."""
    plane = Plane((side, side), PIXELS[name])
    amplitude = sigma**2 / plane.variance(simulate.lensing_spectrum().on(plane))
    spectrum = simulate.lensing_spectrum(amplitude)
    return plane, simulate.convergence(plane, seed, spectrum).kappa, spectrum


def _variance(plane: Plane, share: float, median: float, seed: int) -> Array:
    depth = simulate.ragged_depth(plane, seed, share)
    return masked(ratio(median * np.median(depth[depth > 0]), depth))


def _mice() -> Dataset:
    plane, kappa, _ = _sky("mice", 256, 0.009, seed=13)
    shear = ShearMap(plane.shear_of(kappa), _variance(plane, 0.431, 0.0024, seed=14), plane)
    return {
        "kappa": kappa * shear.mask,
        "variance": shear.variance,
        "observed": shear.realisation(15).gamma,
        "power": Spectrum.of(kappa).power,
    }


def _ktng() -> Dataset:
    plane, kappa, theory = _sky("ktng", 360, 0.0276, seed=16)
    variance = _variance(plane, 0.534, 0.125**2, seed=17)
    return {"kappa": kappa, "variance": variance, "ell": theory.ell, "power": theory.power}


def _mice_cl() -> Dataset:
    spectrum = simulate.lensing_spectrum()
    return {"ell": spectrum.ell, "power": spectrum.power}


def _mice_galaxies() -> Dataset:
    plane = Plane((120, 104), 0.5, (3.5, 30.5))
    kappa = simulate.convergence(plane, 18).kappa
    galaxies, true_kappa = simulate.galaxies(
        plane, kappa, 19, density=26, shape_noise=0, convention="healpix"
    )
    return galaxies.columns | {"true_kappa": true_kappa}


def _light_cone() -> Dataset:
    plane, redshifts = Plane((128, 128), PIXELS["light_cone"]), np.linspace(0.15, 1.44, 12)
    kernel = cross_kernel([distribution(z, 1) for z in (*redshifts, 1.0)])
    planes = simulate.correlated_fields(plane, kernel[:-1, :-1] / kernel[-1, -1], 20)
    return {"planes": np.asarray(planes), "redshifts": redshifts}


def _des() -> Dataset:
    nz = [
        distribution(REDSHIFTS, np.exp(-(((REDSHIFTS - z) / 0.3) ** 2)))
        for z in (0.3, 0.5, 0.75, 0.95)
    ]
    return {"nz": nz, "outline": np.array([(-45, -65), (90, -65), (90, -20), (-45, -20)])}


_MAKERS: dict[str, Callable[[], Dataset]] = {
    "ramses": lambda: {"kappa": _sky("ramses", 350, 0.023, seed=11)[1]},
    "columbia": lambda: {"kappa": _sky("columbia", 256, 0.0156, seed=12)[1]},
    "mice": _mice,
    "ktng": _ktng,
    "mice_cl": _mice_cl,
    "mice_galaxies": _mice_galaxies,
    "light_cone": _light_cone,
    "des": _des,
}


def make(name: str) -> Dataset:
    if name not in _MAKERS:
        raise MassmapError(
            f"{name} has no stand-in. Run with --config data=published, or use truth: mice_cl."
        )
    return _MAKERS[name]() | {"pixel": PIXELS.get(name), "label": STAND_IN}
