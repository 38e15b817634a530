import warnings

import numpy as np
import pandas as pd
import pytest
from astropy.io import fits
from helpers import calibration, lenses
from runs import cli
from skies import arcmin_between

import massmap
from massmap import MassmapError, Request, ShearMap, Sphere
from massmap.clusters import search
from massmap.geometry.projection import offsets


def catalogue(folder, haloes, noise=0.26, side=24, density=30, keep=None, seed=0, redshift=None):
    rng = np.random.default_rng(seed)
    offset = lenses.scattered(rng, side, density)
    offset = offset[keep(offset)] if keep else offset
    z = lenses.redshifts(rng, offset.size)
    g, columns = lenses.reduced_shear(offset, redshift or z, haloes), {} if redshift else {"z": z}
    return lenses.write(folder / "galaxies.fits", rng, offset, g, noise, **columns)


def found(path, **options):
    return massmap.find_clusters(Request(input=path, convention="west", threads=1, **options))


def apart(table, offset):
    return arcmin_between(table.ra, table.dec, *lenses.sky(np.array(offset)))


@pytest.mark.parametrize("mass", [1e14, 5e14, 2e15])
def test_a_halo_is_one_row_with_its_mass(tmp_path, mass):
    path = catalogue(tmp_path, [(1 + 2j, mass, 4, 0.3)], noise=0.01)
    table = found(path, lens_redshift=0.3, concentration=4)
    assert len(table) == 1 and apart(table, 1 + 2j) < 0.25
    assert table.m200[0] == pytest.approx(mass, rel=0.05)
    assert table.m200_low[0] < table.m200[0] < table.m200_high[0]


@pytest.mark.parametrize(("masses", "gap"), [([8e14, 3e14], 3), ([1e15, 2e14], 5)])
def test_close_neighbours_stay_two_and_share_the_shear(tmp_path, masses, gap):
    path = catalogue(tmp_path, [(0, masses[0], 4, 0.3), (gap, masses[1], 4, 0.3)], noise=0.03)
    table = found(path, lens_redshift=0.3, concentration=4)
    assert table.m200.tolist() == pytest.approx(masses, rel=0.08)


def test_each_way_to_give_the_sources_redshifts(tmp_path):
    path = catalogue(tmp_path, [(0, 6e14, 4, 0.3)], noise=0.02, redshift=1.0)
    (nz := tmp_path / "nz.txt").write_text("# z n\n0.9 0\n0.95 1\n1.0 2\n1.05 1\n1.1 0\n")
    common = {"lens_redshift": 0.3, "concentration": 4}
    cli("bin", path, "--convention", "west", "-o", binned := tmp_path / "shear.fits")
    tables = [found(path, source_redshift=1, **common), found(path, nz=nz, **common)]
    tables.append(found(path, nz=nz, at=lenses.CENTRE, **common))
    tables.append(massmap.find_clusters(Request(input=binned, source_redshift=1, **common)))
    assert pd.concat(tables).m200.tolist() == pytest.approx([6e14] * 4, rel=0.05)
    with pytest.raises(MassmapError, match=r"`redshift`.*`nz`.*`source_redshift`"):
        found(path, **common)
    with pytest.raises(MassmapError, match="Check `at`"):
        found(path, at=(31, -20))


def test_nothing_is_listed_in_a_hole_or_outside_the_field(tmp_path):
    haloes = [(0, 1e15, 4, 0.3), (14 + 5j, 1e15, 4, 0.3), (-7 - 6j, 6e14, 4, 0.3)]
    table = found(catalogue(tmp_path, haloes, keep=lambda offset: np.abs(offset) > 2.5))
    assert len(table) == 1 and apart(table, -7 - 6j) < 0.5


def test_noise_gives_a_header_alone_and_an_option_moves_the_limit(tmp_path):
    path, out = catalogue(tmp_path, []), tmp_path / "clusters.csv"
    cli("clusters", path, "--convention", "west", "-o", out)
    assert out.read_text().startswith("ra,dec,snr,scale_arcmin,expected_false")
    assert len(out.read_text().splitlines()) == 1
    table = found(path, expected_false=10)
    assert 3 <= len(table) <= 20 and table.expected_false.is_monotonic_increasing


@pytest.mark.filterwarnings("ignore:Dropped")
@pytest.mark.long
def test_noise_with_weights_and_holes_meets_the_stated_chances(tmp_path):
    """`make bench ARGS=calibration` draws 200."""
    rows, p = np.array([calibration.noise_field(tmp_path / "a.fits", n) for n in range(20)]).T
    assert rows.sum() <= 6 and 0.3 < p.mean() < 0.7


@pytest.mark.parametrize("seed", range(3))
def test_a_strong_clusters_own_shear_is_no_b_mode(tmp_path, seed):
    path = catalogue(tmp_path, [(2 + 1j, 1e15, 4, 0.35)], noise=0.2, density=40, seed=seed)
    shear = massmap.read_survey(Request(input=path, convention="west")).shear
    assert massmap.b_mode_test(shear).p_value > 0.1


