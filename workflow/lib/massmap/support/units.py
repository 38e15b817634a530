"""Angles and positions, from plain numbers or from astropy's quantities and coordinates."""

import numbers
from typing import Any

from massmap.core.errors import MassmapError
from massmap.core.messages import Message

Angle = Any
"""A number in the argument's stated unit, or an astropy `Quantity`."""
Position = Any
"""RA and Dec as two angles, or an astropy `SkyCoord`."""

_SPELLINGS = {
    "h": "hourangle",
    "hr": "hourangle",
    "hour": "hourangle",
    "hm": "hourangle",
    "h:m:": "hourangle",
    "dm": "deg",
    "d:m:": "deg",
    "°": "deg",
    "degree": "deg",
}
"""What tables call their units, once a plural's s is dropped."""


def conversion(unit: str, target: str) -> float | None:
    """The number of `target` in one `unit`, however a table spells it; None if they differ."""
    spelt = unit.strip(" \"'").lower()
    if spelt not in ("mas", "uas", "s"):
        spelt = spelt.removesuffix("s")
    spelt = _SPELLINGS.get(spelt, spelt)
    if spelt.endswith("pc"):  # where the case matters: an mpc is no Mpc
        spelt = unit.strip(" \"'")
    if spelt == target:
        return 1.0
    from astropy import units  # slow to import, and most files are in degrees

    try:
        return float(units.Unit(spelt).to(target))
    except (ValueError, TypeError):
        return None


def has_unit(value: Any) -> bool:
    """Whether a value carries a unit. An empty unit is none."""
    return bool(str(getattr(value, "unit", None) or "").strip())


def in_unit(name: str, value: Any, unit: str) -> Any:
    """A quantity's number or array in `unit`. A value without a unit is in it already."""
    if getattr(value, "unit", None) is None:
        return value
    plain = getattr(value, "value", value)
    if has_unit(value):
        factor = conversion(str(value.unit), unit)
        if factor is None:
            raise MassmapError(
                Message(
                    "{name} has the unit {unit!r}, which does not convert to {other_unit}. Give "
                    "it in {other_unit}, or in a unit of that kind.",
                    name=name,
                    unit=str(value.unit),
                    other_unit=unit,
                )
            )
        plain = plain * factor
    if isinstance(plain, numbers.Real):
        # 30 arcsec must be the same pixel as 0.5 arcmin, to the last digit.
        return float(f"{float(plain):.14g}")
    return plain


def is_sky_coordinate(value: Any) -> bool:
    """Whether a value is a `SkyCoord`, or one of astropy's frames."""
    return hasattr(value, "transform_to")


def equatorial(name: str, coordinates: Any) -> tuple[Any, Any]:
    """The ICRS RA and Dec of a `SkyCoord` in any frame, in degrees."""
    from astropy.coordinates import ConvertError, SkyCoord

    try:
        icrs = SkyCoord(coordinates).icrs
    except (ValueError, TypeError, AttributeError, ConvertError) as error:
        raise MassmapError(
            Message("{name} cannot be turned into RA and Dec: {error}", name=name, error=error)
        ) from None
    return icrs.ra.deg, icrs.dec.deg


def in_degrees(ra: Any, dec: Any = None) -> tuple[Any, Any]:
    """Positions in degrees, from two arrays of angles or from a `SkyCoord` alone."""
    if is_sky_coordinate(ra):
        if dec is not None:
            raise MassmapError("A SkyCoord holds both RA and Dec. Leave out dec.")
        return equatorial("The position", ra)
    if dec is None:
        raise MassmapError("The positions have no Dec. Give ra and dec, or a SkyCoord as ra.")
    return in_unit("RA", ra, "deg"), in_unit("Dec", dec, "deg")


def position(name: str, value: Position) -> tuple[float, float]:
    """One place on the sky, as RA and Dec in degrees."""
    if is_sky_coordinate(value):
        if value.size != 1:
            raise MassmapError(
                Message("{name} holds {size} positions. Give one.", name=name, size=value.size)
            )
        value = equatorial(name, value.reshape(()))
    try:
        first, second = value.split() if isinstance(value, str) else value
    except (TypeError, ValueError):
        raise MassmapError(
            Message("{name} takes two numbers, RA and Dec, not {value!r}.", name=name, value=value)
        ) from None
    first, second = in_unit(name, first, "deg"), in_unit(name, second, "deg")
    try:
        ra, dec = float(first), float(second)
    except (TypeError, ValueError):
        raise MassmapError(
            Message("{name} takes two numbers, RA and Dec, not {value!r}.", name=name, value=value)
        ) from None
    if not (abs(ra) < float("inf") and abs(dec) <= 90):
        raise MassmapError(
            Message(
                "{name} is ({ra:g}, {dec:g}), which is not an RA and Dec in degrees. A "
                "declination lies between -90 and 90.",
                name=name,
                ra=ra,
                dec=dec,
            )
        )
    return ra, dec
