"""The posterior of the convergence: its mean, scatter and samples."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from massmap.errors import ConvergenceWarning, MassmapError, check_choice, check_count, warn
from massmap.maps import MassMap, ShearMap
from massmap.methods.shared.data import Data, GaussianPrior, check_shear, mass_map
from massmap.methods.shared.halo_prior import HaloPrior
from massmap.methods.shared.langevin import BLOCK, Chain
from massmap.methods.wiener import pure_field, solve
from massmap.spectrum import Spectrum
from massmap.support.arrays import Array, ratio
from massmap.support.progress import showing, track

PADDING = 0.06
LARGEST_R_HAT = 1.1
_SAMPLE_PIXELS = 2.5e8
"""By default the samples take at most 1 GB."""
_FULLY_NONLINEAR = 0.01
"""The σ_κ from which the prior has its full tail; smoother fields are closer to Gaussian."""
Draws = tuple[Array, Array | None, list[Array], dict[str, Any]]


def _constrained_realisations(
    data: Data, prior: GaussianPrior, count: int, rng: np.random.Generator
) -> Draws:
    """Exact draws (Hoffman & Ribak 1991): a free field, plus the Wiener map of what it misses."""
    geometry, shear = data.geometry, data.shear
    mean, diagnostics = solve(data, prior.power)
    samples = []
    for _ in track(range(count), "constrained realisations"):
        free = geometry.white_modes(rng) * np.sqrt(prior.power)
        missed = shear.with_gamma(
            shear.gamma - geometry.crop(geometry.shear(free)) - shear.noise(rng)
        )
        with showing(False):
            correction = solve(data.with_gamma(missed.gamma), prior.power)[0]
        samples.append(geometry.crop(geometry.e_map(free + correction)))
    return geometry.e_map(mean), None, samples, diagnostics


def _r_hat(shear: ShearMap, samples: list[Array]) -> float:
    """Gelman and Rubin's statistic over quarters of the chain, on the finest and a broad scale."""
    fields = samples[:: max(1, len(samples) // 48)]
    worst = 1.0
    for sigma in (0, 4):
        series = np.array([shear.geometry.smooth(field, sigma)[shear.mask] for field in fields])
        series -= series.mean(axis=1, keepdims=True)
        quarters = series[: len(series) // 4 * 4].reshape(4, len(series) // 4, -1)
        within = np.array(quarters.var(axis=1).mean())
        between = quarters.mean(axis=1).var(axis=0, ddof=1).mean() - within / (
            quarters.shape[1] - 1
        )
        worst = max(worst, math.sqrt(1 + max(float(ratio(between, within)), 0)))
    return worst


def _langevin(
    data: Data, prior: GaussianPrior, count: int, rng: np.random.Generator, steps: int
) -> Draws:
    geometry = data.geometry
    tail = float(np.clip(math.sqrt(geometry.variance(prior.power)) / _FULLY_NONLINEAR, 0.2, 1))
    burn_in = max(steps // BLOCK // 7, 4)
    blocks = steps // BLOCK - burn_in
    kappa, haloes = np.zeros((2, *geometry.grid))
    samples: list[Array] = []
    chain = Chain(data, HaloPrior(geometry, prior.power, tail), rng)
    for done, (block_kappa, block_haloes, drawn) in enumerate(chain.run(blocks, burn_in), 1):
        kappa += block_kappa / blocks
        haloes += block_haloes / blocks
        due = min(count * done // blocks - len(samples), len(drawn))
        samples += [geometry.crop(drawn[i * len(drawn) // due]) for i in range(due)]
    r_hat = _r_hat(data.shear, samples)
    if r_hat > LARGEST_R_HAT:
        warn(
            f"The posterior's chain has not mixed: R-hat is {r_hat:.2f}, above {LARGEST_R_HAT}. "
            f"Raise iterations from {steps}.",
            ConvergenceWarning,
        )
    diagnostics = {"r_hat": r_hat, "converged": r_hat <= LARGEST_R_HAT, "tail": tail}
    return (
        (kappa - kappa.mean()).astype(geometry.real),
        haloes.astype(geometry.real),
        samples,
        diagnostics,
    )


def posterior(
    shear: ShearMap,
    spectrum: Spectrum | None = None,
    *,
    seed: int = 0,
    prior: str = "haloes",
    iterations: int = 1500,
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
        The prior's power; estimated from the data if left out.
    seed
        Seeds the sampler.
    prior
        "haloes" is a smooth field plus rare positive peaks, sampled by Langevin dynamics on a
        padded grid; `sparse` holds the peaks' part. "gaussian" gives exact, independent
        constrained realisations.
    iterations
        Langevin steps. `diagnostics["r_hat"]` tells whether they were enough.
    samples
        How many to keep: at most one for every five steps. By default up to 300, within 1 GB.

    Returns
    -------
    MassMap
        The posterior mean, with its `std` and `samples`.
    """
    check_shear(shear)
    check_choice("prior", prior, ["haloes", "gaussian"])
    check_count("iterations", iterations, least=8 * BLOCK)
    count = int(np.clip(_SAMPLE_PIXELS / shear.mask.size, 20, 300)) if samples is None else samples
    check_count("samples", count, least=20)
    if shear.noise_spectrum is not None:
        raise MassmapError("posterior does not model correlated noise. Use mcalens or wiener.")
    inner = shear.padded(PADDING) if prior == "haloes" else shear
    data, gaussian, rng = (
        Data(inner),
        GaussianPrior(inner, spectrum),
        np.random.default_rng([seed, 5]),
    )
    if not gaussian.power.any():
        raise MassmapError("The spectrum is zero everywhere. Leave it out to have it estimated.")
    if prior == "gaussian":
        mean, haloes, drawn, diagnostics = _constrained_realisations(data, gaussian, count, rng)
    else:
        mean, haloes, drawn, diagnostics = _langevin(data, gaussian, count, rng, iterations)

    b = pure_field(data.turned(mean), gaussian, 1e-3)[0]
    parts = {} if haloes is None else {"gaussian": mean - haloes, "sparse": haloes}
    parameters = {"prior": prior, "iterations": iterations, "samples": len(drawn), "seed": seed}
    mass = mass_map(inner, "posterior", parameters, diagnostics, e=mean, b=b, **parts)
    level, squares = mass.e[shear.mask].mean(), np.zeros_like(mass.e)
    stack = np.empty((len(drawn), *mass.e.shape), mass.e.dtype)
    for index in reversed(range(len(drawn))):
        sample = drawn.pop()
        stack[index] = sample + (level - sample[shear.mask].mean())
        squares += (stack[index] - mass.e) ** 2
    return replace(mass, geometry=shear.geometry, std=np.sqrt(squares / len(stack)), samples=stack)
