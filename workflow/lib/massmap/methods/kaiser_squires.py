"""Direct inversion (Kaiser & Squires 1993)."""

from massmap.core.errors import check_positive
from massmap.core.maps import MassMap, ShearMap
from massmap.geometry.base import in_pixels
from massmap.methods.shared.data import check_shear, mass_map
from massmap.support.arrays import Array, ratio


def inverted(shear: ShearMap, sigma: float = 0, e_only: bool = False) -> Array:
    """The modes of A⁻¹(Mγ), smoothed by a Gaussian of `sigma` pixels. B may be left out."""
    geometry = shear.geometry.covering(shear.mask)
    adjoint = geometry.e_of_shear if e_only else geometry.shear_adjoint
    gain = ratio(geometry.gaussian(sigma) if sigma else 1, geometry.response)
    modes = adjoint(geometry.embed(shear.gamma))
    return geometry.multiply(modes, gain, modes)


def _checked_smoothing(shear: ShearMap, smoothing: float) -> float:
    pixels = in_pixels("smoothing", smoothing, shear.geometry)
    check_positive("smoothing", pixels, or_zero=True)
    return pixels


def e_modes(shear: ShearMap, *, smoothing: float = 0) -> Array:
    """The modes of the E map of `kaiser_squires`, for a caller that needs no map of pixels."""
    return inverted(shear, _checked_smoothing(shear, smoothing), e_only=True)


def kaiser_squires(shear: ShearMap, *, smoothing: float = 0) -> MassMap:
    """Invert the shear directly, taking it as zero where there are no data. No noise is removed.

    Parameters
    ----------
    shear
        The binned shear and its noise.
    smoothing
        The σ of a Gaussian, in pixels or as an angle.

    Returns
    -------
    MassMap
        The E and B maps.
    """
    check_shear(shear)
    smoothing = _checked_smoothing(shear, smoothing)
    modes = inverted(shear, smoothing)
    e, b = shear.geometry.e_map(modes), shear.geometry.b_map(modes)
    return mass_map(shear, "kaiser_squires", {"smoothing": smoothing}, e=e, b=b)
