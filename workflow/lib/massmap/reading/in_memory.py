"""A catalogue of arrays, mended and counted as the rows of a file are."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from massmap.core.catalogue import Catalogue
from massmap.core.errors import MassmapError
from massmap.io.table import CHUNK_ROWS
from massmap.reading.census import Census, Repairs, RowFilter
from massmap.reading.copies import CopyFinder, copies_in
from massmap.reading.selection import passing, picked, shape_tests
from massmap.reading.source import PROPERTY, Rows


def _chunks(catalogue: Catalogue, dropped: Counter[str]) -> Iterator[Rows]:
    columns = catalogue.columns | {PROPERTY + n: each for n, each in catalogue.properties.items()}
    for start in range(0, len(catalogue), CHUNK_ROWS):
        rows = {name: each[start : start + CHUNK_ROWS] for name, each in columns.items()}
        yield picked(rows, passing(shape_tests(rows), rows["ra"].size, dropped))


def mended(catalogue: Catalogue) -> tuple[Catalogue, Census, Repairs, Counter[str]]:
    """The catalogue without its failed shapes and copies, its census, and what was dropped."""
    census, finder, dropped = Census(), CopyFinder(), Counter[str]()
    for rows in _chunks(catalogue, dropped):
        census.add(rows)
        finder.add(rows)
    if not census.count:
        raise MassmapError("Every shape is a sentinel, or 2 or more in size. Check e1 and e2.")
    repairs = Repairs(census.piles(), copies_in([finder]))
    if not repairs and not dropped.total():
        return catalogue, census, repairs, dropped

    census, dropped = Census(), Counter[str]()
    row_filter = RowFilter(repairs, dropped)
    parts = [row_filter.mended(rows) for rows in _chunks(catalogue, dropped)]
    for rows in parts:
        census.add(rows)
    columns: dict[str, Any] = {n: np.concatenate([part[n] for part in parts]) for n in parts[0]}
    properties = {name: columns.pop(PROPERTY + name) for name in catalogue.properties}
    return replace(catalogue, **columns, properties=properties), census, repairs, dropped
