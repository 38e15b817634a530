"""Patterns in the shapes, measured against the noise and the sky's own shear.

A pattern is measured as S = Σ Re(conj(T)·γ), with T a *template* on the shear's pixels.
"""

import math
from functools import cached_property

import numpy as np

from massmap.checks.sky import GROWTH
from massmap.core.maps import ShearMap
from massmap.cosmology.distances import typical_cl
from massmap.methods.shared.power import estimate_spectrum
from massmap.support.arrays import Array

_LONGEST_WAVES = 0.25
"""The longest waves are those below this share of the highest wavenumber. The pixels hardly smooth
the sky there."""
_DEEP_PERCENTILE = 90
"""The filter takes the weight of the deeper pixels, so that it overshoots nowhere."""


class TemplateFit:
    """Binned shear, with the spectrum that it shows.

    A field has too few of the longest waves to show their power, so none is below ΛCDM's for
    sources at this `redshift`.
    """

    def __init__(self, shear: ShearMap, redshift: float) -> None:
        self.shear, self.geometry = shear, shear.geometry.covering(shear.mask)
        self.weight = 1 / shear.variance.astype(float)
        geometry = self.geometry
        ell = np.maximum(geometry.rings, 0.5) * geometry.multipole_per_ring
        usual = typical_cl(ell, redshift**GROWTH) / geometry.pixel_area
        usual = usual * (geometry.rings < _LONGEST_WAVES * geometry.last_ring)
        self.power = np.maximum(estimate_spectrum(shear).on(geometry), usual).astype(geometry.real)

    def _through_e(self, gamma: Array, gain: Array) -> Array:
        """The E part of a shear map, filtered."""
        geometry = self.geometry
        modes = geometry.shear_adjoint(geometry.embed(gamma.astype(geometry.complex)))
        modes = geometry.filter_parts(modes, gain, np.zeros_like(gain), modes)
        return geometry.crop(geometry.shear(modes))

    @cached_property
    def _wiener_gain(self) -> Array:
        deep = float(np.percentile(self.weight[self.shear.mask], _DEEP_PERCENTILE))
        return self.power / (1 + deep * self.power)

    def measured(self, template: Array) -> tuple[float, float]:
        """S, and its error from shape noise and cosmic variance."""
        noise = np.sum(np.abs(template) ** 2 * np.where(self.shear.mask, self.shear.variance, 0))
        size = float(np.abs(template).max()) or 1
        sky = size * np.vdot(template, self._through_e(template / size, self.power)).real
        return float(np.vdot(template, self.shear.gamma).real), math.sqrt(noise + max(sky, 0))

    def blind_to(self, uniform: list[Array], template: Array) -> Array:
        """A template that none of the `uniform` patterns, each of unit size, adds to."""
        for unit in uniform:
            template = (
                template - self.weight * unit * np.vdot(unit, template).real / self.weight.sum()
            )
        return template

    def amplitude(self, pattern: Array, uniform: list[Array]) -> tuple[float, float]:
        """How much of a pattern the shear holds, and the error, apart from the `uniform` patterns.

        The part of the pattern that lensing can make counts for less, so that its B part is heard.
        """
        size = float(np.abs(pattern).max())
        template = self.weight * pattern / size
        template = template - self.weight * self._through_e(template, self._wiener_gain)
        template = self.blind_to(uniform, template)
        response = float(np.vdot(template, pattern).real)
        value, error = self.measured(template)
        return (value / response, error / response) if response > 0 else (0, math.inf)
