"""Euclid's LensMC catalogue."""

from massmap.reading.presets.preset import Preset

EUCLID = Preset(
    signatures=("SHE_LENSMC_G1",),
    columns={
        "ra": "SHE_LENSMC_UPDATED_RA",
        "dec": "SHE_LENSMC_UPDATED_DEC",
        "e1": "SHE_LENSMC_G1",
        "e2": "SHE_LENSMC_G2",
        "weight": "SHE_LENSMC_WEIGHT",
    },
)
