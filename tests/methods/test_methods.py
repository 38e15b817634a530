from functools import partial

import numpy as np
import pytest
from helpers.baseline import Baseline
from hypothesis import given
from hypothesis import strategies as st
from skies import (
    circulant,
    correlation,
    dense_lensing,
    dense_posterior,
    distance,
    small_field,
    survey,
)

import massmap
from massmap import ConvergenceWarning, MassmapError, Plane, ShearMap, Spectrum, Sphere, simulate
from massmap.methods import METHODS
from massmap.methods.shared.linear import after_steps

SPECTRUM = simulate.lensing_spectrum()
RINGS = Spectrum.from_rings(20 / np.arange(1, 30) ** 1.5)
GRIDDED = [name for name in METHODS if name not in ("glimpse", "learned", "guided")]


@pytest.fixture(scope="module")
def flat():
    return survey(Plane((75, 96), 1.0))


@given(st.tuples(st.integers(4, 13), st.integers(4, 13)), st.integers(0, 1000))
def test_wiener_equals_a_dense_solve(shape, seed):
    shear = small_field(shape, seed)
    expected = dense_posterior(shear, RINGS.on(shear.geometry))[0]
    assert distance(massmap.wiener(shear, RINGS, tolerance=1e-10, pad=0).e, expected) < 1e-8
    assert (
        distance(massmap.wiener(shear.using(precision="single"), RINGS, pad=0).e, expected) < 1e-4
    )


def test_joint_wiener_equals_a_dense_solve_and_the_papers_loop_reaches_it():
    shear = small_field()
    lensing, signal = (
        dense_lensing((9, 12))[shear.mask.ravel()],
        circulant(RINGS.on(shear.geometry)),
    )
    total = lensing @ signal @ lensing.conj().T + np.diag(shear.variance[shear.mask])
    expected = signal @ lensing.conj().T @ np.linalg.solve(total, shear.gamma[shear.mask])
    for options in ({"joint": True, "tolerance": 1e-10}, {"iterations": 1000}):
        mass = massmap.wiener(shear, RINGS, pad=0, **options)
        assert distance((mass.e + 1j * mass.b).ravel(), expected) < 1e-8


@pytest.mark.parametrize("shape", [(9, 11), (8, 12)])
def test_wiener_with_correlated_noise_equals_a_dense_solve(shape):
    shear = small_field(shape)
    shear.noise_spectrum = Spectrum.from_rings(8 / np.arange(1, 30))
    powers = (spectrum.on(shear.geometry) for spectrum in (RINGS, shear.noise_spectrum))
    assert (
        distance(
            massmap.wiener(shear, RINGS, tolerance=1e-10, pad=0).e,
            dense_posterior(shear, *powers)[0],
        )
        < 1e-8
    )


def test_mcalens_gains_from_knowing_of_correlated_noise(flat):
    kappa, shear = flat
    told = ShearMap(
        shear.geometry.shear_of(kappa),
        shear.variance,
        shear.geometry,
        noise_spectrum=simulate.lensing_spectrum(10),
    ).realisation(0)
    maps = [massmap.mcalens(s, SPECTRUM) for s in (told, shear.with_gamma(told.gamma))]
    errors = [massmap.error_versus_scale(mass.e, kappa, shear.mask, [1]) for mass in maps]
    assert errors[0] < 0.6 * errors[1]
    assert maps[0].significance.sum() < 0.2 * maps[1].significance.sum()


def test_stationary_wiener_is_exact_for_even_noise():
    shear = ShearMap(small_field().gamma, 2.0)
    assert (
        distance(
            massmap.wiener(shear, RINGS, stationary=True).e,
            dense_posterior(shear, RINGS.on(shear.geometry))[0],
        )
        < 1e-5
    )


def test_wiener_warns_when_it_stops_short(flat):
    with pytest.warns(ConvergenceWarning, match="Raise max_iterations"):
        assert not massmap.wiener(flat[1], SPECTRUM, max_iterations=2).diagnostics["converged"]


