"""The tracers and random points of each tile, as they wait on disk."""

import json
from collections import Counter
from pathlib import Path

import numpy as np

from massmap.core.tracers import Tracers
from massmap.support.arrays import Array
from massmap.survey.plan import Plan


def tracer_folder(plan: Plan) -> Path:
    """The folder in which the tracers wait."""
    return plan.folder.parent / "tracers"


def append_tracers(chunk: Tracers, plan: Plan, folder: Path) -> Counter[int]:
    """Add a chunk to the files of its tiles. Returns how many tracers each owns."""
    others = (
        np.ones_like(chunk.ra) if v is None else v
        for v in (chunk.redshift, chunk.weight, chunk.sample)
    )
    rows, owned = np.column_stack([chunk.ra, chunk.dec, *others]), Counter[int]()
    kind = "randoms" if chunk.redshift is None else "tracers"
    places = chunk.ra.astype(float), chunk.dec.astype(float)
    for owner, holders, index in plan.layout.held_alike(*places):
        for tile in set(holders) & set(plan.tiles):
            owned[tile] += index.size * (kind == "tracers" and tile == owner)
            with (folder / f"{tile}.{kind}").open("ab") as file:
                rows[index].tofile(file)
    return owned


def fullest_tile(plan: Plan) -> int:
    """The tile with the most tracers, which is cross-validated and shown in the report."""
    return int(json.loads((tracer_folder(plan) / "fullest.json").read_text()))


def tile_tracers(plan: Plan, tile: int, with_randoms: bool) -> Tracers:
    """Read the tracers that were set aside for a tile."""

    def columns(kind: str) -> Array:
        path = tracer_folder(plan) / f"{tile}.{kind}"
        return (np.fromfile(path, np.float32) if path.exists() else np.empty(0)).reshape(-1, 5).T

    (ra, dec, redshift, weight, sample), randoms = columns("tracers"), None
    if with_randoms:
        points = columns("randoms")
        randoms = Tracers(points[0], points[1], weight=points[3], sample=points[4])
    tracers = Tracers(ra, dec, redshift, weight, randoms, sample)
    return tracers.select(slice(0)) if randoms is not None and not len(randoms) else tracers
