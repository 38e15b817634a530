"""How often the intervals hold the truth, for mocks that the emulator has not seen."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from massmap.inference.likelihood import MOST_LEVERAGE, Likelihood, Model
from massmap.inference.mocks import Mocks
from massmap.inference.sampling import Posterior, weighted_draws
from massmap.support.arrays import Array

LEVELS = (0.68, 0.95)
_FOLDS, _TRIALS = 4, 200
"""So a coverage of 68% is measured to 3 points."""
_DRAWS_PER_PARAMETER = 250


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
    ends = np.outer([-1, 1], np.ones(len(space.names)))
    for fold in rng.permutation(len(mocks.points)) % _FOLDS == np.arange(_FOLDS)[:, None]:
        likelihood, unseen = Likelihood(model := Model(mocks.at(~fold)), patches), fold.copy()
        unseen[fold] = model.leverage(mocks.points[fold]) <= MOST_LEVERAGE  # within its prior
        held_out = mocks.at(unseen)
        for point, vector in _trials(held_out, patches, rng):
            posterior = Posterior(likelihood, vector @ likelihood.matrix, ends)
            draws, weights = weighted_draws(posterior, rng, _DRAWS_PER_PARAMETER * ends.shape[1])
            possible = weights > 0
            drawn = space.with_derived(space.values(draws[possible]))
            truth = space.with_derived(space.values(held_out.points[point]))
            rows.append({n: weights[possible] @ (drawn[n] < truth[n]) for n in truth})
    return pd.DataFrame(rows)


def coverage_table(found: pd.DataFrame) -> pd.DataFrame:
    """A row a parameter, from its `ranks`. The intervals are central."""
    covered = {f"coverage_{100 * p:.0f}": ((found - 0.5).abs() <= p / 2).mean() for p in LEVELS}
    return pd.DataFrame(covered | {"trials": len(found)}).rename_axis("parameter").reset_index()
