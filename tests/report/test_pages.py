"""The pages of unusual runs in Chromium, their repeat commands, and a release's S8."""

import contextlib
import html
import re
import shlex
from pathlib import Path
from urllib.parse import unquote

import browser
import numpy as np
import pandas as pd
import pytest
from astropy.table import Table
from runs import cli

import massmap
from massmap import Plane, simulate

pytestmark = [
    pytest.mark.xdist_group("pages"),
    pytest.mark.filterwarnings("ignore::massmap.MassmapWarning"),
]
PLANE = Plane((40, 40), 2.0, (40, -30))
SURVEY = "--convention", "west", "--pixel", 2, "--threads", 1
QUICK = "--close-ups", 0, "--no-structure", "--errors", 4
STATISTICS = "--simulations", "suite", "--method", "kaiser_squires", "--scales", 2
STATISTICS += "--statistics", "band_powers", "pdf", "--snr-bins", -1, 2, 3, "--z-bins", 0, 0.9, 9


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder, cone = tmp_path_factory.mktemp("pages"), simulate.light_cone(PLANE, 0)
    table = pd.DataFrame(simulate.galaxies(PLANE, cone.kappa(), 4, density=12)[0].columns)
    tracers, rng = cone.tracers(1, density=4), np.random.default_rng(0)
    psf = PLANE.shear_of(PLANE.smooth(rng.standard_normal(PLANE.shape), 2)) * 0.3j
    psf = psf.flat[PLANE.locate(table.ra.to_numpy(), table.dec.to_numpy())[0]]
    leaky = table.assign(psf_e1=psf.real, psf_e2=psf.imag)
    leaky = leaky.assign(e1=leaky.e1 + psf.real, e2=leaky.e2 + psf.imag)
    with contextlib.chdir(folder):
        table.to_parquet("cat.parquet")
        leaky.to_parquet("leaky.parquet")
        Table({"ra": tracers.ra, "dec": tracers.dec, "z": tracers.redshift}).write("tracers.fits")
        Path("known.csv").write_text("name,ra,dec,z\nAbell <1>,40,-30,0.3\n")
        beside = "--tracers", "tracers.fits", "--known", "known.csv", "--blind", "our phrase"
        cli("analyse", "cat.parquet", *SURVEY, *QUICK, *beside, "-o", "blind")
        cli("analyse", "leaky.parquet", *SURVEY, *QUICK, "-o", "leaky")
        cli("analyse", "cat.parquet", *SURVEY, *QUICK, "--z-bins", 0, 0.9, 9, "-o", "open")
        Path("suite").mkdir()
        sky, kernel = Plane((64, 64), 2.0), np.array([[0.4, 0.6], [0.6, 1.5]])
        sigma8 = np.linspace(0.3, 1.6, 70)
        stacks = [
            s / 0.8 * simulate.correlated_fields(sky, kernel, n) for n, s in enumerate(sigma8)
        ]
        for number, stack in enumerate(stacks):
            np.save(f"suite/sky{number:02d}.npy", stack)
        pd.DataFrame({"sigma8": sigma8}).to_csv("suite/parameters.csv", index=False)
        layout = "--simulation-dataset", "{bin}", "--simulation-pixel", 2
        cli("statistics", "cat.parquet", *SURVEY, *STATISTICS, *layout, "-o", "peaks")
        cli("infer", "peaks", "-o", "cosmology", "--drop", "pdf*scale 0*", "--seed", 3)
    return folder


@pytest.fixture
def here(folder, monkeypatch):
    monkeypatch.chdir(folder)
    return folder


@pytest.mark.parametrize(
    ("page", "phrases"),
    [
        ("leaky/report.html", ["Do not trust", "psf_leakage", "PSF"]),
        ("blind/report.html", ["Blinded", "mass follows light", "Abell <1>"]),
        ("peaks/statistics.html", ["There is no p-value", "The statistics"]),
        ("cosmology/inference.html", ["sigma8 = ", "With each part left out"]),
    ],
)
def test_each_page_says_what_it_shows_at_both_widths(folder, page, phrases):
    seen, console = browser.measured(folder / page, [1280, 390])
    assert console == []
    for frame in seen:
        text = unquote(frame["text"])
        assert frame["overflow"] <= 0 and frame["pictures"] and all(frame["pictures"])
        assert [phrase for phrase in phrases if phrase not in text] == []
        assert "our phrase" not in text


@pytest.mark.parametrize(
    ("page", "result"),
    [
        ("blind/report.html", "blind/clusters.csv"),
        ("peaks/statistics.html", "peaks/statistics.npz"),
        ("cosmology/inference.html", "cosmology/chain.txt"),
    ],
)
def test_each_pages_command_repeats_its_run(here, page, result):
    command = html.unescape(re.search("<pre>(.*?)</pre>", Path(page).read_text())[1])
    words = ["our phrase" if word == "PHRASE" else word for word in shlex.split(command)[1:]]
    words[words.index("-o") + 1] = again = f"again_{Path(page).stem}"
    cli(*words)
    assert Path(again, Path(result).name).read_bytes() == Path(result).read_bytes()


def test_a_release_alone_gives_its_s8_again(here, tmp_path, monkeypatch):
    cli("export", "open", "-o", tmp_path / "release", "--include", "peaks", "cosmology")
    monkeypatch.chdir(tmp_path / "release")
    power, infer = re.findall(r"(?m)^    massmap (.*)", Path("README.md").read_text())
    again = float(re.search(r"(\d\.\d{3}) ± \d\.\d{3}, with", cli(*shlex.split(power)))[1])
    assert f"S8 = {again:.2f}" in (here / "open/report.html").read_text()
    cli(*shlex.split(infer))
    assert (
        Path("../posterior/chain.txt").read_bytes() == (here / "cosmology/chain.txt").read_bytes()
    )
    whole = massmap.band_powers(massmap.read_shear("shear.fits"), nz=None)
    assert whole.ee == pytest.approx(massmap.read_band_powers("band_powers.fits").ee, rel=1e-3)
    entries = len(pd.read_csv("cosmology/data_vector.csv"))
    assert np.load("cosmology/covariance.npy").shape == (entries, entries)
    joint, alone = (
        np.corrcoef([massmap.read_map(f"maps/{kind}_z{n}.fits").e.ravel() for n in (1, 2)])[0, 1]
        for kind in ("map", "alone")
    )
    assert alone < joint - 0.2


def test_a_release_never_mixes_blinded_and_open_results(here):
    cli("infer", "peaks", "-o", "hidden", "--blind", "a phrase", "--keep", "band*")
    for analysis, included in (("open", ["peaks", "hidden"]), ("blind", ["peaks"])):
        said = cli("export", analysis, "-o", "mixed", "--include", *included, fails=True)
        assert "would give the blinding away" in said and not Path("mixed").exists()
