"""Underdamped Langevin dynamics on the whitened modes of a `HaloPrior`."""

import math
from collections.abc import Iterator

import numpy as np

from massmap.errors import MassmapError
from massmap.methods.shared.data import Data
from massmap.methods.shared.halo_prior import LINEAR_FROM, HaloPrior
from massmap.methods.shared.linear import combine, dot
from massmap.support.arrays import Array
from massmap.support.progress import track

BLOCK = 25
"""Steps between checks of the step size."""
_FRICTION, _BURN_IN_FRICTION = 0.15, 1.0
_STEPS_PER_KICK = 5
_LONGEST_STEP = 0.5
_RUNAWAY, _BURN_IN_RUNAWAY = 2.5, 8
"""A rise in the latent field's highest value, within a block, that marks an unstable step."""


class Chain:
    """Position `x` is y's modes, scaled by their prior and by the curvature that the data add,
    so that every mode swings at about the same rate."""

    def __init__(self, data: Data, prior: HaloPrior, rng: np.random.Generator) -> None:
        self._data, self._prior, self._rng, self._geometry = data, prior, rng, data.geometry
        precision = float(data.weight[data.weight > 0].mean()) / data.eta
        mass = 1 + 4 * prior.variance * precision * prior.power
        self._scale = np.sqrt(prior.power / mass).astype(self._geometry.complex)
        self._spring = (1 / mass).astype(self._geometry.complex)
        self._probe, self._rate, self._caution = self._geometry.white_modes(rng), 1.0, 1.0
        self._x, self._velocity = self._geometry.new_modes(), self._geometry.white_modes(rng)
        self._force, self._work = self._geometry.new_modes(), self._geometry.new_modes()
        self._update()

    def _to_latent(self, residual: Array, out: Array | None = None) -> Array:
        """Carry a gradient on κ's modes back to x."""
        field = self._geometry.e_map(residual)
        field *= self._slope
        modes = self._geometry.to_modes(field, out=out)
        modes *= self._scale
        return modes

    def _update(self) -> None:
        geometry, work = self._geometry, self._work
        self._y = geometry.e_map(geometry.multiply(self._x, self._scale, work))
        self.kappa, self._slope, self.haloes = self._prior.evaluate(self._y)
        self._slope /= self._data.eta
        residual = self._data.weighted_residual(geometry.to_modes(self.kappa, out=work))
        self._to_latent(residual, out=self._force)
        self._force -= geometry.multiply(self._x, self._spring, work)

    def _stable_step(self) -> float:
        """About half the longest stable step, from the stiffest direction, by power iteration."""
        geometry = self._geometry
        for _ in range(2):
            probe = self._probe / math.sqrt(dot(self._probe, self._probe))
            change = (self._slope * self._data.eta) * geometry.e_map(probe * self._scale)
            self._probe = self._to_latent(self._data.curvature(geometry.to_modes(change)))
            self._probe += probe * self._spring
        self._rate = max(0.95 * self._rate, dot(self._probe, self._probe) ** 0.25)
        # Some of the current force lets a newly grown peak take over the probe.
        size = math.sqrt(dot(self._force, self._force))
        self._probe += self._force * (0.3 * self._rate**2 / max(size, 1e-30))
        return min(_LONGEST_STEP, self._caution / self._rate)

    def _step(self, step: float, friction: float) -> None:
        """One leapfrog step; with friction, the velocity is partly redrawn half way."""
        combine(self._force, step, 1, self._velocity)
        if friction:
            kept = math.exp(-friction * step * _STEPS_PER_KICK)
            combine(self._velocity, step / 2, 1, self._x)
            kick = self._geometry.white_modes(self._rng)
            combine(kick, math.sqrt(1 - kept**2), kept, self._velocity)
        combine(self._velocity, step / 2 if friction else step, 1, self._x)
        self._update()

    def _block(
        self, step: float, friction: float, ceiling: float
    ) -> tuple[Array, Array, list[Array]] | None:
        """The means of κ and its haloes over a block, and some samples; None if it ran away."""
        kappa, haloes, samples = np.zeros_like(self.kappa), np.zeros_like(self.kappa), []
        for index in range(BLOCK):
            kick = index % _STEPS_PER_KICK == 0
            self._step(step, friction * kick)
            if not np.abs(self._y).max() < ceiling:
                return None
            kappa += self.kappa
            haloes += self.haloes
            if kick:
                samples.append(self.kappa)
        return kappa / BLOCK, haloes / BLOCK, samples

    def run(self, blocks: int, burn_in: int) -> Iterator[tuple[Array, Array, list[Array]]]:
        """Yield the result of each block after the burn-in. One that runs away is taken again."""
        for index in track(range(burn_in + blocks), "posterior"):
            settling = index < 0.7 * burn_in
            friction = _BURN_IN_FRICTION if settling else _FRICTION
            # The first peaks grow faster than the step size can follow.
            step = self._stable_step() * min(1, (index + 1) / 4)
            start, highest = self._x.copy(), max(float(np.abs(self._y).max()), LINEAR_FROM)
            ceiling = highest + (_BURN_IN_RUNAWAY if settling else _RUNAWAY)
            while (result := self._block(step, friction, ceiling)) is None:
                step /= 2
                self._caution *= 1 if settling else 0.8
                if step < 1e-5:
                    raise MassmapError(
                        "The sampler cannot find a stable step: the shear is far stronger than the "
                        "spectrum and variance allow. Check their units."
                    )
                # The old velocity may already have held the instability.
                self._x, self._velocity = start.copy(), self._geometry.white_modes(self._rng)
                self._update()
            if index >= burn_in:
                yield result
