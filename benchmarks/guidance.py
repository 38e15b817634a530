"""Guided maps on the simulator's light cone: their promises, and their cost."""

import time
import warnings
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from helpers.guidance import dark_halo, residual_peaks, with_holes
from timing import Row, in_parallel

import massmap
from massmap import Plane, ShearMap, simulate
from massmap.io.products import write_columns
from massmap.methods.shared.overdensity import overdensity

SKIES, CHECKED = 20, 60


def _sky(side: int, pixel: float, seed: int) -> tuple[Plane, simulate.LightCone]:
    plane = Plane((side, side), pixel, (40, -30))
    return plane, simulate.light_cone(plane, [seed, 1])


def _observed(plane: Plane, kappa: np.ndarray, seed: int, density: float = 20) -> ShearMap:
    variance = 0.26**2 / density / plane.pixel_size**2
    return ShearMap(plane.shear_of(kappa), variance, plane).realisation([seed, 2])


def _promises(seed: int) -> list[float]:
    """A dark halo's peak by both methods; then, without one, the residual's peaks and holes."""
    plane, cone = _sky(96, 1, seed)
    halo, kappa, tracers = dark_halo(plane), cone.kappa(), cone.tracers(seed)
    shear = _observed(plane, kappa + halo, seed)
    maps = massmap.guided(shear, tracers, nz=1), massmap.fast_mcalens(shear)
    recovered = [mass.e.flat[halo.argmax()] / (kappa + halo).flat[halo.argmax()] for mass in maps]
    shear = _observed(plane, kappa, seed)
    peaks = residual_peaks(massmap.guided(shear, tracers, nz=1, errors=30), kappa)
    holed, holes = with_holes(cone.tracers(seed, density=3), plane, (18 + 32 * seed / SKIES) / 3)
    error = massmap.guided(shear, holed, nz=1).e - kappa
    return [*recovered, *peaks, error[holes].mean() - error.mean()]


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
        guided, alone, height, truth, false, in_holes = np.transpose(
            in_parallel(_promises, range(SKIES))
        )
        yield (
            "A dark halo's peak over the truth",
            f"{guided.mean():.2f}",
            f"{alone.mean():.2f} by `fast_mcalens`",
        )
        yield (
            "With no dark halo, the residual's 15 highest peaks over the truth there",
            f"{height.mean() / truth.mean():.2f}",
            f"{false.mean():.2f} peaks above 5σ in a field of 2.6 deg²",
        )
        error = in_holes.std(ddof=1) / SKIES**0.5
        yield (
            "The map's mean error in the tracers' holes",
            f"{in_holes.mean():.4f} ± {error:.4f}",
            "",
        )
        clean, mirrored = np.sum(in_parallel(_cautions, range(CHECKED)), axis=0)
        yield "`tracers`: false positives", f"{clean} of {CHECKED}", f"{mirrored} mirrored noticed"
        yield _cost()
