"""A FITS image's place on the sky: honoured, or refused by name."""

import re
import warnings
from contextlib import suppress
from functools import lru_cache
from typing import Any

import numpy as np
from astropy.io import fits

from massmap.core.errors import MassmapError
from massmap.geometry.plane import Plane
from massmap.geometry.projection import pixel_steps, to_icrs
from massmap.io.files import PathLike, reading

_FRAMES = {"RA": "equatorial", "GLON": "Galactic"}
_PLACING = re.compile(
    "NAXIS|CTYPE|CUNIT|CR|CD|PC|PV|PS|[AB]P?_|RADE|EQUINOX|EPOCH|MJD|DATE-OBS|L..POLE|WCS"
    "|PIXEL|ANGLE|PAD|OWNWCS|MMFORMAT"
)
"""The keywords that give an image's place on the sky."""
_MOST_DISTORTION = 0.04
"""The largest change of a pixel's shape or size at an image's corners. It is that of a tangent
plane 11° from its centre."""


def mended(header: fits.Header) -> fits.Header:
    """A copy with its malformed cards repaired, where they can be."""
    header = header.copy()
    for card in header.cards:
        card.verify("silentfix+ignore")
        if card.keyword[:5] in ("CTYPE", "CUNIT", "RADES") and isinstance(card.value, str):
            card.value = card.value.strip("'\" ")
    return header


def celestial(path: PathLike, header: fits.Header) -> Any:
    """The WCS of the first two axes, or None if they are not on the sky."""
    header = mended(header)
    if "CTYPE1" not in header:
        return None
    from astropy.wcs import WCS

    with warnings.catch_warnings(action="ignore"):
        wcs = WCS(header, naxis=2)
    if not wcs.has_celestial:
        return None
    if wcs.wcs.lngtyp not in _FRAMES or wcs.wcs.radesys == "GAPPT":
        frame = "ecliptic" if wcs.wcs.lngtyp in ("ELON", "HLON") else wcs.wcs.radesys or "other"
        raise MassmapError(
            f"{path} is in {frame} coordinates ({header['CTYPE1']}). Reproject it to equatorial or "
            "Galactic ones."
        )
    return wcs


def read_wcs(path: PathLike) -> Any:
    """The first WCS among a file's headers. Its pixels are not needed."""
    with reading(path), warnings.catch_warnings(), fits.open(path) as hdus:
        warnings.simplefilter("ignore", fits.verify.VerifyWarning)
        for hdu in hdus:
            if hdu.is_image and (wcs := celestial(path, hdu.header)):
                return wcs
    raise MassmapError(f"{path} has no image with a WCS. Give a FITS image that has one.")


def _is_ours(shape: tuple[int, int], header: fits.Header) -> bool:
    """Whether the WCS is still the one that massmap wrote: no cut-out has moved it."""
    if header.get("OWNWCS") is not False or "PIXEL" not in header:
        return False
    step = header["PIXEL"] / 60
    expected = {"CRPIX1": (shape[1] + 1) / 2, "CRPIX2": (shape[0] + 1) / 2}
    expected |= {"CDELT1": step, "CDELT2": step}
    turned = any(key.startswith(("CD1_", "CD2_", "PC1_", "PC2_", "CROTA")) for key in header)
    same = all(np.isclose(header.get(key, 0), value, 1e-9, 0) for key, value in expected.items())
    return (
        same
        and not turned
        and (header.get("CTYPE1"), header.get("RADESYS")) == ("RA---TAN", "ICRS")
    )


def plane_of(path: PathLike, shape: tuple[int, int], header: fits.Header) -> Plane:
    """The plane that an image's header describes."""
    placing = fits.Header([card for card in header.cards if _PLACING.match(card.keyword)])
    cards = "".join(card.image for card in mended(placing).cards)
    with suppress(MassmapError):
        return _plane_of_cards(shape, cards)
    return _plane_of_cards(shape, cards, str(path))  # which raises again, and names the file


@lru_cache(16)
def _plane_of_cards(shape: tuple[int, int], cards: str, path: str = "") -> Plane:
    """Parsing a WCS takes half as long as a small map's solve, and many maps may share one."""
    header = fits.Header.fromstring(cards)
    pad = header.get("PAD", 0)
    if _is_ours(shape, header):
        return Plane(shape, header["PIXEL"], (header["CRVAL1"], header["CRVAL2"]), pad)
    if (wcs := celestial(path, header)) is None:
        pixel, side = header.get("PIXEL") if "MMFORMAT" in header else None, header.get("ANGLE")
        if pixel is None and isinstance(side, int | float) and side > 0:
            pixel = 60 * side / shape[1]  # LensTools and others give the side, in degrees
        return Plane(shape, pixel, pad=pad)
    x, y = (
        np.array([0.5, 0, 0, 1, 1]) * (shape[1] - 1),
        np.array([0.5, 0, 1, 0, 1]) * (shape[0] - 1),
    )
    along, up = pixel_steps(wcs, x, y)
    width, height = 60 * abs(along[0]), 60 * abs(up[0])
    errors = np.abs(
        [
            np.abs(along) / abs(along[0]) - 1,
            np.abs(up) / abs(up[0]) - 1,
            np.cos(np.angle(up / along)),
        ]
    )
    code = str(wcs.wcs.ctype[0])[5:8]
    name = {"CAR": "plate carrée (CAR)"}.get(code, code)
    if not (abs(width / height - 1) <= 0.01 and errors[2, 0] < 0.01):
        skew = " and skewed" if errors[2, 0] >= 0.01 else ""
        raise MassmapError(
            f"{path} is in the projection {name}, and its pixels are not equal squares on the sky "
            f"({width:.3g}′ × {height:.3g}′{skew} in the middle). Rebin it on a tangent plane or "
            "HEALPix."
        )
    if not errors.max() <= 2 * _MOST_DISTORTION:
        raise MassmapError(
            f"{path} is {max(shape) * width / 60:.3g}° wide, too wide for a flat map: in the "
            f"projection {name}, its pixels change by over {2 * _MOST_DISTORTION:.0%} toward the "
            "corners. Cut out a field of up to 22°, or rebin it on HEALPix."
        )
    ra, dec = to_icrs(wcs, x[:1], y[:1])
    text = wcs.to_header(relax=True).tostring()
    return Plane(shape, float(f"{width:.9g}"), (float(ra[0]), float(dec[0])), pad, text)
