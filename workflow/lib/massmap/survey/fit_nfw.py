"""`massmap.fit_nfw` and `enclosed_mass`: the mass of one cluster, from a catalogue in memory."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from massmap.checks.evidence import Fits
from massmap.checks.table import run_checks
from massmap.clusters import results
from massmap.clusters.enclosed import LEAST_ROOM, enclosed_masses, widest_gap
from massmap.clusters.known import KnownCluster
from massmap.clusters.masses import Lens, fit_masses
from massmap.clusters.nfw_fit import NFWFit
from massmap.clusters.sources import Sources
from massmap.clusters.survey_sources import sources_around
from massmap.core.catalogue import Catalogue
from massmap.core.errors import MassmapError, announce, check_positive, warn
from massmap.core.messages import Message
from massmap.core.redshifts import distribution
from massmap.support.units import Position, in_unit, position
from massmap.survey.request import Request


def _sources(catalogue: Catalogue, nz: Any, request: Request) -> Sources:
    sources = Sources(catalogue, cosmology=request.chosen_cosmology, radii=request.radii)
    if nz is not None:
        if request.source_redshift or not hasattr(nz, "__len__") or len(nz) != 2:
            raise MassmapError("Give nz as a pair of arrays, (z, n), or give source_redshift.")
        return replace(sources, nz=distribution(*nz)[None], kind=np.zeros(len(catalogue), int))
    if request.source_redshift:
        redshift = np.full(len(catalogue), request.source_redshift)
        return replace(sources, galaxies=replace(catalogue, redshift=redshift))
    if catalogue.redshift is None or not np.any(catalogue.redshift >= 0):
        raise MassmapError(
            "A mass needs the sources' redshifts. Give the catalogue a redshift column, or give "
            "nz=(z, n) or source_redshift."
        )
    return sources


def _cluster_and_sources(
    catalogue: Catalogue, centre: Position, nz: Any, request: Request
) -> tuple[KnownCluster, Sources]:
    if not isinstance(catalogue, Catalogue):
        raise MassmapError(
            f"A mass takes a Catalogue, not a {type(catalogue).__name__}. Make one with "
            "read_catalogue or Catalogue.from_table."
        )
    if request.lens_redshift is None:
        raise MassmapError("A mass needs the cluster's redshift. find_clusters can measure one.")
    known = KnownCluster(0, "", position("The centre", centre), request.lens_redshift)
    everywhere = _sources(catalogue.screened(), nz, request)
    sources = sources_around(everywhere, known.place, request.lens_redshift)
    if (reason := results.why_no_mass(known, sources)) or sources is None:
        raise MassmapError(f"The cluster has no mass: {reason}. Check its position and redshift.")
    return known, sources


def fit_nfw(
    catalogue: Catalogue,
    centre: Position,
    redshift: float,
    *,
    cosmology: Any = None,
    concentration: float | str | None = None,
    structure: bool = True,
    nz: Any = None,
    source_redshift: float | None = None,
    radii: Any = None,
) -> NFWFit:
    """Fit one NFW halo to the reduced shear around a cluster.

    It is the fit of `massmap clusters`, without that command's search for neighbours.

    Parameters
    ----------
    catalogue
        The galaxies. Those with a negative redshift are left out.
    centre
        The cluster's RA and Dec in degrees, or a `SkyCoord`.
    redshift
        The cluster's redshift.
    cosmology
        An astropy name, parameters such as "Om0=0.27,H0=72", or an astropy or CCL object. By
        default flat ΛCDM with Ωm = 0.3 and H₀ = 70.
    concentration
        By default it is fitted, and the errors include the scatter of real haloes' shapes. A value
        holds it there, and "duffy" has it follow the mass as in Duffy et al. 2008. The errors are
        then those of a round halo with just that concentration.
    structure
        Whether the errors include projected structure, beside the shape noise.
    nz
        The sources' distribution as a pair of arrays (z, n), in place of their own redshifts.
    source_redshift
        One redshift for all the sources, likewise.
    radii
        The inner and outer radius of the fit, in proper Mpc or as quantities. By default
        0.15 and 3.

    Returns
    -------
    NFWFit
        The masses, their errors and the shear profile.
    """
    request = Request(
        lens_redshift=redshift,
        cosmology=cosmology,
        concentration=concentration,
        structure=structure,
        source_redshift=source_redshift,
        fit_radii=radii,
    )
    known, sources = _cluster_and_sources(catalogue, centre, nz, request)
    (cluster,) = results.of_known([known], [], [], sources, request.mass_model)
    cluster.label = "the cluster"
    announce(*run_checks(Fits([cluster])))
    if hole := results.hole_note(known.place, sources):
        warn(
            Message("The cluster's mass rests on its outskirts, since {hole}.", hole=hole),
            about="hole",
        )

    columns = cluster.columns
    shares = {name[len("share_") :]: v for name, v in columns.items() if name.startswith("share_")}
    return NFWFit(
        **{name: value for name, value in columns.items() if name in NFWFit.__annotations__},
        profile=pd.DataFrame(cluster.profile),
        shares=shares,
        cosmology=str(request.chosen_cosmology),
    )


def enclosed_mass(
    catalogue: Catalogue,
    centre: Position,
    redshift: float,
    radii: Any,
    *,
    cosmology: Any = None,
    structure: bool = True,
    nz: Any = None,
    source_redshift: float | None = None,
    fit_radii: Any = None,
) -> pd.DataFrame:
    """Measure the projected mass within each radius, by aperture densitometry.

    It is the ζ_c of Clowe et al. 2000, corrected for the reduced shear. An NFW fit gives only the
    convergence of the outermost annulus, so the result hardly rests on the halo's profile.

    Parameters
    ----------
    catalogue
        The galaxies. Those with a negative redshift are left out.
    centre
        The cluster's RA and Dec in degrees, or a `SkyCoord`.
    redshift
        The cluster's redshift.
    radii
        In proper Mpc, or as quantities. The galaxies must reach 1.5 times as far.
    cosmology
        An astropy name, parameters such as "Om0=0.27,H0=72", or an astropy or CCL object.
    structure
        Whether the intervals include projected structure, beside the shape noise.
    nz
        The sources' distribution as a pair of arrays (z, n), in place of their own redshifts.
    source_redshift
        One redshift for all the sources, likewise.
    fit_radii
        The inner and outer radii of the NFW fit, in proper Mpc. The annulus lies at the outer one,
        by default 3 Mpc.

    Returns
    -------
    pandas.DataFrame
        A row for each `radius` in Mpc: the `mass` in M☉, and its 68% interval from `mass_low` to
        `mass_high`.
    """
    request = Request(
        lens_redshift=redshift,
        cosmology=cosmology,
        structure=structure,
        source_redshift=source_redshift,
        fit_radii=fit_radii,
    )
    listed = radii if np.iterable(radii) else [radii]
    radii = [in_unit("radii", radius, "Mpc") for radius in listed]
    for radius in radii:
        check_positive("Each radius", radius)
    known, sources = _cluster_and_sources(catalogue, centre, nz, request)
    lens = Lens(known.place, redshift)
    mass = fit_masses([lens], sources, replace(request.mass_model, structure=False))[0]
    if max(radii, default=0) > mass.reach / LEAST_ROOM:
        raise MassmapError(
            f"The fitted galaxies reach {mass.reach:.2g} Mpc, which allows radii up to "
            f"{mass.reach / LEAST_ROOM:.2g} Mpc. Give smaller radii, or wider fit_radii."
        )
    if hole := results.hole_note(known.place, sources):
        warn(
            Message("The NFW fit stands in where there are no galaxies: {hole}.", hole=hole),
            about="hole",
        )
    for radius in radii:
        if gap := widest_gap(lens, mass, sources, radius):
            warn(
                Message(
                    "There are no galaxies from {gap:.2g} to {other_gap:.2g} Mpc, so the shear "
                    "there is interpolated. The masses then rest on the NFW profile more than "
                    "usual.",
                    gap=gap[0],
                    other_gap=gap[1],
                ),
                about="hole",
            )
            break
    intervals = enclosed_masses(lens, mass, sources, radii, structure)
    table = pd.DataFrame(intervals, columns=["mass", "mass_low", "mass_high"])
    table.insert(0, "radius", np.array(radii, float))
    return table
