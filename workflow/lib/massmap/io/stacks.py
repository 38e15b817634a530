"""Files that hold many maps: arrays in .npy, .npz and HDF5 files, and FITS cubes.

One map of a stack is named FILE::DATASET::INDEX.
"""

import math
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from fnmatch import fnmatchcase
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np
from astropy.io import fits

from massmap.core.errors import MassmapError
from massmap.core.messages import Message
from massmap.io.files import file_format, reading
from massmap.io.layers import Layers, layers_in, read_layers
from massmap.io.redshifts import in_number_order
from massmap.io.sky_maps import maps_of_array
from massmap.support.arrays import Array

MARK = "::"
_NAMED = 8
_FEWEST_PIXELS = 12 * 4**2
"""A smaller array holds something else, such as the parameters."""


@lru_cache(1)
def _unpacked(path: Path, key: str, changed: int) -> Array:
    """An archive's array is read whole, so it is kept for the maps that follow."""
    with np.load(path) as archive:
        return archive[key]


@contextmanager
def _arrays(path: Path) -> Iterator[dict[str, Any]]:
    """A file's arrays by name, unread; of an archive, only their shapes. A lone map has none."""
    with reading(path):
        if zipfile.is_zipfile(path):
            with zipfile.ZipFile(path) as archive:
                yield {
                    name.removesuffix(".npy"): _blank_like(archive.open(name))
                    for name in archive.namelist()
                }
        elif (kind := file_format(path)) == "hdf5":
            import h5py

            with h5py.File(path) as file:
                names: list[str] = []
                file.visit(names.append)
                yield {n: file[n] for n in names if isinstance(file[n], h5py.Dataset)}
        elif kind == "npy" and path.suffix.lower() == ".npy":
            yield {"": np.load(path, mmap_mode="r")}
        elif kind == "fits" and fits.getheader(path)["NAXIS"] == 3:
            with fits.open(path) as hdus:
                yield {"": hdus[0].section}
        else:
            yield {}


def _blank_like(stream: Any) -> Array:
    formats = np.lib.format
    first = formats.read_magic(stream) == (1, 0)
    header = (formats.read_array_header_1_0 if first else formats.read_array_header_2_0)(stream)
    return np.broadcast_to(0, header[0])


def _is_whole_sky(length: int) -> bool:
    nside = math.isqrt(length // 12)
    return length == 12 * nside**2 and nside >= 4 and not nside & (nside - 1)


def _count(shape: tuple[int, ...]) -> int | None:
    """The maps in an array of this shape; None if it is one map."""
    is_skies = len(shape) == 2 and _is_whole_sky(shape[1]) and 4 * shape[0] < shape[1]
    return shape[0] if len(shape) == 3 or is_skies else None


def members(path: Path, dataset: str | None) -> list[str]:
    """What follows a file's name in the name of each of its maps. `dataset` may have wildcards."""
    with _arrays(path) as arrays:
        shapes = {name: tuple(array.shape) for name, array in arrays.items()}
    if not shapes or (list(shapes) == [""] and _count(shapes[""]) in (None, 1)):
        return [""]
    names = [name for name, shape in shapes.items() if math.prod(shape) >= _FEWEST_PIXELS]
    found = ", ".join(names[:_NAMED]) + ", …" * (len(names) > _NAMED)
    if dataset and names != [""]:
        names = in_number_order([name for name in names if fnmatchcase(name, dataset.strip("/"))])
    if not names or (len(names) > 1 and not dataset):
        raise MassmapError(
            Message(
                "{path} has no one data set of κ (found: {found}). Name it with "
                "{--simulation-dataset}, in which * stands for any text.",
                path=path,
                found=found or "none",
            )
        )
    maps = []
    for name in names:
        count = _count(shapes[name])
        maps += [
            f"{MARK}{name}{MARK}{index}" for index in ([""] if count is None else range(count))
        ]
    return maps


def has_dataset(path: Path, dataset: str) -> bool:
    """Whether a file has a data set of this name, which may have wildcards."""
    with _arrays(path) as arrays:
        return any(fnmatchcase(name, dataset.strip("/")) for name in arrays)


def read_member(name: Path) -> Layers:
    """Read a map that `members` has named."""
    if name.exists() or MARK not in str(name):
        return read_layers(name)
    file, key, index = str(name).rsplit(MARK, 2)
    path = Path(file)
    with _arrays(path) as arrays:
        array = arrays[key]
        if zipfile.is_zipfile(path):
            array = _unpacked(path, key, path.stat().st_mtime_ns)
        values = np.array(array[int(index)] if index else array[()])
    is_fits = not zipfile.is_zipfile(path) and file_format(path) == "fits"
    return layers_in(maps_of_array(name, values, fits.getheader(path) if is_fits else None))
