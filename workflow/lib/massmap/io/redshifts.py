"""The sources' redshift distributions, from the files that surveys publish."""

import re
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from astropy.io import fits

from massmap.core.errors import MassmapError
from massmap.core.messages import Message
from massmap.core.redshifts import distribution
from massmap.io.files import file_format, files_in, reading
from massmap.io.table import TOTALS, Chunks, Table, numbers, numbers_in
from massmap.io.tables import tables_in
from massmap.support.arrays import Array

_Z = r"(z|redshift|bin|zbin|binz)?"
_MEANINGS = {
    "low": re.compile(rf"{_Z}(edge)?(lo|low|lower|min|start|left|from)(bin)?(edges?)?{_Z}|zl|z0"),
    "high": re.compile(
        rf"{_Z}(edge)?(hi|high|upper|up|max|end|stop|right|to)(bin)?(edges?)?{_Z}|zh"
    ),
    "middle": re.compile(
        rf"{_Z}(mid|middle|midpoint|cent|cen|centre|center|mean|av|avg)s?{_Z}"
        r"|z|redshift|zc|zs|ztrue|zphot|zspec|photoz|zgrid"
    ),
    "error": re.compile(
        r".*(err|sigma|std|uncert|rms|variance).*|(d|e|s|sig|delta)(n|nz|p|pz)\d*|dz|width|binwidth"
        r"|(n|nz|p|pz|bin\d+)\d*(lo|low|lower|hi|high|upper|var|sd|sig|unc)"
    ),
}
"""What a column holds, by its name in lower-case letters and digits. Any other is a bin's n(z)."""
_COUNTS = re.compile(r"counts?|ngals?|number|hist")
"""A column of galaxies in each interval, and not of their density."""
_COUNTER = re.compile(r"index|idx|row|unnamed0")
"""A column that only numbers the rows."""
_FINEST_DOUBTFUL_STEP = 0.015
"""With a finer grid, half a step moves no mass by much over a per cent."""
_SOURCES = re.compile(r"nz_sources?|nofz", re.I)
_HIGHEST_END, _FEWEST_TO_JUDGE = 0.2, 5
"""A whole n(z) ends far below this share of its peak. Fewer rows are a sketch."""
_EUCLID_GRID = (np.arange(3000) + 0.5) * 0.002
_NUMBER = re.compile(r"\d+(?:\.\d+)?")


@dataclass(frozen=True)
class PublishedNz:
    """One distribution in a file.

    Parameters
    ----------
    nz
        The share of the sources in each cell of redshift.
    source
        The file, and the column or tracer.
    reading
        What its redshifts were taken to be.
    caution
        Any other way to read it, with the cure.
    """

    nz: Array
    source: str
    reading: str
    caution: str = ""


def in_number_order(names: list[str]) -> list[str]:
    """Names that differ only in their numbers go by those, and any others stay as they are."""
    if len({_NUMBER.sub("#", name) for name in names}) > 1:
        return names
    return sorted(names, key=lambda name: [float(number) for number in _NUMBER.findall(name)])


def _key(name: str) -> str:
    return re.sub(r"[^a-z0-9]", "", name.lower())


def _meaning(name: str) -> str:
    return next((kind for kind, pattern in _MEANINGS.items() if pattern.fullmatch(_key(name))), "n")


def _has_redshift_name(names: list[str]) -> bool:
    return any(_meaning(name) in ("low", "middle", "high") for name in names)


def _source_table(path: str, tables: list[Table], wanted: str | None) -> Table:
    """The table that is named, or the sources', or the only one of n(z) among data vectors."""
    marked = [table for table in tables if table.header.get("NZDATA")]
    found = marked or [table for table in tables if _has_redshift_name(table.columns)] or tables
    names = ", ".join(table.name for table in found)
    if wanted:
        found = [
            table for table in tables if table.name.strip("/").lower() == wanted.strip("/").lower()
        ]
        if not found:
            raise MassmapError(
                Message(
                    "{path} has no table {wanted!r} for {--nz-table} (found: {names}).",
                    path=path,
                    wanted=wanted,
                    names=names,
                )
            )
    found = [table for table in found if _SOURCES.fullmatch(table.name)] or found
    if not found:
        raise MassmapError(f"{path} has no table of n(z). Give one with z, then a column a bin.")
    if len(found) > 1:
        raise MassmapError(
            Message(
                "{path} has several tables of n(z): {names}. Choose with {--nz-table}.",
                path=path,
                names=names,
            )
        )
    return found[0]


