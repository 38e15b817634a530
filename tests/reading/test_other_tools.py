"""Lists, n(z), maps and simulations as other surveys and tools write them."""

import h5py
import healpy
import numpy as np
import pandas as pd
import pytest
from astropy.io import fits
from astropy.table import Table
from helpers import lenses
from runs import cli

import massmap
from massmap import MassmapError, MassmapWarning, Plane, Request
from massmap.clusters.known import read_known
from massmap.clusters.options import ClusterOptions
from massmap.core.findings import Finding, Level, one_of_each_kind
from massmap.core.messages import Message
from massmap.core.redshifts import mean_redshift
from massmap.cosmology.distances import universe
from massmap.cosmology.model import cosmology_of
from massmap.io.layers import read_layer
from massmap.io.redshifts import read_nz
from massmap.io.simulations import list_simulations, read_simulation

RNG = np.random.default_rng(28)
AT = "--at 150 0 --lens-redshift 0.3"
EAST = "--convention east --source-redshift 1"
WEST = f"--convention west --source-redshift 1 {AT}"


@pytest.mark.parametrize(
    ("arguments", "mass", "words"),
    [
        (f"control.fits {EAST} {AT}", 5.09, ""),
        (f"core_hole.fits {EAST} {AT}", (4.6, 5.5), "hole"),
        (f"anacal.fits --e1 fpfs_e1 --e2 fpfs_e2 --response 1 {EAST} {AT}", (0, 2), "fits poorly"),
        (f"des_y6.h5 --survey des-y6 {WEST}", 5.09, ""),
        (f"des_y6.h5 --table mdet/noshear --response 1 {WEST}", 3.65, ""),
        (f"rubin_dp1.parquet --survey rubin-dp1 {WEST}", (4.95, 5.15), "not calibrated"),
        (f"rubin_stars.parquet --survey metadetect {WEST}", 5.07, ""),
        *(
            (f"control.fits {EAST} --known {name}", 5.09, "")
            for name in (
                "spaced.csv",
                "two_positions.csv",
                "act.csv",
                "numbered.txt",
                "journal.txt",
            )
        ),
        (f"control.fits {EAST} --known ids.csv", 5.09, "1.10"),
        (f"control.fits --convention east {AT} --nz two_point.fits", (5, 5.25), ""),
        (
            f"control.fits --convention east {AT} --nz nz_cut_short.txt",
            (0, 99),
            "nz_cut_short.txt ends",
        ),
    ],
)
def test_a_brought_file_gives_its_mass(shared, tmp_path, monkeypatch, arguments, mass, words):
    monkeypatch.chdir(shared / "cases/brought")
    fit = "--concentration", 4, "--no-structure", "-o", tmp_path / "mass.csv"
    printed = cli("clusters", *arguments.split(), *fit) + (tmp_path / "mass.csv").read_text()
    low, high = mass if isinstance(mass, tuple) else (mass - 0.02, mass + 0.02)
    assert low < pd.read_csv(tmp_path / "mass.csv").m200[0] / 1e14 < high
    assert words in printed if words else "Warning" not in printed


@pytest.mark.parametrize(
    ("arguments", "cure"),
    [
        (f"anacal.fits --e1 fpfs_e1 --e2 fpfs_e2 {EAST} {AT}", "fpfs_de1_dg1"),
        (f"des_y6.h5 --table mdet/noshear {WEST}", "--survey des-y6"),
        (f"rubin_dp1.parquet {WEST}", "--survey rubin-dp1"),
    ],
)
def test_a_brought_file_gives_no_mass_without_its_calibration(
    shared, tmp_path, monkeypatch, arguments, cure
):
    monkeypatch.chdir(shared / "cases/brought")
    assert cure in cli("clusters", *arguments.split(), "-o", tmp_path / "mass.csv", fails=True)


def test_the_brought_maps(shared, tmp_path, monkeypatch):
    monkeypatch.chdir(shared / "cases/brought")
    out = "-o", tmp_path / "map.fits", "--overwrite"
    three = "healpy_three.fits", "--variance", "healpy_variance.fits"
    assert "never negative" in cli("reconstruct", *three, *out, fails=True)
    arrays = "g1.npy", "--gamma2", "g2.npy", "--counts", "counts.npy", "--pixel", 4.5
    assert "4.5′" in cli("reconstruct", *arrays, *out, "--method", "wiener")
    assert "3.28" in cli("bin", "angle_cube.fits", "--variance", "angle_variance.fits", *out)
    assert "rows" in cli("starlet", "angle_kappa.fits", "-o", tmp_path / "starlet.csv")
    assert "--noise" in cli("peaks", "angle_kappa.fits", "-o", tmp_path / "peaks.csv", fails=True)


