"""From each realisation's scores to their means."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from massmap.io.bundles import bundled_values

SCORES = (
    "rmse",
    "correlation",
    "peak_error_percent",
    "completeness",
    "purity",
    "coverage",
    "peak_coverage",
)


def by_method(paths: Sequence[str]) -> dict[str, dict[str, np.ndarray]]:
    """Batches joined in the order given, so that sums do not depend on where they were cut."""
    batches: dict[str, list[dict[str, np.ndarray]]] = {}
    for path in paths:
        batches.setdefault(Path(path).parent.name, []).append(bundled_values(path))
    return {
        method: {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
        for method, parts in batches.items()
    }


def error_table(paths: Sequence[str], sigmas: Sequence[float], pixel: float) -> pd.DataFrame:
    tables = [
        pd.DataFrame(
            {
                "method": method,
                "sigma_px": sigmas,
                "sigma_arcmin": np.multiply(sigmas, pixel),
                "error_percent": scores["error"].mean(axis=0),
                "error_std": pd.DataFrame(scores["error"]).std().fillna(0),
                "realisations": len(scores["error"]),
            }
        )
        for method, scores in by_method(paths).items()
    ]
    return pd.concat(tables, ignore_index=True)


def score_table(paths: Sequence[str]) -> pd.DataFrame:
    """A row a method. A score that a method or a map does not have is blank."""
    rows = [
        {"method": method} | {name: pd.Series(scores.get(name, [np.nan])).mean() for name in SCORES}
        for method, scores in by_method(paths).items()
    ]
    return pd.DataFrame(rows)


def curves(table: pd.DataFrame) -> pd.DataFrame:
    """The mean error, with a row for each σ in pixels and a column for each method."""
    return table.pivot(index="sigma_px", columns="method", values="error_percent")
