"""The object table of Rubin's Data Preview 1."""

from massmap.core.messages import Message
from massmap.reading.presets.preset import Preset

_HSM = "i_hsmShapeRegauss_"
_RESOLUTION = "1 - (i_ixxPSF + i_iyyPSF) / (i_ixx + i_iyy)"
"""One less the PSF's size over the object's, by their second moments."""
_MAGNITUDE = "31.4 - 2.5 * log10(i_cModelFlux)"
"""AB, of a flux in nJy."""

DATA_PREVIEW_1 = Preset(
    signatures=(f"{_HSM}e1",),
    columns={"ra": "coord_ra", "dec": "coord_dec", "e1": f"{_HSM}e1", "e2": f"{_HSM}e2"},
    distortion=True,
    cut=f"refExtendedness == 1 and {_HSM}flag == 0 and {_HSM}sigma <= 0.4 and i_blendedness < 0.42",
    # Those of Rubin's note SITCOMTN-161.
    quality=f"{_RESOLUTION} >= 0.3 and i_iPSF_flag == 0 and 21 < {_MAGNITUDE} <= 24.5",
    caveat=Message(
        "The shapes of rubin-dp1 are not calibrated: the catalogue has no weight, m or c. Give "
        "{--m}, {--c1} and {--c2} if you have measured them."
    ),
)
