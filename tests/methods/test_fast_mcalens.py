import numpy as np
import pytest
from skies import distance, survey

import massmap
from massmap import MassmapError, Plane, ShearMap, Spectrum, Sphere, simulate

GEOMETRIES = pytest.mark.parametrize("geometry", [Plane((96, 96), 0.6), Sphere(32)], ids=str)


def error(mass, kappa):
    return np.std((mass.e - kappa)[mass.mask])


def test_it_beats_wiener_on_haloes():
    plane, ratios = Plane((128, 128), 0.5), []
    for seed in range(4):
        kappa, shear = survey(plane, seed, sigma=0.06)
        haloes = plane.smooth(6.0 * (np.random.default_rng(seed).random(kappa.shape) < 5e-4), 1.5)
        kappa, shear = kappa + haloes, shear.with_gamma(shear.gamma + plane.shear_of(haloes))
        maps = (f(shear, Spectrum.of(kappa)) for f in (massmap.fast_mcalens, massmap.wiener))
        ratios.append(np.divide(*(error(mass, kappa) for mass in maps)))
    assert max(ratios) < 0.98


@GEOMETRIES
def test_it_is_its_peaks_plus_the_wiener_map_of_the_rest(geometry):
    shear, spectrum = survey(geometry)[1], simulate.lensing_spectrum()
    shear = shear.padded(0.1)
    spike = np.zeros(geometry.map_shape)
    spike.flat[shear.variance.argmin()] = 60 * np.sqrt(shear.variance.min())
    shear = shear.with_gamma(shear.gamma + geometry.shear_of(geometry.smooth(spike, 1)))
    mass = massmap.fast_mcalens(shear, spectrum)
    assert mass.sparse.flat[spike.argmax()] > 0.5 * mass.sparse.max()
    assert np.allclose(mass.e, mass.sparse + mass.gaussian, atol=1e-6)
    rest = shear.with_gamma(shear.gamma - shear.geometry.shear_of(mass.sparse))
    assert distance(mass.gaussian[mass.mask], massmap.wiener(rest, spectrum).e[mass.mask]) < 0.05


@GEOMETRIES
@pytest.mark.parametrize("correlated", [False, True])
def test_its_error_map_is_the_scatter_between_surveys(geometry, correlated):
    shear, spectrum = survey(geometry)[1], simulate.lensing_spectrum()
    if correlated:
        shear.noise_spectrum = simulate.lensing_spectrum(2)
    rng = np.random.default_rng(5)
    noises = [shear.with_gamma(shear.noise(rng)) for _ in range(13)]
    rms = massmap.fast_mcalens(noises.pop(), spectrum, errors=12, b_mode=False).rms
    others = np.std([massmap.fast_mcalens(n, spectrum, b_mode=False).e for n in noises], 0, ddof=1)
    assert rms[shear.mask].mean() == pytest.approx(others[shear.mask].mean(), rel=0.15)


@pytest.mark.parametrize("option", [{"iterations": 0}, {"threshold": -1}, {"errors": 1}])
def test_bad_options_are_refused(option):
    with pytest.raises(MassmapError):
        massmap.fast_mcalens(ShearMap(np.ones((16, 16), complex), 1.0), **option)


@pytest.mark.parametrize("with_a_halo", [False, True])
def test_a_spike_of_noise_is_dropped_and_a_halo_is_kept(with_a_halo):
    plane, spectrum = Plane((96, 96), 1.0), simulate.lensing_spectrum()
    y, x = np.indices(plane.shape) - 24.3
    kappa = with_a_halo * simulate.nfw_lens(x + 1j * y, 1.5, 0.6)[0]
    shear = ShearMap(plane.shear_of(kappa), 0.09**2, plane).realisation(0)
    spike = np.zeros(plane.shape)
    spike[70, 70] = 4.5 * 0.09 - massmap.kaiser_squires(shear).e[70, 70]
    shear = shear.with_gamma(shear.gamma + plane.shear_of(spike))
    options = {"threshold": 4, "iterations": 10}
    assert massmap.mcalens(shear, spectrum, **options).e[70, 70] > 0.3
    for mass in (
        massmap.fast_mcalens(shear, spectrum),
        massmap.joint([shear], [([1], [1])], "fast_mcalens", spectrum)[0],
        massmap.mcalens(shear, spectrum, lone_spikes=False, **options),
    ):
        assert mass.e[70, 70] < 0.06
        assert (mass.e[24, 24] > 0.5) == with_a_halo
