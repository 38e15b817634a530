"""Opening, checking and atomically writing files, whatever their format."""

import bz2
import errno
import gzip
import hashlib
import json
import lzma
import os
import re
import secrets
import shutil
import warnings
import zipfile
import zlib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TypeAlias

from massmap.core.errors import MassmapError, MassmapWarning, ResourceError
from massmap.core.messages import Message
from massmap.support.words import marks_of

PathLike: TypeAlias = str | os.PathLike[str]
_SIGNATURES = {b"SIMPLE  =": "fits", b"PAR1": "parquet", b"\x89HDF": "hdf5", b"PK\x03\x04": "zip"}
_SIGNATURES |= {b"\x93NUMPY": "npy"}
_COMPRESSED: dict[bytes, Any] = {b"\x1f\x8b": gzip.open, b"BZh": bz2.open, b"\xfd7zXZ": lzma.open}
_NOT_DATA = re.compile(
    r"[._].*|(readme|licen[cs]e|md5sums|sha256sums).*|.*\.(crc|json|md|log|png|pdf|ya?ml)|thumbs\.db|desktop\.ini",
    re.I,
)
_OTHER_FORMATS = (
    *(".png", ".pdf", ".svg", ".jpg", ".jpeg", ".gif", ".tif", ".tiff", ".eps", ".html"),
    *(".fits", ".csv", ".npy", ".npz", ".h5", ".hdf5", ".parquet", ".xlsx", ".json"),
)
_LARGE_BYTES = 10**7
_checksums: dict[tuple[str, int, int, int], str] = {}
_DISK_FAULTS = errno.EIO, errno.ESTALE, errno.ENOSPC, errno.EDQUOT, errno.ENOMEM, errno.EMFILE
"""These pass, and say nothing against the file."""
_UNREADABLE = OSError, EOFError, ValueError, TypeError, KeyError, SyntaxError, UserWarning


def open_bytes(path: PathLike) -> Any:
    """A binary stream of the file's content, through gzip, bzip2 or xz if it is compressed."""
    with Path(path).open("rb") as stream:
        start = stream.read(6)
    return next((f for mark, f in _COMPRESSED.items() if start.startswith(mark)), open)(path, "rb")


def is_compressed(path: PathLike) -> bool:
    """Whether a file can only be read from its start."""
    with Path(path).open("rb") as stream:
        return stream.read(6).startswith(tuple(_COMPRESSED))


def files_under(folder: Path, above: tuple[Path, ...] = ()) -> Iterator[Path]:
    """The data files under a folder. Links are followed, unless they lead back up the tree."""
    if folder.resolve() in above:
        return
    for path in folder.iterdir():
        if _NOT_DATA.fullmatch(path.name):
            continue
        yield from files_under(path, (*above, folder.resolve())) if path.is_dir() else [path]


def files_in(paths: Iterable[PathLike]) -> list[str]:
    """The paths, with each folder replaced by the data files under it, in the order of a count."""
    files = []
    for path in paths:
        if not (folder := Path(path)).is_dir():
            files.append(os.fspath(path))
            continue
        found = [str(file) for file in files_under(folder)]
        if not found:
            raise MassmapError(f"The folder {path} holds no data files. Check the path.")
        files += sorted(found, key=lambda name: re.sub(r"\d+", lambda n: n[0].zfill(12), name))
    if not files:
        raise MassmapError("No input is given. Name a catalogue or binned shear.")
    return files


def shortest_names(paths: Iterable[PathLike]) -> list[str]:
    """Each file's name, after as many of its folders as it takes to tell them all apart."""
    parts = [Path(path).parts for path in paths]
    for count in range(1, max(map(len, parts), default=1) + 1):
        names = ["/".join(each[-count:]) for each in parts]
        if len(set(names)) == len(names):
            break
    return names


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
    except (*_UNREADABLE, zlib.error, lzma.LZMAError, zipfile.BadZipFile) as error:
        kind = ResourceError if getattr(error, "errno", None) in _DISK_FAULTS else MassmapError
        raise kind(
            f"{path} cannot be read ({str(error).strip()}). If it is damaged or cut short, "
            "fetch or export it again."
        ) from error


def file_format(path: PathLike) -> str:
    """Tell fits, parquet, hdf5, npy, votable and text apart, by content and not by name."""
    with reading(path), open_bytes(path) as stream:
        start = stream.read(4096)
    kind = next((name for mark, name in _SIGNATURES.items() if start.startswith(mark)), "text")
    if kind == "zip":
        raise MassmapError(
            f"{path} is a zip archive or a spreadsheet. Unpack it, or save it as CSV."
        )
    return "votable" if kind == "text" and re.search(rb"<(\w+:)?VOTABLE", start) else kind


def _identity(path: PathLike) -> tuple[str, int, int, int]:
    status = Path(path).stat()
    return str(Path(path).resolve()), status.st_size, status.st_mtime_ns, status.st_ctime_ns


def sha256(path: PathLike) -> str:
    """A file's checksum. That of a large file is worked out once."""
    identity = _identity(path)
    if identity in _checksums:
        return _checksums[identity]
    with Path(path).open("rb") as stream:
        checksum = hashlib.file_digest(stream, "sha256").hexdigest()
    if identity[1] > _LARGE_BYTES:
        _checksums[identity] = checksum
    return checksum


