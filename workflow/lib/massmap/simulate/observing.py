"""A simulated κ map as a survey sees it: sheared whole, then averaged on the survey's pixels."""

import math
from functools import cached_property, lru_cache

import numpy as np
from ducc0 import healpix
from scipy.sparse import csr_array

from massmap.core.errors import MassmapError
from massmap.core.maps import ShearMap
from massmap.core.messages import Message
from massmap.core.spectrum import Spectrum
from massmap.geometry.base import Geometry
from massmap.geometry.plane import Plane, fast_size, unpadded
from massmap.geometry.projection import unit_vectors
from massmap.geometry.sphere import Sphere
from massmap.support.arrays import Array
from massmap.support.conventions import LEAST_DENOMINATOR

_COARSEST = 1.02
"""A simulation's pixel over the survey's. Beyond it, the finest scale would be missing."""
_OVERHANG = 2
"""A survey may be this many of its pixels wider than a simulation. A field's edge pixels are partly
empty, so they may wrap around."""
_MOST_SAMPLES = 4
"""A flat survey's pixel is sampled from a full sky at up to this many points along each side."""


@lru_cache(8)
def _averaging(count: int, first: float, step: float, length: int) -> csr_array:
    """The mean over `count` cells of this `step` from `first`, on a periodic axis of unit cells."""
    starts = first + step * np.arange(count)[:, None]
    cells = np.floor(starts + 1e-6) + np.arange(math.ceil(step) + 1)
    shares = np.maximum(np.minimum(cells + 1, starts + step) - np.maximum(cells, starts), 0) / step
    rows = np.broadcast_to(np.arange(count)[:, None], cells.shape)
    places = rows.ravel(), cells.astype(int).ravel() % length
    return csr_array((shares.astype(np.float32).ravel(), places), (count, length))


@lru_cache(2)
def _shared(geometry: Geometry) -> Geometry:
    """One object for equal geometries, so that its kernels are made once."""
    return geometry


@lru_cache(2)
def _cells(fine: int, coarse: int) -> tuple[Array, Array]:
    """The coarse pixel of each fine one, by their nsides, and how many each coarse one holds."""
    cells = Sphere(coarse).pixel_at(*Sphere(fine).sky(np.arange(12 * fine**2)))
    return cells, np.maximum(np.bincount(cells), 1)


def _averaged(kappa: Array, fine: int, coarse: int) -> Array:
    """A HEALPix map's means in the pixels of a lower nside."""
    if fine == coarse:
        return kappa
    cells, counts = _cells(fine, coarse)
    return (np.bincount(cells, kappa) / counts).astype(kappa.dtype)


def pixel_shear(geometry: Geometry, kappa: Array, width: float = 1) -> Array:
    """The shear of a map, averaged over squares that are `width` pixels wide.

    Galaxies fill a pixel, so their mean shear is lower than that at its centre on the finest
    scales. A Gaussian with the square's own variance stands for it.
    """
    if not width:
        return geometry.shear_of(kappa)
    modes = geometry.to_modes(np.asarray(kappa, geometry.real))
    return geometry.shear(geometry.multiply(modes, _window(geometry, width), modes))


@lru_cache(4)
def _window(geometry: Geometry, width: float) -> Array:
    return geometry.gaussian(width / math.sqrt(12))


@lru_cache(1)
def _patch_vectors(survey: Plane, finer: int) -> Array:
    """The unit vectors of a patch twice as wide as a survey, with `finer` pixels along its own."""
    ny, nx = (finer * fast_size(2 * side) for side in survey.shape)
    patch = Plane((ny, nx), survey.pixel_size / finer, survey.centre or (0, 0))
    return unit_vectors(*patch.sky(np.arange(ny * nx))).reshape(ny, nx, 3)


