"""`infer`: the posterior of the data, and what each statistic adds to its precision."""

import hashlib
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from massmap.checks.verdict import Verdict, verdict
from massmap.core.errors import MassmapError, announce, check_count
from massmap.core.findings import Finding
from massmap.inference import judging
from massmap.inference.emulator import Emulator
from massmap.inference.likelihood import Likelihood, variance_at
from massmap.inference.parameters import Prior, is_nuisance
from massmap.inference.sampling import (
    AUTOCORRELATION_TIMES,
    DRAWS_OF_THE_DATA,
    WALKERS,
    Posterior,
    chain_of,
    weighted_draws,
    weighted_parameters,
)
from massmap.inference.subsets import likelihood_of
from massmap.measure.map_statistics import MapStatistics
from massmap.support.arrays import Array
from massmap.support.ranges import Gaussians, Ranges

_BLINDING = 0.3
"""The largest shift of a coordinate, which runs from -1 to 1: 15% of the parameter's range."""
_ONE_SIGMA = (0.158655, 0.841345)
_BAND_POWERS = "band_powers"


@dataclass(frozen=True, eq=False, repr=False)
class Inference:
    """A posterior, and its checks.

    Parameters
    ----------
    samples
        Samples of the posterior, of equal weight. Each parameter has a column, and so has S8 if Ωm
        and σ8 are among them.
    log_posterior
        At each sample, but for a constant.
    p_value
        The goodness of fit: the share of held-out mocks that fit as badly as the data.
    checks
        The goodness of fit, the coverage, the convergence and the suite's edges.
    prior
        The ends of each parameter's flat prior.
    data, best_fit, errors
        The data's vector, the emulator's at the highest posterior, and each entry's σ there. An
        entry that is not used has NaN.
    blinded
        Whether the data were shifted to a hidden cosmology.
    gaussian_prior
        The mean and σ of any Gaussian that multiplies a parameter's flat prior.
    """

    samples: pd.DataFrame
    log_posterior: Array
    p_value: float
    checks: list[Finding]
    prior: Ranges
    data: Array
    best_fit: Array
    errors: Array
    blinded: bool = False
    gaussian_prior: Gaussians = field(default_factory=dict)

    def __repr__(self) -> str:
        means = [f"{n} = {v.mean():.3f} ± {v.std():.3f}" for n, v in self.samples.items()]
        return f"<Inference{', blinded' * self.blinded}: {', '.join(means)}>"

    @property
    def summary(self) -> pd.DataFrame:
        """A row a `parameter`: `mean`, `std`, `median`, and the 68% interval `low` to `high`."""
        low, high = (self.samples.quantile(share) for share in _ONE_SIGMA)
        columns = {name: self.samples.agg(name) for name in ("mean", "std", "median")}
        table = pd.DataFrame(columns | {"low": low, "high": high})
        return table.rename_axis("parameter").reset_index()

    @property
    def headline_parameter(self) -> str:
        """S8, which lensing measures best, or else the first parameter."""
        return "S8" if "S8" in self.samples else str(self.samples.columns[0])

    @property
    def verdict(self) -> Verdict:
        """Whether to trust it: "no" after any failure, and "partly" after any caution."""
        return verdict(self.checks, "posterior")

    def plot(self, figure: Any = None) -> Any:
        """Draw a corner plot, with the 68% and 95% regions.

        Parameters
        ----------
        figure
            The matplotlib figure to draw in. By default a new one is made.

        Returns
        -------
        matplotlib.figure.Figure
            That figure.
        """
        from massmap.report.inference import plot_corner

        return plot_corner(self, figure)


def _vector(data: ArrayLike, emulator: Emulator) -> Array:
    try:
        vector = np.array(data, float)
    except (TypeError, ValueError):
        raise MassmapError("The data must be a vector of numbers.") from None
    if vector.shape != emulator.used.shape:
        raise MassmapError(
            f"The data have shape {vector.shape}, but a mock has {emulator.used.size} entries. "
            "Give one vector; for several maps, their mean and `patches`."
        )
    if not np.isfinite(vector).all():
        raise MassmapError("The data have NaN or infinite entries. Measure them again.")
    return vector[emulator.used]


def _blinded(data: Array, likelihood: Likelihood, phrase: str) -> Array:
    """The data of a hidden other cosmology (Muir et al. 2020)."""
    model, names = likelihood.model, likelihood.model.mocks.space.names
    posterior = Posterior(likelihood, data @ likelihood.matrix, Prior.of(model.mocks.space))
    draws, weights = weighted_draws(posterior, np.random.default_rng(0), DRAWS_OF_THE_DATA)
    # A parameter's shift follows from the phrase and its name alone, whatever else is fitted.
    digests = (hashlib.sha256(f"{phrase}\n{name}".encode()).digest() for name in names)
    shift = np.array([int.from_bytes(digest[:4]) / 2**31 - 1 for digest in digests])
    shift *= _BLINDING * ~np.array(list(map(is_nuisance, names)))
    centre = (weights @ draws)[None]
    return data + (model.mean(centre + shift) - model.mean(centre))[0]


