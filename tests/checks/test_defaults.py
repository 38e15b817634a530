"""The defaults give right numbers, or stop: signs, unused columns, suites, noise and blinding."""

import json
import warnings
from dataclasses import replace

import numpy as np
import pytest
from helpers import lenses, mocks, pure_noise, signs
from hypothesis import given
from hypothesis import strategies as st
from runs import cli, configure, snakemake

import massmap
from massmap import MassmapError, Plane, Request, ShearMap, simulate
from massmap.core.record import SignEvidence
from massmap.io.products import read_record
from massmap.reading.blinding import blinding_factor
from massmap.support.conventions import CONVENTIONS

pytestmark = [
    pytest.mark.filterwarnings("ignore::massmap.MassmapWarning"),
    pytest.mark.xdist_group("defaults"),
]
PHRASE = "quiet owl"


@pytest.fixture(scope="module")
def gaussian_sky(tmp_path_factory):
    """A catalogue of 1 deg², whose relative sign is clear and whose common sign cannot be."""
    rng = np.random.default_rng(1)
    offset = lenses.scattered(rng, 60, 5)
    path = tmp_path_factory.mktemp("defaults") / "cat.fits"
    return lenses.write(path, rng, offset, mocks.gaussian_sky(rng, offset, 200)[1], noise=0.05)


def test_open_signs_stop_a_map_and_not_a_power_spectrum(gaussian_sky, tmp_path):
    for command, output in (("reconstruct", "map.fits"), ("analyse", "out"), ("bin", "s.fits")):
        printed = cli(command, gaussian_sky, "-o", tmp_path / output, fails=True)
        assert "west or iau" in printed and "--convention" in printed
    assert not any(tmp_path.iterdir())
    request = Request(input=gaussian_sky)
    unsigned, signed = map(massmap.measure_power, (request, request.but(convention="west")))
    assert np.allclose(unsigned.ee, signed.ee, rtol=1e-5, atol=0)


@pytest.mark.long
def test_no_wrong_convention_is_chosen_and_most_clusters_settle_theirs():
    """`make bench ARGS=signs` draws 100 fields of each kind."""
    of_clusters = [signs.evidence_of(signs.cluster_field(seed)) for seed in range(30)]
    of_skies = [signs.evidence_of(signs.gaussian_field(seed)) for seed in range(30)]
    assert all("east" in evidence.allowed for evidence in of_clusters + of_skies)
    assert sum(evidence.verdict == "east" for evidence in of_clusters) >= 21


@pytest.mark.parametrize("name", ["2744", "0416"])
def test_each_quarter_of_a_frontier_field_settles_its_signs(shared, name):
    (path,) = shared.glob(f"data/frontier_fields/*{name}*")
    whole = massmap.read_catalogue(path, where="hypot(e1, e2) < 1 and gal_size > 3")
    quarters = [whole.select(np.arange(len(whole)) % 4 == start) for start in range(4)]
    assert {whole.convention, *(signs.evidence_of(each).verdict for each in quarters)} == {"west"}


@pytest.mark.parametrize(
    ("column", "value", "not_needed"),
    [
        ("R11", 0.7, {"response": 1}),
        ("e1_1p", 0.01, {"response": 1}),
        ("m", -0.1, {"m": 0}),
        ("w_des", 9, {"survey": "none", "weight": "none"}),
        ("my_weight", 9, {"weight": "none"}),
        ("rg", 4.2, {}),  # a radius in pixels
        ("m", 24, {}),  # a magnitude
    ],
)
def test_a_column_that_would_change_the_result_stops_the_run(tmp_path, column, value, not_needed):
    rng = np.random.default_rng(0)
    offset = lenses.scattered(rng, 10, 10)
    values = {column: value * rng.uniform(0.9, 1.1, offset.size)}
    path = lenses.write(tmp_path / "cat.fits", rng, offset, 0, **values)
    if not_needed:
        with pytest.raises(MassmapError, match="not needed"):
            massmap.read_catalogue(path, "west")
    with warnings.catch_warnings(action="error"):
        assert len(massmap.read_catalogue(path, "west", **not_needed)) == offset.size


