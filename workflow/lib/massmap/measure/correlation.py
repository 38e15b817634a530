"""Pearson's correlation between a mass map and any other map of the same sky."""

import math
import os
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from massmap.core.errors import MassmapError, check_positive, warn
from massmap.core.maps import MassMap, blanks_as_nan
from massmap.core.masks import fill_mask
from massmap.core.partial_maps import held_whole
from massmap.geometry.base import Geometry
from massmap.geometry.grids import geometry_for
from massmap.io.products import read_any_map
from massmap.reading.options import SkyMapOptions
from massmap.reading.other_maps import SkyMap, masking_of, read_sky_maps
from massmap.support.arrays import Array, ratio
from massmap.support.options import chosen_in
from massmap.support.units import in_unit

if TYPE_CHECKING:
    import pandas as pd

_FEWEST_PIXELS = 100
"""The overlap must hold this many pixels of the coarser map. With fewer, r has no Gaussian
error."""
_WIDEST_SMOOTHING = 1 / 16
"""The widest smoothing, as a share of the overlap's width. A wider Gaussian leaves too few
independent patches."""
_FEWEST_PAIRS = 0.2
"""A separation needs this share of the pairs that no separation has. Where a mask has fewer, a
correlation function is mostly noise."""
_MOST_SAMPLES = 4
"""A finer map is averaged over at most this many points along each side of a pixel."""


def centred(values: Array, mask: Array) -> Array:
    """A map less its mean within a mask, and zero outside it."""
    return np.where(mask, values - values[mask].mean(dtype=float), 0)


def pearson(first: Array, second: Array, mask: Array) -> float:
    """The correlation coefficient of two maps, within a mask."""
    first, second = centred(first, mask), centred(second, mask)
    return float(ratio(np.sum(first * second), np.sqrt(np.sum(first**2) * np.sum(second**2))))


def resampled(sky_map: SkyMap, geometry: Geometry, mask: Array) -> Array:
    """A map's mean in each pixel of a mask; NaN elsewhere, and where it has no values."""
    ra, dec = geometry.sky(np.flatnonzero(mask))
    samples = min(math.ceil(geometry.pixel_size / sky_map.pixel - 0.1), _MOST_SAMPLES)
    steps = ((np.arange(max(samples, 1)) + 0.5) / max(samples, 1) - 0.5) * geometry.pixel_size / 60
    total, count = np.zeros((2, ra.size))
    for east in steps:
        for north in steps:
            values = sky_map.at(ra + east / np.cos(np.radians(dec)), np.clip(dec + north, -90, 90))
            known = np.isfinite(values)
            total[known] += values[known]
            count += known
    result = np.full(mask.shape, np.nan)
    result[mask] = np.where(2 * count >= steps.size**2, ratio(total, count), np.nan)
    return result


def _on_the_pixels_of(mass: MassMap, field: Array, other: Any) -> tuple[Array, float]:
    """The other map on the mass map's pixels, and the size of its own in those."""
    geometry, own = mass.geometry, None
    if isinstance(other, MassMap):
        other = held_whole(other)
        other, own = (
            np.where(fill_mask(other.geometry, other.mask), other.e, np.nan),
            other.geometry,
        )
    if not isinstance(other, SkyMap):
        other = blanks_as_nan(other)
        if other.shape == field.shape and (own in (None, geometry) or not geometry.is_on_the_sky):
            return other, 1
        own = geometry_for(other.shape, own)
    if not (geometry.is_on_the_sky and (own is None or own.is_on_the_sky)):
        raise MassmapError(
            "One of the maps has no place on the sky. Give maps with a WCS, or on the same pixels."
        )
    sky_map = SkyMap.of(other, own) if own else other
    return resampled(sky_map, geometry, field), max(sky_map.pixel / geometry.pixel_size, 1)


def _smoothed(values: Array, geometry: Geometry, mask: Array, sigma: float, cover: Array) -> Array:
    """A map that is smoothed within a mask, less its mean, with unit norm."""
    values = centred(values, mask)
    values = ratio(values, np.abs(values).max()).astype(geometry.real)
    smooth = centred(ratio(geometry.smooth(values, sigma, "constant"), mask * cover), mask)
    return smooth / (np.linalg.norm(smooth) or 1)


def _power(values: Array, geometry: Geometry) -> Array:
    """A map's power on each mode, averaged over rings."""
    modes = geometry.to_modes(geometry.embed(values.astype(geometry.real)))
    return geometry.ring_power(modes)[0][np.rint(geometry.rings).astype(int)]


def _share_of_pairs(geometry: Geometry, mask: Array) -> Array:
    """At each separation, the share of the pairs of pixels that lie within the mask."""
    seen = []

    def kept(correlation: Array) -> Array:
        seen.append(correlation)
        return correlation

    geometry.remap_correlation(_power(mask, geometry), kept)
    own = mask.sum() / math.prod(geometry.grid)
    return np.maximum(seen[0], _FEWEST_PAIRS * own)


