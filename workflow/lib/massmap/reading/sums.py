"""What the second pass over a catalogue adds up, in a form that its parts can add together."""

from typing import Any

import numpy as np

from massmap.core.binning import Binner, add_groups
from massmap.geometry.base import Geometry
from massmap.reading.galaxies import CatalogueFiles, Chunks
from massmap.reading.grouping import Bins
from massmap.reading.trends import Trends
from massmap.support.arrays import Array


class SurveySums:
    """The galaxies on a grid, whole and in these redshift `bins`, and their trends.

    Attributes
    ----------
    binners
        The whole survey's, and then each bin's.
    trends
        The shapes against the PSF and the survey's properties.
    """

    def __init__(
        self,
        files: CatalogueFiles,
        geometry: Geometry,
        bins: Bins,
        signs_on: Geometry | None = None,
    ) -> None:
        self._files, self.bins = files, bins
        self.binners = [Binner(geometry) for _ in range(1 + len(bins))]
        self._apart = [Binner(signs_on)] if signs_on and signs_on != geometry else []
        samples = files.properties_of(files.scan.census.sample)
        psf_geometry = geometry if "psf_e1" in files.names else None
        self.trends = Trends(psf_geometry, samples, lambda: files.footprint, bins)

    @property
    def for_signs(self) -> Binner:
        """The binner on which the signs are weighed: that of `signs_on`, or the survey's."""
        return (self._apart or self.binners)[0]

    def add(self, chunks: Chunks) -> None:
        """Add galaxies."""
        for chunk, group in chunks:
            add_groups(self.binners, self.bins, chunk, group)
            self.trends.add(chunk, group)
            for binner in self._apart:
                binner.add(chunk)

    def _arrays(self) -> list[Array]:
        of_binners = [array for each in (*self.binners, *self._apart) for array in each.arrays]
        return [*of_binners, *self.trends.arrays, self._files.redshift_weights]

    def state(self) -> list[Any]:
        """The rows of its sums that are not zero, for `absorb`."""
        state = [self._files.cell_sums.state()]
        for array in self._arrays():
            rows = np.unique(np.flatnonzero(array != 0) // (array.size // len(array)))
            state.append([rows, array[rows]])
        return state

    def absorb(self, state: list[Any]) -> None:
        """Add the sums of another part."""
        self._files.cell_sums.absorb(state[0])
        for array, (rows, values) in zip(self._arrays(), state[1:], strict=True):
            array[rows] += values
