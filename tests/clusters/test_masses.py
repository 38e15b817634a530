"""Masses in the user's cosmology, their errors, and the checks of a fit."""

import subprocess
import sys
import warnings

import galsim
import numpy as np
import pytest
from astropy import units
from astropy.coordinates import SkyCoord
from astropy.cosmology import FlatLambdaCDM, LambdaCDM, Planck18, w0waCDM
from helpers import coverage_of_masses as trials
from helpers import lenses, mocks, triaxial
from matplotlib.figure import Figure
from runs import cli
from scipy.special import jv

import massmap
import massmap.simulate
from massmap import Catalogue, MassmapError, MassmapWarning, Request
from massmap.core.redshifts import distribution
from massmap.cosmology.distances import lensing_efficiency, relative_efficiency
from massmap.cosmology.haloes import Distance, nfw, reduced
from massmap.cosmology.model import DEFAULT, cosmology_of
from massmap.cosmology.theory import convergence_cl


def behind(haloes, noise=0.005, density=20, side=26, seed=0, extra=()):
    rng = np.random.default_rng(seed)
    offset = np.append(lenses.scattered(rng, side, density), extra)
    z = lenses.redshifts(rng, offset.size)
    e = reduced(*mocks.halo_lensing(offset, z, haloes))
    e[offset.size - len(extra) :] = 0
    e += noise * (rng.standard_normal((offset.size, 2)) @ [1, 1j])
    return Catalogue(*lenses.sky(offset), e.real, e.imag, redshift=z, convention="east")


def test_the_theory_spectrum_is_cambs_and_ccls(shared):
    ell, cl = np.loadtxt(shared / "reference/theory_cl.csv", delimiter=",", skiprows=1).T
    z, wanted = mocks.NZ_GRID, (ell >= 100) & (ell <= 3e4)
    ours = convergence_cl(ell[wanted], distribution(z, z**3 * np.exp(-z / 0.25)), DEFAULT)
    assert np.allclose(ours, cl[wanted], rtol=0.02, atol=0)
    ours = convergence_cl(mocks.ELL[25:100], distribution(z, mocks.NZ), DEFAULT)
    assert np.allclose(ours, mocks.theory_cl()[25:100], rtol=0.005, atol=0)


@pytest.mark.parametrize(
    "model", [Planck18, LambdaCDM(65, 0.3, 0.5), w0waCDM(72, 0.25, 0.8, w0=-0.9, wa=0.3)], ids=str
)
def test_distances_follow_an_astropy_cosmology_through_its_text(model):
    ours, z = cosmology_of(Request(cosmology=model).cosmology), np.array([0.7, 2.0])
    lens, source = model.comoving_transverse_distance(0.4), model.comoving_transverse_distance(z)
    curvature = model.Ok0 / model.hubble_distance**2
    between = source * np.sqrt(1 + curvature * lens**2) - lens * np.sqrt(1 + curvature * source**2)
    assert np.allclose(lensing_efficiency(0.4, z, ours), between / source, rtol=1e-4)
    distance = Distance.of(0.4, ours)
    assert distance.mpc_per_arcmin == pytest.approx(model.kpc_proper_per_arcmin(0.4).value / 1000)
    density = model.critical_density(0.4).to_value(units.Msun / units.Mpc**3)
    assert distance.density == pytest.approx(density, rel=1e-3)


def test_a_ccl_cosmology_and_other_spellings():
    import pyccl

    model = pyccl.Cosmology(Omega_c=0.22, Omega_b=0.05, h=0.72, n_s=0.95, sigma8=0.83)
    ours = cosmology_of(model)
    assert (ours.Om0, ours.H0, ours.sigma8) == pytest.approx((0.27, 72, 0.83))
    assert Distance.of(0.4, ours).mpc_per_arcmin == pytest.approx(
        pyccl.angular_diameter_distance(model, 1 / 1.4) * np.radians(1 / 60), rel=1e-4
    )
    assert cosmology_of("omega_m = 0.27, h=0.72") == cosmology_of("Om0=0.27,H0=72")
    assert str(cosmology_of("planck18")) == Request(cosmology=Planck18).cosmology == "Planck18"


