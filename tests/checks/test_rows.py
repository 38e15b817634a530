"""Each check speaks on the smallest fault that the manual states, and not on a lesser one."""

import warnings

import numpy as np
import pandas as pd
import pytest
from helpers import mocks, quiet
from hypothesis import given
from hypothesis import strategies as st

import massmap
from massmap import Catalogue, MassmapWarning, Request
from massmap.io import table as table_format
from massmap.io.products import write_columns
from massmap.reading import census, copies

ROWS = 10_000
CLEAN = pd.DataFrame(mocks.clean_survey(1, side=30)).query("e1**2 + e2**2 < 3").head(ROWS)
CLEAN = CLEAN.reset_index(drop=True)


def changed(rows, **values):
    table = CLEAN.copy()
    for column, value in values.items():
        table.loc[table.index[:rows], column] = value
    return table


def again(rows, shift=0.0):
    """The first rows measured a second time."""
    twice = CLEAN.head(rows).assign(e1=lambda t: t.e1 + 0.01, dec=lambda t: t.dec + shift / 3600)
    return pd.concat([CLEAN, twice])


def leaked(slope):
    return CLEAN.assign(e1=CLEAN.e1 + slope * CLEAN.psf_e1, e2=CLEAN.e2 + slope * CLEAN.psf_e2)


def as_arrays(table):
    columns = {name: table[name].to_numpy() for name in table}
    return Catalogue(redshift=columns.pop("z"), convention="west", **columns)


def read(table, folder, **options):
    write_columns({name: table[name].to_numpy() for name in table}, folder / "cat.fits")
    with warnings.catch_warnings(action="ignore"):
        return massmap.read_survey(Request(input=folder / "cat.fits", convention="west", **options))


def speaking(findings):
    return {each.name for each in findings if each.needs_attention and each.name in quiet.CHECKS}


SMALLEST = {
    "one copy": ("repeated_rows", pd.concat([CLEAN, CLEAN.tail(1)]), CLEAN),
    "measured twice": ("repeated_rows", again(30, shift=0.1), again(5)),
    "zeros": ("failed_shapes", changed(5, e1=0, e2=0), changed(4, e1=0, e2=0)),
    "ones": ("failed_shapes", changed(5, e1=1, e2=-1), CLEAN.round({"e1": 2, "e2": 2})),
    "one component": ("failed_shapes", changed(20, e2=-1), CLEAN.round({"e1": 1, "e2": 1})),
    "sentinel": ("failed_shapes", changed(5, e1=-10, e2=-10), changed(4, e1=-10)),
    "one weight": ("weights", changed(1, weight=1000), changed(1, weight=600)),
    "many weights": ("weights", changed(300, weight=400), changed(300, weight=200)),
    "far pile": ("redshifts", changed(50, z=3.5), changed(45, z=3.5)),
    "pile at zero": ("redshifts", changed(50, z=0), changed(7000, z=1.02)),
    "pile on a grid": (
        "redshifts",
        changed(50, z=5).assign(z=lambda t: t.z.where(t.z == 5, np.resize([0.5, 1], ROWS))),
        CLEAN.assign(z=1.0),
    ),
    "no redshifts": (
        "redshifts",
        changed(500, z=-1),
        CLEAN.assign(z=np.resize([0.4, 0.8, 1.5], ROWS)),
    ),
    "additive": ("mean_shape", CLEAN.assign(e2=CLEAN.e2 + 0.03), CLEAN.assign(e2=CLEAN.e2 + 0.005)),
    "leakage": ("psf_leakage", leaked(0.4), leaked(0.05)),
}


@pytest.mark.parametrize("fault", SMALLEST)
def test_a_check_speaks_on_its_smallest_fault_and_no_lesser(tmp_path, fault):
    name, faulty, fair = SMALLEST[fault]
    assert name in speaking(read(faulty, tmp_path).record.settled.findings)
    assert speaking(read(fair, tmp_path).record.settled.findings) == set()


@pytest.mark.parametrize("fault", SMALLEST)
def test_arrays_warn_as_a_file_does_and_only_once(tmp_path, fault):
    name, faulty, _ = SMALLEST[fault]
    catalogue = as_arrays(faulty)
    with pytest.warns(MassmapWarning) as warned:
        shear = catalogue.bin()
    catalogue.bin(pixel=2)
    (finding,) = (each for each in massmap.check(catalogue) if each.name == name)
    assert finding.level == "caution"
    assert finding.message[:25] in " ".join(str(each.message) for each in warned)
    assert np.array_equal(shear.counts, read(faulty, tmp_path).shear.counts)


