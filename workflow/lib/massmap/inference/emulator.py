"""`emulate`: a suite's statistics as a function of its parameters, and a test of its coverage."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from massmap.core.errors import MassmapError, check_positive
from massmap.inference.likelihood import MOST_LEVERAGE, Likelihood, Model
from massmap.inference.mocks import Mocks, sorted_mocks
from massmap.inference.parameters import Prior
from massmap.inference.sampling import (
    weighted_parameters,
)
from massmap.support.arrays import Array
from massmap.support.progress import track

LEVELS = (0.68, 0.95)
_FOLDS, _TRIALS = 4, 200
"""The folds and the trials of the test of coverage. These measure a coverage of 68% to 3 points."""


def _trials(mocks: Mocks, patches: float, rng: np.random.Generator) -> Iterator[tuple[int, Array]]:
    """Points in a random order, each with a mean of `patches` of its realisations."""
    size = max(round(patches), 1)
    order = np.argsort(mocks.point_of, kind="stable")
    sets = [
        (point, rows[start : start + size])
        for point, rows in enumerate(np.split(order, np.cumsum(mocks.counts)[:-1]))
        for start in range(0, len(rows) - size + 1, size)
    ]
    for index in rng.permutation(len(sets))[: _TRIALS // _FOLDS]:
        yield sets[index][0], mocks.vectors[sets[index][1]].mean(axis=0)


def testable_patches(mocks: Mocks, patches: float) -> int:
    """The nearest number of maps of which most points have a mean."""
    return int(min(max(round(patches), 1), np.median(mocks.counts)))


def ranks(mocks: Mocks, patches: int, seed: int = 0) -> pd.DataFrame:
    """For each trial and parameter, the share of the posterior that lies below the truth."""
    rng, space, rows = np.random.default_rng([seed, 2]), mocks.space, []
    prior = Prior.of(space)
    folds = rng.permutation(len(mocks.points)) % _FOLDS == np.arange(_FOLDS)[:, None]
    for fold in track(list(folds), "testing the coverage"):
        likelihood, unseen = Likelihood(model := Model(mocks.at(~fold)), patches), fold.copy()
        unseen[fold] = model.leverage(mocks.points[fold]) <= MOST_LEVERAGE  # within its prior
        held_out = mocks.at(unseen)
        for point, vector in _trials(held_out, patches, rng):
            drawn, weights = weighted_parameters(likelihood, vector, prior, rng)
            truth = space.with_derived(space.values(held_out.points[point]))
            rows.append({n: weights @ (drawn[n] < truth[n]) for n in truth})
    return pd.DataFrame(rows)


def coverage_table(found: pd.DataFrame) -> pd.DataFrame:
    """A row a parameter, from its `ranks`. The intervals are central."""
    covered = {f"coverage_{100 * p:.0f}": ((found - 0.5).abs() <= p / 2).mean() for p in LEVELS}
    return pd.DataFrame(covered | {"trials": len(found)}).rename_axis("parameter").reset_index()


class Emulator:
    """The mean and the errors of a vector of statistics, as `emulate` fits them.

    Parameters
    ----------
    simulated, parameters, names
        As `emulate` takes them.

    Attributes
    ----------
    names : list[str]
        The parameters that vary.
    used : numpy.ndarray
        True for the entries that are fitted. The others are constant, or nearly always zero.
    """

    def __init__(self, simulated: ArrayLike, parameters: ArrayLike, names: Sequence[str]) -> None:
        mocks, self.used = sorted_mocks(simulated, parameters, names)
        self.names, self._model = mocks.space.names, Model(mocks)
        self._likelihoods: dict[float, Likelihood] = {}
        self._ranks: dict[int, pd.DataFrame] = {}

    def __repr__(self) -> str:
        mocks, names = len(self._model.mocks.vectors), ", ".join(self.names)
        return f"<Emulator of {self.used.sum()} entries in {names}, from {mocks} mocks>"

    def predict(self, parameters: ArrayLike) -> Array:
        """Give the mean vector.

        Parameters
        ----------
        parameters
            A value for each of `names`, or rows of them.

        Returns
        -------
        numpy.ndarray
            The vector, or rows of them, with NaN for the entries that are not used.
        """
        values = np.asarray(parameters, float)
        if values.shape[-1:] != (len(self.names),):
            raise MassmapError(f"Give a value for each of {', '.join(self.names)}.")
        coordinates = self._model.mocks.space.coordinates(values.reshape(-1, len(self.names)))
        means = np.full((len(coordinates), self.used.size), np.nan)
        means[:, self.used] = self._model.mean(coordinates)
        return means.reshape(*values.shape[:-1], -1)

    def coverage(self, patches: float = 1) -> pd.DataFrame:
        """Measure how often the intervals hold the truth.

        A quarter of the cosmologies is left out in turn, and the emulator is fitted anew. Up to
        200 of the mocks left out are then taken as data.

        Parameters
        ----------
        patches
            The maps in each mean. The test takes at most as many as a cosmology has.

        Returns
        -------
        pandas.DataFrame
            A row a `parameter`: `coverage_68` and `coverage_95` as fractions, and the `trials`.
        """
        return coverage_table(self._ranks_for(patches))

    def _ranks_for(self, patches: float) -> pd.DataFrame:
        check_positive("patches", patches)
        size = testable_patches(self._model.mocks, patches)
        if size not in self._ranks:
            self._ranks[size] = ranks(self._model.mocks, size)
        return self._ranks[size]

    def _likelihood(self, patches: float) -> Likelihood:
        check_positive("patches", patches)
        if patches not in self._likelihoods:
            self._likelihoods[patches] = Likelihood(self._model, patches)
        return self._likelihoods[patches]


def emulate(simulated: Any, parameters: Any, names: Sequence[str]) -> Emulator:
    """Fit the statistics of a suite of simulations as a function of its parameters.

    The suite may be a grid, with many realisations a cosmology, or scattered points with one each.

    Parameters
    ----------
    simulated
        An m × n array: the vector of statistics of each mock.
    parameters
        An m × p array: each mock's parameters.
    names
        Their p names. With `Omega_m` and `sigma8`, results have S8 too.

    Returns
    -------
    Emulator
        What `infer` takes.
    """
    return Emulator(simulated, parameters, names)


def scatter_about(emulator: Emulator) -> Array:
    """The covariance of the mocks about the emulator. It is zero for an entry that is not used."""
    covariance = np.zeros((emulator.used.size, emulator.used.size))
    covariance[np.ix_(emulator.used, emulator.used)] = np.cov(emulator._model.errors.residuals.T)
    return covariance
