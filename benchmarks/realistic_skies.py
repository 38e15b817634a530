"""The skies of `simulate`, beside N-body maps, CCL and GLASS."""

import os
import subprocess
import sys
import tempfile
import time
import warnings
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd
from helpers import realism
from timing import Row

import massmap
from massmap import Plane, Request, ShearMap, Sphere, simulate
from massmap.core.redshifts import distribution
from massmap.cosmology.model import DEFAULT
from massmap.cosmology.theory import LENS_REDSHIFTS, MULTIPOLES
from massmap.simulate.matter import Matter
from massmap.simulate.shells import binned_convergence, whole_sphere

DATA = Path(os.environ.get("MASSMAP_DATA", "../shared/data"))
TAKAHASHI = "Om0=0.279,Ob0=0.046,H0=70,ns=0.97,sigma8=0.82"


def _des_bins() -> list[np.ndarray]:
    paths = (DATA / f"des/desy3_nz_metacal_bin{number}.txt" for number in range(1, 5))
    return [distribution(*np.loadtxt(path).T[:2]) for path in paths]


def halfdome() -> Iterator[Row]:
    for skies, count in (("haloes", 200), ("lognormal", 30)):
        offsets, scatter = realism.against_halfdome(DATA, count, 1024, skies)
        worst = ", ".join(f"{name} {np.abs(each).max():.2f}" for name, each in offsets.items())
        bands = f"a band's scatter over theirs: {scatter.min():.2f} to {scatter.max():.2f}"
        yield f"{count} skies ({skies}): the worst bin, in one patch's scatter", worst, bands


def sky_spectra() -> Iterator[Row]:
    """From an eighth of the Nyquist frequency to a half. Lower bands have too few modes to tell."""
    narrow = realism.bins_at(0.3, 0.5, 0.8, 1.5, width=0.07)
    for geometry, count in ((Plane((256, 256), 2), 300), (Sphere(128), 30)):
        edges = np.pi / geometry.pixel_area**0.5 * np.geomspace(1 / 8, 1 / 2, 5)
        for name, nz in (("DES's four bins", _des_bins()), ("four narrow bins", narrow)):
            ratio = realism.over_ccl(geometry, nz, count, edges)
            found = f"{ratio.min():.3f} to {ratio.max():.3f}"
            yield f"All the spectra of {name} over CCL's, on a {geometry}", found, f"{count} skies"
    plane, nz, edges = Plane((256, 256), 1), _des_bins(), np.geomspace(340, 5400, 7)
    without = realism.over_ccl(plane, nz, 200, edges)
    for log_mc in (13.5, 15):
        ratio = realism.over_ccl(plane, nz, 200, edges, log_mc=log_mc) / without
        found = f"{ratio.min():.3f} to {ratio.max():.3f}"
        yield f"The power with log_Mc = {log_mc} over that without, against CCL's", found, ""


def takahashi() -> Iterator[Row]:
    """Each footprint of the ray-traced sky is taken as the data, with noise for 30 an arcmin²."""
    sphere = Sphere(128)
    seen = simulate.cap(sphere, 0, 1500) > 0
    variance = np.where(seen, 0.26**2 / 30 / sphere.pixel_size**2, np.inf)
    with tempfile.TemporaryDirectory() as name, warnings.catch_warnings(action="ignore"):
        folder = Path(name)
        ShearMap(0j * seen, variance, sphere).realisation(0).write(folder / "shear.fits")
        survey = Request(input=folder / "shear.fits", source_redshift=0.508, cosmology=TAKAHASHI)
        chosen = survey.but(method="kaiser_squires", scales=2, snr_bins=(-2, 4, 3))
        data = massmap.map_statistics(chosen.but(simulations=DATA / "takahashi"), folder / "data")
        for skies in ("haloes", "lognormal"):
            ranges = {"Omega_m": (0.15, 0.45), "sigma8": (0.55, 1.15)}
            suite = massmap.simulate_suite(
                survey.but(count=200, vary=ranges, skies=skies), folder / skies
            )
            mocks = massmap.map_statistics(chosen.but(simulations=suite), folder / f"of_{skies}")
            emulator = massmap.emulate(mocks.simulated, mocks.parameters, mocks.parameter_names)
            count = len(data.files)
            whole = massmap.infer(data.simulated.mean(axis=0), emulator, count)
            each = pd.DataFrame([massmap.infer(v, emulator).samples.mean() for v in data.simulated])
            mean, std = whole.samples.mean(), whole.samples.std()
            yield (
                f"The mean of {count} footprints of 1,500 deg², against 200 skies ({skies})",
                f"Ωm = {mean.Omega_m:.3f} ± {std.Omega_m:.3f}, S8 = {mean.S8:.3f} ± {std.S8:.3f}",
                f"truly 0.279 and 0.791; p = {whole.p_value:.2g}; one at a time, "
                f"{each.Omega_m.mean():.3f} and {each.S8.mean():.3f}",
            )


def beside_glass() -> Iterator[Row]:
    """GLASS_PYTHON names a Python that has GLASS. Both get every multipole that the pixels hold."""
    nside, nz, rng = 512, _des_bins(), np.random.default_rng(0)
    binned_convergence(whole_sphere(nside), nz, DEFAULT, rng)
    start = time.process_time()
    binned_convergence(whole_sphere(nside), nz, DEFAULT.but(Om0=0.29), rng)
    ours, job = time.process_time() - start, "A sky in DES's four bins at nside 512, CCL included"
    if not (python := os.environ.get("GLASS_PYTHON")):
        yield job, f"{ours:.1f} s", "set GLASS_PYTHON to time GLASS"
        return
    matter, ell = Matter.of(DEFAULT), np.arange(3 * nside)
    shells = np.array_split(np.flatnonzero(LENS_REDSHIFTS > 0.05), 15)
    spectra = [matter.power[each].sum(axis=0) / matter.full[each].sum() ** 2 for each in shells]
    with tempfile.TemporaryDirectory() as folder:
        path, script = Path(folder, "cl.npy"), Path(__file__).with_name("run_glass.py")
        np.save(path, [np.interp(ell, MULTIPOLES, cl) * (ell > 0) for cl in spectra])
        theirs = float(
            subprocess.check_output([python, script, path, str(nside)], stderr=sys.stderr)
        )
    yield job, f"{ours:.1f} s", f"GLASS's 15 lognormal shells: {theirs:.1f} s"
