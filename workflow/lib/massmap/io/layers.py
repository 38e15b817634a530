"""Named maps in a FITS file: images with a WCS on the plane, columns of a table on the sphere."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from astropy.io import fits

from massmap.errors import MassmapError
from massmap.geometry.base import Geometry
from massmap.geometry.plane import Plane
from massmap.geometry.sphere import Sphere, nside_of
from massmap.io.files import PathLike, atomic, check_ending, file_format, open_bytes, reading
from massmap.io.wcs import plane_of
from massmap.maps import blanks_as_nan
from massmap.support.arrays import Array

_MOST_ROWS_OF_MAPS = 3
"""An image with so few rows is no plane."""
_KAPPA_NAMES = ("KAPPA_E", "KAPPA", "CONVERGENCE")


@dataclass(frozen=True)
class Layers:
    maps: dict[str, Array]
    geometry: Geometry
    header: fits.Header
    geometry_of: Callable[[str], Geometry]
    """A map's own pixels, which may differ from the first map's."""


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


def native(array: Array, header: Any) -> Array:
    """A stored map in this machine's byte order, with NaN for its blanks."""
    values = blanks_as_nan(np.asarray(array, array.dtype.newbyteorder("=")))
    if isinstance(bad := header.get("BAD_DATA"), int | float):
        blank = np.isclose(values, bad, rtol=1e-6, atol=0)
        return np.where(blank, np.nan, values) if blank.any() else values
    return values


def healpix_ordering(path: PathLike, header: Any, usual: str) -> str:
    """RING or NEST, as the header says, or else the `usual` one if there is any."""
    ordering = str(header.get("ORDERING", usual)).strip().upper()
    if ordering not in ("RING", "NESTED", "NEST"):
        raise MassmapError(
            f"{path} does not give its pixels' order. Set ORDERING to RING or NESTED."
        )
    return ordering[:4]


def refuse_healsparse(path: PathLike, hdus: Any) -> None:
    """Such a file holds blocks of pixels and their index, which would read as two images."""
    if any(str(hdu.header.get("PIXTYPE", "")).upper() == "HEALSPARSE" for hdu in hdus):
        raise MassmapError(
            f"{path} is a healsparse map. Write it as HEALPix, with "
            "HealSparseMap.read(path).write(name, format='healpix')."
        )


def _in_rings(path: PathLike, header: Any, maps: dict[str, Array], usual: str) -> Layers:
    """Whole-sky maps in RING order, from those in the header's order and frame."""
    ordering = healpix_ordering(path, header, usual)
    frame = str(header.get("COORDSYS", "C")).strip().upper()
    if frame not in ("", "C", "Q") and not frame.startswith(("CEL", "EQ", "ICRS", "FK5")):
        raise MassmapError(
            f"{path} is in the coordinate system {frame} (COORDSYS). Rotate it to equatorial "
            "coordinates, with healpy.Rotator, and set COORDSYS to C."
        )
    try:
        nside = nside_of(next(iter(maps.values())).size)
    except MassmapError as error:
        raise error.about(path) from None
    if header.get("NSIDE", nside) != nside:
        raise MassmapError(
            f"{path} has NSIDE = {header['NSIDE']} but the pixels of {nside}. Mend it."
        )
    sphere = Sphere(nside, header.get("LMAX", 0))
    if ordering != "RING":
        import healpy

        maps = {name: healpy.reorder(values, n2r=True) for name, values in maps.items()}
    return Layers(maps, sphere, header, lambda _: sphere)


def _healpix(path: PathLike, hdu: Any) -> Layers:
    """From a whole or partial HEALPix table."""
    header, names = hdu.header, list(hdu.columns.names)
    maps = {name.upper(): native(hdu.data[name], header).ravel() for name in names}
    if header.get("INDXSCHM") == "EXPLICIT" or header.get("OBJECT") == "PARTIAL" or "PIXEL" in maps:
        size, key = (
            Sphere(header["NSIDE"]).grid[0],
            "PIXEL" if "PIXEL" in maps else names[0].upper(),
        )
        del maps[key]
        index = hdu.data[key].ravel().astype(np.int64)
        if index.size and not 0 <= index.min() <= index.max() < size:
            raise MassmapError(f"{path} lists pixels that its nside does not have. Check NSIDE.")
        for name, values in maps.items():
            maps[name] = np.full(size, np.nan, np.result_type(values, np.float32))
            maps[name][index] = values
    return _in_rings(path, header, maps, "")


