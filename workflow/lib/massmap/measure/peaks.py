"""A map's peaks, its starlet statistics and its aperture mass."""

import math
from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd
from ducc0 import healpix

from massmap.core.errors import MassmapError, check_positive
from massmap.core.maps import MassMap, ShearMap
from massmap.core.masks import LONE_PIXELS, fill_mask
from massmap.core.messages import Message
from massmap.core.partial_maps import WHOLE_NSIDE, is_partial, stored_pixels
from massmap.geometry.base import Geometry
from massmap.geometry.plane import Plane
from massmap.geometry.projection import offsets
from massmap.geometry.sphere import Sphere
from massmap.measure.statistics.scale import histogram
from massmap.methods.kaiser_squires import inverted
from massmap.methods.shared.data import mass_map
from massmap.methods.shared.scatter import check_realisations, scatter
from massmap.support.arrays import Array, ratio, spread
from massmap.support.units import in_unit

Scale = tuple[Array, Array]
"""One scale's coefficients, and those of them that are peaks."""
_USUAL_BINS = 20
_SCALES = 4
"""A patch gives this many scales, which is as many as the sphere's starlet has."""
_MARGIN = 75
"""In pixels, around a patch. The fourth scale reaches 46, and a plane of 150 has four scales."""
_PATCH, _LEAST_NSIDE = 256, 8
"""A patch is a HEALPix pixel with this many of the map's a side, and at most 7° wide."""
_LINEAR = ("kaiser_squires", "wiener", "gks", "aperture_mass")
"""The methods whose B map has the noise of their E map. A sparse method thresholds the two apart,
so its B map says nothing of the noise on a peak."""


def _of_one_map(kappa: Array, geometry: Geometry, mask: Array) -> list[Scale]:
    details = map(geometry.crop, geometry.starlet.decompose(geometry.embed(kappa))[:-1])
    return [(each[mask], each.flat[geometry.peaks_among(each, mask)]) for each in details]


