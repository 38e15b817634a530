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
from typing import TYPE_CHECKING, ClassVar, Self

import numpy as np

from massmap.core.errors import MassmapError, check_choice, check_count
from massmap.support.arrays import ARCMIN, Array
from massmap.support.machine import elementwise
from massmap.support.units import Angle, has_unit, in_unit

if TYPE_CHECKING:
    from massmap.geometry.misfit import Misfit

E, B = 0, 1


@dataclass(frozen=True)
class Details:
    """Some starlet `scales` of any map on a `geometry`, at the `pixels` that are measured."""

    geometry: "Geometry"
    scales: range
    pixels: Array

    def of_map(self, kappa: Array) -> Array:
        """A map's coefficients, with a row for each scale."""
        planes = self.geometry.starlet.decompose(kappa)[self.scales.start : self.scales.stop]
        return planes.reshape(len(planes), -1).take(self.pixels, axis=1)

    def of_modes(self, modes: Array, padded: "Geometry") -> Array:
        """The coefficients of the E map of some modes, which lie on this `padded` geometry."""
        return self.of_map(padded.crop(padded.e_map(modes)))


class Starlet(ABC):
    """The second-generation starlet: `scales` detail fields, then a coarse one."""

    scales: int
    norms: Array
    """The noise of each detail scale under unit white noise: the unit of the threshold λ."""
    finest_penalty: float
    """What detection adds to λ on the finest scale."""
    details: ClassVar[type[Details]] = Details
    """The class that finds some of its coefficients most quickly."""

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

    convention: ClassVar[str]
    """The signs of its γ₁ and γ₂, against local east and north."""
    threads: int = 1
    precision: str = "single"

    def __post_init__(self) -> None:
        check_count("threads", self.threads)
        check_choice("precision", self.precision, ["single", "double"])

    @cached_property
    def real(self) -> np.dtype:
        """The floating-point type of fields."""
        return np.dtype("f4" if self.precision == "single" else "f8")

    @cached_property
    def complex(self) -> np.dtype:
        """The floating-point type of shear and modes."""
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
        """The area of one pixel, in steradians."""
        return (self.pixel_size * ARCMIN) ** 2

    @property
    def is_on_the_sky(self) -> bool:
        """Whether the pixels have positions on the sky."""
        return True

    def embed(self, field: Array) -> Array:
        """Put a map on the grid.

        Parameters
        ----------
        field
            A map.

        Returns
        -------
        numpy.ndarray
            The map with zeros in any padding.
        """
        return field

    def crop(self, field: Array) -> Array:
        """Take the map from a field on the grid.

        Parameters
        ----------
        field
            A field on the grid.

        Returns
        -------
        numpy.ndarray
            The field without its padding.
        """
        return field

    def padded(self, fraction: float) -> Self:
        """Make room for mass beyond any edge.

        Parameters
        ----------
        fraction
            The least padding, as a share of the shorter side.

        Returns
        -------
        Geometry
            A geometry with that padding. A sphere has no edge, and stays as it is.
        """
        return self

    def covering(self, mask: Array) -> Self:
        """Let the shear operations skip the pixels that hold no data.

        Parameters
        ----------
        mask
            True on the observed pixels.

        Returns
        -------
        Geometry
            A geometry whose shear means nothing outside the mask, and must be given as zero there.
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
        """The multipole ℓ of ring 1."""
        return self.radians_per_ring / (self.pixel_size * ARCMIN)

    @property
    @abstractmethod
    def response(self) -> Array:
        """|A|² on each mode; zero on those that shear cannot see."""

    def new_modes(self) -> Array:
        """Make an empty set of modes.

        Returns
        -------
        numpy.ndarray
            Zeros, of the modes' shape and type.
        """
        return np.zeros(self.rings.shape, self.complex)

    def gaussian(self, sigma: float) -> Array:
        """Make a Gaussian smoothing filter.

        Parameters
        ----------
        sigma
            Its width, in pixels or as an angle.

        Returns
        -------
        numpy.ndarray
            Its gain on each mode.
        """
        sigma = in_pixels("sigma", sigma, self)
        return np.exp(-0.5 * (float(sigma) * self.radians_per_ring * self.rings) ** 2)

    def white_modes(self, rng: np.random.Generator) -> Array:
        """Draw white noise.

        Parameters
        ----------
        rng
            The source of random numbers.

        Returns
        -------
        numpy.ndarray
            The modes of a real white field of unit variance.
        """
        return self.to_modes(rng.standard_normal(self.grid, dtype=self.real))

    def multiply(self, a: Array, b: Array, out: Array | None = None) -> Array:
        """Multiply two arrays, on all threads.

        Parameters
        ----------
        a, b
            Contiguous arrays of one shape.
        out
            An array to hold the result. By default a new one is made.

        Returns
        -------
        numpy.ndarray
            Their product.
        """
        out = np.empty_like(a) if out is None else out
        elementwise(np.multiply, self.threads, a, b, out)
        return out

    @abstractmethod
    def filter_parts(self, modes: Array, e_gain: Array, b_gain: Array, out: Array) -> Array:
        """Filter the E and B parts, each by its own gain.

        Parameters
        ----------
        modes
            E and B modes, as `to_modes` gives them.
        e_gain, b_gain
            Real arrays of the modes' shape.
        out
            The array to hold the result. It may not be `modes`.

        Returns
        -------
        numpy.ndarray
            The filtered modes.
        """

    @abstractmethod
    def to_modes(self, e: Array, b: Array | None = None, out: Array | None = None) -> Array:
        """Transform a convergence to the harmonic basis.

        Parameters
        ----------
        e
            The E field, on the grid.
        b
            The B field, if there is one.
        out
            An array to hold the result. By default a new one is made.

        Returns
        -------
        numpy.ndarray
            The modes of both.
        """

    @abstractmethod
    def to_field(self, modes: Array, part: int, out: Array | None = None) -> Array:
        """Transform one part of the modes back to pixels.

        Parameters
        ----------
        modes
            E and B modes, as `to_modes` gives them.
        part
            0 for E, and 1 for B.
        out
            An array to hold the result. By default a new one is made.

        Returns
        -------
        numpy.ndarray
            A real field on the grid.
        """

    def e_map(self, modes: Array, out: Array | None = None) -> Array:
        """Transform the E part of the modes back to pixels.

        Parameters
        ----------
        modes
            E and B modes, as `to_modes` gives them.
        out
            An array to hold the result. By default a new one is made.

        Returns
        -------
        numpy.ndarray
            A real field on the grid.
        """
        return self.to_field(modes, E, out)

    def b_map(self, modes: Array, out: Array | None = None) -> Array:
        """Transform the B part of the modes back to pixels.

        Parameters
        ----------
        modes
            E and B modes, as `to_modes` gives them.
        out
            An array to hold the result. By default a new one is made.

        Returns
        -------
        numpy.ndarray
            A real field on the grid.
        """
        return self.to_field(modes, B, out)

    def both_fields(self, modes: Array) -> tuple[Array, Array]:
        """Transform both parts of the modes back to pixels. A plane does so at once.

        Parameters
        ----------
        modes
            E and B modes, as `to_modes` gives them.

        Returns
        -------
        tuple[numpy.ndarray, numpy.ndarray]
            The E and B fields, on the grid.
        """
        return self.e_map(modes), self.b_map(modes)

    @abstractmethod
    def shear(self, modes: Array, out: Array | None = None) -> Array:
        """Apply the lensing operator A.

        Parameters
        ----------
        modes
            The modes of a convergence.
        out
            An array to hold the result. By default a new one is made.

        Returns
        -------
        numpy.ndarray
            Its complex shear, on the grid.
        """

    def misfit(self, seen: Array) -> "Misfit":
        """Prepare the step that the solvers repeat: from modes to shear, through weights, and back.

        Parameters
        ----------
        seen
            True on the grid's pixels that hold data.

        Returns
        -------
        Misfit
            The maker of such steps.
        """
        from massmap.geometry.misfit import Misfit  # compiled, so loaded only by a solver

        return Misfit(self, seen)

    @abstractmethod
    def shear_adjoint(self, gamma: Array, out: Array | None = None) -> Array:
        """Apply A†, the adjoint of `shear`.

        Parameters
        ----------
        gamma
            A complex shear field on the grid.
        out
            An array to hold the result. By default a new one is made.

        Returns
        -------
        numpy.ndarray
            Modes.
        """

    def e_of_shear(self, gamma: Array, out: Array | None = None) -> Array:
        """Apply A†, where only the E part of the result is wanted. The sphere is then quicker.

        Parameters
        ----------
        gamma
            A complex shear field.
        out
            An array to hold the result. By default a new one is made.

        Returns
        -------
        numpy.ndarray
            Modes, whose B part may be zero.
        """
        return self.shear_adjoint(gamma, out)

    def shear_of(self, kappa: Array) -> Array:
        """Compute the shear of a convergence map.

        Parameters
        ----------
        kappa
            A real map of the geometry's shape.

        Returns
        -------
        numpy.ndarray
            γ₁ + iγ₂, on the same pixels.
        """
        if np.shape(kappa) != self.map_shape:
            raise MassmapError(
                f"The convergence has shape {np.shape(kappa)} but the geometry has "
                f"{self.map_shape}. Give a map of the geometry's shape."
            )
        return self.crop(self.shear(self.to_modes(self.embed(np.asarray(kappa, self.real)))))

    @abstractmethod
    def ring_power(self, modes: Array, part: int = E) -> tuple[Array, Array]:
        """Average the power of one part over rings of wavenumber.

        Parameters
        ----------
        modes
            E and B modes, as `to_modes` gives them.
        part
            0 for E, and 1 for B.

        Returns
        -------
        tuple[numpy.ndarray, numpy.ndarray]
            The mean power per pixel on each whole ring, and the number of modes in each.
        """

    @abstractmethod
    def remap_correlation(self, power: Array, function: Callable[[Array], Array]) -> Array:
        """Find the power of a field whose correlation function follows from another's.

        Parameters
        ----------
        power
            The other field's power, on the modes.
        function
            Takes the values of its correlation function to the new ones.

        Returns
        -------
        numpy.ndarray
            The new power, on the modes.
        """

    @abstractmethod
    def variance(self, power: Array) -> float:
        """Find the variance of a field with a given power.

        Parameters
        ----------
        power
            The power per pixel, on the modes.

        Returns
        -------
        float
            The variance of a pixel.
        """

    # Other transforms

    @cached_property
    def starlet(self) -> Starlet:
        """The wavelet transform of fields on the grid."""
        return self._starlet()

    @abstractmethod
    def _starlet(self) -> Starlet: ...

    @abstractmethod
    def smooth(self, field: Array, sigma: float, edge: str = "reflect") -> Array:
        """Smooth a field by a Gaussian.

        Parameters
        ----------
        field
            A real map.
        sigma
            The Gaussian's width, in pixels or as an angle.
        edge
            What lies beyond an edge: "reflect" for a mirror image, or "constant" for zeros.

        Returns
        -------
        numpy.ndarray
            The smoothed map.
        """

    @abstractmethod
    def inpainting_transform(self, field: Array) -> Array:
        """Transform a field to the basis that inpainting thresholds: cosines, or harmonics.

        Parameters
        ----------
        field
            A real field on the grid.

        Returns
        -------
        numpy.ndarray
            Its coefficients.
        """

    @abstractmethod
    def inpainting_inverse(self, coefficients: Array) -> Array:
        """Undo `inpainting_transform`.

        Parameters
        ----------
        coefficients
            A field's coefficients.

        Returns
        -------
        numpy.ndarray
            The field.
        """

    # The sky

    @abstractmethod
    def pixel_at(self, ra: Array, dec: Array | None = None) -> Array:
        """Find the pixels of positions on the sky.

        Parameters
        ----------
        ra, dec
            Arrays of positions, in degrees or as quantities; or a `SkyCoord` alone.

        Returns
        -------
        numpy.ndarray
            Their flat indices; -1 off the map.
        """

    @abstractmethod
    def locate(self, ra: Array, dec: Array | None = None) -> tuple[Array, Array]:
        """Find the pixels of positions on the sky.

        Parameters
        ----------
        ra, dec
            Arrays of positions, in degrees or as quantities; or a `SkyCoord` alone.

        Returns
        -------
        tuple[numpy.ndarray, numpy.ndarray]
            Each position's flat pixel index, or -1 outside the map; and the factor that turns an
            ellipticity in the `east` convention there into this geometry's γ.
        """

    def axes(self, index: Array, own_north: bool = False) -> tuple[Array, bool]:
        """Relate the map's axes to east and north.

        Parameters
        ----------
        index
            Flat pixel indices.
        own_north
            Take north in an image's own frame, such as the Galactic one.

        Returns
        -------
        tuple[numpy.ndarray, bool]
            `rotation` and `mirrored`. For an ellipticity e in the `east` convention, γ is
            rotation·e, or rotation·conj(e) if mirrored.
        """
        return self.locate(*self.sky(index))[1], False

    @abstractmethod
    def sky(self, index: Array) -> tuple[Array, Array]:
        """Find where pixels lie on the sky.

        Parameters
        ----------
        index
            Flat pixel indices.

        Returns
        -------
        tuple[numpy.ndarray, numpy.ndarray]
            Their RA and Dec, in degrees.
        """

    @abstractmethod
    def interpolator(self, field: Array) -> Callable[[Array, Array], Array]:
        """Make a map a smooth function of position.

        Parameters
        ----------
        field
            A map.

        Returns
        -------
        callable
            A function of arrays of RA and Dec in degrees. It is NaN beyond any edge.
        """

    @abstractmethod
    def neighbours(self, index: Array) -> Array:
        """Find the pixels around each of some pixels.

        Parameters
        ----------
        index
            Flat pixel indices.

        Returns
        -------
        numpy.ndarray
            A row of eight flat indices for each, with -1 for any that it lacks.
        """

    def peaks_among(self, field: Array, mask: Array) -> Array:
        """Find the local maxima of a map.

        Parameters
        ----------
        field
            A map.
        mask
            True on the pixels to consider.

        Returns
        -------
        numpy.ndarray
            The flat indices of those that stand above all their neighbours.
        """
        index, values, found = np.flatnonzero(mask), field.ravel(), []
        for part in np.array_split(index, 1 + index.size // 2**18):
            around = self.neighbours(part)
            found.append(
                part[values[part] > np.where(around < 0, -np.inf, values[around]).max(axis=1)]
            )
        return np.concatenate(found)

    def local_maxima(self, field: Array, among: Array | None = None) -> Array:
        """Mark the local maxima of a map.

        Parameters
        ----------
        field
            A map.
        among
            True on the pixels to consider. By default, all.

        Returns
        -------
        numpy.ndarray
            True on those that stand above all their neighbours.
        """
        highest = np.zeros(field.shape, bool)
        highest.flat[self.peaks_among(field, ~highest if among is None else among)] = True
        return highest

    @abstractmethod
    def positions(self, mask: Array) -> Array:
        """Give pixels' places, for measuring the distances between them.

        Parameters
        ----------
        mask
            True on the pixels wanted.

        Returns
        -------
        numpy.ndarray
            A row of Cartesian coordinates for each, in units of a pixel.
        """


def in_pixels(name: str, length: Angle, geometry: Geometry) -> float:
    """A length in pixels, from a plain number of them or from an angle."""
    if not hasattr(length, "unit"):
        return length
    if not has_unit(length) or str(length.unit) == "pix":
        return length.value
    return in_unit(name, length, "arcmin") / geometry.pixel_size