def infer(
    data: ArrayLike,
    emulator: Emulator,
    patches: float = 1,
    seed: int = 0,
    *,
    prior: Any = None,
    blind: str | None = None,
) -> Inference:
    """Sample the posterior of a vector of statistics, and test it.

    Each check that gives a caution or a failure is also a warning.

    Parameters
    ----------
    data
        The n entries of the data.
    emulator
        The emulator that `emulate` gave.
    patches
        The data are the mean of this many maps, each as large as a mock.
    seed
        Seeds the sampler.
    prior
        Narrower flat priors than the suite's ranges, or Gaussian ones, such as
        ``{"Omega_m": (0.25, 0.35), "m": "0+-0.01"}``. One on m or dz holds for every bin.
    blind
        A phrase. The data are then shifted to a hidden cosmology, which follows from it.

    Returns
    -------
    Inference
        The samples, the goodness of fit and the checks.
    """
    if not isinstance(emulator, Emulator):
        raise MassmapError("The second argument is the result of `massmap.emulate`.")
    if blind is not None and not str(blind).strip():
        raise MassmapError("The blinding phrase is empty. Give some words, or none to see.")
    check_count("seed", seed, least=0)
    vector, likelihood = _vector(data, emulator), emulator._likelihood(patches)
    model, space = likelihood.model, likelihood.model.mocks.space
    known = Prior.of(space, prior)
    if blind is not None:
        vector = _blinded(vector, likelihood, str(blind))
    posterior = Posterior(likelihood, vector @ likelihood.matrix, known)
    chain = chain_of(posterior, seed)
    samples = pd.DataFrame(space.with_derived(space.values(chain.coordinates)))
    best = chain.coordinates[chain.log_posterior.argmax()]
    p_value = judging.p_value(likelihood, vector, best, seed)
    checks = [
        judging.goodness_of_fit(p_value),
        judging.coverage(emulator.coverage(patches), len(model.mocks.points)),
        judging.convergence(chain.length),
        judging.edges(samples, model.mocks),
        *judging.emulator_error(model.mocks, patches),
    ]
    announce(*checks)

    variance = variance_at(best, model.scatter) * likelihood.share
    variance += np.sum(model.errors.misfits**2, axis=0) / max(len(model.errors.misfits), 1)
    entries = np.full((3, emulator.used.size), np.nan)
    entries[:, emulator.used] = vector, model.mean(best[None])[0], np.sqrt(variance)
    return Inference(
        samples,
        chain.log_posterior - chain.coordinates @ space.prior_slope,
        p_value,
        checks,
        {
            name: (low, high)
            for name, low, high in zip(space.names, *known.ends.tolist(), strict=True)
        },
        data=entries[0],
        best_fit=entries[1],
        errors=entries[2],
        blinded=blind is not None,
        gaussian_prior=known.gaussians,
    )


def precision_of(
    samples: pd.DataFrame, fitted: int, weights: Array | None = None
) -> dict[str, float]:
    """The error of S8, and the figure of merit of Ωm and σ8; or those of the first parameters."""
    pair = samples[["Omega_m", "sigma8"]] if {"Omega_m", "sigma8"} <= set(samples) else samples
    covariance = np.atleast_2d(np.cov(pair.iloc[:, : min(2, fitted)].T, aweights=weights))
    variance = np.cov(samples.get("S8", samples.iloc[:, 0]), aweights=weights)
    return {"error": float(np.sqrt(variance)), "figure_of_merit": np.linalg.det(covariance) ** -0.5}


def gains_of(
    stored: MapStatistics, result: Inference, patches: float, seed: int, prior: Any
) -> pd.DataFrame:
    """The precision of each statistic, together with the band powers if they were measured."""
    kinds, fitted = stored.kinds, len(result.prior)
    base = [_BAND_POWERS] * (_BAND_POWERS in kinds)
    subsets = [list(dict.fromkeys([*base, kind])) for kind in dict.fromkeys([*base, *kinds])]
    rows = []
    for subset in (each for each in subsets if len(each) < len(set(kinds))):
        chosen = np.isin(kinds, subset) & np.isfinite(result.data)
        if not chosen.any():
            continue
        likelihood = likelihood_of(stored, chosen, patches)
        known = Prior.of(likelihood.model.mocks.space, prior)
        # The data as they were fitted, so that no row sees more than a blinded result does.
        rng, data = np.random.default_rng(seed), result.data[chosen]
        drawn, weights = weighted_parameters(likelihood, data, known, rng, DRAWS_OF_THE_DATA)
        precision = precision_of(pd.DataFrame(drawn), fitted, weights)
        rows.append({"statistics": " + ".join(subset), **precision})
    table = pd.DataFrame([*rows, {"statistics": "all", **precision_of(result.samples, fitted)}])
    # The logarithm of the determinant of a 2 × 2 covariance from N vectors has a variance of 4/N.
    share = np.sqrt(1 / len(stored.simulated) + 1 / (WALKERS * AUTOCORRELATION_TIMES))
    return table.assign(merit_error=share * table.figure_of_merit)
