"""The posterior's Langevin chains, and the test of whether they have drawn enough.

Two chains take the same steps, and the same random kicks with opposite signs. Each samples the
posterior, and most of their Monte Carlo error cancels in their mean.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass
from functools import partial
from itertools import count
from typing import Any

import numpy as np

from massmap.core.errors import MassmapError
from massmap.core.maps import ShearMap
from massmap.methods.shared.data import Data
from massmap.methods.shared.halo_prior import LINEAR_FROM, HaloPrior
from massmap.methods.shared.linear import combine, dot
from massmap.support.arrays import Array, ratio
from massmap.support.compiled import compiled

BLOCK = 25
"""Steps between checks of the step size."""
STEPS_PER_KICK = 5
"""Drawing a kick costs half a step."""
_SAMPLED_STEPS = {1: (4,), 2: (1, 4)}
"""For each number of chains, the steps after a kick whose maps are kept. A pair of chains is
short."""
_FRICTION, _BURN_IN_FRICTION = 0.15, 0.3
"""The friction, in units of a mode's frequency. With less, a mode keeps its energy, and the samples
spread too little. With more, it moves slowly. The burn-in has the start's errors to damp."""
_LONGEST_STEP, _SHORTEST_STEP = 1.0, 1e-5
_RUNAWAY, _BURN_IN_RUNAWAY = 2.5, 8
"""A rise in the latent field's highest value, within a block, that marks an unstable step."""
_FIRST_PROBES = 4
"""Steps of power iteration at the start. One for each block then keeps up."""
_PEAK_STIFFNESS = 3
"""The curvature that a full tail's peaks add to a mode, in units of a linear prior's."""
_SAMPLES_FOR_R_HAT = 48
"""The statistic is a mean over many pixels, so more would only take longer."""
_BROAD_SIGMA = 4
"""Broad scales mix last, so R-hat is also taken on maps that are smoothed by this many pixels."""


@compiled
def _leapfrog(
    pull: Array, scale: Array, spring: Array, kick: float, drift: float, v: Array, x: Array
) -> None:
    """Take one step on real views of the modes: v += kick·force, and then x += drift·v.

    `pull` becomes y's modes.
    """
    for i in range(x.size):
        v[i] += kick * (scale[i] * pull[i] - spring[i] * x[i])
        x[i] += drift * v[i]
        pull[i] = scale[i] * x[i]


@dataclass(frozen=True)
class Block:
    """One chain's mean κ and haloes over `BLOCK` steps, and some samples without their padding."""

    kappa: Array
    haloes: Array
    samples: list[Array]


