"""Metadetection catalogues, as Rubin and DES Year 6 make them: a row for each sheared step."""

from massmap.reading.presets.preset import Preset, Steps

METADETECT = Preset(
    signatures=("metaStep",),
    columns={"ra": "ra", "dec": "dec", "e1": "gauss_g1", "e2": "gauss_g2"},
    cut="metaStep == 'ns' and gauss_flags == 0",
    optional_cut="is_primary",  # cells overlap, and each galaxy is primary in one
    steps=Steps(keep="metaStep == '{step}' and gauss_flags == 0 and is_primary", shape="{e}"),
)
