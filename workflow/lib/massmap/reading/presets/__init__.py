"""The public shape catalogues, one module each."""

from massmap.reading.presets import (
    cfhtlens,
    decade,
    des,
    euclid,
    hsc,
    kids,
    metadetect,
    unions,
)
from massmap.reading.presets.preset import Preset

PRESETS: dict[str, Preset] = {
    "des-y3": des.YEAR_3,
    "kids-1000": kids.KIDS_1000,
    "kids-legacy": kids.LEGACY,
    "hsc-y3": hsc.YEAR_3,
    "decade": decade.DECADE,
    "cfhtlens": cfhtlens.CFHTLENS,
    "metadetect": metadetect.METADETECT,
    "euclid": euclid.EUCLID,
    "unions": unions.UNIONS,
}


def resembled(columns: list[str]) -> str | None:
    """The survey whose catalogue has these columns, if any."""
    held = {name.lower() for name in columns}
    for name, preset in PRESETS.items():
        if any(set(signature.lower().split()) <= held for signature in preset.signatures):
            return name
    return None