LISTS = {
    "spaced": "name,ra,dec,z\nA 1,10 00 00.0,-01 30 00,0.3\nB,10 04 00.0,+00 00 00,0.4\n",
    "act": "name,RADeg,decDeg,redshift\nA 1,150,-1.5,0.3\nB,151,0,0.4\n",
    "spt": "SPT_ID;RA;DEC;XI;REDSHIFT\nA 1;150;-1,5;7,2;0,3\n"
    "B;151;0;5;0,4\nTotal;301;-1,5;12,2;0,7\n",
    "camira": "# ID\tRA\tDec\tz_cl\tN_mem\nA 1\t150\t-1.5\t0.3\t20\nB\t151\t0\t0.4\t16\n",
    "mcxc": "MCXC|RAJ2000|DEJ2000|z\n |h:m:s|d:m:s|\n---|---|---|---\nA 1|10 00 00|-01 30 00|0.3\n"
    "B|10 04 00|+00 00 00|0.4\n",
    "numbered": "# Column 1 : Name\n# Column 2 : RA [deg]\n# Column 3 : Dec [deg]\n# Column 4 : z\n"
    '"A 1" 150 -1.5 0.3\nB 151 0 0.4\n',
    "unlabelled total": "own_name,ra,dec,z\nA 1,150,-1.5,0.3\nB,151,0,0.4\n,301,-1.5,0.7\n",
}


@pytest.mark.parametrize("form", [*LISTS, "ascii.mrt", "ascii.ipac"])
def test_a_list_as_it_is_published(tmp_path, form):
    path = tmp_path / "list.txt"
    if form in LISTS:
        path.write_text(LISTS[form])
    else:
        columns = {"Name": ["A 1", "B"], "RAdeg": [150.0, 151], "DEdeg": [-1.5, 0], "z": [0.3, 0.4]}
        Table(columns).write(path, format=form)
    found = [
        (each.name, *each.place, each.redshift)
        for each in read_known(ClusterOptions(known=str(path)))
    ]
    assert found == [("A 1", 150, -1.5, 0.3), ("B", 151, 0, 0.4)]


def test_an_empty_list_is_not_told_of_galaxies(tmp_path):
    (tmp_path / "list.csv").write_text("name,ra,dec,z\n")
    with pytest.raises(MassmapError, match="lists no cluster"):
        read_known(ClusterOptions(known=str(tmp_path / "list.csv")))


@pytest.fixture(scope="module")
def holed(tmp_path_factory):
    offset = lenses.scattered(RNG, 24, 12)
    offset = offset[np.abs(offset) > 3]
    z = np.ones(offset.size)
    g = lenses.reduced_shear(offset, z, [(0, 8e14, 4, 0.3)])
    path = lenses.write(tmp_path_factory.mktemp("holed") / "cat.fits", RNG, offset, g, 0.01, z=z)
    return Request(input=path, convention="west", concentration=4, structure=False, threads=1)


def test_a_cluster_with_a_masked_core_has_its_mass_and_a_note(holed):
    (row,) = massmap.find_clusters(holed.but(at=(30, -20), lens_redshift=0.3)).itertuples()
    assert row.m200 == pytest.approx(8e14, rel=0.05) and "nearest source is 3.0′" in row.note


def test_a_stack_of_nothing_stops_before_any_map(holed, tmp_path):
    (tmp_path / "list.csv").write_text("name,ra,dec,z\nfar,200,10,0.3\n")
    told = []
    with pytest.raises(MassmapError, match="to stack"):
        massmap.analyse(
            holed.but(known=tmp_path / "list.csv", stack=True), tmp_path, tell=told.append
        )
    assert not any("mapping" in lines for lines in told)


def nz_table(name, mean):
    z = np.arange(0.025, 3, 0.05)
    table = fits.table_to_hdu(Table({"Z_MID": z, "BIN1": np.exp(-(((z - mean) / 0.2) ** 2))}))
    table.header.update(EXTNAME=name, NZDATA=True)
    return table


