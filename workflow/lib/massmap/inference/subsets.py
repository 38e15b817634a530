"""Parts of the data vector: those that a user picks, and the result with each left out in turn."""

import re
from collections.abc import Sequence
from dataclasses import replace
from fnmatch import fnmatchcase
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import stdtr

from massmap.core.errors import MassmapError, quietly
from massmap.core.messages import Message
from massmap.inference.emulator import emulate
from massmap.inference.likelihood import Likelihood
from massmap.inference.parameters import Prior
from massmap.inference.sampling import DRAWS_OF_THE_DATA, moments_of
from massmap.measure.map_statistics import MapStatistics
from massmap.support.arrays import Array
from massmap.support.progress import track

_MOCKS = 40
"""The mocks whose shifts show what chance does. They measure its scatter to about a tenth."""
FALSE_POSITIVES = 0.01
"""The chance that any of the shifts of sound data is called beyond chance."""


def _matching(labels: Sequence[str], patterns: Sequence[str]) -> Array:
    """True for the labels that fit any of some shell patterns, each of which must fit one."""
    matched = np.zeros(len(labels), bool)
    for pattern in patterns:
        own = np.array([fnmatchcase(label, pattern) for label in labels])
        if not own.any():
            raise MassmapError(
                Message(
                    "No entry fits {pattern!r}. The labels run from {first!r} to {last!r}. A "
                    "pattern must fit a whole label, as '*scale 0*' does.",
                    pattern=pattern,
                    first=labels[0],
                    last=labels[-1],
                )
            )
        matched |= own
    return matched


def picked(stored: MapStatistics, keep: Sequence[str], drop: Sequence[str]) -> MapStatistics:
    """The statistics with only the entries that fit one of `keep`, if any, and none of `drop`."""
    chosen = _matching(stored.labels, keep or ["*"]) & ~_matching(stored.labels, drop)
    if not chosen.any():
        raise MassmapError(Message("No entry is left. Change {--keep} or {--drop}."))
    labels = np.array(stored.labels)[chosen].tolist()
    return replace(
        stored, data=stored.data[chosen], simulated=stored.simulated[:, chosen], labels=labels
    )


def numbers_after(word: str, label: str) -> list[int]:
    """The bins or the scale that a label names, such as 1 and 2 in "peaks bin 1x2 scale 0"."""
    found = re.search(rf" {word} (\d+(?:x\d+)?)\b", label)
    return list(map(int, found[1].split("x"))) if found else []


def entries_by(word: str, labels: Sequence[str]) -> dict[int, Array]:
    """For each "bin" or each "scale", in their order, True for the entries that draw on it."""
    numbers = [numbers_after(word, label) for label in labels]
    every = sorted({number for each in numbers for number in each})
    return {number: np.array([number in each for each in numbers]) for number in every}


def likelihood_of(stored: MapStatistics, chosen: Array, patches: float) -> Likelihood:
    """The likelihood of some of the entries that the emulator of them all uses."""
    with quietly():  # the whole vector's emulator has given its warnings
        emulator = emulate(stored.simulated[:, chosen], stored.parameters, stored.parameter_names)
    return emulator._likelihood(patches)


def _parts(stored: MapStatistics) -> dict[str, Array]:
    parts = {kind: stored.kinds == kind for kind in dict.fromkeys(stored.kinds.tolist())}
    for word in ("bin", "scale"):
        parts |= {f"{word} {n}": own for n, own in entries_by(word, stored.labels).items()}
    return parts


def _mocks_like(whole: Likelihood, data: Array, prior: Prior, rng: np.random.Generator) -> Array:
    """Vectors of the data's own cosmology, with the scatter of held-out mocks about the fit."""
    model, moments = whole.model, moments_of(whole, data, prior, rng)
    at = prior.space.coordinates(np.array([[moments[name][0] for name in prior.space.names]]))
    errors = model.errors
    distances = np.sum((errors.points - at) ** 2, axis=1)
    nearest = errors.residuals[np.argsort(distances, kind="stable")[:_MOCKS]]
    return model.mean(at) + np.sqrt(whole.share) * nearest


def left_out(
    stored: MapStatistics, data: Array, whole: Likelihood, name: str, seed: int, prior: Any
) -> pd.DataFrame:
    """A parameter's posterior with each statistic, redshift bin and scale left out in turn.

    Less data always move a posterior a little. Each shift is therefore set against the shifts of
    mocks that are treated alike, by Student's t.

    Parameters
    ----------
    stored
        The statistics of the mocks.
    data
        The vector as it was fitted, with NaN for the entries that are not used.
    whole
        The likelihood of all the entries.
    name
        The parameter.
    seed, prior
        As `infer` takes them.
    """
    used, rng = np.isfinite(data), np.random.default_rng([seed, 3])
    known = Prior.of(whole.model.mocks.space, prior)
    mocks = _mocks_like(whole, data[used], known, rng)

    def estimates(likelihood: Likelihood, kept: Array) -> tuple[float, float, Array]:
        of_data = moments_of(likelihood, data[used][kept], known, rng, DRAWS_OF_THE_DATA)[name]
        of_mocks = [moments_of(likelihood, mock[kept], known, rng)[name][0] for mock in mocks]
        return *of_data, np.array(of_mocks)

    parts = {part: ~own for part, own in _parts(stored).items() if 0 < own[used].mean() < 1}
    rows, (mean, _, of_mocks) = [], estimates(whole, np.ones(used.sum(), bool))
    for part, kept in track(list(parts.items()), "parts left out"):
        likelihood = likelihood_of(stored, kept & used, whole.patches)
        own_mean, own_std, own_mocks = estimates(likelihood, kept[used])
        by_chance = np.sqrt(np.mean((own_mocks - of_mocks) ** 2))
        p_value = 2 * stdtr(len(mocks), -abs(own_mean - mean) / by_chance)
        is_odd = p_value * len(parts) < FALSE_POSITIVES
        rows.append((part, own_mean, own_std, own_mean - mean, by_chance, p_value, is_odd))
    columns = ["without", "mean", "std", "shift", "by_chance", "p_value", "beyond_chance"]
    return pd.DataFrame(rows, columns=columns)
