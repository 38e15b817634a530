"""Every null test in one table. A check keeps its rows among the series of its finding."""

import json
import math
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING

from massmap.core.findings import Finding

if TYPE_CHECKING:
    import pandas as pd

_START = "null test "
_COLUMNS = ["check", "sample", "property", "quantity", "value", "error", "p_value"]


def null_test(
    sample: str, quantity: str, value: float, error: float, of: str = ""
) -> dict[str, list[float]]:
    """One row: a quantity that should be zero, and the property that it is `of`."""
    return {_START + json.dumps([sample, of, quantity]): [float(value), float(error)]}


def has_plot(finding: Finding) -> bool:
    """Whether its series hold more than such rows."""
    return any(not key.startswith(_START) for key in finding.series)


def null_table(findings: Iterable[Finding], b_modes: Mapping[str, float]) -> "pd.DataFrame":
    """With each sample's B-mode test, from its p-value. No p-value counts the other rows."""
    import pandas as pd
    from scipy.special import ndtri

    rows: list[tuple[object, ...]] = [
        ("b_mode", sample, "", "the B band powers' departure, in σ", -ndtri(p / 2), 1, p)
        for sample, p in b_modes.items()
    ]
    for finding in dict.fromkeys(findings):
        for key in (key for key in finding.series if key.startswith(_START)):
            value, error = finding.series[key]
            p_value = math.erfc(abs(value) / error / math.sqrt(2))
            rows.append(
                (finding.name, *json.loads(key.removeprefix(_START)), value, error, p_value)
            )
    return pd.DataFrame(rows, columns=_COLUMNS)
