"""Linear solvers: conjugate gradients, and a Chebyshev shortcut through a long iteration."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from massmap.core.errors import ConvergenceWarning, warn
from massmap.core.messages import Message
from massmap.methods.shared import kernels
from massmap.support.arrays import Array
from massmap.support.machine import elementwise
from massmap.support.progress import track

_DRIFT = 5e-5
"""Room for the rounding that the running residual does not see, in single precision."""
State = list[Array]


def _as_real(array: Array) -> Array:
    return array.view(array.real.dtype)


def dot(a: Array, b: Array, threads: int = 1) -> float:
    """Re Σ conj(a)·b."""
    blocks = elementwise(kernels.block_dots, threads, _as_real(a), _as_real(b))
    return float(np.concatenate(blocks).sum())


def combine(x: Array, a: float, b: float, y: Array, threads: int = 1) -> None:
    """y ← a·x + b·y."""
    scalar = y.real.dtype.type
    elementwise(kernels.combine, threads, _as_real(x), scalar(a), scalar(b), _as_real(y))


def conjugate_gradients(
    operator: Callable[[Array], Array],
    target: Array,
    tolerance: float,
    limit: int,
    threads: int = 1,
) -> tuple[Array, int, float]:
    """Solve operator(x) = target. Returns x, the steps taken and the relative residual."""
    solution, residual, direction = np.zeros_like(target), target.copy(), target.copy()
    start = size = previous = dot(target, target, threads)
    if start == 0:
        return solution, 0, 0.0
    steps = 0
    for _ in track(range(limit), "conjugate gradients"):
        if not size > tolerance**2 * start:
            break
        if steps:
            combine(residual, 1, size / previous, direction, threads)
        image = operator(direction)
        length = size / dot(direction, image, threads)
        combine(direction, length, 1, solution, threads)
        combine(image, -length, 1, residual, threads)
        size, previous = dot(residual, residual, threads), size
        steps += 1
    # The running residual drifts from the true one by rounding, which a short, loose solve bears.
    if tolerance < 1e-4 or steps > 30:
        residual = target - operator(solution)
        size = dot(residual, residual, threads)
    return solution, steps, math.sqrt(size / start)


def solved(
    normal: Callable[[Array], Array], target: Array, tolerance: float, limit: int, threads: int
) -> tuple[Array, dict[str, Any]]:
    """A Wiener filter's solution and a record of its convergence. Warns if it stops short."""
    aim = max(tolerance - _DRIFT, tolerance / 2)
    x, steps, residual = conjugate_gradients(normal, target, aim, limit, threads)
    converged = residual <= tolerance
    if not converged:
        cure = "Raise max_iterations" if steps == limit else 'Use precision="double"'
        warn(
            Message(
                "The Wiener filter stopped at a residual of {residual:.1e} after {steps} steps, "
                "above the tolerance of {tolerance:.0e}. {cure}.",
                residual=residual,
                steps=steps,
                tolerance=tolerance,
                cure=cure,
            ),
            ConvergenceWarning,
        )
    return x, {"steps": steps, "residual": residual, "converged": converged}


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
