"""GLIMPSE and the close-ups on a deep field with two haloes, and spikes in maps of noise."""

import tempfile
import warnings
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np
from helpers import mocks
from helpers.two_haloes import (
    SPIKE,
    catalogue,
    error,
    glimpse_error,
    glimpse_spikes,
)
from timing import Row, in_parallel

import massmap
from massmap import Plane, ShearMap, Spectrum
from massmap.support.arrays import Array


def close_up_error(seed: int) -> float:
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings(action="ignore"):
        catalogue(seed).write(path := Path(folder, "cat.fits"))
        request = massmap.Request(input=path, null_test=False, threads=1)
        massmap.analyse(request, folder)
        return error(massmap.read_map(Path(folder, "cluster_1.fits")))


def noise_map(method: str, seed: int) -> Array:
    """A map of noise alone: 192² pixels of 1′, with a Poisson 8 galaxies in each."""
    rng = np.random.default_rng([seed, 26])
    with np.errstate(divide="ignore"):
        variance = 0.26**2 / rng.poisson(8, (192, 192))
    shear = ShearMap(np.zeros((192, 192), complex), variance, Plane((192, 192), 1))
    spectrum = Spectrum.from_cl(mocks.ELL, mocks.theory_cl())
    kappa = massmap.reconstruct(shear.realisation(rng), method, spectrum, reduced_shear=False).e
    return kappa - np.median(kappa)


def _highest(method: str, seed: int) -> float:
    return float(noise_map(method, seed).max())


def _summary(errors: list[float]) -> tuple[str, str]:
    return f"{np.mean(errors):.3f}", f"the worst of ten seeds: {max(errors):.3f}"


def sharpness() -> Iterator[Row]:
    for pixel in (0.2, 0.1, 0.033):
        errors = in_parallel(partial(glimpse_error, pixel), range(10))
        yield f"GLIMPSE's error on two haloes, at {pixel}′", *_summary(errors)
    yield "The close-up's error", *_summary(in_parallel(close_up_error, range(10)))
    counts = in_parallel(glimpse_spikes, range(10))
    yield "GLIMPSE's spikes in noise, at 0.033′", f"{np.mean(counts):.1f}", f"at most {max(counts)}"


def lone_spikes() -> Iterator[Row]:
    for method in ("fast_mcalens", "mcalens", "sparse"):
        highest = np.array(in_parallel(partial(_highest, method), range(300)))
        count = f"{np.sum(highest > SPIKE)} of 300"
        yield f"Noise maps by `{method}` above κ = {SPIKE}", count, f"highest {highest.max():.2f}"
