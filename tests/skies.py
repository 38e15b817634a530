"""Small skies and surveys with known answers."""

import numpy as np
from astropy import units
from astropy.coordinates import SkyCoord

from massmap import Catalogue, Plane, ShearMap, Sphere, simulate


def distance(a, b):
    """The relative L2 distance of `a` from `b`."""
    return np.linalg.norm(np.ravel(a - b)) / np.linalg.norm(np.ravel(b))


def correlation(a, b):
    return np.corrcoef(np.ravel(a), np.ravel(b))[0, 1]


def arcmin_between(ra, dec, ra0, dec0):
    return SkyCoord(ra, dec, unit="deg").separation(SkyCoord(ra0, dec0, unit="deg")).arcmin


def survey(geometry, seed=0, sigma=None):
    """A simulated truth, and its masked shear with uneven noise."""
    kappa = simulate.convergence(geometry, seed).kappa
    if isinstance(geometry, Sphere):
        # On pixels of degrees a real sky is nearly Gaussian. This one has peaks for the solvers.
        power = simulate.lensing_spectrum().on(geometry)
        kappa = simulate.lognormal(geometry, power, 1.5 * kappa.std(), seed)
        depth = simulate.cap(geometry, seed + 1, 20000)
    else:
        depth = simulate.ragged_depth(geometry, seed + 1, 0.7)
    with np.errstate(divide="ignore"):
        variance = (sigma or 2 * kappa.std()) ** 2 / depth
    return kappa, ShearMap(geometry.shear_of(kappa), variance, geometry).realisation(seed + 2)


def small_field(shape=(9, 12), seed=0, **settings):
    """Random shear under a random mask, small enough to solve densely."""
    rng = np.random.default_rng(seed)
    variance = np.where(rng.random(shape) < 0.3, np.inf, rng.uniform(0.5, 3, shape))
    gamma = rng.normal(size=shape) + 1j * rng.normal(size=shape)
    return ShearMap(gamma, variance, Plane(shape, precision="double", **settings))


def circulant(gain):
    """The dense matrix of a filter on Fourier modes."""
    impulses = np.eye(gain.size).reshape(-1, *gain.shape)
    return np.fft.ifft2(gain * np.fft.fft2(impulses)).reshape(gain.size, -1).T


def dense_lensing(shape):
    ky, kx = np.meshgrid(*map(np.fft.fftfreq, shape), indexing="ij")
    return circulant((kx + 1j * ky) ** 2 / np.maximum(kx**2 + ky**2, 1e-30))


def dense_posterior(shear, power, noise_power=None):
    """The mean and covariance of a real Gaussian κ, by the textbook formula."""
    seen, lensing = shear.mask.ravel(), dense_lensing(shear.mask.shape)
    response = np.vstack([lensing[seen].real, lensing[seen].imag])
    signal, noise = circulant(power).real, np.diag(shear.variance.ravel()[seen])
    if noise_power is not None:
        noise = noise + circulant(noise_power).real[np.ix_(seen, seen)]
    gain = (
        signal
        @ response.T
        @ np.linalg.inv(response @ signal @ response.T + np.kron(np.eye(2), noise))
    )
    data = np.r_[shear.gamma[shear.mask].real, shear.gamma[shear.mask].imag]
    return (gain @ data).reshape(shear.mask.shape), signal - gain @ response @ signal


def gaussian_lens(centre, width, reach, count=60_000, height=0.1, seed=0):
    """Noise-free galaxies out to `reach` arcmin about κ = height·exp(-r²/2·width²).

    Positions and directions come from astropy's spherical trigonometry, not from massmap.
    """
    rng, lens = np.random.default_rng(seed), SkyCoord(*centre, unit="deg")
    radius = reach * np.sqrt(rng.random(count))
    places = lens.directional_offset_by(
        rng.uniform(0, 360, count) * units.deg, radius * units.arcmin
    )
    x = radius**2 / (2 * width**2)
    tangential = height * (-np.expm1(-x) / x - np.exp(-x))
    towards_lens = np.pi / 2 - places.position_angle(lens).rad  # from east, through north
    e = -tangential * np.exp(2j * towards_lens)
    return Catalogue(places.ra.deg, places.dec.deg, e.real, e.imag, convention="east")


def highest(mass):
    """The RA and Dec of a map's highest pixel."""
    return mass.geometry.sky(np.array(mass.e.argmax()))
