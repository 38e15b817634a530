"""A score that needs no truth: how well a map of some galaxies predicts the shear of the rest."""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from massmap.core.binning import Binner
from massmap.core.catalogue import Catalogue, concatenated
from massmap.core.errors import MassmapError
from massmap.core.maps import MassMap, ShearMap
from massmap.core.messages import Message
from massmap.geometry.base import Geometry
from massmap.geometry.plane import Plane
from massmap.geometry.projection import unit_vectors
from massmap.geometry.sphere import Sphere
from massmap.reading.copies import mix
from massmap.support.arrays import ARCMIN, Array

if TYPE_CHECKING:
    import pandas as pd

REFERENCE = "wiener"
MOST_FOLDS = 20
NEAR_COPY = 1.0
"""Rows that are closer than this, in arcsec, may be one galaxy measured twice, and so share their
noise."""
_BLOCKS = 64
"""The number of blocks of sky. Their scatter gives an error to a tenth, and each is still far wider
than a cluster."""


def _fold_hashes(ra: Array, dec: Array, seed: int) -> Array:
    """A random number for each galaxy, from its position and not its row. Near copies share one."""
    hashes = np.full(ra.size, seed % 2**63 + 1, np.uint64)
    for values in (ra, dec, ra):
        mix(values.view(np.uint64), hashes)
    tree = KDTree(unit_vectors(ra, dec), balanced_tree=False, compact_nodes=False)
    pairs = tree.query_pairs(NEAR_COPY * ARCMIN / 60, output_type="ndarray")
    links = coo_array((np.ones(len(pairs), bool), tuple(pairs.T)), shape=(ra.size, ra.size))
    count, group = connected_components(links, directed=False)
    shared = np.zeros(count, np.uint64)
    np.add.at(shared, group, hashes)
    return shared[group]


class Folds:
    """A catalogue's galaxies, to be split at random into folds on a grid."""

    def __init__(self, geometry: Geometry, count: int, seed: int = 0) -> None:
        if not 2 <= count <= MOST_FOLDS:
            raise MassmapError(
                Message(
                    "{--folds} is {count}. It takes 2 to {most_folds}.",
                    count=count,
                    most_folds=MOST_FOLDS,
                )
            )
        self._geometry, self._count, self._seed = geometry, count, seed
        self._chunks: list[Catalogue] = []

    def add(self, galaxies: Catalogue) -> None:
        """Add a chunk."""
        shapes = galaxies.ra, galaxies.dec, galaxies.e1, galaxies.e2
        self._chunks.append(Catalogue(*shapes, weight=galaxies.weights, convention="east"))

    def splits(
        self, convention: str, shape_noise: float | None = None
    ) -> list[tuple[ShearMap, ShearMap]]:
        """For each fold: the shear of all the other galaxies, and its own."""
        galaxies = concatenated(self._chunks)
        hashes = _fold_hashes(galaxies.ra, galaxies.dec, self._seed)
        fold = (hashes >> np.uint64(32)) % np.uint64(self._count)
        whole, *folds = (Binner(self._geometry) for _ in range(1 + self._count))
        whole.add(galaxies, [(each, fold == n) for n, each in enumerate(folds)])
        pairs = []
        for held_out in folds:
            rest = Binner(self._geometry)
            for other in (other for other in folds if other is not held_out):
                for total, part in zip(rest.arrays, other.arrays, strict=True):
                    total += part
            first, second = (
                each.shear(convention, shape_noise, whole.moments) for each in (rest, held_out)
            )
            pairs.append((first, second))
        return pairs


def blocks_of(geometry: Geometry, region: Array) -> Array:
    """For each pixel of a region, its block of sky. The blocks hold like numbers of pixels."""
    if isinstance(geometry, Plane):
        first, second = np.nonzero(region)
    else:
        assert isinstance(geometry, Sphere)
        second, first = geometry.sky(np.flatnonzero(region))
    side, blocks = math.isqrt(_BLOCKS), np.zeros(first.size, int)
    for strip, rows in enumerate(np.array_split(np.argsort(first, kind="stable"), side)):
        ordered = rows[np.argsort(second[rows], kind="stable")]
        blocks[ordered] = side * strip + side * np.arange(rows.size) // max(rows.size, 1)
    return blocks


def block_gains(
    splits: Sequence[tuple[ShearMap, ShearMap]],
    mapped: Callable[[ShearMap], MassMap],
    region: Array | None = None,
) -> Array:
    """Σ (|γ|² − |γ − Aκ|²)/v over the folds that were left out, in each block of a region."""
    first, second = splits[0]
    seen = first.mask | second.mask
    region = seen if region is None else region & seen
    gain = np.zeros(region.shape)
    for rest, held_out in splits:
        kappa = mapped(rest).e
        predicted = rest.geometry.shear_of(kappa - np.median(kappa[rest.mask]))
        gain += (predicted.conj() * (2 * held_out.gamma - predicted)).real / held_out.variance
    return np.bincount(blocks_of(first.geometry, region), gain[region], _BLOCKS)


def scores_of(gains: Mapping[str, Array], reference: Array) -> "pd.DataFrame":
    """A row a method: its gain and its lead over Wiener's, with errors from the blocks' scatter."""
    import pandas as pd  # slow to load, and a tile's job needs no table

    rows = []
    for method, blocks in gains.items():
        sums = [
            (each.sum(), each.std(ddof=1) * each.size**0.5) for each in (blocks, blocks - reference)
        ]
        rows.append((method, *sums[0], *sums[1]))
    return pd.DataFrame(rows, columns=["method", "gain", "gain_error", "lead", "lead_error"])
