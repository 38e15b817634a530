import healpy
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from skies import arcmin_between, distance, gaussian_lens, survey

import massmap
from massmap import MassmapError, Plane, ShearMap, Spectrum, Sphere, simulate
from massmap.io.layers import read_layer
from massmap.measure import scores


@pytest.mark.parametrize("cut", [False, True])
def test_shear_has_its_adjoint(cut):
    sphere, rng = Sphere(32), np.random.default_rng(0)
    mask = np.arange(sphere.grid[0]) > (7000 if cut else -1)
    sphere = sphere.covering(mask)
    e, b, g1, g2 = rng.standard_normal((4, *sphere.grid), "f4")
    modes = sphere.to_modes(e, b)
    gamma = (sphere.shear(modes) + g1 + 1j * g2) * mask
    back = sphere.shear_adjoint(gamma)
    forward = np.vdot(sphere.shear(modes).astype(complex), gamma).real
    assert forward == pytest.approx(
        np.sum(e * sphere.e_map(back) + b * sphere.b_map(back), dtype=float), rel=1e-5
    )


@given(st.floats(0, 360), st.floats(-90, 90), st.floats(1, 60), st.sampled_from([None, 20, 128]))
def test_the_shear_of_a_footprint_is_that_of_the_whole_sky(ra, dec, radius, lmax):
    whole, rng = Sphere(64), np.random.default_rng(0)
    mask = rng.random(whole.grid) < 0.002  # lone pixels, far from the rest
    mask[healpy.query_disc(64, healpy.ang2vec(ra, dec, lonlat=True), np.radians(radius))] = True
    part = whole.covering(mask)
    assert part.observed is not None and whole.covering(mask.copy()) is part
    modes = whole.to_modes(*rng.standard_normal((2, *whole.grid), "f4"))
    gamma = whole.shear(modes, lmax=lmax) * mask
    assert distance(part.shear(modes, lmax=lmax)[mask], gamma[mask]) < 3e-6
    back = whole.shear_adjoint(gamma, lmax=lmax)
    assert distance(part.shear_adjoint(gamma, lmax=lmax), back) < 3e-6
    assert distance(part.e_of_shear(gamma), whole.e_of_shear(gamma)) < 3e-6


def test_a_footprints_map_has_the_same_bits_on_any_threads():
    mask = simulate.cap(Sphere(128), 0, 4400) > 0
    shear = ShearMap(np.zeros(mask.size, complex), np.where(mask, 1e-4, np.inf)).realisation(0)
    one, three = (massmap.kaiser_squires(shear.using(threads=n)).e for n in (1, 3))
    assert np.array_equal(one, three)


def test_starlet_inverts():
    sphere = Sphere(32, precision="double")
    field = np.random.default_rng(0).normal(size=sphere.grid)
    assert distance(sphere.starlet.compose(sphere.starlet.decompose(field)), field) < 1e-13


@pytest.mark.parametrize("nside", [64, 50])
def test_projecting_on_coarser_grids_is_the_plain_projection(nside):
    sphere = Sphere(nside)
    field = simulate.convergence(sphere, 0).kappa
    planes = sphere.starlet.decompose(field)
    support = planes > 1.5 * planes.std(axis=1, keepdims=True)
    support[[0, -1]] = False
    fast = sphere.starlet.projector(support[:-1], 0)(sphere.to_modes(field))
    assert distance(fast, sphere.starlet.compose(planes * support)) < 0.08


def test_starlet_norms_are_those_of_white_noise():
    sphere = Sphere(128)
    planes = sphere.starlet.decompose(np.random.default_rng(0).normal(size=sphere.grid))
    assert planes[1:-1].std(axis=1) == pytest.approx(sphere.starlet.norms[1:], rel=0.1)


def test_kaiser_squires_inverts_healpys_shear():
    nside, lmax, rng = 64, 128, np.random.default_rng(0)
    ell, m = healpy.Alm.getlm(lmax)
    alm = (rng.normal(size=ell.size) + 1j * rng.normal(size=ell.size) * (m > 0)) * (ell >= 2)
    lensing = np.sqrt(np.maximum((ell + 2) * (ell - 1), 0) / np.maximum(ell * (ell + 1), 1))
    q, u = healpy.alm2map_spin([alm * lensing, 0 * alm], nside, 2, lmax)
    mass, kappa = massmap.kaiser_squires(ShearMap(q + 1j * u, 1)), healpy.alm2map(alm, nside)
    power = healpy.anafast(kappa, lmax=lmax)[2:]
    for wrong in (mass.e - kappa, mass.b):
        assert np.sqrt(healpy.anafast(wrong, lmax=lmax)[2:] / power).max() < 0.01


