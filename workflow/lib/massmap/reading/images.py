"""Binned shear from elsewhere: images, a cube's planes or HEALPix columns, in one file or three."""

import re
from dataclasses import replace

import numpy as np

from massmap.errors import MassmapError, check_positive, warn
from massmap.geometry.base import Geometry
from massmap.geometry.footprint import PADDING
from massmap.geometry.plane import Plane
from massmap.io.layers import Layers, read_layers
from massmap.maps import ShearMap
from massmap.steps.request import Request
from massmap.support.arrays import Array, ratio
from massmap.support.conventions import CONVENTIONS

MASKED_VARIANCE = 1e6
"""A variance this large is a file's way of saying that there are no data."""
_NAMES = {
    "gamma1": r"(G|E|GAMMA|SHEAR)_?1|Q|Q_(POLARI[SZ]ATION|STOKES)",
    "gamma2": r"(G|E|GAMMA|SHEAR)_?2|U|U_(POLARI[SZ]ATION|STOKES)",
    "variance": r"VAR|VARIANCE|NOISE_?VAR(IANCE)?",
    "counts": r"COUNTS?|N_?GALS?|N",
}
_UNNAMED = r"(PRIMARY|PLANE|HDU|COLUMN|T)_?\d*|TEMPERATURE"


def _named(layers: Layers, role: str) -> list[str]:
    return [name for name in layers.maps if re.fullmatch(_NAMES[role], name)]


def _layer(path: str, layers: Layers, role: str, shares_a_file: bool) -> str:
    """The name of a role's map: by its own name, or else by the order γ₁, γ₂, noise."""
    names, place = list(layers.maps), min(list(_NAMES).index(role), 2) * shares_a_file
    if len(found := _named(layers, role)) == 1:
        return found[0]
    unnamed = all(re.fullmatch(_UNNAMED, name) for name in names) and len(names) <= 3
    if not found and place < len(names) and (len(names) == 1 or (unnamed and shares_a_file)):
        return names[place]
    cure = "--variance or --counts" if role in ("variance", "counts") else "--gamma2"
    raise MassmapError(
        f"{path} has no one map that is clearly {role} (found: {', '.join(names[:12])}). Name the "
        f"maps GAMMA1, GAMMA2 and VARIANCE or COUNTS, or give a file of its own with {cure}."
    )


def _check_same(path: str, geometry: Geometry, first: str, expected: Geometry) -> None:
    """Refuse maps on different pixels. One with no place on the sky takes the other's."""
    same = geometry.map_shape == expected.map_shape
    if (
        same
        and isinstance(geometry, Plane)
        and isinstance(expected, Plane)
        and geometry.centre
        and expected.centre
    ):
        ny, nx = expected.shape
        corners = np.array([0, nx - 1, (ny - 1) * nx, ny * nx - 1])
        (ra, dec), (ra0, dec0) = geometry.sky(corners), expected.sky(corners)
        apart = np.hypot(((ra - ra0 + 180) % 360 - 180) * np.cos(np.radians(dec)), dec - dec0)
        same = 60 * apart.max() < 0.05 * expected.pixel_size
    if not same:
        raise MassmapError(
            f"{path} is a {geometry}, but {first} is a {expected}: their size or WCS differs. "
            "Give maps on the same pixels."
        )


