import numpy as np
import pytest
from astropy.io import fits
from helpers import lenses, two_haloes
from skies import arcmin_between, correlation

import massmap
from massmap import Catalogue, MassmapError, Plane
from massmap.cosmology.distances import relative_efficiency
from massmap.geometry.footprint import Footprint
from massmap.methods.shared.primal_dual import PeriodicStarlet
from massmap.methods.shared.unbinned import Galaxies
from pipeline.datasets import cosmos_data

PLANE = Plane((32, 32), 0.25, (10, 0))
Y, X = (np.indices(PLANE.shape) - 15.5) * 0.25
CORE = np.hypot(X, Y) < 0.8
WIDTH, HEIGHT = 0.7, 0.6
TRUTH = HEIGHT * np.exp(-(X**2 + Y**2) / (2 * WIDTH**2))


def cluster(count, noise, flexion_noise=None, redshifts=False, seed=0):
    """The reduced shear and flexion of an analytic Gaussian cluster with κ = 0.6 at its centre."""
    rng = np.random.default_rng(seed)
    place = rng.uniform(-3.99, 3.99, count) + 1j * rng.uniform(-3.99, 3.99, count)
    redshift = rng.uniform(0.1, 1.5, count) if redshifts else None
    x = np.abs(place) ** 2 / (2 * WIDTH**2)
    height = HEIGHT * (relative_efficiency(0.3, redshift) if redshifts else 1)
    kappa = height * np.exp(-x)
    gamma = -(height * -np.expm1(-x) / x - kappa) * np.exp(2j * np.angle(place))
    e, flexion = gamma / (1 - kappa) + noise * rng.normal(size=(count, 2)) @ [1, 1j], None
    if flexion_noise:
        flexion = -place / WIDTH**2 * kappa / (1 - kappa) + flexion_noise * rng.normal(
            size=(count, 2)
        ) @ [1, 1j]
    return Catalogue(
        10 + place.real / 60,
        place.imag / 60,
        e.real,
        e.imag,
        flexion=flexion,
        redshift=redshift,
        convention="east",
    )


def core(mass):
    return (mass.e - np.median(mass.e[np.hypot(X, Y) > 3]))[CORE]


def test_reduced_shear_removes_the_bias_of_the_linear_model():
    galaxies = cluster(8000, 0.05)
    reduced, linear = (
        core(massmap.glimpse(galaxies, PLANE, reduced_shear=r, iterations=150)).mean()
        / TRUTH[CORE].mean()
        for r in (True, False)
    )
    assert reduced == pytest.approx(1, abs=0.035)
    assert linear > 1.07


def test_flexion_lowers_the_error_in_the_core():
    errors = np.zeros(2)
    for seed in range(3):
        galaxies = cluster(1500, 0.3, 0.3, seed=seed)
        errors += [
            np.std(core(massmap.glimpse(galaxies, PLANE, flexion=f, iterations=150)) - TRUTH[CORE])
            for f in (True, False)
        ]
    assert errors[0] < 0.8 * errors[1]


def test_redshifts_give_the_convergence_for_sources_at_infinity():
    galaxies = cluster(8000, 0.05, redshifts=True)
    weighed, plain = (
        core(massmap.glimpse(galaxies, PLANE, lens_redshift=z, iterations=150)).mean()
        / TRUTH[CORE].mean()
        for z in (0.3, None)
    )
    assert weighed == pytest.approx(1, abs=0.07)
    assert plain < 0.7


def test_positivity_is_optional():
    void = cluster(3000, 0.1)
    void = Catalogue(void.ra, void.dec, -void.e1, -void.e2, convention="east")
    free, bound = (
        massmap.glimpse(void, PLANE, positive=p, reduced_shear=False, reweightings=1)
        for p in (False, True)
    )
    assert free.e.min() < -0.3 and bound.e.min() >= 0


