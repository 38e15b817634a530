"""From a catalogue's position columns to RA and Dec in degrees."""

import math
import re
from dataclasses import dataclass

import numpy as np

from massmap.core.errors import MassmapError, warn
from massmap.core.messages import Message
from massmap.geometry.footprint import PositionSample
from massmap.geometry.projection import pixel_axes, to_icrs
from massmap.io.table import parsed
from massmap.support.arrays import Array
from massmap.support.units import conversion

_SEXAGESIMAL = re.compile(
    r"([-+−]?)(\d{1,3})\s*([:hd° ])\s*(\d\d?)(?:\s*[:m'′ ]\s*(\d\d?(?:\.\d*)?)|(\.\d*))?\s*[ms\"″]?"
)
_DENSEST, _DEEPEST_SURVEYS = 1000, 300
"""Galaxies an arcmin²: more than any survey has, and as many as only the deepest have."""
PIXEL_ORIGIN = (180.0, 0.0)
"""The place on the sky where pixel coordinates are put when no image places them."""
_FEWEST_TO_JUDGE = 200
"""Fewer positions do not show a field's shape."""


@dataclass(frozen=True)
class PositionUnits:
    """The degrees in one unit of RA and of Dec, and how that is known."""

    ra: float
    dec: float
    fact: str = ""


DEGREES = PositionUnits(1, 1)
_HOURS = PositionUnits(15, 1, "RA in hours, judged from the field's shape")
_RADIANS = PositionUnits(math.degrees(1), math.degrees(1), "radians, judged from the density")


def is_pixels(unit: str | None) -> bool:
    """Whether a unit is that of pixel coordinates."""
    return (unit or "").strip().lower() in ("pix", "pixel", "pixels", "px")


def unit_in_name(column: str) -> str | None:
    """The unit with which a column's name ends, as in x_arcmin."""
    found = re.search(r"[_ ](arcmin|arcsec|rad|hour)(ians?|s)?$", column.strip().lower())
    return found[1] if found else None


def in_units(unit: str, target: str, column: str) -> float:
    """The factor that brings a column to the unit `target`."""
    if "1950" in unit:
        raise MassmapError(f"The column {column} is in {unit!r}. Give J2000 positions, in degrees.")
    factor = conversion(unit, target)
    if factor is None:
        raise MassmapError(
            Message(
                "The column {column} has the unit {unit!r}, which does not convert to {target}. "
                "Give the positions' unit with {--unit deg}, rad, hour or arcmin.",
                column=column,
                unit=unit,
                target=target,
            )
        )
    return factor


def given_units(text: str | None) -> list[str | None]:
    """The units of RA and of Dec that --unit gives. Hours alone are those of RA."""
    if text is None:
        return [None, None]
    parts = text.replace(",", " ").split()
    if not 1 <= len(parts) <= 2:
        raise MassmapError(Message("{--unit} takes one unit, or RA's and Dec's as in hour,deg."))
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
                Message(
                    "Data row {first_row} has {cells!r} in the column {name}, among angles like "
                    "10:00:28.6. Mend that row, or give {--unit deg} if RA is not in hours.",
                    first_row=first_row + i + 1,
                    cells=str(cells[i])[:40],
                    name=name,
                )
            )
    return values


def _occupied(values: Array) -> float:
    """The length that the values cover, less any wide gap between them."""
    gaps = np.diff(np.sort(values))
    return float(gaps[gaps <= gaps.sum() / 8].sum())


