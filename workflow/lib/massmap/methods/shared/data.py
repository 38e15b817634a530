"""The data as a solver sees them: on the padded grid, with weights and residuals."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from massmap.errors import MassmapError
from massmap.maps import MassMap, ShearMap
from massmap.methods.shared import kernels
from massmap.spectrum import Spectrum
from massmap.support.arrays import Array
from massmap.support.machine import elementwise


def check_shear(shear: object) -> None:
    if not isinstance(shear, ShearMap):
        raise MassmapError(
            f"This method takes a ShearMap, not a {type(shear).__name__}. Build one with "
            "massmap.ShearMap(gamma, variance) or massmap.bin_catalogue(catalogue, geometry)."
        )


def mass_map(
    shear: ShearMap,
    method: str,
    parameters: dict[str, Any],
    diagnostics: dict[str, Any] | None = None,
    **layers: Array | None,
) -> MassMap:
    """A method's result, with any padding cut from its layers."""
    geometry = shear.geometry
    cropped: dict[str, Any] = {k: geometry.crop(v) for k, v in layers.items() if v is not None}
    return MassMap(
        mask=shear.mask.copy(),
        geometry=geometry,
        method=method,
        parameters=parameters,
        diagnostics=diagnostics or {},
        **cropped,
    )


class Data:
    """One solve's view of a shear map, with η = min v and the weights W = η/v.

    Residuals share a buffer: each is valid until the next is asked for.
    """

    def __init__(self, shear: ShearMap) -> None:
        check_shear(shear)
        self.shear = shear
        self.geometry = geometry = shear.geometry.covering(shear.mask)
        self.gamma = geometry.embed(shear.gamma)
        self.eta = float(shear.variance.min())
        self.weight = geometry.embed(self.eta / shear.variance)
        self._model = np.zeros_like(self.gamma)
        # Where pixels and modes have one shape, one buffer serves both and stays in the cache.
        self._modes = self._model if geometry.rings.shape == geometry.grid else geometry.new_modes()

    def with_gamma(self, gamma: Array) -> "Data":
        """The same weights with another shear map."""
        other = object.__new__(Data)
        other.__dict__ |= self.__dict__ | {"gamma": self.geometry.embed(gamma)}
        return other

    def less(self, e: Array) -> "Data":
        """What the field `e` leaves of the shear."""
        explained = self.geometry.shear(self.geometry.to_modes(e))
        return self.with_gamma(self.geometry.crop(self.gamma - explained))

    def turned(self, e: Array) -> "Data":
        """What the field `e` leaves of the shear, turned by 45°: its E map is the B map."""
        rest = self.less(e)
        rest.gamma *= -1j
        return rest

    @cached_property
    def whitening(self) -> Array:
        return np.sqrt(self.weight)

    def apply(self, kernel: Callable[..., Any], *arguments: Any) -> Array:
        """Run an element-wise kernel on all threads, and return the array that it wrote."""
        elementwise(kernel, self.geometry.threads, *arguments)
        return arguments[-1]

    def residual(self, weight: Array, *modes: Array) -> Array:
        """A†(weight · (γ - Aκ)), where κ is one set of modes or the sum of two."""
        model = self.geometry.shear_of_sum(*modes, out=self._model)
        self.apply(kernels.weighted_misfit, self.gamma, weight, model)
        return self.geometry.shear_adjoint(model, out=self._modes)

    def weighted_residual(self, *modes: Array) -> Array:
        """A†(W(γ - Aκ)): a gradient step on χ²."""
        return self.residual(self.weight, *modes)

    def whitened_residual(self, *modes: Array) -> Array:
        """A†(√W(γ - Aκ)), whose noise has variance η in every observed pixel."""
        return self.residual(self.whitening, *modes)

    def curvature(self, modes: Array) -> Array:
        """A†WAκ."""
        model = self.geometry.shear(modes, out=self._model)
        self.apply(kernels.weighted, self.weight, model)
        return self.geometry.shear_adjoint(model, out=self._modes)


class GaussianPrior:
    """The power of the Gaussian field that a solver fits, and the part of it that is signal.

    Stationary noise is a second Gaussian field: fitting the sum and keeping the signal's share
    of each mode is exact.
    """

    def __init__(self, shear: ShearMap, spectrum: Spectrum | None) -> None:
        if spectrum is None:
            from massmap.methods.shared.power import estimate_spectrum

            spectrum = estimate_spectrum(shear)
        if not isinstance(spectrum, Spectrum):
            raise MassmapError(
                f"The spectrum must be a massmap.Spectrum, not a {type(spectrum).__name__}. "
                "Build one with Spectrum.from_rings, from_cl, from_grid or of."
            )
        self.power = spectrum.on(shear.geometry)
        self.noise: Array | None = None
        self._share: Array | None = None
        if shear.noise_spectrum is not None:
            self.noise = shear.noise_spectrum.on(shear.geometry)
            signal, self.power = self.power, self.power + self.noise
            self._share = signal / np.where(self.power > 0, self.power, 1)

    def gain(self, noise: float) -> Array:
        """The Wiener filter against white noise of this variance."""
        return self.power / (self.power + noise)

    def signal(self, modes: Array) -> Array:
        return modes if self._share is None else modes * self._share
