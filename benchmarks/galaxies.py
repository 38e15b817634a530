"""Catalogues: binning, GLIMPSE, and the command line's start."""

import os
import subprocess
import sys
import tempfile
import time
import warnings
from collections.abc import Iterator
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import Any
from unittest.mock import patch

import numpy as np
import pyarrow
import pyarrow.parquet
from helpers import lenses
from helpers.coverage_of_masses import Trial, drawn
from lenspack.utils import bin2d
from timing import Row, afresh, peak_bytes, seconds

import massmap
from massmap.geometry.footprint import Footprint
from massmap.io.products import write_columns
from massmap.reading.cells import CellSums
from massmap.reading.census import Census
from massmap.support.arrays import Array
from massmap.survey import read as steps_read
from pipeline.datasets import cosmos_data
from pipeline.datasets.manifest import read_manifest

ROWS = 50_000_000
_PLANE = massmap.Plane((512, 512), 1.0, (30.0, 0.0))


def _columns(rows: int) -> dict[str, Array]:
    rng = np.random.default_rng(0)
    ranges = {"ra": (26, 8), "dec": (-4, 8), "e1": (-0.5, 1), "e2": (-0.5, 1), "weight": (0.5, 1)}
    return {name: low + span * rng.random(rows, np.float32) for name, (low, span) in ranges.items()}


def _bin_file(path: Path, options: dict[str, Any]) -> tuple[float, int]:
    """All that `massmap bin` does: two passes over the file, and the weighing of signs."""
    warnings.simplefilter("ignore", massmap.MassmapWarning)  # random shapes confirm no convention
    request = massmap.Request(input=path, pixel=1, convention="west", **options)
    return seconds(partial(massmap.read_survey, request)), peak_bytes()


def _share_of_checks(path: Path) -> float:
    """The time that binning a file spends in its checks, over the rest of its time."""
    spent = []

    def timed(function: Any) -> Any:
        def call(*arguments: Any) -> Any:
            start = time.perf_counter()
            result = function(*arguments)
            spent.append(time.perf_counter() - start)
            return result

        return call

    owners = {Census: ("add",), CellSums: ("add",), steps_read: ("run_checks",)}
    with ExitStack() as patches:
        for owner, names in owners.items():
            for name in names:
                patches.enter_context(patch.object(owner, name, timed(getattr(owner, name))))
        total = _bin_file(path, {})[0]
    return sum(spent) / (total - sum(spent))


def _bin_arrays(columns: dict[str, Array]) -> None:
    ra, dec, e1, e2, weight = columns.values()
    massmap.bin_catalogue(
        massmap.Catalogue(ra, dec, e1, e2, weight=weight, convention="west"), _PLANE
    )


def binning() -> Iterator[Row]:
    columns = _columns(ROWS)
    _bin_arrays(_columns(100))
    ra, dec, e1, e2, weight = columns.values()
    ours = seconds(partial(_bin_arrays, columns))
    theirs = seconds(partial(bin2d, ra, dec, v=(e1, e2), w=weight, npix=512))
    beside = f"lenspack: {theirs:.1f} s, {theirs / ours:.1f} times as long"
    yield "Binning 5 × 10⁷ rows in memory", f"{ours:.1f} s", beside
    for kind in ("FITS", "Parquet"):
        results, checks = [], 0.0
        for rows in (ROWS // 5, ROWS):
            with tempfile.TemporaryDirectory() as folder:
                path, part = Path(folder, "table"), {k: v[:rows] for k, v in columns.items()}
                if kind == "FITS":
                    write_columns(part, path)
                else:
                    pyarrow.parquet.write_table(pyarrow.table(part), path, use_dictionary=False)
                results.append(afresh(_bin_file, path, {}))
                if rows == ROWS:
                    checks = afresh(_share_of_checks, path)
        times, memory = " / ".join(f"{t:.1f}" for t, _ in results), max(m for _, m in results)
        yield (
            f"Binning 1 / 5 × 10⁷ rows of {kind}",
            f"{times} s",
            f"peak {memory / 1e9:.2f} GB; the checks add {checks:.0%}",
        )
    with tempfile.TemporaryDirectory() as folder:
        names = "RAJ2000", "DECJ2000", "e1", "e2", "weight"
        for n in range(100):
            part = {new: v[n::100] for new, v in zip(names, columns.values(), strict=True)}
            part["TOMOBIN"] = np.arange(ROWS // 100, dtype=np.int16) % 7
            write_columns(part, Path(folder, f"{n}.fits"))
        options = {"survey": "kids-legacy", "where": "hypot(e1, e2) < 0.65"}
        elapsed, memory = afresh(_bin_file, Path(folder), options)
    yield (
        "… in 100 files, with a preset and a cut",
        f"{elapsed:.1f} s",
        f"peak {memory / 1e9:.2f} GB",
    )


def _glimpse() -> tuple[str, float, int]:
    files = {e.role: e.local for e in read_manifest() if e.dataset == "cosmos" and e.local}
    galaxies = (cosmos_data.read(files) if files else cosmos_data.stand_in()).galaxies
    plane = Footprint.of(galaxies.ra, galaxies.dec).plane(0.5)
    elapsed = seconds(partial(massmap.glimpse, galaxies, plane))
    return "COSMOS" if files else "COSMOS's stand-in", elapsed, peak_bytes()


def glimpse() -> Iterator[Row]:
    name, elapsed, memory = afresh(_glimpse)
    yield f"GLIMPSE on all of {name}", f"{elapsed:.0f} s", f"peak {memory / 1e9:.2f} GB"


def start() -> Iterator[Row]:
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)}

    def timed(*arguments: object) -> str:
        command = [sys.executable, "-m", "massmap", *map(str, arguments)]
        run = partial(subprocess.run, command, env=environment, check=True, capture_output=True)
        return f"{np.median([seconds(run) for _ in range(7)]):.2f} s"

    yield "`massmap --help`", timed("--help"), ""
    with tempfile.TemporaryDirectory() as folder:
        tiny = _columns(2000)
        write_columns(
            tiny | {n: tiny[n] / 50 for n in ("ra", "dec")}, path := Path(folder, "a.fits")
        )
        flags = "--convention", "west", "-o", Path(folder, "map.fits"), "--overwrite"
        elapsed = timed("reconstruct", path, *flags)
    yield "`massmap reconstruct` on 2,000 galaxies", elapsed, ""


