import numpy as np
import pytest
from helpers.coverage_of_maps import covered
from skies import dense_posterior, distance, small_field, survey

import massmap
from massmap import ConvergenceWarning, MassmapError, Plane, Spectrum, simulate
from massmap.measure import scores
from massmap.methods.shared.halo_prior import HaloPrior, learned_spectrum
from massmap.support.intervals import credible_interval

SPECTRUM = simulate.lensing_spectrum()


@pytest.fixture(scope="module")
def sky():
    kappa, shear = survey(Plane((128, 128), 0.6), seed=5, sigma=0.07)
    return kappa, shear, massmap.posterior(shear, SPECTRUM)


def test_a_gaussian_prior_gives_the_dense_posterior():
    shear, spectrum = small_field(), Spectrum.from_rings(20 / np.arange(1, 30) ** 1.5)
    wide = shear.padded(1).geometry  # the sampler leaves room for mass outside the field
    inside = wide.embed(np.ones(shear.mask.shape, bool))
    variance = np.where(inside, wide.embed(shear.variance), np.inf)
    padded = massmap.ShearMap(
        wide.embed(shear.gamma), variance, Plane(wide.grid, precision="double")
    )
    mean, covariance = dense_posterior(padded, spectrum.on(wide))
    mean, covariance = wide.crop(mean), covariance[np.ix_(inside.ravel(), inside.ravel())]
    centring = np.eye(mean.size) - shear.mask.ravel() / shear.mask.sum()
    covariance = centring @ covariance @ centring.T
    mass = massmap.posterior(shear, spectrum, prior="gaussian", samples=1500)
    assert distance(mass.e, mean) < 1e-4
    assert mass.std.ravel() == pytest.approx(np.sqrt(np.diag(covariance)), rel=0.08)
    wishart = np.sqrt((1 + np.trace(covariance) ** 2 / np.sum(covariance**2)) / 1500)
    assert distance(np.cov(mass.samples.reshape(1500, -1).T), covariance) < 1.1 * wishart


@pytest.mark.long
def test_the_sampler_meets_the_exact_answer_where_its_prior_is_nearly_gaussian():
    plane, faint = Plane((40, 40), 1.0, pad=4), simulate.lensing_spectrum(0.005)
    kappa = plane.crop(
        plane.e_map(plane.white_modes(np.random.default_rng(0)) * np.sqrt(faint.on(plane)))
    )
    shear = massmap.ShearMap(plane.shear_of(kappa), (2 * kappa.std()) ** 2, plane).realisation(1)
    sampled, exact = (
        massmap.posterior(shear, faint, prior=p, iterations=4000) for p in ("haloes", "gaussian")
    )
    assert distance(sampled.e - sampled.e.mean(), exact.e - exact.e.mean()) < 0.2
    assert sampled.std.mean() == pytest.approx(exact.std.mean(), rel=0.05)


def test_it_beats_wiener_and_mcalens(sky):
    kappa, shear, mass = sky
    errors = [
        massmap.error_versus_scale(m.e, kappa, shear.mask, [0, 1, 2])
        for m in (mass, massmap.wiener(shear, SPECTRUM), massmap.mcalens(shear, SPECTRUM))
    ]
    assert np.all(errors[0] < np.minimum(*errors[1:]))
    assert mass.diagnostics["converged"]


def test_its_intervals_hold_the_truth(sky):
    kappa, shear, mass = sky
    shares = [scores.coverage(mass.e, mass.interval(0.9), kappa, shear.mask)[0]]
    for seed in (6, 7, 8):  # one sky's own variance moves its share by several points
        truth, data = survey(Plane((128, 128), 0.6), seed=seed, sigma=0.07)
        other = massmap.posterior(data, SPECTRUM)
        shares.append(scores.coverage(other.e, other.interval(0.9), truth, data.mask)[0])
    assert np.mean(shares) == pytest.approx(0.9, abs=0.04)
    assert scores.coverage(mass.e, mass.interval(0.5), kappa, shear.mask)[0] == pytest.approx(
        0.5, abs=0.07
    )
    assert mass.std[~shear.mask].mean() > mass.std[shear.mask].mean()


@pytest.mark.parametrize("spectrum", [SPECTRUM, None])
def test_it_invents_no_peaks_in_noise(sky, spectrum):
    kappa, shear, _ = sky
    mass = massmap.posterior(shear.with_gamma(shear.noise(9)), spectrum, iterations=1000)
    assert np.abs(mass.e[shear.mask]).max() < 3 * kappa.std()
    assert massmap.find_peaks(mass, min_snr=3).empty


def test_it_is_seeded():
    shear = survey(Plane((24, 24), 1.0))[1]
    a, b, c = (
        massmap.posterior(shear, SPECTRUM, seed=seed, iterations=500).e for seed in (1, 1, 2)
    )
    assert np.array_equal(a, b) and not np.array_equal(a, c)


def test_it_stops_at_a_small_error_with_the_same_bits_on_any_threads(sky):
    _, shear, mass = sky
    assert mass.parameters["iterations"] < 1000 and mass.diagnostics["monte_carlo_error"] < 0.1
    threaded = massmap.posterior(shear.using(threads=3), SPECTRUM)
    assert np.array_equal(threaded.e, mass.e) and np.array_equal(threaded.samples, mass.samples)