def test_the_only_nz_table_is_taken_and_the_user_picks_among_several(tmp_path):
    vector = fits.table_to_hdu(Table({"BIN1": [1], "ANG": [2.0], "VALUE": [1e-5]}))
    hdus = fits.HDUList([fits.PrimaryHDU(), vector, nz_table("NZ_KIDS", 0.7)])
    hdus.writeto(path := str(tmp_path / "2pt.fits"))
    assert mean_redshift(read_nz((path,))[0].nz) == pytest.approx(0.7, abs=0.005)
    fits.HDUList([*hdus, nz_table("NZ_DES", 0.9)]).writeto(path, overwrite=True)
    with pytest.raises(MassmapError, match=r"NZ_KIDS, NZ_DES. Choose with `nz_table`"):
        read_nz((path,))
    assert mean_redshift(read_nz((path,), "nz_des")[0].nz) == pytest.approx(0.9, abs=0.005)


@pytest.mark.parametrize(("last", "doubted"), [(0.8, True), (3, False)])
def test_an_nz_that_ends_near_its_peak_is_doubted(tmp_path, last, doubted):
    z = np.arange(0.025, last, 0.05)
    rows = "".join(f"{each:.3f},{each**2 * np.exp(-each / 0.3):.5f}\n" for each in z)
    (tmp_path / "nz.csv").write_text(f"z,n\n{rows}Total,1\n")
    assert ("cut short" in read_nz((str(tmp_path / "nz.csv"),))[0].caution) == doubted


def test_a_sacc_file_that_needs_qp_says_so(tmp_path, monkeypatch):
    import sacc

    def needs_qp(path):
        raise ModuleNotFoundError("No module named 'qp'")

    monkeypatch.setattr(sacc.Sacc, "load_fits", needs_qp)
    fits.HDUList([fits.PrimaryHDU(), nz_table("tracer:QPNZ:source_0", 1)]).writeto(
        tmp_path / "a.fits"
    )
    with pytest.raises(MassmapError, match="pip install qp-prob"):
        read_nz((str(tmp_path / "a.fits"),))


def test_arrays_and_angle_are_read_as_fits_maps_are(tmp_path):
    g1, g2 = RNG.normal(0, 0.05, (2, 32, 32))
    np.save(tmp_path / "gamma.npy", g1 + 1j * g2)
    np.save(tmp_path / "variance.npy", np.full((32, 32), 0.0025))
    fits.writeto(tmp_path / "gamma.fits", np.array([g1, g2]), fits.Header({"ANGLE": 1.6}))
    request = Request(
        input=tmp_path / "gamma.npy", variance=tmp_path / "variance.npy", convention="east"
    )
    of_array = massmap.read_survey(request.but(pixel=3)).shear
    of_fits = massmap.read_survey(request.but(input=tmp_path / "gamma.fits")).shear
    assert of_fits.geometry == of_array.geometry and np.array_equal(of_fits.gamma, of_array.gamma)
    assert np.allclose(of_array.gamma, g1 + 1j * g2)


def test_peaks_takes_any_kappa_map_with_its_noise(tmp_path):
    kappa = RNG.normal(0, 0.01, (32, 32))
    kappa[20, 7], kappa[:3] = 0.08, np.nan
    np.save(tmp_path / "kappa.npy", kappa)
    cli(
        "peaks",
        tmp_path / "kappa.npy",
        "-o",
        tmp_path / "peaks.csv",
        "--noise",
        0.01,
        "--min-snr",
        5,
    )
    assert pd.read_csv(tmp_path / "peaks.csv")[["x", "y", "snr"]].round().to_numpy().tolist() == [
        [7, 20, 8]
    ]


def test_maps_that_are_something_else_are_refused_by_name(tmp_path):
    healpy.write_map(tmp_path / "three.fits", [*RNG.normal(0, 1, (2, 768)), np.ones(768)])
    healpy.write_map(tmp_path / "variance.fits", np.ones(768))
    with pytest.raises(MassmapError, match=r"U_POLARISATION.* never negative"):
        massmap.read_survey(
            Request(input=tmp_path / "three.fits", variance=tmp_path / "variance.fits")
        )
    wide = fits.Header(Plane((128, 128), 20.1, (0, 0)).projection.cards)
    fits.writeto(tmp_path / "wide.fits", np.zeros((128, 128)), wide)
    with pytest.raises(MassmapError, match=r"42.9° wide, too wide"):
        read_layer(tmp_path / "wide.fits")


def lenstools(folder, name, **cards):
    (folder / name).parent.mkdir(exist_ok=True)
    header = fits.Header({"ANGLE": 3.5, "Z": 1.0, "OMEGA_M": 0.3} | cards)
    fits.writeto(folder / name, RNG.normal(0, 0.02, (16, 16)), header)


