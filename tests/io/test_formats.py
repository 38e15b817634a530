import bz2
import gzip
import lzma
import pickle

import h5py
import numpy as np
import pandas as pd
import pyarrow
import pytest
from astropy.coordinates import Angle
from astropy.io import fits
from astropy.table import MaskedColumn, Table
from pyarrow import parquet
from skies import survey

import massmap
from massmap import MassmapError, MassmapWarning, Plane, Sphere, read_catalogue
from massmap.io import table as table_format
from massmap.io.files import atomic, sha256
from massmap.io.products import Record
from massmap.io.spectra import read_spectrum
from massmap.io.tables import tables_in

RNG = np.random.default_rng(0)
ROWS = pd.DataFrame(
    {
        "ra": RNG.uniform(149, 150, 50),
        "dec": RNG.uniform(-1, 1, 50),
        "e1": RNG.normal(0, 0.3, 50),
        "e2": RNG.normal(0, 0.3, 50),
        "weight": RNG.uniform(1, 2, 50),
    }
).round(6)
TABLE, CSV = Table.from_pandas(ROWS), ROWS.to_csv(index=False, float_format="%.6f")


def hdf5_group(path):
    with h5py.File(path, "w") as file:
        file["other/x"] = np.arange(3)
        file.create_group("catalog/shear").update(ROWS)


def third_hdu(path):
    notes = fits.table_to_hdu(Table({"note": [1]}))
    fits.HDUList([fits.PrimaryHDU(), notes, fits.table_to_hdu(TABLE)]).writeto(path)


def in_radians(path):
    table = TABLE.copy()
    for name in ("ra", "dec"):
        table[name] = np.radians(table[name])
        table[name].unit = "rad"
    table.write(path, **({"path": "t", "serialize_meta": True} if path.suffix == ".h5" else {}))


def text(content, encoding="utf-8"):
    return lambda path: path.write_bytes(content.encode(encoding))


def named(*names):
    return lambda path: ROWS.set_axis(names, axis=1).to_parquet(path)


def pandas_fixed(path):
    with h5py.File(path, "w") as file:
        names = np.array(ROWS.columns, "S")
        frame = {"axis0": names, "axis1": np.arange(50), "block0_items": names}
        file.create_group("df").update(frame | {"block0_values": ROWS.to_numpy()})


def pandas_table(path):
    rows = np.zeros(50, [("index", "i8"), ("values_block_0", "f8", 5)])
    rows["values_block_0"] = ROWS
    with h5py.File(path, "w") as file:
        file["df/table"] = rows
        file["df/table"].attrs["values_block_0_kind"] = np.bytes_(pickle.dumps(list(ROWS), 0))


def linked(path):
    hdf5_group(path.with_name("elsewhere.h5"))
    with h5py.File(path, "w") as file:
        file["catalog"] = h5py.ExternalLink("elsewhere.h5", "catalog")
        file["loop"] = h5py.SoftLink("/")


def vectors(path):
    table = TABLE["ra", "dec", "weight"]
    table["g_noshear"] = ROWS[["e1", "e2"]].to_numpy()
    table.write(path, **{".h5": {"path": "t"}, ".vot": {"format": "votable"}}.get(path.suffix, {}))


def voparquet(path):
    table = pyarrow.table(ROWS.assign(ra=ROWS.ra / 15, dec=np.radians(ROWS.dec)))
    units = {"ra": "h", "dec": "rad"}
    fields = "".join(f'<FIELD name="{n}" unit="{units.get(n, "")}"/>' for n in ROWS)
    xml = f'<VOTABLE xmlns="urn:vo"><RESOURCE><TABLE>{fields}</TABLE></RESOURCE></VOTABLE>'
    parquet.write_table(table.replace_schema_metadata({"IVOA.VOTable-Parquet.content": xml}), path)


def vizier(path):
    rows = ROWS.assign(
        ra=Angle(ROWS.ra, "deg").to_string("hour", sep=" ", precision=10, pad=True),
        dec=Angle(ROWS.dec, "deg").to_string(sep=":", precision=12, alwayssign=True),
    )
    head = (
        '#Column\tra\t(A12)\n\nra\tdec\te1\te2\tweight\n"h:m:s"\t"d:m:s"\t \t \t \n' + "---\t" * 4
    )
    path.write_text(f"{head}---\n" + rows.to_csv(sep="\t", header=False, index=False))


def partitioned(path):
    for tract in (2, 10):
        (folder := path / f"tract={tract}").mkdir(parents=True)
        (ROWS[:20] if tract == 2 else ROWS[20:]).to_parquet(folder / "part-0.parquet", index=False)
    (path / "_SUCCESS").touch()


def packed(module):
    def write(path):
        TABLE.write(plain := path.with_name("plain.fits"))
        path.write_bytes(module.compress(plain.read_bytes()))

    return write


