"""Our skies against HalfDome's N-body patches, and against CCL's spectra."""

import numpy as np

from massmap import Plane
from massmap.core.redshifts import distribution
from massmap.cosmology.distances import REDSHIFTS
from massmap.cosmology.model import DEFAULT, Cosmology
from massmap.cosmology.theory import ccl_model
from massmap.simulate.matter import Matter
from massmap.simulate.model import Physics, Shells

HALFDOME = Cosmology(Om0=0.3092, Ob0=0.049, H0=67.7, ns=0.968, sigma8=0.816)
SIDE = 600
"""That of HalfDome's patches, in arcmin."""
NOISE = 0.26 / 30**0.5
"""The noise on κ in one arcmin²."""


def shells_for(geometry, nz, cosmology=DEFAULT, alignment=0, **physics):
    matter = Matter.of(cosmology)
    responses = np.array([matter.response(each, alignment) for each in nz])
    return Shells(geometry, matter, responses, Physics(**physics))


def _shares(values, edges):
    counts = np.histogram(values, edges)[0]
    return counts / counts.sum()


def _highest(image):
    """True where a periodic image is higher than at all eight neighbours."""
    wide = np.pad(image, 1, "wrap")
    rows = np.maximum(np.maximum(wide[:-2], wide[1:-1]), wide[2:])
    return image == np.maximum(np.maximum(rows[:, :-2], rows[:, 1:-1]), rows[:, 2:])


def against_halfdome(data, count, pixels=512, skies="haloes"):
    """Returns each statistic's offsets in one patch's scatter, and each band's scatter over theirs.

    HalfDome lacks power on small scales, so our skies are first filtered to its mean spectrum.
    """
    theirs = np.load(data / "halfdome/patches_z1.npz")
    plane, edges = Plane((pixels, pixels), SIDE / pixels), theirs["ell_edges"]
    shells, rng = (
        shells_for(plane, [distribution(1, 1)], HALFDOME, skies=skies),
        np.random.default_rng(0),
    )
    ell = plane.rings * plane.multipole_per_ring
    band = np.digitize(ell, edges).ravel()
    modes = [plane.to_modes(shells.projected(rng)[0][0]) for _ in range(count)]
    sums = np.array([np.bincount(band, np.abs(each.ravel()) ** 2) for each in modes])
    power = (sums / np.bincount(band))[:, 1:-1] * plane.pixel_area
    their_power = theirs["cl_n0"].mean(axis=0)
    scatter = power.std(axis=0, ddof=1) / power.mean(axis=0)
    scatter /= theirs["cl_n0"].std(axis=0) / their_power

    middles = np.sqrt(edges[1:] * edges[:-1])
    gain = np.sqrt(np.interp(ell, middles, their_power / power.mean(axis=0))).astype(plane.real)
    offsets = {}
    for sigma in (2, 5):
        rows = []
        for each in modes:
            noisy = each * gain + plane.white_modes(rng) * (NOISE / plane.pixel_size)
            kappa = plane.e_map(noisy * plane.gaussian(sigma / plane.pixel_size))
            nu = (kappa - kappa.mean()) / kappa.std()
            peaks, minima = (nu[_highest(sign * nu)] for sign in (1, -1))
            rows.append([_shares(values, theirs["nu_edges"]) for values in (nu, peaks, minima)])
        for name, ours in zip(("pdf", "peaks", "minima"), np.mean(rows, axis=0), strict=True):
            patches = theirs[f"{name}_n30_s{sigma}"]
            varies = patches.std(axis=0) > 0
            offset = (ours - patches.mean(axis=0))[varies] / patches.std(axis=0)[varies]
            offsets[f"{name} at {sigma}′"] = offset
    return offsets, scatter


def cross_power(geometry, shells, count, edges):
    """The summed power of each pair of bins in each band, and each mode's ℓ, band and weight."""
    rng, total = np.random.default_rng(1), 0
    ell = geometry.rings * geometry.multipole_per_ring
    on_the_sphere = len(geometry.grid) == 1
    ell = ell[0] if on_the_sphere else ell.ravel()
    band = np.digitize(ell, edges)
    for _ in range(count):
        modes = [geometry.to_modes(kappa) for kappa in shells.projected(rng)[0]]
        modes = [each[0] if on_the_sphere else each.ravel() for each in modes]
        total += np.array([[np.bincount(band, (a * b.conj()).real) for a in modes] for b in modes])
    # On the sphere, a mode with m > 0 stands for two.
    weight = 1 + (np.arange(ell.size) > geometry.last_ring) if on_the_sphere else np.ones(ell.size)
    return total[..., 1 : len(edges)] / count * geometry.pixel_area, ell, band, weight


def over_ccl(geometry, nz, count, edges, alignment=0, log_mc=None, skies="haloes"):
    """Our mean spectra over CCL's, as [bin, bin, band]."""
    import pyccl

    shells = shells_for(geometry, nz, DEFAULT, alignment, log_mc=log_mc, skies=skies)
    ours, ell, band, weight = cross_power(geometry, shells, count, edges)
    model, nodes = ccl_model(DEFAULT), np.geomspace(edges[0] / 2, edges[-1] * 2, 80)
    power = model.get_nonlin_power()
    if log_mc:
        power = pyccl.BaryonsSchneider15(log_mc).include_baryonic_effects(model, power)
    bias = REDSHIFTS, np.full(REDSHIFTS.size, float(alignment))
    tracers = [pyccl.WeakLensingTracer(model, dndz=(REDSHIFTS, n), ia_bias=bias) for n in nz]

    def theory(a, b):
        cl = np.interp(ell, nodes, pyccl.angular_cl(model, a, b, nodes, p_of_k_a=power))
        return np.bincount(band, weight * cl)[1 : len(edges)]

    return ours / np.array([[theory(a, b) for a in tracers] for b in tracers])


def bins_at(*redshifts, width=0.15):
    nz = [np.exp(-(((REDSHIFTS - z) / width) ** 2) / 2) for z in redshifts]
    return [each / each.sum() for each in nz]
