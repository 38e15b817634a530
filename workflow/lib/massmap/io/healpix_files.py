"""HEALPix maps in FITS files: whole and partial tables, healsparse, and a_ℓm."""

import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from functools import cache, partial
from typing import Any

import numpy as np
from astropy.io import fits
from ducc0 import healpix, sht

from massmap.core.errors import MassmapError
from massmap.geometry.sphere import nside_of
from massmap.io.files import PathLike
from massmap.io.fits_table import whole_cells
from massmap.io.stored_maps import HealpixMap, native
from massmap.support.arrays import Array, ratio, sparse_zeros

Masking = Callable[[Callable[[], Iterable[Array]]], list[float]]
"""From a way to read a map's values in chunks, to those that mark its masked pixels."""
Loader = Callable[[Masking], Any]
"""Reads one map of a file."""
RELATIVE_WEIGHTS = "WHT"
"""The name of a map of weights, which stand for the galaxies' number but for a constant."""
_INDEX_COLUMNS = ("PIXEL", "HPXPIXEL", "HPIX", "IPIX", "HEALPIX")
_NSIDE_CARDS = ("NSIDE", "HPXNSIDE")
_FRAME_CARDS = ("COORDSYS", "SKYCOORD", "COORDTYP")
_FRAME_WORDS = {
    "equatorial": ("C", "Q", "CEL", "EQ", "ICRS", "FK5", "J2000"),
    "galactic": ("G", "GAL"),
    "ecliptic": ("E", "ECL"),
}
"""A card's value is one of these letters, or begins with one of these words."""
_LARGEST_NSIDE = 2**15
"""The highest nside of a table. Its pixels then span 50 GB of addresses, though not of memory."""
_SAMPLED_PIXELS, _CLEAR_SIGMAS = 20_000, 5
"""The pixels on which a bare array's order is tested, and the significance that decides it."""
_FINEST_MOC_ORDER, _DEEPEST_ORDER = 13, 29
"""A MOC is sampled on pixels of at least 26″. Its ranges are stored at the deepest order."""
_NSIDE_OF_ALM = 2048
"""The most: 200 MB, and pixels of 1.7′."""


def _card(header: fits.Header, names: Iterable[str]) -> Any:
    return next((header[name] for name in names if name in header), None)


def frame_of(path: PathLike, header: fits.Header) -> str | None:
    """The frame that any of the usual cards gives."""
    word = str(_card(header, _FRAME_CARDS) or "").strip().upper()
    if word in ("", "UNKNOWN", "NONE"):
        return None
    for frame, starts in _FRAME_WORDS.items():
        if word in starts or word.startswith(tuple(each for each in starts if len(each) > 1)):
            return frame
    raise MassmapError(f"{path} has COORDSYS = {word}. It must be C, G or E.")


def ordering_of(path: PathLike, header: fits.Header, usual: str = "") -> str:
    """RING or NEST, as the header says, or else the `usual` one if there is any."""
    if "HPXNEST" in header:
        return "NEST" if header["HPXNEST"] in (True, "T", "True") else "RING"
    ordering = str(header.get("ORDERING", usual)).strip().upper()
    if ordering not in ("RING", "NESTED", "NEST"):
        raise MassmapError(
            f"{path} does not give its pixels' order. Set ORDERING to RING or NESTED."
        )
    return ordering[:4]


def states_ordering(header: fits.Header) -> bool:
    """Whether a header gives its pixels' order."""
    return "ORDERING" in header or "HPXNEST" in header


@cache
def _neighbour_pairs(nside: int) -> tuple[Array, Array, Array]:
    """Some pixels' numbers, and that of each one's northern neighbour in RING and NESTED order."""
    pixels = np.unique(np.linspace(0, 12 * nside**2 - 1, _SAMPLED_PIXELS).astype(np.int64))
    ring, nested = (
        healpix.Healpix_Base(nside, o).neighbors(pixels)[:, 2] for o in ("RING", "NEST")
    )
    return pixels, ring, nested


