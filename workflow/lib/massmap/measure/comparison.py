"""Whether the data's summary could be one more of the simulations'."""

import numpy as np
from scipy.special import fdtrc

from massmap.support.arrays import Array

_LEAST_FILLED = 0.2
"""An entry that is zero in more than the rest of the maps has no covariance to speak of."""


def needed_simulations(entries: int) -> int:
    """The fewest whose covariance has an inverse with a finite mean (Hartlap et al. 2007)."""
    return entries + 3


def p_value(data: Array, simulated: Array) -> float:
    """The share of the maps that lie as far from the others as the data do.

    Distances are χ², with the covariance of them all. A rank needs no Gaussian, but cannot fall
    below one over their number. So data beyond every simulation get Hotelling's tail, if lower.
    """
    vectors = np.vstack([data, simulated]).astype(float)
    positive = np.all(vectors >= 0, axis=0)
    vectors[:, positive] = np.sqrt(vectors[:, positive])  # counts are then closer to Gaussian
    usable = (np.mean(vectors != 0, axis=0) >= _LEAST_FILLED) & (np.ptp(vectors, axis=0) > 0)
    if not usable.any():
        return 1.0
    vectors = vectors[:, usable]
    directions, sizes, _ = np.linalg.svd((vectors - vectors.mean(0)) / vectors.std(0), False)
    directions = directions[:, sizes > 1e-8 * sizes[0]]
    count, entries = directions.shape
    distance = np.sum(directions**2, axis=1) * count / (count - 1)  # from 0 to 1
    rank = float(np.mean(distance >= distance[0] - 1e-9))
    if np.any(distance[1:] > distance[0] + 1e-9):
        return rank
    freedom = count - 1 - entries
    ratio = distance[0] / max(1 - distance[0], 1e-12) * freedom / entries
    return min(rank, float(fdtrc(entries, freedom, ratio)))
