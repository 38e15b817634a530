"""Theory spectra of the convergence: CCL's halofit power, in the Limber approximation.

CCL takes a second to import and a fifth of one for each cosmology. So its power is tabulated once,
and the spectrum of any n(z) is then a weighted sum over that table.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from massmap.core.errors import MassmapError
from massmap.core.messages import Message
from massmap.cosmology.distances import (
    HUBBLE_DISTANCE,
    REDSHIFTS,
    lensing_efficiency,
    tabulated_distance,
    transverse,
    universe,
)
from massmap.cosmology.model import Cosmology
from massmap.support.arrays import Array

MULTIPOLES = np.geomspace(1, 1e6, 181)
"""Where the spectra are tabulated: 30 a decade, between which they are power laws."""
LENS_REDSHIFTS = np.linspace(0.02, np.sqrt(REDSHIFTS[-1]), 200) ** 2
"""Closest together near the observer, where the lenses of the shallowest samples lie."""
_COARSE_SPLINES = {"A_SPLINE_NA_PK": 14, "A_SPLINE_NLOG_PK": 5, "N_K": 40}
_COARSE_SPLINES |= {"A_SPLINE_NA": 60, "A_SPLINE_NLOG": 60, "A_SPLINE_NLOG_SM": 3}
_COARSE_SPLINES |= {"LOGM_SPLINE_MIN": 11, "LOGM_SPLINE_NM": 18}
"""The knots in the scale factor and in each decade of the wavenumber, and those of σ(M), which
begin at 10¹¹ M☉."""
_tables: dict[Cosmology, tuple[Array, Array]] = {}


@contextmanager
def coarse_splines() -> Iterator[None]:
    """Give the CCL models that are made meanwhile coarser splines, which take half the time.

    A lensing spectrum then changes by about 0.1%. A suite of skies has thousands of cosmologies.
    """
    from pyccl import spline_params

    usual = {name: spline_params[name] for name in _COARSE_SPLINES}
    try:
        for name, value in _COARSE_SPLINES.items():
            spline_params[name] = value
        yield
    finally:
        for name, value in usual.items():
            spline_params[name] = value


def ccl_model(cosmology: Cosmology) -> Any:
    """The CCL model of a cosmology. Eisenstein and Hu's transfer function needs no other code.

    Massive neutrinos count as matter. Their free streaming is left out.
    """
    import pyccl

    baryons = max(cosmology.Ob0, 1e-3)
    return pyccl.Cosmology(
        Omega_c=cosmology.matter_density - baryons,
        Omega_b=baryons,
        Omega_k=0 if cosmology.Ode0 is None else float(universe(cosmology).Ok0),
        h=cosmology.h,
        n_s=cosmology.ns,
        sigma8=cosmology.sigma8,
        w0=cosmology.w0,
        wa=cosmology.wa,
        transfer_function="eisenstein_hu",
    )


def limber_table(cosmology: Cosmology) -> tuple[Array, Array]:
    """Each lens redshift's β for each cell of sources, and its share of Cℓ where β = 1."""
    if cosmology not in _tables:
        _tables[cosmology] = tabulated(cosmology)
    return _tables[cosmology]


def save_limber_table(path: Path, cosmology: Cosmology) -> None:
    """Keep the table for other jobs."""
    np.savez(path, *limber_table(cosmology), cosmology=str(cosmology))


def load_limber_table(path: Path, cosmology: Cosmology) -> None:
    """Use a table that another job has kept, if it is of this cosmology."""
    with np.load(path) as stored:
        if str(stored["cosmology"]) == str(cosmology):
            _tables[cosmology] = stored["arr_0"], stored["arr_1"]


def tabulated(cosmology: Cosmology, model: Any = None) -> tuple[Array, Array]:
    """Work out `limber_table` anew, from the cosmology's CCL `model` if that has been made."""
    import pyccl

    z, h = LENS_REDSHIFTS, cosmology.h
    chi = tabulated_distance(z, cosmology)
    try:
        model = model or ccl_model(cosmology)
        power = [
            h**3 * model.nonlin_matter_power(h * (MULTIPOLES + 0.5) / distance, 1 / (1 + redshift))
            for redshift, distance in zip(z, transverse(chi, cosmology), strict=True)
        ]
    except (pyccl.CCLError, ValueError) as error:
        raise MassmapError(
            Message(
                "CCL cannot compute the matter power of {cosmology} ({error}). Check "
                "{--cosmology}.",
                cosmology=cosmology,
                error=str(error).strip(),
            )
        ) from None
    strength = 1.5 * cosmology.matter_density / HUBBLE_DISTANCE**2 * (1 + z)
    shares = (strength**2 * np.gradient(chi))[:, None] * np.array(power)
    return lensing_efficiency(z[:, None], REDSHIFTS, cosmology), shares


def convergence_cl(
    ell: Array, nz: Array, cosmology: Cosmology, other_nz: Array | None = None
) -> Array:
    """Cℓ of the sources with the distribution `nz` on `REDSHIFTS`, or with `other_nz` across."""
    efficiency, shares = limber_table(cosmology)
    first = np.einsum("ls,s->l", efficiency, nz / nz.sum())
    second = (
        first if other_nz is None else np.einsum("ls,s->l", efficiency, other_nz / other_nz.sum())
    )
    cl = np.maximum(np.einsum("l,lm->m", first * second, shares), 1e-300)
    return np.exp(np.interp(np.log(np.maximum(ell, 1)), np.log(MULTIPOLES), np.log(cl)))
