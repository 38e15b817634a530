"""Whether the stated chances are true: false alarms, the B-mode test, and 68% intervals."""

import tempfile
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from helpers import lenses
from helpers.calibration import noise_field
from timing import Row

import massmap
from massmap import Request

DRAWS = 200


def covered(path: Path, seed: int, column: str) -> float:
    """1 if a halo's interval for "m200" or "z" holds the truth, 0 if not, and NaN with none."""
    rng = np.random.default_rng([seed, 2])
    truth = {"m200": 10 ** rng.uniform(14.6, 15.3), "z": 0.3}
    if column == "z":
        truth = {"m200": rng.uniform(1e15, 2e15), "z": rng.uniform(0.2, 0.6)}
    offset = lenses.scattered(rng, 24, 30)
    z = lenses.redshifts(rng, offset.size)
    g = lenses.reduced_shear(offset, z, [(0, truth["m200"], 4, truth["z"])])
    lenses.write(path, rng, offset, g, z=z)
    known = {"lens_redshift": truth["z"]} if column == "m200" else {}
    request = Request(
        input=path, convention="west", concentration=4, threads=1, structure=False
    ).but(**known)
    table = massmap.find_clusters(request)
    if not len(table) or np.isnan((row := table.iloc[0]).get(column, np.nan)):
        return np.nan
    return float(row[f"{column}_low"] <= truth[column] <= row[f"{column}_high"])


def _drawn(draw: Callable[[Path, int], Any], seed: int) -> Any:
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings(action="ignore"):
        return draw(Path(folder, "galaxies.fits"), seed)


def calibration() -> Iterator[Row]:
    with ProcessPoolExecutor(2) as pool:
        rows, p = np.array(list(pool.map(partial(_drawn, noise_field), range(DRAWS)))).T
        yield f"Rows a field, on {DRAWS} fields of noise", f"{rows.mean():.3f}", "0.1 is stated"
        yield "… with the B mode at p ≤ 0.05", f"{np.mean(p <= 0.05):.1%}", "5% is stated"
        for column in ("m200", "z"):
            draw = partial(_drawn, partial(covered, column=column))
            held = np.array(list(pool.map(draw, range(DRAWS))))
            given = f"given for {np.isfinite(held).sum()} of {DRAWS} haloes"
            yield f"The 68% interval of {column} holds the truth", f"{np.nanmean(held):.1%}", given
