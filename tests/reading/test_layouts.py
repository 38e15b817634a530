"""Other people's layouts of catalogues, maps and suites: each gives its control's answer."""

import re
import shutil
import warnings

import h5py
import healpy
import numpy as np
import pandas as pd
import pytest
from astropy.io import fits
from astropy.table import Table
from hypothesis import given
from hypothesis import strategies as st
from runs import cli

import massmap
from massmap import MassmapError, MassmapWarning, Request, Sphere, simulate
from massmap.clusters.known import read_known
from massmap.clusters.options import ClusterOptions
from massmap.inference.mocks import sorted_mocks
from massmap.io.healpix_files import order_shown
from massmap.io.simulations import list_simulations
from massmap.reading.options import SkyMapOptions
from massmap.reading.other_maps import read_sky_maps
from massmap.release.cluster_files import read_clusters, write_regions, write_votable

quiet = pytest.mark.filterwarnings("ignore::massmap.MassmapWarning")
AT = {"at": (150, 0), "lens_redshift": 0.3, "concentration": 4, "structure": False}


@pytest.fixture
def layouts(shared):
    return shared / "cases/layouts"


def mass_of(path, **options):
    sources = {} if "nz" in options else {"source_redshift": 1}
    request = Request(input=path, convention="west", **AT, **sources, **options)
    return massmap.find_clusters(request).m200[0] / 1e14


@quiet
def test_a_response_or_a_distortion_is_applied_or_stops_the_run(layouts):
    folder = layouts / "masses"
    with pytest.raises(MassmapError, match=r"r11, r22.*g1_Rinv"):
        mass_of(folder / "superbit.fits")
    with pytest.raises(MassmapError, match="likely a distortion"):
        mass_of(folder / "lovoccs.fits")
    for options in ({"response": "r11,r22"}, {"e1": "g1_Rinv", "e2": "g2_Rinv"}):
        assert mass_of(folder / "superbit.fits", **options) == pytest.approx(5.24, abs=0.02)
    assert mass_of(folder / "superbit.fits", response=1) == pytest.approx(2.47, abs=0.02)
    assert mass_of(folder / "lovoccs.fits", distortion=True) == pytest.approx(4.27, rel=0.03)


@quiet
def test_euclids_redshifts_are_read(layouts):
    folder = layouts / "masses"
    euclid, control = (
        mass_of(folder / "binned.fits", bin_column="z_bin", nz=folder / name)
        for name in ("nz_euclid.fits", "nz_control.txt")
    )
    assert euclid == pytest.approx(control, rel=1e-3)


def test_a_linked_subfolder_is_read_and_a_loop_of_links_ends(layouts, tmp_path):
    shutil.copytree(layouts / "masses/tiles_control/east", tmp_path / "east")
    (tmp_path / "west").symlink_to(layouts / "masses/tiles_control/west")
    (tmp_path / "again").symlink_to(tmp_path)
    assert len(massmap.read_catalogue(tmp_path, "west")) == 3500


@pytest.mark.parametrize(
    ("suite", "control"),
    [
        ("quijote", "listed_control"),
        ("quijote_renamed", "listed_control"),
        ("slics_model", "slics_control"),
        ("slics_file", "slics_control"),
        ("gower", "gower_control"),
        ("darkgrid", "listed_control"),
    ],
)
def test_a_suite_has_its_controls_parameters(layouts, suite, control):
    def fitted(name):
        found = list_simulations(str(layouts / "suites" / name))
        vectors = np.random.default_rng(0).normal(size=(len(found.files), 3))
        space = sorted_mocks(vectors, found.parameters, found.names)[0].space
        return found.parameters[:, [found.names.index(name) for name in space.names]]

    ours, theirs = fitted(suite), fitted(control)
    if suite == "darkgrid":  # whose folders sort by Ωm
        ours, theirs = np.sort(ours, axis=0), np.sort(theirs, axis=0)
    assert ours == pytest.approx(theirs, abs=1e-4)


