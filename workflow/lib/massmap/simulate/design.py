"""The points of a suite in the space of its parameters."""

from typing import Any

import numpy as np

from massmap.support.arrays import Array
from massmap.support.ranges import Ranges


def latin_hypercube(ranges: Ranges, count: int, seed: Any) -> dict[str, Array]:
    """Points that fill each range evenly, in a random order."""
    from scipy.stats import qmc

    shares = qmc.LatinHypercube(len(ranges), seed=np.random.default_rng(seed)).random(count)
    return {
        name: low + (high - low) * share
        for (name, (low, high)), share in zip(ranges.items(), shares.T, strict=True)
    }
