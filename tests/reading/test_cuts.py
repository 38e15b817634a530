import numpy as np
import pandas as pd
import pytest
from runs import cli

import massmap
from massmap import MassmapError, MassmapWarning
from massmap.reading.cuts import parse

ROW = {
    "a": np.array([0.5, 0.7, np.nan, -2], "f4"),
    "flags": np.array([0, 4, 5, 2**62 + 1]),
    "small": np.array([0, 1, 2, 200], "u1"),
    "step": np.array(["ns", "1p", "ns", "2m"]),
    "g[0]": np.arange(4.0),
    "odd name": np.array([True, False, True, False]),
}


@pytest.mark.parametrize(
    ("cut", "rows"),
    [
        ("0.5 <= a < 0.7", "1000"),
        ("a == 0.7", "0100"),
        ("hypot(a, 1) < 1.2 or isnan(a)", "1010"),
        ("flags & 1 == 0", "1100"),
        ("flags & (1 << 2)", "0110"),
        ("not flags & 4 and abs(a) > 1", "0001"),
        ("(a > 0) & ~(flags > 0)", "1000"),
        ("step == 'ns'", "1010"),
        ('step not in ("ns", "1p")', "0001"),
        ("small + small > 300", "0001"),
        ("small - 1 < 0", "1000"),
        ("g[0] ** 2 / 2 >= 2", "0011"),
        ("`odd name` and g[0] in (2, 3)", "0010"),
        ("`odd name` == false", "0101"),
        ("9 ** 9 ** 9 ** 9 > g[0]", "1111"),
    ],
)
def test_a_cut_keeps_its_rows(cut, rows):
    assert "".join(str(int(kept)) for kept in parse(cut).holds(ROW)) == rows


@pytest.mark.parametrize(
    ("cut", "message"),
    [
        ("a = 1", "malformed"),
        ("a < 1 & flags > 2", "Use `and`"),
        ("a", "true or false"),
        ("a & 1", "not whole"),
        ("step > 'a'", "Text takes"),
        ("flags == 'a'", "text with a number"),
        ("open('a')", "something other"),
        ("a.real()", "something other"),
        ("hypot(a) < 1", "takes 2"),
        ("a" + " + a" * 40 + " > 0", "30 deep"),
        ("a > 0" + " " * 2000, "limit is 2,000"),
    ],
)
def test_a_bad_cut_is_explained(cut, message):
    with pytest.raises(MassmapError, match=message):
        parse(cut).holds(ROW)


@pytest.fixture
def table():
    rng = np.random.default_rng(0)
    columns = dict(zip(("ra", "dec", "e1", "e2"), rng.uniform(-0.2, 0.2, (4, 1000)), strict=True))
    return pd.DataFrame(columns | {"FLAGS": np.arange(1000) % 4, "z": np.arange(1000) % 10 / 10})


def test_each_cut_says_what_it_dropped(table, tmp_path):
    table.loc[996, "e1"] = 2.5
    table.to_csv(tmp_path / "a.csv")
    printed = cli("inspect", tmp_path / "a.csv", "--where", "flags == 0 and z < 0.7")
    assert "750: flags == 0" in printed and "50: z < 0.7" in printed and "1: impossible" in printed


def test_unused_flags_are_named(table, tmp_path):
    table.to_parquet(tmp_path / "a")
    with pytest.warns(MassmapWarning, match="marked in FLAGS"):
        massmap.read_catalogue(tmp_path / "a", "west")


def test_an_edge_falls_alike_in_any_precision(table, tmp_path):
    table = table.drop(columns="FLAGS")
    table.to_csv(tmp_path / "text", index=False)
    table.astype("f4").to_parquet(tmp_path / "single")
    table.astype("f4").astype("f8").to_parquet(tmp_path / "widened")
    for name in ("text", "single", "widened"):
        kept = massmap.read_catalogue(tmp_path / name, "west", z_range=(0.3, 0.7)).redshift
        assert sorted(set(kept.round(3))) == [0.3, 0.4, 0.5, 0.6]
