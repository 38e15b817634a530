"""The options of a map's picture."""

from dataclasses import dataclass

from massmap.support.options import FILE, Options, option


@dataclass(frozen=True, kw_only=True)
class PlotOptions(Options):
    """What the plots show."""

    image: str | None = option(FILE, "Draw the mass as contours over this FITS image.", "none")


@dataclass(frozen=True, kw_only=True)
class PictureOptions(Options):
    """The file in which `massmap reconstruct` draws its map."""

    plot: str | None = option(FILE, "Draw the map in this PNG, PDF or SVG file.", "no plot", "PNG")
