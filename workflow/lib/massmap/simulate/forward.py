"""The forward model: from a mock's κ maps to the noisy shear of each of a survey's bins."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from massmap.core.maps import ShearMap
from massmap.geometry.base import Geometry
from massmap.simulate.observing import Observer
from massmap.simulate.rotating import RotatedNoise
from massmap.support.arrays import Array

Map = tuple[Array, Geometry]


@dataclass(frozen=True)
class ForwardModel:
    """Gives κ_i → (1 + m_i)(κ_i + A_IA·κ_IA,i) the pixels, mask and noise of each bin.

    Parameters
    ----------
    observers
        One for each bin.
    noises
        Likewise, if the survey has galaxies. The noise is otherwise Gaussian.
    """

    observers: Sequence[Observer]
    noises: Sequence[RotatedNoise] = field(default_factory=list)

    def observed(
        self,
        maps: Sequence[Map],
        alignments: Sequence[Map],
        nuisance: Mapping[str, float],
        rng: np.random.Generator,
    ) -> list[ShearMap]:
        """The shear of each bin."""
        shears = []
        for index, (observer, (kappa, geometry)) in enumerate(
            zip(self.observers, maps, strict=True)
        ):
            if alignments:
                kappa = kappa + np.float32(nuisance["A_IA"]) * alignments[index][0]
            gamma = observer.shear(kappa, geometry)
            gamma *= 1 + nuisance.get(f"m{index + 1}", 0)
            survey = observer.survey
            gamma += self.noises[index].draw(gamma.shape, rng) if self.noises else survey.noise(rng)
            shears.append(survey.with_gamma(gamma))
        return shears
