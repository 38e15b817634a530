"""VOTables. astropy reads each whole, so their size is limited."""

import re
from collections.abc import Iterator
from functools import partial
from io import BytesIO
from typing import Any

from astropy.io import votable

from massmap.core.errors import MassmapError
from massmap.io.files import PathLike, open_bytes
from massmap.io.table import Chunks, Table, components, element

LARGEST_BYTES = 500_000_000


def _read(array: Any, places: dict[str, tuple[str, int | None]], names: list[str]) -> Chunks:
    yield {name: element(array[places[name][0]], places[name][1]) for name in names}


def tables(path: PathLike) -> Iterator[Table]:
    """Yield each table of a VOTable."""
    with open_bytes(path) as stream:
        content = stream.read(LARGEST_BYTES + 1)
    if len(content) > LARGEST_BYTES:
        raise MassmapError(f"{path} is a VOTable of over 500 MB. Save it as FITS or Parquet.")
    if re.search(rb"<(\w+:)?(STREAM|PARQUET)[^>]{0,2000}href", content):
        raise MassmapError(f"{path} only links to its rows. Give the file that it points to.")
    for index, found in enumerate(votable.parse(BytesIO(content), verify="ignore").iter_tables()):
        places, units, texts = dict[str, Any](), dict[str, str](), []
        for field, key in zip(found.fields, found.array.dtype.names or (), strict=True):
            parts = components(field.name or key, found.array.dtype[key].shape)
            places |= {name: (key, i) for name, (_, i) in parts.items()}
            units |= dict.fromkeys(parts if field.unit else (), str(field.unit))
            texts += list(parts) * (field.datatype in ("char", "unicodeChar"))
        read = partial(_read, found.array, places)
        yield Table(found.name or str(index), list(places), read, units, {"HDU": index}, texts)