@quiet
def test_several_cosmologies_with_no_table_do_not_pass_as_one(layouts, tmp_path):
    def run(suite):
        options = {"convention": "east", "simulation_pixel": 2, "method": "kaiser_squires"}
        request = Request(input=layouts / "suites/survey.fits", simulations=suite, **options)
        return massmap.map_statistics(request, tmp_path / "out", overwrite=True)

    with pytest.raises(MassmapError, match="several cosmologies"):
        run(layouts / "suites/quijote/kappa.npy")
    assert run(layouts / "suites/fiducial_control").reference.all()


@quiet
@pytest.mark.parametrize("name", ["cap12", "cap20", "cap35"])
def test_a_cap_of_any_radius_is_mapped(layouts, name):
    request = Request(input=layouts / f"sphere/{name}.fits", convention="west", errors=0)
    assert 0.001 < massmap.map_survey(request).diagnostics["b_mode_p_value"] <= 1


def test_a_long_strip_is_mapped():
    sphere = Sphere(64)
    ra, dec = sphere.sky(np.arange(sphere.grid[0]))
    variance = np.where((ra < 45) & (np.abs(dec) < 4), 1e-4, np.inf)
    shear = massmap.ShearMap(np.zeros(ra.size, complex), variance, sphere).realisation(0)
    assert massmap.b_mode_test(shear).p_value > 0.01


@quiet
def test_heracles_shear_gives_the_controls_map(layouts):
    heracles, control = (
        massmap.map_survey(Request(input=layouts / f"sphere/{name}.fits", errors=0)).e
        for name in ("heracles", "control")
    )
    assert np.linalg.norm(heracles - control) < 0.05 * np.linalg.norm(control)


@quiet
def test_nested_arrays_give_the_p_value_of_ring_ones(layouts, tmp_path):
    folder = layouts / "sphere"
    nested, ring = (
        massmap.map_statistics(
            Request(input=folder / "control.fits", simulations=folder / name), tmp_path / name
        )
        for name in ("nested", "ring_control")
    )
    assert np.array_equal(nested.simulated, ring.simulated)


@given(st.sampled_from([16, 32, 64]), st.integers(0, 1000))
def test_a_sky_shows_its_order_and_noise_is_left_as_it_is(nside, seed):
    kappa = simulate.convergence(Sphere(nside), seed).kappa
    assert (order_shown(kappa), order_shown(healpy.reorder(kappa, r2n=True))) == ("RING", "NEST")
    assert order_shown(np.random.default_rng(seed).normal(size=kappa.size)) == "RING"


@pytest.mark.parametrize("older", [False, True])
def test_a_moc_is_a_mask(tmp_path, older):
    from astropy import units
    from mocpy import MOC

    cone = MOC.from_cone(lon=30 * units.deg, lat=-20 * units.deg, radius=5 * units.deg, max_depth=9)
    cone.save(str(tmp_path / "moc.fits"), v1_compatible=older)
    healpy.write_map(tmp_path / "map.fits", np.arange(1, 3073.0), coord="C")
    options = SkyMapOptions(map_mask=tmp_path / "moc.fits")
    (masked,) = read_sky_maps([tmp_path / "map.fits"], options).values()
    ra, dec = np.random.default_rng(0).uniform([[20], [-30]], [[40], [-10]], (2, 2000))
    inside = cone.contains_lonlat(ra * units.deg, dec * units.deg)
    assert np.array_equal(np.isfinite(masked.at(ra, dec)), inside) and inside.sum() > 100


@pytest.mark.parametrize("named", [{}, {"ra": "x_arcmin", "dec": "y_arcmin"}])
def test_a_columns_name_gives_its_unit(tmp_path, named):
    x, y, e1, e2 = np.random.default_rng(0).normal(0, [[3], [3], [0.2], [0.2]], (4, 500))
    pd.DataFrame({"x_arcmin": x, "y_arcmin": y, "e1": e1, "e2": e2}).to_csv(tmp_path / "c.csv")
    galaxies = massmap.read_catalogue(tmp_path / "c.csv", "east", **named)
    assert galaxies.dec == pytest.approx(y / 60)


