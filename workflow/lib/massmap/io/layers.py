"""A file's maps on one geometry: images on the plane, or a table's columns on the sphere."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

import numpy as np
from astropy.io import fits

from massmap.core.errors import MassmapError
from massmap.geometry.base import Geometry
from massmap.geometry.plane import Plane
from massmap.geometry.sphere import Sphere
from massmap.io.files import PathLike, atomic, check_ending, file_format
from massmap.io.healpix_files import Masking, states_ordering
from massmap.io.sky_maps import KAPPA_NAMES, MapFile, check_has_maps, no_fill, open_maps
from massmap.io.stored_maps import HealpixMap, ImageMap
from massmap.support.arrays import Array


@dataclass(frozen=True)
class Layers:
    maps: dict[str, Array]
    geometry: Geometry
    header: fits.Header
    geometry_of: Callable[[str], Geometry]
    """A map's own pixels, which may differ from the first map's."""
    guessed_orders: dict[str, str] = field(default_factory=dict)
    """For each HEALPix map whose header gives no order, the one in which it was taken."""


def table_of(columns: Mapping[str, Array]) -> fits.BinTableHDU:
    layout = [(name, values.dtype) for name, values in columns.items()]
    return fits.BinTableHDU(np.rec.fromarrays(list(columns.values()), layout))


def write_layers(
    path: PathLike, maps: Mapping[str, Array], geometry: Geometry, header: fits.Header
) -> None:
    """Write the maps in order; the first HDU with data carries `header`."""
    check_ending(path, ".fits")
    arrays = {name: a.astype(np.uint8) if a.dtype == bool else a for name, a in maps.items()}
    if isinstance(geometry, Plane):
        place = fits.Header(geometry.projection.cards if geometry.centre else {})
        place = fits.Header.fromstring(geometry.wcs) if geometry.wcs else place
        hdus = [
            (fits.ImageHDU if i else fits.PrimaryHDU)(array, place.copy())
            for i, array in enumerate(arrays.values())
        ]
        for hdu, name in zip(hdus, arrays, strict=True):
            hdu.header["EXTNAME"] = name
        if geometry.pixel_arcmin:
            hdus[0].header["PIXEL"] = geometry.pixel_arcmin, "[arcmin] side of a pixel"
        hdus[0].header["PAD"] = geometry.pad, "unobserved pixels around the map when solving"
        hdus[0].header["OWNWCS"] = geometry.wcs is not None, "the WCS came with the input"
    else:
        assert isinstance(geometry, Sphere)
        table = table_of(arrays)
        table.header.update(PIXTYPE="HEALPIX", ORDERING="RING", COORDSYS="C", NSIDE=geometry.nside)
        table.header.update(FIRSTPIX=0, LASTPIX=geometry.grid[0] - 1, INDXSCHM="IMPLICIT")
        table.header.update(OBJECT="FULLSKY", LMAX=geometry.lmax)
        table.header.extend(header.copy())
        hdus = [fits.PrimaryHDU(), table]
    hdus[0].header.extend(header.copy())
    with atomic(path) as partial:
        fits.HDUList(hdus).writeto(partial)


def layer_names(path: PathLike) -> list[str]:
    """The names of the maps in a file, without reading them; none for a catalogue."""
    if file_format(path) == "npy":
        return ["PRIMARY"]
    with open_maps(path) as file:
        return list(file.loaders)


def layers_in(file: MapFile, masking: Masking = no_fill) -> Layers:
    """Every map of a file, whole, on a plane or on the sphere."""
    check_has_maps(file)
    stored = {name: file.load(name, masking) for name in file.loaders}
    maps = {
        name: each.values if isinstance(each, ImageMap) else each.on_its_geometry()[0]
        for name, each in stored.items()
    }

    def geometry_of(name: str) -> Geometry:
        each = stored[name]
        return each.on_its_geometry()[1] if isinstance(each, ImageMap) else each.sphere

    guessed = {
        name: each.ordering
        for name, each in stored.items()
        if isinstance(each, HealpixMap) and not states_ordering(each.header)
    }
    return Layers(maps, geometry_of(next(iter(maps))), file.header, geometry_of, guessed)


def read_layers(path: PathLike, masking: Masking = no_fill) -> Layers:
    """Every map in a FITS or .npy file. A 1-D image is a HEALPix map, and a cube holds several."""
    with open_maps(path) as file:
        return layers_in(file, masking)


def read_layer(path: PathLike) -> tuple[Array, Geometry]:
    """The first map in a file."""
    layers = read_layers(path)
    return next(iter(layers.maps.values())), layers.geometry


def kappa_in(path: PathLike, layers: Layers) -> tuple[Array, Geometry]:
    """A file's only map, or the one that is named as κ."""
    name = next((name for name in KAPPA_NAMES if name in layers.maps), None)
    if name is None and len(layers.maps) > 1:
        raise MassmapError(
            f"{path} holds {len(layers.maps)} maps. Give one a file, or name the right one KAPPA."
        )
    name = name or next(iter(layers.maps))
    return layers.maps[name], layers.geometry_of(name)
