"""Gaussian priors, picked entries and the test on another suite, against a linear model."""

import html
import re
import shlex
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from helpers import validation as model
from runs import cli

import massmap
from massmap import MassmapError
from massmap.inference import judging
from massmap.inference.subsets import picked

STORED = model.statistics(1000, 0)


@pytest.fixture(scope="module")
def emulator():
    return massmap.emulate(STORED.simulated, STORED.parameters, model.NAMES)


@pytest.mark.parametrize("prior", ["m=0.02+-0.01", {"m1": "0.02 ± 0.01"}])
def test_a_gaussian_prior_gives_the_exact_posterior(emulator, prior):
    precision = model.SLOPES @ model.SLOPES.T + np.diag([0, 0, 0.01**-2])
    exact = np.linalg.solve(precision, model.SLOPES @ (STORED.data - 50) + [0, 0, 0.02 / 0.01**2])
    error = np.sqrt(np.linalg.inv(precision)[2, 2])
    result = massmap.infer(STORED.data, emulator, prior=prior)
    assert result.samples.m1.mean() == pytest.approx(exact[2], abs=0.2 * error)
    assert result.samples.m1.std() == pytest.approx(error, rel=0.06)
    assert result.gaussian_prior == {"m1": (0.02, 0.01)}


@pytest.mark.parametrize(
    ("prior", "words"),
    [("m1=0+-0", "above zero"), ("m1=1+-0.1", "centred on 1"), ("dz=0+-1", "Unknown parameter")],
)
def test_a_prior_that_cannot_hold_is_refused(emulator, prior, words):
    with pytest.raises(MassmapError, match=words):
        massmap.infer(STORED.data, emulator, prior=prior)


def test_patterns_pick_entries_and_one_that_fits_nothing_is_refused():
    fewer = picked(STORED, ["peaks*"], ["*scale 0*", "*1x2*"])
    assert np.array_equal(fewer.data, STORED.data[[2, 3, 4, 5, 8, 9, 10, 11]])
    with pytest.raises(MassmapError, match="No entry fits 'scale 0'"):
        picked(STORED, [], ["scale 0"])


def test_a_fair_suite_passes_and_a_biased_one_gets_its_scale_cut():
    """`make bench ARGS=validation` runs 100 trials of each."""
    fair, biased = model.validation(0, bias=0), model.validation(0, bias=1)
    assert (fair.level, biased.level) == ("pass", "fail")
    assert "from scale 1 up" in biased.message
    assert float(re.search(r": ([-+.\d]+) ±", biased.message)[1]) == pytest.approx(1, abs=0.3)


def test_only_a_contaminated_part_shifts_s8_beyond_chance():
    sound, spoilt = model.shifts(0, bias=0), model.shifts(0, bias=5)
    assert len(sound) == 7 and not sound.beyond_chance.any()
    assert spoilt.set_index("without").beyond_chance["scale 0"]


@pytest.mark.parametrize("covered", range(50, 62))
def test_the_coverage_plot_and_the_check_are_one_test(covered):
    table = pd.DataFrame({"parameter": ["a", "b", "c"], "trials": 100, "coverage_95": 0.95})
    finding = judging.coverage(table.assign(coverage_68=covered / 100), 100)
    least = judging.least_coverage(np.array([0.68]), 100, 3)[0]
    assert (finding.level == "pass") == (covered / 100 >= least)


@pytest.mark.long
def test_the_command_cuts_validates_and_repeats_itself(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    STORED.write("own.npz")
    other = model.statistics(60, 1, fiducial=True, bias=2)
    other.write("other.npz")
    options = "--validate", "other.npz", "--prior", "m=0+-0.02", "--drop", "*scale [0-0] *", "*1x2*"
    cli("infer", "own.npz", "-o", "out", *options)
    levels = {each.name: each.level for each in massmap.read_checks("out/checks.json")}
    page, first = (tmp_path / "out/inference.html").read_text(), pd.read_csv("out/summary.csv")
    assert levels["validation"] == "pass" and "scale 1" in page and "<td>scale 0" not in page
    cli(*shlex.split(html.unescape(re.search("<pre>massmap (.*)</pre>", page)[1])), "--overwrite")
    assert first.equals(pd.read_csv("out/summary.csv"))

    replace(other, noise_levels=1.1 * other.noise_levels).write("other.npz")
    assert "--spectrum theory" in cli("infer", "own.npz", "-o", "again", *options, fails=True)
