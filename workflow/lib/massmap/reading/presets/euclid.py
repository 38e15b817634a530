"""Euclid's LensMC catalogue: today's layout, and the data model of 2021."""

from massmap.reading.presets.preset import Preset

EUCLID = Preset(
    signatures=("she_lensmc_e1_corrected", "SHE_LENSMC_G1"),
    columns={
        "ra": "she_lensmc_ra SHE_LENSMC_UPDATED_RA",
        "dec": "she_lensmc_dec SHE_LENSMC_UPDATED_DEC",
        "e1": "she_lensmc_e1_corrected SHE_LENSMC_G1",
        "e2": "she_lensmc_e2_corrected SHE_LENSMC_G2",
        # Beside the corrected weight, the plain one is only a flag.
        "weight": "she_lensmc_weight_corrected she_lensmc_weight",
    },
    optional_cut="phz_flags == 0",
    bins=("tom_bin_id",),
    bin_count=6,
    optional_bins=True,
)
