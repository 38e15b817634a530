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
    cut="b_mode_mask == 1",
    bins=("hsc_y3_zbin",),
    bin_count=4,
)
