"""Parquet tables, read a chunk at a time."""

from collections.abc import Iterator
from typing import Any
from xml.etree import ElementTree

import numpy as np
import pyarrow as arrow
from pyarrow import parquet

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
)
from massmap.support.arrays import Array


def _values(column: Any, name: str, index: int | None) -> Array:
    if index is not None:
        from pyarrow import compute

        try:
            column = compute.list_element(column, index)
        except arrow.ArrowInvalid:
            raise MassmapError(f"The vectors of {name} differ in length. Name another.") from None
    if arrow.types.is_dictionary(column.type):
        column = column.dictionary_decode()
    if _is_text(column.type):  # decode each distinct word once
        words = column.fill_null("").dictionary_encode()
        return element(np.array(words.dictionary.to_pylist(), object), None)[words.indices]
    return element(column.to_numpy(zero_copy_only=False), None)


def _is_text(kind: Any) -> bool:
    kind = kind.value_type if arrow.types.is_dictionary(kind) else kind
    return kind in (arrow.string(), arrow.large_string(), arrow.binary(), arrow.large_binary())


def _units(schema: Any) -> dict[str, str]:
    """From the fields themselves, astropy's header, or VOParquet's."""
    units = {f.name: f.metadata[b"unit"].decode() for f in schema if b"unit" in (f.metadata or {})}
    metadata = schema.metadata or {}
    if described := metadata.get(b"table_meta_yaml"):
        units |= astropy_units(described.decode().splitlines())
    if described := metadata.get(b"IVOA.VOTable-Parquet.content"):
        fields = ElementTree.fromstring(described).findall(".//{*}FIELD")
        units |= {
            n: f.attrib["unit"] for n, f in zip(schema.names, fields, strict=True) if f.get("unit")
        }
    return units


def _batches(file: Any, columns: list[str], wanted: range) -> Iterator[Any]:
    """The wanted rows, from the row groups that hold them."""
    sizes = [file.metadata.row_group(group).num_rows for group in range(file.num_row_groups)]
    starts = np.cumsum([0, *sizes])
    groups = np.flatnonzero((starts[:-1] < wanted.stop) & (starts[1:] > wanted.start)).tolist()
    if not groups:
        return
    first = int(starts[groups[0]])
    for batch in file.iter_batches(table.CHUNK_ROWS, groups, columns, use_threads=False):
        start, stop = max(wanted.start - first, 0), min(wanted.stop - first, len(batch))
        if start < stop:
            yield batch.slice(start, stop - start)
        first += len(batch)
        if first >= wanted.stop:
            return


def tables(path: PathLike) -> Iterator[Table]:
    """Yield the table of a Parquet file."""
    places: dict[str, tuple[str, int | None]] = {}
    with parquet.ParquetFile(path, buffer_size=2**20, pre_buffer=False) as file:
        schema, rows = file.schema_arrow, file.metadata.num_rows
        for field in schema:
            shape: tuple[int, ...] = ()
            if "list<" in str(field.type):
                first = next(file.iter_batches(100, columns=[field.name]), None)
                cells = [] if first is None else first[0].drop_null().to_pylist()
                shape = (len(cells[0]) if cells else 0,)
            places |= components(field.name, shape)

    def read(names: list[str], share: Share = WHOLE) -> Chunks:
        stored = sorted({places[name][0] for name in names})
        with parquet.ParquetFile(path, buffer_size=2**20, pre_buffer=False) as file:
            for batch in _batches(file, stored, rows_in(share, rows)):
                yield {name: _values(batch[places[name][0]], *places[name]) for name in names}

    units = _units(schema)
    yield Table(
        "",
        list(places),
        read,
        {name: units[column] for name, (column, _) in places.items() if column in units},
        texts=[field.name for field in schema if _is_text(field.type)],
        read_share=read,
        rows=rows,
    )