@pytest.mark.parametrize(
    ("given", "words"),
    [
        ("Plank18", "Did you mean 'Planck18'"),
        ("H0=0.7", "km/s/Mpc"),
        ("Om=0,3", "Write it like"),
        (0.3, "a float"),
    ],
)
def test_a_wrong_cosmology_is_named(given, words):
    with pytest.raises(MassmapError, match=words):
        Request(cosmology=given)


@pytest.mark.parametrize(("matter", "hubble"), [(0.22, 76), (0.42, 62)])
def test_galsims_halo_in_another_cosmology(tmp_path, matter, hubble):
    halo = galsim.NFWHalo(6e14 * hubble / 100, 4, 0.4, omega_m=matter, omega_lam=1 - matter)
    rng = np.random.default_rng(0)
    offset = lenses.scattered(rng, 20, 8)
    offset = offset[np.abs(offset) > 0.4]
    g = [1, 1j] @ np.array(halo.getShear((60 * offset.real, 60 * offset.imag), 1.0))
    path = lenses.write(tmp_path / "cat.fits", rng, offset, g, 0.002)
    options = {"concentration": 4, "source_redshift": 1}
    cat = massmap.read_catalogue(path, "west")
    fit = massmap.fit_nfw(
        cat, lenses.CENTRE, 0.4, cosmology=FlatLambdaCDM(hubble, matter), **options
    )
    request = Request(input=path, convention="west", lens_redshift=0.4, **options)
    table = massmap.find_clusters(request.but(cosmology=f"Om0={matter},H0={hubble}"))
    assert [fit.m200, table.m200[0]] == pytest.approx([6e14, 6e14], rel=0.01)
    assert abs(massmap.fit_nfw(cat, lenses.CENTRE, 0.4, **options).m200 / 6e14 - 1) > 0.03
    assert table.cosmology[0] == fit.cosmology == f"Om0={matter},H0={hubble},sigma8=0.8"


def test_the_error_from_structure_is_hoekstras():
    """For a whole circle of sources at one redshift, it is an integral over J₂."""
    cat, distance = behind([(0, 3e13, 4, 0.3)], noise=1e-4), Distance.of(0.3)
    cat = cat.select(cat.redshift == 1)
    fit = massmap.fit_nfw(cat, lenses.CENTRE, 0.3, concentration=4)
    theta = np.linspace(0.15, 3, 400) / distance.mpc_per_arcmin
    shears = (-nfw(theta + 0j, *distance.halo(3e13 * f**1.5, 4))[1].real for f in (1.01, 0.99))
    slope = np.subtract(*shears) / 0.02 * lensing_efficiency(0.3, np.array(1.0))
    weight, ell = slope * theta / np.sum(slope**2 * theta), np.geomspace(10, 1e5, 2000)
    window = jv(2, ell[:, None] * np.radians(theta / 60)) @ weight
    power = convergence_cl(ell, distribution(1.0, 1), DEFAULT)
    expected = np.sqrt(np.trapezoid(ell * power * window**2, ell) / (2 * np.pi))
    assert (fit.m200_high / fit.m200) ** (2 / 3) - 1 == pytest.approx(expected, rel=0.15)
    assert fit.shares["structure"] > 0.99


def test_the_interval_covers_under_a_sky():
    """`make bench ARGS=masses` draws 300 skies for each of seven cases."""
    trial = trials.Trial(1e15, 0.3)
    ratio, holds, plain = np.mean([trials.fitted(trial, seed) for seed in range(50)], axis=0)
    assert 0.55 < holds < 0.85 and plain < holds and ratio == pytest.approx(1, abs=0.07)


def test_a_free_concentration_and_the_other_masses():
    cat = behind([(0, 8e14, 7, 0.3)])
    centre = SkyCoord(*lenses.CENTRE, unit="deg").galactic
    fit = massmap.fit_nfw(cat, centre, 0.3, concentration="free")
    held = massmap.fit_nfw(cat, centre, 0.3, concentration=7)
    assert (fit.m200, fit.c) == pytest.approx((8e14, 7), rel=0.02) and fit.c_low < 7 < fit.c_high
    assert fit.m200_high - fit.m200_low > held.m200_high - held.m200_low and held.c is None
    assert fit.shares["concentration"] > 0.1 and sum(fit.shares.values()) == pytest.approx(1)
    # For c = 7: r500 = 0.673 r200, and at z = 0.3 r200m = 1.352 r200.
    assert (held.m500c, held.m200m) == pytest.approx(
        (2.5 * 0.673**3 * held.m200, 0.485 * 1.352**3 * held.m200), rel=0.01
    )
    assert held.m500c_low < held.m500c < held.m500c_high < held.m200_high < held.m200m_high
    assert np.allclose(fit.profile.tangential, fit.profile.fit, atol=4 * fit.profile.error.max())
    assert fit.plot(Figure().add_subplot()).get_xscale() == "log" and "M200 = " in repr(fit)


