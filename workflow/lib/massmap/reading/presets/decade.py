"""DECADE, the Dark Energy Camera All Data Everywhere survey."""

from massmap.reading.presets.preset import Preset, Region, Steps

DECADE = Preset(
    signatures=("MCAL_G_1_NOSHEAR",),
    columns={
        "ra": "RA",
        "dec": "DEC",
        "e1": "MCAL_G_1_NOSHEAR",
        "e2": "MCAL_G_2_NOSHEAR",
        "weight": "MCAL_W_NOSHEAR",
    },
    convention="west",
    bins=("MCAL_SEL_NOSHEAR",),
    bin_count=4,
    m=(-0.92, -1.90, -4.00, -3.73),
    # The south Galactic cap.
    elsewhere=Region(holds="separation(RA, DEC, 193, 27) > 90", m=(-1.33, -2.26, -3.67, -5.72)),
    steps=Steps(
        keep="MCAL_SEL_{STEP} > 0",
        shape="MCAL_G_{j}_{STEP}",
        weight="MCAL_W_{STEP}",
        bins=("MCAL_SEL_{STEP}",),
    ),
)
