"""Ranges of parameters, which a user writes as NAME=LOW:HIGH."""

import math
import re
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from massmap.core.errors import MassmapError

Ranges = dict[str, tuple[float, float]]
_RANGE = re.compile(r"\s*([^=]+?)\s*=([^:]+):([^:]+)")


def ranges_in(given: Any) -> Ranges:
    """From words, or from a mapping of names to pairs or to "LOW:HIGH"."""
    if isinstance(given, Mapping):

        def is_pair(ends: Any) -> bool:
            return isinstance(ends, Iterable) and not isinstance(ends, str)

        given = [
            f"{name}={':'.join(map(str, ends)) if is_pair(ends) else ends}"
            for name, ends in given.items()
        ]
    words: Iterable[str] = given.split() if isinstance(given, str) else given or ()
    ranges: Ranges = {}
    for word in words:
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


def for_each_bin(ranges: Ranges, names: Sequence[str], bins: int) -> Ranges:
    """With the range of each of these `names`, such as m, given to m1, m2 and so on."""
    spread: Ranges = {}
    for name, ends in ranges.items():
        if name in names:
            spread |= {f"{name}{n}": ranges.get(f"{name}{n}", ends) for n in range(1, bins + 1)}
        else:
            spread[name] = ends
    return spread