def _patches(mass: MassMap, sphere: Sphere) -> Iterator[tuple[Array, Plane, Array]]:
    """For each patch: κ on a tangent plane, that plane, and the observed pixels that it owns."""
    fine = healpix.Healpix_Base(sphere.nside, "RING")
    coarse = healpix.Healpix_Base(max(sphere.nside // _PATCH, _LEAST_NSIDE), "NEST")
    members = (sphere.nside // coarse.nside()) ** 2
    observed = np.flatnonzero(mass.mask)
    parts = np.array_split(observed, 1 + observed.size // 2**20)
    kappa_at = sphere.interpolator(mass.e)
    for patch in np.unique(
        np.concatenate([np.unique(fine.ring2nest(p) // members) for p in parts])
    ):
        colatitude, ra = np.degrees(coarse.pix2ang(np.array([patch])))[0]
        own = fine.nest2ring(np.arange(patch * members, (patch + 1) * members))
        offset = offsets(*sphere.sky(own), (ra, 90 - colatitude))[0] / sphere.pixel_size
        ny, nx = (2 * (math.ceil(np.abs(v).max()) + _MARGIN) for v in (offset.imag, offset.real))
        plane = Plane((ny, nx), sphere.pixel_size, (ra, 90 - colatitude))
        places = plane.sky(np.arange(ny * nx))
        pixel = sphere.pixel_at(*places)
        mask = mass.mask[pixel] & (fine.ring2nest(pixel) // members == patch)
        yield kappa_at(*places).astype(plane.real).reshape(ny, nx), plane, mask.reshape(ny, nx)


def starlet_coefficients(mass: MassMap) -> Iterator[Scale]:
    """Yield each scale, the finest first."""
    sphere = mass.geometry
    if not (isinstance(sphere, Sphere) and sphere.partial and sphere.nside >= WHOLE_NSIDE):
        yield from _of_one_map(mass.e, mass.geometry, mass.mask)
        return
    patches = [_of_one_map(*patch)[:_SCALES] for patch in _patches(mass, sphere)]
    for scale in zip(*patches, strict=True):
        values, peaks = map(np.concatenate, zip(*scale, strict=True))
        yield values, peaks


def has_noise_level(mass: MassMap) -> bool:
    """Whether a map holds a measure of its own noise."""
    if mass.rms is not None or mass.std is not None:
        return True
    return mass.method in _LINEAR and bool(mass.b[mass.mask].any())


def _noise_at(mass: MassMap, index: Array) -> Array:
    """At some pixels: the RMS map, the posterior's scatter or else a linear B map's scatter."""
    if not has_noise_level(mass):
        raise MassmapError(
            Message(
                "This map (by {method}) has no RMS map, so its noise is not known. Make it again "
                "with {--errors 100}, or give the noise level of κ with {--noise}.",
                method=mass.method,
            )
        )
    for layer in (mass.rms, mass.std):
        if layer is not None:
            return layer.flat[index]
    return np.full(index.shape, mass.b[mass.mask].std(), mass.e.dtype)


def signal_to_noise(mass: MassMap, index: Array, noise: float | None = None) -> Array:
    """κ over its noise at some pixels, counted from the field's median: shear fixes no zero."""
    height = mass.e.flat[index] - np.median(mass.e[mass.mask])
    return ratio(height, _noise_at(mass, index) if noise is None else np.full_like(height, noise))


def local_extrema(mass: MassMap, minima: bool = False) -> Array:
    """The pixels of a map's local maxima, the highest first, or of its minima, the lowest first."""
    # A peak may fall on an empty pixel amid observed ones.
    if is_partial(mass):
        field = spread(np.array(True), stored_pixels(mass), mass.e.size)
    else:
        field = fill_mask(mass.geometry, mass.mask, LONE_PIXELS)
    signed = mass.e
    if minima and is_partial(mass):
        signed = spread(-mass.e[field], np.flatnonzero(field), mass.e.size)
    elif minima:
        signed = -mass.e
    index = mass.geometry.peaks_among(signed, field)
    return index[np.argsort(-signed.flat[index], kind="stable")]


def table_of_pixels(mass: MassMap, index: Array) -> pd.DataFrame:
    """A row for each of some pixels, with its place and its κ."""
    geometry = mass.geometry
    if isinstance(geometry, Plane) and geometry.centre is None:
        place = {"x": index % geometry.shape[1], "y": index // geometry.shape[1]}
    else:
        place = dict(zip(("ra", "dec"), geometry.sky(index), strict=True))
    return pd.DataFrame(place | {"kappa": mass.e.flat[index]})


def find_peaks(
    mass: MassMap, min_snr: float = 3, noise: float | None = None, minima: bool = False
) -> pd.DataFrame:
    """List the local maxima of a map. Most are noise: `find_clusters` gives the list to trust.

    Parameters
    ----------
    mass
        A convergence map.
    min_snr
        The lowest signal-to-noise to list.
    noise
        The scatter of κ that noise causes. By default the map's RMS layer gives it. The map of a
        linear method may do without one, and its B map is then taken as even noise.
    minima
        List the local minima below -`min_snr` instead, the lowest first: the voids.

    Returns
    -------
    pandas.DataFrame
        A row a peak, the highest κ first: `ra` and `dec` in degrees, `kappa` and `snr`. A map with
        no place on the sky has `x` and `y` in pixels.
    """
    if noise is not None:
        check_positive("The noise", noise)
    index = local_extrema(mass, minima)
    snr = signal_to_noise(mass, index, noise)
    listed = (-snr if minima else snr) >= min_snr
    return table_of_pixels(mass, index[listed]).assign(snr=snr[listed])


def aperture_mass(shear: ShearMap, radius: float, *, errors: int = 100, seed: int = 0) -> MassMap:
    """Map the aperture mass, for the filter of Crittenden et al. 2002.

    The filter is U = (1 - x²/2)·exp(-x²/2)/(2πθ²), with x = r/θ.

    Parameters
    ----------
    shear
        The binned shear and its noise.
    radius
        θ, in arcmin or as a quantity.
    errors
        The number of noise realisations behind the map's `rms`; 0 makes none.
    seed
        Seeds them.

    Returns
    -------
    MassMap
        M_ap as `e`, and its cross part as `b`, with its `rms` and `signed_snr`.
    """
    radius = in_unit("radius", radius, "arcmin")
    check_positive("The aperture's radius", radius)
    check_realisations(errors)
    geometry = shear.geometry
    sigma = radius / geometry.pixel_size
    gain = (sigma * geometry.radians_per_ring * geometry.rings) ** 2 / 2

    def of_noise(rng: np.random.Generator) -> Array:
        return geometry.e_map(inverted(shear.with_gamma(shear.noise(rng)), sigma) * gain)

    modes = inverted(shear, sigma) * gain
    e, b, rms = geometry.e_map(modes), geometry.b_map(modes), scatter(of_noise, errors, seed)
    if rms is not None:  # the noise changes no faster than the filter is wide
        rms = np.sqrt(np.maximum(geometry.smooth(rms**2, sigma / 2), 0))
    return mass_map(shear, "aperture_mass", {"radius": radius}, e=e, b=b, rms=rms)


def starlet_statistics(mass: MassMap, edges: Sequence[float] | None = None) -> pd.DataFrame:
    """Count the peaks and sum the ℓ1 norm on each starlet scale of a map, in bins of κ.

    Parameters
    ----------
    mass
        A convergence map.
    edges
        The bins' edges. By default there are 20 across each scale's range, which does not allow two
        maps to be compared.

    Returns
    -------
    pandas.DataFrame
        A row for each scale and bin: `scale`, `low`, `high`, `peaks` and `l1_norm`.
    """
    tables = []
    for scale, (values, heights) in enumerate(starlet_coefficients(mass)):
        values = values.astype(float)
        bins = np.histogram_bin_edges(values, _USUAL_BINS if edges is None else edges)
        # The last bin holds its upper edge, and the two open bins beyond the edges are dropped.
        open_ended = np.r_[-np.inf, bins[:-1], np.nextafter(bins[-1], np.inf), np.inf]
        l1_norm = histogram(values, open_ended, np.abs(values))[1:-1]
        peaks = histogram(heights.astype(float), open_ended)[1:-1]
        columns = {"low": bins[:-1], "high": bins[1:], "peaks": peaks, "l1_norm": l1_norm}
        tables.append(pd.DataFrame({"scale": scale, **columns}))
    return pd.concat(tables, ignore_index=True)
