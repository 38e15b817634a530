"""The family of the paper's appendix B: one iteration, with three switches."""

import math

import numpy as np

from massmap.errors import check_count
from massmap.geometry.base import B, E, Geometry
from massmap.maps import MassMap, ShearMap
from massmap.methods.kaiser_squires import inverted
from massmap.methods.shared.data import Data, GaussianPrior, mass_map
from massmap.spectrum import Spectrum
from massmap.support.arrays import Array
from massmap.support.progress import track


def _fill(geometry: Geometry, field: Array, gaps: Array, level: float) -> Array:
    """Mu + (1 - M)Δu, where Δ drops the coefficients below `level`."""
    coefficients = geometry.inpainting_transform(field)
    coefficients *= np.abs(coefficients) >= level
    np.copyto(field, geometry.inpainting_inverse(coefficients), where=gaps)
    return field


def _iterate(
    method: str,
    data: Data,
    iterations: int,
    *,
    weighted: bool = True,
    inpaint: bool = True,
    prior: GaussianPrior | None = None,
) -> MassMap:
    check_count("iterations", iterations)
    geometry, gaps = data.geometry, data.weight == 0
    weight = data.weight if weighted else (~gaps).astype(geometry.real)
    gain = None if prior is None else prior.gain(data.eta)
    top = float(np.abs(geometry.inpainting_transform(geometry.e_map(inverted(data.shear)))).max())
    inpaint = inpaint and bool(gaps.any())
    modes = geometry.new_modes()
    for step in track(range(iterations), method):
        modes += data.residual(modes, weight)
        if gain is not None:
            modes *= gain
        if inpaint:
            level = top * math.erfc(2.8 * step / iterations)
            e, b = (_fill(geometry, geometry.to_field(modes, part), gaps, level) for part in (E, B))
            geometry.to_modes(e, b, out=modes)
    modes = modes if prior is None else prior.signal(modes)
    e, b = geometry.e_map(modes), geometry.b_map(modes)
    return mass_map(data.shear, method, {"iterations": iterations}, e=e, b=b)


def gks(shear: ShearMap, *, iterations: int = 100) -> MassMap:
    """Generalised Kaiser–Squires: noise-weighted least squares."""
    return _iterate("gks", Data(shear), iterations, inpaint=False)


def fastlens(shear: ShearMap, *, iterations: int = 100) -> MassMap:
    """Kaiser–Squires with the gaps inpainted (Pires et al. 2009)."""
    return _iterate("fastlens", Data(shear), iterations, weighted=False)


def giks(shear: ShearMap, *, iterations: int = 100) -> MassMap:
    """Noise-weighted least squares with the gaps inpainted."""
    return _iterate("giks", Data(shear), iterations)


def inpainted_wiener(
    shear: ShearMap, spectrum: Spectrum | None = None, *, iterations: int = 100
) -> MassMap:
    """The paper's Wiener loop with the gaps inpainted."""
    return _iterate(
        "inpainted_wiener", Data(shear), iterations, prior=GaussianPrior(shear, spectrum)
    )
