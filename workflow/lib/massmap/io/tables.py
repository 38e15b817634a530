"""The tables in a file of any supported format."""

import os

from massmap.io import binary_tables
from massmap.io.files import PathLike, file_format, open_bytes, reading
from massmap.io.table import Table


def tables_in(path: PathLike) -> list[Table]:
    kind = file_format(path)
    with reading(path):
        if kind == "text":
            from massmap.io.text_table import text_tables

            return list(text_tables(path))
        tables = list(getattr(binary_tables, f"{kind}_tables")(path))
        if not tables:  # astropy takes a gzip stream that is cut short for a file's end
            with open_bytes(path) as stream:
                stream.seek(0, os.SEEK_END)
        return tables
