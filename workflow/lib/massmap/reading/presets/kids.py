"""The Kilo-Degree Survey."""

from massmap.reading.presets.preset import Preset

_SHAPES = {"e1": "e1", "e2": "e2", "weight": "weight"}

KIDS_1000 = Preset(
    signatures=("ALPHA_J2000 SG_FLAG Z_B",),
    columns={"ra": "ALPHA_J2000", "dec": "DELTA_J2000", "redshift": "Z_B"} | _SHAPES,
    convention="west",
    cut="SG_FLAG == 1",
    bin_count=5,
    z_edges=(0.1, 0.3, 0.5, 0.7, 0.9, 1.2),
    m=(-0.9, -1.1, -1.5, 0.2, 0.7),
    subtract_mean=True,
)
LEGACY = Preset(
    signatures=("RAJ2000 TOMOBIN",),
    columns={"ra": "RAJ2000", "dec": "DECJ2000"} | _SHAPES,
    convention="west",
    bins=("TOMOBIN",),
    bin_count=6,
    m=(-2.3, -1.6, -1.1, 2.0, 3.0, 4.5),
)