def test_the_fast_solvers_are_the_plain_ones(flat):
    shear = flat[1].using(precision="double")
    plain, power = Baseline(shear.gamma, shear.variance), SPECTRUM.on(shear.geometry)
    mass = massmap.mcalens(shear, SPECTRUM, iterations=20, sparse_b=False)
    assert mass.sparse.max() > 0.05
    assert distance(mass.e + 1j * mass.b, plain.mcalens(power, 20)) < 1e-9
    assert distance(massmap.sparse(shear, iterations=20).e, plain.sparse(20)) < 1e-9
    assert (
        distance(massmap.wiener(shear, SPECTRUM, iterations=20).e, plain.wiener(power, 20).real)
        < 1e-9
    )


@pytest.mark.parametrize(
    "geometry", [Plane((45, 64), 1.0), Plane((45, 64), 1.0, pad=5), Sphere(16)], ids=repr
)
@pytest.mark.parametrize("method", GRIDDED)
def test_every_method_finds_the_sky_and_leaves_its_input(method, geometry):
    bare = Plane(geometry.shape, 1.0) if isinstance(geometry, Plane) else geometry
    # On a real sky's sharp peaks, the posterior's chain mixes only with more noise than this.
    on_the_plane = 0.025 if method == "posterior" else 0.008
    kappa, noisy = survey(bare, 2, sigma=on_the_plane if isinstance(geometry, Plane) else 3e-4)
    shear = ShearMap(noisy.gamma, noisy.variance, geometry)
    # The sphere's signal-to-noise is higher, so its chain mixes slowly.
    slow = method == "posterior" and isinstance(geometry, Sphere)
    options = {"iterations": 6000} if slow else {}
    mass = massmap.reconstruct(shear, method, reduced_shear=False, **options)
    assert mass.e.shape == mass.b.shape == kappa.shape and mass.e.dtype == np.float32
    blur = 4 if method == "sparse" else 1.5  # it drops the finest scale
    e, b, truth = (bare.smooth(field, blur)[shear.mask] for field in (mass.e, mass.b, kappa))
    assert correlation(e, truth) > 0.7
    assert b.std() < 0.8 * e.std()
    assert np.array_equal(shear.gamma, noisy.gamma) and np.array_equal(
        shear.variance, noisy.variance
    )


@pytest.mark.parametrize("method", GRIDDED)
def test_a_b_mode_shows_in_the_b_map(method):
    plane = Plane((48, 48), 1.0)
    kappa = simulate.convergence(plane, 0).kappa
    shear = ShearMap(1j * plane.shear_of(kappa), 0.02**2, plane)
    options = {"posterior": {"iterations": 500}, "wiener": {"pad": 0}}  # the sky is periodic
    mass = massmap.reconstruct(shear, method, SPECTRUM, **options.get(method, {}))
    assert correlation(plane.smooth(mass.b, 1), plane.smooth(kappa, 1)) > 0.7
    # The posterior allows for mass outside the field, which can mimic a broad B mode within it.
    assert mass.e.std() < (0.75 if method == "posterior" else 0.5) * mass.b.std()


@pytest.mark.parametrize("detection", ["whitened", "realisations"])
@pytest.mark.parametrize("geometry", [Plane((64, 64)), Sphere(32)], ids=repr)
def test_mcalens_puts_a_halo_in_its_sparse_part(detection, geometry):
    place = geometry.grid[0] * 33 if len(geometry.grid) == 2 else 6100
    place += 30
    point = np.zeros(geometry.grid, "f4")
    width = 2 if isinstance(geometry, Plane) else 4  # the sphere's second scale is broader
    point.flat[place] = 15 * width**2
    halo, spectrum = geometry.smooth(point, width), Spectrum.from_rings(np.full(99, 1e-3))
    shear = ShearMap(geometry.shear_of(halo), 0.3**2).realisation(0)
    mass = massmap.mcalens(shear, spectrum, detection=detection, iterations=30, errors=4)
    assert mass.sparse.min() >= 0 and np.allclose(mass.e, mass.gaussian + mass.sparse)
    assert mass.sparse.flat[place] == pytest.approx(halo.max(), rel=0.35)
    assert mass.significance.flat[place] >= 1 and np.mean(mass.significance > 0) < 0.1
    assert mass.snr.flat[place] > 5


