"""Lists of known clusters, and their stack."""

import json
import warnings

import numpy as np
import pandas as pd
import pytest
from astropy import units
from astropy.coordinates import SkyCoord
from astropy.table import Table
from helpers import coverage_of_masses as trials
from helpers import lenses, mocks
from runs import cli

import massmap
from massmap import MassmapError, MassmapWarning, Request
from massmap.clusters.known import read_known
from massmap.clusters.options import ClusterOptions
from massmap.cosmology.haloes import reduced

pytestmark = pytest.mark.xdist_group("known")
HALOES = [
    (-8, 6e14, 4, 0.2),
    (-4 + 1j, 4e14, 4, 0.5),
    (12 + 12j, 1e12, 4, 0.3),
    (14 - 14j, 5e14, 4, 0.35),
]
NAMES = ["=cmd|' /C calc'!A0", "<b>Abell 1, B</b>", "007", "1E0657", "far", "no z", "again"]


def listed():
    ra, dec = lenses.sky(np.array([halo[0] for halo in HALOES] + [200j, 5, -8.1]))
    z = [halo[3] for halo in HALOES] + [0.3, np.nan, 0.2]
    return pd.DataFrame({"name": NAMES, "ra": ra, "dec": dec, "z": z})


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder, rng = tmp_path_factory.mktemp("known"), np.random.default_rng(0)
    offset = lenses.scattered(rng, 50, 12)
    z = lenses.redshifts(rng, offset.size)
    lenses.write(
        folder / "cat.fits", rng, offset, reduced(*mocks.halo_lensing(offset, z, HALOES)), 0.02, z=z
    )
    listed().to_csv(folder / "list.csv", index=False)
    return folder


@pytest.fixture(scope="module")
def request_(folder):
    files = {"input": folder / "cat.fits", "known": folder / "list.csv"}
    return Request(
        **files, convention="west", concentration=4, stack=True, cosmology="Om0=0.3,H0=70"
    )


@pytest.fixture(scope="module")
def table(request_):
    with pytest.warns(
        MassmapWarning, match=r"row 6 \('no z'\): it has no redshift; row 7 .* as row 1"
    ):
        return massmap.find_clusters(request_)


def test_every_row_comes_back_in_its_order(table):
    assert table.name.tolist() == NAMES
    assert table.m200[[0, 1, 3]].tolist() == pytest.approx([6e14, 4e14, 5e14], rel=0.04)
    assert table.m200_limit.notna().tolist() == [False, False, True, *[False] * 4]
    assert table.m200[4:].isna().all() and "outside the survey" in table.note[4]
    assert 1e12 < table.m200_limit[2] < 2e14


def test_tiles_give_the_same(request_, table):
    with warnings.catch_warnings(action="ignore"):
        tiled = massmap.find_clusters(request_.but(tile=0.5, pixel=0.6))
    assert np.allclose(tiled.m200[[0, 1, 3]], table.m200[[0, 1, 3]], rtol=0.02)
    assert tiled.note[4:].tolist() == table.note[4:].tolist()
    assert tiled.attrs["stack"].m200 == pytest.approx(table.attrs["stack"].m200, rel=0.02)


@pytest.mark.long
def test_clusters_and_analyse_give_the_same_and_names_stay_text(folder, request_, table):
    cli(*request_.command("clusters", str(folder / "out.csv")).split()[1:])
    with pytest.warns(MassmapWarning):
        massmap.analyse(request_.but(errors=8, close_ups=0), folder / "results/mine")
    for rows, stack in (("out", "out_stack"), ("results/mine/clusters", "results/mine/stack")):
        written = pd.read_csv(folder / f"{rows}.csv", dtype={"name": str})
        assert written.name.tolist() == [f"'{NAMES[0]}", *NAMES[1:]]
        assert np.allclose(written.m200, table.m200, rtol=1e-6, equal_nan=True)
        rings = pd.read_csv(folder / f"{stack}.csv")
        assert np.allclose(rings.filter(like="covariance"), table.attrs["stack"].covariance)
        assert (folder / f"{stack}.png").stat().st_size > 10_000
    page = (folder / "results/mine/report.html").read_text()
    assert "&lt;b&gt;Abell 1, B" in page and "<b>Abell" not in page
    checks = json.loads((folder / "results/mine/checks.json").read_text())
    assert {c["level"] for c in checks if c["name"] in ("members", "neighbours")} == {"pass"}