def _without_totals(table: Table) -> Table:
    """The table without the row of sums or means that a spreadsheet may have under it."""

    def read(names: list[str]) -> Chunks:
        for chunk in table.read(list(dict.fromkeys([table.columns[0], *names]))):
            labels = chunk[table.columns[0]]
            kept = [not TOTALS.fullmatch(str(cell)) for cell in labels]
            yield {name: chunk[name][kept] for name in names}

    return replace(table, read=read)


def _ends_near_its_peak(name: str, z: Array, n: Array) -> str:
    """The caution for a file that seems cut short; empty for one that falls off."""
    if z.size < _FEWEST_TO_JUDGE or not n[-2:].min() > _HIGHEST_END * n.max():
        return ""
    return (
        f"The n(z) of {name} ends at z = {z[-1]:.3g}, where it is still {n[-1] / n.max():.0%} of "
        "its peak. If the file is cut short, every mass and S8 is too high. If the sources do end "
        "there, add a row with n = 0."
    )


def _numeric_columns(path: str, table: Table) -> dict[str, Array]:
    """By name, less remarks and a spreadsheet's index or empty margin."""
    if len(set(table.columns)) < len(table.columns):
        raise MassmapError(f"{path} has two columns of one name. Number them, as in z bin1 bin2.")
    named = [name for name in table.columns if not re.fullmatch(r"col\d+", name)]
    columns_of_data = [name for name in table.columns if not _COUNTER.fullmatch(_key(name))]
    with reading(path):
        cells = next(iter(table.read(columns_of_data)), {})
        names = [
            name
            for name, column in cells.items()
            if (name in named or not named) and np.isfinite(numbers_in(column)).any()
        ]
        chunks = list(table.read(names))
    try:
        columns = [np.concatenate([[], *(numbers(c[n], n) for c in chunks)]) for n in names]
    except MassmapError as error:
        raise error.about(path) from None
    if len(columns) < 2:
        raise MassmapError(f"{path} has no n(z). Give z, then a column a bin.")
    # A row of dashes, for no units, holds nothing.
    filled = ~np.isnan(columns).all(axis=0)
    return {name: column[filled] for name, column in zip(names, columns, strict=True)}


def _with_header(columns: dict[str, Array], lines_above: list[str]) -> dict[str, Array]:
    """Name the columns by a header that is set out otherwise than the numbers under it."""
    if _has_redshift_name(list(columns)):
        return columns
    for line in reversed(lines_above):
        line = re.sub(r"^[#%!\s]*(columns?\s*[:=])?", "", line, flags=re.I)
        for separator in (r"[,;|\t]", r"[,;|\s]"):
            names = [name for name in map(str.strip, re.split(separator, line)) if name]
            if len(set(names)) == len(names) == len(columns) and _has_redshift_name(names):
                return dict(zip(names, columns.values(), strict=True))
    return columns


def _rising(columns: dict[str, Array]) -> dict[str, Array]:
    """Turn over a table that is sorted from high redshift to low."""
    redshifts = [z for name, z in columns.items() if _has_redshift_name([name])]
    if redshifts and all(np.all(np.diff(z) < 0) for z in redshifts):
        return {name: column[::-1] for name, column in columns.items()}
    return columns


