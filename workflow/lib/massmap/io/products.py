"""massmap's own files: binned shear and mass maps, with a record of how they were made."""

import json
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from astropy.io import fits

from massmap import __version__
from massmap.arrays import Array
from massmap.errors import MassmapError
from massmap.io.files import PathLike, atomic, file_format, reading, sha256
from massmap.io.layers import Layers, read_layers, table_of, write_layers
from massmap.maps import MassMap, ShearMap

FORMAT_VERSION = 1
SHEAR_LAYERS = ("GAMMA1", "GAMMA2", "VARIANCE")
_OPTIONAL_LAYERS = ("gaussian", "sparse", "significance", "rms", "std")


@dataclass(frozen=True)
class Record:
    """What a file was made from, and with which choices."""

    inputs: Iterable[PathLike] = ()
    choices: Mapping[str, Any] = field(default_factory=dict)
    simulated: bool = False


def _as_json(values: Mapping[str, Any]) -> str:
    return json.dumps(values, default=lambda v: v.item() if isinstance(v, np.generic) else str(v))


def _header(record: Record) -> fits.Header:
    header = fits.Header()
    header["MMFORMAT"] = FORMAT_VERSION, "version of massmap's file format"
    header["MMVERS"] = __version__, "version of massmap"
    header["SIMULATD"] = record.simulated, "made from simulated data"
    header["LONGSTRN"] = "OGIP 1.0"
    header["CHOICES"] = _as_json(record.choices)
    for number, path in enumerate(record.inputs, 1):
        # A header holds printable ASCII only; a file's name can hold anything.
        header[f"INPUT{number}"] = Path(path).name.encode("unicode_escape").decode()
        header[f"SHA256_{number}"] = sha256(path)
    return header


def _open(path: PathLike, needed: Iterable[str], kind: str) -> Layers:
    layers = read_layers(path)
    if layers.header.get("MMFORMAT", FORMAT_VERSION) > FORMAT_VERSION:
        raise MassmapError(
            f"{path} was written by massmap {layers.header['MMVERS']}. Upgrade to read it."
        )
    if missing := [name for name in needed if name not in layers.maps]:
        raise MassmapError(f"{path} has no {', '.join(missing)}. Give a file written by {kind}.")
    return layers


def is_simulated(path: PathLike) -> bool:
    """Whether a file is marked as made from simulated data."""
    if file_format(path) != "fits":
        return False
    with reading(path):
        return bool(fits.getheader(path).get("SIMULATD", False))


def write_shear(shear: ShearMap, path: PathLike, record: Record | None = None) -> None:
    maps = dict(
        zip(SHEAR_LAYERS, (shear.gamma.real, shear.gamma.imag, shear.variance), strict=True)
    )
    if shear.counts is not None:
        maps["COUNTS"] = shear.counts
    write_layers(path, maps, shear.geometry, _header(record or Record()))


def read_shear(path: PathLike) -> ShearMap:
    layers = _open(path, SHEAR_LAYERS, "`massmap bin`")
    first, second, variance = (layers.maps[name] for name in SHEAR_LAYERS)
    return ShearMap(
        first + 1j * second, variance, layers.geometry, counts=layers.maps.get("COUNTS")
    )


def write_map(mass: MassMap, path: PathLike, record: Record | None = None) -> None:
    """Write a map and its layers. Of a posterior's samples, only the 90% interval is kept."""
    maps = {"KAPPA_E": mass.e, "KAPPA_B": mass.b, "MASK": mass.mask}
    layers = {
        name: getattr(mass, name)
        for name in ("gaussian", "sparse", "significance", "rms", "snr", "std")
    }
    maps |= {name.upper(): layer for name, layer in layers.items() if layer is not None}
    if mass.samples is not None:
        maps["LOW90"], maps["HIGH90"] = (end.astype(mass.e.dtype) for end in mass.interval(0.9))
    header = _header(record or Record())
    header.update(
        METHOD=mass.method, PARAMS=_as_json(mass.parameters), DIAGNOSE=_as_json(mass.diagnostics)
    )
    write_layers(path, maps, mass.geometry, header)


def read_map(path: PathLike) -> MassMap:
    layers = _open(path, ("KAPPA_E", "KAPPA_B", "MASK"), "`massmap reconstruct`")
    maps, header = layers.maps, layers.header
    with reading(path):
        return MassMap(
            maps["KAPPA_E"],
            maps["KAPPA_B"],
            maps["MASK"] > 0,
            layers.geometry,
            header["METHOD"],
            json.loads(header["PARAMS"]),
            json.loads(header["DIAGNOSE"]),
            **{name: maps.get(name.upper()) for name in _OPTIONAL_LAYERS},
        )


def write_columns(columns: Mapping[str, Array], path: PathLike, simulated: bool = False) -> None:
    """Write a FITS table."""
    table = table_of(columns)
    with atomic(path) as partial:
        fits.HDUList([fits.PrimaryHDU(header=_header(Record(simulated=simulated))), table]).writeto(
            partial
        )