def correlations(
    maps: Sequence[Array], other: Array, geometry: Geometry, mask: Array, sigma: float
) -> list[tuple[float, float]]:
    """Each map's r with another, after smoothing by `sigma` pixels, and the scatter of chance.

    That scatter follows from the two maps' own correlation functions (Clifford et al. 1989), so it
    holds their cosmic variance.
    """
    cover = geometry.smooth(mask.astype(geometry.real), sigma, "constant")
    second, pairs = _smoothed(other, geometry, mask, sigma, cover), _share_of_pairs(geometry, mask)
    unmasked = geometry.remap_correlation(_power(second, geometry), lambda xi: xi / pairs)
    found = []
    for values in maps:
        first = _smoothed(values, geometry, mask, sigma, cover)
        variance = math.prod(geometry.grid) * geometry.variance(_power(first, geometry) * unmasked)
        found.append((pearson(first, second, mask), math.sqrt(max(variance, 0))))
    return found


def correlate(
    mass: MassMap | str | os.PathLike[str],
    other: Any,
    scales: Any = None,
    *,
    map_columns: str | None = None,
    map_frame: str | None = None,
    map_mask: str | os.PathLike[str] | None = None,
    masked_value: float | str | None = None,
) -> "pd.DataFrame":
    """Correlate the E and B maps with another map of the same sky, such as a CMB-lensing map.

    Parameters
    ----------
    mass
        A convergence map, or its file.
    other
        A file of any form of sky map; a `MassMap`; or an array on the same pixels or
        on HEALPix's. NaN marks where it has no data.
    scales
        The σ of each Gaussian smoothing, in arcmin or as quantities. By default they double, from
        the larger pixel to a sixteenth of the overlap's width.
    map_columns
        The column or HDU to take from a file of several maps. By default κ, or the first.
    map_frame
        "equatorial", "galactic" or "ecliptic", for a HEALPix file that names none.
    map_mask
        The file of a mask, which is 0.5 or more where the other map has data.
    masked_value
        What the file's masked pixels hold, or "none". By default 0, −1 or −9999, if it shows one.

    Returns
    -------
    pandas.DataFrame
        For each `scale_arcmin`, Pearson's `r_e` and `r_b`. `r_e_error` and `r_b_error` are the
        scatter that unrelated skies with these spectra would give.
    """
    name = os.fspath(other) if isinstance(other, str | os.PathLike) else "the other map"
    options = SkyMapOptions(
        map_columns=(map_columns,) if map_columns else (),
        map_frame=map_frame,
        map_mask=os.fspath(map_mask) if map_mask else None,
        masked_value=masked_value,
    )
    if not isinstance(mass, MassMap):
        mass = read_any_map(mass, masking_of(mass, options.masked_value))
    if isinstance(other, str | os.PathLike):
        other = next(iter(read_sky_maps([other], options).values()))
    elif chosen_in(options):
        raise MassmapError(f"{min(chosen_in(options))} applies to a file. Leave it out.")
    return correlation_table(mass, other, name, scales)


def correlation_table(mass: MassMap, other: Any, name: str, scales: Any) -> "pd.DataFrame":
    """What `correlate` does, once any file is read."""
    import pandas as pd

    if isinstance(other, SkyMap) and other.assumed:
        warn(other.assumed, about="frame")
    mass = held_whole(mass)
    geometry = mass.geometry
    field = fill_mask(geometry, mass.mask)
    values, coarser = _on_the_pixels_of(mass, field, other)
    mask = field & np.isfinite(values)
    if mask.sum() < _FEWEST_PIXELS * coarser**2:
        extent = (
            f"overlap in only {mask.sum() / coarser**2:.0f} pixels"
            if mask.any()
            else "do not overlap"
        )
        raise MassmapError(
            f"The mass map and {name} {extent}, and it takes {_FEWEST_PIXELS} pixels of the "
            "coarser. Check that they are of the same field, and their coordinate systems."
        )
    if not np.ptp(values[mask]):
        raise MassmapError(
            f"Over the mass map, {name} has one value. Give a map that varies there."
        )

    pixel = geometry.pixel_size if getattr(geometry, "pixel_arcmin", 1) else 1
    if scales is None:
        widest = max(_WIDEST_SMOOTHING * math.sqrt(mask.sum()) / coarser, 1)
        scales = coarser * pixel * 2 ** np.arange(math.floor(math.log2(widest)) + 1)
    rows = []
    for scale in np.atleast_1d(in_unit("scales", scales, "arcmin")).tolist():
        check_positive("Each scale", scale)
        e, b = correlations([mass.e, mass.b], values, geometry, mask, scale / pixel)
        rows.append((scale, *e, *b))
    return pd.DataFrame(rows, columns=["scale_arcmin", "r_e", "r_e_error", "r_b", "r_b_error"])