def test_an_upper_limit_holds_a_weak_clusters_mass():
    fits = [
        massmap.fit_nfw(behind([(0, 5e13, 4, 0.3)], 0.26, 5, seed=seed), lenses.CENTRE, 0.3)
        for seed in range(30)
    ]
    limits = np.array([fit.m200_limit for fit in fits if fit.m200_limit])
    assert len(limits) >= 24 and np.mean(limits > 5e13) >= 0.9 and np.median(limits) < 5e14


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"centre": (31, -20)}, "outside the survey"),
        ({"redshift": 4}, "too few sources lie behind"),
    ],
)
def test_a_fit_that_cannot_be_made_says_why(changes, words):
    with pytest.raises(MassmapError, match=words):
        massmap.fit_nfw(behind([]), **{"centre": lenses.CENTRE, "redshift": 0.3} | changes)


@pytest.mark.filterwarnings("ignore:.*fits poorly")  # at such low noise any flaw shows
def test_members_are_noticed_with_about_their_effect():
    rng, halo = np.random.default_rng(1), [(0, 8e14, 4, 0.3)]
    members = rng.exponential(1.2, 300) * np.exp(2j * np.pi * rng.random(300))
    for seed in range(10):
        assert massmap.fit_nfw(behind(halo, seed=seed), lenses.CENTRE, 0.3, structure=False)
    with pytest.warns(MassmapWarning, match="crowd toward") as warned:
        fit = massmap.fit_nfw(behind(halo, extra=members), lenses.CENTRE, 0.3, concentration=4)
    stated = int(str(warned[0].message).split("about ")[1].split("%")[0])
    assert stated == pytest.approx(100 * (1 - fit.m200 / 8e14), abs=10)


@pytest.mark.parametrize(("count", "speaks"), [(100, True), (40, False)])
def test_the_fewest_members_that_are_noticed(count, speaks):
    rng = np.random.default_rng(1)
    members = rng.exponential(1.2, count) * np.exp(2j * np.pi * rng.random(count))
    cat = behind([(0, 8e14, 4, 0.3)], extra=members)
    with warnings.catch_warnings(record=True, action="always") as caught:
        massmap.fit_nfw(cat, lenses.CENTRE, 0.3, structure=False)
    assert any("crowd toward" in str(each.message) for each in caught) == speaks


@pytest.mark.filterwarnings("ignore:.*fits poorly")  # at such low noise any flaw shows
def test_a_heavy_row_in_a_fit_is_noticed_where_the_survey_hides_it():
    cat = behind([(0, 8e14, 4, 0.3)], side=60, extra=[1 + 0.5j])
    weight, redshift = np.append(np.ones(len(cat) - 1), 120), np.append(cat.redshift[:-1], 2)
    cat = Catalogue(
        cat.ra, cat.dec, cat.e1, cat.e2, weight=weight, redshift=redshift, convention="east"
    )
    assert cat.bin()  # the whole catalogue raises nothing
    with pytest.warns(MassmapWarning, match="of the fit of the cluster"):
        # A free concentration would take up a row so near the centre, and spare the mass.
        massmap.fit_nfw(cat, lenses.CENTRE, 0.3, concentration="duffy")


def test_a_peak_that_takes_the_mass_is_named(tmp_path):
    behind([(0, 8e14, 4, 0.3)], 0.05).write(tmp_path / "cat.fits")
    flags = "clusters", tmp_path / "cat.fits", "--lens-redshift", 0.3, "--concentration", 4
    off = cli(*flags, "--at", *np.ravel(lenses.sky(np.array(3j))), "-o", tmp_path / "off.csv")
    assert "a peak that is not listed lies 3.0′ away" in off
    assert float(off.split("°, with ")[1].split()[0]) == pytest.approx(8, rel=0.1)
    assert "Warning" not in cli(*flags, "--at", *lenses.CENTRE, "-o", tmp_path / "on.csv")


