"""Metadetection catalogues, as Rubin makes them: a row for each sheared step."""

from massmap.reading.presets.preset import Preset, Steps

_INTRINSIC_VARIANCE = 0.26**2
"""The intrinsic variance of one shape component. Without it, a few bright galaxies would take all
the weight."""

METADETECT = Preset(
    signatures=("metaStep",),
    columns={"ra": "ra", "dec": "dec", "e1": "gauss_g1", "e2": "gauss_g2"},
    cut="metaStep == 'ns' and gauss_flags == 0",
    # Those of Rubin's note SITCOMTN-162.
    quality="gauss_snr > 10 and mfrac < 0.1 and gauss_T / gauss_psfReconvolved_T > 0.2",
    weight=f"1 / ((gauss_g1_g1_Cov + gauss_g2_g2_Cov) / 2 + {_INTRINSIC_VARIANCE})",
    optional_cut="is_primary",  # cells overlap, and each galaxy is primary in one
    steps=Steps(keep="metaStep == '{step}' and gauss_flags == 0 and is_primary", shape="{e}"),
)
