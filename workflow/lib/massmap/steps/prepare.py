"""A survey's shear as the request wants it solved."""

from typing import Any

import numpy as np

import massmap
from massmap.cosmology.distances import cross_kernel
from massmap.errors import MassmapError
from massmap.geometry.plane import Plane
from massmap.io.spectra import read_spectrum
from massmap.maps import ShearMap
from massmap.reading.survey import Survey
from massmap.spectrum import Spectrum
from massmap.steps.request import Request
from massmap.support.arrays import Array
from massmap.support.machine import cores


def tuned(request: Request, shear: ShearMap) -> ShearMap:
    """The shear with the request's threads, precision, padding and correlated noise."""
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
    return shear


def spectrum_for(
    request: Request, survey: Survey, shear: ShearMap, nz: list[Array]
) -> Spectrum | None:
    """None has it estimated. One that a tiled survey has settled is scaled to the sources `nz`."""
    if request.spectrum == "agnostic":
        # By name, so that only the jobs that use it depend on its code.
        return massmap.agnostic_spectrum(shear).spectrum
    if request.spectrum not in (None, "estimated"):
        return read_spectrum(str(request.spectrum), shear.geometry)
    if not (settled := survey.record.settled.get("spectrum")):
        return None
    scale = cross_kernel(nz).diagonal().mean() / settled["kernel"] if nz else 1
    return Spectrum.from_cl(settled["ell"], scale * np.array(settled["cl"]))


def prepared(request: Request, survey: Survey) -> tuple[ShearMap, Spectrum | None]:
    shear = tuned(request, survey.shear)
    return shear, spectrum_for(request, survey, shear, survey.nz[:1])