@pytest.mark.parametrize("sign", [1, -1])
def test_the_sparse_b_part_has_either_sign(sign):
    plane, point = Plane((64, 64)), np.zeros((64, 64))
    point[30, 30] = sign * 60
    halo, spectrum = plane.smooth(point, 2), Spectrum.from_rings(np.full(99, 1e-3))
    shear = ShearMap(1j * plane.shear_of(halo), 0.3**2)
    assert massmap.mcalens(shear, spectrum).b[30, 30] == pytest.approx(halo[30, 30], rel=0.2)
    assert abs(massmap.mcalens(shear, spectrum, sparse_b=False).b[30, 30]) < 0.1


def test_the_rms_of_kaiser_squires_is_the_noise():
    mass = massmap.reconstruct(
        ShearMap(np.zeros((32, 32), complex), 0.25), "kaiser_squires", errors=50
    )
    assert mass.rms.mean() == pytest.approx(0.5, rel=0.02)


def test_padding_helps_where_the_field_is_not_periodic():
    whole = Plane((160, 160), 1.0)
    kappa, window = simulate.convergence(whole, 3).kappa, np.s_[48:112, 48:112]
    shear = ShearMap(whole.shear_of(kappa)[window], 0.01**2, Plane((64, 64), 1.0))
    plain, padded = (
        massmap.error_versus_scale(massmap.wiener(s, SPECTRUM).e, kappa[window], shear.mask, [2])
        for s in (shear, shear.using(pad=16))
    )
    assert padded < 0.8 * plain


def test_inpainting_restores_a_smooth_field_in_a_hole():
    y, x = np.indices((64, 64)) + 0.5
    kappa, hole = (
        np.cos(4 * np.pi * x / 64) * np.cos(6 * np.pi * y / 64),
        np.hypot(x - 32, y - 32) < 7,
    )
    shear = ShearMap(Plane((64, 64)).shear_of(kappa), np.where(hole, np.inf, 1))
    assert distance(massmap.gks(shear).e[hole], kappa[hole]) > 0.5
    for method in (massmap.fastlens, massmap.giks):
        assert distance(method(shear).e[hole], kappa[hole]) < 0.25


@pytest.mark.parametrize("geometry", [Plane((96, 96), 1.0), Sphere(32)], ids=repr)
def test_both_estimates_find_the_spectrum(geometry):
    kappa, shear = survey(geometry)
    true = Spectrum.of(kappa).power[4:25].sum()
    assert massmap.estimate_spectrum(shear).power[4:25].sum() == pytest.approx(true, rel=0.35)
    agnostic = massmap.agnostic_spectrum(shear, realisations=3, iterations=30)
    assert agnostic.spectrum.power[4:25].sum() == pytest.approx(true, rel=0.5)


@given(st.integers(0, 1000), st.sampled_from([0, 1e-6, 1, 1e4]))
def test_estimated_spectra_are_finite_and_not_negative_on_any_field(seed, scale):
    shear = small_field((16, 21), seed)
    shear = shear.with_gamma(scale * shear.gamma)
    for spectrum in (
        massmap.estimate_spectrum(shear),
        massmap.agnostic_spectrum(shear, realisations=2, iterations=5).spectrum,
    ):
        assert np.isfinite(spectrum.power).all() and spectrum.power.min() >= 0


@pytest.mark.parametrize("method", ["wiener", "sparse", "mcalens"])
def test_threads_do_not_change_a_bit(method, flat):
    shear = ShearMap(
        np.tile(flat[1].gamma, (6, 5)), np.tile(flat[1].variance, (6, 5)), Plane((450, 480), 1.0)
    )
    options = {} if method == "wiener" else {"iterations": 3}
    one, two = (
        massmap.reconstruct(shear.using(threads=n), method, SPECTRUM, **options) for n in (1, 2)
    )
    assert np.array_equal(one.e, two.e) and np.array_equal(one.b, two.b)


