"""Each survey's layout, written here with spoilt rows, biases and a response."""

import h5py
import numpy as np
import pandas as pd
import pytest
from astropy.table import Table
from skies import gaussian_lens

import massmap
from massmap import MassmapWarning, Request
from massmap.reading.presets import PRESETS

# The four turned copies of each galaxy share a position.
pytestmark = pytest.mark.filterwarnings("ignore:.*share a position")
CENTRE, STEPS = (30, -30), {"1p": 0.01, "1m": -0.01, "2p": 0.01j, "2m": -0.01j}
LENS = gaussian_lens(CENTRE, 3, 15, 4000, height=0.2)
# Each galaxy comes four times, turned by 45° each time, so that shape noise cancels.
RNG, N = np.random.default_rng(0), 4 * len(LENS)
RA, DEC, EAST = (np.repeat(c, 4) for c in (LENS.ra, LENS.dec, LENS.ellipticity))
NOISE = np.repeat(
    RNG.normal(0, 0.2, len(LENS)) * np.exp(7j * RNG.random(len(LENS))), 4
) * 1j ** np.arange(N)
WEIGHT, DRAW, OTHER = (np.repeat(RNG.uniform(0.001, 1, len(LENS)), 4) for _ in range(3))
SPOILT, WEST = OTHER < 0.2, EAST.conj()


def measured(signal, gain=1, bias=0):
    return np.where(SPOILT, -signal, gain * signal + bias) + NOISE


def binned(m):
    number = (DRAW * len(m)).astype(int) + 1
    return number, 1 + np.array(m)[number - 1] / 100


def plain(names, e, weight=WEIGHT, **others):
    return dict(zip(names.split(), (RA, DEC, e.real, e.imag, weight), strict=False)) | others


def des_y3(path):
    number, m = binned([-0.63, -1.98, -2.41, -3.69])
    response, selection = 0.5 + 0.07 * number, 0.03
    e = measured(WEST, (response + selection) * m, 0.02 * number)
    with h5py.File(path, "w") as file:
        file.create_group("catalog/metacal/unsheared").update(
            plain("ra dec e_1 e_2 weight", e, R11=response + 0.01, R22=response - 0.01)
        )
        file["catalog/sompz/unsheared/bhat"], file["index/select"] = (
            number - 1,
            np.flatnonzero(~SPOILT),
        )
        for step, shear in STEPS.items():
            # Weights that favour shapes along the shear move the mean by selection × shear.
            pull = selection * (NOISE * np.conj(shear)).real / np.mean(NOISE.real**2)
            file[f"catalog/metacal/sheared_{step}/weight"] = WEIGHT * (1 + pull)
            file[f"catalog/sompz/sheared_{step}/bhat"] = number - 1
            file[f"index/select_{step}"] = np.flatnonzero(~SPOILT)


def kids_1000():
    number, m = binned([-0.9, -1.1, -1.5, 0.2, 0.7])
    z = np.where(OTHER < 0.1, 0.1, np.array([0.3, 0.5, 0.7, 0.9, 1.2])[number - 1]).astype("f4")
    flag = (OTHER < 0.1) | ~SPOILT
    return plain(
        "ALPHA_J2000 DELTA_J2000 e1 e2 weight",
        measured(WEST, m, 0.02j * number),
        Z_B=z,
        SG_FLAG=flag * 1,
    )


def kids_legacy():
    number, m = binned([-2.3, -1.6, -1.1, 2.0, 3.0, 4.5])
    return plain("RAJ2000 DECJ2000 e1 e2 weight", measured(WEST, m), TOMOBIN=number * ~SPOILT)


