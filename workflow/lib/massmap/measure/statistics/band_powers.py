"""The E-mode band powers of the weighted shear, within and across bins.

The mask's coupling is left in, since the mocks have it too.
"""

from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import numpy as np

from massmap.core.maps import ShearMap
from massmap.measure.power.bands import Bands, Reach
from massmap.measure.power.sums import Field, pairs_of
from massmap.support.arrays import Array


class Meter:
    """Measures any shear on a survey's pixels.

    Without `edges`, the default bands end an octave lower for each scale below `first_scale`.
    """

    def __init__(self, surveys: Sequence[ShearMap], edges: Any, first_scale: int) -> None:
        seen = np.logical_or.reduce([each.mask for each in surveys])
        reach = Reach.of(surveys[0].geometry, seen)
        if edges is None:
            edges = reach.usual_edges()
            edges = edges[: max(np.sum(edges <= edges[-1] / 2**first_scale), 2)]
        self._bands = Bands.within(reach, edges)
        self._field, self.pairs = Field(surveys, self._bands), pairs_of(len(surveys))
        self.entries = [f"ell {low:g} to {high:g}" for low, high in pairwise(self._bands.own_edges)]

    def measure(self, shears: Sequence[ShearMap]) -> Array:
        """Its `entries` for each of its `pairs` of bins in turn."""
        return self._field.pseudo([each.gamma for each in shears])[:, 0, self._bands.wanted].ravel()
