"""Files of n(z), as surveys publish them and as spreadsheets save them."""

import numpy as np
import pandas as pd
import pytest
from astropy.io import fits
from astropy.table import Table

import massmap
from massmap import MassmapWarning, Request, simulate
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
        BINS.to_csv(index_label="Index"),
        BINS[::-1].to_csv(index=False),
    ],
    ids=[
        "plain",
        "index",
        "bare",
        "reordered",
        "remarks",
        "trailing comma",
        "no units",
        "named index",
        "falling",
    ],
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


LOW, HIGH, N = Z - 0.025, Z + 0.025, BINS.bin1.to_numpy()
FORMS = {
    "# # binstart, density": [LOW, N],
    "#binstart,density": [LOW, N],
    "zmin zmax n": [LOW, HIGH, N],
    "Z_LOW Z_MID Z_HIGH BIN1": [LOW, Z, HIGH, N],
    "z z_lo z_hi n(z)": [Z, LOW, HIGH, N],
    "z_max dN/dz": [HIGH, N],
    "zmin n": [LOW[::-1], N[::-1]],
    "z n n_err": [Z, N, 0.1 + 0 * N],
    "redshift error pz": [Z, 0.1 + 0 * N, N],
    "lower_edge upper_edge counts sigma": [LOW, HIGH, N, np.sqrt(N)],
    "": [LOW, HIGH, N],
    " ": [Z, LOW, HIGH, N],
}


@pytest.mark.parametrize("header", FORMS)
@pytest.mark.parametrize("saved", ["plain", "semicolons", "capitals", "titled"])
def test_each_published_form_gives_the_mean(tmp_path, header, saved):
    lines = [header, *(" ".join(f"{v:.6g}" for v in row) for row in np.transpose(FORMS[header]))]
    if saved == "semicolons":
        lines = [
            line if "#" in line else line.strip().replace(" ", ";").replace(".", ",")
            for line in lines
        ]
    text = "\n".join(lines)
    text = {"capitals": text.upper(), "titled": f"Source redshifts\n\n{text}\n\n"}.get(saved, text)
    (tmp_path / "nz.txt").write_text(text)
    assert means(tmp_path / "nz.txt") == pytest.approx(MEANS[:1], abs=1e-3)


def test_counts_in_uneven_intervals(tmp_path):
    (tmp_path / "nz.txt").write_text("zmin zmax count\n0.2 0.4 10\n0.4 0.6 10\n0.6 1.6 20\n")
    assert means(tmp_path / "nz.txt") == pytest.approx([0.75], abs=1e-3)


@pytest.mark.parametrize("kind", ["fits", "hdf5"])
def test_sacc_gives_its_sources_by_their_numbers(tmp_path, kind):
    import sacc

    data = sacc.Sacc()
    for name, column in (("lens_0", "bin2"), ("source_10", "bin2"), ("source_9", "bin1")):
        data.add_tracer("NZ", name, Z, BINS[column].to_numpy())
    data.add_data_point("galaxy_shear_cl_ee", ("source_9", "source_9"), 1e-9, ell=100)
    getattr(data, f"save_{kind}")(str(tmp_path / "data"))
    assert means(tmp_path / "data") == pytest.approx(MEANS, abs=1e-3)


@pytest.fixture
def with_nz(tmp_path):
    """Read a survey whose bins 1 and 2 have `MEANS`, with these columns as its n(z)."""
    plane = massmap.Plane((32, 32), 1, (30, 0))
    galaxies = simulate.galaxies(plane, np.zeros((32, 32)), 0, density=3)[0]
    number = 1 + np.arange(len(galaxies)) % 2
    table = pd.DataFrame(galaxies.columns).assign(bin=number, redshift=np.take(MEANS, number - 1))
    table.to_parquet(tmp_path / "cat.parquet")

    def read(*columns, header="z a b", **options):
        np.savetxt(tmp_path / "nz.txt", np.transpose(columns), header=header)
        files = {"input": tmp_path / "cat.parquet", "nz": tmp_path / "nz.txt"}
        return massmap.read_survey(Request(convention="west", **files, **options))

    return read


@pytest.mark.parametrize(
    "options",
    [{"bin_column": "bin", "where": "bin > 1"}, {"z_bins": [0, 0.8, 2], "z_range": (0.9, 2)}],
)
def test_a_cut_that_empties_a_bin_drops_its_nz(with_nz, options):
    with pytest.warns(MassmapWarning, match="left out with their n"):
        survey = with_nz(Z, N, BINS.bin2, **options)
    assert [np.average(REDSHIFTS, weights=n) for n in survey.nz] == pytest.approx(
        [1.1, 1.1], abs=1e-3
    )
    assert "mean z = 1.100" in survey.record.choices["n(z)"][0]


def test_nz_speaks_on_a_shift_of_a_tenth_the_wrong_order_and_bare_edges(with_nz):
    assert len(with_nz(Z + 0.09, N, BINS.bin2, bin_column="bin").nz) == 3
    with pytest.warns(MassmapWarning, match="mean redshift of 0.72, but the rows kept have 0.6"):
        with_nz(Z + 0.12, N, BINS.bin2, bin_column="bin")
    with pytest.warns(MassmapWarning, match="falls from 1.10 in bin = 1 to 0.60"):
        with_nz(Z, BINS.bin2, N, bin_column="bin")
    with pytest.warns(MassmapWarning, match="# zmin n"):
        with_nz(LOW, N, BINS.bin2, header="", bin_column="bin")
    with pytest.raises(massmap.MassmapError, match="# z n n_err"):
        with_nz(Z, N, 0.1 + 0 * N, header="")
