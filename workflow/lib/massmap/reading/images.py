"""Binned shear from elsewhere: images, a cube's planes or HEALPix columns, in one file or three."""

import re
from dataclasses import replace

import numpy as np

from massmap.core.errors import MassmapError, check_positive, warn
from massmap.core.maps import ShearMap
from massmap.core.messages import Message
from massmap.geometry.base import Geometry
from massmap.geometry.grids import PADDING
from massmap.geometry.plane import Plane
from massmap.io.healpix_files import RELATIVE_WEIGHTS
from massmap.io.layers import Layers, read_layers
from massmap.reading.blinding import blinding_factor
from massmap.reading.options import GridOptions, ReadingOptions
from massmap.support.arrays import Array, ratio
from massmap.support.conventions import CONVENTIONS

MASKED_VARIANCE = 1e6
"""A variance this large is a file's way of saying that there are no data."""
_LOWEST_SCATTER = 0.7
"""The least share of the stated variance that the scatter may have. It lies between the right value
and the half that a complex variance gives."""
_FEWEST_SIGNED = 30
"""Chance gives so many pixels of shear one sign once in a billion maps."""
_NAMES = {
    "gamma1": r"(G|E|GAMMA|SHEAR)_?1|Q|Q_(POLARI[SZ]ATION|STOKES)",
    "gamma2": r"(G|E|GAMMA|SHEAR)_?2|U|U_(POLARI[SZ]ATION|STOKES)",
    "variance": r"VAR|VARIANCE|NOISE_?VAR(IANCE)?",
    "counts": rf"COUNTS?|N_?GALS?|N|{RELATIVE_WEIGHTS}",
}
_UNNAMED = r"(PRIMARY|PLANE|HDU|COLUMN|T)_?\d*|TEMPERATURE"


def _named(layers: Layers, role: str) -> list[str]:
    return [name for name in layers.maps if re.fullmatch(_NAMES[role], name)]


def _layer(path: str, layers: Layers, role: str, shares_a_file: bool) -> str:
    """The name of a role's map: by its own name, or else by the order γ₁, γ₂, noise."""
    names = list(layers.maps)
    place = {"gamma1": 0, "gamma2": 1}.get(role, 2) if shares_a_file else 0
    if len(found := _named(layers, role)) == 1:
        return found[0]
    unnamed = all(re.fullmatch(_UNNAMED, name) for name in names) and len(names) <= 3
    if not found and place < len(names) and (len(names) == 1 or (unnamed and shares_a_file)):
        return names[place]
    cure = (
        Message("{--variance} or {--counts}")
        if role in ("variance", "counts")
        else Message("{--gamma2}")
    )
    raise MassmapError(
        Message(
            "{path} has no one map that is clearly {role} (found: {names}). Name the maps GAMMA1, "
            "GAMMA2 and VARIANCE or COUNTS, or give a file of its own with {cure}.",
            path=path,
            role=role,
            names=", ".join(names[:12]),
            cure=cure,
        )
    )


def _of_one_bin(options: ReadingOptions, layers: Layers) -> Layers:
    """Pick the maps of the bin that is named, from a file that holds those of several redshift
    bins.
    """
    bins = list(dict.fromkeys(name.partition(":")[0] for name in layers.maps if ":" in name))
    if not bins:
        return layers
    named = [name for name in bins if name in map(str.upper, options.map_columns)]
    if len(named) != 1:
        raise MassmapError(
            Message(
                "{path} holds the redshift bins {names}. Choose one with {--map-columns}.",
                path=options.input[0],
                names=", ".join(bins),
            )
        )
    start = f"{named[0]}:"
    maps = {n.removeprefix(start): each for n, each in layers.maps.items() if n.startswith(start)}
    return replace(layers, maps=maps, geometry_of=lambda name: layers.geometry_of(start + name))


