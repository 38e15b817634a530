"""The table of clusters."""

from collections.abc import Sequence

import pandas as pd

from massmap.clusters.enclosed import LISTED_RADII
from massmap.clusters.results import Cluster


def _with_ends(*names: str) -> list[str]:
    return [name + end for name in names for end in ("", "_low", "_high")]


DETECTION = ["ra", "dec", "snr", "scale_arcmin", "expected_false"]
MASS = _with_ends("m200")
SHARES = ["share_noise", "share_structure", "share_concentration", "share_redshift", "share_shape"]
_ORDER = [
    "name",
    *DETECTION,
    *_with_ends("m200", "z"),
    "expected_false_structure",
    "m200_limit",
    *_with_ends("c", "m500c", "m200m"),
    *SHARES[:-1],
    "note",
    *("chi_squared", "dof", "p_value"),
    *_with_ends(*LISTED_RADII),
    *("masked_share", "z_tracers", SHARES[-1]),
]
"""A new column goes last, so that a program that counts columns goes on working."""
_TEXT = ("name", "note")


def tabulated(clusters: Sequence[Cluster], always: Sequence[str]) -> pd.DataFrame:
    """A row for each cluster. The columns `always` are there even if they are empty."""
    present = {*always}.union(*(cluster.columns for cluster in clusters))
    columns = {}
    for name in filter(present.__contains__, _ORDER):
        cells = [cluster.columns.get(name) for cluster in clusters]
        if name in _TEXT:
            columns[name] = pd.Series([cell or "" for cell in cells], dtype=str)
        else:
            columns[name] = pd.Series(cells, dtype=float)
    return pd.DataFrame(columns)