def test_the_operators_have_their_adjoints():
    rng, galaxies = np.random.default_rng(0), Galaxies(cluster(500, 0.3, 0.3), PLANE, None, True)
    starlet, field = PeriodicStarlet(PLANE), rng.standard_normal(PLANE.shape, "f4")
    planes = rng.standard_normal(starlet.analyse(field).shape, "f4")
    assert np.sum(starlet.analyse(field) * planes) == pytest.approx(
        np.sum(field * starlet.adjoint(planes)), rel=1e-4
    )
    filtered = np.fft.irfft2(starlet.filters * np.fft.rfft2(field))
    assert np.allclose(starlet.analyse(field), filtered, atol=1e-5)
    galaxies.linearise(TRUTH.astype("f4"))
    slow = galaxies.pull(galaxies.predict(field))
    assert np.allclose(galaxies.curvature(field), slow, atol=1e-3 * np.abs(slow).max())


def test_a_lens_redshift_needs_source_redshifts():
    with pytest.raises(MassmapError, match="redshift column"):
        massmap.glimpse(cluster(100, 0.3), PLANE, lens_redshift=0.3)


def test_it_finds_both_peaks_of_the_published_cluster(shared):
    rows = fits.getdata(shared / "data/glimpse/cat_3_0.fits")
    galaxies = Catalogue(
        rows["ra_gal"] / 60,
        rows["dec_gal"] / 60,
        rows["e1n_gal"],
        rows["e2n_gal"],
        redshift=rows["z"],
        convention="east",
    )
    plane = Plane((80, 80), 0.126, (5 / 60, 5 / 60))
    mass = massmap.glimpse(galaxies, plane, lens_redshift=0.3)
    peaks = np.flatnonzero(plane.local_maxima(mass.e))
    ra, dec = plane.sky(peaks[np.argsort(-mass.e.flat[peaks])[:3]])
    for x, y in ((4.1, 3.6), (4.9, 4.9)):
        assert np.hypot(60 * ra - x, 60 * dec - y).min() < 0.4


@pytest.fixture(scope="module")
def cosmos(files):
    return cosmos_data.read(files("cosmos"))


@pytest.mark.parametrize("method", ["kaiser_squires", "mcalens", "glimpse"])
def test_cosmos_has_a_peak_on_its_cluster(cosmos, method):
    plane = Footprint.of(cosmos.galaxies.ra, cosmos.galaxies.dec).plane(1.0)
    if method == "glimpse":
        mass = massmap.glimpse(cosmos.galaxies, plane, iterations=100, reweightings=1)
    else:
        options = {"smoothing": 1} if method == "kaiser_squires" else {}
        mass = massmap.reconstruct(massmap.bin_catalogue(cosmos.galaxies, plane), method, **options)
    peaks = np.flatnonzero(plane.local_maxima(mass.e) & mass.mask)
    highest = peaks[np.argsort(-mass.e.flat[peaks])[:3]]
    assert arcmin_between(*plane.sky(highest), 149.917, 2.515).min() < 1.5


def test_cosmos_agrees_with_its_bright_sample(cosmos):
    plane = cosmos.bright.geometry
    full = massmap.bin_catalogue(cosmos.galaxies, plane)
    maps = [
        massmap.kaiser_squires(shear, smoothing=3).e[full.mask] for shear in (full, cosmos.bright)
    ]
    assert correlation(*maps) >= 0.68
    assert len(cosmos.clusters) == 18


def test_finer_pixels_leave_the_error_as_it_is():
    """`make bench ARGS=sharpness` draws ten seeds."""
    coarse, fine = (two_haloes.glimpse_error(pixel, 2) for pixel in (0.2, 0.033))
    assert fine < min(0.3, 1.1 * coarse)


def test_fine_pixels_make_no_spikes_of_noise_and_keep_a_small_clump():
    assert two_haloes.glimpse_spikes(0) == 0
    haloes = [(0, 8e14, 4, 0.3), (1.8 + 1j, 1.5e14, 5, 0.3)]
    mass = massmap.glimpse(two_haloes.catalogue(0, haloes), two_haloes.plane(0.033))
    peaks = mass.geometry.sky(np.flatnonzero(mass.geometry.local_maxima(mass.e)))
    assert arcmin_between(*peaks, *lenses.sky(np.array(1.8 + 1j))).min() < 0.25
    assert mass.e.min() >= 0 and mass.mask[20:-20, 20:-20].all()
