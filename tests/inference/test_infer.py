"""`emulate` and `infer`, against exact posteriors, N-body peak counts, GetDist and tarp."""

import browser
import numpy as np
import pandas as pd
import pytest
from helpers import massivenus
from matplotlib.figure import Figure
from runs import cli

import massmap
from massmap import MapStatistics, MassmapError, MassmapWarning
from massmap.inference import judging
from massmap.inference.emulator import coverage_table
from massmap.inference.likelihood import Metric
from massmap.inference.mocks import sorted_mocks
from massmap.inference.parameters import Prior
from massmap.inference.sampling import Posterior, weighted_draws

pytestmark = pytest.mark.xdist_group("infer")
NAMES, RNG = ["Omega_m", "sigma8"], np.random.default_rng(0)
SLOPES = RNG.normal(0, 6, (2, 30))
MIXING = np.eye(30) + RNG.normal(0, 0.1, (30, 30))


def vectors(parameters, rng):
    """Linear in ln Ωm and ln σ8, with correlated noise."""
    return 50 + np.log(parameters) @ SLOPES + rng.normal(size=(len(parameters), 30)) @ MIXING


def suite(points, realisations, seed=1):
    rng = np.random.default_rng(seed)
    parameters = np.repeat(rng.uniform([0.15, 0.6], [0.45, 1], (points, 2)), realisations, axis=0)
    return vectors(parameters, rng), parameters


DATA = vectors(np.array([[0.3, 0.8]]), np.random.default_rng(5))[0]


@pytest.fixture(scope="module")
def emulator():
    return massmap.emulate(*suite(1500, 1), NAMES)


@pytest.mark.parametrize("shape", [(1500, 1), (40, 50)])
def test_a_linear_model_has_its_exact_posterior(shape):
    precision = np.linalg.inv(MIXING.T @ MIXING)
    covariance = np.linalg.inv(SLOPES @ precision @ SLOPES.T)
    mean = covariance @ SLOPES @ precision @ (DATA - 50)
    result = massmap.infer(DATA, massmap.emulate(*suite(*shape), NAMES))
    found, sigma = np.log(result.samples[NAMES]), np.sqrt(covariance.diagonal())
    assert found.std().to_numpy() == pytest.approx(sigma, rel=0.08)
    assert np.all(np.abs(found.mean() - mean) < 0.4 * sigma) and result.verdict.trust == "yes"
    assert np.allclose(result.samples.S8, found.eval("exp(sigma8 + Omega_m / 2)") / 0.3**0.5)
    assert len(result.plot(Figure()).axes) == 6


def test_dependent_constant_and_more_entries_than_mocks_do_no_harm():
    simulated, parameters = suite(120, 1)
    both = np.vstack([DATA, simulated])
    noise = np.random.default_rng(2).normal(size=(len(both), 120))
    both = np.column_stack([both, both[:, :5].sum(axis=1), both[:, :3], 0 * both[:, :2], noise])
    emulator = massmap.emulate(both[1:], parameters, NAMES)
    table = emulator.coverage()
    assert table.coverage_68.between(0.57, 0.82).all() and (table.coverage_95 > 0.88).all()
    assert emulator.used.sum() == both.shape[1] - 2 and np.isnan(emulator.predict([0.3, 0.8])[34])


def test_the_mean_of_many_maps_keeps_the_error_of_shared_seeds():
    """All the cosmologies have one noise, so no scatter about the fit shows its mean."""
    parameters = suite(40, 25)[1]
    noise = np.tile(np.random.default_rng(3).normal(size=(25, 30)), (40, 1))
    noise = noise + np.random.default_rng(4).normal(0, 0.05, noise.shape)
    emulator = massmap.emulate(np.log(parameters) @ SLOPES + noise, parameters, NAMES)
    one, many = (
        weighted_draws(
            Posterior(
                each, np.log([0.3, 0.8]) @ SLOPES @ each.matrix, Prior.of(each.model.mocks.space)
            ),
            np.random.default_rng(0),
            4000,
        )[0].std(axis=0)
        for each in map(emulator._likelihood, (1, 10_000))
    )
    assert many / one == pytest.approx(25**-0.5, rel=0.4)


