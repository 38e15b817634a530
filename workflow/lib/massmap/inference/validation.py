"""The check `validation`: whether the emulator gives the truth for the mocks of another suite."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from massmap.core.errors import MassmapError
from massmap.core.findings import Finding, Level
from massmap.core.messages import Message
from massmap.cosmology.model import cosmology_of
from massmap.inference.likelihood import MOST_LEVERAGE, Likelihood
from massmap.inference.parameters import Prior, Space, is_nuisance
from massmap.inference.sampling import moments_of
from massmap.inference.subsets import entries_by, likelihood_of
from massmap.measure.map_statistics import MapStatistics
from massmap.simulate.shells import COSMOLOGICAL
from massmap.support.arrays import Array

NAME = "validation"
TOLERATED_BIAS = 0.3
"""The largest bias that passes, in the posterior's σ. DES and KiDS choose their scale cuts to keep
a bias under this."""
_SIGNIFICANT = 3
"""A bias must stand this many of its own errors from zero, or chance may have made it."""
_FEWEST_MOCKS, _MOST_MOCKS = 20, 200
"""The fewest still show a bias of 1σ, and the most measure one to 0.07σ."""
_SAME_NOISE = 0.01
"""Two runs that map and measure alike agree on each scale's noise to within this share."""


@dataclass(frozen=True, eq=False)
class Validation:
    """The check's finding, and a row for each parameter with its bias in σ and its coverage."""

    finding: Finding
    table: pd.DataFrame


def check_comparable(stored: MapStatistics, other: MapStatistics) -> None:
    """Refuse the statistics of another suite if they were not measured as the first's were."""
    if other.labels != stored.labels or other.method != stored.method:
        raise MassmapError(
            Message(
                "The statistics in {--validate} have other entries, or another method. Measure "
                "both suites with the same options."
            )
        )
    if not np.allclose(other.noise_levels, stored.noise_levels, rtol=_SAME_NOISE, atol=0):
        raise MassmapError(
            Message(
                "The maps behind {--validate} were filtered in another way, which would pass for a "
                "bias. By default each suite sets its own prior. Measure both for the same survey, "
                "with {--spectrum theory}."
            )
        )


def _truths(other: MapStatistics, space: Space) -> Array:
    """The other suite's values of the fitted parameters. A nuisance that it lacks is zero."""
    names = space.names
    listed = (
        {}
        if other.parameters is None
        else dict(zip(other.parameter_names, other.parameters.T, strict=True))
    )
    if other.cosmology:
        usual, count = cosmology_of(other.cosmology), len(other.simulated)
        fixed = {name: np.full(count, getattr(usual, own)) for name, own in COSMOLOGICAL.items()}
        listed = fixed | listed
    if missing := [name for name in names if name not in listed and not is_nuisance(name)]:
        raise MassmapError(
            Message(
                "The suite in {--validate} does not give its {missing}. Add that to its "
                "parameters.csv, and measure it again.",
                missing=" and ".join(missing),
            )
        )
    absent = {name: np.zeros(len(other.simulated)) for name in names}
    if "log_Mc" in names:  # a suite with no baryons is nearest to the weakest feedback
        absent["log_Mc"] += space.low[names.index("log_Mc")]
    return np.column_stack([listed.get(name, absent[name]) for name in names])


def _usable(likelihood: Likelihood, prior: Prior, truths: Array, rng: np.random.Generator) -> Array:
    """The rows of some of the mocks that lie within the prior."""
    rows = np.flatnonzero(np.all((truths >= prior.ends[0]) & (truths <= prior.ends[1]), axis=1))
    rows = rows[likelihood.model.leverage(prior.space.coordinates(truths[rows])) <= MOST_LEVERAGE]
    if rows.size < _FEWEST_MOCKS:
        raise MassmapError(
            Message(
                "Only {count} mocks in {--validate} lie within the prior, and the test needs "
                "{fewest}. Simulate more there.",
                count=rows.size,
                fewest=_FEWEST_MOCKS,
            )
        )
    return rng.permutation(rows)[:_MOST_MOCKS]


