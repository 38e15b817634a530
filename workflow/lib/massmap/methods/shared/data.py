"""The data as a solver sees them: on the padded grid, with weights and residuals."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from massmap.core.errors import MassmapError
from massmap.core.maps import MassMap, ShearMap
from massmap.core.spectrum import Spectrum
from massmap.geometry.misfit import Step
from massmap.support.arrays import Array
from massmap.support.machine import elementwise


def check_shear(shear: object) -> None:
    """Refuse anything but a `ShearMap`."""
    if not isinstance(shear, ShearMap):
        raise MassmapError(
            f"This method takes a ShearMap, not a {type(shear).__name__}. Build one with "
            "massmap.ShearMap(gamma, variance) or catalogue.bin()."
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
        self._misfit = geometry.misfit(self.weight > 0)

    def with_gamma(self, gamma: Array) -> "Data":
        """The same weights with another shear map."""
        return self._with(self.geometry.embed(gamma))

    def _with(self, gamma: Array) -> "Data":
        other = object.__new__(Data)
        kept = {name: v for name, v in vars(self).items() if not name.endswith("_residual")}
        vars(other).update(kept, gamma=gamma)
        return other

    def less(self, e: Array) -> "Data":
        """What the field `e` leaves of the shear."""
        if not e.any():
            return self
        return self._with(self.gamma - self.geometry.shear(self.geometry.to_modes(e)))

    def turned(self, e: Array) -> "Data":
        """What the field `e` leaves of the shear, turned by 45°: its E map is the B map."""
        return self._with(self.less(e).gamma * -1j)

    @cached_property
    def whitening(self) -> Array:
        """√W."""
        return np.sqrt(self.weight)

    def apply(self, kernel: Callable[..., Any], *arguments: Any) -> Array:
        """Run an element-wise kernel on all threads, and return the array that it wrote."""
        elementwise(kernel, self.geometry.threads, *arguments)
        return arguments[-1]

    def residual(self, weight: Array) -> Step:
        """κ ↦ A†(weight · (γ - Aκ)), where κ is one set of modes or the sum of two."""
        return self._misfit.step(weight, self.gamma)

    @cached_property
    def weighted_residual(self) -> Step:
        """A†(W(γ - Aκ)): a gradient step on χ²."""
        return self.residual(self.weight)

    @cached_property
    def whitened_residual(self) -> Step:
        """A†(√W(γ - Aκ)), whose noise has variance η in every observed pixel."""
        return self.residual(self.whitening)

    @cached_property
    def paired_residual(self) -> tuple[Step, Step]:
        """The whitened and then the weighted residual, as a step of MCALens takes them."""
        return self._misfit.step_pair(self.whitening, self.weight, self.gamma)

    @cached_property
    def curvature(self) -> Step:
        """A†WAκ."""
        return self._misfit.step(self.weight)

    @cached_property
    def e_curvature(self) -> Step:
        """The same, where only its E part is wanted."""
        return self._misfit.e_step(self.weight)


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
        """The signal's share of the fitted modes."""
        return modes if self._share is None else modes * self._share
