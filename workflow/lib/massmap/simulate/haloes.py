"""The haloes of a light cone: how many there are of each kind, and what each looks like."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from typing import Self

import numpy as np

from massmap.cosmology.distances import (
    CRITICAL_DENSITY,
    LENSING_CONSTANT,
    universe,
    usual_concentration,
)
from massmap.cosmology.haloes import enclosed, nfw_transform
from massmap.cosmology.theory import LENS_REDSHIFTS
from massmap.simulate.matter import Matter
from massmap.support.arrays import Array, ratio

_MASS_STEP = 0.1
"""The width of a cell of mass, in decades."""
_MASSES = 10 ** np.arange(12 + _MASS_STEP / 2, 15.6, _MASS_STEP)
"""The cells' M200c in M☉/h. Lighter haloes are too many to stand out, and heavier ones too rare."""
_SLICES_A_SHELL = 3
"""A shell's haloes lie at this many redshifts, so that the nearest of them look the largest."""
_HALOES_PER_PIXEL = 0.05
"""Only the strongest lenses are drawn, up to this number. The rest blend into the shell's field."""
_NARROWEST, _WIDTH_STEP = 0.7, 1.8
"""A profile is a point plus Gaussians, whose σ begin at 0.7 pixels and grow by a factor of 1.8.
The pixels sample such a Gaussian without aliasing, so its power is known exactly."""
_WIDEST_SHARE = 0.6
"""A halo takes Gaussians whose σ is up to this share of its radius, and one more."""
_LEAST_AMPLITUDE = 1e-3
"""A profile is fitted to equal relative accuracy wherever its transform is above this."""
_RIDGE = 1e-6
"""Keeps the fit of a profile regular where two of its Gaussians are nearly alike."""


@dataclass(frozen=True, eq=False)
class Population:
    """Cells of mass and redshift, each of which holds haloes that are alike.

    Parameters
    ----------
    number
        Each cell's place among all the cells, which is the same in every cosmology.
    shell, plane
        The shell that it lies in, and the nearest lens plane.
    mass, redshift, bias
        Its haloes' M200c in M☉/h, their redshift and their linear bias.
    rate
        Their mean number in a pixel.
    strength
        The sum of one halo's κ over the pixels.
    scale_radius, edge
        The scale radius of the NFW profile in pixels, and where that is cut in scale radii.
    """

    number: Array
    shell: Array
    plane: Array
    mass: Array
    redshift: Array
    bias: Array
    rate: Array
    strength: Array
    scale_radius: Array
    edge: Array

    def select(self, cells: Array) -> Self:
        """Keep some of the cells."""
        return replace(self, **{f.name: getattr(self, f.name)[cells] for f in fields(self)})

    def transform(self, k: Array) -> Array:
        """Each cell's NFW profile at these wavenumbers, in radians a pixel. It is 1 at k = 0."""
        return nfw_transform(k * self.scale_radius[:, None], self.edge[:, None])


def _edge(concentration: Array, matter_share: Array) -> Array:
    """In scale radii, the radius within which a halo has 200 times the mean density of matter.

    That is near the splashback radius, and it is where the halo model usually cuts a halo.
    """
    radius = np.geomspace(0.5, 100, 200)
    mean_density = enclosed(radius) / radius**3
    wanted = matter_share * enclosed(concentration) / concentration**3
    return np.exp(np.interp(-np.log(wanted), -np.log(mean_density), np.log(radius)))


