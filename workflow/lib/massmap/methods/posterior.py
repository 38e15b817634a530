"""The posterior of the convergence: its mean, scatter and samples."""

import math
from concurrent.futures import ThreadPoolExecutor
from contextlib import nullcontext
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from massmap.core.errors import ConvergenceWarning, MassmapError, check_choice, check_count, warn
from massmap.core.maps import MassMap, ShearMap
from massmap.core.messages import Message
from massmap.core.spectrum import Spectrum
from massmap.methods import fast_mcalens
from massmap.methods.shared.data import Data, GaussianPrior, check_shear, mass_map
from massmap.methods.shared.halo_prior import (
    HaloPrior,
    carry_uncertainty,
    learned_spectrum,
    learned_tail,
)
from massmap.methods.shared.langevin import BLOCK, STEPS_PER_KICK, Draws, chain_blocks
from massmap.methods.wiener import Filter, PureFilter
from massmap.support.arrays import Array
from massmap.support.machine import memory_bytes
from massmap.support.progress import showing, track

PADDING = 0.06
"""The least room for mass outside the field, as a share of its side."""
_EDGE_RULED = 85
"""A field with a side of this many pixels is nearly all edge, and gets half its side again as room.
The share falls as the square of the side."""
LARGEST_R_HAT = 1.1
SMALL_ERROR = 0.1
"""The Monte Carlo error, over the posterior's width, at which the chains stop. It adds half a per
cent to the map's error."""
MOST_STEPS = 4000
_ROUND = 2 * BLOCK
"""The steps of a block of both chains."""
_BURN_IN, _LONE_BURN_IN = 1, 4
"""The length of the burn-in, in blocks. The first is that of a pair of chains. The second is the
least for a lone chain, which takes a seventh of its length."""
_FEWEST_ROUNDS = 8
"""The rounds that follow the burn-in. They give 160 samples. Neighbouring samples are correlated,
so half as many give intervals that cover too little. More than these gain nothing measurable."""
_START_TOLERANCE, _SAMPLE_TOLERANCE = 0.03, 1e-4
"""The tolerances of the Wiener solves behind a chain's start, and behind a constrained
realisation."""
_SAMPLE_PIXELS = 2.5e8
"""The most pixels that the samples hold by default, so that they take at most 1 GB."""
_MOST_SAMPLES = 100_000
"""They give any quantile that is worth quoting, and take hours."""


@dataclass(frozen=True)
class _Sampled:
    """The mean and its haloes' part are on the padded grid, and the samples are not."""

    mean: Array
    haloes: Array | None
    samples: list[Array]
    steps: int | None
    diagnostics: dict[str, Any]


def _deviation(data: Data, power: Array, rng: np.random.Generator, tolerance: float) -> Array:
    """A Gaussian posterior's draw less its mean (Hoffman & Ribak 1991), on the grid.

    It is a free field, less the Wiener map of that field's noisy shear.
    """
    geometry, shear = data.geometry, data.shear
    free = geometry.white_modes(rng) * np.sqrt(power)
    observed = shear.with_gamma(geometry.crop(geometry.shear(free)) + shear.noise(rng))
    with showing(False):
        recovered = Filter(data, power).modes(geometry.embed(observed.gamma), tolerance)[0]
    return geometry.e_map(free - recovered)


def _constrained_realisations(
    data: Data, prior: GaussianPrior, count: int, rng: np.random.Generator
) -> _Sampled:
    """Exact, independent draws."""
    modes, diagnostics = Filter(data, prior.power).modes(data.gamma)
    mean = data.geometry.e_map(modes)
    samples = [
        data.geometry.crop(mean + _deviation(data, prior.power, rng, _SAMPLE_TOLERANCE))
        for _ in track(range(count), "constrained realisations")
    ]
    return _Sampled(mean, None, samples, None, diagnostics)


