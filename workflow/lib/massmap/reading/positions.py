"""From a catalogue's position columns to RA and Dec in degrees."""

import math
import re

import numpy as np

from massmap.errors import MassmapError, warn
from massmap.geometry.footprint import Footprint
from massmap.geometry.projection import pixel_axes, to_icrs
from massmap.io.table import parsed
from massmap.steps.request import Request
from massmap.support.arrays import Array

_SEXAGESIMAL = re.compile(
    r"([-+−]?)(\d{1,3})\s*([:hd° ])\s*(\d\d?)(?:\s*[:m'′ ]\s*(\d\d?(?:\.\d*)?)|(\.\d*))?\s*[ms\"″]?"
)
_SPELLINGS = dict.fromkeys(("h", "hr", "hour", "hm", "h:m:"), "hourangle")
_SPELLINGS |= dict.fromkeys(("dm", "d:m:", "°"), "deg")
_DENSEST, _DOUBTFUL = 1000, 300
"""Galaxies an arcmin²: more than any survey has, and as many as only the deepest have."""
PIXEL_ORIGIN = (180.0, 0.0)


def is_pixels(unit: str | None) -> bool:
    return (unit or "").strip().lower() in ("pix", "pixel", "pixels", "px")


def in_units(unit: str, target: str, column: str) -> float:
    spelt = unit.strip(" \"'").lower()
    spelt = spelt.removesuffix("s") if spelt not in ("mas", "s") else spelt
    if spelt in ("deg", "degree") and target == "deg":
        return 1.0
    from astropy import units

    try:
        return float(units.Unit(_SPELLINGS.get(spelt, spelt)).to(target))
    except (ValueError, TypeError):
        raise MassmapError(
            f"The column {column} has the unit {unit!r}, which does not convert to {target}. "
            "Give the positions' unit with --unit deg, rad, hour or arcmin."
        ) from None


def given_units(request: Request) -> list[str | None]:
    """--unit, for RA and for Dec. Hours alone are those of RA."""
    if request.unit is None:
        return [None, None]
    parts = request.unit.replace(",", " ").split()
    if not 1 <= len(parts) <= 2:
        raise MassmapError("--unit takes one unit, or RA's and Dec's as in hour,deg.")
    hours = not is_pixels(parts[0]) and math.isclose(in_units(parts[0], "deg", "RA"), 15)
    return [parts[0], "deg" if hours and len(parts) == 1 else parts[-1]]


def sexagesimal(cells: Array, name: str, plain: float, first_row: int) -> Array | None:
    """Degrees, if the cells are like 10:00:28.6 or +02d12m21s; else None.

    `plain` is the degrees in one of the first figure, where no letter says.
    """
    values, bad = parsed(cells)
    if not bad.any() or not _SEXAGESIMAL.fullmatch(cells[bad][0].strip()):
        return None
    for i in np.flatnonzero(bad | np.isfinite(values)):
        if match := _SEXAGESIMAL.fullmatch(cells[i].strip()):
            sign, whole, mark, minutes, seconds, fraction = match.groups()
            size = int(whole) + float(minutes + (fraction or "")) / 60 + float(seconds or 0) / 3600
            unit = {"h": 15, "d": 1, "°": 1}.get(mark, plain)
            values[i] = size * unit * (-1 if sign in ("-", "−") else 1)
        if not match or int(minutes) > 59 or float(seconds or 0) > 60 or abs(values[i]) > 360:
            raise MassmapError(
                f"Data row {first_row + i + 1} has {str(cells[i])[:40]!r} in the column {name}, "
                "among angles like 10:00:28.6. Mend that row, or give --unit deg if RA is not in "
                "hours."
            )
    return values


def _occupied(values: Array) -> float:
    """The length that the values cover, less any wide gap between them."""
    gaps = np.diff(np.sort(values))
    return float(gaps[gaps <= gaps.sum() / 8].sum())


def guess_scales(ra: Array, dec: Array, count: int, dec_known: bool) -> tuple[float, float]:
    """Degrees in a unit of RA and of Dec, for positions that came with no unit."""
    radians = not dec_known and np.abs(dec).max() <= np.pi / 2 and np.abs(ra).max() <= 2 * np.pi
    hours = ra.min() >= 0 and ra.max() <= 24 and np.abs(dec).max() <= 90
    if not (radians or hours) or len(np.unique(ra + 1j * dec)) < 200:
        return 1, 1
    density = Footprint.of(ra, dec, count).density
    width = _occupied(ra) * math.cos(math.radians(np.median(dec)))
    aspect = _occupied(dec) / max(width, 1e-300)
    looks = (
        f"As degrees, the field is {aspect:.2g} times as tall as it is wide, with {density:,.0f} "
    )
    looks += "galaxies an arcmin²"
    sliver = hours and aspect > 5 and density > 1.5
    # In radians a field is never squeezed along RA, and has 3,283 times the area.
    if sliver and not (radians and density > 15 * _DENSEST):
        if 10 < aspect < 23 or (density > _DOUBTFUL and aspect < 45):
            warn(f"{looks}, so RA is taken to be in hours. Give --unit hour to confirm it.")
            return 15, 1
        raise MassmapError(f"{looks}: RA may be in hours. Give --unit hour or --unit deg.")
    if radians and density > _DENSEST:
        warn(f"{looks}, so positions are taken to be in radians. Give --unit rad to confirm it.")
        return math.degrees(1), math.degrees(1)
    if radians and (density > _DOUBTFUL or np.ptp(ra) > 6.1):
        raise MassmapError(f"{looks}: it may be in radians. Give --unit rad or --unit deg.")
    if hours and density > _DENSEST and aspect > 2:
        raise MassmapError(f"{looks}: RA may be in hours. Give --unit hour or --unit deg.")
    return 1, 1


class PixelFrame:
    """The place on the sky of pixel coordinates, which count from 1 as in FITS."""

    def __init__(self, request: Request) -> None:
        from astropy.wcs import WCS

        from massmap.io.wcs import read_wcs

        if request.wcs and request.pixel_scale:
            raise MassmapError("Give one of --wcs and --pixel-scale.")
        if request.wcs:
            self._wcs, self.fact = read_wcs(request.wcs), "pixels, placed by the image's WCS"
            return
        if not request.pixel_scale:
            raise MassmapError(
                "The positions are pixel coordinates. Give their size with --pixel-scale ARCSEC, "
                "or their image with --wcs FITS."
            )
        self._wcs, step = WCS(naxis=2), request.pixel_scale / 3600
        self._wcs.wcs.ctype, self._wcs.wcs.cdelt = ["RA---TAN", "DEC--TAN"], [-step, step]
        self._wcs.wcs.crval, self._wcs.wcs.crpix = PIXEL_ORIGIN, [0, 0]
        self.fact = (
            f"pixels, at a made-up place: x = (180° - RA) / {step:.6g}°, y = Dec / {step:.6g}°"
        )

    def to_sky(self, x: Array, y: Array) -> tuple[Array, Array]:
        return to_icrs(self._wcs, x - 1, y - 1)

    def to_pixels(self, ra: Array, dec: Array) -> tuple[Array, Array]:
        from astropy.coordinates import SkyCoord

        x, y = self._wcs.world_to_pixel(SkyCoord(ra, dec, unit="deg"))
        return x + 1, y + 1

    def upright(self, x: Array, y: Array, e: Array) -> Array:
        """Shapes on the image's axes, as they would be on an image with north up and east left."""
        north, mirrored = pixel_axes(self._wcs, x - 1, y - 1)
        e = e * (1j / north) ** 2
        return e if mirrored else e.conj()