def hsc_y3():
    number, m = binned([-5, -10, -15, -20])
    # 4% of the galaxies lie at the cut on resolution, and 1% at that on magnitude.
    at_cuts = (WEIGHT * 1000 % 1 < 0.04), (WEIGHT * 7000 % 1 < 0.01)
    selection = 0.01919 * at_cuts[0] / 0.01 - 0.05854 * at_cuts[1] / 0.025
    means = [np.average(selection, weights=WEIGHT * (number == n) * ~SPOILT) for n in range(1, 5)]
    gain = m + np.array(means)[number - 1]
    start, rms = "i_hsmshaperegauss_", 0.36 + 0.02 * number
    e = measured(EAST, 2 * (1 - rms**2) * gain, 2 * (1 - rms**2) * (0.01 - 0.02j))
    derived = {"rms_e": rms, "shear_bias_m": m - 1, "shear_bias_c1": 0.01, "shear_bias_c2": -0.02}
    columns = plain(f"i_ra i_dec {start}e1 {start}e2 {start}derived_weight", e)
    columns |= {f"{start}derived_{name}": values for name, values in derived.items()}
    columns[f"{start}resolution"] = np.where(at_cuts[0], 0.305, 0.6)
    columns["i_apertureflux_10_mag"] = np.where(at_cuts[1], 25.49, 24)
    return columns | {"hsc_y3_zbin": number * (OTHER > 0.1), "b_mode_mask": (OTHER < 0.1) | ~SPOILT}


def decade():
    (number, m), columns = binned([-1.33, -2.26, -3.67, -5.72]), {"RA": RA, "DEC": DEC}
    for step, shear in (STEPS | {"noshear": 0}).items():
        e, end = measured(WEST * m + shear, 0.5 + 0.07 * number), step.upper()
        columns |= {f"MCAL_G_1_{end}": e.real, f"MCAL_G_2_{end}": e.imag, f"MCAL_W_{end}": WEIGHT}
        columns[f"MCAL_SEL_{end}"] = number * ~SPOILT
    return columns


def cfhtlens():
    flags = {
        "fitclass": (OTHER < 0.1) * 1,
        "MASK": np.where(SPOILT & (OTHER >= 0.1), 2, DRAW > 0.5),
    }
    return plain(
        "ALPHA_J2000 DELTA_J2000 e1 e2 weight",
        measured(WEST, 0.94, 0.01j),
        m=-0.06,
        c2=0.01,
        **flags,
    )


def metadetect():
    steps = (
        plain(
            "ra dec gauss_g1 gauss_g2",
            measured(WEST + shear, 0.7),
            metaStep=step,
            gauss_flags=SPOILT * 4,
        )
        for step, shear in (STEPS | {"ns": 0}).items()
    )
    primary = pd.concat(map(pd.DataFrame, steps)).assign(is_primary=True)
    # A fifth are spoilt: flagged, without size, faint or masked. Only the cuts keep them out.
    fault = np.tile(np.where(SPOILT, (OTHER * 20).astype(int), -1), 5)
    primary = primary.assign(
        gauss_flags=4 * (fault == 0),
        gauss_T=np.where(fault == 1, 0.07, 0.5),
        gauss_psfReconvolved_T=0.4,
        gauss_snr=np.where(fault == 2, 9, 30),
        mfrac=np.where(fault == 3, 0.2, 0),
        gauss_g1_g1_Cov=np.tile(0.1 * WEIGHT, 5),
        gauss_g2_g2_Cov=np.tile(0.3 * WEIGHT, 5),
    )
    # In the overlap of two cells, a galaxy is measured again, and worse.
    overlap = primary[primary.ra > 30].assign(is_primary=False, gauss_g1=lambda t: 0.5 * t.gauss_g1)
    return pd.concat([primary, overlap])


def des_y6(path):
    number, m = binned([-0.34, 0.646, 1.594, 0.17])
    with h5py.File(path, "w") as file:
        for step, shear in (STEPS | {"noshear": 0}).items():
            columns = plain(
                "ra dec gauss_g_1 gauss_g_2 w", measured(m * WEST + shear, 0.5 + 0.1 * number)
            )
            for n in range(4):
                rows = (number == n + 1) & ~SPOILT
                group = file.create_group(f"mdet/{step}/tomo_bin_{n}")
                group.update({name: values[rows] for name, values in columns.items()})


