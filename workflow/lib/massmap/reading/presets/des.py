"""The Dark Energy Survey's metacalibration and metadetection catalogues."""

from massmap.reading.presets.preset import Preset, Steps


def _bin_from_indices(selection: str) -> str:
    return " + ".join(f"{n} * `index/{selection}_bin{n}`" for n in range(1, 5))


YEAR_3 = Preset(
    signatures=("e_1 e_2 R11 R22",),
    table="catalog/metacal/unsheared",
    columns={"ra": "ra", "dec": "dec", "e1": "e_1", "e2": "e_2", "weight": "weight"},
    convention="west",
    calibration={"response": "R11,R22"},
    cut="`index/select`",
    bins=("`catalog/sompz/unsheared/bhat` + 1", _bin_from_indices("select"), "bhat + 1"),
    bin_count=4,
    m=(-0.63, -1.98, -2.41, -3.69),
    subtract_mean=True,
    steps=Steps(
        keep="`index/select_{step}`",
        shape="e_{j}",
        weight="`catalog/metacal/sheared_{step}/weight`",
        bins=("`catalog/sompz/sheared_{step}/bhat` + 1", _bin_from_indices("select_{step}")),
        selection=True,
    ),
)

YEAR_6 = Preset(
    signatures=("gauss_g_1 gauss_g_2 w",),
    stacked=r"(.*/)?(?P<step>noshear|1p|1m|2p|2m)(/tomo_bin_(?P<tomo_bin>\d+))?",
    columns={"ra": "ra", "dec": "dec", "e1": "gauss_g_1", "e2": "gauss_g_2", "weight": "w"},
    cut="step == 'noshear'",
    bins=("tomo_bin + 1",),
    bin_count=30,
    optional_bins=True,
    bins_as_found=True,
    m=(-0.34, 0.646, 1.594, 0.17),
    steps=Steps(keep="step == '{step}'", shape="{e}", bins=("tomo_bin + 1",)),
)