WRITERS = {
    "a.vot": lambda path: TABLE.write(path, format="votable"),
    "binary.vot": lambda path: TABLE.write(path, format="votable", tabledata_format="binary2"),
    "a.tbl": lambda path: Table(TABLE.columns | {"name": ["a b"] * 50}).write(path, format="ipac"),
    "vizier.tsv": vizier,
    "pandas_fixed.h5": pandas_fixed,
    "pandas_table.h5": pandas_table,
    "linked.h5": linked,
    "vo.parquet": voparquet,
    "folder": partitioned,
    "a.fits.xz": packed(lzma),
    "a.fits.bz2": packed(bz2),
    "a.csv.xz": lambda path: path.write_bytes(lzma.compress(CSV.encode())),
    **{f"vectors.{kind}": vectors for kind in ("fits", "parquet", "h5", "vot")},
    "elements.txt": text("# " + CSV.replace("e1,e2", "g_final[0],g_final[1]").replace(",", " ")),
    "euclid.parquet": named(
        *(f"SHE_LENSMC_{n}" for n in ("UPDATED_RA", "UPDATED_DEC")), "g1", "g2", "SHE_LENSMC_WEIGHT"
    ),
    "a.fits": TABLE.write,
    "a.fits.gz": TABLE.write,
    "third.fits": third_hdu,
    "a.parquet": ROWS.to_parquet,
    "a.h5": lambda path: TABLE.write(path, path="t"),
    "group.h5": hdf5_group,
    "a.ecsv": TABLE.write,
    **{f"radians.{kind}": in_radians for kind in ("fits", "ecsv", "parquet", "h5")},
    "a.csv": text(CSV),
    "a.csv.gz": lambda path: path.write_bytes(gzip.compress(CSV.encode())),
    "spaces.txt": text(CSV.replace(",", "   ")),
    "tabs.txt": text(CSV.replace(",", "\t")),
    "hash.txt": text("# COSMOS, 2 cuts\n# " + CSV.replace(",", " ")),
    "bom.csv": text(CSV, "utf-8-sig"),
    "utf16.csv": text(CSV, "utf-16"),
    "crlf.csv": text(CSV.replace("\n", "\r\n")),
    "german.csv": text(CSV.replace(",", ";").replace(".", ",")),
    "title.csv": text("Shapes für COSMOS\n\n" + CSV, "cp1252"),
    "blank_rows.csv": text(CSV.replace("\n", "\n\n,,,,\n")),
    "des.parquet": named("RA", "DEC", "e_1", "e_2", "Weight"),
    "kids.parquet": named("ALPHA_J2000", "DELTA_J2000", "e1", "e2", "recal_weight"),
}


@pytest.mark.parametrize("name", WRITERS)
def test_every_format_gives_the_same_galaxies(tmp_path, monkeypatch, name):
    monkeypatch.setattr(table_format, "CHUNK_ROWS", 16)
    WRITERS[name](tmp_path / name)
    columns = read_catalogue(tmp_path / name, "west").columns
    assert np.allclose(pd.DataFrame(columns), ROWS, rtol=1e-12, atol=0)


@pytest.mark.parametrize("kind", ["fits", "ecsv", "parquet", "csv"])
def test_blanks_sentinels_and_zero_weights_are_dropped_and_counted(tmp_path, kind):
    table = TABLE.copy()
    table["e1"][0], table["e2"][1], table["weight"][2] = np.nan, -999, 0
    table["dec"] = MaskedColumn(table["dec"], mask=np.arange(50) == 3)
    table.write(path := tmp_path / f"a.{kind}")
    with pytest.warns(
        MassmapWarning, match="Dropped 4 rows.*2 NaN or blank, 1 sentinel, 1 zero weight"
    ):
        assert np.array_equal(read_catalogue(path, "west").e1, ROWS.e1[4:])


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({"m": 0.25, "c1": 0.01}, (ROWS.e1 - 0.01) / 1.25),
        ({"response": "0.5,2"}, ROWS.e1 / 0.5),
        (
            {"m": "bias", "c1": "bias"},
            (ROWS.e1 - ROWS.weight / 10) / (1 + np.average(ROWS.weight / 10, weights=ROWS.weight)),
        ),
        ({"distortion": True, "e_rms": 0.4}, ROWS.e1 / (2 * (1 - 0.16))),
    ],
)
def test_calibration(tmp_path, options, expected):
    ROWS.assign(bias=ROWS.weight / 10).to_parquet(tmp_path / "a")
    assert np.allclose(read_catalogue(tmp_path / "a", "west", **options).e1, expected)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (CSV.replace("e1,e2", "a,b"), r"no ellipticity columns \(found: ra, dec, a, b, weight\)"),
        (CSV.replace("weight", "g1"), "several candidates for e1: e1, g1"),
        (CSV + "149.5,0.1,oops,0.1,1\n", "row 51 has 'oops' in the column e1"),
        (CSV.replace(",", " ") + "149.5 0.1 0.1 1\n", "row 51 does not have the 5 cells"),
        ("", "no rows of numbers"),
    ],
)
def test_bad_text(tmp_path, content, message):
    (tmp_path / "a.csv").write_text(content)
    with pytest.raises(MassmapError, match=message):
        read_catalogue(tmp_path / "a.csv", "west")


