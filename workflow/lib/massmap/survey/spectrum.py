"""The spectrum that all the tiles take as their prior."""

import numpy as np

from massmap.core.record import SharedSpectrum
from massmap.cosmology.distances import cross_kernel
from massmap.cosmology.model import Cosmology
from massmap.geometry.plane import Plane
from massmap.methods.shared.power import Bands, fitted_power
from massmap.reading.survey import Survey

_SPECTRUM_POINTS = 60


def shared_spectrum(
    bands: list[Bands], plane: Plane, survey: Survey, cosmology: Cosmology
) -> SharedSpectrum:
    """Fit one spectrum to the tiles, over the multipoles of a tile and of the coarse sphere."""
    highest = max(plane.rings.max() * plane.multipole_per_ring, survey.shear.geometry.last_ring)
    ell = np.geomspace(1, highest * 1.01, _SPECTRUM_POINTS)
    cl = fitted_power(bands, plane, ell / plane.multipole_per_ring) * plane.pixel_area
    kernel = float(cross_kernel(survey.nz[:1], cosmology)[0, 0]) if survey.nz else 1
    return SharedSpectrum(ell.tolist(), cl.tolist(), kernel)
