"""From measured shapes to shear: (e / D - c) / (R + m), with each redshift bin's own means."""

from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from massmap.errors import MassmapError, warn
from massmap.reading.presets import SHEAR_STEP
from massmap.reading.selection import GROUPS, Rows
from massmap.reading.source import Source, preset_of
from massmap.steps.request import Request
from massmap.support.arrays import Array, ratio

_FEWEST = 100
"""A group with fewer galaxies takes the whole catalogue's means."""


def is_distortion(request: Request) -> bool:
    usual = preset_of(request).options.get("distortion", False)
    return usual if request.distortion is None else request.distortion


@dataclass(frozen=True)
class Calibration:
    """By group: D, and for each component the constant c and the divisor."""

    before: Array
    offsets: list[Array]
    after: list[Array]

    def apply(self, rows: Rows) -> None:
        for i, (offset, after) in enumerate(zip(self.offsets, self.after, strict=True), 1):
            if f"c{i}" in rows or offset.any() or np.any(after != 1) or np.any(self.before != 1):
                group = rows["group"]
                shape = rows[f"e{i}"] / self.before[group] - rows.get(f"c{i}", 0) - offset[group]
                rows[f"e{i}"] = shape / after[group]

    def described(self, group: int) -> str:
        first, second = (self.before[group] * after[group] for after in self.after)
        c1, c2 = (offset[group] for offset in self.offsets)
        parts = [f"less {c1:.2g} and {c2:.2g}"] * bool(c1 or c2)
        parts += [f"divided by {first:.4g} and {second:.4g}"] * ((first, second) != (1, 1))
        return f"shapes {', '.join(parts)}" if parts else ""


class Means:
    """Weighted sums over the galaxies of each group, gathered a chunk at a time."""

    def __init__(self, request: Request) -> None:
        self._request, self._preset = request, preset_of(request)
        self.counts = np.zeros(GROUPS, np.int64)
        self._sums: dict[str, Array] = defaultdict(lambda: np.zeros(GROUPS))
        self.steps: dict[str, Array] = defaultdict(lambda: np.zeros((2, GROUPS)))

    def add(self, rows: Rows) -> None:
        self.counts += np.bincount(rows["group"], minlength=GROUPS)
        roles = ["m1", "m2", "response1", "response2", *["e1", "e2"] * self._preset.subtract_mean]
        terms = {role: rows[role] for role in roles if role in rows}
        if "e_rms" in rows:
            terms["squared"] = rows["e_rms"] ** 2
        elif is_distortion(self._request):
            terms["squared"] = (rows["e1"] ** 2 + rows["e2"] ** 2) / 2
        weight = rows.get("weight", np.ones(rows["group"].size))
        for role, values in (terms | {"weight": 1} if terms else {}).items():
            self._sums[role] += np.bincount(rows["group"], weight * values, GROUPS)

    def _averaged(self, total: Array, weight: Array) -> Array:
        own = (self.counts >= _FEWEST) & (weight > 0)
        return np.where(own, ratio(total, weight), total.sum() / weight.sum())

    def _mean(self, role: str, source: Source, otherwise: float) -> Array:
        if role in self._sums:
            return self._averaged(self._sums[role], self._sums["weight"])
        return np.full(GROUPS, source.constants.get(role, otherwise))

    def _slope(self) -> Array | None:
        """The response of the sheared selections, averaged over the components that have them."""
        means = {n: self._averaged(s[1], s[0]) for n, s in self.steps.items() if s[0].any()}
        pairs = [(means[f"{j}p"], means[f"{j}m"]) for j in "12" if {f"{j}p", f"{j}m"} <= {*means}]
        return np.mean([(up - down) / SHEAR_STEP for up, down in pairs], axis=0) if pairs else None

    def _responses(self, source: Source) -> list[Array]:
        responses, steps = (
            [self._mean(f"response{i}", source, 1) for i in (1, 2)],
            self._preset.steps,
        )
        if steps is None or self._request.response:
            return responses
        response, slope = (responses[0] + responses[1]) / 2, self._slope()
        if slope is None:
            part = "selection response (some 3%)" if steps.selection else "response"
            source.lacks("the sheared selections", f"the {part} is not applied")
            return [response] * 2
        response = response + slope if steps.selection else slope
        if not 0.2 < response[self.counts > 0].min() <= response[self.counts > 0].max() < 1.5:
            warn("The response measured on the sheared selections is implausible. Give --response.")
        return [response] * 2

    def calibration(self, source: Source) -> Calibration:
        request, before = self._request, np.ones(GROUPS)
        if is_distortion(request):
            if "e_rms" in source.constants:
                before = before * 2 * (1 - source.constants["e_rms"] ** 2)
            else:
                before = 2 * (1 - self._mean("squared", source, 0))
        offsets, after = [], []
        for i, response in enumerate(self._responses(source), 1):
            measured = self._preset.subtract_mean and getattr(request, f"c{i}") is None
            offsets.append(
                self._mean(f"e{i}", source, 0) / before
                if measured
                else self._mean(f"c{i}", source, 0)
            )
            # A survey's m is what remains once its response is divided out.
            m = self._mean(f"m{i}", source, 0)
            after.append(response * (1 + m) if request.survey else response + m)
        least = np.min([before, *after], axis=0)[self.counts > 0].min()
        if not (0.05 < least < np.inf and np.isfinite(offsets).all()):
            raise MassmapError(
                f"The calibration would divide the shapes by {least:.3g}. "
                "Check --m (near 0), --response (near 1), --c1, --c2 and --e-rms."
            )
        return Calibration(before, offsets, after)