def order_shown(values: Array) -> str:
    """NEST if a whole sky is clearly smoother in that order, and otherwise RING.

    In the right order a pixel is closer in value to its neighbour than in the wrong one. This is a
    sign test of that. White noise shows no order, and has none that matters.
    """
    nside = nside_of(values.size)
    if nside & (nside - 1):  # NESTED needs a power of two
        return "RING"
    own, ring, nested = (
        np.nan_to_num(values[each], nan=0, posinf=0) for each in _neighbour_pairs(nside)
    )
    votes = np.sign(np.abs(own - ring.astype(float)) - np.abs(own - nested.astype(float)))
    return "NEST" if votes.sum() > _CLEAR_SIGMAS * math.sqrt(np.count_nonzero(votes)) else "RING"


def is_healpix(header: fits.Header) -> bool:
    """Whether a table's header is that of a HEALPix map."""
    names = {str(value).upper() for key, value in header.items() if key.startswith("TTYPE")}
    # A catalogue may carry its pixels' numbers too.
    is_listed = "HPXNSIDE" in header and "HPXPIXEL" in names and "E1" not in names
    is_listed &= not {"RA", "DEC"} <= names
    return header.get("PIXTYPE") == "HEALPIX" or "ORDERING" in header or is_listed


def without(values: Array, fills: list[float]) -> Array:
    """The values with NaN for these fills."""
    return np.where(np.isin(values, fills), np.nan, values) if fills else values


def _nside_for(path: PathLike, header: fits.Header, pixels: int) -> int:
    try:
        nside = nside_of(pixels)
    except MassmapError as error:
        raise error.about(path) from None
    if header.get("NSIDE", nside) != nside:
        raise MassmapError(
            f"{path} has NSIDE = {header['NSIDE']} but the pixels of {nside}. Mend it."
        )
    return nside


def of_whole_sky(
    path: PathLike, values: Array, header: fits.Header, masking: Masking
) -> HealpixMap:
    """From an array of every pixel, in the order that its header gives or its values show."""
    values = without(values, masking(lambda: [values]))
    nside = _nside_for(path, header, values.size)
    ordering = ordering_of(path, header, "" if states_ordering(header) else order_shown(values))
    return HealpixMap(path, nside, ordering, frame_of(path, header), values.take, header)


def _of_column(
    path: PathLike, hdu: Any, header: fits.Header, key: str | None, name: str, masking: Masking
) -> HealpixMap:
    """Read the map in one column. Only the pixels that hold data take memory."""
    cell = math.prod(hdu.columns.dtype[name].shape)
    nside = (
        _card(header, _NSIDE_CARDS) if key else _nside_for(path, header, cell * header["NAXIS2"])
    )
    if not (isinstance(nside, int) and 0 < nside <= _LARGEST_NSIDE):
        raise MassmapError(f"{path} has NSIDE = {nside}. It must be from 1 to {_LARGEST_NSIDE}.")

    def chunks() -> Iterator[tuple[Array, Array]]:
        first = 0
        for chunk in whole_cells(path, hdu, [name, key or name]):
            values = native(chunk[name].ravel(), header.get("BAD_DATA"))
            index = chunk[key].ravel() if key else np.arange(first, first + values.size)
            first += values.size
            yield index.astype(np.int64), values

    fills, size = masking(lambda: (values for _, values in chunks())), 12 * nside**2
    stored, known, count = None, sparse_zeros(size, bool), 0
    for index, values in chunks():
        if index.size and not 0 <= index.min() <= index.max() < size:
            raise MassmapError(f"{path} lists pixels that its nside does not have. Check NSIDE.")
        stored = sparse_zeros(size, values.dtype) if stored is None else stored
        kept = ~np.isnan(without(values, fills))
        stored[index[kept]], known[index[kept]] = values[kept], True
        count += int(np.count_nonzero(kept))

    def values_of(pixels: Array) -> Array:
        if stored is None:
            return np.full(pixels.shape, np.nan)
        if not key and count == size:  # a map of counts stays whole numbers
            return stored[pixels]
        return np.where(known[pixels], stored[pixels], np.float32(np.nan))

    return HealpixMap(
        path, nside, ordering_of(path, header), frame_of(path, header), values_of, header
    )


