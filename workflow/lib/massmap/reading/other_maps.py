"""Maps that come beside a survey, such as its properties or the CMB's lensing, at any position."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from massmap.core.errors import MassmapError, warn
from massmap.core.messages import Message
from massmap.geometry.base import Geometry
from massmap.geometry.plane import Plane
from massmap.io.files import PathLike, shortest_names
from massmap.io.healpix_files import Masking
from massmap.io.sky_maps import KAPPA_NAMES, MapFile, check_has_maps, no_fill, open_maps
from massmap.io.stored_maps import FillFinder, HealpixMap, StoredMap, at_pixels
from massmap.reading.columns import listed
from massmap.reading.options import SkyMapOptions
from massmap.support.arrays import Array

_LEAST_MASK = 0.5
"""An apodised mask hides a pixel where it is below this."""


@dataclass(frozen=True)
class SkyMap:
    """`at(ra, dec)` gives the value of the pixel at each position in degrees, or NaN for none.

    `pixel` is the side of a pixel, in arcmin. `assumed` says if its frame was only assumed.
    """

    at: Callable[[Array, Array], Array]
    pixel: float
    assumed: str = ""

    @classmethod
    def of(cls, values: Array, geometry: Geometry) -> Self:
        """Make one from a map on one of massmap's geometries."""
        if not isinstance(geometry, Plane):
            return cls(lambda ra, dec: values[geometry.locate(ra, dec)[0]], geometry.pixel_size)
        place = geometry.projection.place
        return cls(lambda ra, dec: at_pixels(values, *place(ra, dec)), geometry.pixel_size)


def masking_of(name: PathLike, masked_value: float | str | None) -> Masking:
    """The user's masked value, or else one that the map shows, with a warning."""
    if masked_value is not None:
        return no_fill if masked_value == "none" else lambda _: [float(masked_value)]

    def found(chunks: Callable[[], Iterable[Array]]) -> list[float]:
        finder = FillFinder()
        for values in chunks():
            finder.add(values)
        for value in (fills := finder.found()):
            message = Message(
                "In {name}, the pixels that hold {value:g} are taken as masked. Confirm that with "
                "{--masked-value}, or give {--masked-value none} if they are measured.",
                name=name,
                value=value,
            )
            warn(message, about="masked_value")
        return fills

    return found


def _placed(stored: StoredMap, name: str, frame: str | None, masks: Sequence[SkyMap]) -> SkyMap:
    assumed = ""
    if isinstance(stored, HealpixMap):
        stored = stored.in_frame(frame)
        if stored.frame is None:
            assumed = Message(
                "No card of {name} gives its frame, so it is taken as equatorial. If it is "
                "Galactic, as Planck's maps are, give {--map-frame galactic}.",
                name=name,
            )

    def at(ra: Array, dec: Array) -> Array:
        values = stored.at(ra, dec)
        for mask in masks:
            values = np.where(mask.at(ra, dec) >= _LEAST_MASK, values, np.nan)
        return values

    return SkyMap(at, stored.pixel, assumed)


def _wanted(file: MapFile, columns: Sequence[str], every: bool) -> list[str]:
    """The user's columns that a file has; or else its κ, or else `every` map or the first."""
    names = list(file.loaders)
    if picked := [name for name in names if name in map(str.upper, columns)]:
        return picked
    if columns and len(names) > 1:
        raise MassmapError(
            Message(
                "{path} has none of {--map-columns} (found: {names}).",
                path=file.path,
                names=listed(names),
            )
        )
    kappa = [name for name in KAPPA_NAMES if name in names][:1]
    is_ours = "MMFORMAT" in file.header
    return names if every and not (kappa and is_ours) else kappa or names[:1]


def read_sky_maps(
    paths: Sequence[PathLike], options: SkyMapOptions, every: bool = False
) -> dict[str, SkyMap]:
    """The maps of some files by name: of each, the user's columns, or else one or `every` map."""
    masks, maps, found = [], {}, set[str]()
    if options.map_mask:
        as_it_is = SkyMapOptions(map_frame=options.map_frame, masked_value="none")
        masks = list(read_sky_maps([options.map_mask], as_it_is).values())
    for path, label in zip(paths, shortest_names(paths), strict=True):
        with open_maps(path) as file:
            check_has_maps(file)
            found.update(file.loaders)
            is_ours, own_masks = "MMFORMAT" in file.header, []
            if is_ours and "MASK" in file.loaders:
                own_masks = [_placed(file.load("MASK"), label, None, [])]
            for column in (columns := _wanted(file, options.map_columns, every)):
                name = f"{label}:{column}" if len(columns) > 1 else label
                stored = file.load(
                    column, no_fill if is_ours else masking_of(name, options.masked_value)
                )
                maps[name] = _placed(stored, label, options.map_frame, [*masks, *own_masks])
    if paths and (absent := [name for name in options.map_columns if name.upper() not in found]):
        raise MassmapError(
            Message(
                "No map has the column {name!r} of {--map-columns} (found: {names}).",
                name=absent[0],
                names=listed(sorted(found)),
            )
        )
    return maps