class _Chain:
    """Position `x` is y's modes, scaled by their prior and by the curvature that the data add,
    so that every mode swings at about the same rate."""

    def __init__(
        self, shear: ShearMap, prior: HaloPrior, start: Array, sign: int, sampled: Sequence[int]
    ) -> None:
        self._data = data = Data(shear)
        self._prior, self._sign, self._geometry = prior, sign, data.geometry
        self._sampled = sampled
        precision = float(data.weight[data.weight > 0].mean()) / data.eta
        mass = 1 + (1 + _PEAK_STIFFNESS * prior.tail) * prior.variance * precision * prior.power
        self._scale = np.sqrt(prior.power / mass).astype(self._geometry.real)
        self._spring = (1 / mass).astype(self._geometry.real)
        # Once for a mode's real part, and once for its imaginary part.
        self._paired = [np.repeat(each, 2, axis=-1) for each in (self._scale, self._spring)]
        self._pull, self._work = self._geometry.new_modes(), self._geometry.new_modes()
        self._precision = data.weight / data.eta
        self._residual = data.residual(self._precision)
        self._probe: Array | None = None
        self._rate = 1.0
        # A mode that the prior all but forbids stays at rest, whatever the start has in it.
        floor = 0.01 * float(np.mean(self._scale**2))
        self.x = self._geometry.to_modes(start) * (self._scale / (self._scale**2 + floor))
        self._velocity = self._geometry.new_modes()
        self.restart(self.x, self._velocity)

    def restart(self, x: Array, velocity: Array) -> None:
        """Go on from this position."""
        self.x, self._velocity = x.copy(), self._sign * velocity
        np.multiply(self.x, self._scale, out=self._pull)
        self._update()

    def _update(self) -> None:
        """From y's modes in `_pull`, find κ, and leave there the data's pull on those modes."""
        geometry = self._geometry
        self._y = geometry.e_map(self._pull)
        self._kappa, self._slope, self._haloes = self._prior.evaluate(self._y)
        field = geometry.e_map(self._residual(geometry.to_modes(self._kappa, out=self._work)))
        field *= self._slope
        geometry.to_modes(field, out=self._pull)

    @property
    def highest(self) -> float:
        """The latent field's largest excursion."""
        return float(np.maximum(self._y.max(), -self._y.min()))

    def fastest_rate(self) -> float:
        """The frequency of the stiffest direction, by power iteration."""
        geometry, data = self._geometry, self._data
        force = self._scale * self._pull - self._spring * self.x
        # Some of the current force lets a newly grown peak take over the probe.
        force *= 0.3 * self._rate**2 / max(math.sqrt(dot(force, force)), 1e-30)
        probe = force if self._probe is None else self._probe + force
        for _ in range(_FIRST_PROBES if self._probe is None else 1):
            probe /= max(math.sqrt(dot(probe, probe)), 1e-30)
            change = self._slope * geometry.e_map(probe * self._scale)
            answer = self._slope * geometry.e_map(data.curvature(geometry.to_modes(change)))
            probe = geometry.to_modes(answer / data.eta) * self._scale + probe * self._spring
        self._probe, self._rate = probe, max(0.95 * self._rate, dot(probe, probe) ** 0.25)
        return self._rate

    def _move(self, kick: float, drift: float) -> None:
        real = self._geometry.real
        pull, velocity, x = (each.view(real) for each in (self._pull, self._velocity, self.x))
        times = real.type(kick), real.type(drift)
        self._data.apply(_leapfrog, pull, *self._paired, *times, velocity, x)

    def _step(self, step: float, friction: float, kick: Array | None) -> None:
        """One leapfrog step. With a `kick`, the velocity is partly redrawn half way."""
        if kick is None:
            self._move(step, step)
        else:
            self._move(step, step / 2)
            kept = math.exp(-friction * step * STEPS_PER_KICK)
            combine(kick, self._sign * math.sqrt(1 - kept**2), kept, self._velocity)
            self._move(0, step / 2)
        self._update()

    def block(
        self, step: float, friction: float, kicks: Sequence[Array], runaway: float
    ) -> Block | None:
        """Take a block of steps; None if they ran away."""
        ceiling = max(self.highest, LINEAR_FROM) + runaway
        kappa, haloes, samples = np.zeros_like(self._kappa), np.zeros_like(self._kappa), []
        for kick in kicks:
            for index in range(STEPS_PER_KICK):
                self._step(step, friction, None if index else kick)
                if not self.highest < ceiling:
                    return None
                kappa += self._kappa
                haloes += self._haloes
                if index in self._sampled:
                    samples.append(self._geometry.crop(self._kappa))
        return Block(kappa / BLOCK, haloes / BLOCK, samples)


def _all_of(tasks: Sequence[Callable[[], Any]], helper: Executor | None) -> list[Any]:
    """Run tasks, and give every second one to the helper thread, if there is one."""
    if helper is None:
        return [task() for task in tasks]
    handed = {index: helper.submit(tasks[index]) for index in range(1, len(tasks), 2)}
    own = {index: tasks[index]() for index in range(0, len(tasks), 2)}
    return [own[index] if index in own else handed[index].result() for index in range(len(tasks))]