def maps_in_table(path: PathLike, hdu: Any, header: fits.Header) -> dict[str, Loader]:
    """Each column of a whole or partial HEALPix table."""
    names = {name.upper(): name for name in hdu.columns.names}
    key = next((name for name in _INDEX_COLUMNS if name in names), None)
    if key is None and (header.get("INDXSCHM") == "EXPLICIT" or header.get("OBJECT") == "PARTIAL"):
        key = next(iter(names))
    index = names.pop(key) if key else None
    return {
        upper: partial(_of_column, path, hdu, header, index, name)
        for upper, name in names.items()
        if hdu.columns[name].format.format != "A"
    }


def is_healsparse(header: fits.Header) -> bool:
    """Whether a header is that of a healsparse map."""
    return str(header.get("PIXTYPE", "")).upper() == "HEALSPARSE"


def maps_in_healsparse(path: PathLike, hdus: Any) -> dict[str, Loader]:
    """Such a file holds blocks of NESTED pixels, and for each coarse pixel its block's offset.

    The first block stands for every coarse pixel that has no data.
    """
    offsets, header = np.asarray(hdus[0].data, np.int64), hdus[1].header + hdus[0].header
    nside, sentinel = hdus[1].header["NSIDE"], header.get("SENTINEL")
    block = 12 * nside**2 // offsets.size

    def mapped(at_rows: Callable[[Array], Array]) -> HealpixMap:
        def values_of(pixels: Array) -> Array:
            return at_rows(pixels + offsets[pixels // block])

        frame = frame_of(path, header) or "equatorial"  # which the format prescribes
        return HealpixMap(path, nside, "NEST", frame, values_of, header)

    def of_values(field: str | None, masking: Masking) -> HealpixMap:
        data = hdus[1].data
        values = np.ravel(data[field] if field else data)
        if isinstance(sentinel, bool):  # a boolean map, whose False is a value too
            return mapped(lambda rows: values[rows].astype(np.float32))
        primary = np.ravel(data[header["PRIMARY"]]) if field else values
        valid = primary != primary.dtype.type(sentinel)
        parts = 1 + values.size // 2**22
        pairs = list(zip(np.array_split(values, parts), np.array_split(valid, parts), strict=True))
        fills = masking(lambda: (native(part[kept]) for part, kept in pairs))
        return mapped(
            lambda rows: np.where(valid[rows], without(native(values[rows]), fills), np.nan)
        )

    def of_bits(width: int, bit: int | None, masking: Masking) -> HealpixMap:
        cells = np.ravel(hdus[1].data).view(np.uint8).reshape(-1, width)
        if header.get("BITPACK"):
            return mapped(lambda rows: (cells[rows // 8, 0] >> rows % 8 & 1).astype(np.float32))
        if bit is None:
            return mapped(lambda rows: np.asarray(cells[rows].any(axis=1), np.float32))
        return mapped(lambda rows: (cells[rows, bit // 8] >> bit % 8 & 1).astype(np.float32))

    if header.get("BITPACK"):
        return {"SPARSE": partial(of_bits, 1, None)}
    if header.get("WIDEMASK"):
        width = header["WWIDTH"]
        used = np.bitwise_or.reduce(np.ravel(hdus[1].data).view(np.uint8).reshape(-1, width))
        bits = np.flatnonzero(np.unpackbits(used, bitorder="little")).tolist()
        return {"ANY": partial(of_bits, width, None)} | {
            f"BIT{bit}": partial(of_bits, width, bit) for bit in bits
        }
    if hdus[1].is_image:
        return {"SPARSE": partial(of_values, None)}
    return {name.upper(): partial(of_values, name) for name in hdus[1].columns.names}


def is_alm(hdu: Any) -> bool:
    """Whether a table holds a_ℓm, as healpy writes them."""
    return [name.lower() for name in hdu.columns.names[:3]] == ["index", "real", "imag"]


def of_alm(path: PathLike, hdu: Any, header: fits.Header, masking: Masking) -> HealpixMap:
    """The map of a_ℓm whose index is ℓ² + ℓ + m + 1. Blank ones count as zero."""
    index, real, imaginary = (np.asarray(hdu.data.field(column)) for column in range(3))
    if not index.size or index.min() < 1:
        raise MassmapError(f"{path} has an a_ℓm whose index is not ℓ² + ℓ + m + 1. Mend it.")
    ell = np.sqrt(index - 1).astype(int)
    m = index - 1 - ell**2 - ell
    nside = min(2 ** math.ceil(math.log2(max(ell.max(), 4) / 2)), _NSIDE_OF_ALM)
    lmax = min(int(ell.max()), 3 * nside - 1)
    kept, alm = (m >= 0) & (ell <= lmax), np.zeros((1, (lmax + 1) * (lmax + 2) // 2), np.complex64)
    alm[0, (m * (2 * lmax + 1 - m) // 2 + ell)[kept]] = np.nan_to_num(real + 1j * imaginary)[kept]
    rings = healpix.Healpix_Base(nside, "RING").sht_info()
    values = sht.synthesis(alm=alm, lmax=lmax, spin=0, **rings)[0]
    return HealpixMap(path, nside, "RING", frame_of(path, header), values.take, fits.Header())


def is_moc(header: fits.Header) -> bool:
    """Whether a table is a multi-order coverage map, and holds no values beside its cells."""
    return header.get("ORDERING") in ("NUNIQ", "RANGE") and header["TFIELDS"] == 1


def of_moc(path: PathLike, hdu: Any, header: fits.Header, masking: Masking) -> HealpixMap:
    """A MOC as a mask: one within it, and zero outside."""
    cells = np.asarray(hdu.data.field(0), np.int64)
    if header["ORDERING"] == "NUNIQ":
        order = np.searchsorted(4 ** np.arange(1, _DEEPEST_ORDER + 2), cells, "right") - 1
        first, shift = cells - 4 ** (order + 1), 2 * (_DEEPEST_ORDER - order)
        starts, ends = np.sort(first << shift), np.sort((first + 1) << shift)
    else:
        starts, ends = cells[0::2], cells[1::2]
    stated = _card(header, ("MOCORD_S", "MOCORDER"))
    sampled = _FINEST_MOC_ORDER if stated is None else min(int(stated), _FINEST_MOC_ORDER)

    def values_of(pixels: Array) -> Array:
        deepest = pixels.astype(np.int64) << 2 * (_DEEPEST_ORDER - sampled)
        inside = np.searchsorted(starts, deepest, "right") > np.searchsorted(ends, deepest, "right")
        return inside.astype(np.float32)

    frame = frame_of(path, header) or "equatorial"  # which the format prescribes
    return HealpixMap(path, 2**sampled, "NEST", frame, values_of, header)


def maps_of_heracles(path: PathLike, hdus: Any) -> dict[str, Loader]:
    """Heracles writes each bin's shear times its weights as SHE-n, and the weights as WHT-n.

    The maps of a file with several bins have the name of their SHE-n before their own.
    """
    names = [hdu.name for hdu in hdus]
    bins = [n for n in names if n.startswith("SHE-") and n.replace("SHE", "WHT", 1) in names]

    def shear(weighted: Loader, weights: Loader, masking: Masking) -> HealpixMap:
        sums, total = weighted(masking), weights(masking)
        return replace(sums, values_of=lambda at: ratio(sums.values_of(at), total.values_of(at)))

    loaders: dict[str, Loader] = {}
    for name in bins:
        (first, second, *_), (weights, *_) = (
            maps_in_table(path, hdus[each], hdus[each].header).values()
            for each in (name, name.replace("SHE", "WHT", 1))
        )
        prefix = f"{name}:" if len(bins) > 1 else ""
        loaders[f"{prefix}GAMMA1"] = partial(shear, first, weights)
        loaders[f"{prefix}GAMMA2"] = partial(shear, second, weights)
        loaders[f"{prefix}{RELATIVE_WEIGHTS}"] = weights
    return loaders
