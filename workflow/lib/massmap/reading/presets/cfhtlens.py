"""The Canada–France–Hawaii Telescope Lensing Survey."""

from massmap.reading.presets.preset import Preset

CFHTLENS = Preset(
    signatures=("ALPHA_J2000 fitclass m c2",),
    columns={"ra": "ALPHA_J2000", "dec": "DELTA_J2000", "e1": "e1", "e2": "e2", "weight": "weight"},
    calibration={"m": "m", "c2": "c2"},
    cut="fitclass == 0 and MASK <= 1",
)
