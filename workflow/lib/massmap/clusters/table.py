"""The list of clusters: detections, weighed, and set against the noise of the whole survey."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from massmap.clusters import masses as weighing
from massmap.clusters.masses import Sources
from massmap.clusters.matched_filter import Tail
from massmap.clusters.search import Peak

Row = dict[str, Any]
COLUMNS = ["ra", "dec", "snr", "scale_arcmin", "expected_false"]
MASS, REDSHIFT = ["m200", "m200_low", "m200_high"], ["z", "z_low", "z_high"]


def described(
    peaks: list[Peak], sources: Sources, lens_redshift: float | None, concentration: float | None
) -> list[Row]:
    """A row for each, with its profile and, where they can be had, its redshift and mass."""
    rows: list[Row] = [
        {"ra": p.ra, "dec": p.dec, "snr": p.snr, "scale_arcmin": p.scale} for p in peaks
    ]
    if lens_redshift and peaks:
        fits = weighing.masses(peaks, [lens_redshift] * len(peaks), sources, concentration)
        for row, mass in zip(rows, fits, strict=True):
            row |= dict(zip(MASS, mass, strict=True))
    elif sources.has_distances:
        found = [
            weighing.lens_redshift(p, [q for q in peaks if q is not p], sources) for p in peaks
        ]
        for index, (row, z) in enumerate(zip(rows, found, strict=True)):
            if z:  # a neighbour of unknown redshift is taken at this one's
                redshifts = [max((other or z)[0], 0.05) for other in found]
                mass = weighing.mass_allowing_for(
                    z, index, peaks, redshifts, sources, concentration
                )
                row |= dict(zip(REDSHIFT + MASS, (*z, *mass), strict=True))
    models = [
        (row["m200"], lens_redshift or max(row["z"], 0.05)) if "m200" in row else None
        for row in rows
    ]
    for row, peak in zip(rows, peaks, strict=True):
        row["profile"] = weighing.profile(peak, peaks, models, sources, concentration)
    return rows


def tabulated(
    rows: Iterable[Row], heights: Iterable[float], copies: int, most_false: float, extra: list[str]
) -> pd.DataFrame:
    """The strongest first. `extra` columns are there even if empty; `attrs` holds the profiles."""
    tail = Tail.of(np.fromiter(heights, float), copies)
    rated = (row | {"expected_false": float(tail.expected(row["snr"]))} for row in rows)
    kept = sorted((r for r in rated if r["expected_false"] <= most_false), key=lambda r: -r["snr"])
    further = [name for name in MASS + REDSHIFT if name in extra or any(name in r for r in kept)]
    table = pd.DataFrame(kept, columns=COLUMNS + further, dtype=float)
    table.attrs["profiles"] = [row["profile"] for row in kept]
    return table