def test_a_redshift_is_given_only_where_the_data_tell_it(tmp_path):
    halo = [(0, 1.5e15, 4, 0.4)]
    row = found(catalogue(tmp_path, halo, noise=0.08), concentration=4).iloc[0]
    assert row.z == pytest.approx(0.4, abs=0.03) and 0 < row.z_high - row.z_low < 0.05
    assert row.m200 == pytest.approx(1.5e15, rel=0.15)
    path = catalogue(tmp_path, [(0, 5e14, 4, 0.4)], density=20)
    said = cli(
        "clusters", path, "--convention", "west", "--z-range", 1, 3, "-o", tmp_path / "c.csv"
    )
    assert "do not constrain" in said and "z" not in pd.read_csv(tmp_path / "c.csv")


@pytest.mark.parametrize("place", [(0.2, 10), (200, 88)])
def test_a_cluster_on_the_sphere(tmp_path, place):
    sphere = Sphere(32)
    offset = offsets(*sphere.sky(np.arange(sphere.grid[0])), place)[0]
    kappa = np.nan_to_num(0.05 / (1 + np.abs(offset / 150) ** 2))
    massmap.write_shear(
        ShearMap(sphere.shear_of(kappa), 0.003**2).realisation(0), tmp_path / "s.fits"
    )
    table = massmap.find_clusters(Request(input=tmp_path / "s.fits"))
    assert len(table) == 1 and arcmin_between(table.ra, table.dec, *place) < 60


@pytest.mark.parametrize(("name", "place"), [("744", (3.590, -30.402)), ("416", (64.033, -24.075))])
def test_the_frontier_fields(shared, name, place):
    (path,) = shared.glob(f"data/frontier_fields/*{name}*")
    with warnings.catch_warnings(action="ignore"):
        table = found(path, where="hypot(e1, e2) < 1 and gal_size > 3")
    assert arcmin_between(table.ra[0], table.dec[0], *place) < 0.5


def test_cosmos_matches_the_x_ray_clusters(shared, files, tmp_path):
    from massmap.io.products import write_catalogue
    from pipeline.datasets import cosmos_data

    write_catalogue(cosmos_data.read(files("cosmos")).galaxies, tmp_path / "cosmos.fits")
    with warnings.catch_warnings(action="ignore"):
        table = found(tmp_path / "cosmos.fits")
    known = np.loadtxt(files("cosmos")["clusters"], usecols=(1, 2)).T
    assert arcmin_between(table.ra[0], table.dec[0], 149.917, 2.515) < 1
    assert sum(arcmin_between(*known, r.ra, r.dec).min() < 2 for r in table.itertuples()) >= 3


@pytest.mark.filterwarnings("ignore:.*fits poorly")  # at such low noise any flaw shows
@pytest.mark.filterwarnings("ignore:The galaxies' scatter")  # the lens outweighs their noise
def test_weights_that_fall_with_redshift_give_the_same_mass_once_binned(tmp_path):
    rng = np.random.default_rng(0)
    offset = lenses.scattered(rng, 24, 16)
    z = lenses.redshifts(rng, offset.size)
    g = lenses.reduced_shear(offset, z, [(0, 8e14, 4, 0.3)])
    path = lenses.write(tmp_path / "cat.fits", rng, offset, g, 0.01, z=z, weight=np.exp(-3 * z))
    cli("bin", path, "--convention", "west", "--pixel", 0.25, "-o", tmp_path / "shear.fits")
    request = Request(input=tmp_path / "shear.fits", lens_redshift=0.3, concentration=4)
    table = massmap.find_clusters(request.but(at=lenses.CENTRE))
    assert table.m200[0] == pytest.approx(8e14, rel=0.08)

    with fits.open(tmp_path / "shear.fits") as hdus:  # as 0.2 wrote it
        del hdus["WEIGHTS"]
        hdus.writeto(tmp_path / "old.fits")
    with pytest.warns(massmap.MassmapWarning, match="does not hold its galaxies' weights"):
        old = massmap.find_clusters(request.but(input=tmp_path / "old.fits", at=lenses.CENTRE))
    assert old.m200[0] > 1.2 * 8e14


@pytest.mark.long
@pytest.mark.filterwarnings("ignore:About .* rows")
def test_no_peak_of_a_crowded_field_worsens_what_is_left(shared):
    """On this sky, a halo that is fitted to its own surroundings alone can add 2% to χ²."""
    request = Request(
        input=shared / "data/jax_lensing/gal_cat.fits", convention="healpix", pixel=0.4
    )
    shear = massmap.read_survey(request).shear
    model, matched = search._Model(shear), search.Search(shear)
    misfits, untried = [model._chi_squared], shear.mask.copy()
    for _ in range(23):
        found = matched._next_round(model, model.residual(), untried, level=4)
        untried.flat[[pixel for _, pixel in found]] = False
        misfits.append(model._chi_squared)
    assert len(model.peaks) > 50 and np.max(np.diff(misfits) / misfits[1:]) < 0.002
