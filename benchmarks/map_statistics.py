"""Whether the p-value of `statistics` is uniform, and what many maps cost."""

import tempfile
import time
import warnings
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np
from astropy.io import fits
from helpers.map_statistics import LARGE, SMALL, observed, sky
from scipy.stats import kstest
from timing import Row, afresh, in_parallel, peak_bytes, seconds

import massmap
from massmap import Request

TRIALS = 100


def trial(gain: float, seed: int, count: int = 100) -> float:
    """The p-value of one sky against simulations of its own."""
    with tempfile.TemporaryDirectory() as name, warnings.catch_warnings(action="ignore"):
        (folder := Path(name, "maps")).mkdir()
        for number in range(count):
            np.save(folder / f"{number}.npy", sky(SMALL, 1000 * seed + number + 1))
        observed(SMALL, 1000 * seed, gain).write(path := Path(name, "shear.fits"))
        request = Request(input=path, simulations=str(folder), seed=seed, threads=1)
        return massmap.map_statistics(request, Path(name, "out")).p_value


def p_values() -> Iterator[Row]:
    sound = np.array(in_parallel(partial(trial, 1), range(TRIALS)))
    yield (
        f"The p-value of one more simulation, {TRIALS} trials",
        f"mean {sound.mean():.2f}; {np.sum(sound <= 0.05)} at 0.05 or less",
        f"uniform, by Kolmogorov–Smirnov, at p = {kstest(sound, 'uniform').pvalue:.2f}",
    )
    doubled = in_parallel(partial(trial, 2), range(10))
    yield "… with its κ doubled, 10 trials", f"at most {max(doubled):.1g}", ""


def _run(path: Path, folder: Path) -> tuple[float, int]:
    request = Request(input=path, simulations=str(folder), threads=1)
    start = time.perf_counter()
    massmap.map_statistics(request, path.parent / "out", overwrite=True)
    return time.perf_counter() - start, peak_bytes()


def many_maps() -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as name:
        (folder := Path(name, "maps")).mkdir()
        (shear := observed(LARGE, 0)).write(path := Path(name, "shear.fits"))
        skies, runs = [sky(LARGE, seed) for seed in range(1, 51)], []
        header = LARGE.projection.wcs.to_header()
        for first, last in ((0, 100), (100, 1000)):
            for number in range(first, last):
                kappa = np.roll(skies[number % 50], 12 * (number // 50), axis=0)
                fits.writeto(folder / f"{number}.fits", kappa, header)
            runs.append(afresh(_run, path, folder))
    spectrum = massmap.estimate_spectrum(shear)
    shears = [shear.with_gamma(LARGE.shear_of(kappa)).realisation(0) for kappa in skies]
    whole, e_alone = (
        1000
        * np.mean(
            [seconds(partial(massmap.fast_mcalens, s, spectrum, b_mode=b)) for s in shears * 3]
        )
        for b in (True, False)
    )
    yield (
        "`statistics` on 1,000 maps of 256²",
        f"{runs[1][0]:.0f} s",
        f"{runs[1][0] / whole:.2f} of their solves, or {runs[1][0] / e_alone:.2f} without B maps",
    )
    yield (
        "… peak memory for 100 / 1,000 maps",
        " / ".join(f"{m / 1e9:.2f}" for _, m in runs) + " GB",
        "",
    )