def test_a_job_with_no_theory_does_not_load_ccl(tmp_path):
    behind([(0, 8e14, 4, 0.3)], 0.05).write(tmp_path / "cat.fits")
    code = (
        "import sys, massmap; r = massmap.Request(input='cat.fits', lens_redshift=0.3);"
        "massmap.analyse(r.but(structure=False), 'out'); assert 'pyccl' not in sys.modules;"
        "massmap.find_clusters(r); assert 'pyccl' in sys.modules"
    )
    assert subprocess.run([sys.executable, "-c", code], cwd=tmp_path, check=False).returncode == 0


@pytest.mark.long
def test_a_sky_with_no_halo_makes_rows_that_do_not_stand_clear():
    """`make bench ARGS=false_alarms` draws 300."""
    rows, clear = np.sum([trials.false_rows(seed) for seed in range(8)], axis=0)
    assert rows > clear and clear <= 3


def test_glimpse_and_the_bins_follow_the_cosmology():
    cat = behind([(0, 8e14, 4, 0.3)], 0.02, side=10)
    shear, other = cat.bin(0.5), "Om0=0.9"
    maps = [
        massmap.glimpse(cat, shear.geometry, lens_redshift=0.3, reweightings=1, cosmology=given).e
        for given in (None, other)
    ]
    # At the median z = 0.9, β over its value at infinity falls from 0.665 to 0.634.
    assert maps[1].max() / maps[0].max() == pytest.approx(0.665 / 0.634, abs=0.02)
    nz = [([0.4], [1]), ([1.5], [1])]
    usual, dense = (
        massmap.joint([shear, shear], nz, cosmology=given)[0].e for given in (None, other)
    )
    assert dense.max() > 1.02 * usual.max()


def test_a_second_profile_on_the_same_axes_is_not_cut_off():
    axes = Figure().add_subplot()
    for mass in (1e14, 1.5e15):
        fit = massmap.fit_nfw(behind([(0, mass, 4, 0.3)], 0.02), lenses.CENTRE, 0.3)
        fit.plot(axes)
    assert axes.get_ylim()[1] > fit.profile.tangential.max()


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "model", [Planck18, w0waCDM(70, 0.3, 0.7, w0=-0.9, wa=0.2), LambdaCDM(70, 0.3, 0.6)], ids=str
)
def test_the_efficiency_at_infinity_holds_with_radiation_and_any_dark_energy(model):
    # The horizon, by the midpoint rule in the square root of the scale factor.
    root = (np.arange(20_000) + 0.5) / 20_000
    horizon = np.mean(2 / root**3 * model.inv_efunc(root**-2 - 1))
    lens, source = (model.comoving_distance(z) / model.hubble_distance for z in (0.3, 1))

    def beta(chi):
        bend = max(model.Ok0, 1e-12) ** 0.5
        return np.sinh(bend * float(chi - lens)) / np.sinh(bend * float(chi))

    ours = relative_efficiency(0.3, np.array([1.0]), cosmology_of(model))
    assert ours == pytest.approx([beta(source) / beta(horizon)], rel=1e-3)


def test_a_round_ellipsoid_lenses_as_an_nfw_halo_does():
    offset = np.array([1 + 0.5j, 0.1j, 5])
    found = triaxial.lensing(offset, np.eye(3), 2, 0.3)
    assert np.allclose(found, massmap.simulate.nfw_lens(offset, 2, 0.3), rtol=1e-3)


@pytest.mark.long
@pytest.mark.parametrize(
    "trial", [triaxial.Trial(12e14, 0.08, density=5), triaxial.Trial(2e14, 0.005, False, density=5)]
)
def test_the_default_interval_covers_triaxial_haloes(trial):
    """`make bench ARGS=triaxial_masses` draws 400 haloes for each of four cases."""
    ratio, covers = np.transpose([triaxial.fitted(trial, 2 * seed)[:2] for seed in range(80)])
    assert 0.56 < covers.mean() < 0.8 and ratio.mean() == pytest.approx(1, abs=0.06)