def _check_has_both_signs(values: Array, name: str) -> None:
    """A variance or a count that is taken for a component of the shear is never negative."""
    if np.count_nonzero(values > 0) >= _FEWEST_SIGNED and not np.any(values < 0):
        raise MassmapError(
            Message(
                "{name} is never negative, so it is no shear. Name the maps GAMMA1, GAMMA2 and "
                "VARIANCE or COUNTS, or give each a file of its own with {--gamma2} and "
                "{--variance}.",
                name=name,
            )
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
    """The maps of binned shear, read once.

    Attributes
    ----------
    chosen
        The name of the map that plays each role.
    stated
        The convention that the header states, if any.
    of_format
        The convention that the format prescribes. Shear that is given against north has none.
    """

    def __init__(self, options: ReadingOptions, grid: GridOptions) -> None:
        if options.variance and options.counts:
            raise MassmapError(
                Message("Binned shear needs its noise: give one of {--variance} and {--counts}.")
            )
        self._options, self._grid = options, grid
        self.chosen: dict[str, str] = {}
        layers = _of_one_bin(options, read_layers(options.input[0]))
        maps, places = self._read_maps(layers)
        factor = blinding_factor(options.blind)
        self._first, self._second, noise = factor * maps[0], factor * maps[1], maps[2]
        if np.array_equal(self._first, self._second, equal_nan=True):
            raise MassmapError(
                Message(
                    "γ₂ is the same map as γ₁, {places}. Check {--gamma2}.", places=places[0][0]
                )
            )
        for values, (name, _) in zip(maps[:2], places, strict=False):
            _check_has_both_signs(values, name)
        self.geometry = self._common_geometry(places)

        flat = isinstance(self.geometry, Plane)
        self._as_stored = self.geometry.convention
        self._on_sky = flat and options.axes == "sky"
        self.of_format = None if self._on_sky else self._as_stored
        self.stated = self._stated_convention(layers)
        if self.stated and not options.axes and getattr(self.geometry, "centre", None):
            self._on_sky = True  # Stokes parameters are against north

        self.counts: Array | None = None
        self.shape_noise: float | None = None
        self._variance = self._variance_from(noise, places[2][0])

    def _read_maps(self, own: Layers) -> tuple[list[Array], list[tuple[str, Geometry]]]:
        """γ₁, γ₂ and the noise's map, and the name and geometry of each."""
        options, first = self._options, self._options.input[0]
        holds_counts = _named(own, "counts") and not _named(own, "variance")
        by_counts = options.counts or (holds_counts and not options.variance)
        paths = {
            "gamma1": first,
            "gamma2": options.gamma2 or first,
            "counts" if by_counts else "variance": options.counts or options.variance or first,
        }
        maps, places, orders = [], [], []
        for role, path in paths.items():
            shares_a_file = path == first and (role != "gamma1" or len(own.maps) > 1)
            layers = own if path == first else read_layers(path)
            name = self.chosen[role] = _layer(path, layers, role, shares_a_file)
            maps.append(np.asarray(layers.maps[name], float))
            places.append((f"{name} of {path}", layers.geometry_of(name)))
            orders.append(layers.guessed_orders.get(name))
        if "NEST" in orders:  # the noisier maps show no order, and have that of the others
            from healpy import reorder

            self.chosen["order"] = "NESTED, as the values show"
            maps = [
                reorder(m, n2r=True) if o == "RING" else m
                for m, o in zip(maps, orders, strict=True)
            ]
        return maps, places

    def _common_geometry(self, places: list[tuple[str, Geometry]]) -> Geometry:
        on_the_sky = (place for place in places if getattr(place[1], "centre", None))
        name, geometry = next(on_the_sky, places[0])
        for place in places:
            _check_same(*place, name, geometry)
        grid = self._grid
        if grid.pixel is not None or grid.centre is not None:
            if not isinstance(geometry, Plane) or geometry.centre is not None:
                raise MassmapError(
                    Message(
                        "{path} gives its own place on the sky. Leave out {--pixel} and "
                        "{--centre}.",
                        path=self._options.input[0],
                    )
                )
            pixel = grid.pixel or geometry.pixel_arcmin
            geometry = replace(geometry, pixel_arcmin=pixel, centre=grid.centre)
        if self._options.axes == "sky" and isinstance(geometry, Plane) and geometry.centre is None:
            raise MassmapError(
                Message("{--axes sky} needs to know where north is. Give images with a WCS.")
            )
        return geometry.padded(PADDING)

    def _stated_convention(self, layers: Layers) -> str | None:
        stokes = str(layers.header.get("POLCCONV", "COSMO")).strip().upper()
        if stokes not in ("IAU", "COSMO"):
            raise MassmapError(
                f"{self._options.input[0]} has POLCCONV = {stokes}. It must be IAU or COSMO."
            )
        if stokes == "IAU":
            return "iau"
        is_stated = "POLCCONV" in layers.header and not isinstance(self.geometry, Plane)
        return "healpix" if is_stated else None

    def _variance_from(self, noise: Array, name: str) -> Array:
        if np.any(noise < 0):
            raise MassmapError(f"{name} has negative values. Use 0 or NaN where there are no data.")
        power = (self._first**2 + self._second**2) / 2
        if "counts" in self.chosen:
            self.counts = np.where(np.isnan(power), 0, np.nan_to_num(noise))
            observed = self.counts > 0
            measured = np.sqrt(ratio(np.nansum(power * self.counts), np.array(observed.sum())))
            self.shape_noise = self._grid.shape_noise or float(measured)
            check_positive("The shape noise", self.shape_noise)
            variance = ratio(self.shape_noise**2, self.counts)
        else:
            observed = (noise < MASKED_VARIANCE) & ((noise > 0) | (power > 0)) & ~np.isnan(power)
            variance = noise / 2 if self._options.complex_variance else noise
            variance = variance * blinding_factor(self._options.blind) ** 2
        level = np.mean(ratio(power[observed], variance[observed])) if observed.any() else 1
        if level < _LOWEST_SCATTER:
            warn(
                Message(
                    "The shear's scatter is only {level:.2g} of its stated variance, so the map "
                    "will be too smooth. If the variance is that of the complex shear, give "
                    "{--complex-variance}.",
                    level=level,
                ),
                about="noise",
            )
        return np.where(observed, variance, np.inf)

    def scale_noise(self, share: float) -> None:
        """Take only this share of the variance that the counts gave as noise."""
        assert self.shape_noise is not None
        self.shape_noise *= share**0.5
        self._variance = self._variance * share

    def shear(self, convention: str) -> ShearMap:
        """The shear, taking the maps to be in this convention."""
        first, second = np.multiply(CONVENTIONS[convention], CONVENTIONS[self._as_stored])
        gamma = first * self._first + 1j * second * self._second
        if self._on_sky:
            turn, mirrored = self.geometry.axes(np.arange(gamma.size), own_north=True)
            gamma = (gamma.conj() if mirrored else gamma) * turn.reshape(gamma.shape)
        if self.chosen.get("counts") == RELATIVE_WEIGHTS:
            return ShearMap(gamma, self._variance, self.geometry, weights=self.counts)
        return ShearMap(gamma, self._variance, self.geometry, counts=self.counts)
