"""The solvers on the sphere."""

import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import healpy
import numpy as np
from timing import Row, afresh, in_units, mcalens_step, peak_bytes, ratio, seconds, sht_unit

import massmap
from massmap import ShearMap, Sphere, simulate


def _case(nside: int) -> ShearMap:
    """Figure 6's experiment, with a little uneven noise. A higher nside refines the same sky."""
    kappa = healpy.ud_grade(simulate.convergence(Sphere(256), 0).kappa, nside)
    sphere = Sphere(nside, threads=2)
    variance = 0.286**2 / (3 * sphere.pixel_size**2) * np.linspace(1, 1.01, kappa.size)
    return ShearMap(sphere.shear_of(kappa), variance, Sphere(nside)).realisation(0)


def _step(shear: ShearMap, steps: int = 5) -> float:
    return mcalens_step(
        partial(massmap.mcalens, shear, simulate.lensing_spectrum(), iterations=steps)
    )


def _time_and_memory(path: Path, variance: float) -> tuple[float, int]:
    gamma = np.load(path)
    uneven = variance * np.linspace(1, 1.01, gamma.size, dtype=np.float32)
    return _step(ShearMap(gamma, uneven), 1), peak_bytes()


def _healpy_kaiser_squires(shear: ShearMap) -> None:
    nside = healpy.npix2nside(shear.mask.size)
    for alm in healpy.map2alm_spin([shear.gamma.real, shear.gamma.imag], 2, lmax=2 * nside):
        healpy.alm2map(alm, nside)


def sphere() -> Iterator[Row]:
    shear, unit = _case(256), sht_unit(256)
    yield "MCALens step, nside 256", f"{ratio(partial(_step, shear), unit, 9):.2f} SHT units", ""
    ours = in_units(partial(massmap.kaiser_squires, shear), unit)
    theirs = in_units(partial(_healpy_kaiser_squires, shear), unit)
    yield "Kaiser–Squires, nside 256", f"{ours:.2f} SHT units", f"healpy: {theirs:.2f}"
    small, spectrum = _case(128), simulate.lensing_spectrum()
    cut = np.where(simulate.cap(Sphere(128), 0, 5000) > 0, small.variance, np.inf)
    gains = []
    for case in (small, ShearMap(small.gamma, cut)):
        slow, fast = (partial(f, case, spectrum) for f in (massmap.mcalens, massmap.fast_mcalens))
        gains.append(f"{ratio(partial(seconds, slow), partial(seconds, fast), 3):.1f}")
    yield "`mcalens` over `fast_mcalens`, nside 128, whole / cut", " / ".join(gains), ""
    shear = _case(512)
    one, two = (partial(_step, shear.using(threads=n), 3) for n in (1, 2))
    yield "Two threads against one, nside 512", f"{ratio(one, two, 3):.2f} times as fast", ""
    shear = _case(1024)
    with tempfile.TemporaryDirectory() as folder:
        np.save(path := Path(folder, "gamma.npy"), shear.gamma)
        step, memory = afresh(_time_and_memory, path, float(shear.variance[0]))
    yield "MCALens step, nside 1024", f"{step:.1f} s", f"peak {memory / 1e9:.2f} GB"
