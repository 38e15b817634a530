import os
import re
import tomllib

import pytest
import yaml
from helpers.clean_skies import Sky
from runs import ROOT, configure, planned, snakemake

from massmap import MassmapError, __version__
from massmap.methods import TABLE, arguments_of
from massmap.support.options import flag
from pipeline.config.schema import check_files, config_schema
from pipeline.config.settings import Settings
from pipeline.jobs import needs

SCHEMA = config_schema()


def ramses(**changes):
    return {"experiments": {"ramses": changes}}


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"dta": "auto"}, "Unknown config key 'dta'. Did you mean 'data'"),
        (ramses(realizations=3), "in experiments.ramses. Did you mean 'realisations'"),
        (ramses(realisations="many"), "experiments.ramses.realisations must be a whole number"),
        (ramses(realisations=0), "less than the minimum"),
        (ramses(noise_scale=float("nan")), "finite"),
        (ramses(errors=1), "0, or at least 2"),
        (ramses(methods=["weiner"]), "Did you mean 'wiener'"),
        (ramses(methods=["glimpse"]), "needs galaxies"),
        (ramses(truth="ramsis"), "Did you mean 'ramses'"),
        (ramses(truth="{a}.fits"), "has a {"),
        (ramses(truth="it's $(x).fits"), r"has a \$"),
        (ramses(side=48), "only with galaxies"),
        ({"data": "real"}, "not one of"),
        ({"methods": {"wiener": {"threshold": 3}}}, "Unknown option of wiener 'threshold'"),
        ({"methods": {"mcalns": {"threshold": 3}}}, "Did you mean 'mcalens'"),
        ({"surveys": {"a b": {"input": "c.fits"}}}, "must be a letter"),
        ({"surveys": {"ramses": {"input": "c.fits"}}}, "is taken"),
        ({"surveys": {"a": {}}}, "'input' is a required"),
        ({"surveys": {"a": {"input": "c.fits", "z_bins": [[1, 0]]}}}, "lower first"),
    ],
)
def test_bad_config(changes, message):
    with pytest.raises(MassmapError, match=message):
        Settings.of(changes)


def test_numbers_may_come_as_text():
    settings = Settings.of(
        ramses(realisations="7", options={"wiener": {"tolerance": "1e-4", "joint": "false"}})
    )
    assert settings.batches("ramses") == ["0-6"]
    assert settings.method("ramses", "wiener") == {
        "method": "wiener",
        "tolerance": 1e-4,
        "joint": False,
    }


def test_the_defaults_are_the_papers():
    settings = Settings.of({})
    assert [settings.entry(name)["realisations"] for name in ("ramses", "columbia", "mice")] == [
        100,
        100,
        18,
    ]
    assert settings.method("ramses", "mcalens") == {
        "method": "mcalens",
        "iterations": 100,
        "threshold": 5,
    }
    assert settings.method("sphere", "mcalens")["iterations"] == 200


def test_needs_grow_with_the_map_and_the_attempt():
    small, large = (
        needs.of_method(
            Settings.of({"experiments": {"sphere": {"nside": n}}}), "sphere", "mcalens", 1
        )
        for n in (64, 1024)
    )
    assert large.mem_mb(2) > large.mem_mb(1) > 3 * small.mem_mb(1)
    assert large.minutes(2) > large.minutes(1) > 3 * small.minutes(1)
    assert (small.threads(4), large.threads(4)) == (1, 4)


def test_the_schema_knows_every_option_of_every_method():
    ours = {name for method in TABLE for name in arguments_of(method)} - {
        "cosmology",
        "shear",
        "catalogue",
        "geometry",
        "seed",
        "nz",
        "tracers",
    }
    assert ours | {"method", "label", "colour"} == set(
        SCHEMA["$defs"]["options"]["additionalProperties"]["properties"]
    )


def test_every_key_is_documented():
    def keys(schema):
        for key, part in schema.get("properties", {}).items():
            yield key
            yield from keys(part)
        if isinstance(schema.get("additionalProperties"), dict):
            yield from keys(schema["additionalProperties"])

    page = (ROOT / "docs/config.md").read_text() + (ROOT / "docs/options.md").read_text()

    def documented(key):
        return re.search(rf"`({key}|{flag(key)}|{key.upper()})[` ]", page)

    assert [key for key in keys(SCHEMA) if not documented(key)] == []


