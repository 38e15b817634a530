"""What every table format offers: column names, units, and numbers in chunks."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any

from massmap.support.arrays import Array

CHUNK_ROWS = 500_000
Chunks = Iterator[dict[str, Array]]


@dataclass(frozen=True)
class Table:
    """`read(names)` yields those columns as floats, with NaN for blank cells."""

    name: str
    columns: list[str]
    read: Callable[[list[str]], Chunks]
    units: dict[str, str] = field(default_factory=dict)
    header: dict[str, Any] = field(default_factory=dict)


def astropy_units(yaml_lines: list[str]) -> dict[str, str]:
    """The units in the YAML header that astropy puts in ECSV, Parquet and HDF5 files."""
    from astropy.table.meta import YamlParseError, get_header_from_yaml

    try:
        described = get_header_from_yaml(yaml_lines)["datatype"]
    except YamlParseError as error:
        raise ValueError("its YAML header is malformed") from error
    return {column["name"]: column["unit"] for column in described if "unit" in column}
