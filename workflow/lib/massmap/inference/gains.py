"""What each statistic adds to the precision of the parameters."""

from typing import Any

import numpy as np
import pandas as pd

from massmap.core.errors import quietly
from massmap.inference.emulator import emulate
from massmap.inference.result import Inference, infer
from massmap.measure.map_statistics import MapStatistics

_BAND_POWERS = "band_powers"


def precision_of(result: Inference) -> dict[str, float]:
    """The error of S8, and the figure of merit of Ωm and σ8; or those of the first parameters."""
    samples = result.samples
    pair = samples[["Omega_m", "sigma8"]] if {"Omega_m", "sigma8"} <= set(samples) else samples
    covariance = pair.iloc[:, : min(2, len(result.prior))].cov()
    error = samples.get("S8", samples.iloc[:, 0]).std()
    return {"error": error, "figure_of_merit": np.linalg.det(covariance) ** -0.5}


def gains_of(stored: MapStatistics, result: Inference, **settings: Any) -> pd.DataFrame:
    """The precision of each statistic, together with the band powers if they were measured."""
    kinds = stored.kinds
    base = [_BAND_POWERS] * (_BAND_POWERS in kinds)
    subsets = [list(dict.fromkeys([*base, kind])) for kind in dict.fromkeys([*base, *kinds])]
    rows = []
    for subset in (each for each in subsets if len(each) < len(set(kinds))):
        chosen = np.isin(kinds, subset)
        emulator = emulate(stored.simulated[:, chosen], stored.parameters, stored.parameter_names)
        # The data as they were fitted, so that no row sees more than a blinded result does.
        with quietly():
            alone = infer(np.nan_to_num(result.data[chosen]), emulator, **settings)
        rows.append({"statistics": " + ".join(subset), **precision_of(alone)})
    return pd.DataFrame([*rows, {"statistics": "all", **precision_of(result)}])