@pytest.mark.parametrize(
    "form", ["fits", "votable", "radians", "sexagesimal", "wordy", "semicolons"]
)
def test_a_list_as_it_is_published(tmp_path, form):
    rows, path = listed()[1:4], tmp_path / "list"
    table = Table.from_pandas(rows.rename(columns={"name": "NAME", "ra": "RAdeg", "dec": "DEdeg"}))
    if form in ("fits", "votable"):
        table.write(path, format=form)
    elif form == "radians":
        for name in ("RAdeg", "DEdeg"):
            table[name] = (table[name] * units.deg).to(units.rad)
        table.write(path, format="ascii.ecsv")
    elif form == "sexagesimal":
        ra, dec = np.transpose(
            np.char.split(
                SkyCoord(rows.ra, rows.dec, unit="deg").to_string("hmsdms", sep=":")
            ).tolist()
        )
        rows.assign(ra=ra, dec=dec).to_csv(path, index=False)
    elif form == "wordy":
        rows.assign(survey="eROSITA", remark="a merger", by="X-ray").to_csv(path, index=False)
    else:
        path.write_text("My clusters\n\n" + rows.to_csv(index=False, sep=";", decimal=","))
    known = read_known(ClusterOptions(known=str(path)))
    assert [each.name for each in known] == NAMES[1:4]
    assert np.allclose(
        [[*each.place, each.redshift] for each in known], rows[["ra", "dec", "z"]], atol=1e-5
    )


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("name,ra,dec\na,1,2\n", "lens_redshift"),
        ("name,x,y,z\na,1,2,0.3\n", "no positions"),
        ("name,ra,dec,z\na,1,200,0.3\nb,1,2,-1\n", r"row 1 \('a'\): its position.*row 2 .*-1"),
    ],
)
def test_a_useless_list_is_refused(tmp_path, text, words):
    (tmp_path / "list.csv").write_text(text)
    with pytest.raises(MassmapError, match=words):
        read_known(ClusterOptions(known=str(tmp_path / "list.csv")))


def test_a_stack_gives_the_mass_and_no_cross_signal(tmp_path):
    """`make bench ARGS=stacks` has 200 haloes."""
    path = trials.write_stack_survey(tmp_path, 0, count=36)
    request = Request(input=path, convention="west", known=tmp_path / "known.csv", stack=True)
    stack = massmap.find_clusters(request).attrs["stack"]
    error = (stack.m200_high - stack.m200_low) / 2
    assert stack.count == 36 and abs(stack.m200 - 1e14) < 2.5 * error < 0.6e14
    assert stack.cross_p_value > 0.01
    residual = stack.delta_sigma - stack.fit
    assert residual @ np.linalg.solve(stack.covariance, residual) < 20


SOUTH = SkyCoord("10h00m36s", "-00d30m36s")  # its degrees are zero, so only the sign tells


@pytest.mark.parametrize(
    "text",
    [
        "Cluster Name;R.A.;Decl.;Redshift\nA;10:00:36;-00:30:36;0,3\n",
        "name,RA (J2000),Dec (J2000),z\nA,10 00 36,-00 30 36,0.3\n",
        "name,RA (J2000),Dec (J2000),z\nA,150.15,-0.51,0.3\n",
        "name,R.A. [deg],Decl. [deg],z\nA,150.15,-0.51,0.3\n",
        "Name,RAh,RAm,RAs,DE-,DEd,DEm,DEs,z\nA,10,0,36,-,0,30,36,0.3\n",
        f"name GLON GLAT z\nA {SOUTH.galactic.l.deg} {SOUTH.galactic.b.deg} 0.3\n",
    ],
)
def test_a_position_as_journals_print_it(tmp_path, text):
    (tmp_path / "list.csv").write_text(text)
    (cluster,) = read_known(ClusterOptions(known=str(tmp_path / "list.csv")))
    assert cluster.place == pytest.approx((150.15, -0.51), abs=1e-6)
    assert (cluster.name, cluster.redshift) == ("A", 0.3)


@pytest.mark.parametrize("place", ["150.1,0.5", "10:00:36,-00:30:36"])
def test_positions_of_1950_are_refused(tmp_path, place):
    (tmp_path / "list.csv").write_text(f"RA (B1950),Dec (B1950),z\n{place},0.3\n")
    with pytest.raises(MassmapError, match="Give J2000 positions"):
        read_known(ClusterOptions(known=str(tmp_path / "list.csv")))


def test_a_list_that_misses_the_survey_is_warned_of(request_, tmp_path):
    (tmp_path / "hours.csv").write_text("ra,dec,z\n2.0,-20,0.3\n")
    with pytest.warns(MassmapWarning, match="No cluster of .*hours.csv has a mass"):
        table = massmap.find_clusters(request_.but(known=tmp_path / "hours.csv", stack=False))
    assert table.note.tolist() == ["it is outside the survey"]


@pytest.mark.filterwarnings("ignore:These rows")
def test_of_thousands_of_rows_at_one_place_the_first_is_kept(tmp_path):
    rows = pd.DataFrame({"ra": 10 + np.linspace(0, 1e-5, 3000), "dec": 5, "z": 0.3})
    rows.to_csv(tmp_path / "list.csv")
    first, *others = read_known(ClusterOptions(known=str(tmp_path / "list.csv")))
    assert not first.fault and {each.fault for each in others} == {
        "it is at the same place as row 1"
    }