def one_fit() -> Iterator[Row]:
    """Beside CLMM with curve_fit: on ΔΣ in 10 rings, and on each galaxy's reduced shear."""
    import clmm
    from scipy.optimize import curve_fit

    warnings.simplefilter("ignore")
    catalogue = drawn(Trial(1e15, 0.3), 0)
    columns = catalogue.columns
    cosmology = clmm.Cosmology(H0=70, Omega_dm0=0.255, Omega_b0=0.045, Omega_k0=0)

    def with_tangential_shapes() -> Any:
        table = clmm.GCData(
            [columns["ra"], columns["dec"], columns["e1"], -columns["e2"], columns["redshift"]],
            names=["ra", "dec", "e1", "e2", "z"],
        )
        table = table[table["z"] > 0.35]
        table["id"] = np.arange(len(table))
        cluster = clmm.GalaxyCluster("a", *lenses.CENTRE, 0.3, table)
        cluster.compute_tangential_and_cross_components(is_deltasigma=True, cosmo=cosmology)
        return cluster

    def by_galaxy() -> float:
        table = with_tangential_shapes().galcat
        radius = np.array(table["theta"]) * cosmology.eval_da(0.3)
        rows = (radius > 0.15) & (radius < 3)
        z, tangential = np.array(table["z"])[rows], np.array(table["et"] / table["sigma_c"])[rows]

        def model(radius: Array, log_mass: float) -> Array:
            return clmm.compute_reduced_tangential_shear(
                radius, 10**log_mass, 3.3, 0.3, z, cosmology, massdef="critical"
            )

        return 10 ** curve_fit(model, radius[rows], tangential, [14.5])[0][0]

    def in_rings() -> float:
        cluster = with_tangential_shapes()
        cluster.compute_galaxy_weights(is_deltasigma=True, cosmo=cosmology)
        rings = np.geomspace(0.15, 3, 11)
        profile = cluster.make_radial_profile("Mpc", rings, cosmo=cosmology, use_weights=True)

        def model(radius: Array, log_mass: float) -> Array:
            return clmm.compute_excess_surface_density(
                radius, 10**log_mass, 3.3, 0.3, cosmology, massdef="critical"
            )

        data = (np.array(profile[name]) for name in ("radius", "gt"))
        return 10 ** curve_fit(model, *data, [14.5], np.array(profile["gt_err"]))[0][0]

    def ours() -> float:
        # A new catalogue, so that its checks are timed too.
        return massmap.fit_nfw(catalogue.select(slice(None)), lenses.CENTRE, 0.3).m200

    fits = ours, by_galaxy, in_rings
    masses = [f"{fit() / 1e14:.1f} × 10¹⁴ M☉" for fit in fits]
    times = 1000 * np.median([list(map(seconds, fits)) for _ in range(15)], axis=0)
    yield f"`fit_nfw` on {len(catalogue):,} galaxies", f"{times[0]:.0f} ms, for {masses[0]}", ""
    for index, name in ((1, "the same galaxies' reduced shear"), (2, "ΔΣ in ten rings")):
        ratio = f"{times[index] / times[0]:.1f} times as long"
        yield f"… CLMM, on {name}", "", f"{times[index]:.0f} ms, {ratio}, for {masses[index]}"