def remember_sha256(path: PathLike, checksum: str) -> None:
    """Take a file's checksum from the job that has read it."""
    _checksums[_identity(path)] = checksum


def _unwritten(path: Path, error: OSError) -> ResourceError:
    return ResourceError(
        f"{path} cannot be written ({error.strerror or error}). Check the folder's permissions "
        "and free space; any earlier file there is untouched."
    )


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
        raise _unwritten(final, error) from error
    finally:
        if partial.exists():
            partial.unlink()


@contextmanager
def atomic_folder(folder: Path) -> Iterator[Path]:
    """Yield an empty folder that takes the place of `folder` only if the block succeeds."""
    partial = folder.with_name(f".partial-{folder.name}")
    shutil.rmtree(partial, ignore_errors=True)
    make_folder(partial)
    try:
        yield partial
        shutil.rmtree(folder, ignore_errors=True)
        partial.replace(folder)
    except OSError as error:
        raise _unwritten(folder, error) from error
    finally:
        shutil.rmtree(partial, ignore_errors=True)


def make_folder(folder: Path) -> None:
    """Make a folder and those above it, or say why that cannot be done."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise ResourceError(
            f"{folder} cannot be made ({error.strerror}). Check the permissions and free space."
        ) from error


def check_disk(folder: Path, needed: float) -> None:
    """Refuse work that needs more bytes than are free in a folder."""
    free = shutil.disk_usage(folder).free
    if needed > free:
        raise ResourceError(
            f"This run needs about {needed / 1e9:.3g} GB of disk, and {free / 1e9:.3g} GB are "
            "free where it writes. Free some, or write to another disk."
        )


def file_stamps(paths: Iterable[PathLike]) -> list[tuple[int, int]]:
    """The size and time of each file, by which to tell later that none has changed."""
    statuses = (Path(path).stat() for path in files_in(paths) if Path(path).exists())
    return [(status.st_size, status.st_mtime_ns) for status in statuses]


def of_bin(path: Path, number: int) -> Path:
    """The name of a redshift bin's file: map_z1.fits beside map.fits. Bin 0 is the whole."""
    ending = "".join(path.suffixes[-2:]) if path.suffix == ".gz" else path.suffix
    return path.with_name(f"{path.name.removesuffix(ending)}_z{number}{ending}") if number else path


def _file_key(path: Path) -> object:
    """What two names of one file share."""
    return (path.stat().st_dev, path.stat().st_ino) if path.exists() else path.resolve()


def check_ending(path: PathLike, kind: str) -> None:
    """Refuse a name whose ending promises another format than `kind`, such as ".fits"."""
    ending = Path(path).suffix.lower()
    if ending in _OTHER_FORMATS and ending != kind:
        raise MassmapError(
            f"{path} would hold {kind[1:].upper()}, and not {ending[1:].upper()}. End its name in "
            f"{kind}. For a picture, use the plot."
        )


def check_outputs(outputs: Iterable[PathLike], inputs: Iterable[PathLike], overwrite: bool) -> None:
    """Refuse, before any work, outputs that would destroy something or cannot be written."""
    inputs = list(inputs)
    read = files_in(inputs) if inputs else []
    taken = {_file_key(Path(path)): "an input, which is never overwritten" for path in read}
    for output in map(Path, outputs):
        if role := taken.get(_file_key(output)):
            raise MassmapError(f"{output} is also {role}. Choose another name.")
        if output.exists() and not output.is_file():
            raise MassmapError(f"{output} is a folder or a device. Name a file.")
        if output.exists() and not overwrite:
            raise MassmapError(
                Message(
                    "{output} exists. Choose another name, or give {--overwrite}.", output=output
                )
            )
        folder = next(parent for parent in output.absolute().parents if parent.exists())
        if not folder.is_dir() or not os.access(folder, os.W_OK):
            raise MassmapError(f"{output} cannot be written: {folder} is not a writable folder.")
        taken[_file_key(output)] = "another output"


def write_table(
    table: Any, path: PathLike, simulated: bool = False, digits: int = 9, blinded: bool = False
) -> None:
    """Write a pandas table as CSV. A column says if the data were simulated or blinded."""
    check_ending(path, ".csv")
    table = table.copy()
    for name in table.columns[table.dtypes.map(lambda dtype: dtype.kind in "OUT")]:
        # A spreadsheet would run a cell that begins so, unless an apostrophe marks it as text.
        table[name] = table[name].replace(r"^([=+\-@\t\r])", r"'\1", regex=True)
    marks = marks_of(simulated, blinded)
    labelled = table.assign(data=marks) if marks else table
    with atomic(path) as partial:
        labelled.to_csv(partial, index=False, float_format=f"%.{digits}g")


def write_json(path: PathLike, values: Any) -> None:
    """Write JSON that people can read."""
    with atomic(path) as partial:
        partial.write_text(json.dumps(values, indent=1, ensure_ascii=False) + "\n", "utf-8")
