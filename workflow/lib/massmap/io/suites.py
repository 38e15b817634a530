"""What published suites keep beside their maps, and how a pattern finds a mock's redshift bins."""

import re
from collections import defaultdict
from pathlib import Path

import numpy as np

from massmap.core.errors import MassmapError
from massmap.core.messages import Message
from massmap.io.files import reading
from massmap.support.arrays import Array

BIN = "{bin}"
COSMOGRID_TABLE = "CosmoGridV1_metainfo.h5"
_COSMOGRID_NAMES = {"Om": "Omega_m", "s8": "sigma8", "w0": "w0", "ns": "n_s", "Ob": "Omega_b"}
_COSMOGRID_NAMES |= {"H0": "H0"}
_COSMOGRID_BARYONS = {"bary_Mc": "bary_Mc", "bary_nu": "bary_nu"}
_LARGEST_LOG_MASS = 20
_MASSIVENUS = re.compile(r"mnv([\d.]*\d)_om([\d.]*\d)_As([\d.]*\d)")
LENSTOOLS_REDSHIFT = re.compile(r"(?<=WLconv_z)[\d.]*\d")
NAMED_REDSHIFT = re.compile(r"(?<=WLconv_z)[\d.]*\d|(?<=[_-]z)\d\.\d+")
"""A source plane's redshift in a file's name. A whole number after z may as well count a bin."""
_NUMBER = r"(\d+(?:\.\d+)?)"


def matcher(pattern: str) -> re.Pattern[str]:
    """Finds a pattern within a map's name. Each {bin} is a group, and * is any text."""
    pieces = (".*?".join(map(re.escape, piece.split("*"))) for piece in pattern.split(BIN))
    return re.compile(_NUMBER.join(pieces))


def by_bin(maps: list[str], pattern: str) -> dict[str, list[str]]:
    """Each mock's maps from the first bin to the last, under its name with {bin} in it.

    The numbers that {bin} finds are put in order, so they may count from 0, or be redshifts.
    """
    # {bin} alone is the last number in a name, such as a map's place in a stack.
    finder = re.compile(r"(\d+)\D*$") if pattern == BIN else matcher(pattern)
    mocks: dict[str, dict[float, str]] = defaultdict(dict)
    for name in maps:
        if found := finder.search(name):
            mock = name
            for group in range(finder.groups, 0, -1):
                mock = mock[: found.start(group)] + BIN + mock[found.end(group) :]
            mocks[LENSTOOLS_REDSHIFT.sub(BIN, mock)][float(found[1])] = name
    if not mocks:
        raise MassmapError(
            Message(
                "No map's name has {pattern!r} in it; the first is {first}. Change "
                "{--simulation-dataset}.",
                pattern=pattern,
                first=maps[0],
            )
        )
    numbers = sorted({number for found in mocks.values() for number in found})
    for mock, held in mocks.items():
        if missing := [number for number in numbers if number not in held]:
            raise MassmapError(
                f"{mock} has no map for the redshift bin {missing[0]:g}. Add that map, or put "
                f"{BIN} wherever a bin's number stands in a name."
            )
    return {mock: [held[number] for number in numbers] for mock, held in mocks.items()}


def by_plane(redshifts: dict[str, float | None]) -> dict[str, list[str]] | None:
    """Each mock's source planes, the nearest first, from the redshift of each map by its name.

    The planes of one mock have the same name, but for the numbers that follow their redshift.
    Returns None unless there are several planes, and every mock has them all.
    """
    planes = sorted({z for z in redshifts.values() if z})
    pieces = {name: re.split(_NUMBER, name) for name in redshifts}
    if len(planes) < 2 or not all(redshifts.values()) or len(set(map(len, pieces.values()))) > 1:
        return None
    for place in range(1, len(next(iter(pieces.values()))), 2):
        pairs = {(each[place], redshifts[name]) for name, each in pieces.items()}
        if len(pairs) == len({number for number, _ in pairs}) == len(planes):
            for each in pieces.values():
                each[place] = BIN
    mocks: dict[str, dict[float | None, str]] = defaultdict(dict)
    for name, each in pieces.items():
        mocks["".join(each)][redshifts[name]] = name
    if any(len(held) < len(planes) for held in mocks.values()):
        return None
    return {mock: [held[z] for z in planes] for mock, held in mocks.items()}


def massivenus_parameters(root: Path, maps: list[str]) -> tuple[Array, list[str]] | None:
    """Read MassiveNuS's parameters from its folders' names.

    σ8 is in a table apart, so it needs a parameters.csv.
    """
    found = [_MASSIVENUS.search(f"{root.resolve().name}/{name}") for name in maps]
    if not all(found):
        return None
    return np.array([each.groups() for each in found if each], float), ["M_nu", "Omega_m", "A_s"]


def _cosmogrid_table(root: Path) -> Path | None:
    """CosmoGrid's table lies in the folder, or in one of the three above it."""
    folders = [root.resolve(), *root.resolve().parents][:4]
    return next(filter(Path.exists, (folder / COSMOGRID_TABLE for folder in folders)), None)


def _is_a_benchmark(name: str) -> bool:
    return name.startswith("benchmark")


def without_benchmarks(root: Path, files: list[str]) -> list[str]:
    """CosmoGrid's benchmarks repeat its fiducial cosmology with other boxes and particles."""
    if _cosmogrid_table(root) is None:
        return files
    return [file for file in files if "benchmarks" not in Path(file).parts]


def cosmogrid_parameters(root: Path, maps: list[str]) -> tuple[Array, list[str]] | None:
    """Read the parameters in CosmoGrid's table.

    The baryons' mass is taken as its log10, as the grid is.
    """
    table = _cosmogrid_table(root)
    if table is None:
        return None
    import h5py

    kinds = {"baryonified" in name or "_v11dmb" in name for name in maps}
    if len(kinds) > 1:
        raise MassmapError(
            Message(
                "{root} has each sky with baryons and without. Choose one by starting "
                "{--simulation-dataset} with *nobaryons*:: or *baryonified*::, or in version 1.1 "
                "with *dmo*:: or *dmb*::.",
                root=root,
            )
        )
    wanted = _COSMOGRID_NAMES | (_COSMOGRID_BARYONS if kinds.pop() else {})
    rows: dict[str, dict[str, float]] = {}
    with reading(table), h5py.File(table) as file:
        for part in (
            file[f"parameters/{name}"][()]
            for name in sorted(file["parameters"], key=_is_a_benchmark)
        ):
            names = [name for name in wanted if name in part.dtype.names]
            for row in part:
                values = {wanted[name]: row[name] for name in names}
                if values.get("bary_Mc", 0) > _LARGEST_LOG_MASS:
                    values["bary_Mc"] = np.log10(values["bary_Mc"])
                rows.setdefault(Path(row["path_par"].decode()).name, values)
    found = []
    for name in maps:
        parts = (root.resolve() / name.partition("::")[0]).parts
        if not (known := [rows[part] for part in parts if part in rows]):
            raise MassmapError(f"{table} has no row for {name}. Move that file out of {root}.")
        found.append(known[-1])
    return np.array([list(each.values()) for each in found], float), list(found[0])
