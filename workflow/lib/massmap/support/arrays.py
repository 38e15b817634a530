"""Array types and units shared by every module."""

import math
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
Seed: TypeAlias = int | list[int] | np.random.Generator

ARCMIN = math.radians(1 / 60)
FWHM_PER_SIGMA = math.sqrt(8 * math.log(2))


def ratio(numerator: Any, denominator: Array) -> Array:
    """Divide, with zero wherever the denominator is zero."""
    out = np.zeros(
        np.broadcast(numerator, denominator).shape, np.result_type(numerator, denominator, 1.0)
    )
    return np.divide(numerator, denominator, out=out, where=denominator != 0)
