"""A smooth curve through a measured ring spectrum, to train on."""

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.optimize import minimize

from massmap.support.arrays import Array

KNOTS = 7
# Where the data say nothing, the fit falls back on what ΛCDM spectra share: a logarithmic slope
# near -1.3 that steepens slowly. Each pair is a mean and a width.
SLOPE, BEND = (-1.3, 0.8), (-0.15, 0.2)


def smooth_fit(measured: Array, noise: Array | float, count: Array) -> Array:
    """The smooth, positive P for which `measured` is likeliest to be P + `noise` on each ring.

    `count` is the number of independent modes in each ring.
    """
    log_k = np.log(np.maximum(np.arange(measured.size), 1))
    knots, spacing = np.linspace(0, max(log_k[-1], 1), KNOTS, retstep=True)
    basis = CubicSpline(knots, np.eye(KNOTS), bc_type="natural")(log_k)
    slope, bend = (np.diff(np.eye(KNOTS), n, axis=0) / spacing**n for n in (1, 2))
    rows = np.vstack([slope / SLOPE[1], bend / BEND[1]])
    centre = np.r_[[SLOPE[0] / SLOPE[1]] * len(slope), [BEND[0] / BEND[1]] * len(bend)]

    def cost(p: Array) -> tuple[float, Array]:
        signal, pull = np.exp(np.clip(np.sum(basis * p, axis=1), -200, 200)), rows @ p - centre
        total = signal + noise
        value = np.sum(count * (np.log(total) + measured / total)) + pull @ pull
        slopes = count * (1 - measured / total) * signal / total
        return value / 2, np.sum(basis.T * slopes, axis=1) / 2 + rows.T @ pull

    level = max(float(np.mean(measured[1:9])), float(np.mean(noise)), 1e-60)
    start = np.log(level) + SLOPE[0] * (knots - 1)
    bounds = [(value - 25, value + 25) for value in start]
    best = minimize(cost, start, jac=True, method="L-BFGS-B", bounds=bounds, tol=1e-12).x
    return np.exp(np.sum(basis * best, axis=1))
