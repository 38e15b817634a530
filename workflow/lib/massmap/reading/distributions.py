"""The n(z) of a survey and of each of its bins, as its record holds them."""

from collections.abc import Sequence

import numpy as np

from massmap.cosmology.distances import REDSHIFTS
from massmap.errors import MassmapError
from massmap.io.redshifts import read_distributions
from massmap.reading.galaxies import CatalogueFiles
from massmap.reading.grouping import Bins
from massmap.redshifts import distribution
from massmap.support.arrays import Array

Stored = list[list[float]]
"""The whole survey's n(z), then each bin's. Each sums to one, and has no trailing zeros."""


def _given(paths: tuple[str, ...], bins: int) -> list[Array]:
    given, wanted = read_distributions(paths), max(bins, 1)
    if len(given) != wanted:
        raise MassmapError(
            f"--nz gives {len(given)} distributions, but the survey has {wanted} "
            f"{'bin' if wanted == 1 else 'bins'}. Give one for each, in the bins' order."
        )
    return given


def _stored(distributions: list[Array]) -> Stored:
    if not all(nz.any() for nz in distributions):
        return []
    shares = (np.trim_zeros(distribution(REDSHIFTS, nz), "b") for nz in distributions)
    return [[float(f"{value:.4g}") for value in share] for share in shares]


def of_catalogue(files: CatalogueFiles, bins: Bins, paths: tuple[str, ...]) -> Stored:
    """From the files `paths`, or else from the galaxies' own redshifts, after a whole pass."""
    if not paths:
        by_group = files.redshift_weights
        of_bins = [by_group[groups].sum(axis=0) for groups in bins.values()]
        return _stored([by_group.sum(axis=0), *of_bins])
    scan = files.scan
    given = _given(paths, len(scan.bins))
    by_name = dict(zip(scan.bins, given, strict=False))
    weights = [scan.counts[groups].sum() for groups in scan.bins.values()] or [1]
    return _stored([np.average(given, axis=0, weights=weights), *(by_name[name] for name in bins)])


def of_binned_shear(paths: tuple[str, ...], weights: Sequence[float]) -> Stored:
    """From the files `paths`, for shear whose bins, if it has any, have these total weights."""
    given = _given(paths, len(weights))
    return _stored([np.average(given, axis=0, weights=weights or [1]), *given[: len(weights)]])
