"""massmap's own files: binned shear and mass maps, with a record of how they were made."""

import json
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from astropy.io import fits

from massmap import __version__
from massmap.core.catalogue import Catalogue
from massmap.core.errors import MassmapError
from massmap.core.maps import MassMap, SelfPairs, ShearMap
from massmap.core.partial_maps import stored_pixels
from massmap.core.record import Record, Settled
from massmap.core.tracers import ASSUMPTION
from massmap.geometry.sphere import Sphere
from massmap.io.files import PathLike, atomic, check_ending, file_format, reading, sha256
from massmap.io.healpix_files import Masking
from massmap.io.layers import Layers, kappa_in, layer_names, read_layers, table_of, write_layers
from massmap.io.sky_maps import no_fill, open_maps
from massmap.io.table import CONVENTION_CARD
from massmap.io.tables import tables_in
from massmap.support.arrays import Array, sparse_zeros

FORMAT_VERSION = 1
_MOST_INPUTS = 999
"""A FITS keyword has eight characters, which INPUT999 fills."""
SHEAR_LAYERS = ("GAMMA1", "GAMMA2", "VARIANCE")
_WRITTEN_LAYERS = (
    *("gaussian", "sparse", "significance", "rms", "snr", "std", "low90", "high90"),
    *("light", "residual", "signed_snr"),
)
_OPTIONAL_LAYERS = tuple(name for name in _WRITTEN_LAYERS if "snr" not in name)  # derived


def _as_json(values: Mapping[str, Any]) -> str:
    """With ' and & escaped, since a long header value breaks where a card ends on either."""
    text = json.dumps(values, default=lambda v: v.item() if isinstance(v, np.generic) else str(v))
    return text.replace("'", r"\u0027").replace("&", r"\u0026")


def _escaped(text: str) -> str:
    """Any text in the printable ASCII that a header holds, with ' and & escaped likewise."""
    return text.encode("unicode_escape").decode().replace("'", r"\x27").replace("&", r"\x26")


def _header(record: Record) -> fits.Header:
    header = fits.Header()
    header["MMFORMAT"] = FORMAT_VERSION, "version of massmap's file format"
    header["MMVERS"] = __version__, "version of massmap"
    header["SIMULATD"] = record.simulated, "made from simulated data"
    if record.blinded:
        header["BLINDED"] = True, "the shapes carry a hidden factor"
    header["LONGSTRN"] = "OGIP 1.0"
    header["CHOICES"] = _as_json(record.choices)
    header["REQUEST"] = _as_json(record.request)
    header["SETTLED"] = _as_json(record.settled.to_json())
    paths = list(record.inputs)
    for number, path in enumerate(paths[:_MOST_INPUTS], 1):
        header[f"INPUT{number}"] = _escaped(Path(path).name)
        header[f"SHA256_{number}" if number < 10 else f"SHA_{number}"] = sha256(path)
    if len(paths) > _MOST_INPUTS:
        header["NINPUTS"] = len(paths), "more inputs than are listed"
    return header


def _partial_layers(path: PathLike) -> Layers:
    """A tiled survey's layers: zero beyond its footprint, where they take no memory."""
    with reading(path):
        header, table = fits.getheader(path, 1), tables_in(path)[0]
        sphere, maps = Sphere(header["NSIDE"], partial=True), dict[str, Array]()
        for chunk in table.read(table.columns):
            index = chunk.pop("PIXEL")
            if index.size and not 0 <= index.min() <= index.max() < sphere.grid[0]:
                raise ValueError("it lists pixels that its nside does not have")
            if not all(np.isfinite(chunk.get(name, 0)).all() for name in ("KAPPA_E", "KAPPA_B")):
                raise ValueError("its κ is blank or infinite in some pixels")
            for name, values in chunk.items():
                if name not in maps:
                    maps[name] = sparse_zeros(sphere.grid[0], values.dtype)
                maps[name][index] = values
    return Layers(maps, sphere, header, lambda _: sphere)


def _open(path: PathLike, needed: Iterable[str], kind: str) -> Layers:
    layers = _partial_layers(path) if is_tiled(path) else read_layers(path)
    if layers.header.get("MMFORMAT", FORMAT_VERSION) > FORMAT_VERSION:
        raise MassmapError(
            f"{path} was written by massmap {layers.header['MMVERS']}. Upgrade to read it."
        )
    if missing := [name for name in needed if name not in layers.maps]:
        raise MassmapError(f"{path} has no {', '.join(missing)}. Give a file written by {kind}.")
    return layers


def _card(path: PathLike, key: str) -> Any:
    if file_format(path) != "fits":
        return None
    with reading(path):
        return fits.getheader(path).get(key)


def is_simulated(path: PathLike) -> bool:
    """Whether a file is marked as made from simulated data."""
    return bool(_card(path, "SIMULATD"))


def is_blinded(path: PathLike) -> bool:
    """Whether a file is marked as made from blinded shapes."""
    return bool(_card(path, "BLINDED"))


def is_ours(path: PathLike) -> bool:
    """Whether massmap wrote a file."""
    return _card(path, "MMFORMAT") is not None