def test_clean_surveys_keep_quiet():
    """`make bench ARGS=quiet` draws 200."""
    assert sum(bool(quiet.cautions(seed)) for seed in range(20)) <= 1


@given(st.lists(st.integers(0, 299), max_size=200), st.integers(7, 400))
def test_copies_are_found_however_they_fall_between_chunks(extra, chunk):
    order = np.random.default_rng(chunk).permutation([*range(300), *extra])
    chunks = [
        {name: CLEAN[name].to_numpy()[rows] for name in ("ra", "dec", "e1", "e2")}
        for rows in np.array_split(order, 1 + order.size // chunk)
    ]
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(copies, "_RUN", 64)  # so that runs go to disk
        parts = chunks[: len(chunks) // 2], chunks[len(chunks) // 2 :]
        finders = [copies.CopyFinder() for _ in parts]
        for finder, part in zip(finders, parts, strict=True):
            for rows in part:
                finder.add(rows)
        found = copies.copies_in(finders)
    assert len(found.hashes) == len(set(extra))
    if extra:
        filters = [copies.CopyFilter(found, number) for number in range(2)]
        keep = [
            each.keeps(rows) for each, part in zip(filters, parts, strict=True) for rows in part
        ]
        assert order[np.concatenate(keep)].tolist() == list(dict.fromkeys(order))


def test_a_catalogue_far_larger_than_its_sample_is_mended(tmp_path, monkeypatch):
    monkeypatch.setattr(census, "_SAMPLE_ROWS", 1500)
    monkeypatch.setattr(table_format, "CHUNK_ROWS", 999)
    table = pd.concat([changed(1000, e1=0, e2=0), CLEAN.tail(3)])
    survey = read(table, tmp_path, pixel=1, centre=(30, -20))
    expected = read(CLEAN[1000:], tmp_path, pixel=1, centre=(30, -20))
    assert np.array_equal(survey.shear.gamma, expected.shear.gamma)
    assert sorted(survey.record.settled.dropped.values()) == [3, 1000]


def test_an_additive_bias_is_given_in_the_catalogues_signs_and_by_bin(tmp_path):
    table = CLEAN.assign(e2=CLEAN.e2 + 0.06 * (CLEAN.z < 0.6))
    for grid in ({}, {"nside": 1024}):
        findings = read(table, tmp_path, z_bins=[0, 0.6, 9], **grid).record.settled.findings
        (finding,) = (each for each in findings if each.name == "mean_shape")
        assert (
            finding.level == "caution" and "of 0 ≤ z < 0.6, less its lenses, is" in finding.message
        )
        assert float(finding.message.split("e2 = ")[1].split(",")[0]) == pytest.approx(
            0.06, abs=0.02
        )


def test_the_map_of_leakage_is_what_it_adds(tmp_path):
    clean, leaky = (read(leaked(slope), tmp_path) for slope in (0, 1))
    added = leaky.shear.with_gamma(leaky.shear.gamma - clean.shear.gamma)
    expected = massmap.kaiser_squires(added, smoothing=2).e
    assert clean.psf_leakage is None
    assert np.allclose(leaky.psf_leakage.e, expected, atol=0.2 * np.abs(expected).max())


def test_a_blank_psf_drops_no_galaxy(tmp_path):
    table = leaked(0.5).assign(
        psf_e1=lambda t: t.psf_e1.where(t.index % 9 > 0, [np.nan, -999] * 5000)
    )
    survey = read(
        table.rename(columns={"psf_e1": "p", "psf_e2": "q"}), tmp_path, psf_e1="p", psf_e2="q"
    )
    assert survey.shear.counts.sum() == ROWS
    assert "psf_leakage" in speaking(survey.record.settled.findings)


def test_the_bullet_raises_none(files):
    findings = massmap.check(Request(input=files("bullet")["shear"]))
    assert speaking(findings) == set()
    assert {each.name for each in findings if each.level == "pass"} >= {"redshifts", "mean_shape"}
