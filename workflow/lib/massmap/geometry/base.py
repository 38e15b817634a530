"""The operations that a method may ask of the plane or the sphere.

A *field* is an array of pixels. *Modes* hold the E and B parts of a convergence in the
geometry's harmonic basis, scaled so that `to_modes` is the adjoint of `e_map` and `b_map`
under the plain dot product, and white noise of variance σ² has power σ². A filter is a
product with a real array of the modes' shape.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Self

import numpy as np

from massmap.errors import MassmapError, check_choice, check_count
from massmap.support.arrays import ARCMIN, Array
from massmap.support.machine import elementwise

if TYPE_CHECKING:
    from massmap.geometry.misfit import Misfit

E, B = 0, 1


class Starlet(ABC):
    """The second-generation starlet: `scales` detail fields, then a coarse one."""

    scales: int
    norms: Array
    """The noise of each detail scale under unit white noise: the unit of the threshold λ."""
    finest_penalty: float
    """What detection adds to λ on the finest scale."""

    @abstractmethod
    def decompose(self, field: Array) -> Array:
        """The coefficients of a real field, stacked from fine to coarse."""

    @abstractmethod
    def compose(self, coefficients: Array) -> Array:
        """The inverse of `decompose`."""

    @abstractmethod
    def denoiser(self, levels: Array) -> Callable[[Array], Array]:
        """A function that drops a field's details below `levels`. It may overwrite the field."""

    @abstractmethod
    def projector(self, support: Array, part: int) -> Callable[[Array], Array]:
        """A function from modes to the field Φ(Ω·w) of their E or B part. It reuses its output."""


