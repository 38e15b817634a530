"""The Dark Energy Survey's metacalibration catalogue."""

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