def test_its_monte_carlo_error_is_the_scatter_between_seeds(sky):
    _, shear, mass = sky
    other = massmap.posterior(shear, SPECTRUM, seed=1)
    scatter = np.std((other.e - mass.e)[shear.mask]) / np.sqrt(2)
    stated = mass.diagnostics["monte_carlo_error"] * np.sqrt(np.mean(mass.std[shear.mask] ** 2))
    assert scatter == pytest.approx(stated, rel=0.3)


def test_given_steps_and_samples_are_kept_to():
    shear = survey(Plane((24, 24), 1.0))[1]
    fixed = massmap.posterior(shear, SPECTRUM, iterations=700)
    assert fixed.parameters["iterations"] == 700 and len(fixed.samples) == (700 - 100) // 5
    assert len(massmap.posterior(shear, SPECTRUM, samples=250).samples) == 250


def test_it_warns_of_a_chain_that_has_not_mixed():
    shear = survey(Plane((64, 64), 1.0), sigma=3e-4)[1]
    with pytest.warns(ConvergenceWarning, match="has not mixed"):
        assert not massmap.posterior(shear, SPECTRUM, iterations=200).diagnostics["converged"]


@pytest.mark.parametrize("central", [False, True])
def test_an_interval_holds_its_share_of_new_draws(central):
    draws = np.random.default_rng(0).lognormal(size=(101, 20_000))
    low, high = credible_interval(draws[1:], 0.8, central)
    assert np.mean((low < draws[0]) & (draws[0] < high)) == pytest.approx(0.8, abs=0.01)
    assert (abs(np.mean(draws[0] > high) - 0.1) < 0.01) == central


def test_an_interval_needs_samples_and_a_level(sky):
    with pytest.raises(MassmapError, match="between 0 and 1"):
        sky[2].interval(90)
    with pytest.raises(MassmapError, match="Intervals come from"):
        massmap.kaiser_squires(sky[1]).interval()


def test_the_prior_is_its_formula_and_has_its_slope():
    plane = Plane((32, 32), 1.0)
    prior, y = HaloPrior(plane, SPECTRUM.on(plane), 1), np.linspace(-4, 6, 10_001)
    (s, t), (a, b) = prior.slopes, prior.heights
    kappa, slope, _ = prior.evaluate(y)
    formula = a * np.exp(s * y - s * s / 2) + b * np.exp(t * y - t * t / 2)
    assert np.ptp((kappa - formula)[y <= 4]) < 1e-12
    assert np.allclose(slope, np.gradient(kappa, y), rtol=1e-3)


def test_it_recovers_a_cluster_far_beyond_its_priors_usual_range():
    plane, (y, x) = Plane((64, 64), 0.3), np.indices((64, 64)) - 31.3
    kappa = simulate.nfw_lens(x + 1j * y, 5, 0.6)[0]
    shear = massmap.ShearMap(plane.shear_of(kappa), 0.03**2, plane).realisation(0)
    mass = massmap.posterior(shear, SPECTRUM)
    assert mass.e.max() - mass.e.mean() == pytest.approx(kappa.max() - kappa.mean(), rel=0.08)


@pytest.mark.parametrize("prior", ["haloes", "gaussian"])
@pytest.mark.long
def test_its_default_interval_covers_a_gaussian_sky_cut_from_a_wider_one(prior):
    shares = np.mean([covered("Gaussian", 7, 30, seed, prior) for seed in range(8)], axis=0)
    assert shares[:2] == pytest.approx([0.9, 0.9], abs=0.04)
    assert shares[2] > 0.85


def test_its_default_interval_is_not_too_wide_on_a_small_and_noisy_field():
    shares = np.mean([covered("lognormal", 0.3, 5, seed) for seed in range(8)], axis=0)
    assert shares[:2] == pytest.approx([0.9, 0.9], abs=0.05)


def test_the_learned_spectrum_holds_on_scales_as_wide_as_the_field():
    wide, plane, ratios = Plane((192, 192), 7.0), Plane((64, 64), 7.0).padded(0.9), []
    for seed in range(12):
        modes = wide.white_modes(np.random.default_rng(seed)) * np.sqrt(SPECTRUM.on(wide))
        shear = massmap.ShearMap(wide.shear(modes)[:64, :64], 1e-5, plane).realisation(seed)
        rings = np.array([0.4, 1, 2, 8])
        learned = learned_spectrum(shear, seed).on(plane).at(rings, plane)
        ratios.append(learned / SPECTRUM.at(rings, plane))
    assert np.log(ratios).mean(axis=0) == pytest.approx(0, abs=0.2)


def test_it_learns_the_amplitude_and_the_tail_and_keeps_a_given_spectrum(sky):
    plane, learned = Plane((64, 64), 3.0), []
    white = plane.white_modes(np.random.default_rng(0))
    for amplitude in (1, 4):
        kappa = plane.e_map(white * np.sqrt(amplitude * SPECTRUM.on(plane)))
        shear = massmap.ShearMap(plane.shear_of(kappa), 0.015**2, plane).realisation(1)
        learned.append(massmap.posterior(shear).diagnostics)
    assert learned[1]["ln_amplitude"] - learned[0]["ln_amplitude"] == pytest.approx(
        np.log(4), abs=0.4
    )
    assert learned[1]["tail"] < 0.4 < 0.9 < sky[2].diagnostics["tail"]
    assert "ln_amplitude" not in sky[2].diagnostics
