"""The Wiener filter: the minimiser of Σ|γ - Aκ|²/v + Σ|κ̃|²/P."""

from dataclasses import replace
from typing import Any

import numpy as np

from massmap.core.errors import MassmapError, check_count, check_positive
from massmap.core.maps import MassMap, ShearMap
from massmap.core.spectrum import Spectrum
from massmap.geometry.base import B, E
from massmap.geometry.grids import PADDING
from massmap.geometry.plane import padding_of
from massmap.methods.shared import kernels
from massmap.methods.shared.data import Data, GaussianPrior, check_shear, mass_map
from massmap.methods.shared.linear import State, after_steps, solved
from massmap.support.arrays import Array

B_SLACK = 100
"""The B map is only a check, so its tolerance is this much wider."""


def with_room(shear: ShearMap, pad: int | None, least_share: float = PADDING) -> ShearMap:
    """The shear with `pad` pixels around it or, by default, with at least a share of its side."""
    if pad is None:
        return shear.padded(least_share)
    return shear.using(**padding_of(shear.geometry, pad))


class Filter:
    """The Wiener filter of some weights, by conjugate gradients. It serves any shear with them.

    The unknown is κ̃/√P, scaled once more by the curvature that even noise would give. Without
    `b_power` the field has no B part.
    """

    def __init__(self, data: Data, e_power: Array, b_power: Array | None = None) -> None:
        geometry, precision = data.geometry, float(data.weight.mean()) / data.eta
        self._data, self._has_b = data, b_power is not None
        powers = [e_power] if b_power is None else [e_power, b_power]
        self._priors = [1 / (1 + power * geometry.response * precision) for power in powers]
        scales = [
            np.sqrt(p * prior / data.eta) for p, prior in zip(powers, self._priors, strict=True)
        ]
        self._scales = scales if self._has_b else [scales[E], np.zeros_like(scales[E])]
        self._work, self._image = geometry.new_modes(), geometry.new_modes()

    def _scaled(self, modes: Array, out: Array) -> Array:
        return self._data.geometry.filter_parts(modes, self._scales[E], self._scales[B], out)

    def _normal_of_e(self, x: Array) -> Array:
        data = self._data
        modes = data.apply(kernels.weighted, self._scales[E], x, self._work)
        image = self._scaled(data.e_curvature(modes), self._image)
        return data.apply(kernels.add_weighted, self._priors[E], x, image)

    def _normal_of_both(self, x: Array) -> Array:
        data = self._data
        image = self._scaled(data.curvature(self._scaled(x, self._work)), self._image)
        prior = data.geometry.filter_parts(x, self._priors[E], self._priors[B], self._work)
        return data.apply(np.add, prior, image, image)

    def modes(
        self, gamma: Array, tolerance: float = 1e-5, limit: int = 2000
    ) -> tuple[Array, dict[str, Any]]:
        """The Wiener modes of a shear on the grid, and a record of their convergence."""
        geometry = self._data.geometry
        normal = self._normal_of_both if self._has_b else self._normal_of_e
        adjoint = geometry.shear_adjoint if self._has_b else geometry.e_of_shear
        target = self._scaled(adjoint(self._data.weight * gamma), geometry.new_modes())
        x, diagnostics = solved(normal, target, tolerance, limit, geometry.threads)
        return self._scaled(x, target), diagnostics


class PureFilter(Filter):
    """The filter of a signal with no B part. Correlated noise has both."""

    def __init__(self, data: Data, prior: GaussianPrior) -> None:
        super().__init__(data, prior.power, prior.noise)
        self._prior = prior

    def field(
        self, data: Data, tolerance: float = 1e-5, limit: int = 2000
    ) -> tuple[Array, dict[str, Any]]:
        """The signal's map, from data of the same weights, and a record of its convergence."""
        modes, diagnostics = self.modes(data.gamma, tolerance, limit)
        return data.geometry.e_map(self._prior.signal(modes)), diagnostics


def _paper_loop(data: Data, prior: GaussianPrior, iterations: int) -> Array:
    """The modes after this many steps of κ ← gain·(κ + A†W(γ - Aκ)), to within rounding."""
    geometry, gain = data.geometry, prior.gain(data.eta)

    def step(state: State) -> State:
        modes = state[0].copy()
        return [data.apply(kernels.filtered_sum, data.weighted_residual(modes), gain, modes)]

    rounding = max(float(np.finfo(geometry.real).eps), 1e-13)
    return after_steps(step, [geometry.new_modes()], iterations, rounding, overshoots=False)[0]


def wiener(
    shear: ShearMap,
    spectrum: Spectrum | None = None,
    *,
    iterations: int | None = None,
    stationary: bool = False,
    joint: bool = False,
    b_mode: bool = True,
    tolerance: float = 1e-5,
    max_iterations: int = 2000,
    pad: int | None = None,
) -> MassMap:
    """The best linear map for a given spectrum.

    Lensing makes no B mode, so by default the E map is fitted alone, and the B map is the same
    filter on the residual shear.

    Parameters
    ----------
    shear
        The binned shear and its noise.
    spectrum
        The signal's power; estimated from the data if left out.
    iterations
        Run this many steps of the paper's loop, which is joint and has not converged by 100.
    stationary
        Filter in one step, as if the mean variance held everywhere and there were no mask.
    joint
        Fit E and B together, with P_B = P_E. Behind a mask, B then takes some of the signal.
    b_mode
        False leaves the B map at zero, which saves a third of the default solver's time.
    tolerance, max_iterations
        For the default solver, which warns if it misses the tolerance. `diagnostics` holds
        its `residual`.
    pad
        The pixels to leave around a flat map, for the mass outside it. By default the solver has a
        tenth of the side, and the paper's loop and the stationary filter keep the shear's own
        padding. 0 takes the map as periodic, which suits a simulated box and no real field.

    Returns
    -------
    MassMap
        The E and B maps.
    """
    check_shear(shear)
    is_solved = iterations is None and not stationary
    given, shear = shear.geometry, with_room(shear, pad, PADDING if is_solved else 0)
    data = Data(shear)
    check_positive("tolerance", tolerance)
    check_count("max_iterations", max_iterations)
    if stationary and iterations is not None:
        raise MassmapError("The stationary filter takes one step. Leave out `iterations`.")
    geometry, prior = data.geometry, GaussianPrior(shear, spectrum)
    diagnostics: dict[str, Any] = {}
    parameters: dict[str, Any] = {"tolerance": tolerance, "joint": joint}
    if stationary:
        noise = float(shear.variance[shear.mask].mean())
        gain = prior.power / (prior.power * geometry.response + noise)
        modes, parameters = gain * geometry.shear_adjoint(data.gamma), {"stationary": True}
    elif iterations is not None:
        check_count("iterations", iterations)
        modes = _paper_loop(data, prior, iterations)
        parameters = {"iterations": iterations}
    elif joint:
        modes, diagnostics = Filter(data, prior.power, prior.power).modes(
            data.gamma, tolerance, max_iterations
        )
    else:
        pure = PureFilter(data, prior)
        e, diagnostics = pure.field(data, tolerance, max_iterations)
        b = np.zeros_like(e)
        if b_mode:
            b = pure.field(data.turned(e), B_SLACK * tolerance, max_iterations)[0]
        return replace(mass_map(shear, "wiener", parameters, diagnostics, e=e, b=b), geometry=given)
    modes = prior.signal(modes)
    e, b = geometry.e_map(modes), geometry.b_map(modes) * b_mode
    return replace(mass_map(shear, "wiener", parameters, diagnostics, e=e, b=b), geometry=given)