def population(
    matter: Matter, shells: Sequence[Array], response: Array, pixel_area: float
) -> Population:
    """List the haloes that are the strongest lenses, with the concentrations of Duffy et al. 2008.

    `shells` has the planes of each shell, and `response` is how strongly each plane counts. The
    pixel's area is in steradians.
    """
    volume = matter.distance**2 * matter.thickness * pixel_area
    slices, abundances = [], []
    for shell, planes in enumerate(shells):
        for order, part in enumerate(np.array_split(planes, _SLICES_A_SHELL)):
            if part.size:
                columns = LENS_REDSHIFTS[part], matter.distance[part], response[part]
                means = [np.average(each, weights=volume[part]) for each in columns]
                slices.append([shell * _SLICES_A_SHELL + order, *means, volume[part].sum()])
                abundances.append(matter.haloes(_MASSES, means[0]))
    # Each of these has a row for each slice, and the masses give the columns.
    place, z, distance, weight, slice_volume = np.transpose(slices)[..., None]
    density, bias = np.swapaxes(abundances, 0, 1)

    expansion = universe(matter.cosmology).efunc(z)
    r200 = np.cbrt(_MASSES / (200 * 4 * np.pi / 3 * CRITICAL_DENSITY * expansion**2))
    concentration = usual_concentration(_MASSES, z)
    edge = _edge(concentration, matter.cosmology.matter_density * (1 + z) ** 3 / expansion**2)
    whole_mass, angular_distance = (
        _MASSES * enclosed(edge) / enclosed(concentration),
        distance / (1 + z),
    )
    cells = np.broadcast_arrays(
        (place * _MASSES.size + np.arange(_MASSES.size)).astype(int),
        place.astype(int) // _SLICES_A_SHELL,
        np.searchsorted(LENS_REDSHIFTS, z).clip(max=LENS_REDSHIFTS.size - 1),
        _MASSES,
        z,
        bias,
        density * _MASS_STEP * slice_volume,
        whole_mass * weight / (LENSING_CONSTANT * angular_distance * pixel_area),
        r200 / concentration / angular_distance / math.sqrt(pixel_area),
        edge,
    )
    return _strongest(Population(*(column.ravel() for column in cells)))


def _strongest(haloes: Population) -> Population:
    """Keep `_HALOES_PER_PIXEL`. The last cell is kept in part, so no cosmology makes a jump."""
    haloes = haloes.select(np.argsort(-haloes.strength))
    room = _HALOES_PER_PIXEL - (np.cumsum(haloes.rate) - haloes.rate)
    haloes = replace(haloes, rate=np.minimum(haloes.rate, room))
    return haloes.select((haloes.rate > 0) & (haloes.strength > 0))


@dataclass(frozen=True, eq=False)
class Profiles:
    """Each cell's profile as the pixels hold it: a point, plus Gaussians.

    Parameters
    ----------
    widths
        The Gaussians' σ in pixels. The first is zero, and stands for the point.
    shares
        For each cell, the share of a halo's strength that each of those holds.
    """

    widths: Array
    shares: Array

    @classmethod
    def fitted(cls, k: Array, transform: Array, radius: Array, widest: float) -> Self:
        """Fit each cell's `transform`, which is given at the wavenumbers `k`.

        The haloes' `radius` and the `widest` σ that the map has room for are in pixels.
        """
        count = 1 + max(math.floor(math.log(widest / _NARROWEST, _WIDTH_STEP)), 0)
        widths = np.r_[0, _NARROWEST * _WIDTH_STEP ** np.arange(count)]
        is_used = widths <= _WIDTH_STEP * _WIDEST_SHARE * radius[:, None]
        weights = 1 / np.maximum(transform, _LEAST_AMPLITUDE)
        design = np.exp(-(np.outer(widths, k) ** 2) / 2) * is_used[..., None] * weights[:, None]
        normal = design @ design.swapaxes(1, 2) + _RIDGE * np.eye(widths.size)
        return cls(
            widths, np.linalg.solve(normal, design @ (transform * weights)[..., None])[..., 0]
        )

    def transform(self, k: Array) -> Array:
        """The Fourier transform of each profile."""
        return self.shares @ np.exp(-(np.outer(self.widths, k) ** 2) / 2)

    def heights(self) -> Array:
        """The same shares, as each Gaussian's value in the pixel at its centre."""
        return self.shares * np.r_[1, ratio(1, 2 * np.pi * self.widths[1:] ** 2)]