def is_healpix(header: Any) -> bool:
    """Whether a header is that of a HEALPix map."""
    return header.get("PIXTYPE") == "HEALPIX" or "ORDERING" in header


def layer_names(path: PathLike) -> list[str]:
    """The names of the maps in a file, without reading them; none for a catalogue."""
    kind = file_format(path)
    if kind != "fits":
        return ["PRIMARY"] if kind == "npy" else []
    with reading(path), fits.open(path) as hdus:
        refuse_healsparse(path, hdus)
        for hdu in hdus:
            if not hdu.is_image and is_healpix(hdu.header):
                return [name.upper() for name in hdu.columns.names]
        # A catalogue may carry an image, such as its mask.
        if any(
            {"RA", "DEC"} <= {n.upper() for n in hdu.columns.names}
            for hdu in hdus
            if not hdu.is_image
        ):
            return []
        return [hdu.name for hdu in hdus if hdu.is_image and hdu.header["NAXIS"] and hdu.size > 8]


def _planes(path: PathLike, values: Array, name: str, earlier: int = 0) -> dict[str, Array]:
    """One map under its name, or the maps of a cube as PLANE1, PLANE2, …"""
    if not 1 <= values.ndim <= 3:
        raise MassmapError(f"{path} has an image of shape {values.shape}. Give 2-D maps.")
    # A few long rows are HEALPix maps, as healpy holds them.
    is_healpix_rows = values.ndim == 2 and len(values) <= _MOST_ROWS_OF_MAPS
    if values.ndim == 3 or is_healpix_rows:
        return {f"PLANE{earlier + i + 1}": plane for i, plane in enumerate(values)}
    return {name: values}


def layers_of_array(path: PathLike, array: Array) -> Layers:
    """The maps in a bare array. A complex one holds γ₁ and γ₂."""
    values = np.squeeze(array)
    if values.dtype.kind == "b":
        values = values.astype(np.uint8)
    if values.dtype.kind == "c":
        values = np.stack([values.real, values.imag])
    maps = _planes(path, native(values, {}), "PRIMARY")
    shape = next(iter(maps.values())).shape
    if len(shape) == 1:
        return _in_rings(path, fits.Header(), maps, "RING")
    plane = Plane((shape[0], shape[1]))
    return Layers(maps, plane, fits.Header(), lambda _: plane)


def read_layers(path: PathLike) -> Layers:
    """Every map in a FITS or .npy file. A 1-D image is a HEALPix map, and a cube holds several."""
    if file_format(path) == "npy":
        with reading(path), open_bytes(path) as stream:
            array = np.load(stream)
        return layers_of_array(path, array)
    if not layer_names(path):
        raise MassmapError(f"{path} holds no map. Give a FITS image, a HEALPix table or an array.")
    with reading(path), fits.open(path, memmap=False) as hdus:
        for hdu in hdus:
            if not hdu.is_image and is_healpix(hdu.header):
                return _healpix(path, hdu)
        images = [hdu for hdu in hdus if hdu.is_image and hdu.header["NAXIS"]]
        maps, headers = dict[str, Array](), dict[str, Any]()
        for number, hdu in enumerate(images, 1):
            values = np.squeeze(native(hdu.data, hdu.header))
            name = hdu.name if hdu.name and hdu.name not in maps else f"HDU{number}"
            planes = _planes(path, values, name, len(maps))
            maps |= planes
            headers |= dict.fromkeys(
                planes, hdu.header if "CTYPE1" in hdu.header else hdu.header + hdus[0].header
            )
        first, header = next(iter(headers.items()))
        if maps[first].ndim == 1:
            return _in_rings(path, header, maps, "RING")

        def geometry_of(name: str) -> Geometry:
            with reading(path):
                return plane_of(path, maps[name].shape, headers[name])

        return Layers(maps, geometry_of(first), header, geometry_of)


def read_layer(path: PathLike) -> tuple[Array, Geometry]:
    """The first map in a file."""
    layers = read_layers(path)
    return next(iter(layers.maps.values())), layers.geometry


def kappa_in(path: PathLike, layers: Layers) -> tuple[Array, Geometry]:
    """A file's only map, or the one that is named as κ."""
    name = next((name for name in _KAPPA_NAMES if name in layers.maps), None)
    if name is None and len(layers.maps) > 1:
        raise MassmapError(
            f"{path} holds {len(layers.maps)} maps. Give one a file, or name the right one KAPPA."
        )
    name = name or next(iter(layers.maps))
    return layers.maps[name], layers.geometry_of(name)