def guess_units(sample: PositionSample, dec_known: bool) -> PositionUnits:
    """The units of positions that came with none: degrees, unless that makes an absurd field."""
    ra, dec = sample.places
    may_be_radians = (
        not dec_known and np.abs(dec).max() <= np.pi / 2 and np.abs(ra).max() <= 2 * np.pi
    )
    may_be_hours = ra.min() >= 0 and ra.max() <= 24 and np.abs(dec).max() <= 90
    if not (may_be_radians or may_be_hours) or len(np.unique(ra + 1j * dec)) < _FEWEST_TO_JUDGE:
        return DEGREES
    density = sample.footprint().density
    width = _occupied(ra) * math.cos(math.radians(np.median(dec)))
    aspect = _occupied(dec) / max(width, 1e-300)
    looks = (
        f"As degrees, the field is {aspect:.2g} times as tall as it is wide, with {density:,.0f} "
        "galaxies an arcmin²"
    )
    ask_if_hours = Message(
        "{looks}: RA may be in hours. Give {--unit hour} or {--unit deg}.", looks=looks
    )
    # Hours squeeze a field 15 times along RA. Radians keep its shape, in 1/3,283 of the area.
    sliver = may_be_hours and aspect > 5 and density > 1.5
    if sliver and not (may_be_radians and density > 15 * _DENSEST):
        square_as_hours = 10 < aspect < 23
        if not (square_as_hours or (density > _DEEPEST_SURVEYS and aspect < 45)):
            raise MassmapError(ask_if_hours)
        message: str = Message(
            "{looks}, so RA is taken to be in hours. Give {--unit hour} to confirm it.", looks=looks
        )
        warn(message, about="positions")
        return _HOURS
    if may_be_radians and density > _DENSEST:
        message = f"{looks}, so positions are taken to be in radians."
        warn(
            Message("{message} Give {--unit rad} to confirm it.", message=message),
            about="positions",
        )
        return _RADIANS
    circles_the_sky = np.ptp(ra) > 6.1
    if may_be_radians and (density > _DEEPEST_SURVEYS or circles_the_sky):
        raise MassmapError(
            Message(
                "{looks}: it may be in radians. Give {--unit rad} or {--unit deg}.", looks=looks
            )
        )
    if may_be_hours and density > _DENSEST and aspect > 2:
        raise MassmapError(ask_if_hours)
    return DEGREES


class PixelFrame:
    """The place on the sky of pixel coordinates, which count from 1 as in FITS."""

    def __init__(self, image: str | None, pixel_scale: float | None) -> None:
        from astropy.wcs import WCS

        from massmap.io.wcs import read_wcs

        if image and pixel_scale:
            raise MassmapError(Message("Give one of {--wcs} and {--pixel-scale}."))
        if image:
            self._wcs, self.fact = read_wcs(image), "pixels, placed by the image's WCS"
            return
        if not pixel_scale:
            raise MassmapError(
                Message(
                    "The positions are pixel coordinates. Give their size with {--pixel-scale} "
                    "ARCSEC, or their image with {--wcs} FITS."
                )
            )
        self._wcs, step = WCS(naxis=2), pixel_scale / 3600
        self._wcs.wcs.ctype, self._wcs.wcs.cdelt = ["RA---TAN", "DEC--TAN"], [-step, step]
        self._wcs.wcs.crval, self._wcs.wcs.crpix = PIXEL_ORIGIN, [0, 0]
        self.fact = (
            f"pixels, at a made-up place: x = (180° - RA) / {step:.6g}°, y = Dec / {step:.6g}°"
        )

    def to_sky(self, x: Array, y: Array) -> tuple[Array, Array]:
        """The RA and Dec of pixel coordinates, in degrees."""
        return to_icrs(self._wcs, x - 1, y - 1)

    def to_pixels(self, ra: Array, dec: Array) -> tuple[Array, Array]:
        """The pixel coordinates of positions in degrees."""
        from astropy.coordinates import SkyCoord

        x, y = self._wcs.world_to_pixel(SkyCoord(ra, dec, unit="deg"))
        return x + 1, y + 1

    def upright(self, x: Array, y: Array, e: Array) -> Array:
        """Shapes on the image's axes, as they would be on an image with north up and east left."""
        north, mirrored = pixel_axes(self._wcs, x - 1, y - 1)
        e = e * (1j / north) ** 2
        return e if mirrored else e.conj()
