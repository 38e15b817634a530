"""HDF5 tables: arrays of records, groups of columns, and pandas' frames. Nothing is unpickled."""

import pickletools
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any

import h5py
import numpy as np

from massmap.core.errors import MassmapError
from massmap.io import table
from massmap.io.files import PathLike
from massmap.io.table import (
    WHOLE,
    Chunks,
    Share,
    Table,
    astropy_units,
    components,
    element,
    rows_in,
    text_of,
)
from massmap.support.arrays import Array

_DEEPEST = 12


@dataclass(frozen=True)
class _Place:
    """A dataset, a field of its records, and an element of that field."""

    key: str
    field: str | None = None
    index: int | None = None


Places = dict[str, _Place]


def _walk(group: Any, key: str = "", above: tuple[Any, ...] = ()) -> Iterator[tuple[str, Any]]:
    """Every node, through soft and external links. A link that leads nowhere gives None."""
    yield key or "/", group
    for name in group:
        node = group.get(name)
        if not isinstance(node, h5py.Group):
            yield f"{key}/{name}".lstrip("/"), node
        elif node not in (*above, group) and len(above) < _DEEPEST:
            yield from _walk(node, f"{key}/{name}".lstrip("/"), (*above, group))


def _is_column(node: Any) -> bool:
    if not isinstance(node, h5py.Dataset) or not node.shape:
        return False
    return node.dtype.kind in "fiubS" or h5py.check_string_dtype(node.dtype) is not None


def _listed_rows(path: PathLike, node: Any, rows: int) -> Array:
    """A list of row numbers, as one bit a row."""
    listed = np.zeros(rows, bool)
    for first in range(0, len(node), table.CHUNK_ROWS):
        index = node[first : first + table.CHUNK_ROWS]
        if not 0 <= index.min() <= index.max() < rows:
            raise MassmapError(f"{node.name} of {path} lists rows that its table does not have.")
        listed[index] = True
    return np.packbits(listed)


def _chunks(
    path: PathLike, places: Places, rows: int, names: list[str], share: Share = WHOLE
) -> Chunks:
    with h5py.File(path) as file:
        nodes = {name: file[places[name].key] for name in names}
        bits = {n: _listed_rows(path, v, rows) for n, v in nodes.items() if n.startswith("index/")}
        if odd := [name for name in names if name not in bits and len(nodes[name]) != rows]:
            raise MassmapError(f"The columns of {path} differ in length, {odd[0]} for one.")
        wanted = rows_in(share, rows)
        for first in wanted[:: table.CHUNK_ROWS]:
            last, chunk = min(first + table.CHUNK_ROWS, wanted.stop), {}
            for name, node in nodes.items():
                if name in bits:
                    flags = np.unpackbits(bits[name][first // 8 : last // 8 + 1])
                    chunk[name] = flags[first % 8 :][: last - first].astype(bool)
                else:
                    values = node.fields(field) if (field := places[name].field) else node
                    chunk[name] = element(values[first:last], places[name].index)
            yield chunk


def _pickled_names(attribute: Any) -> list[str]:
    """The strings in one of PyTables' attributes, read from its opcodes without running them."""
    opcodes = pickletools.genops(bytes(attribute))
    return [text_of(value) for code, value, _ in opcodes if isinstance(value, str | bytes)]


def _records(key: str, node: Any) -> Places:
    places = Places()
    for field in node.dtype.names:
        if field.startswith("values_block") and f"{field}_kind" in node.attrs:
            names = _pickled_names(node.attrs[f"{field}_kind"])
            places |= {name: _Place(key, field, i) for i, name in enumerate(names)}
        else:
            parts = components(field, node.dtype[field].shape)
            places |= {name: _Place(key, field, i) for name, (_, i) in parts.items()}
    return places


def _members(key: str, group: Any) -> Places:
    places, start = Places(), "" if key == "/" else f"{key}/"
    for name, node in group.items():
        if not _is_column(node):
            continue
        if "axis0" not in group:
            parts = components(name, node.shape[1:])
            places |= {part: _Place(start + name, None, i) for part, (_, i) in parts.items()}
        elif (items := group.get(name.replace("_values", "_items"))) and node.ndim == 2:
            places |= {text_of(item): _Place(start + name, None, i) for i, item in enumerate(items)}
    return places


def tables(path: PathLike) -> Iterator[Table]:
    """A table can also read, by its path, any column of its length elsewhere in the file, and any
    list of row numbers under `index/`, as true or false."""
    with h5py.File(path) as file:
        nodes = dict(_walk(file))
        columns = {
            key: len(node) for key, node in nodes.items() if _is_column(node) and node.ndim == 1
        }
        lost = [key for key, node in nodes.items() if node is None]
        for key, node in nodes.items():
            units: dict[str, str] = {}
            if isinstance(node, h5py.Group):
                places = _members(key, node)
                for name, place in places.items():
                    labels = file[place.key].attrs
                    if unit := labels.get("unit", labels.get("units")):
                        units[name] = text_of(unit)
            elif isinstance(node, h5py.Dataset) and node.dtype.names and node.ndim == 1:
                places = _records(key, node)
                if (described := file.get(f"{key}.__table_column_meta__")) is not None:
                    units = astropy_units([text_of(line) for line in described])
            else:
                continue
            if not places:
                continue
            lengths = [len(file[place.key]) for place in places.values()]
            rows, kinds = (
                max(lengths, key=lengths.count),
                {n: file[p.key].dtype for n, p in places.items()},
            )
            linked = {
                k: _Place(k) for k, n in columns.items() if n == rows or k.startswith("index/")
            }
            texts = [
                n
                for n, p in places.items()
                if (kinds[n][p.field] if p.field else kinds[n]).base.kind in "SO"
            ]
            read = partial(_chunks, path, linked | places, rows)
            yield Table(
                key,
                list(places),
                read,
                units,
                {"lost": lost},
                texts,
                list(linked),
                read_share=read,
                rows=rows,
            )
