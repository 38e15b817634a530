"""Binned shear that came as separate images or HEALPix maps."""

from dataclasses import replace

import numpy as np

from massmap.errors import MassmapError, check_positive, warn
from massmap.geometry.plane import Plane
from massmap.io.files import PathLike
from massmap.io.layers import read_layer
from massmap.maps import ShearMap
from massmap.support.arrays import Array, ratio
from massmap.support.conventions import CONVENTIONS
from massmap.survey.request import Request

MASKED_VARIANCE = 1e6
"""A variance this large is a file's way of saying that there are no data."""


class ShearImages:
    """The maps, read once; `shear` signs them by a convention."""

    def __init__(self, images: Request) -> None:
        gamma1, pixel, centre = images.input[0], images.pixel, images.centre
        shape_noise = images.shape_noise
        noise_path = images.variance or images.counts
        if noise_path is None or (images.variance and images.counts):
            raise MassmapError("Binned shear needs its noise: give one of --variance and --counts.")
        self._first, self.geometry = read_layer(gamma1)
        self._second, noise = (
            self._matching(str(path), gamma1) for path in (images.gamma2, noise_path)
        )
        if pixel is not None or centre is not None:
            if not isinstance(self.geometry, Plane) or self.geometry.centre is not None:
                raise MassmapError(
                    f"{gamma1} gives its own place on the sky. Leave out --pixel and --centre."
                )
            self.geometry = replace(
                self.geometry, pixel_arcmin=pixel or self.geometry.pixel_arcmin, centre=centre
            )
        if np.any(noise < 0):
            raise MassmapError(
                f"{noise_path} has negative values. Use 0 or NaN where there are no data."
            )
        power = (self._first**2 + self._second**2) / 2
        self.counts, self.shape_noise = None, None
        if images.counts:
            self.counts = np.nan_to_num(noise)
            observed = self.counts > 0
            measured = np.sqrt(ratio(np.nansum(power * self.counts), np.array(observed.sum())))
            self.shape_noise = float(measured) if shape_noise is None else shape_noise
            check_positive("The shape noise", self.shape_noise)
            variance = ratio(self.shape_noise**2, self.counts)
        else:
            observed = (noise < MASKED_VARIANCE) & ((noise > 0) | (power > 0))
            variance = noise / (2 if images.complex_variance else 1)
        self._variance = np.where(observed, variance, np.inf)
        level = np.mean(ratio(power[observed], variance[observed])) if observed.any() else 1
        if level < 0.7:
            warn(
                f"The shear's scatter is only {level:.2g} of its stated variance, so the map "
                "will be too smooth. If the variance is that of the complex shear, give "
                "--complex-variance."
            )

    def _matching(self, path: PathLike, first: PathLike) -> Array:
        values, geometry = read_layer(path)
        if values.shape != self._first.shape:
            raise MassmapError(
                f"{path} is a {geometry}, but {first} is a {self.geometry}. Give maps of one size."
            )
        return values

    @property
    def native(self) -> str:
        """The convention under which the maps are used as they stand."""
        return "east" if isinstance(self.geometry, Plane) else "healpix"

    def shear(self, convention: str) -> ShearMap:
        first, second = np.multiply(CONVENTIONS[convention], CONVENTIONS[self.native])
        gamma = first * self._first + 1j * second * self._second
        return ShearMap(gamma, self._variance, self.geometry, counts=self.counts)
