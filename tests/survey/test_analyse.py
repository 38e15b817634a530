"""From a catalogue to the report."""

import html
import re
import shlex
import shutil
import warnings
from itertools import pairwise
from urllib.parse import unquote

import browser
import numpy as np
import pandas as pd
import pytest
from astropy.io import fits
from helpers import lenses
from runs import cli, configure, snakemake
from skies import arcmin_between

import massmap
from massmap import Plane, Request
from massmap.checks.evidence import Signal
from massmap.checks.nz import judge_growth
from massmap.measure.growth import Growth
from massmap.report.overlay import map_under

pytestmark = pytest.mark.xdist_group("analyse")
EDGES = [0, 0.6, 1.0, 4]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder, rng = tmp_path_factory.mktemp("analyse"), np.random.default_rng(0)
    offset = lenses.scattered(rng, 24, 40, holes=1)
    z = lenses.redshifts(rng, offset.size)
    g = lenses.reduced_shear(offset, z, [(2 + 1j, 1e15, 4, 0.35)])
    path = lenses.write(folder / "plain.fits", rng, offset, g, 0.2, z=z)
    table = pd.DataFrame(
        np.array(fits.getdata(path)).astype([(n, float) for n in ("ra", "dec", "e1", "e2", "z")])
    )
    table.assign(**{"<script>": 1}).to_csv(folder / "<img src=x>.csv", index=False)
    header = Plane((40, 50), 0.3, (30.03, -20)).projection.wcs.to_header()
    fits.writeto(folder / "image.fits", rng.random((40, 50)), header)
    return folder


@pytest.fixture(scope="module")
def analysed(folder):
    flags = "--z-bins", *EDGES, "--image", folder / "image.fits"
    return cli("analyse", folder / "<img src=x>.csv", "-o", folder / "out", *flags)


def test_it_writes_each_bins_map_and_the_cluster(folder, analysed):
    names = {"shear.fits", "map.fits", "clusters.csv", "checks.json", "report.html", "overlay.png"}
    names |= {"cluster_1.fits", "overlay.pdf", "null_tests.csv", ".massmap-work.json"}
    assert {p.name for p in (folder / "out").iterdir()} == names | {
        f"{kind}_z{n}.fits" for kind in ("map", "alone") for n in (1, 2, 3)
    }
    peaks = [massmap.read_map(folder / f"out/map_z{n}.fits").e.max() for n in (1, 2, 3)]
    table = pd.read_csv(folder / "out/clusters.csv")
    assert peaks == sorted(peaks) and len(table) == 1 and abs(table.z[0] - 0.35) < 0.1
    assert "Trust it." in analysed


def test_the_report_is_whole_wide_and_narrow_and_names_stay_text(folder, analysed, tmp_path):
    (page := tmp_path / "report.html").write_bytes((folder / "out/report.html").read_bytes())
    views, console = browser.measured(page, [1300, 360])
    assert console == [] and len(views) == 2
    for view in views:
        assert (
            view["overflow"] <= 0 and view["requests"] == 0 and view["scripts"] == 2
        )  # the viewer and its data
        assert len(view["pictures"]) == 10 and min(view["pictures"]) > 0
        assert all(
            word in unquote(view["text"]) for word in ("<script>", "<img src=x>", "Trust it.")
        )


def test_the_reports_command_repeats_the_run_and_overwrites_only_if_told(folder, analysed):
    command = html.unescape(
        re.search("<pre>(.*?)</pre>", (folder / "out/report.html").read_text())[1]
    )
    words, first = shlex.split(command)[1:], massmap.read_map(folder / "out/map_z2.fits").e
    assert "--overwrite" in cli(*words, fails=True)
    cli(*words, "--overwrite")
    assert np.array_equal(massmap.read_map(folder / "out/map_z2.fits").e, first)


@pytest.mark.long
def test_the_workflow_gives_the_same(folder, analysed):
    entry = {"input": "plain.csv", "reduced_shear": True}
    entry["z_bins"] = [list(pair) for pair in pairwise(EDGES)]
    shutil.copy(folder / "<img src=x>.csv", folder / "plain.csv")
    surveys = {"whole": entry | {"analyse": True}, "bins": entry | {"together": True, "errors": 0}}
    targets = "whole", "results/bins/z2/fast_mcalens.fits"
    snakemake(folder, *targets, *configure(folder, surveys=surveys))
    ours = massmap.read_map(folder / "out/map_z2.fits").e
    for path in ("whole/map_z2.fits", "bins/z2/fast_mcalens.fits"):
        assert np.array_equal(massmap.read_map(folder / "results" / path).e, ours)
    close_ups = (massmap.read_map(folder / f"{n}/cluster_1.fits") for n in ("out", "results/whole"))
    assert np.array_equal(*(mass.e for mass in close_ups))
    assert (folder / "results/whole/clusters.csv").read_text() == (
        folder / "out/clusters.csv"
    ).read_text()