def rubin_dp1():
    fault, start = np.where(SPOILT, (OTHER * 20).astype(int), -1), "i_hsmShapeRegauss_"
    e = measured(WEST, 2 * (1 - np.mean(NOISE.real**2)))
    columns = plain(f"coord_ra coord_dec {start}e1 {start}e2", e)
    columns |= {"refExtendedness": 1.0 * (fault != 0), "i_blendedness": 0.5 * (fault == 1)}
    columns |= {"i_ixx": np.where(fault == 3, 1.1, 3.0), "i_iyy": 1.5, "i_iPSF_flag": 0}
    columns |= {"i_ixxPSF": 1.0, "i_iyyPSF": 1.0, "i_cModelFlux": 2000.0}
    columns = {name: np.broadcast_to(values, N) for name, values in columns.items()}
    too_noisy = (fault == 2) & (DRAW < 0.5)
    return columns | {f"{start}flag": (fault == 2) & ~too_noisy, f"{start}sigma": 0.1 + too_noisy}


def euclid():
    names = (f"she_lensmc_{n}" for n in ("ra", "dec", "e1_corrected", "e2_corrected"))
    columns = plain(" ".join(names), measured(EAST), she_lensmc_weight=1)
    columns["she_lensmc_weight_corrected"] = WEIGHT * (OTHER > 0.05)
    columns["phz_flags"] = 4 * ((OTHER > 0.05) & (OTHER < 0.1))
    return columns | {"tom_bin_id": binned(np.zeros(6))[0] * ((OTHER < 0.1) | ~SPOILT)}


def unions():
    return plain("RA Dec e1 e2 w_iv", measured(WEST), WEIGHT * ~SPOILT)


def written(name, folder):
    path = folder / "catalogue"
    if name.startswith("des"):
        globals()[name.replace("-", "_")](path)
    else:
        Table.from_pandas(pd.DataFrame(globals()[name.replace("-", "_")]())).write(
            path, format="fits"
        )
    return path


def amplitude(shear):
    """The shear over that of the lens, in the same pixels."""
    true = massmap.bin_catalogue(LENS, shear.geometry).gamma
    weight = 1 / shear.variance
    return np.sum(weight * (shear.gamma * true.conj()).real) / np.sum(weight * np.abs(true) ** 2)


@pytest.mark.filterwarnings(
    "ignore:Dropped", "ignore:The shapes of rubin", "ignore:With no `e_rms`"
)
@pytest.mark.parametrize("name", PRESETS)
def test_a_preset_gives_the_lens_its_amplitude_in_every_bin(tmp_path, name):
    survey = massmap.read_survey(
        Request(input=written(name, tmp_path), survey=name, pixel=0.3, together=False)
    )
    bins = 4 if name == "des-y6" else PRESETS[name].bin_count
    assert len(survey.bins) == bins and survey.shear.counts.sum() == np.sum(~SPOILT)
    for shear in (survey.shear, *survey.bins):
        assert amplitude(shear) == pytest.approx(1, abs=0.008)
        assert abs(np.average(shear.gamma, weights=1 / shear.variance)) < 0.006
    assert survey.record.request["survey"] == survey.record.choices["survey"] == name


@pytest.mark.parametrize("name", [name for name in PRESETS if name not in ("unions", "des-y6")])
def test_a_file_that_needs_its_preset_is_not_read_without_it(tmp_path, name):
    """The UNIONS catalogue is calibrated already, and DES Y6 first needs its table named."""
    with pytest.raises(massmap.MassmapError, match=f"`survey` {name} "):
        massmap.read_catalogue(written(name, tmp_path), "west")


@pytest.mark.filterwarnings("ignore:Some rows are marked")
def test_steps_are_never_mapped_together(tmp_path):
    with pytest.raises(massmap.MassmapError, match="1m, 1p, 2m"):
        massmap.read_catalogue(written("metadetect", tmp_path), "west", survey="none")


