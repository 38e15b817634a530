"""The spectrum that each shell's Gaussian field must have, for the whole shell to have halofit's.

A shell's matter is a function of one Gaussian field g, plus haloes whose density is another. Any
such function is a sum of Hermite polynomials in g. By Mehler's formula, the terms of order n add
a power that is the transform of the n-th power of g's correlation function. So the shell's power
follows from that of g, and is inverted here by iteration.

Wavenumbers are in radians a pixel, and a power is the variance that white noise of it would have.
"""

import math
from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy.fft import fht
from scipy.optimize import brentq
from scipy.special import eval_hermitenorm, log_ndtr, ndtr

from massmap.support.arrays import Array, ratio

WAVENUMBERS = np.pi * np.geomspace(1e-5, 1e2, 384)
"""They reach far beyond the pixels' limit of π, so the Hankel transforms do not wrap around."""
_LOG_STEP = math.log(WAVENUMBERS[1] / WAVENUMBERS[0])
_ALIASES = np.searchsorted(
    WAVENUMBERS[:-1], np.abs(WAVENUMBERS + 2 * np.pi * np.array([[1], [-1], [1j], [-1j]]))
)
"""For each wavenumber, the places of the four that a square grid of pixels cannot tell from it."""
_ORDERS = np.arange(1, 9)
"""Eight terms hold over 99% of a lognormal field's variance, while that of g is below 3."""
_LEVELS = np.linspace(-6, 8, 57)
"""The values of g, in its own σ, over which the terms are integrated."""
_ODDS = np.exp(-(_LEVELS**2) / 2) / np.exp(-(_LEVELS**2) / 2).sum()
_HERMITE = np.array([eval_hermitenorm(n, _LEVELS) / math.sqrt(math.factorial(n)) for n in _ORDERS])
_PASSES = 8
"""After this many passes, the power is within a few parts in a thousand of its goal."""
MOST_CROWDING = 12
"""No pixel has more than this many times the mean density of one kind of halo. Real haloes cannot
overlap, but a power of the density alone would pile the most massive on top of each other."""


def variance_of(power: Array) -> Array:
    """The variance of each row's field, ∫ P d²k/(2π)²."""
    return power @ WAVENUMBERS**2 * _LOG_STEP / (2 * np.pi)


def _hankel(values: Array, at: Array) -> Array:
    """∫ f(x) J₀(xy) x dx, for f given `at` the points x, at the points y = 1/x in rising order."""
    return fht(values * at, _LOG_STEP, mu=0) * at[::-1]


def _powers_of_correlation(power: Array, is_periodic: bool) -> Array:
    """The transform of each power of the correlation coefficient, as [shell, order, wavenumber]."""
    first = ratio(power, variance_of(power)[:, None])
    correlation = np.clip(_hankel(first, WAVENUMBERS) / (2 * np.pi), -1, 1)
    products = np.cumprod(np.repeat(correlation[:, None], _ORDERS.size, axis=1), axis=1)[:, 1:]
    higher = 2 * np.pi * _hankel(products, 1 / WAVENUMBERS[::-1])
    higher = np.maximum(higher, 0)
    if is_periodic:
        higher = higher + higher[..., _ALIASES].sum(axis=-2)
    return np.concatenate([first[:, None], higher], axis=1)


@cache
def _offsets() -> tuple[Array, Array]:
    """Some slopes s, and for each the offset that gives min(exp(sx + offset), cap) a mean of 1."""

    def excess(offset: float, slope: float) -> float:
        capped_from = (math.log(MOST_CROWDING) - offset) / slope
        below = math.exp(offset + slope**2 / 2 + log_ndtr(capped_from - slope))
        return below + MOST_CROWDING * ndtr(-capped_from) - 1

    slopes = np.geomspace(1e-3, 1e3, 200)
    return slopes, np.array([brentq(excess, -1 - 10 * s, 0, args=(s,)) for s in slopes])


def offset_for(slope: Array) -> Array:
    """Normalise haloes whose density is min(exp(slope·g/σ + offset), `MOST_CROWDING`).

    The slope is their bias times σ. Returns the offset that makes their mean density 1.
    """
    slopes, offsets = _offsets()
    return slope * np.interp(np.log(slope), np.log(slopes), offsets / slopes)


def _halo_terms(slope: Array) -> Array:
    """The Hermite terms of that density."""
    exponent = np.outer(slope, _LEVELS) + offset_for(slope)[:, None]
    return np.exp(np.minimum(exponent, math.log(MOST_CROWDING))) * _ODDS @ _HERMITE.T


@dataclass(frozen=True, eq=False)
class Tracing:
    """The haloes that trace the shells' fields. Each array has a row for each of their cells.

    Parameters
    ----------
    shell, bias
        The cell's shell, and its haloes' bias.
    amplitude
        At `WAVENUMBERS`, the mean κ of its haloes times the transform of their profile.
    """

    shell: Array
    bias: Array
    amplitude: Array


def gaussian_power(
    goal: Array, depth: Array, haloes: Tracing, held: Array, is_periodic: bool
) -> Array:
    """Find each shell's power of g.

    Parameters
    ----------
    goal
        The power that each shell's clustering must give, without the shot noise of its haloes.
    depth
        The mean κ of each shell's lognormal field, which is depth·exp(g - σ²/2).
    haloes
        The haloes that trace the fields.
    held
        At each wavenumber, the share of the modes that the map holds.
    is_periodic
        Whether the map is a square grid, into which the power beyond its pixels is aliased.

    Returns
    -------
    numpy.ndarray
        The power at `WAVENUMBERS`, with a row for each shell.
    """
    power = ratio(goal, depth[:, None] ** 2)
    variance = variance_of(power * held)
    power *= ratio(np.log1p(variance), variance)[:, None]  # exact for a field of white noise
    cells = [np.flatnonzero(haloes.shell == shell) for shell in range(len(goal))]
    factorials = np.sqrt([math.factorial(n) for n in _ORDERS])
    for _ in range(_PASSES):
        sigma = np.sqrt(variance_of(power * held))
        of_haloes = _halo_terms(haloes.bias * sigma[haloes.shell])
        terms = np.array([of_haloes[own].T @ haloes.amplitude[own] for own in cells])
        terms += (depth[:, None] * sigma[:, None] ** _ORDERS / factorials)[..., None]
        powers = _powers_of_correlation(power * held, is_periodic)
        powers[:, 0] = ratio(power, sigma[:, None] ** 2)  # that of a mode which the map does hold
        # More power in g also raises the higher terms, so a strong field takes shorter steps.
        step = 1 / (1 + sigma[:, None] ** 2 / 2)
        power *= ratio(goal, np.sum(terms**2 * powers, axis=1)) ** step
    return power