@pytest.mark.parametrize(
    "name", ["a.fits", "a.fits.gz", "a.parquet", "a.h5", "a.csv.gz", "a.fits.xz", "a.vot"]
)
def test_a_file_cut_short_is_refused(tmp_path, name):
    WRITERS[name](path := tmp_path / name)
    path.write_bytes(path.read_bytes()[: int(0.8 * path.stat().st_size)])
    with pytest.raises(MassmapError, match="cannot be read"):
        read_catalogue(path, "west")


@pytest.mark.parametrize(
    "geometry", [Plane((20, 31), 1.0, (359.9, -60), pad=3), Sphere(8)], ids=repr
)
def test_our_files_round_trip(tmp_path, geometry):
    shear = survey(Plane((20, 31), 1.0) if isinstance(geometry, Plane) else geometry)[1]
    shear = massmap.ShearMap(shear.gamma, shear.variance, geometry)
    massmap.write_shear(shear, source := tmp_path / "shëar's\n.fits")
    back = massmap.read_shear(source)
    assert back.geometry == geometry and np.array_equal(back.gamma, shear.gamma)
    mass = massmap.mcalens(shear, errors=2, iterations=5)
    massmap.write_map(mass, path := tmp_path / "map.fits", Record([source]))
    again = massmap.read_map(path)
    for layer in ("e", "b", "mask", "gaussian", "sparse", "significance", "rms", "snr"):
        assert np.array_equal(getattr(again, layer), getattr(mass, layer))
    assert again.parameters == mass.parameters and again.geometry == geometry
    with fits.open(path) as hdus:
        hdus.verify("exception")
        names = [hdu.name for hdu in hdus] if isinstance(geometry, Plane) else hdus[1].columns.names
        assert names == [
            "KAPPA_E",
            "KAPPA_B",
            "MASK",
            "GAUSSIAN",
            "SPARSE",
            "SIGNIFICANCE",
            "RMS",
            "SNR",
            "SIGNED_SNR",
        ]
        assert hdus[0].header["SHA256_1"] == sha256(source) and hdus[0].header["MMFORMAT"] == 1


def test_an_ascii_table_with_nulls(tmp_path):
    columns = [fits.Column(n, "F12.6", null="*", array=ROWS[n]) for n in ROWS]
    fits.TableHDU.from_columns(columns).writeto(path := tmp_path / "a.fits")
    path.write_bytes(path.read_bytes().replace(b"%12.6f" % ROWS.e1[0], b"*".ljust(12)))
    with pytest.warns(MassmapWarning, match="1 NaN or blank"):
        assert np.allclose(read_catalogue(path, "west").e1, ROWS.e1[1:])


def test_files_that_repeat_or_differ_are_refused(tmp_path):
    ROWS.to_parquet(tmp_path / "a")
    ROWS.drop(columns="weight").to_parquet(tmp_path / "b")
    for names, message in (("aa", "given twice"), ("ab", "has weight")):
        with pytest.raises(MassmapError, match=message):
            read_catalogue([tmp_path / name for name in names], "west")


def test_spectra_in_files(tmp_path):
    plane, ell = Plane((16, 16), 1.0), np.geomspace(10, 1e5, 30)
    np.savetxt(tmp_path / "a.txt", np.c_[ell, ell**-2], header="ell cl")
    np.save(tmp_path / "a.npy", [ell, ell**-2])
    for name in ("a.txt", "a.npy"):
        assert np.allclose(
            read_spectrum(tmp_path / name, plane).on(plane),
            massmap.Spectrum.from_cl(ell, ell**-2).on(plane),
        )


def test_a_failed_write_leaves_the_old_file_and_nothing_else(tmp_path):
    (path := tmp_path / "a").write_text("old")
    with pytest.raises(MassmapError, match="No space left"), atomic(path) as partial:
        partial.write_text("half")
        raise OSError(28, "No space left on device")
    assert [p.read_text() for p in tmp_path.iterdir()] == ["old"]


def test_a_text_table_is_read_anew_after_an_edit_and_untouched_by_its_last_reader(tmp_path):
    def column():
        return next(tables_in(path)[0].read(["a"]))["a"]

    def whole_pass():
        for chunk in tables_in(path)[0].read(["a"]):
            chunk["a"] = np.require(chunk["a"], requirements="W")
            chunk["a"] *= -1

    (path := tmp_path / "table.csv").write_text("a,b\n1,2\n3,4\n")
    whole_pass()
    assert column().tolist() == [1, 3]
    whole_pass()
    path.write_text("a,b\n10,2\n3,4\n")
    assert column().tolist() == [10, 3]
