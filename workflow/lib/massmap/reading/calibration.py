"""From measured shapes to shear: (e / D - c) / (R + m), with each redshift bin's own means."""

from collections import defaultdict
from dataclasses import dataclass
from typing import Any

import numpy as np

from massmap.core.errors import MassmapError, warn
from massmap.core.messages import Message
from massmap.reading.grouping import CELLS, GROUPS
from massmap.reading.options import CatalogueOptions
from massmap.reading.presets.preset import SHEAR_STEP
from massmap.reading.source import Rows, Source
from massmap.support.arrays import Array, ratio

_FEWEST = 100
"""A cell with fewer galaxies takes the whole catalogue's means."""
_PLAUSIBLE_RESPONSES = (0.2, 1.5)
_LEAST_DIVISOR = 0.05
"""A smaller one shows that m and the response are mixed up."""


@dataclass(frozen=True)
class Calibration:
    """The factors of each cell: a redshift bin's group, in one region of the sky.

    Parameters
    ----------
    distortion
        D, which turns a distortion into an ellipticity.
    offsets
        The constant c of each component.
    divisors
        R + m of each component.
    counts
        The galaxies that they were measured on.
    """

    distortion: Array
    offsets: list[Array]
    divisors: list[Array]
    counts: Array

    def apply(self, rows: Rows) -> None:
        """Replace the shapes of a chunk by calibrated ones."""
        cell = rows["cell"]
        for j, (offset, divisor) in enumerate(zip(self.offsets, self.divisors, strict=True), 1):
            scaled = np.any(divisor != 1) or np.any(self.distortion != 1)
            if scaled or offset.any() or f"c{j}" in rows:
                shape = rows[f"e{j}"] / self.distortion[cell]
                shape = shape - rows.get(f"c{j}", 0) - offset[cell]
                rows[f"e{j}"] = shape / divisor[cell]

    def described(self, group: int) -> str:
        """What is done to a group's shapes, in words."""
        cells = [cell for cell in (group, group + GROUPS) if self.counts[cell]]
        return "; elsewhere on the sky, ".join(filter(None, map(self._described, cells)))

    def _described(self, cell: int) -> str:
        first, second = (self.distortion[cell] * divisor[cell] for divisor in self.divisors)
        c1, c2 = (offset[cell] for offset in self.offsets)
        parts = []
        if c1 or c2:
            parts.append(f"less {c1:.2g} and {c2:.2g}")
        if (first, second) != (1, 1):
            parts.append(f"divided by {first:.4g} and {second:.4g}")
        return f"shapes {', '.join(parts)}" if parts else ""