def _leading_redshifts(columns: dict[str, Array]) -> list[str]:
    """The first column, and any after it that stay within one of its steps, as edges do."""
    first, *others = columns
    z, found = columns[first], [first]
    steps = np.diff(z)
    if not steps.size:
        return found
    largest = 1.01 * np.maximum(np.append(steps, 2 * steps[-1]), np.insert(steps, 0, steps[0]))
    for name in others[:-1][:2]:
        if not (
            np.all(np.abs(columns[name] - z) <= largest) and np.all(np.diff(columns[name]) > 0)
        ):
            break
        found.append(name)
    return sorted(found, key=lambda name: columns[name][0])


def _roles(columns: dict[str, Array]) -> tuple[dict[str, str], bool]:
    """Each column's meaning, and whether the header gave that of the redshifts."""
    roles = {name: _meaning(name) for name in columns}
    if _has_redshift_name(list(columns)):
        return roles, True
    leading = _leading_redshifts(columns)
    kinds = {1: ["middle"], 2: ["low", "high"], 3: ["low", "middle", "high"]}[len(leading)]
    return roles | dict(zip(leading, kinds, strict=True)), len(leading) > 1


def _grid(path: str, given: dict[str, Array]) -> tuple[Array, Array | None, str]:
    """The middle of each row's interval, its width if the file tells it, and how that was read."""
    low, middle, high = (given.get(kind) for kind in ("low", "middle", "high"))
    if low is None and high is None:
        assert middle is not None
        return middle, None, "redshifts at the middles"
    if low is not None and high is not None:
        if middle is not None:
            return middle, high - low, "a middle and both edges"
        return (low + high) / 2, high - low, "both edges"
    if middle is not None:
        if low is not None or high is None or not np.all(middle[1:] == high[:-1]):
            return middle, None, "redshifts at the middles"
        return (middle + high) / 2, high - middle, "both edges"  # "z" beside "z_max"
    edges = high if low is None else low
    assert edges is not None
    if edges.size < 2:
        raise MassmapError(f"{path} has one edge of one interval. Give both, as in zmin zmax n.")
    steps = np.diff(edges)
    if low is None:
        width = np.insert(steps, 0, steps[0])
        return edges - width / 2, width, "upper edges"
    width = np.append(steps, steps[-1])
    return edges + width / 2, width, "lower edges"


def _may_be_edges(z: Array, n: Array) -> bool:
    """Whether redshifts are whole steps from zero, as lower edges are, with n > 0 at once."""
    if z.size < 3 or not np.isfinite(z + n).all():
        return False
    step = z[1] - z[0]
    if step < _FINEST_DOUBTFUL_STEP or not np.allclose(z / step, np.rint(z / step), atol=0.05):
        return False
    return bool(n[0] > 0)


def _from_table(path: str, wanted: str | None) -> list[PublishedNz]:
    table = _without_totals(_source_table(path, tables_in(path), wanted))
    columns = _with_header(_numeric_columns(path, table), table.header.get("above", []))
    columns = _rising(columns)
    roles, certain = _roles(columns)
    # Of two columns with one meaning, the first is taken.
    given = {roles[name]: columns[name] for name in reversed(columns)}
    z, width, how = _grid(path, given)
    bins = in_number_order([name for name in columns if roles[name] == "n"])
    if not bins:
        raise MassmapError(f"{path} has no n(z). Give z, then a column a bin.")
    if errors := [name for name in columns if roles[name] == "error"]:
        how += f", without {', '.join(errors)}"

    found = []
    for name in bins:
        n, caution = columns[name], ""
        if z.size > 1 and np.all(np.diff(z) > 0):
            if _COUNTS.fullmatch(_key(name)):
                n = n / np.gradient(z)
            elif width is not None:
                n = n * width / np.gradient(z)
        if not certain and _may_be_edges(z, n):
            caution = (
                f"{path} does not say whether its redshifts are the middles of its intervals or "
                f"their lower edges. They are taken as middles; as edges, the mean would be "
                f"{(z[1] - z[0]) / 2:.3g} higher. Begin the file with '# z n' or '# zmin n'."
            )
        nz = distribution(z, n, f"The n(z) in {path}, column {name.lower()},")
        source = Path(path).name if len(bins) == 1 else f"{Path(path).name}, {name}"
        caution = " ".join(filter(None, [_ends_near_its_peak(source, z, n), caution]))
        found.append(PublishedNz(nz, source, how, caution))
    return found


