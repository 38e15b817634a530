"""Opening, checking and atomically writing files, whatever their format."""

import gzip
import hashlib
import os
import secrets
import warnings
import zlib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TypeAlias

from massmap.errors import MassmapError, MassmapWarning

PathLike: TypeAlias = str | os.PathLike[str]
_SIGNATURES = {b"SIMPLE  =": "fits", b"PAR1": "parquet", b"\x89HDF": "hdf5", b"PK\x03\x04": "zip"}


def open_bytes(path: PathLike) -> Any:
    """A binary stream of the file's content, through gzip if it is compressed."""
    with Path(path).open("rb") as stream:
        compressed = stream.read(2) == b"\x1f\x8b"
    return gzip.open(path) if compressed else Path(path).open("rb")


@contextmanager
def reading(path: PathLike) -> Iterator[None]:
    """Turn what a library raises about an unreadable file into an error that names it."""
    if not Path(path).is_file():
        raise MassmapError(f"There is no file {path}. Check the path.")
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("error", message="File may have been truncated")
            warnings.filterwarnings("error", message="Error validating header")
            yield
    except (MassmapError, MassmapWarning):
        raise
    except (OSError, EOFError, ValueError, TypeError, KeyError, zlib.error, UserWarning) as error:
        raise MassmapError(
            f"{path} cannot be read ({str(error).strip()}). If it is damaged or cut short, "
            "fetch or export it again."
        ) from error


def file_format(path: PathLike) -> str:
    """ "fits", "parquet", "hdf5" or "text", by content and not by name."""
    with reading(path), open_bytes(path) as stream:
        start = stream.read(16)
    kind = next((name for mark, name in _SIGNATURES.items() if start.startswith(mark)), "text")
    if kind == "zip":
        raise MassmapError(
            f"{path} is a zip archive or a spreadsheet. Unpack it, or save it as CSV."
        )
    return kind


def sha256(path: PathLike) -> str:
    with Path(path).open("rb") as stream:
        return hashlib.file_digest(stream, "sha256").hexdigest()


@contextmanager
def atomic(path: PathLike) -> Iterator[Path]:
    """Yield a temporary path that replaces `path` only if the block succeeds."""
    final = Path(path)
    partial = final.with_name(f".partial-{secrets.token_hex(4)}{''.join(final.suffixes[-2:])}")
    try:
        final.parent.mkdir(parents=True, exist_ok=True)
        yield partial
        with partial.open("rb") as stream:
            os.fsync(stream.fileno())
        partial.replace(final)
    except OSError as error:
        raise MassmapError(
            f"{final} cannot be written ({error.strerror or error}). Check the folder's "
            "permissions and free space; any earlier file there is untouched."
        ) from error
    finally:
        if partial.exists():
            partial.unlink()


def of_bin(path: Path, number: int) -> Path:
    """The name of a redshift bin's file: map_z1.fits beside map.fits. Bin 0 is the whole."""
    ending = "".join(path.suffixes[-2:]) if path.suffix == ".gz" else path.suffix
    return path.with_name(f"{path.name.removesuffix(ending)}_z{number}{ending}") if number else path


def _same(a: Path, b: Path) -> bool:
    return a.resolve() == b.resolve() or (a.exists() and b.exists() and a.samefile(b))


def check_outputs(outputs: Iterable[PathLike], inputs: Iterable[PathLike], overwrite: bool) -> None:
    """Refuse, before any work, outputs that would destroy something or cannot be written."""
    taken = [(Path(path), "an input, which is never overwritten") for path in inputs]
    for output in map(Path, outputs):
        for other, role in taken:
            if _same(output, other):
                raise MassmapError(f"{output} is also {role}. Choose another name.")
        if output.exists() and not output.is_file():
            raise MassmapError(f"{output} is a folder or a device. Name a file.")
        if output.exists() and not overwrite:
            raise MassmapError(f"{output} exists. Choose another name, or give --overwrite.")
        folder = next(parent for parent in output.absolute().parents if parent.exists())
        if not folder.is_dir() or not os.access(folder, os.W_OK):
            raise MassmapError(f"{output} cannot be written: {folder} is not a writable folder.")
        taken.append((output, "another output"))


def write_table(table: Any, path: PathLike, simulated: bool = False, digits: int = 9) -> None:
    """Write a pandas table as CSV. One made from simulated data gains a column that says so."""
    labelled = table.assign(data="simulated") if simulated else table
    with atomic(path) as partial:
        labelled.to_csv(partial, index=False, float_format=f"%.{digits}g")
