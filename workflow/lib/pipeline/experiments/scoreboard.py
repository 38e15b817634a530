"""The scoreboard's rows: each method against Wiener on the same realisations."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from massmap.io.bundles import bundled_values
from massmap.measure.cross_validation import REFERENCE, scores_of
from pipeline.experiments import tables


def _origin(simulated: bool) -> str:
    return "simulated" if simulated else "as given"


def of_experiment(name: str, files: Any, sigmas: Sequence[float]) -> pd.DataFrame:
    """A row for each method and scale. `difference` is its error less Wiener's, in points."""
    case, paths = (
        bundled_values(files[f"{name}_case"]),
        [*files[f"{name}_scores"], *files[f"{name}_blank"]],
    )
    scores, times = tables.by_method(paths), tables.by_method(files[f"{name}_times"])
    board = tables.error_table(paths, sigmas, case["pixel"]).drop(columns="error_std")
    paired = [pd.DataFrame(each["error"] - scores[REFERENCE]["error"]) for each in scores.values()]
    board["difference"] = np.concatenate([each.mean() for each in paired])
    board["difference_error"] = np.concatenate([each.sem() for each in paired])
    board = board.merge(tables.score_table(paths), on="method")
    # The median leaves out each job's first map, which also loads the compiled code.
    seconds = {method: np.median(each["seconds"]) for method, each in times.items()}
    board["seconds"] = board.method.map(seconds)
    board.insert(0, "experiment", name)
    return board.assign(data=_origin(bool(case["label"])))


def of_survey(name: str, paths: Sequence[str]) -> pd.DataFrame:
    """A row for each method, with its cross-validated gain."""
    stored = {Path(path).stem: bundled_values(path) for path in paths}
    gains = {method: each["gains"] for method, each in stored.items()}
    board = scores_of(gains, gains[REFERENCE])
    board.insert(0, "experiment", name)
    return board.assign(data=_origin(stored[REFERENCE]["simulated"]))
