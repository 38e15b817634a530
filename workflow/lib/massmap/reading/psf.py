"""The shapes against the PSF's ellipticity, summed a chunk at a time."""

from dataclasses import replace

import numpy as np

from massmap.binning import Binner
from massmap.catalogue import Catalogue
from massmap.geometry.base import Geometry
from massmap.support.arrays import Array, ratio

_PROFILE_EDGES = np.linspace(-0.3, 0.3, 121)
"""Of one component of the PSF's ellipticity, for the plot."""
_PLOTTED_POINTS = 8


class PsfSums:
    """The sums behind a straight line of each shape component on the PSF's.

    Attributes
    ----------
    binner
        The PSF's ellipticity on the survey's grid, with the galaxies' weights.
    """

    def __init__(self, geometry: Geometry) -> None:
        self.binner = Binner(geometry)
        self._products = np.zeros((2, 3, 3))
        """For each component, Σw·x·y with x and y among 1, the PSF and the shape."""
        self._noise = np.zeros((2, 2, 2))
        """For each component, Σw²e²·x·y with x and y among 1 and the PSF."""
        self._profile = np.zeros((4, _PROFILE_EDGES.size + 1))

    def add(self, catalogue: Catalogue) -> None:
        """Add the galaxies whose PSF is known."""
        assert catalogue.psf_e1 is not None and catalogue.psf_e2 is not None
        known = np.hypot(catalogue.psf_e1, catalogue.psf_e2) < 1  # NaN and sentinels are not
        if not known.any():
            return
        columns = (catalogue if known.all() else catalogue.select(known)).columns
        weight = catalogue.weights[known]
        for j, (products, noise) in enumerate(zip(self._products, self._noise, strict=True), 1):
            psf, shape = columns[f"psf_e{j}"], columns[f"e{j}"]
            terms = np.array([np.ones_like(psf), psf, shape])
            products += np.einsum("in,jn->ij", terms * weight, terms)
            noise += np.einsum("in,jn->ij", terms[:2] * (weight * shape) ** 2, terms[:2])
            step = np.searchsorted(_PROFILE_EDGES, psf)
            for total, values in zip(self._profile, (*terms, weight * shape**2), strict=True):
                total += np.bincount(step, weight * values, total.size)
        as_shapes: dict[str, Array] = {"e1": columns["psf_e1"], "e2": columns["psf_e2"]}
        self.binner.add(replace(catalogue, **columns | as_shapes))  # type: ignore[arg-type]

    @property
    def mean(self) -> Array:
        """The weighted mean of each component of the PSF."""
        return ratio(self._products[:, 0, 1], self._products[:, 0, 0])

    @property
    def spread(self) -> float:
        """Σw|p - ⟨p⟩|², with p the PSF's ellipticity. It is zero if that never changes."""
        total = float(self._products[:, 1, 1].sum())
        spread = total - float(np.sum(self.mean * self._products[:, 0, 1]))
        return spread if spread > 1e-9 * total else 0.0

    def slope(self) -> tuple[float, float]:
        """The slope that the two components share, and its error from shape noise."""
        products, noise, mean = self._products, self._noise, self.mean
        covariance = np.sum(products[:, 1, 2] - mean * products[:, 0, 2])
        variance = np.sum(noise[:, 1, 1] - 2 * mean * noise[:, 0, 1] + mean**2 * noise[:, 0, 0])
        return float(covariance / self.spread), float(np.sqrt(max(variance, 0)) / self.spread)

    def profile(self) -> dict[str, list[float]]:
        """The mean `shape` and its `error`, in bins of the `psf` that hold like weights."""
        weight = self._profile[0]
        place = (np.cumsum(weight) - weight / 2) / weight.sum()
        point = np.minimum(place * _PLOTTED_POINTS, _PLOTTED_POINTS - 1).astype(int)
        sums = np.array([np.bincount(point, row) for row in self._profile])
        total, psf, shape, squares = sums[:, sums[0] > 0]
        series = {"psf": psf / total, "shape": shape / total, "error": np.sqrt(squares) / total}
        return {name: values.round(6).tolist() for name, values in series.items()}
