"""The Hyper Suprime-Cam survey."""

from massmap.reading.presets.preset import Preset

_HSM = "i_hsmshaperegauss_"

YEAR_3 = Preset(
    signatures=(f"{_HSM}e1",),
    columns={
        "ra": "i_ra",
        "dec": "i_dec",
        "e1": f"{_HSM}e1",
        "e2": f"{_HSM}e2",
        "weight": f"{_HSM}derived_weight",
    },
    convention="east",
    distortion=True,
    calibration={
        "e_rms": f"{_HSM}derived_rms_e",
        "m": f"{_HSM}derived_shear_bias_m",
        "c1": f"{_HSM}derived_shear_bias_c1",
        "c2": f"{_HSM}derived_shear_bias_c2",
    },
    # Shear moves galaxies across the cuts on resolution and magnitude, in proportion to how many
    # lie at each (arXiv:2304.00703, eq. 18).
    selection_bias=(
        f"0.01919 * ({_HSM}resolution < 0.31) / 0.01"
        " - 0.05854 * (i_apertureflux_10_mag > 25.475) / 0.025"
    ),
    cut="b_mode_mask == 1",
    bins=("hsc_y3_zbin",),
    bin_count=4,
)
