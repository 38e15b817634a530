"""Ranges of parameters, written as NAME=LOW:HIGH, and Gaussians, written as NAME=MEAN+-SIGMA."""

import math
import re
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from massmap.core.errors import MassmapError

Ranges = dict[str, tuple[float, float]]
_RANGE = re.compile(r"\s*([^=]+?)\s*=([^:]+):([^:]+)")
Gaussians = dict[str, tuple[float, float]]
"""The mean and the standard deviation of each parameter that has a Gaussian prior."""
_GAUSSIAN = re.compile(r"\s*([^=]+?)\s*=(.+?)(?:\+/?-|±)(.+)")


def _words_in(given: Any) -> list[str]:
    """One word for each parameter, from text, a list, or a mapping of names to pairs or text."""
    if isinstance(given, Mapping):

        def is_pair(ends: Any) -> bool:
            return isinstance(ends, Iterable) and not isinstance(ends, str)

        given = [
            f"{name}={':'.join(map(str, ends)) if is_pair(ends) else ends}"
            for name, ends in given.items()
        ]
    return given.split() if isinstance(given, str) else list(given or ())


def ranges_in(given: Any) -> Ranges:
    """Read ranges from words, or from a mapping of names to pairs or to "LOW:HIGH"."""
    ranges: Ranges = {}
    for word in _words_in(given):
        try:
            name, *ends = _RANGE.fullmatch(word).groups()  # type: ignore[union-attr]
            low, high = map(float, ends)
        except (AttributeError, TypeError, ValueError):
            raise MassmapError(
                f"{word!r} is no range. Write NAME=LOW:HIGH, such as sigma8=0.6:1.0."
            ) from None
        if not -math.inf < low < high < math.inf:
            raise MassmapError(f"{word!r} needs two finite ends, with the lower first.")
        if name in ranges:
            raise MassmapError(f"{name} has two ranges. Give one.")
        ranges[name] = low, high
    return ranges


def as_words(given: Any) -> list[str]:
    """The one form in which an option keeps ranges."""
    return [f"{name}={low}:{high}" for name, (low, high) in ranges_in(given).items()]


def priors_in(given: Any) -> tuple[Ranges, Gaussians]:
    """Read flat and Gaussian priors. A parameter may have one of each."""
    flat, gaussians = [], Gaussians()
    for word in _words_in(given):
        found = _GAUSSIAN.fullmatch(str(word))
        if found is None:
            flat.append(word)
            continue
        try:
            name, mean, sigma = found[1], float(found[2]), float(found[3])
        except ValueError:
            raise MassmapError(
                f"{word!r} is no Gaussian prior. Write NAME=MEAN+-SIGMA, such as m1=0+-0.01."
            ) from None
        if not (math.isfinite(mean) and 0 < sigma < math.inf):
            raise MassmapError(f"{word!r} needs a finite mean, and a σ above zero.")
        if name in gaussians:
            raise MassmapError(f"{name} has two Gaussian priors. Give one.")
        gaussians[name] = mean, sigma
    return ranges_in(flat), gaussians


def priors_as_words(given: Any) -> list[str]:
    """The one form in which an option keeps priors."""
    ranges, gaussians = priors_in(given)
    return as_words(ranges) + [
        f"{name}={mean}+-{sigma}" for name, (mean, sigma) in gaussians.items()
    ]


def for_each_bin(ranges: Ranges, names: Sequence[str], bins: int) -> Ranges:
    """With the range of each of these `names`, such as m, given to m1, m2 and so on."""
    spread: Ranges = {}
    for name, ends in ranges.items():
        if name in names:
            spread |= {f"{name}{n}": ranges.get(f"{name}{n}", ends) for n in range(1, bins + 1)}
        else:
            spread[name] = ends
    return spread
