"""Programs written against each release still run, and their files still open whole."""

import inspect
import json
import warnings
from functools import reduce
from importlib import import_module

import numpy as np
import pandas as pd
import pytest
import yaml
from astropy.io import fits

import massmap
import massmap.simulate
from massmap.checks.table import CHECKS, write_checks
from massmap.cli import main
from massmap.io.products import read_record
from massmap.io.redshifts import read_nz
from massmap.io.simulations import list_simulations
from pipeline.config.settings import Settings


@pytest.fixture
def released(shared):
    return shared / "released/0.1"


@pytest.fixture(params=["0.1", "0.2", "0.3", "0.4", "0.5"])
def each_release(shared, request):
    return shared / "released" / request.param


def test_every_name_imports_and_takes_its_parameters_in_order(each_release):
    for entry, parameters in json.loads((each_release / "interface.json").read_text())[
        "python"
    ].items():
        module, name = entry.split(":")
        found = reduce(getattr, name.split("."), import_module(module))
        if parameters:
            now = {n: p for n, p in inspect.signature(found).parameters.items() if n != "self"}
            assert set(parameters) <= set(now), entry
            by_place = [n for n, p in now.items() if p.kind is p.POSITIONAL_OR_KEYWORD]
            old = [n for n in by_place if n in parameters]
            assert by_place[: len(old)] == old == parameters[: len(old)], entry
            assert all(p.default is not p.empty for n, p in now.items() if n not in parameters)


def test_every_flag_remains(each_release):
    for command, flags in json.loads((each_release / "interface.json").read_text())[
        "flags"
    ].items():
        now = {f for p in main.commands[command].params for f in (*p.opts, *p.secondary_opts)}
        assert set(flags) <= now, command


def test_the_config_is_accepted(each_release):
    config = yaml.safe_load((each_release / "config.yaml").read_text())
    settings = Settings.of(config)
    for name, entry in config["experiments"].items():
        assert entry.items() <= settings.entry(name).items()


def layers(path):
    with fits.open(path, memmap=False) as hdus:
        if hdus[0].data is None:
            return {name: hdus[1].data[name] for name in hdus[1].columns.names}
        return {hdu.name: hdu.data for hdu in hdus}


@pytest.mark.parametrize(
    "name", ["map_mcalens", "map_posterior", "map_sphere", "shear_flat", "shear_sphere"]
)
def test_every_layer_of_a_file_survives(released, tmp_path, name):
    kind, old, new = name.split("_")[0], released / f"{name}.fits", tmp_path / "again.fits"
    read, write = (getattr(massmap, f"{verb}_{kind}") for verb in ("read", "write"))
    write(read(old), new)
    kept = [layer for layer in layers(new) if layer != "SIGNED_SNR"]  # which the others give
    assert kept == list(layers(old)) and read(new).geometry == read(old).geometry
    for layer, values in layers(old).items():
        assert np.array_equal(layers(new)[layer], values), layer


@pytest.mark.parametrize(
    "name",
    [
        *(f"{v}/{n}" for v in ("0.2", "0.3", "0.4", "0.5") for n in ("map", "map_z1", "shear")),
        "0.3/cluster_1",
        *(f"{v}/{n}" for v in ("0.4", "0.5") for n in ("cluster_1", "guided", "tiled_map")),
    ],
)
def test_an_analysiss_files_open_whole(shared, tmp_path, name):
    old, new = shared / f"released/{name}.fits", tmp_path / "again.fits"
    if name.endswith("shear"):
        massmap.Survey.load(old).write(new)
    else:
        massmap.write_map(massmap.read_map(old), new, read_record(old))
    assert list(layers(new)) == list(layers(old))
    # A tiled survey's rows are written by tile, and again in the order of their pixels.
    rows = np.argsort(layers(old)["PIXEL"]) if "tiled" in name else ...
    for layer, values in layers(old).items():
        assert np.array_equal(layers(new)[layer], values[rows], equal_nan=True), layer
    stored = json.loads(fits.getval(old, "SETTLED"))
    assert {key: read_record(new).settled.to_json()[key] for key in stored} == stored