@pytest.mark.parametrize("encoding", ["cp1252", "utf-8", "utf-8-sig", "utf-16", "utf-16-be"])
def test_names_keep_their_accents_and_their_hash(tmp_path, encoding):
    rows = ["name,ra,dec,z", "Cúmulo Añil,1,2,0.3", "#12,2,2,0.3", "# a remark", '"# 3",3,2,0.3']
    (tmp_path / "list.csv").write_bytes("\n".join([*rows, "'=A1,4,2,0.3\n"]).encode(encoding))
    known = read_known(Request(known=tmp_path / "list.csv"))
    assert [each.name for each in known] == ["Cúmulo Añil", "#12", "# 3", "=A1"]


def test_a_row_of_numbers_that_is_commented_out_stays_out(tmp_path):
    (tmp_path / "list.txt").write_text("ra dec z\n1 2 0.3 # first\n#2 2 0.3\n3 2 0.3\n")
    assert [each.place[0] for each in read_known(Request(known=tmp_path / "list.txt"))] == [1, 3]


def write_suite(folder, form):
    """Twelve maps, each filled with its number, and the cells that name them."""
    maps = np.arange(12.0)[:, None, None] * np.ones((16, 16))
    if form == "stack":
        np.save(folder / "kappa.npy", maps)
        return list(range(12)), None
    if form in ("h5", "npz"):
        arrays = {f"run{n}": kappa for n, kappa in enumerate(maps)}
        if form == "npz":
            np.savez(folder / "all.npz", **arrays)
        else:
            with h5py.File(folder / "all.h5", "w") as file:
                file.update(arrays)
        return list(arrays), "run*"
    for n, kappa in enumerate(maps):
        path = folder / (f"c{n}/kappa.npy" if form == "folders" else f"map_{n}.npy")
        path.parent.mkdir(exist_ok=True)
        np.save(path, kappa)
    cells = {"folders": "c{}", "files": "/data/map_{}.npy", "bare": "map_{}", "numbers": "{}"}
    return [cells[form].format(n) for n in range(12)], None


@pytest.mark.parametrize("ending", ["csv", "txt", "fits"])
@pytest.mark.parametrize("form", ["files", "bare", "numbers", "folders", "h5", "npz", "stack"])
def test_rows_find_their_maps_in_any_order(tmp_path, form, ending):
    names, dataset = write_suite(tmp_path, form)
    table = pd.DataFrame({"which": names, "sigma8": 0.5 + np.arange(12) / 20})
    table = table.sample(frac=1, random_state=0)
    if ending == "fits":
        Table.from_pandas(table).write(tmp_path / "parameters.fits")
    else:
        table.to_csv(tmp_path / f"cosmologies.{ending}", sep=", "[ending == "txt"], index=False)
    suite = list_simulations(str(tmp_path), dataset)
    assert suite.names == ["sigma8"]
    assert suite.parameters[:, 0] == pytest.approx(0.5 + np.arange(12) / 20)


def test_a_derived_column_is_named_and_book_keeping_is_not_fitted():
    rng = np.random.default_rng(0)
    matter, sigma8, hours = rng.uniform([[0.1], [0.5], [10]], [[0.5], [1.1], [40]], (3, 80))
    parameters = np.c_[(sigma8 * np.sqrt(matter / 0.3)).round(3), matter, hours, sigma8]
    vectors = np.c_[matter, sigma8] + rng.normal(0, 0.01, (80, 2))
    with pytest.warns(MassmapWarning, match="S8 follows from the others"):
        emulator = massmap.emulate(vectors, parameters, ["S8", "Omega_m", "RunTime", "sigma8"])
    with warnings.catch_warnings(action="ignore"):
        assert list(massmap.infer([0.3, 0.8], emulator).prior) == ["Omega_m", "sigma8"]