def test_each_check_catches_its_fault_and_passes_without(emulator):
    assert {each.level for each in massmap.infer(DATA, emulator).checks} == {"pass"}
    with pytest.warns(MassmapWarning, match="unlike every cosmology"):
        unlike = massmap.infer(DATA + 2 * (-1) ** np.arange(30), emulator)
    assert unlike.p_value < 1e-3 and unlike.verdict.headline == "Do not trust this posterior."
    with pytest.warns(MassmapWarning, match="sigma8 presses on the edge"):
        massmap.infer(DATA + np.log(1.03 / 0.8) * SLOPES[1], emulator)
    with (
        pytest.warns(MassmapWarning, match="each cosmology has one mock"),
        pytest.warns(MassmapWarning, match="scatter less than any mock"),  # these have no noise
    ):
        massmap.infer(50 + np.log([0.3, 0.8]) @ SLOPES, emulator, patches=10)
    overconfident = pd.DataFrame({"S8": np.random.default_rng(0).beta(0.6, 0.6, 200)})
    assert judging.coverage(coverage_table(overconfident), 200).level == "fail"
    assert judging.convergence(5).level == "fail"


def test_tarp_agrees_with_the_coverage(emulator):
    from tarp import get_tarp_coverage

    (data, truths), rng = suite(300, 1, seed=7), np.random.default_rng(0)
    likelihood, space, samples = emulator._likelihood(1), emulator._model.mocks.space, []
    for vector in data:
        posterior = Posterior(likelihood, vector @ likelihood.matrix, Prior.of(space))
        draws, weights = weighted_draws(posterior, rng, 1000)
        samples.append(space.values(rng.choice(draws, 300, p=weights)))
    expected, levels = get_tarp_coverage(np.swapaxes(samples, 0, 1), truths, norm=True, seed=0)
    theirs, ours = np.interp(0.68, levels, expected), emulator.coverage().coverage_68.mean()
    assert theirs == pytest.approx(0.68, abs=0.07) and ours == pytest.approx(theirs, abs=0.08)


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda _: massmap.emulate(*suite(30, 1), NAMES), "needs 60 mocks, and there are 30"),
        (lambda _: massmap.emulate(*suite(5, 40), NAMES), "needs 12 cosmologies"),
        (lambda _: massmap.emulate(*suite(1, 99), NAMES), "No parameter varies"),
        (lambda _: massmap.emulate(*suite(99, 1), ["a"]), "a name a column"),
        (lambda e: massmap.infer(DATA[:-1], e), "a mock has 30 entries"),
        (lambda e: massmap.infer(DATA * np.nan, e), "NaN"),
        (lambda e: massmap.infer(DATA, e, patches=0), "above zero"),
        (lambda e: massmap.infer(DATA, e, prior={"sigma8": (0, 2)}), "Narrow the prior"),
        (lambda e: massmap.infer(DATA, e, prior="sigma_8=0.7:0.9"), "Did you mean 'sigma8'"),
        (lambda e: massmap.infer(DATA, e, prior="sigma8=0.9:0.7"), "lower first"),
    ],
)
def test_bad_input_is_refused_with_its_cure(emulator, call, words):
    with pytest.raises(MassmapError, match=words):
        call(emulator)


