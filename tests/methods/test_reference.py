"""Against the authors' program, on the published data."""

import numpy as np
import pandas as pd
import pytest
from astropy.io import fits
from skies import correlation, distance

import massmap
from massmap import ShearMap, Spectrum
from massmap.io.bundles import write_bundle
from massmap.measure import scores
from pipeline.config.settings import Settings
from pipeline.datasets import published
from pipeline.experiments.prepare import prepare

METHODS = {
    "kaiser_squires": ("kaiser_squires", {}),
    "wiener_converged": ("wiener", {"b_mode": False, "pad": 0}),
    "wiener_100_iterations": ("wiener", {"iterations": 100}),
    "sparse": ("sparse", {"b_mode": False}),
    "mcalens": ("mcalens", {}),
}


@pytest.fixture(scope="module")
def case(files, tmp_path_factory):
    """An experiment of the default config."""

    def build(name, **changes):
        entry, paths = Settings.of({}).case(name) | changes, {}
        for key in entry.keys() & {"truth", "noise", "galaxies", "mask"}:
            if entry[key]:
                paths[key] = str(tmp_path_factory.mktemp("data") / "a.dataset.npz")
                write_bundle(paths[key], published.read(entry[key], files(entry[key])))
        return prepare(entry, paths)

    return build


@pytest.mark.parametrize("name", ["ramses", "columbia"])
def test_maps_are_the_authors(shared, case, name):
    with fits.open(shared / f"reference/{name}_seed0.fits") as hdus:
        given = {hdu.name: np.array(hdu.data, float) for hdu in hdus if hdu.data is not None}
    shear = ShearMap(given["GAMMA1"] + 1j * given["GAMMA2"], given["VARIANCE"])
    spectrum = Spectrum.from_grid(given["POWER"])
    mass = massmap.mcalens(shear, spectrum, sparse_b=False)
    ours = {"MCALENS_E": mass.e, "MCALENS_B": mass.b, "MCALENS_SPARSE": mass.sparse}
    ours["SPARSE"] = massmap.sparse(shear).e
    ours["WIENER_100"] = massmap.wiener(shear, spectrum, iterations=100).e
    for key, values in ours.items():
        assert distance(values, given[key]) < 1e-6, key
    assert distance(case(name).example.gamma, shear.gamma) < 1e-5


@pytest.mark.parametrize("name", ["ramses", "columbia"])
@pytest.mark.long
def test_mean_errors_are_the_authors(shared, case, name):
    ours, table = case(name), pd.read_csv(shared / "reference/errors.csv")
    assert set(table[table.case == name].method) == METHODS.keys()
    for method, rows in table[table.case == name].groupby("method"):
        function, options = METHODS[method]
        maps = (
            massmap.reconstruct(
                ours.clean.realisation(seed),
                function,
                ours.spectrum,
                reduced_shear=False,
                **options,
            )
            for seed in range(10)
        )
        errors = [
            massmap.error_versus_scale(mass.e, ours.truth, ours.mask, rows.sigma_px)
            for mass in maps
        ]
        assert np.mean(errors, axis=0) == pytest.approx(rows.error_percent.to_numpy(), abs=0.6), (
            method
        )


@pytest.mark.parametrize("name", ["ramses", "columbia"])
def test_rms_is_the_published_one(shared, case, name):
    ours = case(name)
    theirs = fits.getdata(shared / f"data/mcalens_paper/exp_{name}_mcalens_rms.fits")
    rms = massmap.mcalens(ours.example, ours.spectrum, errors=20).rms
    assert rms[ours.mask].mean() == pytest.approx(theirs[ours.mask].mean(), rel=0.05)


@pytest.mark.long
def test_the_agnostic_spectrum_costs_under_two_points(case):
    mice, gaps = case("mice"), []
    noise = massmap.agnostic_spectrum(mice.example).noise
    for shear in map(mice.clean.realisation, range(6)):
        spectrum = massmap.agnostic_spectrum(shear, noise=noise).spectrum
        maps = massmap.inpainted_wiener(shear, spectrum), massmap.wiener(shear, mice.spectrum)
        gaps.append(
            np.subtract(*(massmap.error_versus_scale(m.e, mice.truth, mice.mask) for m in maps))
        )
    assert np.abs(np.mean(gaps, axis=0)).max() < 2


@pytest.mark.long
def test_the_posterior_passes_deepmass_on_ktng(case):
    ktng = case("ktng")
    mass = massmap.posterior(ktng.example, ktng.spectrum, iterations=1000)
    rmse, r = scores.rmse_and_correlation(mass.e, ktng.truth, ktng.mask)
    assert rmse < 2.18e-2 and r > 0.677


def test_noise_free_galaxies_give_their_true_convergence(files):
    table = published.read("mice_galaxies", files("mice_galaxies"))
    from pipeline.experiments.prepare import bin_galaxies

    truth, shear = bin_galaxies({"seed": 0}, table, None)
    assert truth.shape == (48, 48)
    assert correlation(massmap.kaiser_squires(shear).e[shear.mask], truth[shear.mask]) > 0.8


def test_mice_is_cut_thinned_and_masked_as_in_the_paper(case):
    whole, masked = case("mice_catalogue", mask=None), case("mice_catalogue")
    count = 0.1636 / 2 / whole.clean.variance
    assert count.sum() == pytest.approx(8000 * np.cos(np.radians(30.5)), rel=0.06)
    assert masked.mask.mean() / whole.mask.mean() == pytest.approx(0.48, abs=0.06)


@pytest.mark.parametrize("name", ["ramses", "columbia", "ktng"])
def test_fast_mcalens_is_no_worse_than_wiener_at_any_scale(case, name):
    ours = case(name)
    fast, wiener = (
        np.mean(
            [
                massmap.error_versus_scale(
                    method(shear.padded(0.1), ours.spectrum, b_mode=False).e,
                    ours.truth,
                    ours.mask,
                    [0, 1, 2, 4, 8],
                )
                for shear in map(ours.clean.realisation, range(10))
            ],
            axis=0,
        )
        for method in (massmap.fast_mcalens, massmap.wiener)
    )
    # On the broadest scale the two are the same filter, and chance decides between them.
    assert np.all(fast[:-1] <= wiener[:-1]) and fast[-1] <= 1.01 * wiener[-1]


@pytest.mark.parametrize(("radii", "masks"), [((1, 2), 1), ((1, 6), 5)])
def test_ks_plus_keeps_the_power_that_a_mask_takes(case, radii, masks):
    """Larger holes hide whole peaks, so only the mean over several masks can be held to 3%."""
    truth, ratios = case("columbia").truth, []
    gamma, (y, x) = massmap.Plane(truth.shape).shear_of(truth), np.indices(truth.shape)

    def power(kappa):
        return np.add.reduceat(Spectrum.of(kappa).power[:128] * np.arange(128), [2, 8, 16, 32, 64])

    for rng in map(np.random.default_rng, range(masks)):
        seen = np.ones(truth.shape, bool)
        while seen.mean() > 0.85:
            seen &= np.hypot(x - rng.uniform(0, 256), y - rng.uniform(0, 256)) > rng.uniform(*radii)
        shear = ShearMap(gamma, np.where(seen, 1e-12, np.inf))
        ratios.append(power(massmap.ks_plus(shear).e) / power(truth))
    assert np.mean(ratios, axis=0) == pytest.approx(1, abs=0.03)
    assert power(massmap.kaiser_squires(shear).e)[0] < 0.85 * power(truth)[0]
