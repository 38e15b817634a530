"""The command line, the workflow and Python give the same arrays, warnings and refusals."""

import json
import re
import warnings

import healpy
import numpy as np
import pandas as pd
import pytest
from astropy.io import fits
from helpers.clean_skies import Sky
from runs import cli, configure, snakemake
from skies import survey

import massmap
from massmap import Plane, Request, Sphere, simulate
from massmap.io.products import read_record, write_catalogue

pytestmark = [pytest.mark.xdist_group("roads"), pytest.mark.long]
SURVEYS = {
    "galaxies": {"input": "my cat; (x).fits", "z_bins": [[0, 0.8], [0.8, 9]], "errors": 3},
    "images": {"input": "g1.fits", "gamma2": "g2.fits", "variance": "v.fits", "errors": 2},
    "sky": {"input": "sg1.fits", "gamma2": "sg2.fits", "variance": "sv.fits", "errors": 0},
}
SURVEYS["galaxies"] |= {"convention": "east", "pad": 3}  # the wrong signs, for their warnings
SURVEYS["images"] |= {"method": "wiener", "spectrum": "agnostic", "precision": "double"}
REFUSED = {
    "noisy": SURVEYS["sky"] | {"method": "sparse", "noise_spectrum": "sv.fits"},
    "padded": SURVEYS["sky"] | {"pad": 2},
    "columns": SURVEYS["sky"] | {"e1": "e1"},
}


def flags(entry):
    words = [entry["input"]]
    for key, value in entry.items():
        if key != "input":
            values = [f"{a}:{b}" for a, b in value] if key == "z_bins" else [value]
            words += ["--" + key.replace("_", "-"), *values]
    return words


def warned(printed):
    return set(re.findall(r"Warning: (.*)", printed))


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder, plane = tmp_path_factory.mktemp("roads"), Plane((48, 48), 0.75, (20, 10))
    kappa = simulate.convergence(plane, 1, simulate.lensing_spectrum(3)).kappa
    galaxies = simulate.galaxies(plane, kappa, 2, density=40, shape_noise=0.2, convention="iau")[0]
    write_catalogue(galaxies, folder / SURVEYS["galaxies"]["input"], simulated=True)
    for start, geometry in (("", plane), ("s", Sphere(16))):
        shear = survey(geometry)[1]
        maps = {"g1": shear.gamma.real, "g2": shear.gamma.imag, "v": shear.variance}
        for name, values in maps.items():
            (healpy.write_map if start else fits.writeto)(folder / f"{start}{name}.fits", values)
    return folder


@pytest.fixture(scope="module")
def printed(folder):
    config = configure(
        folder, surveys=(mine := SURVEYS | {n: e for n, e in REFUSED.items() if n != "noisy"})
    )
    maps = [f"results/{n}/{e.get('method', 'fast_mcalens')}.fits" for n, e in mine.items()]
    return snakemake(folder, "galaxies", *maps, *config, "--keep-going", fails=True)


@pytest.mark.parametrize("name", SURVEYS)
def test_the_same_maps_and_warnings(folder, printed, monkeypatch, name):
    monkeypatch.chdir(folder)
    entry = SURVEYS[name]
    said = warned(cli("reconstruct", *flags(entry), "-o", f"{name}.fits"))
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        read = massmap.read_survey(request := Request(**entry))
        maps = [massmap.map_survey(request, read)]
        maps += massmap.map_bins(request, read) if read.bins else []
    logs = "".join(path.read_text() for path in folder.glob(f"results/logs/{name}/**/*.log"))
    assert warned(logs) == {str(warning.message) for warning in caught}
    assert said == {warning.message.finding.message for warning in caught}
    assert len(maps) == 1 + len(entry.get("z_bins", [])) and (name != "galaxies" or len(said) > 1)
    for n, mass in enumerate(maps):
        paths = (
            f"{name}{f'_z{n}' * bool(n)}.fits",
            f"results/{name}{f'/z{n}' * bool(n)}/{mass.method}.fits",
        )
        for path in paths:
            other = massmap.read_map(path)
            for layer in ("e", "b", "mask", "rms"):
                assert np.array_equal(getattr(other, layer), getattr(mass, layer)), (path, layer)
            assert other.diagnostics == mass.diagnostics
            assert read_record(path).request.keys() >= {k for k, v in entry.items() if v}


@pytest.mark.parametrize("name", REFUSED)
def test_the_same_refusals(folder, printed, monkeypatch, name):
    monkeypatch.chdir(folder)
    with pytest.raises(massmap.MassmapError) as error, warnings.catch_warnings(action="ignore"):
        massmap.map_survey(Request(**REFUSED[name]))
    with_flags = error.value.args[0]  # Python's own message names arguments
    assert with_flags in cli("reconstruct", *flags(REFUSED[name]), "-o", "no.fits", fails=True)
    if name == "noisy":  # refused before any work
        printed = snakemake(folder, *configure(folder, "no.yaml", surveys=REFUSED), fails=True)
    assert str(error.value) in printed and "Traceback" not in printed


def test_the_bins_add_up_and_are_labelled(folder, printed):
    whole, near, far = (
        massmap.read_shear(folder / f"results/galaxies/{z}shear.fits") for z in ("", "z1/", "z2/")
    )
    total = near.gamma * near.counts + far.gamma * far.counts
    assert np.allclose(total, whole.gamma * whole.counts, atol=1e-5)
    assert "simulated" in (folder / "results/galaxies/z2/fast_mcalens_peaks.csv").read_text()


def test_every_check_has_one_level_in_analyse_the_workflow_and_python(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    rng, sky = np.random.default_rng(0), Sky(64, 2.3, 5, 1, uneven=False)
    table = pd.DataFrame(sky.catalogue().columns)
    table = table.assign(z=rng.uniform(0.6, 1.4, len(table)), seeing=rng.normal(1, 0.1, len(table)))
    table["psf_e1"], table["psf_e2"] = rng.normal(0, 0.03, (2, len(table)))
    table["e1"] += 0.1 * (table.seeing - 1)
    pd.concat([table, table[:50]]).to_parquet("cat.parquet")
    np.savetxt("nz.txt", [[0.5, 0], [0.6, 1], [1.4, 1], [1.5, 0]], header="z n")
    entry = {"input": "cat.parquet", "convention": "east", "nz": "nz.txt", "properties": "seeing"}
    entry |= {"lens_redshift": 0.3, "expected_false": 3, "close_ups": 0}
    cli("analyse", *flags(entry), "-o", "out")
    snakemake(tmp_path, "mine", *configure(tmp_path, surveys={"mine": entry | {"analyse": True}}))
    levels = {each.name: each.level for each in massmap.check(Request(**entry))}
    for folder in ("out", "results/mine"):
        stored = json.loads((tmp_path / folder / "checks.json").read_text())
        assert {each["name"]: each["level"] for each in stored} == levels
    assert {name for name, level in levels.items() if level == "not run"} == {"tracers", "regions"}
    assert {name for name, level in levels.items() if level == "caution"} == {
        "properties",
        "repeated_rows",
    }
