"""The Wiener filter: the minimiser of Σ|γ - Aκ|²/v + Σ|κ̃|²/P."""

from typing import Any

import numpy as np

from massmap.arrays import Array
from massmap.errors import ConvergenceWarning, MassmapError, check_count, check_positive, warn
from massmap.geometry.base import B, E
from massmap.maps import MassMap, ShearMap
from massmap.methods import kernels
from massmap.methods.data import Data, GaussianPrior, mass_map
from massmap.methods.linear import conjugate_gradients
from massmap.progress import track
from massmap.spectrum import Spectrum


def solve(
    data: Data,
    e_power: Array,
    b_power: Array | None = None,
    tolerance: float = 1e-5,
    limit: int = 2000,
) -> tuple[Array, dict[str, Any]]:
    """The Wiener modes by conjugate gradients, and a record of their convergence.

    The unknown is κ̃/√P, scaled once more by the curvature that even noise would give. Without
    `b_power` the field has no B part.
    """
    geometry, precision = data.geometry, float(data.weight.mean()) / data.eta
    powers = [e_power, np.zeros_like(e_power) if b_power is None else b_power]
    priors = [1 / (1 + power * geometry.response * precision) for power in powers]
    scales = [np.sqrt(p * prior / data.eta) for p, prior in zip(powers, priors, strict=True)]
    work, image = geometry.new_modes(), geometry.new_modes()

    def scaled(modes: Array, out: Array) -> Array:
        return geometry.filter_parts(modes, scales[E], scales[B], out)

    def normal(x: Array) -> Array:
        scaled(data.curvature(scaled(x, work)), image)
        return data.apply(
            np.add, geometry.filter_parts(x, priors[E], priors[B], work), image, image
        )

    target = scaled(geometry.shear_adjoint(data.weight * data.gamma), geometry.new_modes())
    # Half the tolerance leaves room for the rounding that the running residual does not see.
    x, steps, residual = conjugate_gradients(normal, target, tolerance / 2, limit, geometry.threads)
    converged = residual <= tolerance
    if not converged:
        cure = "Raise max_iterations" if steps == limit else 'Use precision="double"'
        warn(
            f"The Wiener filter stopped at a residual of {residual:.1e} after {steps} steps, above "
            f"the tolerance of {tolerance:.0e}. {cure}.",
            ConvergenceWarning,
        )
    return scaled(x, work), {"steps": steps, "residual": residual, "converged": converged}


def unexplained_b(
    data: Data, prior: GaussianPrior, modes: Array, *limits: Any
) -> tuple[Array, dict[str, Any]]:
    """The Wiener B map of the shear that `modes` leave: the E map of that shear turned by 45°."""
    geometry = data.geometry
    left = data.shear.gamma - geometry.crop(geometry.shear(modes))
    turned, diagnostics = solve(data.with_gamma(-1j * left), prior.power, prior.noise, *limits)
    return geometry.e_map(prior.signal(turned)), diagnostics


def _pure(
    data: Data, prior: GaussianPrior, b_mode: bool, *limits: Any
) -> tuple[Array, Array, dict[str, Any]]:
    geometry = data.geometry
    modes, diagnostics = solve(data, prior.power, prior.noise, *limits)
    e = geometry.e_map(prior.signal(modes))
    if not b_mode:
        return e, np.zeros_like(e), diagnostics
    b, second = unexplained_b(data, prior, geometry.to_modes(e), *limits)
    return e, b, max(diagnostics, second, key=lambda record: record["residual"])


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
) -> MassMap:
    """The best linear map for a given spectrum.

    Lensing makes no B mode, so by default the E map is fitted alone, and the B map is the same
    filter on what it leaves unexplained.

    Parameters
    ----------
    spectrum
        The signal's power; estimated from the data if left out.
    iterations
        Run this many steps of the paper's loop, which is joint and has not converged by 100.
    stationary
        Filter in one step, as if the mean variance held everywhere and there were no mask.
    joint
        Fit E and B together, with P_B = P_E. Behind a mask, B then takes some of the signal.
    b_mode
        False leaves the B map at zero, and halves the default solver's time.
    tolerance, max_iterations
        For the default solver, which warns if it misses the tolerance. `diagnostics` holds
        its `residual`.
    """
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
        modes, gain = geometry.new_modes(), prior.gain(data.eta)
        for _ in track(range(iterations), "wiener"):
            data.apply(kernels.filtered_sum, data.weighted_residual(modes), gain, modes)
        parameters = {"iterations": iterations}
    elif joint:
        modes, diagnostics = solve(data, prior.power, prior.power, tolerance, max_iterations)
    else:
        e, b, diagnostics = _pure(data, prior, b_mode, tolerance, max_iterations)
        return mass_map(shear, "wiener", parameters, diagnostics, e=e, b=b)
    modes = prior.signal(modes)
    e, b = geometry.e_map(modes), geometry.b_map(modes) * b_mode
    return mass_map(shear, "wiener", parameters, diagnostics, e=e, b=b)
