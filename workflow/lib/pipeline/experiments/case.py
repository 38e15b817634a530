"""An experiment's known answer, and the survey that sees it."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from massmap.core.maps import ShearMap
from massmap.core.spectrum import Spectrum
from massmap.geometry.base import Geometry
from massmap.geometry.plane import Plane
from massmap.geometry.sphere import Sphere, nside_of
from massmap.io.bundles import bundled_values, write_bundle
from massmap.io.files import PathLike
from massmap.support.arrays import Array


@dataclass(frozen=True, eq=False)
class Case:
    """`clean` is free of noise, and `example` is the noisy shear that the figures show.

    Without a `spectrum`, methods estimate their own. `label` warns of anything simulated here.
    """

    truth: Array
    clean: ShearMap
    example: ShearMap
    spectrum: Spectrum | None
    label: str

    @property
    def geometry(self) -> Geometry:
        return self.clean.geometry

    @property
    def mask(self) -> Array:
        return self.clean.mask

    def with_noise(self, noise: Array) -> ShearMap:
        """The shear plus `noise`, which is given on the observed pixels alone."""
        gamma = self.clean.gamma.copy()
        gamma[self.mask] += noise
        return self.clean.with_gamma(gamma)

    def with_truth(self, truth: Array, gamma: Array) -> Self:
        """The same survey of another sky."""
        return replace(self, truth=truth, clean=self.clean.with_gamma(gamma))

    def save(self, path: PathLike) -> None:
        values: dict[str, Any] = {
            "truth": self.truth.astype(np.float32),
            "gamma": self.clean.gamma,
            "variance": self.clean.variance,
            "example": self.example.gamma,
            "pixel": self.geometry.pixel_size,
            "pad": getattr(self.geometry, "pad", 0),
            "label": self.label,
        }
        write_bundle(path, values | (vars(self.spectrum) if self.spectrum else {}))

    @classmethod
    def load(cls, path: PathLike, threads: int = 1) -> Self:
        values = bundled_values(path)
        truth, spectrum = values["truth"], None
        geometry = (
            Plane(truth.shape, values["pixel"], pad=values.get("pad", 0), threads=threads)
            if truth.ndim == 2
            else Sphere(nside_of(truth.size), threads=threads)
        )
        if "power" in values:
            spectrum = Spectrum(values["power"], values.get("ell"), values.get("radians_per_ring"))
        clean = ShearMap(values["gamma"], values["variance"], geometry)
        return cls(truth, clean, clean.with_gamma(values["example"]), spectrum, values["label"])