def is_tiled(path: PathLike) -> bool:
    """Whether a file is a tiled survey's map."""
    if not is_ours(path):
        return False
    with open_maps(path) as file:
        return file.header.get("OBJECT") == "PARTIAL"


def read_record(path: PathLike) -> Record:
    """The record in one of massmap's files, as an input of the next."""
    with reading(path):
        header = fits.getheader(path)
        choices, request, settled = (
            json.loads(header.get(key, "{}")) for key in ("CHOICES", "REQUEST", "SETTLED")
        )
    simulated, blinded = (bool(header.get(key)) for key in ("SIMULATD", "BLINDED"))
    # A shear file of release 0.2 has no layer of weights, and tells of them in no other way.
    weighted = "survey" in choices or "weight = " in str(choices.get("columns", ""))
    settled = Settled.from_json(settled)
    return Record([path], choices, simulated, request, settled, blinded, weighted)


def write_shear(
    shear: ShearMap,
    path: PathLike,
    record: Record | None = None,
    *,
    bins: Sequence[ShearMap] = (),
    psf_leakage: MassMap | None = None,
) -> None:
    """Write binned shear as FITS.

    Parameters
    ----------
    shear
        The binned shear and its noise.
    path
        The file to make or replace.
    record
        What it was made from, for the header.
    bins
        The shear of redshift bins. Their layers follow the whole's, with names that end in _Z1, _Z2
        and so on.
    psf_leakage
        What the PSF's leakage adds to κ, to keep as the layers PSF_E and PSF_B.
    """
    maps = {}
    for number, part in enumerate([shear, *bins]):
        layers = part.gamma.real, part.gamma.imag, part.variance, part.counts, part.weights
        for name, values in zip((*SHEAR_LAYERS, "COUNTS", "WEIGHTS"), layers, strict=True):
            if values is not None:
                maps[f"{name}_Z{number}" if number else name] = values
    if psf_leakage:
        maps |= {"PSF_E": psf_leakage.e, "PSF_B": psf_leakage.b}
    header = _header(record or Record())
    if shear.self_pairs:
        header["SELFPAIR"] = json.dumps([part.self_pairs for part in (shear, *bins)])
    write_layers(path, maps, shear.geometry, header)


def read_shears(path: PathLike) -> tuple[list[ShearMap], MassMap | None]:
    """The whole survey's shear and then each redshift bin's, and any map of PSF leakage."""
    layers = _open(path, SHEAR_LAYERS, "`massmap bin`")
    maps, shears = layers.maps, []
    for end in ["", *(name.removeprefix("GAMMA1") for name in maps if name.startswith("GAMMA1_Z"))]:
        first, second, variance = (maps[name + end] for name in SHEAR_LAYERS)
        counts, weights = maps.get(f"COUNTS{end}"), maps.get(f"WEIGHTS{end}")
        shears.append(
            ShearMap(first + 1j * second, variance, layers.geometry, counts=counts, weights=weights)
        )
    with reading(path):
        for shear, pairs in zip(
            shears, json.loads(layers.header.get("SELFPAIR", "[]")), strict=False
        ):
            shear.self_pairs = pairs and SelfPairs(*pairs)
    if "PSF_E" not in maps:
        return shears, None
    leakage = MassMap(maps["PSF_E"], maps["PSF_B"], shears[0].mask, layers.geometry, "psf_leakage")
    return shears, leakage


def read_shear(path: PathLike) -> ShearMap:
    """Read a file of `massmap bin` or `ShearMap.write`.

    Parameters
    ----------
    path
        The FITS file.

    Returns
    -------
    ShearMap
        The shear of the whole survey. `Survey.load` gives its redshift bins too.
    """
    shears, _ = read_shears(path)
    return shears[0]


def _map_header(mass: MassMap, record: Record | None) -> fits.Header:
    header = _header(record or Record())
    header.update(
        METHOD=_escaped(mass.method),
        PARAMS=_as_json(mass.parameters),
        DIAGNOSE=_as_json(mass.diagnostics),
    )
    if mass.light is not None:
        header["CAVEAT"] = f"This map {ASSUMPTION}."
    return header


def write_map(mass: MassMap, path: PathLike, record: Record | None = None) -> None:
    """Write a map and its layers as FITS. Of a posterior's samples, the 90% interval is kept.

    Parameters
    ----------
    mass
        A convergence map.
    path
        The file to make or replace.
    record
        What it was made from, for the header.
    """
    maps = {"KAPPA_E": mass.e, "KAPPA_B": mass.b, "MASK": mass.mask}
    if isinstance(sphere := mass.geometry, Sphere) and sphere.partial:
        check_ending(path, ".fits")
        index = stored_pixels(mass)
        maps |= {n.upper(): v for n in _OPTIONAL_LAYERS if (v := getattr(mass, n)) is not None}
        columns = {"PIXEL": index.astype(np.int64)} | {
            name: values[index] for name, values in maps.items()
        }
        columns["MASK"] = columns["MASK"].astype(np.uint8)
        write_partial_map([columns], sphere.nside, mass, path, record or Record())
        return
    layers = {name: getattr(mass, name) for name in _WRITTEN_LAYERS}
    maps |= {name.upper(): layer for name, layer in layers.items() if layer is not None}
    if mass.samples is not None:
        maps["LOW90"], maps["HIGH90"] = (end.astype(mass.e.dtype) for end in mass.interval(0.9))
    write_layers(path, maps, mass.geometry, _map_header(mass, record))