def test_a_flag_overrides_a_part_and_a_missing_part_is_warned_of(tmp_path):
    path = written("cfhtlens", tmp_path)
    usual, other = (massmap.read_catalogue(path, "west", survey="cfhtlens", m=m) for m in (None, 0))
    assert np.allclose(0.94 * usual.e1, other.e1)
    assert len(massmap.read_catalogue(path, "west", survey="cfhtlens", survey_cut="none")) == N
    pd.DataFrame(cfhtlens()).drop(columns="MASK").to_parquet(path)
    with pytest.warns(MassmapWarning, match="lacks MASK"):
        assert len(massmap.read_catalogue(path, "west", survey="cfhtlens")) == np.sum(OTHER >= 0.1)


@pytest.mark.filterwarnings("ignore:Dropped")
def test_euclid_in_capitals_and_in_its_layout_of_2021(tmp_path):
    names = (f"SHE_LENSMC_{n}" for n in ("UPDATED_RA", "UPDATED_DEC", "G1", "G2", "WEIGHT"))
    old = plain(" ".join(names), measured(EAST), WEIGHT * ~SPOILT)
    for columns in (old, {name.upper(): values for name, values in euclid().items()}):
        pd.DataFrame(columns).to_parquet(path := tmp_path / "euclid.parquet")
        survey = massmap.read_survey(Request(input=path, survey="euclid", pixel=0.3))
        assert amplitude(survey.shear) == pytest.approx(1, abs=0.008)


def test_decades_caps_are_calibrated_apart(tmp_path):
    number, m = binned([-0.92, -1.90, -4.00, -3.73])
    north = pd.DataFrame(decade()).assign(RA=RA + 160, DEC=DEC + 60)
    for step, shear in (STEPS | {"noshear": 0}).items():
        e = measured(WEST * m + shear, 0.6 + 0.07 * number)
        north[f"MCAL_G_1_{step.upper()}"], north[f"MCAL_G_2_{step.upper()}"] = e.real, e.imag
    pd.concat([pd.DataFrame(decade()), north]).to_parquet(path := tmp_path / "decade.parquet")
    both = massmap.read_catalogue(path, survey="decade")
    for cap in (both.dec < 0, both.dec > 0):
        true = EAST[~SPOILT]
        found = np.sum((both.ellipticity[cap] * true.conj()).real) / np.sum(np.abs(true) ** 2)
        assert found == pytest.approx(1, abs=0.002)


def test_a_cut_out_has_the_whole_surveys_calibration(tmp_path):
    table = pd.DataFrame(decade())
    table["MCAL_G_1_1P"] += np.random.default_rng(1).normal(0, 0.03, N)  # the response's noise
    table.to_parquet(path := tmp_path / "decade.parquet")
    whole = massmap.read_catalogue(path, survey="decade")
    part = massmap.read_catalogue(path, survey="decade", centre=CENTRE, size=8)
    assert len(part) < len(whole) / 5
    assert np.allclose(part.e1, whole.e1[np.isin(whole.ra, part.ra)], rtol=1e-9)


def test_metadetect_weighs_by_the_whole_variance_and_says_which_cut_it_skips(tmp_path):
    metadetect().drop(columns="mfrac").to_parquet(path := tmp_path / "cat.parquet")
    with pytest.warns(MassmapWarning, match="the cut mfrac < 0.1 is not made"):
        catalogue = massmap.read_catalogue(path, "west", survey="metadetect")
    assert np.allclose(catalogue.weight, 1 / (0.2 * WEIGHT + 0.26**2)[OTHER >= 0.15])


def test_a_response_that_is_not_used_stops_the_reading(tmp_path):
    path = written("des-y6", tmp_path)
    with pytest.raises(massmap.MassmapError, match=r"mdet/1m/tomo_bin_0.*`survey` des-y6"):
        massmap.read_catalogue(path, "west", table="mdet/noshear/tomo_bin_3")
    table = plain("ra dec fpfs_e1 fpfs_e2", 0.2 * measured(WEST), fpfs_de1_dg1=0.2 + 0 * RA)
    with pytest.raises(massmap.MassmapError, match="response, in fpfs_de1_dg1"):
        massmap.Catalogue.from_table(table, "west", e1="fpfs_e1", e2="fpfs_e2", m=0.01)
    massmap.Catalogue.from_table(table, "west", e1="fpfs_e1", e2="fpfs_e2", response="fpfs_de1_dg1")
