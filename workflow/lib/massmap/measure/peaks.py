"""What is measured on a map: peaks, aperture mass and starlet summaries."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from massmap.errors import MassmapError, check_positive, warn
from massmap.geometry.plane import Plane
from massmap.maps import MassMap, ShearMap, outline
from massmap.methods.kaiser_squires import inverted
from massmap.methods.shared.data import mass_map
from massmap.support.arrays import Array, ratio

_LINEAR = ("kaiser_squires", "wiener", "gks", "aperture_mass")


def noise_level(mass: MassMap) -> Array:
    """Each pixel's noise: the RMS map, the posterior's scatter or else the B map's scatter."""
    for layer in (mass.rms, mass.std):
        if layer is not None:
            return layer
    if not mass.b[mass.mask].any():
        raise MassmapError(
            f"This {mass.method} map has neither an RMS map nor a B map to measure noise on. "
            "Make it again with --errors N."
        )
    if mass.method not in _LINEAR:
        warn(
            f"This {mass.method} map has no RMS map, so signal-to-noise is taken against the B "
            "map's scatter, which overstates it on peaks. Make the map with --errors 100."
        )
    return np.full_like(mass.e, mass.b[mass.mask].std())


def signal_to_noise(mass: MassMap) -> Array:
    """κ over `noise_level`, counted from the field's median: shear does not fix the zero."""
    return ratio(mass.e - np.median(mass.e[mass.mask]), noise_level(mass))


def find_peaks(mass: MassMap, min_snr: float = 3) -> pd.DataFrame:
    """The local maxima of the E map within the field, the highest κ first.

    Columns: `ra`, `dec` in degrees (or `x`, `y` in pixels, for a map with no place on the sky),
    `kappa` and `snr`.
    """
    geometry, snr = mass.geometry, signal_to_noise(mass)
    # A peak may fall on an empty pixel amid observed ones.
    field = outline(geometry, mass.mask)
    index = geometry.peaks_among(mass.e, field & (snr >= min_snr))
    index = index[np.argsort(-mass.e.flat[index], kind="stable")]
    if isinstance(geometry, Plane) and geometry.centre is None:
        place = {"x": index % geometry.shape[1], "y": index // geometry.shape[1]}
    else:
        place = dict(zip(("ra", "dec"), geometry.sky(index), strict=True))
    return pd.DataFrame(place | {"kappa": mass.e.flat[index], "snr": snr.flat[index]})


def aperture_mass(shear: ShearMap, radius: float) -> MassMap:
    """M_ap and its cross part, for the filter U = (1 - x²/2)·exp(-x²/2)/(2πθ²), with x = r/θ.

    `radius` is θ, in arcmin (Crittenden et al. 2002).
    """
    check_positive("The aperture's radius", radius)
    geometry = shear.geometry
    sigma = radius / geometry.pixel_size
    modes = inverted(shear, sigma) * (sigma * geometry.radians_per_ring * geometry.rings) ** 2 / 2
    e, b = geometry.e_map(modes), geometry.b_map(modes)
    return mass_map(shear, "aperture_mass", {"radius": radius}, e=e, b=b)


def starlet_statistics(mass: MassMap, edges: Sequence[float] | None = None) -> pd.DataFrame:
    """Peak counts and ℓ1 norms of each starlet scale of the E map, in bins of κ.

    The default bins are 20 across each scale's range; give `edges` to compare maps.
    Columns: `scale`, `low`, `high`, `peaks`, `l1_norm`.
    """
    geometry, tables = mass.geometry, []
    for scale, padded in enumerate(geometry.starlet.decompose(geometry.embed(mass.e))[:-1]):
        detail = geometry.crop(padded).astype(float)
        values = detail[mass.mask]
        l1_norm, bins = np.histogram(values, 20 if edges is None else edges, weights=np.abs(values))
        peaks = np.histogram(detail[geometry.local_maxima(detail, mass.mask)], bins)[0]
        columns = {"low": bins[:-1], "high": bins[1:], "peaks": peaks, "l1_norm": l1_norm}
        tables.append(pd.DataFrame({"scale": scale, **columns}))
    return pd.concat(tables, ignore_index=True)