def test_every_interface_maps_a_catalogue_as_analyse_does(tmp_path):
    rng = np.random.default_rng(2)
    offset = lenses.scattered(rng, 16, 60)
    g = lenses.reduced_shear(offset, 1, [(0, 1e15, 4, 0.3)])
    path = lenses.write(tmp_path / "cat.fits", rng, offset, g, noise=0.1)
    request = Request(input=path, convention="west", pixel=0.5)
    analysed = massmap.analyse(request.but(close_ups=0, structure=False), tmp_path / "out")
    mapped, direct = massmap.map_survey(request), massmap.reconstruct(analysed.shear)
    assert (mapped.method, mapped.parameters["reduced_shear"]) == ("fast_mcalens", True)
    assert np.array_equal(mapped.e, analysed.maps[0].e) and np.allclose(mapped.e, direct.e)
    assert np.array_equal(mapped.rms, analysed.maps[0].rms)
    # The map's figure is that of one pixel, and the search's that of the whole profile.
    assert 0.3 < massmap.find_peaks(mapped).snr[0] / analysed.clusters.snr[0] < 1.3
    with pytest.raises(MassmapError, match="no RMS map"):
        massmap.find_peaks(direct)


@pytest.mark.parametrize("tiled", [False, True])
def test_pure_noise_has_a_signal_to_noise_of_unit_variance(tiled):
    """`make bench ARGS=pure_noise` draws 100 maps of each kind."""
    highest, scatter = pure_noise.signal_to_noise(0, tiled)
    assert highest < 5.5 and scatter == pytest.approx(1, abs=0.25)


def test_wiener_leaves_room_for_the_mass_outside_a_field():
    sky, errors = Plane((192, 192), 1), []
    for seed in range(4):
        kappa = simulate.convergence(sky, seed).kappa
        shear = ShearMap(sky.shear_of(kappa)[64:128, 64:128], 1e-5, Plane((64, 64), 1))
        maps = (massmap.wiener(shear.realisation(seed), pad=pad).e for pad in (None, 0))
        misses = (shear.geometry.smooth(e - kappa[64:128, 64:128], 6) for e in maps)
        errors.append([miss.std() for miss in misses])
    padded, periodic = np.mean(errors, axis=0)
    assert padded < 0.6 * periodic


@pytest.fixture(scope="module")
def suite(gaussian_sky):
    request = Request(input=gaussian_sky, pixel=3, source_redshift=1.1, count=70, gaussian=True)
    return massmap.simulate_suite(request.but(vary="sigma8=0.5:1.1"), gaussian_sky.parent / "suite")


def test_a_suite_of_other_redshifts_or_bins_is_refused(gaussian_sky, suite, tmp_path):
    request = Request(input=gaussian_sky, convention="west", pixel=3, simulations=suite)
    for changes, words in (
        ({"source_redshift": 0.7}, "lie at z = 1.10.*the survey's at 0.70"),
        ({}, "the survey's are not known"),
        ({"redshift": "ra", "z_bins": [0, 30, 90], "source_redshift": 1.1}, "has 2 redshift bins"),
    ):
        with pytest.raises(MassmapError, match=words):
            massmap.map_statistics(request.but(**changes), tmp_path)


@pytest.fixture(scope="module")
def statistics(gaussian_sky, suite):
    options = {"method": "kaiser_squires", "statistics": "l1_norm", "scales": 2, "pixel": 3}
    request = Request(input=gaussian_sky, convention="west", source_redshift=1.1, **options)
    return massmap.map_statistics(
        request.but(simulations=suite, blind=PHRASE), gaussian_sky.parent / "statistics"
    )


