"""The options that cut a wide survey into tiles, and its files into parts."""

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
    part_size: float = option(
        POSITIVE,
        "Read a large catalogue side by side, in parts of about this many megabytes.",
        "32",
        "MB",
        default=32.0,
    )