def chain_blocks(
    shear: ShearMap,
    prior: HaloPrior,
    starts: Sequence[Array],
    burn_in: int,
    seed: int,
    helper: Executor | None,
) -> Iterator[list[Block]]:
    """Yield each block of one chain, or of two, after `burn_in` blocks, for as long as is wanted.

    `starts` has the latent field of each. A block that runs away is taken again, with half the
    step. The result is the same with a `helper` thread and without.
    """
    new_chain = partial(_Chain, shear, prior, sampled=_SAMPLED_STEPS[len(starts)])
    chains = _all_of(
        [partial(new_chain, *each) for each in zip(starts, (1, -1), strict=False)], helper
    )
    geometry, draws, caution = shear.geometry, count(), 1.0

    def white(number: int) -> list[Array]:
        generators = [np.random.default_rng([seed, 5, next(draws)]) for _ in range(number)]
        return _all_of([partial(geometry.white_modes, rng) for rng in generators], helper)

    for index in count():
        settling = index < burn_in
        friction = _BURN_IN_FRICTION if settling else _FRICTION
        runaway = _BURN_IN_RUNAWAY if settling else _RUNAWAY
        rate = max(_all_of([chain.fastest_rate for chain in chains], helper))
        step = min(_LONGEST_STEP, caution / rate)  # half the longest that is stable
        if index == 0:
            step *= 0.7  # the first peaks grow faster than the step can follow
        positions, kicks = [chain.x.copy() for chain in chains], white(BLOCK // STEPS_PER_KICK)
        while True:
            tasks = [partial(chain.block, step, friction, kicks, runaway) for chain in chains]
            blocks = _all_of(tasks, helper)
            if None not in blocks:
                break
            step /= 2
            caution *= 1 if settling else 0.8
            if step < _SHORTEST_STEP:
                raise MassmapError(
                    "The sampler cannot find a stable step: the shear is far stronger than the "
                    "spectrum and variance allow. Check their units."
                )
            (velocity,) = white(1)  # the old one may already have held the instability
            for chain, x in zip(chains, positions, strict=True):
                chain.restart(x, velocity)
        if not settling:
            yield blocks


def _evenly(items: list[Array], most: int) -> list[Array]:
    count = min(most, len(items))
    return [items[i * len(items) // count] for i in range(count)]


def _mean(maps: list[Array]) -> Array:
    return sum(maps[1:], maps[0]) / len(maps)


class Draws:
    """The means of the chains' blocks, and about `count` samples spread over them."""

    def __init__(self, shear: ShearMap, count: int, chains: int) -> None:
        self._shear, self._count = shear, count
        self._means: list[Array] = []
        self._haloes = np.zeros(shear.geometry.grid)
        self._samples: list[list[list[Array]]] = [[] for _ in range(chains)]  # then by block

        self._r_hat: float | None = None

    def __len__(self) -> int:
        return len(self._means)

    def add(self, blocks: list[Block]) -> None:
        """Take a block of each chain."""
        self._means.append(_mean([block.kappa for block in blocks]))
        self._haloes += _mean([block.haloes for block in blocks])
        self._r_hat = None
        each = math.ceil(self._count / len(blocks) / len(self))
        for kept, block in zip(self._samples, blocks, strict=True):
            kept[:] = [_evenly(samples, each) for samples in (*kept, block.samples)]

    @property
    def kappa(self) -> Array:
        """The mean κ, on the grid."""
        mean = _mean(self._means)
        return mean - mean.mean()

    @property
    def haloes(self) -> Array:
        """Its haloes' part."""
        return (self._haloes / len(self)).astype(self._shear.geometry.real)

    def _by_chain(self) -> list[list[Array]]:
        return [[sample for block in chain for sample in block] for chain in self._samples]

    @property
    def samples(self) -> list[Array]:
        """Up to `count` samples, a chain after the other."""
        return _evenly([sample for chain in self._by_chain() for sample in chain], self._count)

    def monte_carlo_error(self) -> float:
        """The error of the mean, over the posterior's width: both as an RMS over the data.

        The two halves of the run differ by twice that error.
        """
        geometry, mask, half = self._shear.geometry, self._shear.mask, len(self) // 2
        change = _mean(self._means[-half:]) - _mean(self._means[:half])
        mean = geometry.crop(self.kappa)
        width = math.sqrt(np.mean([np.var((s - mean)[mask]) for s in _evenly(self.samples, 8)]))
        return float(np.std(geometry.crop(change)[mask])) / 2 / width

    def r_hat(self) -> float:
        """Gelman and Rubin's statistic over four stretches, on the finest and a broad scale."""
        if self._r_hat is None:
            self._r_hat = self._gelman_rubin()
        return self._r_hat

    def _gelman_rubin(self) -> float:
        geometry, mask = self._shear.geometry, self._shear.mask
        chains = self._by_chain()
        each = min(_SAMPLES_FOR_R_HAT, sum(map(len, chains))) // 4
        fields = [sample for chain in chains for sample in _evenly(chain, 4 * each // len(chains))]
        worst = 1.0
        for sigma in (0, _BROAD_SIGMA):
            series = np.array([geometry.smooth(field, sigma)[mask] for field in fields])
            series -= series.mean(axis=1, keepdims=True)
            stretches = series.reshape(4, each, -1)
            within = np.array(stretches.var(axis=1).mean())
            between = stretches.mean(axis=1).var(axis=0, ddof=1).mean() - within / (each - 1)
            worst = max(worst, math.sqrt(1 + max(float(ratio(between, within)), 0)))
        return worst
