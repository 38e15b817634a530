"""The table of clusters as a VOTable, and as DS9 regions."""

import re
from pathlib import Path

import pandas as pd
from astropy.io import votable
from astropy.io.votable.tree import CooSys
from astropy.table import Table

from massmap.core.errors import MassmapError
from massmap.io.table import numbers
from massmap.io.tables import cells_in

_COLUMNS = {
    "name": ("", "meta.id;meta.main", "Name in the list of known clusters"),
    "ra": ("deg", "pos.eq.ra;meta.main", "Right ascension"),
    "dec": ("deg", "pos.eq.dec;meta.main", "Declination"),
    "snr": ("", "stat.snr", "Signal-to-noise of the matched filter"),
    "scale_arcmin": ("arcmin", "phys.angSize", "Scale of that filter"),
    "expected_false.*": ("", "stat.value", "False peaks this high that the survey would show"),
    "m[25]00.*": ("solMass", "phys.mass", "Mass of an NFW halo"),
    "m2d.*": ("solMass", "phys.mass", "Projected mass within a radius"),
    "z_tracers": ("", "src.redshift.phot", "Likely redshift, from the tracers' overdensity"),
    "z(_low|_high)?": ("", "src.redshift", "Redshift"),
    "c(_low|_high)?": ("", "stat.fit.param", "Concentration"),
    "masked_share": ("", "phys.area;arith.ratio", "Share of the aperture that has no data"),
    "share_.*": ("", "stat.variance;arith.ratio", "Share of the variance of the mass"),
    "chi_squared": ("", "stat.fit.chi2", "Chi-squared of the NFW fit"),
    "dof": ("", "stat.fit.dof", "Degrees of freedom of that fit"),
    "p_value": ("", "stat.probability", "Chance of a fit as poor"),
    "x": ("pixel", "pos.cartesian.x", "Position along the image's first axis"),
    "y": ("pixel", "pos.cartesian.y", "Position along the image's second axis"),
    ".*": ("", "meta.note", ""),
}
"""By a pattern of its name, each column's unit, UCD and description."""
_ENDS = {"low": "stat.min", "high": "stat.max", "limit": "stat.max"}
_LEAST_RADIUS = 1.0
"""The smallest radius of a region, in arcmin."""


def _description(column: str) -> tuple[str, str, str]:
    return next(found for pattern, found in _COLUMNS.items() if re.fullmatch(pattern, column))


def read_clusters(path: Path) -> pd.DataFrame:
    """Read an analysis's table of clusters, which a spreadsheet may have saved again."""
    cells = cells_in(path)
    for name in ("ra", "dec"):
        if name not in cells:
            raise MassmapError(
                f"{path} has no column {name} (found: {', '.join(cells)}). Put it back, or run the "
                "analysis again."
            )
    try:
        return pd.DataFrame(
            {
                name: column if _description(name)[1].startswith("meta.") else numbers(column, name)
                for name, column in cells.items()
            }
        )
    except MassmapError as error:
        raise error.about(path) from None


def write_votable(clusters: pd.DataFrame, path: Path) -> None:
    """Write the clusters as a VOTable, with a unit and a UCD for each column."""
    table = Table()
    for name, cells in clusters.items():
        unit, ucd, words = _description(str(name))
        if ucd.startswith("meta."):
            text = cells.astype(object).fillna("").astype(str)
            # XML cannot hold control characters.
            table[name] = text.str.replace(r"[\x00-\x1f]", " ", regex=True).to_numpy(str)
        else:
            table[name] = cells.to_numpy(float)
        if end := _ENDS.get(str(name).rpartition("_")[2]):
            ucd, words = f"{ucd};{end}", f"{words}: an end of its interval"
        table[name].unit, table[name].description = unit or None, words or None
        table[name].meta["ucd"] = ucd
    file = votable.from_table(table)
    file.resources[0].coordinate_systems.append(CooSys(ID="icrs", system="ICRS"))
    for field in file.get_first_table().fields:
        field.ref = "icrs" if field.name in ("ra", "dec") else None
    file.to_xml(str(path))


def write_regions(clusters: pd.DataFrame, path: Path, note: str) -> None:
    """A circle for each cluster that has a position. Names lose what DS9 would take for code."""
    lines = ["# Region file format: DS9 version 4.1", *[f"# {note}"] * bool(note), "icrs"]
    for number, row in enumerate(clusters.to_dict("records"), 1):
        if abs(row["dec"]) <= 90 and pd.notna(row["ra"]):
            name = row.get("name") or str(number)
            radius = max(_LEAST_RADIUS, 2 * row.get("scale_arcmin", 0))
            label = re.sub(r"[^\w .,+:()/-]", "_", name)
            lines.append(
                f"circle({row['ra']:.6f},{row['dec']:.6f},{radius:.3f}') # text={{{label}}}"
            )
    path.write_text("\n".join(lines) + "\n", "utf-8")