@dataclass(frozen=True, kw_only=True)
class Geometry(ABC):
    """A pixelisation with its transforms. `precision` is "single" or "double"."""

    threads: int = 1
    precision: str = "single"

    def __post_init__(self) -> None:
        check_count("threads", self.threads)
        check_choice("precision", self.precision, ["single", "double"])

    @property
    def real(self) -> np.dtype:
        return np.dtype("f4" if self.precision == "single" else "f8")

    @property
    def complex(self) -> np.dtype:
        return np.dtype("c8" if self.precision == "single" else "c16")

    # Sizes

    @property
    @abstractmethod
    def map_shape(self) -> tuple[int, ...]:
        """The shape of the user's maps."""

    @property
    def grid(self) -> tuple[int, ...]:
        """The shape of the fields that the transforms take: the map and any padding."""
        return self.map_shape

    @property
    @abstractmethod
    def pixel_size(self) -> float:
        """The square root of a pixel's area, in arcmin."""

    @property
    def pixel_area(self) -> float:
        """In steradians."""
        return (self.pixel_size * ARCMIN) ** 2

    def embed(self, field: Array) -> Array:
        """Put a map on the grid, with zeros in the padding."""
        return field

    def crop(self, field: Array) -> Array:
        """Take the map from a field on the grid."""
        return field

    def padded(self, fraction: float) -> Self:
        """This geometry with room for mass up to `fraction` of a side beyond any edge it has."""
        return self

    def covering(self, mask: Array) -> Self:
        """A geometry whose shear operations may skip the pixels outside `mask`.

        There the shear that it returns means nothing, and the shear that it takes must be zero.
        """
        return self

    # Modes

    @property
    @abstractmethod
    def rings(self) -> Array:
        """The wavenumber of each mode: cycles along the map's longer side, or ℓ."""

    @property
    @abstractmethod
    def last_ring(self) -> int:
        """The highest ring that is sampled in every direction."""

    @property
    @abstractmethod
    def radians_per_ring(self) -> float:
        """The phase that ring 1 gains across a pixel."""

    @property
    def multipole_per_ring(self) -> float:
        return self.radians_per_ring / (self.pixel_size * ARCMIN)

    @property
    @abstractmethod
    def response(self) -> Array:
        """|A|² on each mode; zero on those that shear cannot see."""

    def new_modes(self) -> Array:
        return np.zeros(self.rings.shape, self.complex)

    def gaussian(self, sigma: float) -> Array:
        """The filter that smooths by a Gaussian of `sigma` pixels."""
        return np.exp(-0.5 * (float(sigma) * self.radians_per_ring * self.rings) ** 2)

    def white_modes(self, rng: np.random.Generator) -> Array:
        """The modes of a real white field of unit variance."""
        return self.to_modes(rng.standard_normal(self.grid, dtype=self.real))

    def multiply(self, a: Array, b: Array, out: Array | None = None) -> Array:
        """`a * b`, on all threads."""
        out = np.empty_like(a) if out is None else out
        elementwise(np.multiply, self.threads, a, b, out)
        return out

    @abstractmethod
    def filter_parts(self, modes: Array, e_gain: Array, b_gain: Array, out: Array) -> Array:
        """Filter the E and B parts each by its own gain. `out` may not be `modes`."""

    @abstractmethod
    def to_modes(self, e: Array, b: Array | None = None, out: Array | None = None) -> Array:
        """The modes of real E and B fields."""

    @abstractmethod
    def to_field(self, modes: Array, part: int, out: Array | None = None) -> Array:
        """The real field of the E or B part."""

    def e_map(self, modes: Array, out: Array | None = None) -> Array:
        return self.to_field(modes, E, out)

    def b_map(self, modes: Array, out: Array | None = None) -> Array:
        return self.to_field(modes, B, out)

    @abstractmethod
    def shear(self, modes: Array, out: Array | None = None) -> Array:
        """A: the complex shear field of a convergence."""

    def misfit(self, seen: Array) -> "Misfit":
        from massmap.geometry.misfit import Misfit  # compiled, so loaded only by a solver

        return Misfit(self, seen)

    @abstractmethod
    def shear_adjoint(self, gamma: Array, out: Array | None = None) -> Array:
        """A†: from a complex shear field to modes."""

    def shear_of(self, kappa: Array) -> Array:
        """The shear map of a real convergence map."""
        if np.shape(kappa) != self.map_shape:
            raise MassmapError(
                f"The convergence has shape {np.shape(kappa)} but the geometry has "
                f"{self.map_shape}. Give a map of the geometry's shape."
            )
        return self.crop(self.shear(self.to_modes(self.embed(np.asarray(kappa, self.real)))))

    @abstractmethod
    def ring_power(self, modes: Array, part: int = E) -> tuple[Array, Array]:
        """The mean power of the E or B part on each whole ring, and the modes in each ring."""

    @abstractmethod
    def remap_correlation(self, power: Array, function: Callable[[Array], Array]) -> Array:
        """The power of the field whose correlation function is `function` of this power's."""

    @abstractmethod
    def variance(self, power: Array) -> float:
        """The variance of a pixel in a field of this power."""

    # Other transforms

    @cached_property
    def starlet(self) -> Starlet:
        return self._starlet()

    @abstractmethod
    def _starlet(self) -> Starlet: ...

    @abstractmethod
    def smooth(self, field: Array, sigma: float, edge: str = "reflect") -> Array:
        """Smooth by a Gaussian of `sigma` pixels; beyond an edge, "reflect" or "constant" zeros."""

    @abstractmethod
    def inpainting_transform(self, field: Array) -> Array:
        """The coefficients that inpainting thresholds."""

    @abstractmethod
    def inpainting_inverse(self, coefficients: Array) -> Array: ...

    # The sky

    @abstractmethod
    def locate(self, ra: Array, dec: Array) -> tuple[Array, Array]:
        """Each position's flat pixel index (-1 outside), and the factor that turns an
        ellipticity in the `east` convention there into this geometry's γ."""

    def axes(self, index: Array, own_north: bool = False) -> tuple[Array, bool]:
        """At these pixels, `turn` and `mirrored`: γ is turn·e for an ellipticity e in the `east`
        convention, or turn·conj(e) if mirrored. `own_north` is that of an image's own frame."""
        return self.locate(*self.sky(index))[1], False

    @abstractmethod
    def sky(self, index: Array) -> tuple[Array, Array]:
        """The RA and Dec of flat pixel indices, in degrees."""

    @abstractmethod
    def interpolator(self, field: Array) -> Callable[[Array, Array], Array]:
        """A map as a smooth function of RA and Dec. It is NaN beyond any edge."""

    @abstractmethod
    def neighbours(self, index: Array) -> Array:
        """A row of the flat indices around each pixel, with -1 for any that it lacks."""

    def peaks_among(self, field: Array, mask: Array) -> Array:
        """The flat indices of the pixels in `mask` that stand above all their neighbours."""
        index, values, found = np.flatnonzero(mask), field.ravel(), []
        for part in np.array_split(index, 1 + index.size // 2**18):
            around = self.neighbours(part)
            found.append(
                part[values[part] > np.where(around < 0, -np.inf, values[around]).max(axis=1)]
            )
        return np.concatenate(found)

    def local_maxima(self, field: Array, among: Array | None = None) -> Array:
        """A mask of the pixels that stand above all their neighbours."""
        highest = np.zeros(field.shape, bool)
        highest.flat[self.peaks_among(field, ~highest if among is None else among)] = True
        return highest

    @abstractmethod
    def positions(self, mask: Array) -> Array:
        """Cartesian coordinates of the pixels in `mask`, a row each, in units of a pixel."""
