"""The option that puts an image under the map."""

from dataclasses import dataclass

from massmap.support.options import FILE, Options, option


@dataclass(frozen=True, kw_only=True)
class PlotOptions(Options):
    """What the plots show."""

    image: str | None = option(FILE, "Draw the mass as contours over this FITS image.", "none")
