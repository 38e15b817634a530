"""The public shape catalogues, one module each."""

from massmap.reading.presets import (
    cfhtlens,
    decade,
    des,
    euclid,
    hsc,
    kids,
    metadetect,
    rubin,
    unions,
)
from massmap.reading.presets.preset import Preset

PRESETS: dict[str, Preset] = {
    "des-y3": des.YEAR_3,
    "des-y6": des.YEAR_6,
    "kids-1000": kids.KIDS_1000,
    "kids-legacy": kids.LEGACY,
    "hsc-y3": hsc.YEAR_3,
    "decade": decade.DECADE,
    "cfhtlens": cfhtlens.CFHTLENS,
    "metadetect": metadetect.METADETECT,
    "rubin-dp1": rubin.DATA_PREVIEW_1,
    "euclid": euclid.EUCLID,
    "unions": unions.UNIONS,
}


def resembled(columns: list[str]) -> str | None:
    """The survey whose catalogue has these columns, if any."""
    held = {name.lower() for name in columns}
    for name, preset in PRESETS.items():
        marked = any(set(signature.lower().split()) <= held for signature in preset.signatures)
        has_its_columns = all(held & set(each.lower().split()) for each in preset.columns.values())
        if marked and has_its_columns:
            return name
    return None
