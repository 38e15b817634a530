"""What a cluster paper quotes and draws: projected masses, χ², limits and contours."""

import astropy.units as u
import numpy as np
import pandas as pd
import pytest
from astropy.io import fits
from helpers import lenses
from matplotlib.figure import Figure
from runs import cli
from scipy.integrate import quad
from skies import survey

import massmap
from massmap import Catalogue, MassmapError, MassmapWarning, Plane, Sphere
from massmap.cosmology.distances import lensing_efficiency
from massmap.cosmology.haloes import Distance

Z, MASS, RADII = 0.3, 1e15, np.array([0.3, 0.5, 1.0])
DISTANCE = Distance.of(Z)
CRITICAL = DISTANCE.critical_surface_density / float(lensing_efficiency(Z, np.array(1.0)))
OFFSET = lenses.scattered(np.random.default_rng(0), 23, 40)


def catalogue(g, noise=0.003, offset=OFFSET):
    e = g * lenses.to_local_axes(offset) + noise * (
        np.random.default_rng(1).normal(size=(offset.size, 2)) @ [1, 1j]
    )
    return Catalogue(
        *lenses.sky(offset), e.real, e.imag, redshift=np.ones(offset.size), convention="east"
    )


def nfw(concentration=3.2, place=0j):
    return catalogue(
        lenses.reduced_shear(OFFSET, np.ones(OFFSET.size), [(place, MASS, concentration, Z)])
    )


@pytest.mark.parametrize("concentration", [1.6, 6.4])
def test_the_projected_mass_does_not_rest_on_the_concentration(concentration):
    scale = DISTANCE.halo(MASS, concentration)[0] * DISTANCE.mpc_per_arcmin

    def in_cylinder(x):
        outside = quad(lambda r: r / (1 + r) ** 2 * (1 - np.sqrt(1 - (x / r) ** 2)), x, np.inf)[0]
        return np.log1p(x) - x / (1 + x) + outside

    norm = MASS / (np.log1p(concentration) - concentration / (1 + concentration))
    table = massmap.enclosed_mass(nfw(concentration), lenses.CENTRE, Z, 1000 * RADII * u.kpc)
    assert list(table.mass) == pytest.approx(
        [norm * in_cylinder(r / scale) for r in RADII], rel=0.03
    )
    assert (table.mass_low < table.mass).all() and (table.mass < table.mass_high).all()


def test_nor_on_the_halo_being_nfw():
    total, core = 2e15, 0.6  # M(<R) = total·R²/(R + core)², whose Σ falls as R⁻³
    radius = np.abs(OFFSET) * DISTANCE.mpc_per_arcmin
    mean = total / np.pi / (radius + core) ** 2 / CRITICAL
    kappa = mean * core / (radius + core)
    g = -(mean - kappa) / (1 - kappa) * np.exp(2j * np.angle(OFFSET))
    table = massmap.enclosed_mass(catalogue(g), lenses.CENTRE, Z, RADII)
    assert list(table.mass) == pytest.approx(total * (RADII / (RADII + core)) ** 2, rel=0.03)
    with pytest.raises(MassmapError, match="allows radii up to 2 Mpc"):
        massmap.enclosed_mass(catalogue(g), lenses.CENTRE, Z, [2.5])


def test_the_fit_passes_a_true_halo_and_warns_of_a_miscentred_one_or_a_small_field():
    usual = DISTANCE.concentration(MASS)
    good = massmap.fit_nfw(nfw(usual), lenses.CENTRE, Z, structure=False)
    assert good.dof == 6 and good.p_value > 0.01
    with pytest.warns(MassmapWarning, match="fits poorly"):
        massmap.fit_nfw(nfw(usual, 0.3 / DISTANCE.mpc_per_arcmin + 0j), lenses.CENTRE, Z)
    with pytest.warns(MassmapWarning, match="reach only 0.5"):
        massmap.fit_nfw(nfw(usual).select(np.abs(OFFSET) < 2), lenses.CENTRE, Z)


