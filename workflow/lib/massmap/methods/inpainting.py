"""The family of the paper's appendix B: one iteration with a few switches, and KS+."""

import math

import numpy as np

from massmap.core.errors import check_choice, check_count
from massmap.core.maps import MassMap, ShearMap
from massmap.core.spectrum import Spectrum
from massmap.geometry.base import B, E, Geometry
from massmap.methods.kaiser_squires import inverted
from massmap.methods.shared.data import Data, GaussianPrior, mass_map
from massmap.methods.wiener import PureFilter
from massmap.support.arrays import Array, ratio
from massmap.support.progress import track


def _fill(geometry: Geometry, field: Array, gaps: Array, level: float) -> Array:
    """Mu + (1 - M)Δu, where Δ drops the coefficients below `level`."""
    coefficients = geometry.inpainting_transform(field)
    coefficients *= np.abs(coefficients) >= level
    np.copyto(field, geometry.inpainting_inverse(coefficients), where=gaps)
    return field


def _match_scales(geometry: Geometry, field: Array, gaps: Array) -> Array:
    """Give the gaps the scatter that each starlet scale has outside them."""
    planes = geometry.starlet.decompose(field)
    for detail in planes[:-1]:
        if (inside := detail[gaps].std()) > 0:
            detail[gaps] *= detail[~gaps].std() / inside
    return geometry.starlet.compose(planes)


def _levels(geometry: Geometry, field: Array, iterations: int) -> list[float]:
    """Thresholds that fall from the field's largest coefficient."""
    check_count("iterations", iterations)
    top = float(np.abs(geometry.inpainting_transform(field)).max())
    return [top * math.erfc(2.8 * step / iterations) for step in range(iterations)]


def _iterate(
    method: str,
    data: Data,
    iterations: int,
    *,
    weighted: bool = True,
    inpaint: bool = True,
    prior: GaussianPrior | None = None,
) -> MassMap:
    geometry, gaps = data.geometry, data.weight == 0
    weight = data.weight if weighted else (~gaps).astype(geometry.real)
    gain = None if prior is None else prior.gain(data.eta)
    levels = _levels(geometry, geometry.e_map(inverted(data.shear)), iterations)
    inpaint = inpaint and bool(gaps.any())
    modes, residual = geometry.new_modes(), data.residual(weight)
    for level in track(levels, method):
        modes += residual(modes)
        if gain is not None:
            modes *= gain
        if inpaint:
            e, b = (_fill(geometry, geometry.to_field(modes, part), gaps, level) for part in (E, B))
            geometry.to_modes(e, b, out=modes)
    modes = modes if prior is None else prior.signal(modes)
    e, b = geometry.e_map(modes), geometry.b_map(modes)
    return mass_map(data.shear, method, {"iterations": iterations}, e=e, b=b)


def gks(shear: ShearMap, *, iterations: int = 100) -> MassMap:
    """Map by generalised Kaiser–Squires: least squares, weighted by the noise.

    Parameters
    ----------
    shear
        The binned shear and its noise.
    iterations
        The number of steps.

    Returns
    -------
    MassMap
        The E and B maps.
    """
    return _iterate("gks", Data(shear), iterations, inpaint=False)


def fastlens(shear: ShearMap, *, iterations: int = 100) -> MassMap:
    """Map by Kaiser–Squires with the gaps inpainted (Pires et al. 2009).

    Parameters
    ----------
    shear
        The binned shear and its noise.
    iterations
        The number of steps.

    Returns
    -------
    MassMap
        The E and B maps.
    """
    return _iterate("fastlens", Data(shear), iterations, weighted=False)


def giks(shear: ShearMap, *, iterations: int = 100) -> MassMap:
    """Map by least squares, weighted by the noise, with the gaps inpainted.

    Parameters
    ----------
    shear
        The binned shear and its noise.
    iterations
        The number of steps.

    Returns
    -------
    MassMap
        The E and B maps.
    """
    return _iterate("giks", Data(shear), iterations)


def ks_plus(shear: ShearMap, *, iterations: int = 100) -> MassMap:
    """KS+ (Pires et al. 2020): Kaiser–Squires on shear whose gaps have been filled.

    The filling is the shear of the whole E map, thresholded, with the gaps' power matched to the
    field's on each starlet scale.

    Parameters
    ----------
    shear
        The binned shear and its noise.
    iterations
        The number of steps.

    Returns
    -------
    MassMap
        The E and B maps.
    """
    data = Data(shear)
    geometry, gaps = shear.geometry, data.weight == 0
    modes, everywhere = inverted(shear), np.ones_like(gaps)
    levels = _levels(geometry, geometry.e_map(modes), iterations)
    for level in track(levels if gaps.any() else (), "ks_plus"):
        e = _match_scales(geometry, _fill(geometry, geometry.e_map(modes), everywhere, level), gaps)
        filled = np.where(gaps, geometry.shear(geometry.to_modes(e)), data.gamma)
        modes = ratio(geometry.shear_adjoint(filled), geometry.response)
    e, b = geometry.e_map(modes), geometry.b_map(modes)
    return mass_map(shear, "ks_plus", {"iterations": iterations}, e=e, b=b)


def inpainted_wiener(
    shear: ShearMap,
    spectrum: Spectrum | None = None,
    *,
    iterations: int = 100,
    fill: str = "during",
) -> MassMap:
    """Map by the Wiener filter, with the gaps inpainted.

    Parameters
    ----------
    shear
        The binned shear and its noise.
    spectrum
        The power of the convergence. By default it is estimated from the data.
    iterations
        The number of steps.
    fill
        "during" is the paper's loop, whose filter damps the gaps at every step. "after" fills the
        gaps of the converged map, and gives them the variance of the field.

    Returns
    -------
    MassMap
        The E and B maps.
    """
    check_choice("fill", fill, ["during", "after"])
    data, prior = Data(shear), GaussianPrior(shear, spectrum)
    if fill == "during":
        return _iterate("inpainted_wiener", data, iterations, prior=prior)
    geometry, gaps = data.geometry, data.weight == 0
    pure = PureFilter(data, prior)
    e, diagnostics = pure.field(data)
    b = pure.field(data.turned(e), 1e-3)[0]
    for field in (e, b):
        field[gaps] = 0
        for level in track(_levels(geometry, field, iterations), "inpainting"):
            _fill(geometry, field, gaps, level)
    parameters = {"iterations": iterations, "fill": fill}
    return mass_map(shear, "inpainted_wiener", parameters, diagnostics, e=e, b=b)