def _is_sacc(path: str) -> bool:
    kind = file_format(path)
    with reading(path):
        if kind == "hdf5":
            import h5py

            with h5py.File(path) as file:
                return any(name.startswith("tracer") for name in file)
    return kind == "fits" and any(t.name.lower().startswith("tracer") for t in tables_in(path))


def _from_sacc(path: str, wanted: str | None) -> list[PublishedNz]:
    import sacc

    load = sacc.Sacc.load_fits if file_format(path) == "fits" else sacc.Sacc.load_hdf5
    with reading(path):
        try:
            tracers = {name: t for name, t in load(path).tracers.items() if hasattr(t, "nz")}
        except ImportError:
            raise MassmapError(
                f"{path} holds its n(z) as qp ensembles. Run `pip install qp-prob`, or save the "
                "tracers with the type NZ."
            ) from None
    if wanted:
        names = ", ".join(tracers)
        tracers = {
            name: t for name, t in tracers.items() if name.lower().startswith(wanted.lower())
        }
        if not tracers:
            raise MassmapError(f"No tracer of {path} begins with {wanted!r} (found: {names}).")
    sources = [name for name, tracer in tracers.items() if tracer.quantity == "galaxy_shear"]
    sources = sources or [name for name in tracers if re.search("source|src|wl|shear", name, re.I)]
    sources = sources or [
        name
        for name, tracer in tracers.items()
        if tracer.quantity != "galaxy_density" and not re.search("lens|gc", name, re.I)
    ]
    if not sources:
        raise MassmapError(
            f"{path} has no n(z) of sources (tracers with one: {', '.join(tracers) or 'none'}). "
            "Give a file with a galaxy_shear tracer for each bin."
        )
    return [
        PublishedNz(
            distribution(tracers[name].z, tracers[name].nz, f"The n(z) in {path}, {name},"),
            f"{Path(path).name}, {name}",
            "a SACC tracer",
            _ends_near_its_peak(f"{Path(path).name}, {name},", tracers[name].z, tracers[name].nz),
        )
        for name in in_number_order(sources)
    ]


def _from_euclid(path: str) -> list[PublishedNz]:
    """Euclid's file has a row a bin, and does not give its grid. Any other file gives nothing."""
    if file_format(path) != "fits":
        return []
    with reading(path), fits.open(path, memmap=False) as hdus:
        tables = (hdu for hdu in hdus if not hdu.is_image)
        named = {"BIN_ID", "N_Z"}
        rows = next((t.data for t in tables if named <= {n.upper() for n in t.columns.names}), None)
        if rows is None or rows["N_Z"].ndim < 2:
            return []
        numbers, values = np.array(rows["BIN_ID"]), np.array(rows["N_Z"], float)
    if values.shape[1] != _EUCLID_GRID.size:
        raise MassmapError(
            f"{path} has {values.shape[1]} values a bin and no redshifts, where Euclid's files "
            f"have {_EUCLID_GRID.size} from z = 0 to 6. Give a table with z, then a column a bin."
        )
    return [
        PublishedNz(
            distribution(_EUCLID_GRID, values[row], f"The n(z) in {path}, bin {numbers[row]},"),
            f"{Path(path).name}, bin {numbers[row]}",
            "Euclid's intervals of 0.002 from z = 0",
        )
        for row in np.argsort(numbers)
    ]


def read_nz(paths: tuple[str, ...], table: str | None = None) -> list[PublishedNz]:
    """Each bin's n(z): a file a bin, a column or a SACC tracer a bin, or both."""
    found = []
    for path in in_number_order(files_in(paths)):
        if _is_sacc(path):
            found += _from_sacc(path, table)
        else:
            found += _from_euclid(path) or _from_table(path, table)
    return found


def read_distributions(paths: tuple[str, ...]) -> list[Array]:
    """Each bin's share of its sources in each cell of redshift."""
    return [each.nz for each in read_nz(paths)]