ONES = np.ones((16, 16), complex)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: ShearMap(ONES, np.ones((16, 15))), r"\(16, 16\) but the variance has \(16, 15\)"),
        (lambda: ShearMap(ONES, -1), "zero or negative"),
        (
            lambda: ShearMap(ONES, 1 - np.eye(16)),
            r"zero or negative in 16 pixels, the first at \[0, 0\]",
        ),
        (lambda: ShearMap(ONES * np.nan, 1), "NaN or infinite where there are data"),
        (lambda: ShearMap(ONES, np.inf), "no data"),
        (lambda: ShearMap(ONES.real, 1), "as complex"),
        (lambda: Spectrum.from_rings([1, -1, 1]), "1 negative"),
        (lambda: massmap.mcalens(ShearMap(ONES[:5], 1), RINGS), "too small for the wavelets"),
        (lambda: massmap.wiener(ShearMap(ONES, 1), np.ones(20)), "must be a massmap.Spectrum"),
        (lambda: massmap.wiener(ShearMap(ONES, 1), SPECTRUM), "pixel's size"),
        (lambda: massmap.sparse(ONES), "takes a ShearMap"),
        (lambda: massmap.sparse(ShearMap(ONES, 1), iterations=0), "at least 1"),
        (lambda: massmap.reconstruct(ShearMap(ONES, 1), "weiner"), "Did you mean 'wiener'"),
    ],
)
def test_bad_input(build, message):
    with pytest.raises(MassmapError, match=message):
        build()


def test_gaps_filled_after_the_wiener_map_hold_the_fields_variance():
    plane, spectrum = Plane((128, 128), 4.0), simulate.lensing_spectrum()
    kappa = simulate.correlated_fields(plane, np.eye(1), 0)[0]
    gaps = plane.smooth(np.random.default_rng(0).normal(size=kappa.shape), 5) > 0.05
    shear = ShearMap(plane.shear_of(kappa), np.where(gaps, np.inf, kappa.var()), plane).realisation(
        1
    )
    after, during = (
        massmap.inpainted_wiener(shear, spectrum, fill=f).e for f in ("after", "during")
    )
    assert np.allclose(after[~gaps], massmap.wiener(shear, spectrum, pad=0).e[~gaps], atol=1e-5)
    assert 0.5 < after[gaps].var() / after[~gaps].var() < 2
    assert during[gaps].var() < after[gaps].var()


@pytest.mark.parametrize(
    "geometry", [Plane((128, 128), 0.5), Plane((128, 128)), Sphere(32)], ids=str
)
def test_the_default_spectrum_costs_little_and_finds_no_signal_in_noise(geometry):
    kappa, shear = survey(geometry if isinstance(geometry, Sphere) else Plane(geometry.shape, 0.5))
    shear = ShearMap(shear.gamma, shear.variance, geometry)
    default, true, noise = (
        massmap.wiener(data, spectrum).e[shear.mask]
        for data, spectrum in (
            (shear, None),
            (shear, Spectrum.of(kappa)),
            (shear.with_gamma(shear.noise(9)), None),
        )
    )
    assert np.std(default - kappa[shear.mask]) < 1.02 * np.std(true - kappa[shear.mask])
    assert noise.std() < 0.1 * default.std()


@pytest.mark.parametrize("count", [1, 2, 7, 100, 301])
@pytest.mark.parametrize("overshoots", [True, False])
def test_the_shortcut_reaches_what_the_steps_do(count, overshoots):
    rate, steps = np.linspace(-0.9 * overshoots, 1, 50), []

    def step(state):
        steps.append(1)
        return [rate * state[0] + 1]

    plain = [np.zeros(50)]
    for _ in range(count):
        plain = [rate * plain[0] + 1]
    (short,) = after_steps(step, [np.zeros(50)], count, 1e-6, overshoots)
    assert short == pytest.approx(plain[0], rel=1e-4)
    assert len(steps) <= min(count, 5 * count**0.5)


def test_an_even_whole_sky_gives_the_map_of_a_nearly_even_one():
    sphere = Sphere(128)
    kappa = simulate.convergence(sphere, 0).kappa
    even = ShearMap(sphere.shear_of(kappa), kappa.var() / 4).realisation(0)
    nearly = ShearMap(even.gamma, even.variance * np.linspace(1, 1.0001, kappa.size))
    for method in (massmap.wiener, partial(massmap.mcalens, threshold=3, iterations=5)):
        assert distance(method(even, SPECTRUM).e, method(nearly, SPECTRUM).e) < 1e-3