@pytest.mark.filterwarnings("ignore::massmap.MassmapWarning")
def test_the_fit_keeps_to_its_radii_from_python_and_the_command_line(tmp_path):
    radius = np.abs(OFFSET) * DISTANCE.mpc_per_arcmin
    g = lenses.reduced_shear(
        OFFSET, np.ones(OFFSET.size), [(0j, MASS, DISTANCE.concentration(MASS), Z)]
    )
    spoilt = catalogue(g * np.where((radius > 0.5) & (radius < 2), 1, 0.7), noise=0.05)
    fit = massmap.fit_nfw(spoilt, lenses.CENTRE, Z, radii=(0.5, 2) * u.Mpc)
    assert fit.m200 == pytest.approx(MASS, rel=0.04)
    spoilt.write(tmp_path / "cat.fits")
    words = "--at", *lenses.CENTRE, "--lens-redshift", Z, "--fit-radii", 0.5, 2
    cli("clusters", tmp_path / "cat.fits", "-o", tmp_path / "c.csv", *words)
    row = pd.read_csv(tmp_path / "c.csv").iloc[0]
    (enclosed,) = massmap.enclosed_mass(spoilt, lenses.CENTRE, Z, 0.5, fit_radii=(0.5, 2)).mass
    assert (row.m200, row.m2d_500kpc) == pytest.approx((fit.m200, enclosed), rel=0.01)
    with pytest.raises(MassmapError, match="larger outer one"):
        massmap.fit_nfw(spoilt, lenses.CENTRE, Z, radii=(2, 0.5))


@pytest.mark.filterwarnings("ignore::massmap.MassmapWarning")
def test_a_stack_with_no_signal_gives_a_limit(tmp_path):
    catalogue(0, noise=0.26).write(tmp_path / "cat.fits")
    ra, dec = lenses.sky(np.array([-5, 5 + 0j]))
    pd.DataFrame({"ra": ra, "dec": dec, "z": 0.5}).to_csv(tmp_path / "known.csv", index=False)
    request = massmap.Request(input=tmp_path / "cat.fits", known=tmp_path / "known.csv", stack=True)
    stack = massmap.find_clusters(request).attrs["stack"]
    assert "M200 < " in str(stack) and 1e13 < stack.m200_limit < 3e14 and stack.p_value > 0.01


@pytest.mark.parametrize("geometry", [Plane((48, 48), 1.0, (30, -20)), Sphere(16)])
def test_signal_to_noise_is_signed_and_drawn_only_on_data(geometry, tmp_path):
    mass = massmap.reconstruct(survey(geometry)[1], "wiener", errors=10)
    signed = mass.signed_snr
    assert np.array_equal(np.isnan(signed), ~mass.mask)
    assert np.allclose((signed * mass.rms)[mass.mask], mass.e[mass.mask])
    axes = mass.plot(Figure().add_subplot(), layer="b", limits=(-0.02, 0.05), contours=[1, 2])
    assert axes.images[-1].get_clim() == (-0.02, 0.05) and list(axes.collections[0].levels) == [
        1,
        2,
    ]
    with pytest.raises(MassmapError, match="has no std"):
        mass.plot(layer="std")
    if isinstance(geometry, Plane):
        mass.write(tmp_path / "map.fits")
        assert np.isnan(fits.getdata(tmp_path / "map.fits", "SIGNED_SNR")).any()


def test_an_aperture_mass_map_is_labelled_and_its_noise_has_unit_scatter():
    shear = survey(Plane((96, 96), 1.0))[1]
    mass = massmap.aperture_mass(shear.with_gamma(shear.noise(5)), 1.5)
    assert np.nanstd(mass.signed_snr) == pytest.approx(1, abs=0.1)
    assert "Aperture mass" in mass.plot(Figure().add_subplot()).get_title()


def test_an_empty_outer_annulus_does_not_raise_the_projected_mass():
    whole, radius = nfw(6.4), np.abs(OFFSET) * DISTANCE.mpc_per_arcmin
    expected, found = (
        massmap.enclosed_mass(each, lenses.CENTRE, Z, [1, 1.5]).mass
        for each in (whole, whole.select(radius < 2.73))
    )
    assert list(found) == pytest.approx(list(expected), rel=0.01)
    with pytest.warns(MassmapWarning, match="no galaxies from 2 to 2.9 Mpc"):
        massmap.enclosed_mass(whole.select((radius < 2) | (radius > 2.9)), lenses.CENTRE, Z, [1])
