"""A folder of the user's simulated κ maps, and its table of their parameters."""

import json
import math
import re
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any, Self

import numpy as np
from astropy.io import fits

from massmap.core.errors import MassmapError
from massmap.core.messages import Message
from massmap.geometry.base import Geometry
from massmap.geometry.sphere import Sphere
from massmap.io import stacks, suites
from massmap.io.files import file_format, files_in, reading
from massmap.io.layers import kappa_in
from massmap.io.suite_parameters import (
    TABLE_NAME,
    is_book_keeping,
    listed_files,
    listed_parameters,
    parameters_in_names,
    table_among,
)
from massmap.support.arrays import Array

SUITE_FILE = "suite.json"
"""Describes a suite of `massmap simulate`."""
_BYSTANDERS = (
    *(".txt", ".csv", ".tsv", ".dat", ".ecsv", ".py", ".sh", ".ini", ".ipynb", ".html", ".jpg"),
    *(".toml", ".cfg"),
)
_FITS_ENDING = re.compile(r"\.(fits?|fts)(\.\w+)?$", re.I)
_OTHER_FIELDS = re.compile("WL(omega|shear)_")
"""LensTools writes the rotation and the shear beside each convergence map."""
_REDSHIFT_CARDS = ("Z", "ZS", "Z_S", "ZSOURCE", "Z_SOURCE", "REDSHIFT")
_COSMOLOGY_CARDS = (
    *("OMEGA_M", "OMEGAM", "OM0", "OMEGA_L", "OMEGA_B", "H0", "H", "W0", "WA"),
    *("SIGMA8", "SIGMA_8", "S8", "A_S", "AS", "N_S", "NS", "M_NU", "MNU"),
)
_SAME_VALUE = 1e-4
_LARGEST_SCATTER = 0.5
"""No sky's κ scatters by more than this over a map, so a map that does holds something else."""


@dataclass(frozen=True)
class Simulations:
    """The mocks in a folder, in the order of a count.

    Parameters
    ----------
    root
        The folder that the names start from.
    maps
        By each mock's name, that of its map in each redshift bin.
    parameters, names
        A row for each mock, if the suite gives them, and the names of the columns.
    alignments
        For each mock, its maps of intrinsic alignments, if they are wanted.
    drawn
        The nuisance parameters that were added to the suite's own.
    skies, pixel, cosmology
        A suite of `massmap simulate` records the model of its skies, a pixel's side in arcmin, and
        the cosmology of the parameters that it does not vary.
    redshifts
        For each bin, the mean of its sources' redshifts and their width or None, if the suite says.
    combined, planes
        If each mock's maps are source planes or shells: the number of bins that they are combined
        into, and their redshifts or edges.
    rotations
        If the mocks are footprints on full skies, the matrix that moves the survey to each.
    """

    root: Path
    maps: dict[str, list[str]]
    parameters: Array | None
    names: list[str]
    alignments: list[list[str]] = field(default_factory=list)
    drawn: dict[str, Array] = field(default_factory=dict)
    skies: str = ""
    pixel: float | None = None
    redshifts: list[tuple[float, float | None]] = field(default_factory=list)
    cosmology: str = ""
    combined: int = 0
    planes: list[float] = field(default_factory=list)
    rotations: Array | None = None

    @cached_property
    def files(self) -> list[str]:
        """The mocks' names."""
        return list(self.maps)

    @property
    def bins(self) -> int:
        """The redshift bins of a mock."""
        return self.combined or len(self.maps[self.files[0]])

    def paths(self, number: int) -> list[Path]:
        """A mock's maps, as `read_simulation` takes them."""
        return [self.root / name for name in self.maps[self.files[number]]]

    def alignment_paths(self, number: int) -> list[Path]:
        """A mock's maps of alignments, as `read_simulation` takes them."""
        return [self.root / name for name in self.alignments[number]] if self.alignments else []

    def on_footprints(self, rotations: Array) -> Self:
        """Make a mock of each of these footprints on each sky."""
        count = len(rotations)
        maps = {f"{name}@{n}": each for name, each in self.maps.items() for n in range(count)}
        return replace(
            self,
            maps=maps,
            parameters=None if self.parameters is None else np.repeat(self.parameters, count, 0),
            alignments=[each for each in self.alignments for _ in range(count)],
            rotations=np.tile(rotations, (len(self.files), 1, 1)),
        )

    def with_parameters(self, drawn: dict[str, Array]) -> Self:
        """Add nuisance parameters as further columns."""
        columns = [*([] if self.parameters is None else self.parameters.T), *drawn.values()]
        names = [*self.names, *drawn]
        return replace(self, parameters=np.column_stack(columns), names=names, drawn=drawn)

    @property
    def cosmologies(self) -> Array:
        """For each mock, the number of the first that has its parameters."""
        ignored = [is_book_keeping(name) or name in self.drawn for name in self.names]
        if self.parameters is None or all(ignored):
            return np.zeros(len(self.files), int)
        first: dict[tuple[float, ...], int] = {}
        rows = self.parameters[:, ~np.array(ignored)]
        return np.array([first.setdefault(tuple(row), n) for n, row in enumerate(rows)])

    @property
    def reference(self) -> Array:
        """True for the mocks of the cosmology that has the most, or of the first such."""
        return self.cosmologies == np.bincount(self.cosmologies).argmax()


