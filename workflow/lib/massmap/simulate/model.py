"""The one model of the sky: independent shells of matter, each a field with haloes in it.

1. The line of sight is cut into shells, and each has the Limber spectrum of its slice of halofit.
2. A shell's haloes follow CCL's mass function. They fall where its field is high, by their bias.
3. The field is lognormal, and has the power that the haloes leave.
4. Each redshift bin's κ is a weighted sum of the same shells.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import j1

from massmap.core.errors import MassmapError
from massmap.cosmology.theory import MULTIPOLES
from massmap.geometry.base import Geometry
from massmap.geometry.plane import Plane
from massmap.simulate import balance
from massmap.simulate.balance import MOST_CROWDING, WAVENUMBERS, Tracing
from massmap.simulate.gaussian import gaussian_fields, tabulated_rings, variance_on
from massmap.simulate.haloes import Population, Profiles, population
from massmap.simulate.matter import Matter
from massmap.simulate.painting import add_to_each, paint, placed
from massmap.simulate.slicing import SHELL_EDGES, sliced
from massmap.support.arrays import Array, ratio

_MOST_SHOT_NOISE = 0.9
"""The haloes' own power is at most this share of a shell's. NFW haloes can have more power than
halofit on the smallest scales, and their profiles are then softened."""
_LEAST_FIELD = 0.1
"""The field keeps at least this share of a shell. Only an extreme σ8 would leave it less."""
_FITTED = slice(0, int(np.searchsorted(WAVENUMBERS, np.pi * math.sqrt(2))), 4)
"""The wavenumbers at which the haloes' profiles are fitted, up to the corner of a plane's modes."""
_WIDEST_ON_MAP = 0.15
"""The widest Gaussian in a halo's profile, as a share of the map's side."""
_LARGEST_SEED = 2**32


class Shell(NamedTuple):
    """A shell's `kappa` for the reference sources, and each of its haloes' `cell` and `pixel`."""

    kappa: Array
    cell: Array
    pixel: Array


def _on_wavenumbers(geometry: Geometry, values: Array) -> Array:
    """Interpolate rows of positive values from `MULTIPOLES` to `WAVENUMBERS`."""
    ell = np.log(WAVENUMBERS / math.sqrt(geometry.pixel_area))
    logarithms = np.log(np.maximum(values, np.finfo(float).tiny))
    return np.exp([np.interp(ell, np.log(MULTIPOLES), row) for row in logarithms])


def _held(geometry: Geometry) -> Array:
    """At each wavenumber, the share of the modes that a map holds."""
    if isinstance(geometry, Plane):  # the part of a ring that lies within the square of modes
        beyond = np.arccos(np.minimum(np.pi / WAVENUMBERS, 1))
        return np.maximum(1 - 4 * beyond / np.pi, 0)
    return 1.0 * (geometry.last_ring * geometry.radians_per_ring >= WAVENUMBERS)


def _mean_density_variance(geometry: Geometry, power: Array) -> Array:
    """The variance of each field's mean over a flat map, taken as a disc of the same area.

    A periodic map has no modes longer than itself, so this stands for them (Takada & Hu 2013). The
    sphere has every mode.
    """
    if not isinstance(geometry, Plane):
        return np.zeros(len(power))
    x = WAVENUMBERS * math.sqrt(math.prod(geometry.shape) / np.pi)
    return balance.variance_of(power * (2 * j1(x) / x) ** 2)


@dataclass(frozen=True)
class Physics:
    """What a sky holds.

    Parameters
    ----------
    skies
        "haloes"; "lognormal", for shells with no haloes; or "gaussian".
    log_mc
        The baryons' log₁₀ M_c in M☉/h (Schneider & Teyssier 2015). None means no baryons.
    shift
        The depth in κ of the fields' emptiest line of sight. By default it is the matter's own.
    """

    skies: str = "haloes"
    log_mc: float | None = None
    shift: float | None = None


class Shells:
    """The shells in front of some sources, ready to be drawn any number of times.

    Parameters
    ----------
    geometry
        A sphere, or an unpadded plane with a pixel size.
    matter
        The lens planes.
    responses
        For each redshift bin, how strongly each plane shears it.
    physics
        What the sky holds.
    edges
        The redshifts between the shells.

    Attributes
    ----------
    gains
        The weight of each shell in each bin's κ, as [shell, bin].
    full
        The κ that each shell's mean density gives the reference sources.
    haloes
        The cells of haloes.
    """

    def __init__(
        self,
        geometry: Geometry,
        matter: Matter,
        responses: Array,
        physics: Physics,
        edges: Sequence[float] = SHELL_EDGES,
    ) -> None:
        if geometry.grid != geometry.map_shape:
            raise MassmapError("Simulate on a geometry without padding.")
        self.geometry, self._physics = geometry, physics
        boost = matter.baryon_boost(physics.log_mc)
        slicing = sliced(geometry, matter.power, responses, edges)
        shells, reference, self.gains = slicing.planes, slicing.reference, slicing.gains
        self.full = np.array([reference[planes] @ matter.full[planes] for planes in shells])
        cl = [reference[planes] ** 2 @ (matter.power * boost)[planes] for planes in shells]
        goal = _on_wavenumbers(geometry, np.array(cl)) / geometry.pixel_area

        self.haloes: Population | None = None
        tracing = Tracing(np.zeros(0, int), np.zeros(0), np.zeros((0, WAVENUMBERS.size)))
        if physics.skies == "haloes":
            self.haloes = population(matter, shells, reference, geometry.pixel_area)
            tracing, shot_noise = self._shape_haloes(self.haloes, goal, boost)
            goal = np.maximum(goal - shot_noise, (1 - _MOST_SHOT_NOISE) / 2 * goal)
        # On large scales the haloes follow g by their bias, and all the matter follows it by 1.
        of_haloes = np.bincount(tracing.shell, tracing.amplitude[:, 0] * tracing.bias, len(shells))
        self._depth = np.maximum(self.full - of_haloes, _LEAST_FIELD * self.full)
        if physics.shift:
            self._depth *= physics.shift / self._depth.sum()
        if physics.skies == "gaussian":
            power = goal / self._depth[:, None] ** 2
        else:
            power = balance.gaussian_power(
                goal, self._depth, tracing, _held(geometry), isinstance(geometry, Plane)
            )

        k = tabulated_rings(geometry) * geometry.radians_per_ring
        log_k = np.log(np.maximum(k, WAVENUMBERS[0]))
        self._powers = [np.interp(log_k, np.log(WAVENUMBERS), row) * (k > 0) for row in power]
        self._mean_variance = _mean_density_variance(geometry, power)
        self._variance = self._mean_variance + [variance_on(geometry, p) for p in self._powers]

    def _shape_haloes(self, haloes: Population, goal: Array, boost: Array) -> tuple[Tracing, Array]:
        """Set the haloes' profiles. Returns how they trace the fields, and their shot noise."""
        members = haloes.shell == np.arange(len(goal))[:, None]
        weights, k = members * haloes.rate * haloes.strength**2, WAVENUMBERS[_FITTED]
        # Baryons filter a halo as they do the field, so that its power changes by the same factor.
        of_planes = _on_wavenumbers(self.geometry, boost)[:, _FITTED]
        transform = haloes.transform(k) * np.sqrt(of_planes[haloes.plane])
        allowed = ratio(_MOST_SHOT_NOISE * goal[:, _FITTED], weights @ transform**2)
        # On the largest scales the power falls below any shot noise, but no halo is as wide.
        softening = np.sqrt(np.where(k > k[np.argmax(goal[:, _FITTED], axis=1), None], allowed, 1))
        transform *= np.minimum(softening, 1)[haloes.shell]
        side = math.sqrt(math.prod(self.geometry.grid))
        radius = haloes.scale_radius * haloes.edge
        profiles = Profiles.fitted(k, transform, radius, _WIDEST_ON_MAP * side)
        self._widths, self._heights = profiles.widths, profiles.heights() * haloes.strength[:, None]
        painted = profiles.transform(WAVENUMBERS)
        amplitude = (haloes.rate * haloes.strength)[:, None] * painted
        return Tracing(haloes.shell, haloes.bias, amplitude), weights @ painted**2

    def _draw_haloes(self, number: int, field: Array, seeds: Array) -> tuple[Array, Array]:
        """Place one shell's haloes in its Gaussian field."""
        if self.haloes is None:
            return np.zeros(0, int), np.zeros(0, int)
        own = np.flatnonzero(self.haloes.shell == number)
        bias, counts = self.haloes.bias[own], self.haloes.rate[own] * field.size
        offset = balance.offset_for(bias * math.sqrt(self._variance[number]))
        own_seeds = seeds[self.haloes.number[own]]
        cell, pixel = placed(field, own_seeds, counts, bias, offset, MOST_CROWDING)
        return own[cell], pixel

    def draw(self, rng: np.random.Generator) -> Iterator[Shell]:
        """Yield the shells of one sky, the nearest first. Their means are not subtracted."""
        of_fields, of_means, of_haloes = (
            np.random.default_rng(s) for s in rng.integers(2**63, size=3)
        )
        seeds = of_haloes.integers(
            _LARGEST_SEED, size=self.haloes.number.max() + 1 if self.haloes else 0
        )
        for number, field in enumerate(gaussian_fields(self.geometry, self._powers, of_fields)):
            field += math.sqrt(self._mean_variance[number]) * of_means.standard_normal()
            cell, pixel = self._draw_haloes(number, field, seeds)
            if self._physics.skies != "gaussian":
                field -= self._variance[number] / 2
                np.exp(field, out=field)
            field *= self._depth[number]
            if cell.size:
                paint(self.geometry, field, cell, pixel, self._widths, self._heights)
            yield Shell(field, cell, pixel)

    def projected(self, rng: np.random.Generator) -> tuple[Array, Array, Array]:
        """Draw one sky. Returns each bin's κ less its mean, and each halo's cell and pixel."""
        maps = np.zeros((self.gains.shape[1], *self.geometry.grid), self.geometry.real)
        cells, pixels = [], []
        for gains, shell in zip(self.gains, self.draw(rng), strict=True):
            add_to_each(maps.reshape(len(maps), -1), gains.astype(maps.dtype), shell.kappa.ravel())
            cells.append(shell.cell)
            pixels.append(shell.pixel)
        for kappa in maps:
            kappa -= kappa.mean()
        return maps, np.concatenate(cells), np.concatenate(pixels)