def _biases(
    likelihood: Likelihood, prior: Prior, vectors: Array, truths: Array, rng: np.random.Generator
) -> pd.DataFrame:
    """Each cosmological parameter's bias in σ with its error, and the coverage of ±1σ.

    A prior pulls a posterior's mean from the truth even for a fair mock. So each mock is set
    against its mirror image about the emulator's mean, which the prior pulls alike, and any
    difference between the suites pulls the other way.
    """
    space = prior.space
    mirrored = 2 * likelihood.model.mean(space.coordinates(truths)) - vectors
    own, opposite = (
        [moments_of(likelihood, vector, prior, rng) for vector in each]
        for each in (vectors, mirrored)
    )
    rows = []
    for name, truth in space.with_derived(truths).items():
        if is_nuisance(name):
            continue
        (mean, std), (other_mean, other_std) = (
            np.transpose([moments[name] for moments in each]) for each in (own, opposite)
        )
        pulls = (mean - other_mean) / (std + other_std)
        error = pulls.std(ddof=1) / np.sqrt(pulls.size)
        rows.append((name, pulls.mean(), error, np.mean(np.abs(mean - truth) <= std)))
    return pd.DataFrame(rows, columns=["parameter", "bias", "error", "coverage_68"])


def _are_biased(table: pd.DataFrame) -> pd.Series:
    return (table.bias.abs() > TOLERATED_BIAS) & (table.bias.abs() > _SIGNIFICANT * table.error)


def validated(
    stored: MapStatistics, other: MapStatistics, used: Array, patches: float, seed: int, prior: Any
) -> Validation:
    """Infer on the mocks of another suite, and name a scale cut if the result is biased.

    Parameters
    ----------
    stored, other
        The statistics of the emulator's suite, and of the other one, with the same entries.
    used
        True for the entries that are fitted.
    patches, seed, prior
        As `infer` takes them.
    """
    rng, whole = np.random.default_rng([seed, 4]), likelihood_of(stored, used, 1)
    known = Prior.of(whole.model.mocks.space, prior)
    truths = _truths(other, known.space)
    rows = _usable(whole, known, truths, rng)

    def biases(likelihood: Likelihood, kept: Array) -> pd.DataFrame:
        table = _biases(likelihood, known, other.simulated[rows][:, kept], truths[rows], rng)
        table[["bias", "error"]] *= np.sqrt(patches)  # the data's σ is that much below a mock's
        return table

    table = biases(whole, used)
    biased = table[_are_biased(table)]
    shown = biased if len(biased) else table
    worst = shown.loc[shown.bias.abs().idxmax()]
    message = (
        f"On {rows.size} mocks of another suite, the largest bias is that of {worst.parameter}: "
        f"{worst.bias:+.2f} ± {worst.error:.2f}σ. Its 68% interval covers {worst.coverage_68:.0%}."
    )
    if biased.empty:
        return Validation(Finding(NAME, Level.PASS, message), table)

    cure, kept = "No cut in scale removes it.", used.copy()
    for scale, own in entries_by("scale", stored.labels).items():
        kept &= ~own
        if (
            kept.any()
            and biases(likelihood_of(stored, kept, 1), kept).bias.abs().max() < TOLERATED_BIAS
        ):
            cure = Message(
                "It stays under {limit}σ from scale {finest} up. Leave out the finer ones with "
                "{--drop} '*scale [0-{scale}] *'.",
                limit=TOLERATED_BIAS,
                finest=scale + 1,
                scale=scale,
            )
            break
    is_sure = (biased.bias.abs() - _SIGNIFICANT * biased.error > TOLERATED_BIAS).any()
    level = Level.FAIL if is_sure else Level.CAUTION
    return Validation(
        Finding(NAME, level, Message("{found} {cure}", found=message, cure=cure)), table
    )