def test_the_environments_are_in_step_with_pyproject():
    from packaging.requirements import Requirement

    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    extras = project["optional-dependencies"]
    base = project["dependencies"] + extras["workflow"]
    for name, wanted in {"massmap": base, "learned": base + extras["learned"]}.items():
        listed = yaml.safe_load((ROOT / f"envs/{name}.yaml").read_text())["dependencies"]
        *from_conda, _, from_pip = listed[1:]
        named = [entry.replace("pytorch-cpu", "torch") for entry in from_conda + from_pip["pip"]]
        assert sorted(named) == sorted(wanted)
    for name, wanted in {
        "": base,
        "-dev": extras["dev"],
        "-learned": extras["learned"],
        "-docs": extras["docs"],
    }.items():
        pins = dict(
            re.findall(
                r"^([\w.-]+)==(\S+)",
                (ROOT / f"envs/requirements{name}.txt").read_text(),
                re.MULTILINE,
            )
        )
        assert ("torch" in pins) == (name == "-learned")
        for requirement in map(Requirement, wanted):
            assert pins[requirement.name] in requirement.specifier
    assert yaml.safe_load((ROOT / "CITATION.cff").read_text())["version"] == __version__


@pytest.mark.parametrize("name", ["bullet", "forecast", "guided", "inference", "tomography"])
def test_the_names_of_built_in_targets_and_files_are_reserved(name):
    with pytest.raises(MassmapError, match=f"The name {name} is taken"):
        Settings.of({"surveys": {name: {"input": "a.fits"}}})
    with pytest.raises(MassmapError, match="Rename that method"):
        Settings.of({"methods": {"power": {"method": "wiener"}}})


def test_more_iterations_ask_for_more_time():
    usual, long = (
        needs.of_method(
            Settings.of({"methods": {"sparse": {"iterations": n}}}), "mice", "sparse", 1
        )
        for n in (100, 2000)
    )
    assert long.maps == 20 * usual.maps


SHOWING_ENVIRONMENTS = """
include: {snakefile!r}

for method in ("wiener", "learned"):
    mapping = workflow.get_rule("map_survey")
    environment = mapping.expand_conda_env(dict(survey="own", folder="", method=method))
    print(method, "runs in", environment.file.get_filename())
"""


def test_a_map_is_made_in_the_conda_environment_of_its_method(tmp_path):
    (tmp_path / "Snakefile").write_text(
        SHOWING_ENVIRONMENTS.format(snakefile=str(ROOT / "Snakefile"))
    )
    entry = {"input": "a.fits", "methods": ["wiener", "learned"]}
    config = {"surveys": {"own": entry}, "methods": {"learned": {"model": "net.safetensors"}}}
    said = snakemake(tmp_path, "--list-rules", *configure(tmp_path, **config), root=tmp_path)
    assert "wiener runs in massmap.yaml" in said and "learned runs in learned.yaml" in said


def test_a_key_that_stands_twice_is_refused(tmp_path):
    path = tmp_path / "mine.yaml"
    path.write_text("surveys:\n  mine:\n    where: z > 1\n    input: a.fits\n    where: z < 2\n")
    with pytest.raises(MassmapError, match="where"):
        check_files([path])


@pytest.mark.long
def test_an_input_that_is_replaced_by_an_older_file_is_read_again(tmp_path):
    path, target = tmp_path / "cat.fits", "results/mine/shear.fits"
    config = configure(tmp_path, surveys={"mine": {"input": "cat.fits", "convention": "east"}})
    Sky(32, 1, 10, 0).catalogue().write(path)
    snakemake(tmp_path, target, *config)
    assert not planned(tmp_path, target, *config)
    Sky(32, 1, 10, 1).catalogue().write(path)
    os.utime(path, (0, 0))
    assert planned(tmp_path, target, *config) == {"mine/shear.fits"}
