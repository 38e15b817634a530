"""The B-mode null test: on the band powers or, in a field too small for them, by simulation."""

import numpy as np

from massmap.core.errors import MassmapError, check_count
from massmap.core.maps import ShearMap
from massmap.core.spectrum import Spectrum
from massmap.geometry.base import B, Geometry
from massmap.geometry.plane import Plane
from massmap.measure.power.b_bands import NullTest
from massmap.measure.power.bands import Bands, Reach
from massmap.measure.power.estimate import b_band_test
from massmap.measure.power.pixels import aliased_share
from massmap.measure.power.sums import Field
from massmap.methods.shared.power import estimate_spectrum
from massmap.support.arrays import Array, ratio
from massmap.support.progress import track

_NOISE_TRIALS = 4
"""The simulations that measure how much of the finest scales' B power is noise."""
_LEAST_NOISE = 0.7
"""The share of a measured variance that is noise at least. Lensing makes the rest."""
_OCTAVES_PENALTY = 0.5
"""What is taken from the highest octave's excess, in σ. The highest of six or so octaves passes 4σ
about as often as one octave passes 3.5σ."""
_SMALLEST_AREA = 1
"""The smallest field that is tested on its bands, in deg². One cluster can rule a smaller field,
whose band powers are then not Gaussian."""
_FEWEST_BANDS = 3
"""The test may leave the level of the noise free, and needs two more bands to see a pattern."""
_NOMINAL_PIXEL = 1.0
"""In arcmin, for a map that does not give its pixel's size."""


def suits_the_test(bands: Bands, area: float, has_correlated_noise: bool) -> bool:
    """Choose the B-mode test for a survey of this area in deg²: these bands, or else simulations.

    Every command makes the choice here. The band powers do not allow for correlated noise.
    """
    return area >= _SMALLEST_AREA and bands.count >= _FEWEST_BANDS and not has_correlated_noise


def _with_a_pixel_size(shear: ShearMap) -> ShearMap:
    unsized = isinstance(shear.geometry, Plane) and shear.geometry.pixel_arcmin is None
    return shear.using(pixel_arcmin=_NOMINAL_PIXEL) if unsized else shear


def _aliased_amplitude(geometry: Geometry) -> Array:
    """On each mode, the B amplitude that averaging over pixels makes, over that of E."""
    ring = np.rint(geometry.rings).astype(int)
    ell = np.maximum(np.arange(ring.max() + 1), 0.5) * geometry.multipole_per_ring
    return np.sqrt(aliased_share(ell, geometry.pixel_size))[ring].astype(geometry.real)


def b_power(
    shear: ShearMap, spectrum: Spectrum | None = None, *, realisations: int = 99, seed: int = 0
) -> Array:
    """The B power in each octave: a row for the data, then one for each simulation.

    The rows of separate fields on grids of one size can be added.
    """
    geometry, rng = shear.geometry.covering(shear.mask), np.random.default_rng([seed, 4])
    amplitude = np.sqrt((spectrum or estimate_spectrum(shear)).on(geometry))
    aliased = amplitude * _aliased_amplitude(_with_a_pixel_size(shear).geometry)
    whitening = 1 / np.sqrt(shear.variance)
    octave = np.log2(np.maximum(np.arange(round(float(geometry.rings.max())) + 1), 2)).astype(int)

    def octaves(gamma: Array) -> Array:
        power, count = geometry.ring_power(
            geometry.shear_adjoint(geometry.embed(gamma * whitening)), B
        )
        return np.bincount(octave, power * count)[1:]

    def signal() -> Array:
        e, b = (geometry.shear(geometry.white_modes(rng) * each) for each in (amplitude, aliased))
        return geometry.crop(e + 1j * b)

    # A variance measured on the galaxies holds their lensing too, which the simulations add again.
    # The finest scales tell how much of it is noise. A stated variance may be off either way.
    bands, noise = [octaves(shear.gamma)], 1.0
    lensing = geometry.variance(amplitude**2 * geometry.response) / 2
    least = max(1 - lensing * np.mean(whitening[shear.mask] ** 2), _LEAST_NOISE)
    most = 2 - least if shear.counts is None else 1
    if shear.noise_spectrum is None:
        trials = [[octaves(signal()), octaves(shear.noise(rng))] for _ in range(_NOISE_TRIALS)]
        leaked, stated = np.mean(trials, axis=0)[:, -2:].sum(axis=1)
        noise = float(np.sqrt(np.clip(ratio(bands[0][-2:].sum() - leaked, stated), least, most)))
    for _ in track(range(realisations), "B-mode test"):
        bands.append(octaves(signal() + noise * shear.noise(rng)))
    return np.array(bands)


def simulated_b_test(power: Array) -> NullTest:
    """Set the B power of the data against that of the simulations, in the rows of `b_power`."""
    roots = np.cbrt(power)  # nearly Gaussian, even with few modes
    z = ratio(roots - roots.mean(axis=0), roots.std(axis=0))
    # A softened max(z, 0), so that rows with no excess do not tie.
    excess = np.sum(np.logaddexp(0, 3 * z) ** 2, axis=1)
    # A strong B mode would widen a scatter that included the data.
    beyond = ratio(roots[0] - roots[1:].mean(axis=0), roots[1:].std(axis=0))
    sigma = max(beyond.max() - _OCTAVES_PENALTY, beyond.sum() / np.sqrt(beyond.size))
    return NullTest(float(np.mean(excess >= excess[0])), len(power) - 1, float(sigma))


def _of_bands(shear: ShearMap) -> NullTest | None:
    """The test on the default bands, if the field suits it."""
    reach = Reach.of(shear.geometry, shear.mask)
    try:
        bands = Bands.within(reach)
    except MassmapError:
        return None
    if not suits_the_test(bands, (reach.size / 60) ** 2, shear.noise_spectrum is not None):
        return None
    return b_band_test(Field([shear], bands).sums(), bands, reach.pixel)


def b_mode_test(
    shear: ShearMap, spectrum: Spectrum | None = None, *, realisations: int = 99, seed: int = 0
) -> NullTest:
    """Test for B power that noise, the mask and the pixels do not explain.

    The test is on the B band powers. A field under 1 deg², or with correlated noise, is set against
    simulations instead, and only those use the last three arguments.

    Parameters
    ----------
    shear
        The binned shear and its noise.
    spectrum
        The power of the convergence. By default it is estimated from the data.
    realisations
        The simulations of noise plus a pure E signal that the data are set against.
    seed
        Seeds the random draws.

    Returns
    -------
    NullTest
        The test's `p_value`.
    """
    check_count("realisations", realisations, least=9)
    test = _of_bands(_with_a_pixel_size(shear))
    return test or simulated_b_test(b_power(shear, spectrum, realisations=realisations, seed=seed))
