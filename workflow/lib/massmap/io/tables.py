"""The tables in a file of any supported format."""

from massmap.io import binary_tables
from massmap.io.files import PathLike, file_format, reading
from massmap.io.table import Table


def tables_in(path: PathLike) -> list[Table]:
    kind = file_format(path)
    with reading(path):
        if kind == "text":
            from massmap.io.text_table import text_tables

            return list(text_tables(path))
        return list(getattr(binary_tables, f"{kind}_tables")(path))
