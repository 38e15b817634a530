"""What one step hands to the next: maps and plain values, in one .npz file."""

import json
from collections.abc import Mapping
from dataclasses import fields, is_dataclass
from typing import Any

import numpy as np

from massmap.core.findings import Finding
from massmap.core.maps import MassMap
from massmap.geometry.base import Geometry
from massmap.io.files import PathLike, atomic, reading
from massmap.support.arrays import Array

_DESCRIPTION = ("method", "parameters", "diagnostics")
_ARRAY = "the array named"


def _text_and_arrays(values: Any) -> tuple[Array, dict[str, Array]]:
    """JSON as bytes, in which each array stands as its key."""
    arrays: dict[str, Array] = {}

    def plain(value: Any) -> Any:
        if isinstance(value, np.ndarray):
            arrays[key := f"array{len(arrays)}"] = value
            return {_ARRAY: key}
        if isinstance(value, Finding):
            return value.to_json()
        return vars(value) if is_dataclass(value) else value.tolist()

    return np.frombuffer(json.dumps(values, default=plain).encode(), np.uint8), arrays


def _parsed(file: Any, text: str) -> Any:
    def restored(entry: dict[str, Any]) -> Any:
        return file[entry[_ARRAY]] if entry.keys() == {_ARRAY} else entry

    return json.loads(file[text].tobytes(), object_hook=restored)


def write_bundle(path: PathLike, maps: Mapping[Any, MassMap], values: Any) -> None:
    """Write `maps`, by their names, and `values`: arrays, dataclasses and what JSON holds.

    Of a posterior's samples, the 90% interval is kept.
    """
    arrays: dict[str, Any] = {}
    for name, mass in maps.items():
        layers = {f.name: getattr(mass, f.name) for f in fields(mass)}
        if layers.pop("samples") is not None:
            layers["low90"], layers["high90"] = mass.interval(0.9)
        arrays |= {f"{name}.{k}": v for k, v in layers.items() if isinstance(v, np.ndarray)}
    plain = {str(n): {key: getattr(mass, key) for key in _DESCRIPTION} for n, mass in maps.items()}
    described = json.dumps(plain, default=lambda value: value.tolist())
    arrays["maps"] = np.frombuffer(described.encode(), np.uint8)
    text, others = _text_and_arrays(values)
    contents: dict[str, Any] = arrays | others
    with atomic(path) as partial, partial.open("wb") as stream:
        np.savez(stream, values=text, **contents)


def bundled_values(path: PathLike) -> dict[str, Any]:
    """Read a bundle's values."""
    with reading(path), np.load(path) as file:
        return _parsed(file, "values")


def bundled_maps(path: PathLike, geometry: Geometry, only: str | None = None) -> dict[str, MassMap]:
    """Read a bundle's maps, which lie on this geometry, or `only` that of one name."""
    with reading(path), np.load(path) as file:
        maps = {}
        for name, plain in _parsed(file, "maps").items():
            if only in (None, name):
                layers = {k.split(".")[1]: file[k] for k in file if k.startswith(f"{name}.")}
                maps[name] = MassMap(geometry=geometry, **plain, **layers)
        return maps
