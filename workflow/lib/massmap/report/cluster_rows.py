"""The table of clusters, as the cells of the report."""

import math
from collections.abc import Mapping
from typing import Any

from massmap.clusters.table import SHARES

CLEAR = 0.1
"""A cluster stands clear if noise and structure together make at most this many such peaks."""
_INTERVALS = {
    "z": ("Redshift", 1, 2),
    "m200": ("M200c", 1e14, 1),
    "c": ("Concentration", 1, 1),
    "m500c": ("M500c", 1e14, 1),
    "m200m": ("M200m", 1e14, 1),
}
"""Each column's heading, unit and decimals."""


def _number(value: float, form: str) -> str:
    return "" if math.isnan(value) else format(value, form)


def _false_alarms(count: float) -> str:
    if count >= 100:
        return "many"
    return "< 0.0001" if count < 1e-4 else _number(count, ".2g")


def _interval(row: Mapping[str, Any], key: str) -> str:
    _, unit, digits = _INTERVALS[key]
    if math.isnan(row[key]):
        return ""
    if key.startswith("m") and row.get("m200_limit", math.nan) > 0:
        return f"< {row['m200_limit'] / unit:.{digits}f}" if key == "m200" else ""
    if f"{key}_low" not in row:
        return f"{row[key]:g}"
    value, low, high = (f"{row[key + end] / unit:.{digits}f}" for end in ("", "_low", "_high"))
    return f"{value} ({low}–{high})"


def detection_cells(row: Mapping[str, Any]) -> dict[str, str]:
    """Where a cluster is and how sure, by their headings."""
    cells = {"Name": row["name"]} if "name" in row else {}
    cells |= {
        "RA [°]": _number(row["ra"], ".4f"),
        "Dec [°]": _number(row["dec"], ".4f"),
        "S/N": _number(row["snr"], ".1f"),
        "Scale [′]": _number(row["scale_arcmin"], ".2g"),
        "False, from noise": _false_alarms(row["expected_false"]),
        "… and structure": _false_alarms(row["expected_false_structure"]),
        "Stands clear": "✓" if row["expected_false_structure"] <= CLEAR else "",
    }
    if "masked_share" in row:
        cells["Masked"] = _number(row["masked_share"], ".0%")
    if "z_tracers" in row:
        cells["Likely z, from tracers"] = _number(row["z_tracers"], ".2f")
    if "m200" in row:
        cells["M200c [10¹⁴ M☉]"] = _interval(row, "m200")
    return cells | ({"Note": row["note"]} if "note" in row else {})


def mass_cells(row: Mapping[str, Any]) -> dict[str, str]:
    """A cluster's masses and the shares of their error, by their headings; none if it has none."""
    if not row.get("m200", math.nan) > 0:
        return {}
    cells = {
        heading: _interval(row, key) for key, (heading, *_) in _INTERVALS.items() if key in row
    }
    cells["χ² / dof, p"] = ""
    if row.get("dof", 0) > 0:
        cells["χ² / dof, p"] = f"{row['chi_squared']:.1f} / {row['dof']:.0f}, {row['p_value']:.2g}"
    shares = {name.removeprefix("share_"): row.get(name, math.nan) for name in SHARES}
    listed = (f"{name} {share:.0%}" for name, share in shares.items() if not math.isnan(share))
    return cells | {"Shares of the variance": ", ".join(listed)}