def test_real_data_on_stand_in_skies_and_too_good_a_fit_get_cautions(statistics, tmp_path):
    emulator = massmap.emulate(
        statistics.simulated, statistics.parameters, statistics.parameter_names
    )
    noiseless = massmap.infer(statistics.data, emulator).best_fit
    replace(statistics, simulated_data=False, data=np.nan_to_num(noiseless)).write(
        tmp_path / "s.npz"
    )
    result = massmap.infer_from_statistics(tmp_path / "s.npz", tmp_path / "out")
    levels = {check.name: check.level for check in result.checks}
    assert (levels["skies"], levels["goodness_of_fit"]) == ("caution", "caution")


@given(st.text(min_size=1))
def test_every_phrase_changes_the_shapes_by_2_to_10_per_cent(phrase):
    assert 0.02 <= abs(blinding_factor(phrase) - 1) <= 0.1


def test_nothing_is_blinded_twice(gaussian_sky, statistics, tmp_path):
    request = Request(input=gaussian_sky, convention="west", pixel=3)
    plain, blinded = (massmap.read_survey(request.but(blind=each)) for each in (None, PHRASE))
    assert np.allclose(blinded.shear.gamma, blinding_factor(PHRASE) * plain.shear.gamma)
    for survey in (plain, blinded):
        survey.write(tmp_path / "shear.fits")
        again = massmap.read_survey(Request(input=tmp_path / "shear.fits", blind=PHRASE))
        assert np.allclose(again.shear.gamma, blinded.shear.gamma) and again.record.blinded
        assert again.shear.self_pairs == pytest.approx(blinded.shear.self_pairs, rel=1e-4)
    path = gaussian_sky.parent / "statistics"
    result = massmap.infer_from_statistics(path, tmp_path / "out", blind=PHRASE)
    assert result.blinded and np.allclose(result.data, statistics.data)


@pytest.mark.long
def test_the_workflow_blinds_every_product_and_writes_no_phrase(gaussian_sky, tmp_path):
    entry = {"input": str(gaussian_sky), "convention": "west", "pixel": 2, "source_redshift": 1}
    entry |= {"errors": 8, "close_ups": 0}
    config = configure(
        tmp_path, surveys={"mine": entry | {"blind": PHRASE, "analyse": True, "power": True}}
    )
    printed = snakemake(tmp_path, "mine", "results/mine/release", *config)
    out = tmp_path / "results/mine"
    files = (path for path in tmp_path.rglob("*") if path.is_file() and path != config[1])
    assert PHRASE not in printed and not [p for p in files if PHRASE.encode() in p.read_bytes()]
    for name in ("report.html", "checks.json", "null_tests.csv", "release/README.md"):
        assert "blinded" in (out / name).read_text("utf-8")
    assert read_record(out / "map.fits").blinded and read_record(out / "shear.fits").blinded
    power, plain = (
        massmap.read_band_powers(out / "power.fits"),
        massmap.measure_power(Request(**entry)),
    )
    assert power.blinded and np.allclose(power.ee / plain.ee, blinding_factor(PHRASE) ** 2)
    assert power.b_p_value == pytest.approx(plain.b_p_value, abs=1e-3)
    assert f"{plain.S8:.2f}" not in json.dumps(json.loads((out / "checks.json").read_text())[12])

    # The user's file and edit outlast a rerun.
    (out / "release/NOTES.txt").write_text("mine")
    snakemake(tmp_path, "results/mine/release", *config, "--forcerun", "export_release")
    (out / "release/README.md").write_text("my credits")
    rerun = "results/mine/release", *config, "--forcerun", "export_release"
    assert "was changed" in snakemake(tmp_path, *rerun, fails=True)
    kept = [(out / "release" / name).read_text() for name in ("NOTES.txt", "README.md")]
    assert kept == ["mine", "my credits"]


def test_small_leads_of_many_tiles_do_not_add_up_to_a_verdict():
    nothing = dict.fromkeys(CONVENTIONS, 0.0)
    slight, clear = (SignEvidence(nothing, nothing, nothing | {"iau": lead}) for lead in (1, 9))
    assert len(SignEvidence.pooled([slight] * 12).allowed) == 4
    assert SignEvidence.pooled([clear, *[slight] * 11]).verdict == "iau"
