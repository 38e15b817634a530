"""Mock surveys with large-scale structure, from CCL's spectra and NumPy's transforms."""

from functools import cache

import numpy as np
from scipy import fft
from scipy.ndimage import map_coordinates

from helpers import lenses
from massmap.cosmology.distances import lensing_efficiency
from massmap.cosmology.haloes import Distance, nfw, reduced
from massmap.support.arrays import ARCMIN, Array

ELL = np.geomspace(2, 2e5, 120)
NZ_GRID = np.arange(0.005, 4, 0.01)
NZ = NZ_GRID**2 * np.exp(-((NZ_GRID / 0.65) ** 1.5))
"""The distribution that `lenses.redshifts` draws from."""
Lensing = tuple[Array, Array]


@cache
def theory_cl(lens_redshift: float = 0) -> Array:
    """CCL's own convergence spectrum at `ELL`, for sources with `NZ`.

    Given a lens, they count as in its fit, by β. One sky then stands for those of all redshifts.
    """
    import pyccl

    cosmology = pyccl.Cosmology(
        Omega_c=0.255, Omega_b=0.045, h=0.7, n_s=0.96, sigma8=0.8, transfer_function="eisenstein_hu"
    )
    tracer = pyccl.WeakLensingTracer(
        cosmology, dndz=(NZ_GRID, NZ * lensing_efficiency(lens_redshift, NZ_GRID))
    )
    return pyccl.angular_cl(cosmology, tracer, tracer, ELL)


def sampled(modes: Array, side: float, offset: Array) -> Lensing:
    """κ and γ at offsets in arcmin, from the modes of a periodic sky of this side."""
    k = np.fft.fftfreq(len(modes)).astype("f4")
    k = k + 1j * k[:, None]
    gamma = fft.ifft2(modes * k**2 / np.maximum(np.abs(k) ** 2, 1e-30))
    place = np.array([offset.imag, offset.real]) / side * len(modes)
    kappa, first, second = (
        map_coordinates(field, place, order=1, mode="grid-wrap")
        for field in (fft.ifft2(modes).real, gamma.real, gamma.imag)
    )
    return kappa, first + 1j * second


def gaussian_sky(
    rng: np.random.Generator,
    offset: Array,
    side: float,
    pixels: int = 768,
    lens_redshift: float = 0,
) -> Lensing:
    """κ and γ at offsets in arcmin, from a Gaussian sky of this side with `theory_cl`."""
    pixel = side / pixels * ARCMIN
    k = 2 * np.pi * np.fft.fftfreq(pixels, pixel)
    power = np.interp(np.hypot(k, k[:, None]), ELL, theory_cl(lens_redshift), left=0) / pixel**2
    white = fft.fft2(rng.standard_normal((pixels, pixels), "f4"))
    return sampled(white * np.sqrt(power, dtype="f4"), side, offset)


def halo_lensing(offset: Array, redshift: Array, haloes: list[lenses.Halo]) -> Lensing:
    """κ and γ of NFW haloes, for sources at these offsets and redshifts."""
    kappa, gamma = np.zeros(offset.size), np.zeros(offset.size, complex)
    for place, mass, concentration, lens_redshift in haloes:
        own = nfw(offset - place, *Distance.of(lens_redshift).halo(mass, concentration))
        efficiency = lensing_efficiency(lens_redshift, redshift)
        kappa, gamma = kappa + efficiency * own[0], gamma + efficiency * own[1]
    return kappa, gamma


def clean_survey(seed: int, side: float | None = None) -> dict[str, Array]:
    """The columns of a sound catalogue, with clusters, structure, weights, holes and a PSF.

    It is 8′ to 80′ wide. Its clusters may lie anywhere in it, or just outside.
    """
    rng = np.random.default_rng([seed, 21])
    side = side or 8 * 10 ** rng.random()
    offset = lenses.scattered(rng, side, rng.uniform(5, 40) * max(20 / side, 1), holes=4)
    z = 0.65 * rng.gamma(2, size=offset.size) ** (2 / 3)
    haloes = [
        (side * complex(*rng.uniform(-0.6, 0.6, 2)), 10 ** rng.uniform(14, 15.2), 4.0, lens)
        for lens in rng.uniform(0.15, 0.6, rng.integers(1, 4))
    ]
    kappa, gamma = halo_lensing(offset, z, haloes)
    g = reduced(kappa, gamma) + gaussian_sky(rng, offset, 6 * side, 384)[1] * (z / 0.9) ** 0.8
    sigma = np.hypot(0.22, 0.12 * rng.lognormal(0, 0.4, z.size))
    e = g + sigma * (rng.standard_normal((z.size, 2)) @ [1, 1j])
    pattern = rng.normal(0, 0.03, (4, 2)) @ [1, 1j]
    u = 2 * offset / side
    psf = pattern @ [u**0, u, u.conj(), u**2] + rng.normal(0, 0.005, (z.size, 2)) @ [1, 1j]
    ra, dec = lenses.sky(offset)
    columns = {"ra": ra, "dec": dec, "e1": e.real, "e2": -e.imag, "weight": sigma**-2, "z": z}
    return columns | {"psf_e1": psf.real, "psf_e2": -psf.imag}
