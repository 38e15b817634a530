"""What one job hands to the next: arrays, maps and plain values, in one .npz file."""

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
_NESTED, _MAPS = ".nested", ".maps"
"""The members that hold JSON. A dot keeps a member's name apart from those of the plain values."""
_ARRAY = "the array named"


def _as_member(text: str) -> Array:
    return np.frombuffer(text.encode(), np.uint8)


def _nested_members(values: Mapping[str, Any]) -> dict[str, Array]:
    """Write values as JSON, in which each array stands as the name of a member of its own."""
    arrays: dict[str, Array] = {}

    def plain(value: Any) -> Any:
        if isinstance(value, np.ndarray):
            arrays[name := f".array{len(arrays)}"] = value
            return {_ARRAY: name}
        if isinstance(value, Finding):
            return value.to_json()
        return vars(value) if is_dataclass(value) else value.tolist()

    text = json.dumps(values, default=plain)
    return {_NESTED: _as_member(text)} | arrays


def _map_members(maps: Mapping[Any, MassMap]) -> dict[str, Array]:
    """Write each map's layers. Of a posterior's samples, only the 90% interval is kept."""
    arrays: dict[str, Array] = {}
    for name, mass in maps.items():
        layers = {each.name: getattr(mass, each.name) for each in fields(mass)}
        if layers.pop("samples") is not None:
            layers["low90"], layers["high90"] = mass.interval(0.9)
        arrays |= {f"{name}.{k}": v for k, v in layers.items() if isinstance(v, np.ndarray)}
    plain = {str(n): {key: getattr(mass, key) for key in _DESCRIPTION} for n, mass in maps.items()}
    return arrays | {_MAPS: _as_member(json.dumps(plain, default=lambda value: value.tolist()))}


def write_bundle(
    path: PathLike, values: Mapping[str, Any], maps: Mapping[Any, MassMap] | None = None
) -> None:
    """Write values and maps, by their names. A value that is None is left out.

    An array, a number or a text is a member of the file, which `numpy.load` reads. Lists,
    dictionaries and dataclasses go together into one member, as JSON.
    """
    given = {name: value for name, value in values.items() if value is not None}
    members: dict[str, Any] = {
        name: value
        for name, value in given.items()
        if isinstance(value, np.ndarray) or np.isscalar(value)
    }
    if nested := {name: value for name, value in given.items() if name not in members}:
        members |= _nested_members(nested)
    if maps is not None:
        members |= _map_members(maps)
    with atomic(path) as partial, partial.open("wb") as stream:
        np.savez(stream, **members)


def bundled_values(path: PathLike) -> dict[str, Any]:
    """Read a bundle's values. A dataclass comes back as a dictionary of its fields."""
    with reading(path), np.load(path) as file:

        def restored(entry: dict[str, Any]) -> Any:
            return file[entry[_ARRAY]] if entry.keys() == {_ARRAY} else entry

        members = ((name, file[name]) for name in file if "." not in name)
        values = {name: array if array.ndim else array.item() for name, array in members}
        if _NESTED in file:
            values |= json.loads(file[_NESTED].tobytes(), object_hook=restored)
        return values


def bundled_maps(path: PathLike, geometry: Geometry, only: str | None = None) -> dict[str, MassMap]:
    """Read a bundle's maps, which lie on this geometry, or `only` the map of one name."""
    with reading(path), np.load(path) as file:
        maps = {}
        for name, plain in json.loads(file[_MAPS].tobytes()).items():
            if only in (None, name):
                layers = {k.split(".")[1]: file[k] for k in file if k.startswith(f"{name}.")}
                maps[name] = MassMap(geometry=geometry, **plain, **layers)
        return maps
