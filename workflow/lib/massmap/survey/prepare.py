"""A survey's shear as the request wants it solved."""

from typing import Any

import massmap
from massmap.errors import MassmapError
from massmap.geometry.plane import Plane
from massmap.io.spectra import read_spectrum
from massmap.maps import ShearMap
from massmap.spectrum import Spectrum
from massmap.support.machine import cores
from massmap.survey.request import Request


def prepared(request: Request, shear: ShearMap) -> tuple[ShearMap, Spectrum | None]:
    """The shear with its settings and correlated noise, and the spectrum unless it is estimated."""
    settings: dict[str, Any] = {
        "threads": request.threads or cores(),
        "precision": request.precision,
    }
    if request.pad is not None:
        if not isinstance(shear.geometry, Plane):
            raise MassmapError("The sphere has no edge to pad. Leave out --pad.")
        settings["pad"] = request.pad
    shear = shear.using(**settings)
    if request.noise_spectrum:
        shear.noise_spectrum = read_spectrum(request.noise_spectrum, shear.geometry)
    if request.spectrum in (None, "estimated"):
        return shear, None
    if request.spectrum == "agnostic":
        # By name, so that only the jobs that use it depend on its code.
        return shear, massmap.agnostic_spectrum(shear).spectrum
    return shear, read_spectrum(str(request.spectrum), shear.geometry)
