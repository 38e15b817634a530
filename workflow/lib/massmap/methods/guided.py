"""A map that foreground galaxies guide: their prediction, plus a map of the residual shear."""

from dataclasses import replace
from typing import Any

import numpy as np

from massmap.core.errors import MassmapError, warn
from massmap.core.maps import MassMap, ShearMap, within
from massmap.core.messages import Message
from massmap.core.redshifts import distribution, distribution_of
from massmap.core.spectrum import Spectrum
from massmap.core.tracers import ASSUMPTION, Tracers
from massmap.cosmology.distances import REDSHIFTS
from massmap.cosmology.model import Cosmology, cosmology_of
from massmap.methods.fast_mcalens import PADDING, THRESHOLD, fast_mcalens
from massmap.methods.shared.data import GaussianPrior, check_shear
from massmap.methods.shared.light import fitted_light
from massmap.methods.shared.power import estimate_spectrum
from massmap.support.arrays import Array, ratio

USUAL_NZ = distribution(REDSHIFTS, REDSHIFTS**2 * np.exp(-3 * REDSHIFTS))
"""The n(z) that is assumed for sources whose redshifts are not known. Its mean is 1."""
NO_NZ = Message(
    "The sources have no redshifts, so the tracers are weighed for a mean of z = 1. Give {--nz}."
)
_BLEND_SIGMA = 2
"""The σ in pixels over which the map passes into that of the shear alone, beyond the footprint."""
_LEAST_RESIDUAL_POWER = 0.2
"""The prior leaves at least this share of the sky's power for mass without light."""


def check_on_the_sky(shear: ShearMap) -> None:
    """Refuse shear whose pixels have no positions."""
    if not shear.geometry.is_on_the_sky:
        raise MassmapError(
            Message("Tracers need the map's place on the sky. Give {--pixel} and {--centre}.")
        )


def _checked_distribution(shear: ShearMap, tracers: Tracers | None, nz: Any) -> Array:
    check_shear(shear)
    if not isinstance(tracers, Tracers):
        raise MassmapError(
            Message("guided needs tracers. Give them with {--tracers}, or from read_tracers.")
        )
    if tracers.redshift is None:
        raise MassmapError("The tracers have no redshifts, which set how much each one lenses.")
    check_on_the_sky(shear)
    if nz is not None:
        return distribution_of(nz)
    warn(NO_NZ, about="tracer_nz")
    return USUAL_NZ


def _spectrum_left(
    shear: ShearMap, left: ShearMap, footprint: Array, spectrum: Spectrum, estimated: bool
) -> Spectrum:
    """The spectrum, less the share of it that the light explains within the footprint."""
    geometry = shear.geometry
    rings = np.arange(round(float(geometry.rings.max())) + 1)

    def power_within(data: ShearMap) -> Array:
        return estimate_spectrum(within(data, footprint) or data).at(rings, geometry)

    power = spectrum.at(rings, geometry)
    is_known = estimated and footprint[shear.mask].all()
    share = ratio(power_within(left), power if is_known else power_within(shear))
    return Spectrum.from_rings(power * np.clip(share, _LEAST_RESIDUAL_POWER, 1), geometry)


def guided(
    shear: ShearMap,
    tracers: Tracers | None = None,
    spectrum: Spectrum | None = None,
    *,
    nz: Any = None,
    cosmology: Any = None,
    threshold: float = THRESHOLD,
    b_mode: bool = True,
    errors: int = 0,
    seed: int = 0,
) -> MassMap:
    """Map the mass with the help of foreground galaxies. The map assumes that mass follows light.

    The shear sets how far the galaxies count on each scale, so they need no bias. `fast_mcalens`
    maps the residual shear, so a halo without galaxies still shows. Beyond their footprint
    the map is that of the shear alone.

    Parameters
    ----------
    shear
        The binned shear and its noise, with a place on the sky.
    tracers
        The galaxies, from `read_tracers`.
    spectrum
        The power of the whole convergence. By default it is estimated from the data.
    nz
        The sources' distribution as a pair of arrays (z, n), or one redshift. By default a broad
        one with a mean of 1, with a warning.
    cosmology
        An astropy name, parameters such as "Om0=0.27,H0=72", or an astropy or CCL object.
    threshold
        The least level at which a peak of the residual is detected, in units of the noise.
    b_mode
        Make the B map. Otherwise it is zero.
    errors
        The number of noise realisations behind the map's `rms`, which also holds the error of the
        fitted amplitudes; 0 makes none.
    seed
        Seeds the random draws.

    Returns
    -------
    MassMap
        The map, with its `light` and `residual` parts. `diagnostics["amplitude"]` is about 1/bias.
    """
    sources = _checked_distribution(shear, tracers, nz)
    assert tracers is not None
    options = {"threshold": threshold, "b_mode": b_mode, "errors": errors, "seed": seed}
    return guided_map(shear, tracers, spectrum, sources, cosmology_of(cosmology), options)


def guided_map(
    shear: ShearMap,
    tracers: Tracers,
    spectrum: Spectrum | None,
    nz: Array,
    cosmology: Cosmology,
    options: dict[str, Any],
    alone: MassMap | None = None,
) -> MassMap:
    """`options` are `fast_mcalens`'s, and `alone` is its map of this shear, if that is made."""
    geometry, shear, estimated = shear.geometry, shear.padded(PADDING), spectrum is None
    spectrum = spectrum or estimate_spectrum(shear)
    power = GaussianPrior(shear, spectrum).power
    fit = fitted_light(shear, tracers, nz, cosmology, power)

    nearness = geometry.smooth(fit.footprint.astype(geometry.real), _BLEND_SIGMA, "constant")
    share = np.where(fit.footprint, 1, np.clip(2.5 * nearness - 0.05, 0, 1)).astype(geometry.real)
    light = share * fit.kappa
    left = shear.with_gamma(shear.gamma - shear.geometry.shear_of(light))
    prior = _spectrum_left(shear, left, fit.footprint, spectrum, estimated)
    inside = fast_mcalens(left, prior, **options)
    outside = alone or fast_mcalens(shear, spectrum, **options)

    def blended(layer: str) -> Array:
        return share * getattr(inside, layer) + (1 - share) * getattr(outside, layer)

    residual = blended("e")
    diagnostics = {
        "amplitude": fit.overall,
        "amplitude_error": fit.overall_error,
        "amplitudes_from_broad_to_fine": fit.amplitudes[:-2].round(3).tolist(),
    }
    return replace(
        inside,
        e=light + residual,
        b=blended("b"),
        geometry=geometry,
        method="guided",
        parameters={"note": ASSUMPTION, **options},
        diagnostics=inside.diagnostics | diagnostics,
        gaussian=None,
        sparse=None,
        light=light,
        residual=residual,
        rms=np.sqrt(blended("rms") ** 2 + share**2 * fit.variance) if options["errors"] else None,
    )
