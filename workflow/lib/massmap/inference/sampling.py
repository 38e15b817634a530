"""A posterior's samples: weighted draws for the many mocks of a test, and a chain for the data."""

from dataclasses import dataclass

import emcee
import numpy as np

from massmap.core.errors import MassmapError
from massmap.inference.likelihood import Likelihood
from massmap.inference.parameters import Prior
from massmap.support.arrays import Array

_FREEDOM = 6
"""The degrees of freedom of the proposal, a Student's t. Its tails must be wider than the
posterior's."""
_LEAST_EFFECTIVE = 12
"""Draws a parameter, from which a new proposal is fitted. Sharper weights are tempered."""
_MOST_ROUNDS = 12
WALKERS, _STEPS, _MOST_STEPS = 64, 400, 12_800
AUTOCORRELATION_TIMES = 30
"""A chain of this length has converged. With 64 walkers it holds 2,000 independent samples."""
_KEPT_STEPS = 160
DRAWS_OF_THE_DATA = 20_000
"""These give the data's posterior mean and σ to about a hundredth of that σ."""
DRAWS_PER_PARAMETER = 250
"""These give a mock's posterior mean to under a tenth of its σ."""


@dataclass(frozen=True, eq=False)
class Posterior:
    """The posterior of one compressed vector, as a function of the coordinates."""

    likelihood: Likelihood
    summaries: Array
    prior: Prior

    def __call__(self, coordinates: Array) -> Array:
        low, high = self.prior.bounds
        inside = np.all((coordinates >= low) & (coordinates <= high), axis=1)
        kept, log = coordinates[inside], np.full(len(coordinates), -np.inf)
        log[inside] = self.likelihood.log(self.summaries, kept) + self.prior.log(kept)
        return log


@dataclass(frozen=True, eq=False)
class Proposal:
    """A Student's t about `centre`, whose scale matrix has the Cholesky factor `root`."""

    centre: Array
    root: Array

    def draw(self, rng: np.random.Generator | np.random.RandomState, count: int) -> Array:
        normal = rng.standard_normal((count, self.centre.size))
        stretch = np.sqrt(_FREEDOM / rng.chisquare(_FREEDOM, (count, 1)))
        return self.centre + (stretch * normal) @ self.root.T

    def log(self, coordinates: Array) -> Array:
        chi2 = np.sum(((coordinates - self.centre) @ np.linalg.inv(self.root).T) ** 2, axis=1)
        return -(_FREEDOM + self.centre.size) / 2 * np.log1p(chi2 / _FREEDOM)


def _normalised(log_weights: Array) -> Array:
    weights = np.exp(log_weights - log_weights.max())
    return weights / weights.sum()


def _tempered(log_weights: Array, effective: int) -> tuple[float, Array]:
    """The highest power of the weights that leaves this many effective draws, and those weights."""
    for power in 0.5 ** np.arange(30):
        weights = _normalised(power * log_weights)
        if np.sum(weights**2) < 1 / effective:
            break
    return power, weights


def _fitted(draws: Array, weights: Array) -> Proposal:
    centre = weights @ draws
    covariance = (draws - centre).T @ (weights[:, None] * (draws - centre))
    return Proposal(centre, np.linalg.cholesky(covariance + 1e-12 * np.eye(centre.size)))


def weighted_draws(
    posterior: Posterior, rng: np.random.Generator, count: int
) -> tuple[Array, Array]:
    """Coordinates and their weights, by adaptive importance sampling that starts from the prior."""
    low, high = posterior.prior.bounds
    draws = rng.uniform(low, high, (count, low.size))
    log_weights = posterior(draws)
    if np.isfinite(log_weights).sum() <= low.size:
        raise MassmapError("The suite has no simulations within this prior. Widen the prior.")
    for _ in range(_MOST_ROUNDS):
        power, weights = _tempered(log_weights, _LEAST_EFFECTIVE * low.size)
        proposal = _fitted(draws, weights)
        draws = proposal.draw(rng, count)
        log_weights = posterior(draws) - proposal.log(draws)
        if power == 1:
            break
    return draws, _normalised(log_weights)


def weighted_parameters(
    likelihood: Likelihood, vector: Array, prior: Prior, rng: np.random.Generator, draws: int = 0
) -> tuple[dict[str, Array], Array]:
    """Draws of each parameter by its name, and their weights. By default they suit a mock."""
    posterior, space = Posterior(likelihood, vector @ likelihood.matrix, prior), prior.space
    found, weights = weighted_draws(posterior, rng, draws or DRAWS_PER_PARAMETER * len(space.names))
    return space.with_derived(space.values(found[weights > 0])), weights[weights > 0]


def moments_of(
    likelihood: Likelihood, vector: Array, prior: Prior, rng: np.random.Generator, draws: int = 0
) -> dict[str, tuple[float, float]]:
    """The posterior's mean and standard deviation of each parameter, without running a chain."""
    (drawn, weights), moments = weighted_parameters(likelihood, vector, prior, rng, draws), {}
    for name, values in drawn.items():
        mean = float(weights @ values)
        moments[name] = mean, float(np.sqrt(weights @ (values - mean) ** 2))
    return moments


@dataclass(frozen=True, eq=False)
class Chain:
    """Samples of the `coordinates`, their `log_posterior`, and the length in autocorrelations."""

    coordinates: Array
    log_posterior: Array
    length: float


def chain_of(posterior: Posterior, seed: int) -> Chain:
    """Run emcee from weighted draws, for longer until it has converged or reached its limit."""
    rng = np.random.default_rng([seed, 1])
    draws, weights = weighted_draws(posterior, rng, DRAWS_OF_THE_DATA)
    proposal = _fitted(draws, weights)

    def independent(state: Array, random: np.random.RandomState) -> tuple[Array, Array]:
        new = proposal.draw(random, len(state))
        return new, proposal.log(state) - proposal.log(new)

    moves = [(emcee.moves.MHMove(independent), 0.7), (emcee.moves.DEMove(), 0.3)]
    sampler = emcee.EnsembleSampler(WALKERS, draws.shape[1], posterior, moves=moves, vectorize=True)
    random = np.random.RandomState(rng.integers(2**32)).get_state()  # the kind that emcee takes
    state, steps = emcee.State(rng.choice(draws, WALKERS, p=weights), random_state=random), _STEPS
    while True:
        state = sampler.run_mcmc(state, steps, skip_initial_state_check=True)
        steps, burnt = sampler.iteration, sampler.iteration // 5
        with np.errstate(invalid="ignore"):  # a walker that never moves has no autocorrelation
            time = sampler.get_autocorr_time(discard=burnt, tol=0).max()
        length = float(np.nan_to_num((steps - burnt) / max(time, 1)))
        if length >= AUTOCORRELATION_TIMES or steps >= _MOST_STEPS:
            break
    kept = {"discard": burnt, "thin": (steps - burnt) // _KEPT_STEPS}
    # Walker follows walker, so that a reader of the chain can measure its autocorrelation.
    coordinates, log_posterior = sampler.get_chain(**kept), sampler.get_log_prob(**kept)
    return Chain(np.vstack(coordinates.swapaxes(0, 1)), log_posterior.T.ravel(), length)
