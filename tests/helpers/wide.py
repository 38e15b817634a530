"""Whole analyses: two real fields, and simulated surveys in tiles."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from massmap import Plane
from massmap.cosmology.haloes import Distance, nfw, reduced
from massmap.geometry.projection import offsets
from massmap.io.products import write_columns
from massmap.support.arrays import Array


def write_fields(
    folder: Path,
    centres: Sequence[tuple[float, float]],
    side: float,
    lenses: int,
    density: float = 5.05,
    noise: float = 0.26,
) -> Array:
    """A file for each square field of `side` arcmin, with `lenses` clusters of 1.5 × 10¹⁵ M☉ at
    z = 0.25 and no other mass. Returns their RA and Dec, as rows."""
    rng, truth = np.random.default_rng(0), []
    radius, kappa_s = Distance.of(0.25).halo(1.5e15, 4)
    folder.mkdir(parents=True, exist_ok=True)
    for number, centre in enumerate(centres):
        to_sky = Plane((3, 3), 1, centre).projection.to_sky
        ra, dec = to_sky(*rng.uniform(-side / 2, side / 2, (2, round(density * side**2))))
        # Each lens is anywhere in the middle of a cell of its own.
        across = int(np.ceil(np.sqrt(lenses)))
        cells = np.array(np.divmod(rng.permutation(across**2)[:lenses], across))
        places = to_sky(*side * ((cells + rng.uniform(0.2, 0.8, cells.shape)) / across - 0.5))
        kappa, gamma = np.zeros(ra.size), np.zeros(ra.size, complex)
        for place in zip(*places, strict=True):
            offset, turn = offsets(ra, dec, place)
            own = nfw(offset, radius, 0.7 * kappa_s)
            kappa, gamma = kappa + own[0], gamma + own[1] / turn
            truth.append(place)
        e = reduced(kappa, gamma) + rng.normal(0, noise, (ra.size, 2)) @ [1, 1j]
        columns = {"ra": ra, "dec": dec, "e1": e.real.astype("f4"), "e2": -e.imag.astype("f4")}
        write_columns(columns, folder / f"field{number}.fits", simulated=True)
    return np.array(truth)


def matches(table: pd.DataFrame, truth: Array, arcmin: float = 3) -> Array:
    """Whether each row lies on each lens."""
    rows = table.ra.to_numpy(), table.dec.to_numpy()
    return np.array([np.abs(offsets(*rows, tuple(place))[0]) < arcmin for place in truth]).T
