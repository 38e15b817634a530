"""Tiles given the large scales that they cannot see, and blended into one HEALPix map."""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import lru_cache
from typing import Any

import numpy as np
from ducc0 import healpix

from massmap.geometry.projection import unit_vectors
from massmap.maps import MassMap
from massmap.masks import fill_mask
from massmap.support.arrays import ARCMIN, Array, ratio
from massmap.support.progress import track
from massmap.tiling.layout import Tiling

_HIGHEST_NSIDE = 8192
_SHIFTED = {"e": ("e", "gaussian", "low90", "high90"), "b": ("b",)}


def with_large_scales(mass: MassMap, whole: MassMap, tiling: Tiling, tile: int) -> MassMap:
    """A tile whose smoothed map is the sphere's."""
    plane = mass.geometry
    sigma = max(6 * tiling.size, 2 * whole.geometry.pixel_size) / tiling.pixel
    ra, dec = plane.sky(np.arange(mass.e.size))
    # A tile is least sure of itself at its own edge.
    trust = tiling.share(tile, unit_vectors(ra, dec))
    weight = mass.mask * (0.02 + trust.reshape(mass.e.shape))
    total, changes = plane.smooth(weight, sigma, "constant"), dict[str, Any]()
    for part, layers in _SHIFTED.items():
        coarse = whole.geometry.interpolator(getattr(whole, part))(ra, dec).reshape(mass.e.shape)
        gap = plane.smooth(weight * (coarse - getattr(mass, part)), sigma, "constant")
        shift = (gap / np.maximum(total, 1e-3 * total.max())).astype(mass.e.dtype)
        changes |= {n: getattr(mass, n) + shift for n in layers if getattr(mass, n) is not None}
    return replace(mass, **changes)


def fine_nside(tiling: Tiling) -> int:
    """With pixels about as small as the tiles'."""
    nside = math.sqrt(math.pi / 3) / (1.25 * tiling.pixel * ARCMIN)
    return min(2 ** math.ceil(math.log2(nside)), _HIGHEST_NSIDE)


def blended(
    tiling: Tiling, tiles: list[int], load: Callable[[int], MassMap]
) -> Iterator[tuple[Array, Array, dict[str, Array]]]:
    """For each tile: the RA, Dec and columns of the observed HEALPix pixels that it owns."""
    base = healpix.Healpix_Base(fine_nside(tiling), "RING")

    @lru_cache(12)
    def layers(tile: int) -> dict[str, Callable[[Array, Array], Array]]:
        mass = load(tile)
        named = {"KAPPA_E": mass.e, "KAPPA_B": mass.b, "RMS": mass.rms, "STD": mass.std}
        return {name: mass.geometry.interpolator(v) for name, v in named.items() if v is not None}

    for tile in track(tiles, "merging"):
        mass, (ra0, dec0) = load(tile), tiling.centre(tile)
        spans = base.query_disc(np.radians([90 - dec0, ra0]), math.radians(0.8 * tiling.size))
        index = np.concatenate([np.arange(*span) for span in spans])
        theta, ra = np.degrees(base.pix2ang(index)).T
        own = tiling.owner(ra, 90 - theta) == tile
        index, ra, dec = index[own], ra[own], 90 - theta[own]
        cell = mass.geometry.locate(ra, dec)[0]
        seen = fill_mask(mass.geometry, mass.mask).flat[cell]
        index, ra, dec, cell = index[seen], ra[seen], dec[seen], cell[seen]
        vectors, total = unit_vectors(ra, dec), np.zeros(index.size)
        sums = {name: np.zeros(index.size) for name in layers(tile)}
        for other in set(tiling.around(tile)) & set(tiles):
            share = tiling.share(other, vectors)
            if (rows := share > 0).any():
                total += share
                for name, at in layers(other).items():
                    sums[name][rows] += share[rows] * at(ra[rows], dec[rows])
        means = {name: ratio(values, total).astype("f4") for name, values in sums.items()}
        columns = {"PIXEL": index, "KAPPA_E": means["KAPPA_E"], "KAPPA_B": means["KAPPA_B"]}
        columns["MASK"] = mass.mask.flat[cell].astype("u1")
        yield ra, dec, columns | means