def _is_a_map(path: Path) -> bool:
    is_other = _OTHER_FIELDS.match(path.name) or path.name == suites.COSMOGRID_TABLE
    return not (path.suffix.lower() in _BYSTANDERS or is_other or TABLE_NAME.fullmatch(path.name))


def _is_fits(path: Path) -> bool:
    return bool(_FITS_ENDING.search(path.name)) and file_format(path) == "fits"


def _check_alike(folder: Path, files: list[str], has_table: bool) -> None:
    """Refuse maps whose headers give other source redshifts or, with no table, cosmologies."""
    first: dict[str, tuple[str, float]] = {}
    for file in (file for file in files if _is_fits(folder / file)):
        with reading(folder / file):
            header = fits.getheader(folder / file)
        for card in (*_REDSHIFT_CARDS, *(() if has_table else _COSMOLOGY_CARDS)):
            if not isinstance(value := header.get(card), int | float):
                continue
            other, expected = first.setdefault(card, (file, value))
            if not math.isclose(value, expected, rel_tol=_SAME_VALUE):
                cure = "Give a folder of one cosmology, or list each map's in parameters.csv."
                if card in _REDSHIFT_CARDS:
                    cure = "Give the folder of the one source redshift that matches the survey."
                raise MassmapError(
                    Message(
                        "In {folder}, {file} has {card} = {value:g}, but {other} has "
                        "{expected:g}. {cure}",
                        folder=folder,
                        file=file,
                        card=card,
                        value=value,
                        other=other,
                        expected=expected,
                        cure=cure,
                    )
                )


def _source_plane(root: Path, name: str) -> float | None:
    """The redshift of a map's sources, if its name or its header gives one."""
    file = name.partition(stacks.MARK)[0]
    if named := suites.NAMED_REDSHIFT.search(file):
        return float(named[0])
    if not _is_fits(root / file):
        return None
    with reading(root / file):
        values = map(fits.getheader(root / file).get, _REDSHIFT_CARDS)
    return next((float(z) for z in values if isinstance(z, int | float)), None)


def _maps_in(root: Path, files: list[str], pattern: str | None) -> dict[str, list[str]]:
    """Each mock's maps. The pattern is DATASET, FILE::DATASET, or a part of a path with {bin}."""
    of_file, _, dataset = (pattern or "").rpartition(stacks.MARK)
    files = [file for file in files if suites.matcher(of_file).search(file)]
    if not files:
        raise MassmapError(
            Message("No file matches {name!r}. Change {--simulation-dataset}.", name=of_file)
        )
    in_bins, wanted = suites.BIN in (pattern or ""), dataset.replace(suites.BIN, "[0-9]*")
    if suites.BIN in dataset and not stacks.has_dataset(root / files[0], wanted):
        wanted = ""  # the bins are in the paths, or in a stack
    maps = [file + each for file in files for each in stacks.members(root / file, wanted or None)]
    if not in_bins:
        return {name: [name] for name in maps}
    if suites.BIN in of_file:
        return suites.by_bin(maps, of_file)
    return suites.by_bin(maps, stacks.MARK + dataset.strip("/") if wanted else dataset)


def list_simulations(
    folder: str, dataset: str | None = None, alignment_dataset: str | None = None
) -> Simulations:
    """Find the maps in a folder and those under it, or in one stack.

    Notes and scripts are passed over. A stack's maps are named as `stacks.members` names them.
    """
    if not Path(folder).exists():
        raise MassmapError(
            Message(
                "There is no folder {folder}. Give {--simulations} that of the maps.", folder=folder
            )
        )
    root = root_of(folder)
    is_folder = Path(folder).is_dir() or Path(folder).name == SUITE_FILE
    if is_folder and (about := _description(root)):
        return _own_suite(root, about, dataset, alignment_dataset)
    if (root / ".massmap-simulate").exists():
        raise MassmapError(f"The suite in {root} is not finished. Run `massmap simulate` again.")
    paths = [Path(p).relative_to(root) for p in files_in([folder])]
    files = suites.without_benchmarks(root, [path.as_posix() for path in paths if _is_a_map(path)])
    if not files:
        raise MassmapError(f"{folder} holds no maps. Give FITS, .npy, .npz or HDF5 files of κ.")
    mocks = _maps_in(root, files, dataset)
    if suites.BIN not in (dataset or ""):
        mocks = suites.by_plane({name: _source_plane(root, name) for name in mocks}) or mocks
    firsts = [maps[0] for maps in mocks.values()]
    table = table_among(root, paths)
    found: tuple[Array | None, list[str]] = (
        (table and listed_parameters(table, list(mocks.values())))
        or suites.massivenus_parameters(root, firsts)
        or suites.cosmogrid_parameters(root, firsts)
        or parameters_in_names(firsts)
        or (None, [])
    )
    for in_bin in zip(*mocks.values(), strict=True):
        held = dict.fromkeys(name.partition(stacks.MARK)[0] for name in in_bin)
        _check_alike(root, list(held), found[0] is not None)
    alignments = _alignments(root, files, mocks, dataset, alignment_dataset)
    planes = [_source_plane(root, name) for name in next(iter(mocks.values()))]
    redshifts: list[tuple[float, float | None]] = [(z, None) for z in planes if z and all(planes)]
    return Simulations(root, mocks, *found, alignments, redshifts=redshifts)