def _quick_map(data: Data, prior: GaussianPrior) -> Array:
    """A rough `fast_mcalens` map, on the padded grid."""
    support = fast_mcalens.detected(data, fast_mcalens.THRESHOLD, seed=0)
    peaks = fast_mcalens.sparse_part(data, prior, support, fast_mcalens.ITERATIONS)
    kappa = peaks + PureFilter(data, prior).field(data.less(peaks), _START_TOLERANCE)[0]
    return kappa - kappa.mean()


def _starts(data: Data, gaussian: GaussianPrior, prior: HaloPrior, seed: int) -> list[Array]:
    """Two latent fields, on either side of the quick map and as far from it as samples lie.

    The mass outside the field moves slowly, and would not spread out within a short burn-in.
    """
    with showing(False):
        centre = prior.latent_of(_quick_map(data, gaussian))
    rng, sigma = np.random.default_rng([seed, 7]), math.sqrt(prior.variance)
    step = _deviation(data, prior.variance * prior.power, rng, _START_TOLERANCE)
    step /= np.maximum(prior.evaluate(centre)[1], sigma)
    return [centre + step, centre - step]


def _is_enough(draws: Draws, fewest: int) -> bool:
    return (
        len(draws) >= fewest
        and draws.monte_carlo_error() <= SMALL_ERROR
        and draws.r_hat() <= LARGEST_R_HAT
    )


