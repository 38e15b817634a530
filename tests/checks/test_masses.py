"""The shared folder's slips, each with its right answer, by all three roads."""

import contextlib
import json
import warnings

import numpy as np
import pandas as pd
import pytest
from helpers import quiet
from runs import cli

import massmap
from massmap import Request

pytestmark = [pytest.mark.xdist_group("slips"), pytest.mark.long]
FIT = {"convention": "east", "concentration": 4, "lens_redshift": 0.3, "at": [150, 0]}
# Projected structure widens an interval, but moves no mass, and it is slow to work out.
FIT |= {"structure": False}
IN_SHELL_ORDER = sorted(f"nz12/nz_{n}.txt" for n in range(1, 13))
BINS = {"input": "bins.fits", "bin_column": "bin", "together": False}
CASES = {
    "control": ({"input": "control.fits"}, 7.68, None),
    **{
        f"nz_{form.split('.')[0]}": ({"input": "shallow.fits", "nz": f"nz_{form}"}, 7.76, None)
        for form in ("centres.txt", "binstart.asc", "edges.txt", "errors.txt")
    },
    "cut": ({"input": "control.fits", "z_range": [0.9, 3], "nz": "nz_whole.txt"}, None, "nz"),
    "same": (BINS | {"nz": "nz_same.txt"}, None, "nz"),
    "order": (BINS | {"nz": IN_SHELL_ORDER}, 7.69, None),
    "marked": ({"input": "marked_z.fits"}, None, "redshifts"),
    "zeros": ({"input": "zero_shapes.fits"}, 7.78, "failed_shapes"),
    "heavy": ({"input": "one_weight.fits"}, None, "weights"),
    "overlap": ({"input": ["tile_a.fits", "tile_b.fits"]}, 7.68, "repeated_rows"),
    "additive": ({"input": "additive.fits"}, None, "mean_shape"),
    "leak": ({"input": "psf_leak.fits"}, None, "psf_leakage"),
}


@pytest.fixture(scope="module")
def folder(shared, tmp_path_factory):
    folder = tmp_path_factory.mktemp("slips")
    for path in (shared / "cases/masses").iterdir():
        (folder / path.name).symlink_to(path)
    surveys = {
        name: entry | FIT | {"null_test": False, "close_ups": 0, "errors": 8}
        for name, (entry, *_) in CASES.items()
    }
    with contextlib.chdir(folder), warnings.catch_warnings(action="ignore"):
        for name, entry in surveys.items():
            massmap.analyse(Request(**entry, threads=1), f"results/{name}")
    return folder


@pytest.mark.parametrize("name", CASES)
def test_each_slip_has_its_answer(folder, monkeypatch, name):
    monkeypatch.chdir(folder)
    entry, mass, speaks = CASES[name]
    request = Request(**entry, **FIT)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        table = massmap.find_clusters(request)
    printed = cli(*request.command("clusters", f"{name}.csv").split()[1:])
    checks = json.loads((folder / f"results/{name}/checks.json").read_text())
    spoken = {c["name"]: c["message"] for c in checks if c["level"] == "caution"}
    assert spoken.keys() & set(quiet.CHECKS) == ({speaks} if speaks else set())
    if speaks:
        start = spoken[speaks][:60]
        assert start in printed and any(start in str(each.message) for each in caught)
    for path in (f"{name}.csv", f"results/{name}/clusters.csv"):
        assert np.allclose(pd.read_csv(path).m200, table.m200, rtol=1e-6)
    if mass:
        assert table.m200[0] / 1e14 == pytest.approx(mass, abs=0.01)


def test_overlapping_tiles_give_the_controls_interval(folder):
    ours, control = (
        pd.read_csv(folder / f"results/{n}/clusters.csv") for n in ("overlap", "control")
    )
    assert np.allclose(ours[["m200_low", "m200_high"]], control[["m200_low", "m200_high"]])


def test_the_report_lists_every_check_and_maps_the_leakage(folder):
    page = (folder / "results/leak/report.html").read_text()
    checks = json.loads((folder / "results/leak/checks.json").read_text())
    assert {check["level"] for check in checks} == {"pass", "caution", "not run"}
    assert all(f"<b>{check['name']}</b>" in page for check in checks) and "leakage adds" in page
    assert massmap.read_map(folder / "results/leak/psf_leakage.fits").e.any()