def _alignments(
    root: Path, files: list[str], mocks: dict[str, list[str]], dataset: str | None, own: str | None
) -> list[list[str]]:
    if not own:
        return []
    if stacks.MARK not in own:  # in the same files
        own = "".join((dataset or "").rpartition(stacks.MARK)[:2]) + own
    found = list(_maps_in(root, files, own).values())
    if list(map(len, found)) != list(map(len, mocks.values())):
        raise MassmapError(
            Message("{--alignment-dataset} must find one map for each of κ. Check its pattern.")
        )
    return found


def _description(root: Path) -> dict[str, Any] | None:
    """What `massmap simulate` says of its suite; None if the folder holds somebody else's."""
    with suppress(OSError, ValueError):
        about = json.loads((root / SUITE_FILE).read_bytes())
        if isinstance(about, dict) and about.keys() >= {
            "skies",
            "shape",
            "pixel",
            "mean_redshifts",
        }:
            return about
    return None


def _own_suite(
    root: Path, about: dict[str, Any], dataset: str | None, alignment_dataset: str | None
) -> Simulations:
    """One of `massmap simulate`, whose table lists its files."""
    if alignment_dataset:
        raise MassmapError(
            Message("This suite's alignments are in its κ. Leave out {--alignment-dataset}.")
        )
    files = listed_files(root / "parameters.csv")
    if dataset and dataset != "bin" + suites.BIN:
        mocks = _maps_in(root, files, dataset)
    else:
        bins = [f"::bin{number + 1}::" for number in range(len(about["mean_redshifts"]))]
        mocks = {file: [file + each for each in bins] for file in files}
    parameters, names = listed_parameters(root / "parameters.csv", list(mocks.values()))
    pixel = about["pixel"] if len(about["shape"]) == 2 else None
    means = about["mean_redshifts"]
    of_bins = list(zip(means, about.get("redshift_widths", [None] * len(means)), strict=True))
    used = (name.split(stacks.MARK)[1].removeprefix("bin") for name in next(iter(mocks.values())))
    redshifts = [of_bins[int(number) - 1] for number in used]
    return Simulations(
        root,
        mocks,
        parameters,
        names,
        skies=about["skies"],
        pixel=pixel,
        redshifts=redshifts,
        cosmology=about.get("cosmology", ""),
    )


def root_of(simulations: str) -> Path:
    """The folder that the maps' names start from."""
    return Path(simulations) if Path(simulations).is_dir() else Path(simulations).parent


def _holds_counts(values: Array) -> bool:
    return bool(values.any() and not np.any(values % 1))


def _overdensity(path: Path, shell: Array, geometry: Geometry) -> Array:
    """A shell that is never negative holds counts or a density, and is divided by its mean."""
    if shell.min() < 0 or not shell.any():
        return shell
    if not isinstance(geometry, Sphere):
        raise MassmapError(
            f"{path} is a flat shell of counts or density. A patch's own mean is not the "
            "universe's, so divide it by the simulation's mean, and subtract 1."
        )
    return shell / shell.mean(dtype=float) - 1


def read_simulation(path: Path, is_shell: bool = False) -> tuple[Array, Geometry]:
    """Read a simulated κ map, or a shell's overdensity, and its pixels, which may have no size."""
    kappa, geometry = kappa_in(path, stacks.read_member(path))
    if blank := np.count_nonzero(~np.isfinite(kappa)):
        raise MassmapError(f"{path} has {blank:,} blank or infinite pixels. Give a map with none.")
    if is_shell:
        return _overdensity(path, kappa, geometry).astype(np.float32), geometry
    if kappa.min() >= 0 and (_holds_counts(kappa) or kappa.mean() > _LARGEST_SCATTER):
        raise MassmapError(
            Message(
                "{path} is never negative and has a mean of {mean:.3g}, like a map of particle "
                "counts or of density. If the maps are shells, give their edges with "
                "{--simulation-redshifts}.",
                path=path,
                mean=float(kappa.mean()),
            )
        )
    if (scatter := float(kappa.std())) > _LARGEST_SCATTER:
        raise MassmapError(f"{path} scatters by {scatter:.2g}, so it is not κ. Check its units.")
    return kappa.astype(np.float32), geometry
