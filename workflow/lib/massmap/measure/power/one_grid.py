"""The band powers of redshift bins that share one map."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from massmap.core.errors import MassmapError
from massmap.core.maps import ShearMap
from massmap.core.redshifts import distribution
from massmap.cosmology.model import Cosmology
from massmap.geometry.choose import check_one_grid
from massmap.measure.power.bands import Bands, Reach
from massmap.measure.power.estimate import estimated
from massmap.measure.power.result import BandPowers
from massmap.measure.power.sums import Field
from massmap.support.arrays import Array


def check_shears(shears: Sequence[Any]) -> None:
    """Refuse anything but binned shear on one grid, with no correlated noise."""
    if not shears or not all(isinstance(shear, ShearMap) for shear in shears):
        raise MassmapError(
            "band_powers takes a ShearMap, a list of them or a Survey. Make one with cat.bin()."
        )
    check_one_grid([shear.geometry for shear in shears])
    for shear in shears:
        if shear.noise_spectrum is not None:
            raise MassmapError(
                "Band powers subtract only the shape noise. Leave out noise_spectrum, and take "
                "power.windowed of it from the result."
            )


def _length(value: Any) -> int:
    return len(value) if hasattr(value, "__len__") else 0


def given_distributions(nz: Any, count: int) -> list[Any]:
    """The n(z) of each bin on `REDSHIFTS`, from a user's pairs of arrays."""
    pairs = [nz] if count == 1 and _length(nz) == 2 else nz
    if _length(pairs) != count or any(_length(pair) != 2 for pair in pairs):
        raise MassmapError(f"Give nz as a pair of arrays (z, n) for each of the {count} bins.")
    return [distribution(z, n, f"The n(z) of bin {i}") for i, (z, n) in enumerate(pairs, 1)]


def power_of_shears(
    shears: Sequence[ShearMap],
    edges: Any,
    nz: Sequence[Array],
    cosmology: Cosmology,
    pixel_window: bool,
    threads: int | None = None,
) -> BandPowers:
    """The band powers of bins that share one map."""
    seen = np.logical_or.reduce([shear.mask for shear in shears])
    reach = Reach.of(shears[0].geometry, seen)
    bands = Bands.within(reach, edges)
    sums = Field(shears, bands, threads=threads).sums(pixel_window)
    return estimated(sums, bands, reach.pixel, nz, cosmology)