def test_simulations_of_other_redshifts_or_cosmologies_are_not_pooled(tmp_path):
    lenstools(tmp_path, "Maps10/WLconv_1.fits")
    lenstools(tmp_path, "Maps10/WLomega_1.fits", Z=9)
    assert list_simulations(str(tmp_path)).files == ["Maps10/WLconv_1.fits"]
    lenstools(tmp_path, "Maps10/WLconv_2.fits", OMEGA_M=0.35)
    with pytest.raises(MassmapError, match=r"OMEGA_M = 0.35.*parameters.csv"):
        list_simulations(str(tmp_path))
    (tmp_path / "parameters.csv").write_text("Om\n0.3\n0.35\n")
    assert list(list_simulations(str(tmp_path)).reference) == [True, False]
    lenstools(tmp_path, "Maps25/WLconv_1.fits", Z=2.5)
    with pytest.raises(MassmapError, match=r"Z = 2.5"):
        list_simulations(str(tmp_path))


@pytest.mark.parametrize("shape", [(16, 16), (768,)])
@pytest.mark.parametrize("form", ["npz", "h5", "groups"])
def test_a_stack_gives_each_of_its_maps(tmp_path, form, shape):
    maps, path, dataset = RNG.normal(0, 0.02, (11, *shape)), tmp_path / f"maps.{form}", "kappa"
    if form == "npz":
        np.savez_compressed(path, kappa=maps, ia=-maps, seeds=np.arange(11))
    else:
        with h5py.File(path, "w") as file:
            for name, values in (("kappa", maps), ("ia", -maps)):
                in_groups = {f"run{n}/{name}": each for n, each in enumerate(values)}
                file.update(in_groups if form == "groups" else {name: values})
        dataset = "*kappa"
    with pytest.raises(MassmapError, match="`simulation_dataset`"):
        list_simulations(str(tmp_path))
    for given in (tmp_path, path):
        files = list_simulations(str(given), dataset).files
        assert np.allclose([read_simulation(tmp_path / file)[0] for file in files], maps)


@pytest.mark.parametrize("counts", [RNG.poisson(0.1, 768), RNG.poisson(400, 768) / 400])
def test_a_map_of_particle_counts_is_refused(tmp_path, counts):
    np.save(tmp_path / "shell.npy", counts)
    with pytest.raises(MassmapError, match="particle counts"):
        read_simulation(tmp_path / "shell.npy")


def test_the_cosmologys_parameters_mean_what_they_say():
    import pyccl

    assert cosmology_of("w=-0.9").w0 == -0.9
    assert universe(cosmology_of("Planck18,Ok0=0.01")).Ok0 == pytest.approx(0.01, abs=1e-8)
    planck = cosmology_of("Planck18")
    assert pytest.approx(0.8102 * (0.3111 / 0.3) ** 0.5, abs=1e-4) == planck.S8
    assert pytest.approx(0.8) == cosmology_of("Planck18,S8=0.8").S8
    effects = {"baryonic_effects": pyccl.BaryonsSchneider15()}
    effects["mg_parametrization"] = pyccl.modified_gravity.MuSigmaMG(mu_0=0.1)
    for name, effect in effects.items():
        with pytest.warns(MassmapWarning, match="is left out"):
            cosmology_of(pyccl.CosmologyVanillaLCDM(transfer_function="bbks", **{name: effect}))


def test_slips_are_refused_at_once_in_the_words_of_the_interface(tmp_path):
    shear = massmap.ShearMap(np.zeros((16, 16), complex), 1e-3)
    with pytest.raises(MassmapError, match="`samples` is 100,000,000"):
        massmap.posterior(shear, samples=10**8)
    for made in (shear, massmap.kaiser_squires(shear)):
        with pytest.raises(MassmapError, match="would hold FITS"):
            made.write(tmp_path / "map.png")
    assert "would hold FITS" in cli("bin", "absent.fits", "-o", tmp_path / "map.png", fails=True)
    assert not list(tmp_path.iterdir())
    with pytest.raises(MassmapError, match=r"Give one of `tile` and `nside`."):
        Request(tile=2, nside=64)
    assert "--tile and --nside" in cli(
        "power", "a", "-o", "b", "--tile", 2, "--nside", 64, fails=True
    )


def test_the_highest_of_the_tiles_warnings_is_found_by_its_number():
    findings = [
        Finding("grid", Level.CAUTION, Message("{n:,} galaxies lie outside.", n=n))
        for n in (9, 1200, 10)
    ]
    assert one_of_each_kind(findings) == [findings[1]]
