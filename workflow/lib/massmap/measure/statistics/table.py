"""The table of statistics.

A module has `entries(edges)` and `measure(scale)`. One that takes the bins' shear in place of a
map's scale has a class `Meter`.
"""

from dataclasses import dataclass
from types import ModuleType

from massmap.measure.statistics import band_powers, l1_norm, minima, minkowski, moments, pdf, peaks


@dataclass(frozen=True)
class Statistic:
    """Its `code`, and its `title` in a plot."""

    code: ModuleType
    title: str

    @property
    def of_shear(self) -> bool:
        """Whether it needs no map."""
        return hasattr(self.code, "Meter")


TABLE = {
    "peaks": Statistic(peaks, "Peaks"),
    "l1_norm": Statistic(l1_norm, "ℓ1 norm"),
    "minima": Statistic(minima, "Minima"),
    "pdf": Statistic(pdf, "One-point distribution"),
    "moments": Statistic(moments, "Moments"),
    "minkowski": Statistic(minkowski, "Minkowski functionals"),
    "band_powers": Statistic(band_powers, "Band powers"),
}