class ShearImages:
    """The maps, read once. `shear` signs them by a convention; `usual` is the likeliest."""

    def __init__(self, request: Request) -> None:
        if request.variance and request.counts:
            raise MassmapError("Binned shear needs its noise: give one of --variance and --counts.")
        first = request.input[0]
        own = read_layers(first)
        by_counts = request.counts or (
            not request.variance and _named(own, "counts") and not _named(own, "variance")
        )
        paths = {"gamma1": first, "gamma2": request.gamma2 or first}
        paths["counts" if by_counts else "variance"] = request.counts or request.variance or first
        maps, self.chosen, planes = [], {}, []
        for role, path in paths.items():
            shared = path == first and (role != "gamma1" or len(own.maps) > 1)
            layers = own if path == first else read_layers(path)
            self.chosen[role] = name = _layer(path, layers, role, shared)
            maps.append(np.asarray(layers.maps[name], float))
            planes.append((f"{name} of {path}", layers.geometry_of(name)))
        placed = next((p for p in planes if getattr(p[1], "centre", None)), planes[0])
        for plane in planes:
            _check_same(*plane, *placed)
        if np.array_equal(maps[0], maps[1], equal_nan=True):
            raise MassmapError(f"γ₂ is the same map as γ₁, {planes[0][0]}. Check --gamma2.")
        self._first, self._second, noise = maps
        self.geometry = self._geometry(request, placed[1])
        self._on_sky = request.axes == "sky" and isinstance(self.geometry, Plane)
        self._as_stored = "east" if isinstance(self.geometry, Plane) else "healpix"
        self.usual = "west" if self._on_sky else self._as_stored
        if (stokes := str(own.header.get("POLCCONV", "COSMO")).strip().upper()) not in (
            "IAU",
            "COSMO",
        ):
            raise MassmapError(f"{first} has POLCCONV = {stokes}. It must be IAU or COSMO.")
        self.stated = "iau" if stokes == "IAU" else None
        self._on_sky |= (
            bool(self.stated) and bool(getattr(self.geometry, "centre", None)) and not request.axes
        )
        self.counts: Array | None = None
        self.shape_noise: float | None = None
        self._variance = self._noise(request, noise, bool(by_counts), planes[2][0])

    @staticmethod
    def _geometry(request: Request, geometry: Geometry) -> Geometry:
        if request.pixel is not None or request.centre is not None:
            if not isinstance(geometry, Plane) or geometry.centre is not None:
                raise MassmapError(
                    f"{request.input[0]} gives its own place on the sky. Leave out --pixel and "
                    "--centre."
                )
            pixel = request.pixel or geometry.pixel_arcmin
            geometry = replace(geometry, pixel_arcmin=pixel, centre=request.centre)
        if request.axes == "sky" and isinstance(geometry, Plane) and geometry.centre is None:
            raise MassmapError("--axes sky needs to know where north is. Give images with a WCS.")
        return geometry.padded(PADDING)

    def _noise(self, request: Request, noise: Array, by_counts: bool, name: str) -> Array:
        if np.any(noise < 0):
            raise MassmapError(f"{name} has negative values. Use 0 or NaN where there are no data.")
        power = (self._first**2 + self._second**2) / 2
        if by_counts:
            self.counts = np.nan_to_num(noise) * ~np.isnan(power)
            observed = self.counts > 0
            measured = np.sqrt(ratio(np.nansum(power * self.counts), np.array(observed.sum())))
            self.shape_noise = request.shape_noise or float(measured)
            check_positive("The shape noise", self.shape_noise)
            variance = ratio(self.shape_noise**2, self.counts)
        else:
            observed = (noise < MASKED_VARIANCE) & ((noise > 0) | (power > 0)) & ~np.isnan(power)
            variance = noise / (2 if request.complex_variance else 1)
        level = np.mean(ratio(power[observed], variance[observed])) if observed.any() else 1
        if level < 0.7:
            warn(
                f"The shear's scatter is only {level:.2g} of its stated variance, so the map "
                "will be too smooth. If the variance is that of the complex shear, give "
                "--complex-variance."
            )
        return np.where(observed, variance, np.inf)

    def shear(self, convention: str) -> ShearMap:
        first, second = np.multiply(CONVENTIONS[convention], CONVENTIONS[self._as_stored])
        gamma = first * self._first + 1j * second * self._second
        if self._on_sky:
            turn, mirrored = self.geometry.axes(np.arange(gamma.size), own_north=True)
            gamma = (gamma.conj() if mirrored else gamma) * turn.reshape(gamma.shape)
        return ShearMap(gamma, self._variance, self.geometry, counts=self.counts)
