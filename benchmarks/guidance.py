"""Guided maps on the simulator's light cone: their promises, and their cost."""

import time
import warnings
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from timing import Row, in_parallel

import massmap
from massmap import Plane, ShearMap, simulate
from massmap.cosmology.distances import lensing_efficiency
from massmap.cosmology.haloes import Distance
from massmap.io.products import write_columns
from massmap.methods.shared.overdensity import overdensity

SKIES, CHECKED = 20, 60


def _sky(side: int, pixel: float, seed: int) -> tuple[Plane, simulate.LightCone]:
    plane = Plane((side, side), pixel, (40, -30))
    return plane, simulate.light_cone(plane, [seed, 1])


def _observed(plane: Plane, kappa: np.ndarray, seed: int, density: float = 20) -> ShearMap:
    variance = 0.26**2 / density / plane.pixel_size**2
    return ShearMap(plane.shear_of(kappa), variance, plane).realisation([seed, 2])


def dark_halo(plane: Plane) -> np.ndarray:
    """The κ of 5 × 10¹⁴ M☉ at z = 0.3 for sources at z = 1, averaged in each pixel."""
    y, x = (np.indices([5 * side for side in plane.shape]) - 5 * (plane.shape[0] // 2) - 2.1) / 5
    radius, kappa_s = Distance.of(0.3).halo(5e14, None)
    strength = kappa_s * float(lensing_efficiency(0.3, np.array(1.0)))
    kappa = simulate.nfw_lens((x + 1j * y) * plane.pixel_size, radius, strength)[0]
    return kappa.reshape(plane.shape[0], 5, -1, 5).mean(axis=(1, 3))


def _promises(seed: int) -> list[float]:
    """A dark halo's peak over `fast_mcalens`'s, and the mean residual in the tracers' holes."""
    plane, cone = _sky(96, 1, seed)
    halo = dark_halo(plane)
    shear = _observed(plane, cone.kappa() + halo, seed)
    maps = massmap.guided(shear, cone.tracers(seed), nz=1), massmap.fast_mcalens(shear)
    y, x = np.indices(plane.shape)
    holes = np.hypot(x % 16 - 7.5, y % 16 - 7.5) < 4
    shear = _observed(plane, cone.kappa(), seed)
    residual = np.asarray(massmap.guided(shear, cone.tracers(seed, depth=~holes), nz=1).residual)
    return [*(mass.e.flat[halo.argmax()] for mass in maps), residual[holes].mean()]


def _cautions(seed: int) -> list[bool]:
    """Whether the check gives one for clean tracers, and for mirrored ones."""
    pixel, density = ((0.5, 40), (1, 20), (3, 6))[seed % 3]
    plane, cone = _sky(96, pixel, seed)
    tracers, found = cone.tracers(seed, density=density / 4), []
    shear = _observed(plane, cone.kappa(), seed, density)
    with TemporaryDirectory() as folder:
        for name, each in (("clean", tracers), ("mirrored", replace(tracers, ra=80 - tracers.ra))):
            path = Path(folder, f"{name}.fits")
            write_columns({"ra": each.ra, "dec": each.dec, "z": np.asarray(each.redshift)}, path)
            options = massmap.Request(
                tracers=(str(path),), source_redshift=1, null_test=False, threads=1
            )
            checks = {check.name: check for check in massmap.check(shear, options)}
            found.append(checks["tracers"].needs_attention)
    return found


def _cost() -> Row:
    plane, cone = _sky(256, 1, 0)
    shear, tracers = _observed(plane, cone.kappa(), 0), cone.tracers(0, density=3)
    times = []
    for _ in range(7):
        overdensity.cache_clear()
        marks = [time.perf_counter()]
        massmap.fast_mcalens(shear)
        marks.append(time.perf_counter())
        for _ in range(2):  # the second finds the tracers binned
            massmap.guided(shear, tracers, nz=1)
            marks.append(time.perf_counter())
        times.append(np.diff(marks))
    alone, first, again = np.median(times, axis=0)
    beside = f"{first / alone:.1f} with the binning of {len(tracers):,} tracers"
    return "`guided` over `fast_mcalens`, 256²", f"{again / alone:.1f}", beside


def guided() -> Iterator[Row]:
    with warnings.catch_warnings(action="ignore"):
        with_tracers, alone, in_holes = np.transpose(in_parallel(_promises, range(SKIES)))
        kept = with_tracers / alone
        yield (
            "A dark halo's peak over `fast_mcalens`'s",
            f"{kept.mean():.2f}",
            f"{kept.min():.2f} at least",
        )
        error = in_holes.std(ddof=1) / SKIES**0.5
        yield "The mean residual in the tracers' holes", f"{in_holes.mean():.5f} ± {error:.5f}", ""
        clean, mirrored = np.sum(in_parallel(_cautions, range(CHECKED)), axis=0)
        yield "`tracers`: false positives", f"{clean} of {CHECKED}", f"{mirrored} mirrored noticed"
        yield _cost()
