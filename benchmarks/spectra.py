"""Whether band powers are unbiased and their errors true, and their speed."""

import math
import os
import subprocess
import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np
from helpers.spectra import (
    CURVED,
    ELL,
    FLAT,
    amplitude_level,
    only_gaussian_terms,
    scores,
    theory,
)
from timing import Row, afresh, in_parallel, peak_bytes, seconds

import massmap
from massmap import ShearMap, Sphere, simulate

SKIES = 200


def band_powers() -> Iterator[Row]:
    for name, mock in (("plane", FLAT), ("sphere", CURVED)):
        skies = in_parallel(partial(scores, mock, True), range(SKIES))
        ee, bb, chi_squared, s8 = (np.array([sky[key] for sky in skies]) for key in skies[0])
        off, error = np.abs(ee.mean(axis=0) - 1), ee.std(axis=0) / math.sqrt(SKIES)
        worst = np.unravel_index(np.argmax(off / np.maximum(0.02, 3 * error)), off.shape)
        b_off = np.abs(bb.mean(axis=0) / bb.std(axis=0)).max() * math.sqrt(SKIES)
        yield (
            f"Mean E band over the theory, on the {name}",
            f"{ee.mean():.3f}",
            f"the worst is off by {off[worst]:.1%} ± {error[worst]:.1%}; B by {b_off:.1f} σ",
        )
        yield "… χ² a band of EE / BB / EB", " / ".join(f"{c:.2f}" for c in chi_squared.mean(0)), ""
        yield "… S8's 68% interval covers", f"{np.mean(np.abs(s8) <= 1):.1%}", f"{s8.mean():+.2f} σ"


def amplitude() -> Iterator[Row]:
    for gain, name, count in (
        (1, "are clean", 100),
        (2, "are doubled", 20),
        (0.7, "lack R = 0.7", 20),
    ):
        levels = in_parallel(partial(amplitude_level, gain), range(count))
        yield (
            f"`amplitude` on 100 deg² whose shapes {name}",
            f"{levels.count('caution')} cautions and {levels.count('fail')} failures in {count}",
            "",
        )


def _masked_sphere(nside: int, seed: int = 0) -> ShearMap:
    """5,000 deg² of a sky with no pixel window, whose depth is smooth, as NaMaster assumes."""
    sphere = Sphere(nside, threads=2)
    spectrum = massmap.Spectrum.from_cl(ELL, theory()[1, 1])
    modes = sphere.white_modes(np.random.default_rng(seed)) * np.sqrt(spectrum.on(sphere))
    ra, dec = sphere.sky(np.arange(sphere.grid[0]))
    footprint = simulate.cap(Sphere(64), 0, 5000)[Sphere(64).pixel_at(ra, dec)] > 0
    depth = footprint * (1 + 0.3 * np.sin(np.radians(9 * ra)) * np.cos(np.radians(7 * dec)))
    with np.errstate(divide="ignore"):
        variance = 0.26**2 / (3 * sphere.pixel_size**2 * depth)
    return ShearMap(sphere.shear(modes), variance, Sphere(nside)).realisation(seed)


def _four_bins(path: Path) -> tuple[float, int]:
    stored = np.load(path)
    one = ShearMap(stored["gamma"], stored["variance"], Sphere(1024, threads=2))
    bins = [ShearMap(one.gamma, one.variance, one.geometry).realisation(n) for n in range(4)]
    return seconds(partial(massmap.band_powers, bins, np.geomspace(20, 2048, 13))), peak_bytes()


def namaster() -> Iterator[Row]:
    """NAMASTER_PYTHON names a Python that has pymaster, such as conda-forge's `namaster`."""
    with tempfile.TemporaryDirectory() as folder:
        path, large = Path(folder, "shear.npz"), _masked_sphere(1024)
        np.savez(path, gamma=large.gamma, variance=large.variance)
        elapsed, memory = afresh(_four_bins, path)
        yield (
            "Band powers of four bins, nside 1024, two threads",
            f"{elapsed:.0f} s",
            f"peak {memory / 1e9:.2f} GB",
        )
        if not (python := os.environ.get("NAMASTER_PYTHON")):
            yield "Band powers beside NaMaster's", "not run", "set NAMASTER_PYTHON"
            return
        shear, edges = _masked_sphere(512), np.geomspace(20, 1024, 13).round().astype(int)
        np.savez(path, gamma=shear.gamma, variance=shear.variance, edges=edges)
        subprocess.run([python, str(Path(__file__).with_name("run_namaster.py")), path], check=True)
        theirs = dict(np.load(path))
    ours = partial(massmap.band_powers, shear, edges, pixel_window=False)
    with only_gaussian_terms():  # which are all that NaMaster has
        power = ours()
    elapsed = seconds(ours)
    errors = np.sqrt(power.full_covariance.diagonal()).reshape(3, -1)
    apart = np.abs(np.array([power.ee, power.bb, power.eb]) - theirs["bands"]) / errors
    yield (
        "Band powers with their covariance, nside 512",
        f"{elapsed:.1f} s",
        f"NaMaster: {theirs['bands_time']:.1f} s for the bands, and {theirs['whole_time']:.1f} s "
        "with their covariance",
    )
    ratios = errors[0] / theirs["errors"]
    yield (
        "… the largest difference",
        f"{apart.max():.3f} σ",
        f"errors {ratios.min():.2f} to {ratios.max():.2f} of NaMaster's",
    )
