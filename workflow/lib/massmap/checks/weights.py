"""`weights`: a few rows that hold much of the weight, so that their noise rules the result."""

from typing import Any

import numpy as np

from massmap.checks.evidence import Fits, Rows
from massmap.clusters.options import OUTLYING_WEIGHT
from massmap.core.findings import Finding, Level, Series
from massmap.core.messages import Message
from massmap.support.colours import DATA_COLOUR

NAME = "weights"
_LARGEST_ROW_SHARE = 0.05
"""The largest share of the rows that counts as a few."""
_NOISE_COST = 1.25
"""The rise in the variance of a mean shape that is worth a caution."""
_SHARE_OF_A_FIT = 0.1
_CURE = Message("If those weights are slips, cut them with {--where}, or give {--weight none}.")


def judge(evidence: Rows) -> Finding:
    """Judge the count, Σw and Σw² in each of rising ranges of weight."""
    steps = evidence.census.weight_steps
    if not len(steps):
        return Finding(NAME, Level.PASS, "The catalogue has no weights, so all rows count alike.")
    rows, total, squares = steps.sum(axis=0)
    effective = total**2 / squares
    # Each place to cut, with the sums of the rows below it and above it.
    below = np.cumsum(steps, axis=0)[:-1]
    above = np.cumsum(steps[::-1], axis=0)[::-1][1:]
    series = {
        "rows": [*(above[:, 0] / rows).tolist()[:: 1 + len(above) // 40]],
        "weight": [*(above[:, 1] / total).tolist()[:: 1 + len(above) // 40]],
    }
    contrast = above[:, 1] / above[:, 0] * below[:, 0] / np.maximum(below[:, 1], 1e-300)
    effective_without = below[:, 1] ** 2 / np.maximum(below[:, 2], 1e-300)
    suspect = (above[:, 0] <= max(_LARGEST_ROW_SHARE * rows, 1)) & (contrast > OUTLYING_WEIGHT)
    suspect &= effective_without > _NOISE_COST * effective
    worth = f"The {rows:,.0f} rows are worth {effective:,.0f} of equal weight."
    if not suspect.any():
        return Finding(NAME, Level.PASS, worth, series)
    cut = np.flatnonzero(suspect & (effective_without > 0.9 * effective_without[suspect].max()))[-1]
    count, weight = above[cut, :2]
    holders = "One row holds" if count == 1 else f"{count:,.0f} rows hold"
    return Finding(
        NAME,
        Level.CAUTION,
        Message(
            "{holders} {weight:.1%} of the weight, at {other_weight:.3g} a row where the others "
            "have {below:.3g}. {worth} {cure}",
            holders=holders,
            weight=weight / total,
            other_weight=weight / count,
            below=below[cut, 1] / below[cut, 0],
            worth=worth,
            cure=_CURE,
        ),
        series,
    )


def judge_fits(fits: Fits) -> Finding | None:
    """Judge the share of each cluster's fit that its outlying weights hold."""
    shares = {cluster.label: cluster.outlying_weight for cluster in fits.clusters}
    worst = max(shares, key=lambda name: shares[name], default=None)
    if worst is None or shares[worst] < _SHARE_OF_A_FIT:
        return None
    count = sum(share >= _SHARE_OF_A_FIT for share in shares.values())
    others = f" {count - 1} more fits have such rows." if count > 1 else ""
    return Finding(
        NAME,
        Level.CAUTION,
        Message(
            "A few rows with over {outlying_weight} times the usual weight hold {shares:.0%} of "
            "the fit of {worst}, so its mass rests on their noise.{others} {cure}",
            outlying_weight=OUTLYING_WEIGHT,
            shares=shares[worst],
            worst=worst,
            others=others,
            cure=_CURE,
        ),
    )


def plot(axes: Any, series: Series) -> None:
    """The share of the weight that the heaviest rows hold."""
    rows, weight = [1, *series["rows"]], [1, *series["weight"]]
    axes.plot(rows, rows, color="0.6", label="Equal weights")
    axes.plot(rows, weight, "o-", ms=2.5, color=DATA_COLOUR, label="This catalogue")
    axes.set(
        xscale="log", xlabel="The heaviest rows, as a share", ylabel="Their share of the weight"
    )
    axes.legend()
