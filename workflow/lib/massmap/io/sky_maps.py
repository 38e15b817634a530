"""The one reader of sky maps. Shear, κ, simulations, properties and images all come through it."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from astropy.io import fits

from massmap.core.errors import MassmapError
from massmap.geometry.projection import to_icrs
from massmap.io import healpix_files
from massmap.io.files import PathLike, file_format, open_bytes, reading
from massmap.io.healpix_files import Loader, Masking, without
from massmap.io.stored_maps import ImageMap, StoredMap, native
from massmap.support.arrays import Array

KAPPA_NAMES = ("KAPPA_E", "KAPPA", "CONVERGENCE")
_MOST_ROWS_OF_MAPS = 3
"""An image with so few rows is no plane."""
_SMALLEST_IMAGE = 8
"""The size of the smallest image that is a map, in bytes. A smaller one only fills the primary
HDU."""


def no_fill(values: Callable[[], Iterable[Array]]) -> list[float]:
    """The masking of a map whose every number is a value."""
    return []


@dataclass(frozen=True)
class MapFile:
    """The maps of a file by their names in capitals, each of which is read when it is asked for."""

    path: PathLike
    loaders: dict[str, Loader]
    header: fits.Header

    def load(self, name: str, masking: Masking = no_fill) -> StoredMap:
        """Read one map."""
        return self.loaders[name](masking)


def _of_array(
    path: PathLike, read: Callable[[], Array], header: fits.Header, masking: Masking
) -> StoredMap:
    values = native(read(), header.get("BAD_DATA"))
    if values.ndim == 1:
        return healpix_files.of_whole_sky(path, values, header, masking)
    return ImageMap(path, without(values, masking(lambda: [values])), header)


def _maps_in_array(
    path: PathLike,
    name: str,
    shape: tuple[int, ...],
    read: Callable[[], Array],
    header: fits.Header,
    earlier: int = 0,
) -> dict[str, Loader]:
    """One map under its name, or the maps of a cube as PLANE1, PLANE2, …"""
    shape = tuple(side for side in shape if side != 1)
    if not 1 <= len(shape) <= 3:
        raise MassmapError(f"{path} has an image of shape {shape}. Give 2-D maps.")

    def plane(index: Any) -> Array:
        return np.squeeze(read())[index]

    # A few long rows are HEALPix maps, as healpy holds them.
    if len(shape) == 3 or (len(shape) == 2 and shape[0] <= _MOST_ROWS_OF_MAPS):
        names: dict[str, Any] = {f"PLANE{earlier + i + 1}": i for i in range(shape[0])}
    else:
        names = {name: ...}
    return {n: partial(_of_array, path, partial(plane, i), header) for n, i in names.items()}


def maps_of_array(path: PathLike, array: Array, header: fits.Header | None = None) -> MapFile:
    """The maps in a bare array. A complex one holds γ₁ and γ₂."""
    values = np.stack([array.real, array.imag]) if array.dtype.kind == "c" else array
    header = header or fits.Header()
    return MapFile(
        path, _maps_in_array(path, "PRIMARY", values.shape, lambda: values, header), header
    )


def _maps_in_fits(path: PathLike, hdus: Any) -> MapFile:
    if healpix_files.is_healsparse(hdus[0].header):
        return MapFile(path, healpix_files.maps_in_healsparse(path, hdus), hdus[0].header)
    tables = [hdu for hdu in hdus if not hdu.is_image]
    if of_heracles := healpix_files.maps_of_heracles(path, hdus):
        return MapFile(path, of_heracles, tables[0].header)
    for hdu in tables:
        header = hdu.header + fits.Header(
            c for c in hdus[0].header.cards if c.keyword not in hdu.header
        )
        if healpix_files.is_alm(hdu):
            return MapFile(path, {"ALM": partial(healpix_files.of_alm, path, hdu, header)}, header)
        if healpix_files.is_moc(header):
            return MapFile(path, {"MOC": partial(healpix_files.of_moc, path, hdu, header)}, header)
        if healpix_files.is_healpix(header):
            return MapFile(path, healpix_files.maps_in_table(path, hdu, header), header)
    loaders, first = dict[str, Loader](), None
    # A catalogue may carry an image, such as its mask.
    if not any({"RA", "DEC"} <= {name.upper() for name in hdu.columns.names} for hdu in tables):
        images = [h for h in hdus if h.is_image and h.header["NAXIS"] and h.size > _SMALLEST_IMAGE]
        for number, hdu in enumerate(images, 1):
            name = hdu.name if hdu.name and hdu.name not in loaders else f"HDU{number}"
            header = hdu.header if "CTYPE1" in hdu.header else hdu.header + hdus[0].header
            read, first = partial(getattr, hdu, "data"), first or header
            loaders |= _maps_in_array(path, name, hdu.shape, read, header, len(loaders))
    return MapFile(path, loaders, first or fits.Header())


@contextmanager
def open_maps(path: PathLike) -> Iterator[MapFile]:
    """Open a file of maps. A catalogue has none. Load the wanted ones within the block."""
    kind = file_format(path)
    with reading(path):
        if kind == "npy":
            with open_bytes(path) as stream:
                yield maps_of_array(path, np.load(stream))
        elif kind == "fits":
            with fits.open(path, memmap=False) as hdus:
                yield _maps_in_fits(path, hdus)
        else:
            yield MapFile(path, {}, fits.Header())


def check_has_maps(file: MapFile) -> None:
    """Refuse a file that holds none."""
    if not file.loaders:
        raise MassmapError(
            f"{file.path} holds no map. Give a FITS image, a HEALPix table or an array."
        )


def read_picture(path: PathLike) -> tuple[Array, Any]:
    """The first image in a file that has a place on the sky, and its WCS."""
    with open_maps(path) as file:
        for name in file.loaders:
            if isinstance(image := file.load(name), ImageMap) and "CTYPE1" in image.header:
                return np.asarray(image.values, "f4"), image.wcs
    raise MassmapError(f"{path} has no image with a WCS. Give a FITS image that has one.")


def picture_centre(path: PathLike) -> tuple[float, float]:
    """The RA and Dec of an image's middle, in degrees."""
    picture, wcs = read_picture(path)
    ra, dec = to_icrs(wcs, *(np.array([(n - 1) / 2]) for n in picture.shape[::-1]))
    return float(ra[0]), float(dec[0])
