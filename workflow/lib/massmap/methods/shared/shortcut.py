"""The result of many steps of a linear iteration, from fewer."""

import math
from collections.abc import Callable

from massmap.methods.shared.linear import combine
from massmap.support.arrays import Array
from massmap.support.progress import track

State = list[Array]


def _weights(count: int, tolerance: float) -> list[float]:
    """xⁿ as a Chebyshev series, cut where the rest weighs less than `tolerance`.

    The weights are binomial, so the degree grows only as √n (Newman & Rivlin 1976).
    """
    weights: list[float] = []
    while sum(weights) < 1 - tolerance:
        degree = len(weights)
        half, odd = divmod(count - degree, 2)
        weights.append(0 if odd else math.comb(count, half) * (2 if degree else 1) / 2**count)
    return [weight / sum(weights) for weight in weights]


def after_steps(
    step: Callable[[State], State],
    start: State,
    count: int,
    tolerance: float,
    overshoots: bool = True,
) -> State:
    """Where `count` steps lead, to about `tolerance`, for a few times √count of them.

    `step` is linear plus a constant, converges, and leaves its argument as it is. If it never
    `overshoots`, its eigenvalues x are positive, and a series in 2x - 1 is shorter still.
    """
    weights = _weights(count, tolerance) if overshoots else _weights(2 * count, tolerance)[::2]
    total = [weights[0] * part for part in start]
    earlier, state = start, start
    for degree in track(range(1, len(weights)), "steps"):
        stepped = step(state)
        for new, now, before, summed in zip(stepped, state, earlier, total, strict=True):
            if not overshoots:
                combine(now, -1, 2, new)
            if degree > 1:  # Chebyshev's recurrence
                combine(before, -1, 2, new)
            if weights[degree]:
                combine(new, weights[degree], 1, summed)
        earlier, state = state, stepped
    return total