def verdict_on(path, out, **options):
    with warnings.catch_warnings(action="ignore"):
        return massmap.analyse(Request(input=path, **options), out).verdict


@pytest.mark.parametrize("convention", ["east", "iau"])
def test_wrong_signs_are_not_to_be_trusted(folder, tmp_path, convention):
    verdict = verdict_on(folder / "plain.fits", tmp_path, convention=convention)
    assert verdict.trust == "no" and "--convention west" in verdict.reasons[0]
    assert any("B mode is stronger" in r for r in verdict.reasons) == (convention == "east")


@pytest.mark.long
def test_mixed_up_bins_are_noticed(folder, tmp_path):
    z = np.linspace(0, 2, 41)
    np.savetxt(tmp_path / "nz.txt", np.c_[z, np.exp(-((z[:, None] - [1.4, 0.8, 0.4]) ** 2) / 0.05)])
    verdict = verdict_on(
        folder / "plain.fits", tmp_path / "out", z_bins=EDGES, nz=tmp_path / "nz.txt"
    )
    assert any("does not grow with redshift" in reason for reason in verdict.reasons)


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        (["--z-bins", 0, 4, 5], "has no galaxies"),
        (["--method", "sparse", "--together"], "cannot map bins together"),
        (["--tile", 40], "Change --tile"),
    ],
)
def test_a_refusal_leaves_no_file(folder, tmp_path, flags, words):
    assert words in cli("analyse", folder / "plain.fits", "-o", tmp_path, *flags, fails=True)
    assert not list(tmp_path.iterdir())


def test_a_wrong_relative_sign_fails_on_the_bullet(files):
    findings = massmap.check(Request(input=files("bullet")["shear"], convention="east"))
    assert [each.name for each in findings if each.level == "fail"] == ["signs"]


def test_the_raw_bullet_lists_its_two_clumps_first(files, tmp_path):
    cli("analyse", files("bullet")["shear"], "-o", tmp_path)
    table = pd.read_csv(tmp_path / "clusters.csv")[:2]
    assert np.all(
        arcmin_between(table.ra, table.dec, [104.6484, 104.571], [-55.953, -55.941]) < 0.4
    )
    close_up = massmap.read_map(tmp_path / "cluster_1.fits")
    peaks = np.flatnonzero(close_up.geometry.local_maxima(close_up.e))
    ra, dec = close_up.geometry.sky(peaks[np.argsort(-close_up.e.flat[peaks])[:2]])
    assert np.all(arcmin_between(ra, dec, [104.6484, 104.571], [-55.953, -55.941]) < 0.25)
    assert close_up.parameters["clusters"] == [1, 2] and not (tmp_path / "cluster_2.fits").exists()
    whole = massmap.read_map(tmp_path / "map.fits")
    assert map_under(files("bullet")["gas"], whole, [close_up]) is close_up


def test_galaxies_are_the_reduced_shear_and_so_is_the_shear_binned_from_them(
    folder, analysed, tmp_path
):
    flags = "--close-ups", 0, "--no-null-test", "--no-structure", "--overwrite"
    cli("analyse", folder / "plain.fits", "-o", tmp_path, "--no-reduced-shear", *flags)
    linear, reduced = (massmap.read_map(f / "map.fits") for f in (tmp_path, folder / "out"))
    assert reduced.parameters["reduced_shear"] and np.ptp(reduced.e) < 0.93 * np.ptp(linear.e)
    cli("analyse", folder / "out/shear.fits", "-o", tmp_path, *flags[2:])
    assert massmap.read_map(tmp_path / "map.fits").parameters["reduced_shear"]


def test_an_image_wider_than_the_close_up_gets_the_whole_map(folder, analysed):
    whole, close_up = (massmap.read_map(folder / "out" / n) for n in ("map.fits", "cluster_1.fits"))
    assert map_under(folder / "image.fits", whole, [close_up]) is whole


def test_a_nearby_cluster_that_lenses_all_bins_alike_raises_no_doubt_of_nz(tmp_path):
    rng = np.random.default_rng(1)
    offset = lenses.scattered(rng, 50, 8)
    z = lenses.redshifts(rng, offset.size)
    g = lenses.reduced_shear(offset, z, [(0, 1e15, 4, 0.08)])
    path = lenses.write(tmp_path / "cat.fits", rng, offset, g, 0.05, z=z)
    printed = cli("analyse", path, "-o", tmp_path / "out", "--z-bins", 0, 0.8, 4, "--close-ups", 0)
    assert "does not grow" not in printed and "chosen for its cluster" in printed


def test_a_flat_signal_is_doubted_only_in_a_fair_field():
    flat = Growth(np.ones(2), np.full(2, 0.1), np.array([0.5, 1.5]))
    signals = (Signal(1, growth=flat, not_representative=why) for why in ("", "It has a cluster."))
    assert [judge_growth(signal).level for signal in signals] == ["caution", "pass"]
