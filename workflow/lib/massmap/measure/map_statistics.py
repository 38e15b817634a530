"""The statistics of a survey's maps beside those of its mocks, and whether the two agree."""

import os
import zipfile
from dataclasses import dataclass, field, fields
from typing import Any, Self

import numpy as np
from scipy.special import fdtrc

from massmap.core.errors import MassmapError
from massmap.io.files import atomic, check_ending, reading
from massmap.support.arrays import Array

_LEAST_FILLED = 0.2
"""An entry that is zero in more than the rest of the maps has no covariance to speak of."""


def needed_simulations(entries: int) -> int:
    """The fewest whose covariance has an inverse with a finite mean (Hartlap et al. 2007)."""
    return entries + 3


def p_value(data: Array, simulated: Array) -> float:
    """The share of the maps that lie as far from the others as the data do.

    Distances are χ², with the covariance of them all. A rank needs no Gaussian, but cannot fall
    below one over their number. So data beyond every simulation get Hotelling's tail, if lower.
    """
    vectors = np.vstack([data, simulated]).astype(float)
    positive = np.all(vectors >= 0, axis=0)
    vectors[:, positive] = np.sqrt(vectors[:, positive])  # counts are then closer to Gaussian
    usable = (np.mean(vectors != 0, axis=0) >= _LEAST_FILLED) & (np.ptp(vectors, axis=0) > 0)
    if not usable.any():
        return 1.0
    vectors = vectors[:, usable]
    directions, sizes, _ = np.linalg.svd((vectors - vectors.mean(0)) / vectors.std(0), False)
    directions = directions[:, sizes > 1e-8 * sizes[0]]
    count, entries = directions.shape
    distance = np.sum(directions**2, axis=1) * count / (count - 1)  # from 0 to 1
    rank = float(np.mean(distance >= distance[0] - 1e-9))
    if np.any(distance[1:] > distance[0] + 1e-9):
        return rank
    freedom = count - 1 - entries
    ratio = distance[0] / max(1 - distance[0], 1e-12) * freedom / entries
    return min(rank, float(fdtrc(entries, freedom, ratio)))


@dataclass(frozen=True, eq=False, repr=False)
class MapStatistics:
    """The statistics of the data's maps, and of each simulation's.

    Parameters
    ----------
    data
        The data's vector: by statistic, redshift bin, scale and then signal-to-noise.
    simulated
        A row for each simulation.
    labels
        A name for each entry.
    p_value
        The chance of a vector as unusual as the data's, among the `reference` simulations. It is
        NaN if no cosmology has enough of them.
    reference
        True for the simulations of the cosmology that has the most.
    files
        Each simulation's name within its folder.
    edges
        The bins' edges in signal-to-noise.
    noise_levels
        Each scale's noise, in κ; with redshift bins, a row for each.
    method
        How the maps were made.
    parameters
        A row for each simulation, if the folder has a `parameters.csv`.
    parameter_names
        Its columns.
    simulated_data
        Whether the data themselves are simulated.
    first_scale
        The finest starlet scale that was measured.
    pixel
        A pixel's side in arcmin; 0 if it is not known.
    skies
        "haloes", "lognormal" or "Gaussian", if the mocks are those of `massmap simulate`.
    cautions
        What the simulations lack. An inference repeats them.
    blinded
        Whether the data's shapes carry a hidden factor.
    noise
        The scatter that all the galaxies' shape noise leaves on the mean shear in one arcmin²; 0 if
        it is not known.
    redshifts
        The mean redshift of each bin's sources, if that is known.
    cosmology
        For a suite of `massmap simulate`, the cosmology of the parameters that it does not vary.
    """

    data: Array
    simulated: Array
    labels: list[str]
    p_value: float
    reference: Array
    files: list[str]
    edges: Array
    noise_levels: Array
    method: str
    parameters: Array | None = None
    parameter_names: list[str] = field(default_factory=list)
    simulated_data: bool = False
    first_scale: int = 0
    pixel: float = 0
    skies: str = ""
    cautions: list[str] = field(default_factory=list)
    blinded: bool = False
    noise: float = 0
    redshifts: Array = field(default_factory=lambda: np.zeros(0))
    cosmology: str = ""

    @property
    def kinds(self) -> Array:
        """The statistic of each entry, such as "peaks"."""
        return np.array([label.split()[0] for label in self.labels])

    def __repr__(self) -> str:
        rows, entries = self.simulated.shape
        return f"<MapStatistics: {entries} entries, {rows} simulations, p = {self.p_value:.2g}>"

    def plot(self, ax: Any = None) -> Any:
        """Draw the data against the simulations.

        Parameters
        ----------
        ax
            The matplotlib axes to draw in, which show each entry's distance from the simulations'
            mean. By default a new figure is made, with a panel for each scale.

        Returns
        -------
        matplotlib.axes.Axes
            The axes that were drawn in, or the first of them.
        """
        from massmap.report.statistics import plot_statistics

        return plot_statistics(self, ax)

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> Self:
        """Read a file of `massmap statistics`.

        Parameters
        ----------
        path
            The .npz file.

        Returns
        -------
        MapStatistics
            All that was written.
        """
        refusal = f"{path} holds no statistics. Give the statistics.npz of `massmap statistics`."
        with reading(path):
            if not zipfile.is_zipfile(path):
                raise MassmapError(refusal)
        with reading(path), np.load(path) as file:
            if not {"data", "simulated", "labels", "reference", "method"} <= set(file):
                raise MassmapError(refusal)
            stored: dict[str, Any] = {each.name: file.get(each.name) for each in fields(cls)}
        return cls(
            **{
                name: values.tolist() if not values.ndim or values.dtype.kind == "U" else values
                for name, values in stored.items()
                if values is not None
            }
        )

    def write(self, path: str | os.PathLike[str]) -> None:
        """Write every field as an array of an .npz file, which loads without pickling.

        Parameters
        ----------
        path
            The file to make or replace.
        """
        check_ending(path, ".npz")
        arrays: dict[str, Any] = vars(self) | {"cautions": np.array(self.cautions, str)}
        if self.parameters is None:
            del arrays["parameters"], arrays["parameter_names"]
        with atomic(path) as partial, partial.open("wb") as stream:
            np.savez(stream, **arrays)
