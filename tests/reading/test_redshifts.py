"""Files of n(z), as surveys publish them and as spreadsheets save them."""

import numpy as np
import pandas as pd
import pytest
from astropy.io import fits
from astropy.table import Table

import massmap
from massmap.cosmology.distances import REDSHIFTS
from massmap.io.redshifts import read_distributions

Z, MEANS = np.arange(0.025, 2, 0.05), [0.6, 1.1]
BINS = pd.DataFrame(
    {"z": Z} | {f"bin{i + 1}": np.exp(-50 * (Z - mean) ** 2) for i, mean in enumerate(MEANS)}
)


def means(*paths):
    return [np.average(REDSHIFTS, weights=n) for n in read_distributions(tuple(map(str, paths)))]


@pytest.mark.parametrize(
    "text",
    [
        BINS.to_csv(index=False),
        BINS.to_csv(),
        BINS.to_csv(index=False, header=False, sep=" "),
        BINS[["bin2", "bin1", "z"]].to_csv(index=False),
        BINS.assign(Remarks="checked").to_csv(index=False),
        BINS.to_csv(index=False, lineterminator=",\n"),
        BINS.to_csv(index=False).replace("\n", "\n-,-,-\n", 1),
    ],
    ids=["plain", "index", "bare", "reordered", "remarks", "trailing comma", "no units"],
)
def test_a_text_file_gives_each_bin_its_mean(tmp_path, text):
    (tmp_path / "nz.csv").write_text(text)
    assert means(tmp_path / "nz.csv") == pytest.approx(MEANS, abs=1e-3)


def test_a_folder_gives_a_bin_a_file(tmp_path):
    for name, column in (("nz_9.txt", "bin1"), ("nz_10.txt", "bin2")):
        np.savetxt(tmp_path / name, BINS[["z", column]])
    assert means(tmp_path) == pytest.approx(MEANS, abs=1e-3)


def test_the_sources_are_taken_from_a_file_of_data_vectors(tmp_path):
    edges = {"Z_LOW": Z - 0.025, "Z_MID": Z, "Z_HIGH": Z + 0.025}
    tables = {
        "nz_lens": edges | {"BIN1": BINS.bin2},
        "nz_source": edges | {"BIN1": BINS.bin1, "BIN2": BINS.bin2},
    }
    hdus = [fits.BinTableHDU(Table(columns), name=name) for name, columns in tables.items()]
    fits.HDUList([fits.PrimaryHDU(), *hdus]).writeto(tmp_path / "2pt.fits")
    assert means(tmp_path / "2pt.fits") == pytest.approx(MEANS, abs=1e-3)


@pytest.mark.parametrize("error", ["#DIV/0!", "#VALUE!", "#NAME?"])
def test_a_spreadsheets_error_is_no_comment(tmp_path, error):
    (tmp_path / "nz.csv").write_text(BINS.to_csv(index=False).replace("\n0.025,", f"\n{error},"))
    with pytest.raises(massmap.MassmapError, match=r"nz\.csv, column bin1, needs .* finite"):
        means(tmp_path / "nz.csv")