def test_cosmogrid_has_its_baryons_in_log10_and_no_benchmarks(tmp_path):
    layout = [("path_par", "S60"), ("Om", "f8"), ("s8", "f8"), ("bary_Mc", "f8")]
    parts = {"benchmark": ("benchmarks/box", 0.26), "fiducial": ("fiducial/cosmo_fiducial", 0.26)}
    with h5py.File(tmp_path / "CosmoGridV1_metainfo.h5", "w") as table:
        for name, (path, matter) in (parts | {"grid": ("grid/cosmo_000001", 0.3)}).items():
            table[f"parameters/{name}"] = np.array([(path, matter, 0.84, 1e13)], layout)
            (tmp_path / path / "perm_0000").mkdir(parents=True)
            for kind in ("dmo", "dmb"):
                with h5py.File(tmp_path / path / f"perm_0000/maps_v11{kind}.h5", "w") as file:
                    file["map/kg/one"] = np.zeros(192)
    with pytest.raises(MassmapError, match="with baryons and without"):
        list_simulations(str(tmp_path))
    with_baryons, without = (list_simulations(str(tmp_path), f"*{k}*::") for k in ("dmb", "dmo"))
    assert with_baryons.parameters.tolist() == [[0.26, 0.84, 13], [0.3, 0.84, 13]]
    assert without.names == ["Omega_m", "sigma8"]


def test_a_table_of_clusters_that_was_saved_again_is_released_as_it_was(tmp_path):
    (tmp_path / "c.csv").write_bytes("name;ra;dec;x\r\n'=é;150,5;2,25;3\r\n".encode("cp1252"))
    clusters = read_clusters(tmp_path / "c.csv")
    write_votable(clusters, tmp_path / "c.vot")
    write_regions(clusters, tmp_path / "c.reg", "")
    table = Table.read(tmp_path / "c.vot")
    assert (table["name"][0], table["ra"][0], table["x"].meta["ucd"]) == (
        *("=é", 150.5, "pos.cartesian.x"),
    )
    assert re.search(r"150.5.*text=\{_é\}", (tmp_path / "c.reg").read_text("utf-8"))
    (tmp_path / "c.csv").write_text("name,dec,snr\nA,2,5\n")
    with pytest.raises(MassmapError, match="has no column ra"):
        read_clusters(tmp_path / "c.csv")


@pytest.mark.parametrize("kind", ["npy", "fits", "npz"])
def test_infer_names_a_file_that_is_not_its_input(tmp_path, kind):
    path = tmp_path / f"other.{kind}"
    save = {"npy": np.save, "fits": fits.writeto, "npz": lambda p, a: np.savez(p, simulated=a)}
    save[kind](path, np.zeros(3))
    words = "infer", path, "-o", tmp_path / "out", "--threads", 1, "--priors", "sigma8=0.7:0.9"
    assert "holds no statistics" in cli(*words, fails=True)


def test_a_range_that_no_cosmology_has_and_a_second_cut_are_refused(tmp_path):
    fits.BinTableHDU(Table({"ra": [1.0]})).writeto(tmp_path / "c.fits")
    words = "simulate", tmp_path / "c.fits", "-o", tmp_path / "out", "--count", 2
    assert "--vary takes sigma8 to 0" in cli(*words, "--vary", "sigma8=0:1", fails=True)
    assert "first cut would be lost" in cli(*words, "--where", "a", "--where=b", fails=True)


def test_utf_8_with_few_accents_is_not_taken_for_windows_1252(tmp_path):
    path = tmp_path / "list.csv"
    path.write_text("name,ra,dec,z\nAbell é1,150.25,2.5,0.31\nB2,10.5,−3.25,0.45\n", "utf-8")
    first, second = read_known(ClusterOptions(known=str(path)))
    assert (first.name, second.place) == ("Abell é1", (10.5, -3.25))
