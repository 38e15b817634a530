"""What the paper concludes from its figures, put as measurements.

Where the paper gives no number, the test's bound is ours.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd
from scipy.ndimage import distance_transform_edt

from massmap.io.bundles import bundled_values
from massmap.io.products import read_map
from pipeline.experiments.case import Case
from pipeline.experiments.tables import curves


@dataclass(frozen=True)
class Results:
    """The files that claims are measured on, by the names in the rule."""

    paths: Mapping[str, str]

    def errors(self, experiment: str) -> pd.DataFrame:
        return curves(pd.read_csv(self.paths[experiment]))

    def lead(self, experiment: str, winner: str, *others: str) -> pd.Series:
        """At each scale, the best of the others' errors less the winner's, in points."""
        errors = self.errors(experiment)
        return errors[list(others)].min(axis=1) - errors[winner]

    def peak_lead(self) -> float:
        errors = pd.read_csv(self.paths["columbia_scores"], index_col=0)["peak_error_percent"]
        return errors["wiener"] - errors["mcalens"]

    def detected(self, experiment: str) -> float:
        mass = read_map(self.paths[f"{experiment}_map"])
        assert mass.significance is not None
        return 100 * float(np.mean(mass.significance[mass.mask] > 0))

    def sparse_over_gaussian_on_peaks(self) -> float:
        mass, case = read_map(self.paths["ramses_map"]), Case.load(self.paths["ramses_case"])
        assert mass.sparse is not None and mass.gaussian is not None
        peaks = case.mask & (case.truth > np.percentile(case.truth[case.mask], 99.9))
        return float(mass.sparse[peaks].mean() / mass.e[peaks].mean())

    def gap_variance(self, nearest: float, farthest: float) -> float:
        """In the gaps, between these distances from the field in pixels, over the field's."""
        mass = read_map(self.paths["inpainted_map"])
        distance = distance_transform_edt(~mass.mask)
        zone = (nearest < distance) & (distance <= farthest)
        return float(mass.e[zone].var() / mass.e[mass.mask].var()) if zone.any() else np.nan

    def spectrum_ratio(self) -> float:
        spectra = bundled_values(self.paths["spectrum"])
        signal = slice(2, len(spectra["fit"]) // 6)
        return float(spectra["fit"][signal].sum() / spectra["true"][signal].sum())


@dataclass(frozen=True)
class Claim:
    figure: int
    claim: str
    measure: str
    value: Callable[[Results], float]
    low: float = -np.inf
    high: float = np.inf

    def row(self, results: Results) -> dict[str, object]:
        try:
            value = float(self.value(results))
        except KeyError:  # the config leaves a method out
            value = np.nan
        bounds = (("above", self.low), ("below", self.high))
        holds = "yes" if self.low < value < self.high else "no"
        return {
            "figure": self.figure,
            "claim": self.claim,
            "measure": self.measure,
            "value": value,
            "holds_if": " and ".join(f"{word} {n:g}" for word, n in bounds if np.isfinite(n)),
            "holds": "not measured" if np.isnan(value) else holds,
        }


def _gain(results: Results, experiment: str) -> pd.Series:
    return results.lead(experiment, "mcalens", "wiener")


_GAP_ZONES = {"near the edge": (0, 5), "farther in": (5, 20), "deep inside": (20, 256)}
CLAIMS = (
    Claim(
        1,
        "MCALens beats Wiener at every scale",
        "smallest lead over the converged filter, in points",
        lambda r: _gain(r, "ramses").min(),
        low=0,
    ),
    Claim(
        1,
        "MCALens beats the paper's 100-step Wiener at every scale",
        "smallest lead, in points",
        lambda r: r.lead("ramses", "mcalens", "wiener_100_iterations").min(),
        low=0,
    ),
    Claim(
        1,
        "The gain is larger on fine scales",
        "lead on the finest scale less lead on the largest, in points",
        lambda r: _gain(r, "ramses").iloc[0] - _gain(r, "ramses").iloc[-1],
        low=0,
    ),
    Claim(
        1,
        "MCALens still beats Wiener on large scales",
        "lead on the largest scale, in points",
        lambda r: _gain(r, "ramses").iloc[-1],
        low=0,
    ),
    Claim(
        2,
        "The sparse part takes the peaks",
        "its share of the map on the truth's highest 0.1% of pixels",
        Results.sparse_over_gaussian_on_peaks,
        low=0.5,
    ),
    Claim(
        4,
        "MCALens has the lowest error of the four methods",
        "smallest lead over the best other, in points",
        lambda r: r.lead("columbia", "mcalens", "wiener", "sparse", "kaiser_squires").min(),
        low=0,
    ),
    Claim(
        4,
        "MCALens and Wiener converge on large scales",
        "gap on the largest scale over gap on the finest",
        lambda r: abs(_gain(r, "columbia").iloc[-1] / _gain(r, "columbia").iloc[0]),
        high=0.5,
    ),
    Claim(
        5,
        "MCALens recovers peaks better than Wiener",
        "lead on pixels above 4σ, in points",
        Results.peak_lead,
        low=0,
    ),
    Claim(
        5,
        "Columbia's sparse part holds fewer features than RAMSES's",
        "ratio of the areas with a detection",
        lambda r: np.divide(r.detected("columbia"), r.detected("ramses") or np.nan),
        high=1,
    ),
    *(
        Claim(
            9,
            f"Inpainting gives the gaps the statistics of the field, {place}",
            f"variance {zone[0]} to {zone[1]} pixels from the field, over the field's",
            partial(Results.gap_variance, nearest=zone[0], farthest=zone[1]),
            low=0.5,
            high=2,
        )
        for place, zone in _GAP_ZONES.items()
    ),
    Claim(
        10,
        "The fitted spectrum follows the true one",
        "ratio of their power on the lowest sixth of the rings",
        Results.spectrum_ratio,
        low=0.5,
        high=2,
    ),
    Claim(
        11,
        "Inpainting does not change the error",
        "largest gap between inpainted and 100-step Wiener, in points",
        lambda r: r.lead("mice", "inpainted_wiener", "wiener_100_iterations").abs().max(),
        high=1,
    ),
    Claim(
        11,
        "An agnostic spectrum changes the error very little",
        "largest gap between agnostic inpainted and converged Wiener, in points",
        lambda r: r.lead("mice", "agnostic_wiener", "wiener").abs().max(),
        high=2,
    ),
)


def measure(paths: Mapping[str, str]) -> pd.DataFrame:
    return pd.DataFrame([claim.row(Results(paths)) for claim in CLAIMS])
