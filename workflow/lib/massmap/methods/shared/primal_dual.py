"""GLIMPSE's solver: the primal–dual steps of Condat and Vũ."""

import numpy as np

from massmap.methods.shared import kernels
from massmap.methods.shared.periodic_starlet import PeriodicStarlet
from massmap.methods.shared.unbinned import Galaxies, norm
from massmap.support.arrays import Array
from massmap.support.progress import track

SETTLED = 0.02
"""A pass is done when its last fifth changed the map by less than this share."""
_DUAL_SHARE = 2.5
"""The dual step, in units of the Hessian's norm. Any value converges. This one balances the two
steps, and takes a third as many as the usual 0.5."""


class Solver:
    """Condat–Vũ steps on χ²/2 + Σ levels·|Φ*κ|, resumed from the last solution."""

    def __init__(self, galaxies: Galaxies, starlet: PeriodicStarlet, positive: bool) -> None:
        self._galaxies, self._starlet, self._positive = galaxies, starlet, positive
        self.kappa = np.zeros(galaxies.plane.grid, galaxies.plane.real)
        self.dual = starlet.analyse(self.kappa)

    def run(self, pull: Array, levels: Array, steps: int) -> float:
        """Take `steps` steps, and return the relative change over the last fifth of them."""
        lipschitz, starlet = self._galaxies.steepest, self._starlet
        primal_step = 1 / (_DUAL_SHARE + 0.5) / lipschitz
        dual_step = _DUAL_SHARE * lipschitz / float(np.sum(starlet.filters**2, axis=0).max())
        kappa = earlier = self.kappa
        for step in track(range(steps), "glimpse"):
            if step == steps * 4 // 5:
                earlier = kappa
            gradient = self._galaxies.curvature(kappa) - pull + starlet.adjoint(self.dual)
            previous, kappa = kappa, kappa - primal_step * gradient
            if self._positive:
                kappa = np.maximum(kappa, 0)
            ascent = starlet.analyse(dual_step * (2 * kappa - previous))
            kernels.bounded_sum(self.dual.ravel(), levels.ravel(), ascent.ravel())
            self.dual = ascent
        self.kappa = kappa
        # The floor keeps an empty map from counting its own rounding as change.
        return norm(kappa - earlier) / max(norm(kappa), 0.01 * norm(pull) / lipschitz)

    def settle(self, pull: Array, levels: Array, steps: int) -> float:
        """Run until the map stops changing, for at most five times `steps`."""
        for _ in range(5):
            change = self.run(pull, levels, steps)
            if change < SETTLED:
                break
        return change
