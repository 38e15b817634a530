"""Sparse recovery: iterative hard thresholding of starlet coefficients."""

import numpy as np

from massmap.core.errors import check_count, check_positive, warn
from massmap.core.maps import MassMap, ShearMap
from massmap.methods.shared.data import Data, mass_map
from massmap.support.arrays import Array
from massmap.support.progress import track


def _recover(data: Data, iterations: int, threshold: float) -> Array:
    geometry = data.geometry
    levels = threshold * np.sqrt(data.eta) * geometry.starlet.norms
    levels[0] = np.inf
    denoise = geometry.starlet.denoiser(levels)
    kappa, step = np.zeros((2, *geometry.grid), geometry.real)
    modes = geometry.new_modes()
    for _ in track(range(iterations), "sparse"):
        residual = data.whitened_residual(geometry.to_modes(kappa, out=modes))
        kappa = denoise(data.apply(np.add, kappa, geometry.e_map(residual, out=step), kappa))
    return kappa.copy()


def sparse(
    shear: ShearMap, *, iterations: int = 100, threshold: float = 5, b_mode: bool = True
) -> MassMap:
    """Map by sparse recovery: keep the significant wavelet details, but none of the finest.

    Parameters
    ----------
    shear
        The binned shear and its noise.
    iterations
        The number of steps.
    threshold
        The detection level λ, in units of the noise.
    b_mode
        Make the B map: the same recovery, in a fifth of the steps, of the residual shear.
        Otherwise it is zero.

    Returns
    -------
    MassMap
        The E and B maps. Their means are arbitrary, since shear does not constrain them.
    """
    data = Data(shear)
    check_count("iterations", iterations)
    check_positive("threshold", threshold)
    if shear.noise_spectrum is not None:
        warn("sparse ignores correlated noise, and may take it for mass. Use mcalens or wiener.")
    e = _recover(data, iterations, threshold)
    b = _recover(data.turned(e), -(-iterations // 5), threshold) if b_mode else np.zeros_like(e)
    parameters = {"iterations": iterations, "threshold": threshold, "b_mode": b_mode}
    return mass_map(shear, "sparse", parameters, e=e, b=b)
