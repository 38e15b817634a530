"""The parameters of a suite: which they are, their ranges, and the polynomials in them."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache, cached_property
from itertools import combinations_with_replacement
from string import digits
from typing import Any, Self

import numpy as np

from massmap.core.errors import MassmapError, check_choice
from massmap.support.arrays import Array
from massmap.support.ranges import Gaussians, Ranges, priors_in

_MATTER = ("omega_m", "omegam", "om", "om0")
_SIGMA8 = ("sigma8", "sigma_8", "s8")
"""CosmoGridV1 writes s8. Only S8, with a capital, is σ8·√(Ωm/0.3)."""
_NUISANCE = re.compile(r"A_IA|log_Mc|m\d+|dz\d+")


def is_primary(name: str) -> bool:
    """Whether a parameter is Ωm or σ8."""
    return name != "S8" and name.lower() in (*_MATTER, *_SIGMA8)


def is_matter_density(name: str) -> bool:
    """Whether a parameter is Ωm."""
    return name.lower() in _MATTER


def is_nuisance(name: str) -> bool:
    """Whether a parameter describes the survey's galaxies or the baryons, and not the cosmology."""
    return bool(_NUISANCE.fullmatch(name))


@cache
def _exponents(count: int, degree: int, cubic_in: tuple[int, ...]) -> Array:
    """Each term's three factors, as columns of the coordinates; `count` stands for a factor 1."""
    terms = [
        (*factors, *[count] * (3 - order))
        for order in range(degree + 1)
        for factors in combinations_with_replacement(range(count) if order < 3 else cubic_in, order)
    ]
    return np.array(terms).T


@dataclass(frozen=True, eq=False)
class Space:
    """The box that a suite's parameters span.

    Its coordinates run from -1 to 1. They are even in ln Ωm and ln σ8, in which the statistics
    are nearly power laws, and even in any other parameter itself.
    """

    names: list[str]
    low: Array
    high: Array

    def _find(self, spellings: Sequence[str]) -> int | None:
        found = (i for i, n in enumerate(self.names) if n != "S8" and n.lower() in spellings)
        return next((index for index in found if self.low[index] > 0), None)

    @property
    def _logarithmic(self) -> list[int]:
        return [index for index in map(self._find, (_MATTER, _SIGMA8)) if index is not None]

    def _stretched(self, values: Array) -> Array:
        stretched, columns = np.array(values, float), self._logarithmic
        stretched[..., columns] = np.log(stretched[..., columns])
        return stretched

    def coordinates(self, values: Array) -> Array:
        """The coordinates of some rows of parameters."""
        low, high = self._stretched(np.array([self.low, self.high]))
        return 2 * (self._stretched(values) - low) / (high - low) - 1

    def values(self, coordinates: Array) -> Array:
        """The inverse of `coordinates`."""
        low, high = self._stretched(np.array([self.low, self.high]))
        values, columns = low + (high - low) * (coordinates + 1) / 2, self._logarithmic
        values[..., columns] = np.exp(values[..., columns])
        return values

    @property
    def prior_slope(self) -> Array:
        """A prior that is flat in the parameters has ln p = slope·coordinates."""
        slope, columns = np.zeros(len(self.names)), self._logarithmic
        slope[columns] = np.log(self.high[columns] / self.low[columns]) / 2
        return slope

    def terms(self, degree: int) -> Array:
        """The terms of a polynomial. The nuisance parameters need no terms of the third degree."""
        cubic_in = tuple(i for i, name in enumerate(self.names) if not is_nuisance(name))
        return _exponents(len(self.names), degree, cubic_in)

    def with_derived(self, values: Array) -> dict[str, Array]:
        """Each parameter's column by name, and S8 if Ωm and σ8 are among them."""
        columns = dict(zip(self.names, np.moveaxis(values, -1, 0), strict=True))
        if len(self._logarithmic) == 2 and "S8" not in columns:
            matter, sigma8 = (values[..., index] for index in self._logarithmic)
            columns["S8"] = sigma8 * np.sqrt(matter / 0.3)
        return columns

    def by_name(self, priors: Ranges) -> Ranges:
        """Some priors, with one on m or dz given to that parameter of every redshift bin."""
        spread = Ranges()
        for name, prior in priors.items():
            of_bins = [
                each for each in self.names if is_nuisance(each) and each.rstrip(digits) == name
            ]
            for each in [name] if name in self.names else of_bins or [name]:
                check_choice("parameter", each, self.names)
                spread[each] = priors.get(each, prior)
        return spread

    def narrowed(self, prior: Ranges) -> Array:
        """The low and high ends of a flat prior, which must lie within the box."""
        ends = np.array([self.low, self.high])
        for name, (low, high) in prior.items():
            index = self.names.index(name)
            # A suite's points stop just short of the ranges from which they were drawn.
            margin = 0.02 * (self.high[index] - self.low[index])
            if low < self.low[index] - margin or high > self.high[index] + margin:
                raise MassmapError(
                    f"The prior on {name} runs from {low:g} to {high:g}, but the simulations only "
                    f"from {self.low[index]:.4g} to {self.high[index]:.4g}. Narrow the prior, or "
                    "simulate more widely."
                )
            ends[:, index] = low, high
        return ends


@dataclass(frozen=True, eq=False)
class Prior:
    """A prior that is flat between the rows of `ends`, times a Gaussian in some parameters."""

    space: Space
    ends: Array
    gaussians: Gaussians

    @classmethod
    def of(cls, space: Space, given: Any = None) -> Self:
        """The user's priors, which must lie within the suite. With none, it is flat over that."""
        ranges, gaussians = map(space.by_name, priors_in(given))
        ends = space.narrowed(ranges)
        for name, (mean, _) in gaussians.items():
            low, high = ends[:, space.names.index(name)]
            if not low <= mean <= high:
                raise MassmapError(
                    f"The prior on {name} is centred on {mean:g}, but {name} runs only from "
                    f"{low:.4g} to {high:.4g}. Simulate a range around that centre."
                )
        return cls(space, ends, gaussians)

    @cached_property
    def bounds(self) -> Array:
        """The ends, as two rows of coordinates."""
        return self.space.coordinates(self.ends)

    @cached_property
    def _slope(self) -> Array:
        return self.space.prior_slope

    def log(self, coordinates: Array) -> Array:
        """The logarithm of its density at rows of coordinates, but for a constant."""
        log = coordinates @ self._slope
        for name, (mean, sigma) in self.gaussians.items():
            values = self.space.values(coordinates)[:, self.space.names.index(name)]
            log -= ((values - mean) / sigma) ** 2 / 2
        return log


def monomials(coordinates: Array, terms: Array) -> Array:
    """The value of each of a polynomial's terms, for rows of coordinates."""
    factors = np.vstack([coordinates.T, np.ones(len(coordinates))])
    return (factors[terms[0]] * factors[terms[1]] * factors[terms[2]]).T