class Observer:
    """Gives simulated maps a survey's pixels, mask and noise.

    Parameters
    ----------
    survey
        The data.
    pixel
        The side of a flat simulation's pixel in arcmin, if the user gives it.
    reduced_shear
        Whether the data are taken as g = γ/(1 - κ).
    is_sampled
        Whether a simulation holds κ at its pixels' centres, as ours do, and not their means.
    """

    def __init__(
        self, survey: ShearMap, pixel: float | None, reduced_shear: bool, is_sampled: bool = False
    ) -> None:
        self._is_sampled = is_sampled
        self.survey, self._pixel, self._reduced = survey, pixel, reduced_shear
        mask = survey.mask
        seen = [np.flatnonzero(mask.any(axis=axis)) for axis in (1, 0)] if mask.ndim == 2 else []
        self._spans = [(int(each[0]), int(each[-1]) + 1) for each in seen]

    def _step(self, plane: Plane) -> float:
        """The survey's pixel, in those of a flat simulation."""
        pixel = self._pixel or plane.pixel_arcmin
        step = self.survey.geometry.pixel_size / pixel if pixel else 1
        return 1 if abs(step - 1) < 1e-4 else step

    def check(self, name: str, geometry: Geometry) -> None:
        """Refuse a simulation that is too coarse or too small."""
        survey = self.survey.geometry
        if isinstance(geometry, Plane) and isinstance(survey, Sphere):
            raise MassmapError(
                f"{name} is a flat map, too small for a survey on the sphere. Give HEALPix maps."
            )
        if isinstance(geometry, Plane):
            step = self._step(geometry)
        else:
            step = survey.pixel_size / geometry.pixel_size
        if step * _COARSEST < 1:
            raise MassmapError(
                f"{name} is too coarse: its pixels are {survey.pixel_size / step:.3g}′, and the "
                f"survey's {survey.pixel_size:.3g}′. Give finer maps, or bin the survey more "
                "coarsely."
            )
        if isinstance(geometry, Plane):
            needed = [stop - start for start, stop in self._spans]
            held = [side / step for side in geometry.shape]
            if any(need - _OVERHANG > side for need, side in zip(needed, held, strict=True)):
                raise MassmapError(
                    Message(
                        "{name} is too small: it spans {width:.0f} × {height:.0f} of the "
                        "survey's pixels, and the data {columns} × {rows}. Give larger "
                        "maps, or pick a part of the survey with {--centre} and {--size}.",
                        name=name,
                        width=held[1],
                        height=held[0],
                        columns=needed[1],
                        rows=needed[0],
                    )
                )

    def _lensing(self, kappa: Array, geometry: Geometry, sampled_pixel: float = 1) -> Array:
        """The shear of a map. A simulation's pixel is `sampled_pixel` times as wide as its own."""
        gamma = pixel_shear(geometry, kappa, sampled_pixel * self._is_sampled)
        if self._reduced:
            gamma /= np.maximum(1 - (kappa - kappa.mean()), LEAST_DENOMINATOR)
        return gamma

    def _from_flat(self, kappa: Array, step: float) -> Array:
        """The data's box takes the middle of the simulation."""
        gamma = self._lensing(kappa, _shared(Plane(kappa.shape)))
        for axis, ((start, stop), count) in enumerate(
            zip(self._spans, self.survey.mask.shape, strict=True)
        ):
            length = kappa.shape[axis]
            first = math.floor((length - step * (stop - start)) / 2) - step * start
            if step == 1 and length == count:  # the survey's own grid
                continue
            gamma = (_averaging(count, first, step, length) @ gamma.swapaxes(0, axis)).swapaxes(
                0, axis
            )
        return gamma

    def _patch_of(self, kappa: Array, sphere: Sphere, rotation: Array | None) -> Array:
        """The shear of a flat survey, from a patch with room for the mass that lies around it."""
        survey = self.survey.geometry
        finer = min(math.ceil(survey.pixel_size / sphere.pixel_size), _MOST_SAMPLES)
        vectors = _patch_vectors(unpadded(survey), finer)
        cells = healpix.Healpix_Base(sphere.nside, "RING")
        pixels = cells.vec2pix(vectors if rotation is None else vectors @ rotation.T)
        return self._from_flat(kappa[pixels], finer)

    def _from_sphere(self, kappa: Array, sphere: Sphere, rotation: Array | None) -> Array:
        survey, nside = self.survey.geometry, sphere.nside
        if not isinstance(survey, Sphere):
            return self._patch_of(kappa, sphere, rotation)
        if rotation is not None and not np.array_equal(rotation, np.eye(3)):
            # On pixels half as wide as the survey's, nothing that those hold is lost in the turn.
            nside = 2 * survey.nside if sphere.nside >= 2 * survey.nside else sphere.nside
            finer = _shared(Sphere(nside, 3 * nside - 1))
            assert isinstance(finer, Sphere)
            kappa = finer.rotated(_averaged(kappa, sphere.nside, nside), rotation)
        kappa = _averaged(kappa, nside, survey.nside)
        return self._lensing(kappa, self._lensing_sphere, survey.nside / sphere.nside)

    @cached_property
    def _lensing_sphere(self) -> Sphere:
        """It has every multipole of the pixels, and visits only the survey's rings."""
        survey = self.survey.geometry
        assert isinstance(survey, Sphere)
        whole = Sphere(survey.nside, 3 * survey.nside - 1, threads=survey.threads)
        return whole.covering(self.survey.mask)

    def width_ratio(self, plane: Plane) -> float:
        """A flat simulation's side over the data's, along the axis on which that is least."""
        sides = zip(plane.shape, self._spans, strict=True)
        return min(side / self._step(plane) / (stop - start) for side, (start, stop) in sides)

    def shear(self, kappa: Array, geometry: Geometry, rotation: Array | None = None) -> Array:
        """The shear of a simulation that `check` has passed, wherever the survey has data.

        On a full sky, the survey lies where the matrix `rotation` moves it to.
        """
        if isinstance(geometry, Sphere):
            return self._from_sphere(kappa, geometry, rotation)
        assert isinstance(geometry, Plane)
        return self._from_flat(kappa, self._step(geometry))

    def power(self, kappa: Array, geometry: Geometry) -> Array:
        """The power of a simulation's κ on the survey's pixels, with no mask and no noise."""
        survey = unpadded(self.survey.geometry)
        if isinstance(survey, Sphere):
            assert isinstance(geometry, Sphere)
            return Spectrum.of(_averaged(kappa, geometry.nside, survey.nside), survey).power
        gamma = self.shear(kappa, geometry).astype(survey.complex)
        return survey.ring_power(survey.shear_adjoint(gamma))[0]