def test_the_command_writes_what_getdist_reads_and_blinds_every_file(tmp_path):
    from getdist import loadMCSamples

    simulated, parameters = suite(200, 1)
    names = [*NAMES, "<b>$x^^$"]
    parameters = np.column_stack([parameters, RNG.random(200)])
    labels = [f"{('band_powers', 'peaks')[n // 15]} {n}" for n in range(30)]
    known = np.nan, np.ones(200, bool), [""] * 200, np.zeros(2), np.ones(1), "wiener"
    MapStatistics(DATA, simulated, labels, *known, parameters, names).write(tmp_path / "s.npz")
    cli("infer", tmp_path / "s.npz", "-o", tmp_path / "open", "--prior", "Omega_m=0.2:0.4")
    summary = pd.read_csv(tmp_path / "open/summary.csv").set_index("parameter")
    chain = loadMCSamples(str(tmp_path / "open/chain"), no_cache=True)
    assert chain.getMeans() == pytest.approx(summary["mean"].to_numpy(), rel=1e-6)
    assert chain.ranges.getUpper("Omega_m") == 0.4 and chain.paramNames.names[-1].isDerived
    views, console = browser.measured(tmp_path / "open/inference.html", [1300, 360])
    assert console == [] and all(view["overflow"] <= 0 for view in views)
    assert "%3Cb%3E" in views[0]["text"]

    printed = cli("infer", tmp_path / "s.npz", "-o", tmp_path / "blind", "--blind", "quiet owl")
    blinded = pd.read_csv(tmp_path / "blind/summary.csv").set_index("parameter")
    assert np.abs((blinded["mean"] - summary["mean"]) / summary["std"])[NAMES].max() > 1
    assert pytest.approx(summary["std"].S8, rel=0.3) == blinded["std"].S8
    texts = [printed, *(path.read_text() for path in (tmp_path / "blind").iterdir())]
    assert not any("quiet owl" in text for text in texts) and set(blinded.note) == {"blinded"}


def test_n_body_peak_counts(shared):
    """`make bench ARGS=peak_counts` leaves out every cosmology in turn."""
    trials = massivenus.trials(shared / "data/massivenus/peak_counts.npz", every=40, singles=1)
    mean = trials.groupby("data").mean()
    assert mean.S8_error["one map"] < 0.06 and mean.S8_error["mean"] < 0.011
    assert mean["p_below_0.01"].to_dict() == {"mean": 0, "one map": 0, "spoilt": 1}


@pytest.mark.parametrize(("width", "is_measured"), [(0.5, True), (0.7, False)])
def test_a_posterior_nearly_as_wide_as_the_suite_is_said_to_rest_on_the_prior(width, is_measured):
    mocks = sorted_mocks(*suite(200, 1), NAMES)[0]
    prior = pd.DataFrame(mocks.space.with_derived(mocks.space.values(mocks.points)))
    finding = judging.edges(prior.mean() + width * (prior - prior.mean()), mocks)
    assert finding.level == "pass" and finding.qualifies_verdict != is_measured


@pytest.mark.parametrize("rows", [8, 40])
def test_the_metric_inverts_a_covariance_of_few_rows_or_many(rows):
    rng = np.random.default_rng(rows)
    scatter, vectors = (
        rng.normal(size=(rows, 20)) * rng.lognormal(size=20),
        rng.normal(size=(3, 20)),
    )
    covariance = scatter.T @ scatter
    expected = np.linalg.solve(covariance + 0.01 * np.diag(covariance.diagonal()), vectors.T).T
    assert Metric(scatter).solve(vectors, 0.01) == pytest.approx(expected, rel=1e-8)


def test_a_posterior_that_is_as_wide_as_its_prior_presses_on_no_edge():
    rng = np.random.default_rng(0)
    values = rng.uniform(0.5, 1, (80, 1))
    mocks = sorted_mocks(rng.normal(size=(80, 3)), values, ["sigma8"])[0]
    wide, narrow = (pd.DataFrame({"sigma8": 1 - rng.uniform(0, w, 2000) ** 2}) for w in (0.7, 0.45))
    assert "rest largely on the prior" in judging.edges(wide, mocks).message
    assert judging.edges(narrow, mocks).level == "caution"