def write_partial_map(
    parts: Iterable[Mapping[str, Array]], nside: int, like: MassMap, path: PathLike, record: Record
) -> None:
    """Write a partial HEALPix map from its parts, one at a time. `like` gives the method."""
    header, rows = _map_header(like, record), 0
    with atomic(path) as partial, partial.open("wb") as stream:
        primary = fits.PrimaryHDU().header
        primary.extend(header)
        stream.write(primary.tostring().encode())
        start, table = stream.tell(), fits.Header()
        for part in parts:
            if not table:
                table = table_of(part).header
                table.update(PIXTYPE="HEALPIX", ORDERING="RING", COORDSYS="C", NSIDE=nside)
                table.update(INDXSCHM="EXPLICIT", OBJECT="PARTIAL")
                table.extend(header)
                stream.write(table.tostring().encode())
            layout = [(name, values.dtype.newbyteorder(">")) for name, values in part.items()]
            stream.write(np.rec.fromarrays(list(part.values()), layout).tobytes())
            rows += len(part["PIXEL"])
        stream.write(bytes(-stream.tell() % 2880))
        table["NAXIS2"] = rows
        stream.seek(start)
        stream.write(table.tostring().encode())


def read_map(path: PathLike) -> MassMap:
    """Read a file of `massmap reconstruct` or `MassMap.write`.

    Parameters
    ----------
    path
        The FITS file.

    Returns
    -------
    MassMap
        The map, with every layer that the file has. A tiled survey's is zero beyond its footprint,
        and takes memory only within it.
    """
    layers = _open(path, ("KAPPA_E", "KAPPA_B", "MASK"), "`massmap reconstruct`")
    maps, header = layers.maps, layers.header
    with reading(path):
        return MassMap(
            maps["KAPPA_E"],
            maps["KAPPA_B"],
            maps["MASK"].view(bool) if maps["MASK"].dtype == np.uint8 else maps["MASK"] > 0,
            layers.geometry,
            header["METHOD"].encode().decode("unicode_escape"),
            json.loads(header["PARAMS"]),
            json.loads(header["DIAGNOSE"]),
            **{name: maps.get(name.upper()) for name in _OPTIONAL_LAYERS},
        )


def read_any_map(path: PathLike, masking: Masking = no_fill) -> MassMap:
    """A map of massmap's, or another tool's κ, whose blanks are its mask and which has no B."""
    names = layer_names(path)
    if is_ours(path) and "KAPPA_E" in names:
        return read_map(path)
    if set(SHEAR_LAYERS[:2]) <= set(names):
        raise MassmapError(f"{path} is binned shear. Give a map, as `massmap reconstruct` writes.")
    kappa, geometry = kappa_in(path, read_layers(path, masking))
    mask = np.isfinite(kappa)
    if not mask.any():
        raise MassmapError(f"Every pixel of {path} is blank. Check the file.")
    kappa = np.where(mask, kappa, 0).astype(geometry.real)
    return MassMap(kappa, np.zeros_like(kappa), mask, geometry, "another tool")


def write_columns(
    columns: Mapping[str, Array],
    path: PathLike,
    simulated: bool = False,
    cards: Mapping[str, str] | None = None,
) -> None:
    """Write a FITS table, with any further `cards` in its header."""
    check_ending(path, ".fits")
    table = table_of(columns)
    table.header.update(cards or {})
    primary = fits.PrimaryHDU(header=_header(Record(simulated=simulated)))
    with atomic(path) as partial:
        fits.HDUList([primary, table]).writeto(partial)


def write_catalogue(
    catalogue: Catalogue, path: PathLike, simulated: bool = False, state_convention: bool = False
) -> None:
    """Write a FITS table in the catalogue's own convention, which its header may state."""
    columns = catalogue.columns
    columns |= {name: each for name, each in catalogue.properties.items() if name not in columns}
    if (flexion := columns.pop("flexion", None)) is not None:
        columns |= {"flexion_east": flexion.real, "flexion_north": flexion.imag}
    cards = {}
    if state_convention:
        cards = {CONVENTION_CARD: catalogue.convention, "TUNIT1": "deg", "TUNIT2": "deg"}
    write_columns(columns, path, simulated, cards)


def holds_band_powers(path: PathLike) -> bool:
    """Whether a file is a SACC file of lensing band powers."""
    if not Path(path).is_file() or file_format(path) != "fits":
        return False
    with reading(path), fits.open(path) as hdus:
        return any(hdu.header.get("SACCNAME") == "galaxy_shear_cl_ee" for hdu in hdus)
