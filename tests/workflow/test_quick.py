"""The quick config with no data and no network: its results, its reruns and its report."""

import contextlib
import json
import os
import re
import shutil

import pandas as pd
import pytest
from browser import opened
from runs import ROOT, configure, planned, snakemake

pytestmark = [pytest.mark.xdist_group("quick"), pytest.mark.long]
QUICK = ROOT / "config/quick.yaml"


@pytest.fixture(scope="module")
def checkout(tmp_path_factory):
    """A copy to edit, on a path with spaces."""
    folder = tmp_path_factory.mktemp("a checkout")
    # Another process may be writing compiled code, under a name that is gone a moment later.
    half_written = shutil.ignore_patterns("*.tmp.*", "*.pyc.*")
    for name in ("workflow", "config", "envs"):
        shutil.copytree(ROOT / name, folder / name, ignore=half_written)
    (folder / "resources").mkdir()
    for name in ("Snakefile", "resources/manifest.csv"):
        shutil.copy2(ROOT / name, folder / name)
    return folder


@pytest.fixture(scope="module")
def quick(checkout, tmp_path_factory):
    folder = tmp_path_factory.mktemp("my results")
    printed = snakemake(checkout, "--configfile", QUICK, "--directory", folder, root=checkout)
    assert "using simulated stand-ins" in printed and "set MASSMAP_DATA" in printed
    return folder


@pytest.fixture
def rerun(checkout, quick, tmp_path):
    """What would be made again under these changes to the config."""
    return lambda **config: planned(
        quick, "--configfile", QUICK, configure(tmp_path, **config)[1], root=checkout
    )


@contextlib.contextmanager
def edited(path, old, new):
    text, status = path.read_text(), path.stat()
    assert old in text
    path.write_text(text.replace(old, new))
    yield
    path.write_text(text)
    os.utime(path, ns=(status.st_atime_ns, status.st_mtime_ns))


def test_it_draws_eleven_figures_and_labels_each(quick):
    for kind in ("pdf", "png"):
        names = sorted(path.name[:5] for path in quick.glob(f"results/figures/*.{kind}"))
        assert names == [f"fig{n:02}" for n in range(1, 12)]
    assert len(list(quick.glob("results/figures/*"))) == 22
    from matplotlib.image import imread

    for path in quick.glob("results/figures/*.png"):
        top = imread(path)[:45, :, :3]
        assert (abs(top - [0xB0 / 255, 0, 0x20 / 255]).max(axis=2) < 0.05).sum() > 500, path.name


def test_its_tables_are_whole_and_labelled(quick):
    for path in [
        *quick.glob("results/*/errors.csv"),
        quick / "results/claims.csv",
        quick / "results/cosmos/clusters.csv",
    ]:
        assert set(pd.read_csv(path).data) == {"simulated"}
    errors = pd.read_csv(quick / "results/columbia/errors.csv")
    assert list(errors)[:6] == [
        "method",
        "sigma_px",
        "sigma_arcmin",
        "error_percent",
        "error_std",
        "realisations",
    ]
    assert errors.sigma_arcmin.tolist() == pytest.approx(0.8 * errors.sigma_px)
    holds = pd.read_csv(quick / "results/claims.csv").holds
    assert len(holds) == 15 and set(holds) <= {"yes", "no"} and (holds == "yes").sum() >= 8
    assert pd.read_csv(quick / "results/cosmos/clusters.csv").snr_kaiser_squires.median() > 1.5


def test_a_result_records_its_config_seeds_inputs_and_versions(quick):
    record = json.loads((quick / "results/columbia/errors.csv.json").read_text())
    steps = record["steps"]
    assert steps["results/columbia/case.npz"]["settings"]["case"]["noise_scale"] == 3.16
    assert steps["results/columbia/noise/0-1.npz"]["settings"]["seeds"] == [0, 1]
    assert {"massmap", "numpy", "ducc0"} <= set(
        steps["results/columbia/scores/mcalens/0-1.npz"]["versions"]
    )
    assert len(record["inputs"]["results/columbia/case.npz"]) == 64


def test_a_second_run_does_nothing(rerun):
    assert rerun() == set()


def test_a_deleted_pdf_is_drawn_again(quick, rerun, tmp_path):
    kept = (pdf := quick / "results/figures/fig08_mice_data.pdf").rename(tmp_path / "kept")
    files = rerun()
    kept.rename(pdf)
    assert "figures/fig08_mice_data.pdf" in files


def test_a_columbia_setting_reruns_only_columbia(rerun):
    files = rerun(experiments={"columbia": {"noise_scale": 2}})
    assert {"columbia/case.npz", "figures/fig04_columbia_error.png"} <= files
    assert {name for name in files if "columbia" not in name} == {"claims.csv"}


def test_more_realisations_keep_the_batches_done(rerun):
    files = rerun(experiments={"columbia": {"realisations": 4, "batch": 2}})
    assert {name.split("/")[-1] for name in files if name.endswith(".npz")} == {"2-3.npz"}


def test_editing_a_solver_reruns_what_depends_on_it(checkout, rerun):
    with edited(checkout / "workflow/lib/massmap/methods/sparse.py", "levels[0] =", "levels[1] ="):
        files = rerun()
    assert {name for name in files if name.endswith((".npz", ".fits"))} == {
        f"columbia/{kind}/sparse/0-1.npz" for kind in ("scores", "times")
    }
    assert "figures/fig04_columbia_error.png" in files


def test_editing_what_a_solver_imports_reruns_it(checkout, rerun):
    with edited(
        checkout / "workflow/lib/massmap/methods/shared/detection.py", "SIGMA = 15", "SIGMA = 14"
    ):
        maps = {name for name in rerun() if name.endswith(".fits")}
    assert maps == {
        "cosmos/mcalens.fits",
        *(f"{e}/maps/mcalens.fits" for e in ("ramses", "columbia", "sphere")),
    }


def test_editing_the_style_reruns_only_figures(checkout, rerun):
    with edited(checkout / "workflow/lib/massmap/report/maps.py", '"inferno"', '"magma"'):
        files = rerun()
    assert len(files) == 22 and all(name.startswith("figures/") for name in files)


def test_the_report_opens_with_every_figure(checkout, quick, tmp_path):
    snakemake(quick, "--configfile", QUICK, "--report", tmp_path / "report.html", root=checkout)
    # A script appended to the page names the figures that the browser has drawn.
    check = """<script>setTimeout(() => document.title = "drawn " + [...document.images]
        .filter(i => i.alt.startsWith("fig") && i.naturalWidth).map(i => i.alt).join(" "), 5000)
        </script>"""
    (tmp_path / "page.html").write_text((tmp_path / "report.html").read_text() + check)
    shown, console = opened(tmp_path / "page.html")
    assert len(re.search("<title>drawn (.*?)</title>", shown)[1].split()) == 11
    # Snakemake's own template draws one warning from Tailwind.
    assert [line for line in console if "should not be used in production" not in line] == []
    assert "MCALens beats Wiener at every scale" in shown and "MassiveNuS" in shown
