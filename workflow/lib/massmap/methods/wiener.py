"""The Wiener filter: the minimiser of Σ|γ - Aκ|²/v + Σ|κ̃|²/P, with P_B = P_E."""

from typing import Any

import numpy as np

from massmap.arrays import Array
from massmap.errors import ConvergenceWarning, MassmapError, check_count, check_positive, warn
from massmap.maps import MassMap, ShearMap
from massmap.methods import kernels
from massmap.methods.data import Data, GaussianPrior, mass_map
from massmap.methods.linear import conjugate_gradients
from massmap.progress import track
from massmap.spectrum import Spectrum


def solve(
    data: Data, power: Array, tolerance: float = 1e-5, limit: int = 2000, *, e_only: bool = False
) -> tuple[Array, dict[str, Any]]:
    """The Wiener modes by conjugate gradients, and a record of their convergence.

    The unknown is κ̃/√P, scaled once more by the curvature that even noise would give.
    """
    geometry = data.geometry
    curvature = 1 + power * geometry.response * (float(data.weight.mean()) / data.eta)
    scale = np.sqrt(power / data.eta / curvature).astype(geometry.complex)
    prior = (1 / curvature).astype(geometry.complex)
    work = geometry.new_modes()

    def restrict(modes: Array) -> Array:
        return geometry.to_modes(geometry.e_map(modes), out=modes) if e_only else modes

    def normal(x: Array) -> Array:
        image = restrict(data.curvature(geometry.multiply(x, scale, work)))
        geometry.multiply(image, scale, image)
        return data.apply(np.add, geometry.multiply(x, prior, work), image, image)

    target = scale * restrict(data.weighted_residual(geometry.new_modes()))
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
    return x * scale, {"steps": steps, "residual": residual, "converged": converged}


def wiener(
    shear: ShearMap,
    spectrum: Spectrum | None = None,
    *,
    iterations: int | None = None,
    stationary: bool = False,
    tolerance: float = 1e-5,
    max_iterations: int = 2000,
) -> MassMap:
    """The best linear map for a given spectrum.

    Parameters
    ----------
    spectrum
        The signal's power; estimated from the data if left out.
    iterations
        Run this many steps of the paper's forward–backward loop, which has not converged by 100.
    stationary
        Filter in one step, as if the mean variance held everywhere and there were no mask.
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
    parameters: dict[str, Any]
    if stationary:
        noise = float(shear.variance[shear.mask].mean())
        gain = prior.power / (prior.power * geometry.response + noise)
        modes, parameters = gain * geometry.shear_adjoint(data.gamma), {"stationary": True}
    elif iterations is None:
        modes, diagnostics = solve(data, prior.power, tolerance, max_iterations)
        parameters = {"tolerance": tolerance}
    else:
        check_count("iterations", iterations)
        modes, gain = geometry.new_modes(), prior.gain(data.eta)
        for _ in track(range(iterations), "wiener"):
            data.apply(kernels.filtered_sum, data.weighted_residual(modes), gain, modes)
        parameters = {"iterations": iterations}
    modes = prior.signal(modes)
    e, b = geometry.e_map(modes), geometry.b_map(modes)
    return mass_map(shear, "wiener", parameters, diagnostics, e=e, b=b)