class Means:
    """Weighted sums over the galaxies of each cell, gathered a chunk at a time.

    Attributes
    ----------
    steps
        For each sheared step, Σw and Σw·e in each cell.
    """

    def __init__(self, source: Source, options: CatalogueOptions) -> None:
        self._source, self._options, self._preset = source, options, options.preset
        self._counts = np.zeros(CELLS, np.int64)
        self._sums: dict[str, Array] = defaultdict(lambda: np.zeros(CELLS))
        self.steps: dict[str, Array] = defaultdict(lambda: np.zeros((2, CELLS)))

    def add(self, rows: Rows) -> None:
        """Add a chunk's galaxies."""
        cell = rows["cell"]
        self._counts += np.bincount(cell, minlength=CELLS)
        roles = ["m1", "m2", "response1", "response2"]
        if self._preset.subtract_mean:
            roles += ["e1", "e2"]
        terms = {role: rows[role] for role in roles if role in rows}
        if "e_rms" in rows:
            terms["squared"] = rows["e_rms"] ** 2
        elif self._options.has_distortions:
            terms["squared"] = (rows["e1"] ** 2 + rows["e2"] ** 2) / 2
        if not terms:
            return
        weight = rows.get("weight", np.ones(cell.size))
        self._sums["weight"] += np.bincount(cell, weight, CELLS)
        for role, values in terms.items():
            self._sums[role] += np.bincount(cell, weight * values, CELLS)

    def state(self) -> dict[str, Any]:
        """All that it has gathered, for `absorb`."""
        return {"counts": self._counts, "sums": dict(self._sums), "steps": dict(self.steps)}

    def absorb(self, state: dict[str, Any]) -> None:
        """Add the sums of another part of the catalogue."""
        self._counts += state["counts"]
        for own, other in ((self._sums, state["sums"]), (self.steps, state["steps"])):
            for name, sums in other.items():
                own[name] += sums

    def _averaged(self, total: Array, weight: Array) -> Array:
        enough = (self._counts >= _FEWEST) & (weight > 0)
        return np.where(enough, ratio(total, weight), total.sum() / weight.sum())

    def _mean(self, role: str, otherwise: float) -> Array:
        if role in self._sums:
            return self._averaged(self._sums[role], self._sums["weight"])
        return np.full(CELLS, self._source.constants.get(role, otherwise))

    def _sheared_response(self) -> Array | None:
        """The slope of the mean shape, averaged over the components that have both steps."""
        means = {
            name: self._averaged(total, weight)
            for name, (weight, total) in self.steps.items()
            if weight.any()
        }
        slopes = [
            (means[f"{j}p"] - means[f"{j}m"]) / SHEAR_STEP
            for j in (1, 2)
            if f"{j}p" in means and f"{j}m" in means
        ]
        return np.mean(slopes, axis=0) if slopes else None

    def _responses(self) -> list[Array]:
        first, second = self._mean("response1", 1), self._mean("response2", 1)
        steps = self._preset.steps
        if steps is None or self._options.response:
            return [first, second]
        response, slope = (first + second) / 2, self._sheared_response()
        if slope is None:
            if not steps.selection:
                raise MassmapError(
                    Message(
                        "{path} lacks the sheared selections, on which the response is measured. "
                        "Give the whole catalogue, or give {--response}.",
                        path=self._source.path,
                    )
                )
            self._source.lacks(
                "the sheared selections", "the selection response (some 3%) is not applied"
            )
            return [response, response]
        response = response + slope if steps.selection else slope
        used, (low, high) = response[self._counts > 0], _PLAUSIBLE_RESPONSES
        if not np.all((used > low) & (used < high)):
            raise MassmapError(
                Message(
                    "The response that the sheared selections give reaches {worst:.2g}, which no "
                    "survey has. Check that no cut has thinned them, or give {--response}.",
                    worst=used[np.argmax(np.abs(used - (low + high) / 2))],
                )
            )
        return [response, response]

    def _distortion_factor(self) -> Array:
        """D = 2(1 - ⟨e²⟩), with ⟨e²⟩ the intrinsic variance of one component."""
        if not self._options.has_distortions:
            return np.ones(CELLS)
        if "e_rms" in self._source.constants:
            return np.full(CELLS, 2 * (1 - self._source.constants["e_rms"] ** 2))
        if "e_rms" not in self._source.names:
            warn(
                Message(
                    "With no {--e-rms} the shapes' own RMS is used, whose noise can make the "
                    "shear 8% too high."
                ),
                about="calibration",
            )
        return 2 * (1 - self._mean("squared", 0))

    def calibration(self) -> Calibration:
        """The factors, once every chunk has been added."""
        options, distortion = self._options, self._distortion_factor()
        offsets, divisors = [], []
        for j, response in enumerate(self._responses(), 1):
            if self._preset.subtract_mean and getattr(options, f"c{j}") is None:
                offsets.append(self._mean(f"e{j}", 0) / distortion)
            else:
                offsets.append(self._mean(f"c{j}", 0))
            m = self._mean(f"m{j}", 0)
            # A survey's m is what remains once its response is divided out.
            divisors.append(response * (1 + m) if options.has_preset else response + m)
        least = np.min([distortion, *divisors], axis=0)[self._counts > 0].min()
        if not (_LEAST_DIVISOR < least < np.inf and np.isfinite(offsets).all()):
            raise MassmapError(
                Message(
                    "The calibration would divide the shapes by {least:.3g}. Check {--m} (near "
                    "0), {--response} (near 1), {--c1}, {--c2} and {--e-rms}.",
                    least=least,
                )
            )
        return Calibration(distortion, offsets, divisors, self._counts)
