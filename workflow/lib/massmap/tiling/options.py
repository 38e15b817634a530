"""The option that cuts a wide survey into tiles."""

from dataclasses import dataclass

from massmap.support.options import POSITIVE, Options, option


@dataclass(frozen=True, kw_only=True)
class TileOptions(Options):
    """The tiles of a wide survey."""

    tile: float | None = option(
        POSITIVE,
        "Map in overlapping tiles of this side, in degrees.",
        "tiles only where one plane will not do",
        "DEGREES",
        unit="deg",
    )