@pytest.mark.parametrize("release", ["0.4", "0.5"])
def test_stored_statistics_open_whole(shared, release):
    path = shared / "released" / release / "statistics.npz"
    for name, values in np.load(path).items():
        assert np.array_equal(getattr(massmap.MapStatistics.load(path), name), values), name


@pytest.mark.parametrize("release", ["0.3", "0.4", "0.5"])
def test_stored_checks_and_band_powers_keep_their_form(shared, tmp_path, release):
    import sacc

    old = shared / "released" / release
    stored = json.loads((old / "checks.json").read_text())
    write_checks(massmap.read_checks(old / "checks.json"), tmp_path / "checks.json")
    assert json.loads((tmp_path / "checks.json").read_text()) == stored
    assert [each.name for each in CHECKS][:13] == [each["name"] for each in stored][:13]
    with warnings.catch_warnings(action="ignore"):
        massmap.measure_power(massmap.Request(input=old / "shear.fits")).write(
            tmp_path / "power.fits"
        )
    then, now = (sacc.Sacc.load_fits(str(folder / "power.fits")) for folder in (old, tmp_path))
    assert (
        then.get_data_types() == now.get_data_types() and then.tracers.keys() <= now.tracers.keys()
    )
    assert len(read_nz((str(old / "power.fits"),))) == len(then.tracers)
    power = massmap.read_band_powers(old / "power.fits")
    assert np.array_equal(np.ravel([power.ee, power.bb, power.eb]), then.mean)
    assert np.array_equal(power.edges, massmap.read_band_powers(tmp_path / "power.fits").edges)


@pytest.mark.parametrize("release", ["0.2", "0.3", "0.4", "0.5"])
def test_stored_bins_are_analysed_again(shared, tmp_path, release):
    old = shared / "released" / release
    with warnings.catch_warnings(action="ignore"):
        analysis = massmap.analyse(massmap.Request(input=old / "shear.fits"), tmp_path)
    stored = massmap.read_map(old / "map_z1.fits")
    assert np.corrcoef(analysis.maps[1].e.ravel(), stored.e.ravel())[0, 1] > 0.95


def test_a_stored_analysis_is_exported(shared, tmp_path):
    old = shared / "released/0.5"
    massmap.export(old, tmp_path)
    assert np.array_equal(*(massmap.read_map(f / "map.fits").e for f in (old, tmp_path / "maps")))
    assert (tmp_path / "hips/kappa_e_z2/properties").exists()


def test_a_stored_suite_opens_whole(shared):
    folder = shared / "released/0.5/suite"
    suite, stored = list_simulations(str(folder)), pd.read_csv(folder / "parameters.csv")
    assert len(suite.files) == len(stored)
    assert np.allclose(suite.parameters, stored[suite.names])


def test_a_stored_posterior_has_its_interval(released):
    mass = massmap.read_map(path := released / "map_posterior.fits")
    assert np.array_equal(mass.interval(0.9), [layers(path)[n] for n in ("LOW90", "HIGH90")])
    with pytest.raises(massmap.MassmapError, match="alone"):
        mass.interval(0.5)


def test_stored_shear_gives_the_stored_convention_and_a_map(released):
    mass = massmap.map_survey(
        massmap.Request(input=released / "shear_flat.fits", reduced_shear=False)
    )
    stored = massmap.read_map(released / "map_mcalens.fits")
    assert np.corrcoef(mass.e.ravel(), stored.e.ravel())[0, 1] > 0.95


def test_the_model_still_maps(released):
    pytest.importorskip("torch")
    from massmap.learning.network import read_model

    setting = read_model(released / "model.safetensors")[1]
    plane = massmap.Plane((64, 64), setting.pixel_arcmin)
    kappa = massmap.simulate.convergence(plane, 0, setting.spectrum).kappa
    shear = massmap.ShearMap(plane.shear_of(kappa), setting.noise**2, plane).realisation(0)
    mass = massmap.learned(shear, model=released / "model.safetensors")
    assert np.corrcoef(mass.e.ravel(), kappa.ravel())[0, 1] > 0.3