@pytest.mark.parametrize("centre", [(40, 20), (0, -89.5)])
def test_one_lens_has_one_profile_on_the_plane_and_the_sphere(centre):
    galaxies, profiles, edges = gaussian_lens(centre, 60, 480, 400_000), [], np.arange(0, 241, 30)
    for geometry in (Plane((72, 72), 14, centre, pad=16), Sphere(256)):
        mass = massmap.kaiser_squires(massmap.bin_catalogue(galaxies, geometry))
        radius = arcmin_between(*geometry.sky(np.flatnonzero(mass.mask)), *centre)
        truth = 0.1 * np.exp(-(radius**2) / (2 * 60**2))
        count = np.histogram(radius, edges)[0]
        profile, expected = (
            np.histogram(radius, edges, weights=v)[0] / count for v in (mass.e[mass.mask], truth)
        )
        assert profile - profile[-1] == pytest.approx(expected - expected[-1], abs=0.003)
        assert np.abs(mass.b[mass.mask]).max() < 0.04 * mass.e.max()
        profiles.append(profile - profile[-1])
    assert profiles[0] == pytest.approx(profiles[1], abs=0.003)


def test_a_positive_mass_has_tangential_shear():
    sphere = Sphere(64)
    radius = arcmin_between(*sphere.sky(np.arange(sphere.grid[0])), 40, 0)
    gamma = sphere.shear_of(np.exp(-((radius / 180) ** 2)))
    east, north = (healpy.ang2pix(64, *place, lonlat=True) for place in ((46, 0), (40, 6)))
    assert gamma[east].real > 0.05 > -0.05 > gamma[north].real  # Q > 0 is north–south


@pytest.mark.long
def test_on_a_cut_sky_wiener_beats_kaiser_squires_and_mcalens_wins_on_peaks():
    sphere, spectrum = Sphere(256), simulate.lensing_spectrum()
    kappa, depth = simulate.convergence(sphere, 0).kappa, simulate.cap(sphere, 1, 5000)
    with np.errstate(divide="ignore"):
        variance = 0.286**2 / (3 * sphere.pixel_size**2 * depth)
    shear = ShearMap(sphere.shear_of(kappa), variance).realisation(2)
    direct, wiener, mcalens = (
        massmap.reconstruct(shear, m, spectrum) for m in ("kaiser_squires", "wiener", "mcalens")
    )
    assert wiener.diagnostics["converged"]
    errors = [massmap.error_versus_scale(mass.e, kappa, shear.mask) for mass in (wiener, direct)]
    assert np.all(errors[0] < errors[1])
    assert scores.peak_error(mcalens.e, kappa, shear.mask) < scores.peak_error(
        wiener.e, kappa, shear.mask
    )


def test_wiener_equals_a_dense_solve_built_with_healpy():
    sphere, rng = Sphere(4, precision="double"), np.random.default_rng(0)
    variance = np.where(rng.random(192) < 0.3, np.inf, rng.uniform(0.5, 2, 192))
    shear = ShearMap(rng.normal(size=192) + 1j * rng.normal(size=192), variance, sphere)
    kappas, shears = [], []
    for index, (ell, m) in enumerate(zip(*healpy.Alm.getlm(8), strict=True)):
        for phase in [] if ell < 2 else [1] if m == 0 else [0.5**0.5, 1j * 0.5**0.5]:
            alm = np.zeros(healpy.Alm.getsize(8), complex)
            alm[index] = phase / ell  # Cℓ = 1/ℓ²
            lensing = np.sqrt((ell + 2) * (ell - 1) / (ell * (ell + 1)))
            kappas.append(healpy.alm2map(alm, 4, 8))
            shears.append(np.ravel(healpy.alm2map_spin([lensing * alm, 0 * alm], 4, 2, 8)))
    weighted = np.array(shears) / np.tile(variance, 2)
    fit = np.linalg.solve(
        np.eye(len(shears)) + weighted @ np.transpose(shears),
        weighted @ np.r_[shear.gamma.real, shear.gamma.imag],
    )
    mass = massmap.wiener(shear, Spectrum.from_cl([1, 100], [1, 1e-4]), tolerance=1e-10)
    assert distance(mass.e, fit @ kappas) < 1e-8


def test_threads_do_not_change_a_bit():
    shear, spectrum = survey(Sphere(128))[1], simulate.lensing_spectrum()
    one, two = (massmap.mcalens(shear.using(threads=n), spectrum, iterations=2) for n in (1, 2))
    assert np.array_equal(one.e, two.e)


@pytest.mark.parametrize("nest", [False, True])
@pytest.mark.parametrize("partial", [False, True])
def test_healpix_files_in_any_order_and_coverage(tmp_path, nest, partial):
    ring = np.arange(768.0)
    ring[::3] = healpy.UNSEEN
    stored = healpy.reorder(ring, r2n=True) if nest else ring
    healpy.write_map(tmp_path / "map.fits", stored, nest=nest, partial=partial, dtype=float)
    assert np.array_equal(
        read_layer(tmp_path / "map.fits")[0], np.where(ring < 0, np.nan, ring), equal_nan=True
    )


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: ShearMap(np.ones(1000, complex), 1), "1000 is no such size"),
        (lambda: ShearMap(np.ones(768, complex), np.ones(192)), "same nside"),
        (
            lambda: Spectrum.from_cl([0, 10], [1, 1]).on(Sphere(8)),
            "stops at ℓ = 10.*reaches ℓ = 16",
        ),
        (lambda: Sphere(2**17), r"needs about \d+ GB.*Use nside \d+"),
    ],
)
def test_bad_input(build, message):
    with pytest.raises(MassmapError, match=message):
        build()
