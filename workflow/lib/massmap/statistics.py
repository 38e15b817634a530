"""What is measured on a map: peaks, aperture mass, starlet summaries and the B-mode null test."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from massmap.arrays import Array, ratio
from massmap.errors import MassmapError, check_count, check_positive, warn
from massmap.geometry.base import B
from massmap.geometry.plane import Plane
from massmap.maps import MassMap, ShearMap, outline
from massmap.methods.data import mass_map
from massmap.methods.kaiser_squires import inverted
from massmap.power import estimate_spectrum
from massmap.progress import track
from massmap.spectrum import Spectrum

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
    index = np.flatnonzero(geometry.local_maxima(mass.e) & field & (snr >= min_snr))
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
        peaks = np.histogram(detail[mass.mask & geometry.local_maxima(detail)], bins)[0]
        columns = {"low": bins[:-1], "high": bins[1:], "peaks": peaks, "l1_norm": l1_norm}
        tables.append(pd.DataFrame({"scale": scale, **columns}))
    return pd.concat(tables, ignore_index=True)


@dataclass(frozen=True)
class NullTest:
    """`p_value` is the share of simulations with as much B power: at least 1/(n + 1)."""

    p_value: float
    realisations: int


def b_mode_test(
    shear: ShearMap, spectrum: Spectrum | None = None, *, realisations: int = 99, seed: int = 0
) -> NullTest:
    """Test for more B power, in any octave, than noise and the mask's leakage from E explain."""
    check_count("realisations", realisations, least=9)
    geometry, rng = shear.geometry, np.random.default_rng([seed, 4])
    amplitude = np.sqrt((spectrum or estimate_spectrum(shear)).on(geometry))
    whitening = 1 / np.sqrt(shear.variance)

    def octaves(gamma: Array) -> Array:
        modes = geometry.shear_adjoint(geometry.embed(gamma * whitening))
        power, count = geometry.ring_power(modes, B)
        octave = np.log2(np.maximum(np.arange(power.size), 2)).astype(int)
        return np.log(np.bincount(octave, power * count)[1:] + 1e-100)

    bands = [octaves(shear.gamma)]
    for _ in track(range(realisations), "B-mode test"):
        lensing = geometry.crop(geometry.shear(geometry.white_modes(rng) * amplitude))
        bands.append(octaves(lensing + shear.noise(rng)))
    z = ratio(bands - np.mean(bands, axis=0), np.std(bands, axis=0))
    excess = np.sum(np.maximum(z, 0) ** 2, axis=1)
    return NullTest(float(np.mean(excess >= excess[0])), realisations)
