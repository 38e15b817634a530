"""Named maps in a FITS file: images with a WCS on the plane, columns of a table on the sphere."""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from astropy.io import fits

from massmap.errors import MassmapError
from massmap.geometry.base import Geometry
from massmap.geometry.plane import Plane
from massmap.geometry.sphere import Sphere, nside_of
from massmap.io.files import PathLike, atomic, file_format, reading
from massmap.maps import blanks_as_nan
from massmap.support.arrays import Array


@dataclass(frozen=True)
class Layers:
    maps: dict[str, Array]
    geometry: Geometry
    header: fits.Header


def table_of(columns: Mapping[str, Array]) -> fits.BinTableHDU:
    layout = [(name, values.dtype) for name, values in columns.items()]
    return fits.BinTableHDU(np.rec.fromarrays(list(columns.values()), layout))


def write_layers(
    path: PathLike, maps: Mapping[str, Array], geometry: Geometry, header: fits.Header
) -> None:
    """Write the maps in order; the first HDU with data carries `header`."""
    arrays = {name: a.astype(np.uint8) if a.dtype == bool else a for name, a in maps.items()}
    if isinstance(geometry, Plane):
        place = geometry.projection.wcs.to_header() if geometry.centre else fits.Header()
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


def _plane(path: PathLike, shape: tuple[int, int], header: fits.Header) -> Plane:
    if "CTYPE1" not in header:
        return Plane(shape, header.get("PIXEL"), pad=header.get("PAD", 0))
    if header.get("OWNWCS") is False:
        return Plane(shape, header["PIXEL"], (header["CRVAL1"], header["CRVAL2"]), header["PAD"])
    from astropy.wcs import WCS, FITSFixedWarning, utils

    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FITSFixedWarning)
        wcs = WCS(header)
    if not wcs.has_celestial:
        return Plane(shape)
    width, height = 60 * utils.proj_plane_pixel_scales(wcs)
    if abs(width / height - 1) > 0.01:
        raise MassmapError(
            f"{path} has pixels of {width:.3g}′ × {height:.3g}′. Rebin it on square ones."
        )
    middle = wcs.pixel_to_world((shape[1] - 1) / 2, (shape[0] - 1) / 2).icrs
    centre = middle.ra.deg, middle.dec.deg
    return Plane(shape, float(width), centre, header.get("PAD", 0), wcs.to_header().tostring())


def _native(array: Array) -> Array:
    return blanks_as_nan(np.asarray(array, array.dtype.newbyteorder("=")))


def _healpix(path: PathLike, hdu: Any) -> Layers:
    """Full-sky RING maps from a RING or NESTED, whole or partial, HEALPix table."""
    import healpy

    header, names = hdu.header, list(hdu.columns.names)
    ordering = str(header.get("ORDERING", "")).upper()
    if ordering not in ("RING", "NESTED", "NEST"):
        raise MassmapError(
            f"{path} does not give its pixels' order. Set ORDERING to RING or NESTED."
        )
    if str(header.get("COORDSYS", "C")).upper()[:1] not in ("C", "Q", "") and str(
        header["COORDSYS"]
    ).upper()[:2] not in ("EQ", "IC"):
        raise MassmapError(
            f"{path} is in the coordinate system {header['COORDSYS']}. Rotate it to equatorial "
            "coordinates, with healpy.Rotator."
        )
    if header.get("INDXSCHM") == "EXPLICIT" or header.get("OBJECT") == "PARTIAL":
        sphere = Sphere(header["NSIDE"], header.get("LMAX", 0))
        index, names = hdu.data[names[0]].ravel().astype(np.int64), names[1:]
        if index.size and not 0 <= index.min() <= index.max() < sphere.grid[0]:
            raise MassmapError(
                f"{path} lists pixels that nside {sphere.nside} does not have. Check NSIDE."
            )
        maps = {name: np.full(sphere.grid, np.nan) for name in names}
        for name in names:
            maps[name][index] = _native(hdu.data[name]).ravel()
    else:
        sphere = Sphere(nside_of(hdu.data[names[0]].size), header.get("LMAX", 0))
        maps = {name: _native(hdu.data[name]).ravel() for name in names}
    if ordering != "RING":
        maps = {name: healpy.reorder(values, n2r=True) for name, values in maps.items()}
    return Layers({name.upper(): values for name, values in maps.items()}, sphere, header)


def is_healpix(header: Any) -> bool:
    return header.get("PIXTYPE") == "HEALPIX" or "ORDERING" in header


def layer_names(path: PathLike) -> list[str]:
    """The names of the maps in a file, without reading them; none for a catalogue."""
    if file_format(path) != "fits":
        return []
    with reading(path), fits.open(path) as hdus:
        for hdu in hdus:
            if not hdu.is_image and is_healpix(hdu.header):
                return [name.upper() for name in hdu.columns.names]
        return [hdu.name for hdu in hdus if hdu.is_image and hdu.header["NAXIS"]]


def read_layers(path: PathLike) -> Layers:
    """Every map in a FITS file. A 1-D image is taken as a HEALPix map in RING order."""
    if not layer_names(path):
        raise MassmapError(f"{path} holds no map. Give a FITS image or a HEALPix table.")
    with reading(path), fits.open(path, memmap=False) as hdus:
        for hdu in hdus:
            if not hdu.is_image and is_healpix(hdu.header):
                return _healpix(path, hdu)
        images = [hdu for hdu in hdus if hdu.is_image and hdu.header["NAXIS"]]
        shape, header = images[0].data.shape, images[0].header
        if len(shape) > 2:
            raise MassmapError(f"{path} holds a cube of shape {shape}. Save each map on its own.")
        geometry = _plane(path, shape, header) if len(shape) == 2 else Sphere(nside_of(shape[0]))
        maps = {hdu.name: _native(hdu.data) for hdu in reversed(images)}
        return Layers({hdu.name: maps[hdu.name] for hdu in images}, geometry, header)


def read_layer(path: PathLike) -> tuple[Array, Geometry]:
    """The first map in a FITS file."""
    layers = read_layers(path)
    return next(iter(layers.maps.values())), layers.geometry