def _langevin(
    data: Data, gaussian: GaussianPrior, count: int, seed: int, steps: int | None, fewest: int
) -> _Sampled:
    """Run one chain of `steps`, or two until their error is small, for `fewest` rounds or more."""
    geometry, threads = data.geometry, data.geometry.threads
    tail = learned_tail(data, gaussian.power)
    prior = HaloPrior(geometry, gaussian.power, tail.value)
    chains, burn_in, rounds = 2, _BURN_IN, max(MOST_STEPS // _ROUND - _BURN_IN, fewest)
    if steps:
        chains, burn_in = 1, max(steps // BLOCK // 7, _LONE_BURN_IN)
        rounds = steps // BLOCK - burn_in

    starts = _starts(data, gaussian, prior, seed)[:chains]
    draws = Draws(data.shear, count, chains)
    shear = data.shear.using(threads=math.ceil(threads / chains))
    with ThreadPoolExecutor(1) if threads > 1 else nullcontext() as helper:
        blocks = chain_blocks(shear, prior, starts, burn_in, seed, helper)
        for _ in track(range(rounds), "posterior"):
            draws.add(next(blocks))
            if not steps and _is_enough(draws, fewest):
                break
    taken, r_hat = steps or (burn_in + len(draws)) * _ROUND, draws.r_hat()
    if r_hat > LARGEST_R_HAT:
        warn(
            Message(
                "The posterior's chain has not mixed: R-hat is {r_hat:.2f}, above "
                "{largest_r_hat}. Raise iterations from {taken}.",
                r_hat=r_hat,
                largest_r_hat=LARGEST_R_HAT,
                taken=taken,
            ),
            ConvergenceWarning,
        )
    diagnostics = {
        "r_hat": r_hat,
        "monte_carlo_error": draws.monte_carlo_error(),
        "converged": r_hat <= LARGEST_R_HAT,
        "tail": tail.value,
        "tail_error": tail.error,
    }
    return _Sampled(draws.kappa, draws.haloes, draws.samples, taken, diagnostics)


def _with_samples(mass: MassMap, samples: list[Array]) -> MassMap:
    """Stack the samples, each at the map's mean level. The list is emptied, to spare memory."""
    level, squares = mass.e[mass.mask].mean(), np.zeros_like(mass.e)
    stack = np.empty((len(samples), *mass.e.shape), mass.e.dtype)
    for index in reversed(range(len(samples))):
        sample = samples.pop()
        stack[index] = sample + (level - sample[mass.mask].mean())
        squares += (stack[index] - mass.e) ** 2
    return replace(mass, std=np.sqrt(squares / len(stack)), samples=stack)


def posterior(
    shear: ShearMap,
    spectrum: Spectrum | None = None,
    *,
    seed: int = 0,
    prior: str = "haloes",
    iterations: int | None = None,
    samples: int | None = None,
) -> MassMap:
    """The posterior mean of a pure E-mode convergence, with `std`, `samples` and `interval`.

    Shear does not fix the field's mean, so every sample is given the map's mean over the
    observed pixels. The B map is the Wiener B map of what the mean leaves unexplained.

    Parameters
    ----------
    shear
        The binned shear and its noise.
    spectrum
        The prior's power, which then stays fixed. By default it is fitted to the data, and each
        sample has its own draw of it. `diagnostics` gives its `ln_amplitude` and `tilt`.
    seed
        Seeds the sampler.
    prior
        "haloes" is a smooth field plus rare positive peaks, sampled by Langevin dynamics on a
        padded grid; `sparse` holds the peaks' part, and the data set their weight, the `tail`.
        "gaussian" gives exact, independent
        constrained realisations.
    iterations
        The Langevin steps of one chain. `diagnostics["r_hat"]` tells whether they were enough. By
        default two mirrored chains run until they have mixed, and the mean's Monte Carlo error is
        a tenth of the posterior's width; or for 4,000 steps in all.
    samples
        How many to keep: at most one for every five steps. By default up to 300, within 1 GB.

    Returns
    -------
    MassMap
        The posterior mean, with its `std` and `samples`.
    """
    check_shear(shear)
    check_choice("prior", prior, ["haloes", "gaussian"])
    if iterations is not None:
        check_count("iterations", iterations, least=8 * BLOCK)
    count = int(np.clip(_SAMPLE_PIXELS / shear.mask.size, 20, 300)) if samples is None else samples
    check_count("samples", count, least=20)
    # The samples are held twice while they are stacked.
    most = min(_MOST_SAMPLES, memory_bytes() // (2 * shear.gamma.real.nbytes))
    if count > max(most, 20):
        raise MassmapError(
            Message(
                "{--samples} is {count:,}, and the limit for this map is {most:,}.",
                count=count,
                most=most,
            )
        )
    if shear.noise_spectrum is not None:
        raise MassmapError("posterior does not model correlated noise. Use mcalens or wiener.")
    inner = shear.padded(
        float(np.clip(0.5 * (_EDGE_RULED / min(shear.mask.shape)) ** 2, PADDING, 1))
    )
    fit = learned_spectrum(inner, seed) if spectrum is None else None
    if fit:
        spectrum = fit.on(inner.geometry)
    data, gaussian = Data(inner), GaussianPrior(inner, spectrum)
    if not gaussian.power.any():
        raise MassmapError("The spectrum is zero everywhere. Leave it out to have it estimated.")
    if prior == "gaussian":
        drawn = _constrained_realisations(data, gaussian, count, np.random.default_rng([seed, 5]))
    else:
        fewest = max(_FEWEST_ROUNDS, math.ceil((samples or 0) * STEPS_PER_KICK / _ROUND))
        drawn = _langevin(data, gaussian, count, seed, iterations, fewest)
    if fit:
        carry_uncertainty(drawn.samples, drawn.mean, data, gaussian.power, fit)
        for name, learned in (("ln_amplitude", fit.ln_amplitude), ("tilt", fit.tilt)):
            drawn.diagnostics.update({name: learned.value, f"{name}_error": learned.error})

    layers = {
        "e": drawn.mean,
        "b": PureFilter(data, gaussian).field(data.turned(drawn.mean), 1e-3)[0],
    }
    if drawn.haloes is not None:
        layers |= {"gaussian": drawn.mean - drawn.haloes, "sparse": drawn.haloes}
    parameters = {
        "prior": prior,
        "iterations": drawn.steps,
        "samples": len(drawn.samples),
        "seed": seed,
    }
    mass = mass_map(inner, "posterior", parameters, drawn.diagnostics, **layers)
    return _with_samples(replace(mass, geometry=shear.geometry), drawn.samples)
