"""A survey's shear and prior, as the request wants them solved."""

from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np

import massmap
from massmap.core.errors import MassmapError
from massmap.core.maps import ShearMap
from massmap.core.messages import Message
from massmap.core.redshifts import distribution
from massmap.core.spectrum import Spectrum
from massmap.core.tracers import Tracers
from massmap.cosmology.distances import REDSHIFTS, cross_kernel
from massmap.cosmology.theory import MULTIPOLES, convergence_cl
from massmap.geometry.plane import padding_of
from massmap.io.files import files_in
from massmap.io.spectra import read_spectrum
from massmap.methods import takes
from massmap.reading.options import TracerOptions
from massmap.reading.survey import Survey
from massmap.reading.tracers import tracers_of
from massmap.support.arrays import Array
from massmap.support.machine import cores
from massmap.survey.request import Request


def with_solver_settings(request: Request, shear: ShearMap) -> ShearMap:
    """The shear with the request's threads, precision, padding and correlated noise."""
    settings: dict[str, Any] = {
        "threads": request.threads or cores(),
        "precision": request.precision,
    }
    if request.pad is not None:
        settings |= padding_of(shear.geometry, request.pad)
    shear = shear.using(**settings)
    if request.noise_spectrum:
        shear.noise_spectrum = read_spectrum(request.noise_spectrum, shear.geometry)
    return shear


def source_distributions(request: Request, survey: Survey) -> list[Array]:
    """The n(z) of the whole survey and of each bin, on `REDSHIFTS`; none if it is not known."""
    if request.source_redshift:
        one = distribution(min(request.source_redshift, REDSHIFTS[-1]), 1)
        return [one for _ in range(1 + len(survey.bins))]
    return survey.nz


def _theory_spectrum(request: Request, nz: list[Array]) -> Spectrum:
    """The mean of these sources' own spectra."""
    if not nz:
        raise MassmapError(
            Message(
                "{--spectrum theory} needs the sources' redshifts. Give {--nz}, {--redshift} or "
                "{--source-redshift}."
            )
        )
    cl = [convergence_cl(MULTIPOLES, each, request.chosen_cosmology) for each in nz]
    return Spectrum.from_cl(MULTIPOLES, np.mean(cl, axis=0))


def spectrum_for(
    request: Request, survey: Survey, shear: ShearMap, nz: list[Array]
) -> Spectrum | None:
    """The prior for sources with the distributions `nz`. None has it estimated from the data."""
    if request.spectrum == "agnostic":
        # By name, so that only the jobs that use it depend on its code.
        return massmap.agnostic_spectrum(shear).spectrum
    if request.spectrum == "theory":
        one_for_all = request.source_redshift and source_distributions(request, survey)[:1]
        return _theory_spectrum(request, one_for_all or nz)
    if request.spectrum not in (None, "estimated"):
        return read_spectrum(str(request.spectrum), shear.geometry)
    shared = survey.record.settled.spectrum
    if shared is None:
        return None
    scale = (
        cross_kernel(nz, request.chosen_cosmology).diagonal().mean() / shared.kernel if nz else 1
    )
    return Spectrum.from_cl(shared.ell, scale * np.array(shared.cl))


def prepared(request: Request, survey: Survey) -> tuple[ShearMap, Spectrum | None]:
    """The shear to solve, and its prior."""
    shear = with_solver_settings(request, survey.shear)
    return shear, spectrum_for(request, survey, shear, survey.nz[:1])


@lru_cache(1)
def _tracers_of(options: TracerOptions, _stamps: tuple[int, ...]) -> Tracers:
    """Read once for all the bins and folds, and again if a file has changed."""
    return tracers_of(options)


def guidance(request: Request, survey: Survey) -> dict[str, Any]:
    """The tracers and the sources' n(z), for a method that takes them."""
    method, supplied = request.chosen_method, dict[str, Any]()
    if takes(method, "tracers"):
        stamps = tuple(Path(path).stat().st_mtime_ns for path in files_in(request.paths("tracers")))
        options = TracerOptions(**request.given("tracers"))
        supplied["tracers"] = _tracers_of(options, stamps)
    if takes(method, "nz"):
        nz = source_distributions(request, survey)
        supplied["nz"] = (REDSHIFTS, nz[0]) if nz else None
    if method == "guided":
        supplied["cosmology"] = request.cosmology
    return supplied
