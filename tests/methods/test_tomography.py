import numpy as np
import pytest
from skies import circulant, dense_lensing, distance, small_field, survey

import massmap
from massmap import MassmapError, Plane, ShearMap, Spectrum, Sphere, simulate
from massmap.core.redshifts import distribution
from massmap.cosmology.distances import cross_kernel
from pipeline.datasets import published
from pipeline.experiments import tomography

Z = np.linspace(0, 3, 120)


def bell(mean):
    return Z, np.exp(-((Z - mean) ** 2) / 0.05)


def kernel_of(nz):
    kernel = cross_kernel([distribution(*pair) for pair in nz])
    return kernel / kernel.diagonal().mean()


def bins(geometry, nz, sigma):
    truths = simulate.correlated_fields(geometry, kernel_of(nz), 0)
    clean = (ShearMap(geometry.shear_of(truth), sigma**2, geometry) for truth in truths)
    return truths, [shear.realisation(n) for n, shear in enumerate(clean)]


@pytest.mark.parametrize("means", [(0.4, 0.8, 1.3), (0.5, 0.5, 1.0)], ids=["regular", "singular"])
@pytest.mark.parametrize("given", [False, True], ids=["by n(z)", "by cross spectra"])
def test_joint_wiener_is_the_dense_solve(means, given):
    shears, nz = [small_field(seed=n) for n in range(3)], list(map(bell, means))
    shape, kernel = shears[0].mask.shape, kernel_of(nz)
    power = 3 / (1 + shears[0].geometry.rings) * (shears[0].geometry.rings > 0)
    seen = np.concatenate([shear.mask.ravel() for shear in shears])
    lensing = np.kron(np.eye(3), dense_lensing(shape))[seen]
    response, signal = (
        np.vstack([lensing.real, lensing.imag]),
        np.kron(kernel, circulant(power).real),
    )
    gamma, variance = (
        np.ravel([getattr(s, n) for s in shears])[seen] for n in ("gamma", "variance")
    )
    total = response @ signal @ response.T + np.diag(np.tile(variance, 2))
    dense = signal @ response.T @ np.linalg.solve(total, np.r_[gamma.real, gamma.imag])
    cross = [[Spectrum.from_grid(k * power) for k in row] for row in kernel] if given else None
    maps = massmap.joint(
        shears, nz, spectrum=Spectrum.from_grid(power), cross_spectra=cross, tolerance=1e-10, pad=0
    )
    assert distance(np.ravel([mass.e for mass in maps]), dense) < 1e-6


@pytest.mark.parametrize("geometry", [Plane((48, 40), 1.0), Sphere(16)], ids=str)
@pytest.mark.parametrize("method", ["wiener", "fast_mcalens"])
def test_one_bin_is_the_method_itself(geometry, method):
    shear = survey(geometry)[1]
    (mass,), alone = massmap.joint([shear], [bell(1)], method), getattr(massmap, method)(shear)
    assert distance(mass.e, alone.e) < (1e-3 if method == "wiener" else 0.02)


def test_together_beats_apart_on_the_sphere():
    nz = list(map(bell, (0.4, 0.7, 1.0, 1.3)))
    truths, shears = bins(Sphere(16), nz, 0.004)
    for truth, shear, mass in zip(truths, shears, massmap.joint(shears, nz), strict=True):
        assert distance(mass.e, truth) < 0.97 * distance(massmap.wiener(shear).e, truth)


def test_a_cluster_too_faint_in_each_bin_is_found_in_all():
    plane, nz = Plane((64, 64), 1.0), list(map(bell, np.linspace(0.8, 1.2, 6)))
    y, x = np.mgrid[-32:32, -32:32]
    clean = ShearMap(plane.shear_of(0.07 * np.exp(-(x * x + y * y) / 4)), 0.05**2, plane)
    shears, spectrum = [clean.realisation(n) for n in range(6)], simulate.lensing_spectrum(0.1)
    assert sum(massmap.fast_mcalens(s, spectrum).sparse[32, 32] > 0.01 for s in shears) <= 1
    assert all(m.sparse[32, 32] > 0.02 for m in massmap.joint(shears, nz, "fast_mcalens", spectrum))


def test_error_maps_are_the_scatter_between_surveys():
    nz, spectrum, rng = [bell(0.5), bell(1)], simulate.lensing_spectrum(), np.random.default_rng(1)
    shears = bins(Plane((32, 32), 2.0), nz, 0.03)[1]
    noises = ([s.with_gamma(s.noise(rng)) for s in shears] for _ in range(20))
    others = [[m.e for m in massmap.joint(n, nz, spectrum=spectrum)] for n in noises]
    rms = [m.rms.mean() for m in massmap.joint(shears, nz, spectrum=spectrum, errors=20)]
    assert rms == pytest.approx(np.std(others, axis=0, ddof=1).mean(axis=(1, 2)), rel=0.1)


@pytest.mark.parametrize(
    ("nz", "side", "words"),
    [
        ([bell(1)], 12, "2 bins and 1 n"),
        ([bell(1), (Z, -np.ones_like(Z))], 12, "bin 2.*negative"),
        ([bell(1), (Z, 0 * Z)], 12, "bin 2.*zero"),
        ([bell(1), bell(2)], 10, "different grids"),
    ],
)
def test_bad_bins_are_refused(nz, side, words):
    with pytest.raises(MassmapError, match=words):
        massmap.joint([small_field(), small_field((9, side))], nz)


def test_the_light_cone_gains_in_every_bin_even_with_wrong_redshifts(files):
    sky = tomography.light_cone(published.read("light_cone", files("light_cone")))
    table = tomography.scored([sky] * 3)[0].query("method == 'wiener'")
    errors = table.pivot(index="bin", columns="maps", values="error_over_rms")
    assert (
        errors.joint.mean() <= 0.91
        and errors.drop(columns="separate").lt(errors.separate, axis=0).all().all()
    )
