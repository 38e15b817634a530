"""UNIONS, the Ultraviolet Near-Infrared Optical Northern Survey."""

from massmap.reading.presets.preset import Preset

UNIONS = Preset(
    signatures=("e1 w_iv", "e1 w_des"),
    columns={"ra": "RA", "dec": "Dec", "e1": "e1", "e2": "e2", "weight": "w_des w_iv"},
)
