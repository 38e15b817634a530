"""What one step hands to the next: maps and plain values, in one .npz file."""

import json
from collections.abc import Mapping
from dataclasses import fields, is_dataclass
from typing import Any

import numpy as np

from massmap.geometry.base import Geometry
from massmap.io.files import PathLike, atomic, reading
from massmap.maps import MassMap

_PLAIN = ("method", "parameters", "diagnostics")


def _plain(value: Any) -> Any:
    return vars(value) if is_dataclass(value) else value.tolist()


def write_bundle(path: PathLike, maps: Mapping[int, MassMap], values: Any) -> None:
    """Write `maps`, by redshift bin, and `values` that JSON or a dataclass can hold.

    Of a posterior's samples, the 90% interval is kept.
    """
    arrays: dict[str, Any] = {}
    for number, mass in maps.items():
        layers = {f.name: getattr(mass, f.name) for f in fields(mass)}
        if layers.pop("samples") is not None:
            layers["low90"], layers["high90"] = mass.interval(0.9)
        arrays |= {f"{number}.{k}": v for k, v in layers.items() if isinstance(v, np.ndarray)}
    plain = {number: {key: getattr(mass, key) for key in _PLAIN} for number, mass in maps.items()}
    text = json.dumps([plain, values], default=_plain)
    with atomic(path) as partial, partial.open("wb") as stream:
        np.savez(stream, text=np.frombuffer(text.encode(), np.uint8), **arrays)


def bundled_values(path: PathLike) -> dict[str, Any]:
    """Read a bundle's values."""
    with reading(path), np.load(path) as file:
        return json.loads(file["text"].tobytes())[1]


def bundled_maps(path: PathLike, geometry: Geometry) -> dict[int, MassMap]:
    """Read a bundle's maps, which lie on this geometry."""
    with reading(path), np.load(path) as file:
        maps = {}
        for number, plain in json.loads(file["text"].tobytes())[0].items():
            layers = {k.split(".")[1]: file[k] for k in file if k.startswith(f"{number}.")}
            maps[int(number)] = MassMap(geometry=geometry, **plain, **layers)
        return maps
